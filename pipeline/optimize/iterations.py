"""The optimisation stage: sample, keep or undo the last step, take another, and decide when to stop.

Samples are doubled whenever noise is a good part of the predicted gain, until the energy that noise costs is within
the target. A step is kept only after the next samples have shown that it did no harm.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..sampling.stage import Checkpoint, Estimate, Farm, Seed, derive_seed
from ..sampling.walkers import equilibrated_walkers, retuned, step_seconds, walker_dataset
from ..wavefunction.trial import TrialFunction
from .comparison import Measurement, measure
from .linear import linear_step
from .parameters import Varied, parameters_of
from .samples import SWEEPS_PER_SAMPLE, Request, Sums, gather

_WALKERS = 256  # in each block
_FIRST_SAMPLES = 24_000
_MATRIX_SAMPLES = 100_000
_JOB_SECONDS = 3.0
_FIRST_SHIFT, _LEAST_SHIFT = 1.0, 0.01  # hartree
_MOST_ITERATIONS = 60
_SIGNIFICANT = 2.0  # standard errors
_HISTORY = {"energy": "hartree", "error": "hartree", "variance": "hartree^2", "change": "hartree"} | {
    "change_error": "hartree", "samples": "1", "shift": "hartree", "gain": "hartree", "noise": "hartree", "kept": "1",
}  # fmt: skip
_VECTORS = ("best", "kept", "proposed")


@dataclass(frozen=True, eq=False)
class _State:
    history: Floats  # (iterations, columns of _HISTORY)
    positions: Floats
    best: Floats  # parameters: the last kept ones that are lower in energy than the first
    kept: Floats  # the last that did no harm
    proposed: Floats  # the next to be sampled
    best_iteration: int
    kept_energy: float
    kept_error: float
    kept_variance: float
    lowering: float  # from the first parameters to the kept ones
    step: float
    shift: float
    samples: int
    checking: bool  # the proposed step is the last, and needs only its check
    residue: float  # energy that may be left to gain after the proposed step; negative if unknown
    settled: bool  # that step has passed its check
    walker_steps: int
    core_seconds: float

    @classmethod
    def restore(cls, checkpoint: Checkpoint) -> Self:
        arrays = {name: checkpoint.walkers[name].to_numpy() for name in ("positions", *_VECTORS)}
        history = np.stack([checkpoint.series[name].to_numpy() for name in _HISTORY], axis=1)
        return cls(
            history=history,
            core_seconds=checkpoint.core_seconds,
            **arrays,
            **checkpoint.walkers.attrs["optimizer"],
        )

    def checkpoint(self, trial: TrialFunction, target_error: float) -> Checkpoint:
        converged = self.settled and self.residue <= target_error
        exhausted = not converged and len(self.history) >= _MOST_ITERATIONS
        columns = zip(_HISTORY.items(), self.history.T, strict=True)
        series = xr.Dataset(
            {name: ("iteration", column, {"units": unit}) for (name, unit), column in columns}
        )
        series["jastrow_parameters"] = (
            "jastrow_parameter",
            self.best[: -trial.expansion.csf_count],
            {"units": "1"},
        )
        series["csf_coefficients"] = "csf", self.best[-trial.expansion.csf_count :], {"units": "1"}
        walkers = walker_dataset(self.positions).assign(
            {name: ("parameter", getattr(self, name)) for name in _VECTORS}
        )
        values: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        walkers.attrs["optimizer"] = {
            k: v for k, v in values.items() if np.isscalar(v) and k != "core_seconds"
        }
        energy, error, variance = (
            map(float, self.history[self.best_iteration, :3]) if len(self.history) else [math.nan] * 3
        )
        flags = (f"the optimisation did not converge in {_MOST_ITERATIONS} iterations",) if exhausted else ()
        estimate = Estimate(energy, error, variance, self.walker_steps, flags)
        finished = converged or exhausted
        progress = 1.0 if finished else 0.9 * min(target_error / self.residue, 1) if self.residue > 0 else 0.0
        return Checkpoint(series, walkers, estimate, progress, finished, self.core_seconds)


def optimize(
    trial: TrialFunction,
    parameters: Sequence[str],
    target_error: float,
    blocks: int,
    seed: Seed,
    farm: Farm,
    resume: Checkpoint | None = None,
) -> Iterator[Checkpoint]:
    """Minimise the energy over the named kinds of parameter, until about `target_error` of it is left to gain."""
    varied = Varied.of(trial, parameters)
    state = _State.restore(resume) if resume else _first_state(trial, blocks, seed, farm)
    while not (checkpoint := state.checkpoint(trial, target_error)).finished:
        if len(state.history):
            yield checkpoint
        asked = Varied(0, 0) if state.checking else varied
        sums, sampled = yield from _sample(
            trial, asked, state, derive_seed(seed, len(state.history)), farm, checkpoint
        )
        with np.errstate(all="ignore"), threadpool_limits(1):  # threads would change the rounding
            state = _advance(state, sampled, sums, asked, target_error)
    yield checkpoint


def optimized_trial(trial: TrialFunction, series: xr.Dataset) -> TrialFunction:
    """The best function that the optimisation has verified, which at worst is `trial` itself."""
    return trial.with_parameters(
        series["jastrow_parameters"].to_numpy(), series["csf_coefficients"].to_numpy()
    )


def _first_state(trial: TrialFunction, blocks: int, seed: Seed, farm: Farm) -> _State:
    start, parameters = equilibrated_walkers(trial, blocks, _WALKERS, seed, farm), parameters_of(trial)
    return _State(
        history=np.zeros((0, len(_HISTORY))),
        positions=start.positions,
        best=parameters,
        kept=parameters,
        proposed=parameters,
        best_iteration=0,
        kept_energy=start.energy,
        kept_error=0.0,
        kept_variance=0.0,
        lowering=0.0,
        step=start.step,
        shift=_FIRST_SHIFT,
        samples=_FIRST_SAMPLES,
        checking=False,
        residue=-1.0,
        settled=False,
        walker_steps=start.walker_steps,
        core_seconds=start.core_seconds,
    )


def _sample(
    trial: TrialFunction, varied: Varied, state: _State, seed: Seed, farm: Farm, checkpoint: Checkpoint
) -> Generator[Checkpoint, None, tuple[Sums, _State]]:
    """Gather one iteration's samples in jobs of a few seconds. Between them the driver may stop, at `checkpoint`."""
    positions, (blocks, walkers) = state.positions, state.positions.shape[:2]
    samples = max(state.samples // 4, _FIRST_SAMPLES) if state.checking else state.samples
    batches, matrix_batches = (math.ceil(count / (blocks * walkers)) for count in (samples, _MATRIX_SAMPLES))
    rounds = math.ceil(batches * walkers * (SWEEPS_PER_SAMPLE + 4) * step_seconds(trial) / _JOB_SECONDS)
    each = math.ceil(batches / rounds)
    previous = None if np.array_equal(state.proposed, state.kept) else state.kept
    sums, offset, seconds, acceptance = Sums.zero(walkers, varied, True), None, state.core_seconds, 0.0
    for done in range(0, batches, each):
        if done:
            yield checkpoint
        common = (state.step, done == 0, min(each, batches - done), matrix_batches - done, state.kept_energy)
        requests = [
            Request(state.proposed, previous, varied, block, *common, derive_seed(seed, done, k))
            for k, block in enumerate(positions)
        ]
        results = farm(gather, trial, requests)
        for result in results:
            offset = result.offset if offset is None else offset
            scale = np.exp(np.clip(2 * (result.offset - offset), -100, 100))
            sums.add(replace(result.sums, previous=result.sums.previous * scale ** np.array([[1], [1], [2]])))
            seconds += result.core_seconds
        positions = np.stack([result.positions for result in results])
        acceptance = float(np.mean([result.acceptance for result in results]))
    walker_steps = state.walker_steps + batches * blocks * walkers * SWEEPS_PER_SAMPLE
    step = retuned(state.step, acceptance)
    return sums, replace(
        state, positions=positions, step=step, walker_steps=walker_steps, core_seconds=seconds
    )


def _did_harm(state: _State, found: Measurement) -> bool:
    if not math.isfinite(found.energy + found.variance):
        return True
    if np.array_equal(state.proposed, state.kept):
        return False
    margin = _SIGNIFICANT * found.change_error
    # A rare huge local energy hides a bad step behind a large error, but it shows in the variance.
    return found.change > margin or (found.variance > 2 * state.kept_variance and found.change > -margin)


def _advance(before: _State, state: _State, sums: Sums, varied: Varied, target_error: float) -> _State:
    """`before` is the state that was sampled, and `state` the same after the walkers have moved."""
    found, stepped = (
        measure(sums, state.kept_energy, state.kept_error),
        not np.array_equal(state.proposed, state.kept),
    )

    def recorded(gain: float, noise: float, kept: bool) -> Floats:
        change = (found.change, found.change_error) if stepped else (math.nan, math.nan)
        row = (found.energy, found.error, found.variance, *change, round(sums.energies[0].sum()), state.shift)
        return np.vstack([state.history, (*row, gain, noise, kept)])

    if _did_harm(state, found):
        undone = replace(
            state, positions=before.positions, step=before.step, proposed=state.kept, checking=False
        )
        return replace(
            undone, history=recorded(math.nan, math.nan, False), shift=10 * state.shift, settled=False
        )
    lowering = state.lowering + (found.change if stepped else 0.0)
    state = replace(state, kept=state.proposed, lowering=lowering, settled=False, checking=False)
    state = replace(state, kept_energy=found.energy, kept_error=found.error, kept_variance=found.variance)
    if lowering < 0:
        state = replace(state, best=state.kept, best_iteration=len(state.history))
    if not varied.count:
        return replace(state, history=recorded(math.nan, math.nan, True), settled=True)

    if stepped:
        state = replace(state, shift=max(state.shift / 4, _LEAST_SHIFT))
    step = linear_step(sums, state.shift)
    history = recorded(step.gain, step.noise, True)
    if not (step.gain >= 0 and step.noise >= 0):  # noise has made the matrix indefinite
        return replace(state, history=history, shift=10 * state.shift)
    # Where noise is most of the gradient a shorter step averages over iterations, and leaves half the noise or less.
    signal = max(step.gain - step.noise, 0.0)
    length = max(signal / step.gain, 0.5) if step.gain else 0.0
    residue = max(step.noise, signal) / 2
    more = step.gain < 4 * step.noise and step.noise / 2 > 0.8 * target_error
    return replace(
        state,
        history=history,
        proposed=varied.moved(state.kept, length * step.change, step.means),
        samples=math.ceil(state.samples * min(step.noise / (1.4 * target_error), 2.5))
        if more
        else state.samples,
        residue=residue,
        checking=residue <= target_error and stepped,
    )
