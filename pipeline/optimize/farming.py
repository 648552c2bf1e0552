"""One iteration's samples, gathered on the workers in jobs of a few seconds."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ..arrays import Floats
from ..chemistry.solution import StateSketch
from ..kernel.simd.lanes import WIDTH
from ..sampling.stage import Checkpoint, Farm, Seed, derive_seed
from ..sampling.step_cost import step_seconds
from ..sampling.walkers import retuned
from ..statistics.differences import Measured
from ..wavefunction.trial import Trial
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
_JOB_SECONDS = 3.0
_SWEEPS_PER_GRADIENT = 2  # what a sample of `gather_gradient` costs
_SHORTEST_JOB_SECONDS, _DRIVER_SECONDS = 1.0, 0.01  # for each job of a round
_MOST_JOBS = 4096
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
    pause: Checkpoint,
    diagonals: bool = False,
    sketches: Sequence[StateSketch] = (),
) -> Generator[Checkpoint, None, Sampled]:
    """Between jobs it yields `pause`, the state before the iteration, so that the driver may stop.

    The matrices come from the last samples, because a free tail's directions need the gradient from the earlier ones.
    `diagonals` asks for those of a tail that is not free.
    """
    positions, (blocks, walkers) = state.positions, state.positions.shape[:2]
    samples = min(max(state.samples, state.descended // 20), COMPARED_SAMPLES) if state.checking else state.samples
    batches = max(math.ceil(samples / (blocks * walkers)), 3)
    matrix_batches = min(math.ceil(_MATRIX_SAMPLES / (blocks * walkers)), batches // 3 if free_tail else batches)
    first_matrix = batches - matrix_batches if varied.count else batches
    longest = math.ceil(_JOB_SECONDS / (walkers * (SWEEPS_PER_SAMPLE + 4) * step_seconds(trial)))

    sums, offset, seconds, acceptance, done = Sums.zero(), None, state.core_seconds, 0.0, 0
    directions, tail_noise = np.zeros((0, len(varied.tail))), 0.0
    medians: list[float] = []
    while done < batches:
        if done:
            yield pause
        if done == first_matrix and len(varied.tail):
            with np.errstate(all="ignore"), threadpool_limits(1):
                so_far, values = reflected(sums, varied, directions, sketches), varied.tail_values(state.proposed)
                directions, noise = tail_directions(so_far, varied, values, state.past_steps)
            tail_noise = noise * (done / batches) ** 2  # the step's length comes from all the samples
        left = (first_matrix if done < first_matrix else batches) - done
        count, seen = math.ceil(left / math.ceil(left / longest)), done * blocks * walkers
        request = Request(
            parameters=state.proposed,
            varied=varied,
            positions=positions[0],
            step=state.step,
            settle=done == 0,
            batches=count,
            reference_energy=state.kept_energy,
            leverage=leverage(varied, samples),
            seed=seed,
            previous=state.kept if state.stepped and seen < COMPARED_SAMPLES else None,
            diagonals=diagonals or (free_tail and done < first_matrix and seen < _DIAGONAL_SAMPLES),
            directions=directions if done >= first_matrix else None,
            lower=sketches[:-1],
        )
        jobs = [replace(request, positions=block, seed=derive_seed(seed, done, k)) for k, block in enumerate(positions)]
        results = farm(gather, trial, jobs)
        for result in results:
            offset = result.offset if offset is None else offset
            sums += _rescaled(result.sums, result.offset - offset)
            seconds, acceptance = (
                seconds + result.core_seconds,
                acceptance + result.acceptance * count / (batches * blocks),
            )
        medians += [result.typical for result in results]
        positions, done = np.stack([result.positions for result in results]), done + count
    walker_steps = state.walker_steps + batches * blocks * walkers * SWEEPS_PER_SAMPLE
    moved = replace(state, positions=positions, step=retuned(state.step, acceptance))
    counted = replace(moved, walker_steps=walker_steps, core_seconds=seconds)
    with np.errstate(all="ignore"), threadpool_limits(1):
        sunk = sinking(sums, sketches) if sketches[:-1] else None
        sums = reflected(sums, varied, directions, sketches)
    return Sampled(counted, sums, directions, tail_noise, float(np.median(medians)), sunk)


def leverage(varied: Varied, samples: float) -> float:
    return _LEVERAGE * math.sqrt(samples / max(varied.count - varied.jastrow, 1))


def sample_round(trial: Trial, request: GradientRequest, farm: Farm) -> Gathered:
    """The gradient from a walk of all the blocks, which are halved until a job takes a second or a few.

    Once each job has a single group of walkers, more jobs take copies of it, which share its steps.
    """
    positions, walk = request.positions, request.walk
    parts = list(positions)
    seconds = _SWEEPS_PER_GRADIENT * len(parts[0]) * walk.steps * step_seconds(trial)
    # The driver's time goes as the number of jobs, and a worker's as their length.
    longest = max(_SHORTEST_JOB_SECONDS, math.sqrt(_DRIVER_SECONDS * seconds * len(parts)))
    while seconds > longest and len(parts[0]) % (2 * WIDTH) == 0:
        parts, seconds = [half for part in parts for half in np.split(part, 2)], seconds / 2
    copies = max(min(int(seconds / longest), walk.steps // _LEAST_SWEEPS, _MOST_JOBS // len(parts)), 1)
    shared = replace(request, walk=walk._replace(steps=math.ceil(walk.steps / copies)))
    jobs = [replace(shared, positions=part, seed=derive_seed(request.seed, k)) for k, part in enumerate(parts * copies)]
    results = farm(gather_gradient, trial, jobs)
    return Gathered(
        sums=sum((result.sums for result in results), Sums.zero()),
        positions=np.reshape([result.positions for result in results[: len(parts)]], positions.shape),
        acceptance=float(np.mean([result.acceptance for result in results])),
        offset=0.0,
        core_seconds=sum(result.core_seconds for result in results),
    )


def _rescaled(sums: Sums, offset: float) -> Sums:
    """With the previous function's weights on the scale of the first job's."""
    if not sums.compared.ndim:
        return sums
    return replace(
        sums, compared=sums.compared * np.exp(np.clip(2 * offset, -100, 100) * np.array([[0, 0, 1, 1, 2]]).T)
    )
