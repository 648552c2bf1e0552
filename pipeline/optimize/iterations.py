"""The optimisation stage: sample, keep or undo the last step, take another, and decide when to stop.

Steps of the linear method come first. Once noise is a good part of their gain, the next step is a whole descent, which
goes on until the energy that noise costs is within the target. With few parameters, and in the first edition, the
linear method gets more samples instead. A step is kept only after the next samples have shown that it did no harm.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ..chemistry.solution import StateSketch
from ..editions import CURRENT, FIRST
from ..kernel.walk import T_MOVES, Walk
from ..sampling.stage import Checkpoint, Farm, Seed, derive_seed
from ..sampling.walkers import equilibrated_walkers
from ..wavefunction.trial import Trial
from .comparison import Measurement, measure
from .descent import Descent
from .farming import Sampled, leverage, sample_iteration, sample_round
from .linear import linear_step
from .parameters import Parameters, Varied, ends_in_descent
from .samples import GradientRequest
from .state import Iteration, OptimizerState

_WALKERS = 256  # in each block
_FIRST_SAMPLES, _SAMPLES_PER_COUPLED, _SAMPLES_PER_TAIL = 10_000, 70, 30
_ROUGH_SAMPLES = 6_000, 25  # the first two, where a descent follows
_MOST_GROWTH = 2.5  # of the samples, from one iteration to the next
# At first the tail is only scaled: the Jastrow factor and the CI both hold the same correlation, and until that is
# mended the variance, and so the noise in thousands of separate coefficients, is several times larger.
_FROZEN_TAIL_ITERATIONS = 3
_PAST_STEPS = 6
_FIRST_SHIFT, _LEAST_SHIFT = 1.0, 0.01  # hartree
_SHORTEST_STEP = 0.3  # of the linear method's own
_SIGNIFICANT = 2.0  # standard errors


def optimize(
    trial: Trial,
    parameters: Sequence[str],
    target_error: float,
    blocks: int,
    seed: Seed,
    farm: Farm,
    resume: Checkpoint | None = None,
    edition: int = CURRENT,
    sketches: Sequence[StateSketch] = (),
) -> Iterator[Checkpoint]:
    """Minimise the energy over the named kinds of parameter, until about `target_error` of it is left to gain.

    `sketches` are those of an excited state, which is then taken to its saddle point, by linear steps alone.
    """
    with threadpool_limits(1):  # here and below, threads would change the rounding
        varied = Varied.of(trial, parameters)
    if edition == FIRST:  # which trusted its samples
        varied = replace(varied, norms=0 * varied.norms)
    descends = ends_in_descent(edition, bool(sketches[:-1]), varied.csfs, len(varied.pairs) > 0)
    state = OptimizerState.restore(resume) if resume else _first_state(trial, varied, blocks, seed, farm, descends)
    for each in _states(trial, varied, state, descends, target_error, seed, farm, sketches):
        yield each.checkpoint(target_error)


def _states(
    trial: Trial,
    varied: Varied,
    state: OptimizerState,
    descends: bool,
    target_error: float,
    seed: Seed,
    farm: Farm,
    sketches: Sequence[StateSketch],
) -> Iterator[OptimizerState]:
    while not state.has_ended(target_error):
        if state.history:
            yield state
        if state.descent:
            state = yield from _descend(trial, varied, state, state.descent, target_error, seed, farm)
            continue
        asked = Varied() if state.checking else varied
        free_tail = not descends and len(asked.tail) > 0 and len(state.history) >= _FROZEN_TAIL_ITERATIONS
        if free_tail:
            state = replace(state, samples=max(state.samples, _FIRST_SAMPLES + _SAMPLES_PER_TAIL * len(asked.tail)))
        own_seed, diagonals = derive_seed(seed, len(state.history)), descends and len(asked.tail) > 0
        sampled = yield from sample_iteration(trial, asked, state, free_tail, own_seed, farm, diagonals, sketches)
        with np.errstate(all="ignore"), threadpool_limits(1):
            state = _review(state, sampled)
            if state.history[-1].kept and not asked.count:
                state = replace(state, settled=True)
            elif state.history[-1].kept:
                complete = not descends and (free_tail or not len(asked.tail))
                state = _propose(state, sampled, asked, target_error, complete)
                if descends and _is_near(state, target_error):
                    state = _begin_descent(state, sampled, asked, target_error)
    yield state


def optimized_trial(trial: Trial, series: xr.Dataset) -> Trial:
    """The best function that the optimisation has verified, which at worst is `trial` itself."""
    with threadpool_limits(1):
        return Parameters.from_dataset(series).applied_to(trial)


def _first_state(trial: Trial, varied: Varied, blocks: int, seed: Seed, farm: Farm, descends: bool) -> OptimizerState:
    first, each = _ROUGH_SAMPLES if descends else (_FIRST_SAMPLES, _SAMPLES_PER_COUPLED)
    start, parameters = (
        equilibrated_walkers(trial, blocks, _WALKERS, seed, farm),
        Parameters.of(trial, len(varied.pairs) > 0),
    )
    return OptimizerState(
        history=(),
        positions=start.positions,
        best=parameters,
        kept=parameters,
        proposed=parameters,
        past_steps=np.zeros((0, len(varied.tail))),
        kept_energy=start.energy,
        step=start.step,
        shift=_FIRST_SHIFT,
        samples=first + each * len(varied.coupled),
        walker_steps=start.walker_steps,
        core_seconds=start.core_seconds,
    )


def _did_harm(state: OptimizerState, found: Measurement) -> bool:
    if not math.isfinite(found.energy + found.variance):
        return True
    margin = _SIGNIFICANT * found.change_error
    # Rare huge local energies hide a bad step behind a large error, or pass for a gain, but they show in the variance.
    suspect = found.variance > (10 if found.change < -margin else 2) * state.kept_variance
    return state.stepped and (found.change > margin or suspect)


def _review(before: OptimizerState, sampled: Sampled) -> OptimizerState:
    """Keep or undo the step that was sampled."""
    found = measure(sampled.sums, before.kept_energy, before.kept_error)
    if sampled.sunk and before.sunk is not None:  # sinking counts as a rise, as the reflected energy has it
        error = math.hypot(found.change_error, 2 * sampled.sunk.error, 2 * (before.sunk_error or 0))
        found = replace(found, change=found.change + 2 * (sampled.sunk.value - before.sunk), change_error=error)
    harmful, samples = _did_harm(before, found), float(sampled.sums.energies[0].sum())
    change = (found.change, found.change_error) if before.stepped else (math.nan, math.nan)
    row = Iteration(found.energy, found.error, found.variance, *change, samples, before.shift, float(not harmful))
    state = replace(sampled.state, history=(*before.history, row), stepped=False, checking=False, settled=False)
    if harmful:
        return replace(state, positions=before.positions, step=before.step, proposed=state.kept, shift=10 * state.shift)
    state = replace(
        state, kept=state.proposed, kept_energy=row.energy, kept_error=row.error, kept_variance=row.variance
    )
    if sampled.sunk:
        state = replace(state, sunk=sampled.sunk.value, sunk_error=sampled.sunk.error)
    if before.stepped:
        error = math.hypot(state.lowering_error, found.change_error)
        state = replace(state, lowering=state.lowering + found.change, lowering_error=error)
        state = replace(state, shift=max(state.shift / 4, _LEAST_SHIFT))
    better = _is_better_than_first(state, converged=before.checking)
    return replace(state, best=state.kept, best_iteration=len(before.history)) if better else state


def _is_better_than_first(state: OptimizerState, converged: bool) -> bool:
    """A function on the way must be lower beyond doubt, but a converged one has the benefit of the doubt.

    Its gradient has shown it to be near the minimum, whereas the first energy's error may exceed all that was to gain.
    """
    doubt = _SIGNIFICANT * state.lowering_error
    if converged:
        return state.lowering < doubt or state.kept_variance < state.history[0].variance
    return state.lowering < -doubt


def _propose(
    state: OptimizerState, sampled: Sampled, varied: Varied, target_error: float, complete: bool
) -> OptimizerState:
    """The next step. Only a `complete` one, in which every parameter was free, can be the last."""
    step = linear_step(sampled.sums, varied, sampled.directions, state.shift)
    gain, noise = step.gain, step.noise + sampled.tail_noise
    state = replace(state, history=(*state.history[:-1], state.history[-1]._replace(gain=gain, noise=noise)))
    if not (gain >= 0 and step.noise >= 0):  # noise has made the matrix indefinite
        return replace(state, shift=10 * state.shift)
    # Where noise is most of the gradient a shorter step averages over iterations, and leaves half the noise or less.
    signal = max(gain - noise, 0.0)
    change, residue = (
        step.change * (max(signal / gain, _SHORTEST_STEP) if gain else 0.0),
        max(noise, signal) / 2,
    )
    if complete and gain < 4 * noise and noise > 1.6 * target_error:
        state = replace(state, samples=math.ceil(state.samples * min(noise / (1.4 * target_error), _MOST_GROWTH)))
    # A large shift also makes the gain small, but that is a stall.
    last = complete and residue <= target_error and len(state.history) > 1 and state.shift <= _FIRST_SHIFT
    return replace(
        state,
        proposed=varied.moved(state.kept, change, step.means),
        past_steps=np.vstack([state.past_steps, change[varied.tail]])[-_PAST_STEPS:] if complete else state.past_steps,
        stepped=True,
        residue=residue if complete else -1.0,
        checking=last,
    )


def _is_near(state: OptimizerState, target_error: float) -> bool:
    """Whether the linear method has done what it can with so few samples."""
    row = state.history[-1]
    return len(state.history) > 1 and row.gain < max(5 * row.noise, 10 * target_error) and state.shift <= _FIRST_SHIFT


def _begin_descent(state: OptimizerState, sampled: Sampled, varied: Varied, target_error: float) -> OptimizerState:
    """It takes the place of the step that was proposed."""
    descent = Descent.start(sampled.sums, varied, sampled.directions, state.shift)
    samples, walkers = state.history[-1].samples, math.prod(state.positions.shape[:2])
    needed = samples * descent.noise_of(sampled.sums, varied) / target_error
    descent = descent.sized(needed, walkers, varied)
    descent = replace(descent, limit=sampled.typical * leverage(varied, descent.samples * descent.expected_rounds))
    return replace(state, descent=descent, proposed=state.kept, stepped=False)


def _descend(
    trial: Trial, varied: Varied, state: OptimizerState, descent: Descent, target_error: float, seed: Seed, farm: Farm
) -> Generator[OptimizerState, None, OptimizerState]:
    """One round. After the last, the mean is proposed."""
    with threadpool_limits(1):
        here = varied.moved(state.kept, descent.place, descent.means)
    sweeps = descent.samples // math.prod(state.positions.shape[:2])
    energy, jumps = float(state.kept_energy), sweeps // 16 or int(descent.rounds % 4 == 0)
    walk = Walk(sweeps, state.step, jumps=jumps, reference_energy=energy, localisation=T_MOVES)
    round_seed = derive_seed(seed, len(state.history), "round", descent.rounds)
    request = GradientRequest(here, varied, state.positions, walk, descent.leverage, round_seed)
    moved, sums = yield from sample_round(trial, state, request, farm)
    with np.errstate(all="ignore"), threadpool_limits(1):
        rate, descent = descent.rate, descent.after(sums, varied)
        if descent.rate < rate:  # it has gone back, so its walkers must too
            moved = replace(moved, positions=state.positions, step=state.step)
        if not np.isfinite(descent.place).all() or (descent.has_ended(target_error) and not descent.weight):
            return replace(moved, positions=state.positions, step=state.step, descent=None, shift=10 * state.shift)
        state = replace(moved, descent=descent)
        if not descent.has_ended(target_error):
            return state
        return replace(
            state,
            descent=None,
            proposed=varied.moved(state.kept, descent.places / descent.weight, descent.means),
            descended=int(sums.energies[0].sum()) * descent.rounds,
            stepped=True,
            residue=descent.residue,
            checking=descent.residue <= target_error,
        )
