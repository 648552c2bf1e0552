"""One iteration's samples, gathered on the workers in jobs of a few seconds."""

import math
import time
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..chemistry.solution import StateSketch
from ..kernel.simd.lanes import WIDTH
from ..sampling.stage import Farm, Seed, SharedWork, derive_seed
from ..sampling.step_cost import step_seconds
from ..sampling.walkers import retuned
from ..statistics.differences import Measured
from ..wavefunction.trial import Trial
from .gathering import Share, Total, tapered, totals
from .linear import tail_directions
from .parameters import Varied
from .saddle import reflected, sinking
from .samples import (
    SWEEPS_PER_SAMPLE,
    Gathered,
    GradientRequest,
    Request,
    Sums,
    gather,
    gather_gradient,
)
from .state import OptimizerState

COMPARED_SAMPLES = 200_000
_DIAGONAL_SAMPLES = 60_000
_MATRIX_SAMPLES = 150_000
_JOB_SECONDS, _LEAST_BATCHES = 3.0, 12  # or a copy's settling would be most of its job
SWEEPS_PER_GRADIENT = 2  # what a sample of `gather_gradient` costs
_ROUND_JOB_SECONDS, _COPY_SECONDS = 1.0, 2.0
_OFFER_SECONDS = 3.0
_LEAST_SWEEPS = 16  # for a copy, so that it soon forgets its twins
_LEVERAGE = 6.0  # times √(samples per parameter): the weights' bias vanishes along with the noise


@dataclass(frozen=True, eq=False)
class Sampled:
    state: OptimizerState  # with the walkers moved and the work counted
    sums: Sums
    directions: Floats  # the tail's, along which the matrices were sampled
    tail_noise: float
    typical: float  # see `Gathered`
    sunk: Measured | None = None  # towards lower states


def sample_iteration(
    trial: Trial,
    varied: Varied,
    state: OptimizerState,
    free_tail: bool,
    seed: Seed,
    farm: Farm,
    diagonals: bool = False,
    sketches: Sequence[StateSketch] = (),
) -> Generator[OptimizerState, None, Sampled]:
    """The matrices come from the last samples, because a free tail's directions need the gradient from the others.

    `diagonals` asks for those of a tail that is not free. Now and then it yields the state, with what it has so far.
    """
    positions, (blocks, walkers) = state.positions, state.positions.shape[:2]
    samples = min(max(state.samples, state.descended // 20), COMPARED_SAMPLES) if state.checking else state.samples
    batches = max(math.ceil(samples / (blocks * walkers)), 3)
    matrix_batches = min(math.ceil(_MATRIX_SAMPLES / (blocks * walkers)), batches // 3 if free_tail else batches)
    first_matrix = batches - matrix_batches if varied.count else batches
    seconds = walkers * (SWEEPS_PER_SAMPLE + 4) * step_seconds(trial)
    shortest = max(math.ceil(_JOB_SECONDS / seconds), _LEAST_BATCHES)

    total, directions, tail_noise = Total(), np.zeros((0, len(varied.tail))), 0.0
    for phase, (start, end) in enumerate([(0, first_matrix), (first_matrix, batches)]):
        if phase and start < end and len(varied.tail):
            with np.errstate(all="ignore"), threadpool_limits(1):
                so_far, values = reflected(total.sums, varied, directions, sketches), varied.tail_values(state.proposed)
                directions, noise = tail_directions(so_far, varied, values, state.past_steps)
            tail_noise = noise * (start / batches) ** 2  # the step's length comes from all the samples
        request = Request(
            parameters=state.proposed,
            varied=varied,
            positions=positions[0],
            step=state.step,
            settle=True,
            batches=0,
            reference_energy=state.kept_energy,
            leverage=leverage(varied, samples),
            seed=seed,
            previous=state.kept if state.stepped else None,
            directions=directions if phase else None,
            lower=sketches[:-1],
        )
        shares, done = list[Share](), start
        for count in tapered(end - start, shortest, seconds, blocks):
            seen = done * blocks * walkers
            layer = {
                "settle": done == 0 or done > start,  # the function has changed, or the walkers have twins
                "batches": count,
                "diagonals": diagonals or (free_tail and not phase and seen < _DIAGONAL_SAMPLES),
            } | ({"previous": None} if seen >= COMPARED_SAMPLES else {})
            for k, block in enumerate(positions):
                own = {"positions": block, "seed": derive_seed(seed, done, k)}
                shares.append(Share(layer | own, count / (batches * blocks)))
            done += count
        work = SharedWork(gather, request)
        state, total = yield from _gathered(work, trial, shares, state, phase, total.going_on(), farm)
        positions = total.positions.reshape(positions.shape) if shares else positions
    with np.errstate(all="ignore"), threadpool_limits(1):
        sunk = sinking(total.sums, sketches) if sketches[:-1] else None
        sums = reflected(total.sums, varied, directions, sketches)
    moved = _moved(state, positions, total, batches * blocks * walkers * SWEEPS_PER_SAMPLE)
    return Sampled(moved, sums, directions, tail_noise, float(np.median(total.typicals)), sunk)


def leverage(varied: Varied, samples: float) -> float:
    return _LEVERAGE * math.sqrt(samples / max(varied.count - varied.jastrow, 1))


def sample_round(
    trial: Trial, state: OptimizerState, request: GradientRequest, farm: Farm
) -> Generator[OptimizerState, None, tuple[OptimizerState, Sums]]:
    """The gradient from a walk of all the blocks, which are halved until a job takes a second.

    Once each job has a single group of walkers, more jobs take copies of it, which share its steps.
    """
    parts, walk = list(request.positions), request.walk
    seconds = SWEEPS_PER_GRADIENT * len(parts[0]) * step_seconds(trial)  # of a part's step
    while seconds * walk.steps > _ROUND_JOB_SECONDS and len(parts[0]) % (2 * WIDTH) == 0:
        parts, seconds = [half for part in parts for half in np.split(part, 2)], seconds / 2
    shares: list[Share] = []
    for steps in tapered(walk.steps, max(math.ceil(_COPY_SECONDS / seconds), _LEAST_SWEEPS), seconds, len(parts)):
        own = walk._replace(steps=steps, jumps=math.ceil(walk.jumps * steps / walk.steps))
        for part in parts:
            job = {"walk": own, "positions": part, "seed": derive_seed(request.seed, len(shares))}
            shares.append(Share(job, steps / (walk.steps * len(parts))))
    state, total = yield from _gathered(SharedWork(gather_gradient, request), trial, shares, state, 0, Total(), farm)
    positions = total.positions.reshape(state.positions.shape)
    return _moved(state, positions, total, int(total.sums.energies[0].sum())), total.sums


def _gathered(
    work: SharedWork[Gathered],
    trial: Trial,
    shares: Sequence[Share],
    state: OptimizerState,
    phase: int,
    first: Total,
    farm: Farm,
) -> Generator[OptimizerState, None, tuple[OptimizerState, Total]]:
    """The state keeps each phase's total until the iteration ends. The clock decides only when that is offered."""
    state = replace(state, totals=(*state.totals, first)) if len(state.totals) == phase else state
    offered = time.monotonic()
    for total, seconds in totals(work, trial, shares, state.totals[phase], state.positions.size, farm):
        state = replace(state, totals=(*state.totals[:phase], total), core_seconds=state.core_seconds + seconds)
        if time.monotonic() >= offered + _OFFER_SECONDS:
            yield state
            offered = time.monotonic()
    return state, state.totals[phase]


def _moved(state: OptimizerState, positions: Floats, total: Total, steps: int) -> OptimizerState:
    step = retuned(state.step, total.acceptance)
    return replace(state, positions=positions, step=step, walker_steps=state.walker_steps + steps, totals=())
