"""The optimiser's work on a worker: sums over samples of |Ψ|², from one block of walkers."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..arrays import Floats
from ..chemistry.solution import StateSketch
from ..kernel.driver import Kernel
from ..kernel.gradient import Leverage
from ..kernel.walk import Walk
from ..sampling.stage import Seed
from ..sampling.tallies.overlaps import ratios_to
from ..wavefunction.trial import Trial
from .parameters import Parameters, Varied

SWEEPS_PER_SAMPLE = 2
_SETTLING_SWEEPS = 16  # after the function has changed
_SUBSETS = 8  # of the walkers, each with its own gradient


@dataclass(frozen=True, eq=False)
class Request:
    """The gradient is summed over every sample. The rest costs more and needs fewer, so it is asked for in part."""

    parameters: Parameters
    varied: Varied
    positions: Floats
    step: float
    settle: bool
    batches: int  # samples of each walker
    reference_energy: float
    leverage: float  # see `_weights`
    seed: Seed
    previous: Parameters | None = None  # whose energy is wanted on the same samples
    diagonals: bool = False
    directions: Floats | None = None  # (collective directions, tail): asks for the matrices
    lower: Sequence[StateSketch] = ()


@dataclass(frozen=True, eq=False)
class Sums:
    """With e the local energy less the reference, O = ∂ ln Ψ/∂p, and an overbar for a deviation from the mean.

    Sums are kept apart by walker or by subset. These are independent, so their scatter gives honest errors.
    A sum that was not asked for is a plain zero.
    """

    energies: Floats  # (3, walkers): 1, e, e²
    compared: Floats  # (5, walkers): 1, e, and r, re′, r² for the previous function, with r = |Ψ′/Ψ|²
    weights: Floats  # (2, subsets): w and we
    gradient: Floats  # (parameters, 2, subsets): wO and weO
    diagonals: Floats  # (4, tail): w, wŌ², wŌR and wR², with R = ēŌ + ∂e. The third is H − ES.
    matrices: Floats  # (3, directions, directions): the last three, with the coupled parameters first
    matrix_weight: Floats
    ratios: Floats  # (lower states, 2, subsets): like the gradient, with Ψᵢ/Ψ for O
    crossed: Floats  # (parameters and lower states, lower states): wO Ψᵢ/Ψ, and the same among the ratios

    @classmethod
    def zero(cls) -> Sums:
        return cls(*[np.zeros(())] * len(fields(cls)))

    def __add__(self, other: Sums) -> Sums:
        return Sums(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))


@dataclass(frozen=True, eq=False)
class Gathered:
    sums: Sums
    positions: Floats
    acceptance: float
    offset: float  # subtracted from ln|Ψ′/Ψ| so that r stays in range
    core_seconds: float
    typical: float = 0.0  # the median of Σ O² in `_weights`


def gather(trial: Trial, request: Request) -> Gathered:
    started, varied, generator = time.thread_time(), request.varied, np.random.default_rng(request.seed)
    current = request.parameters.applied_to(trial)
    kernel, ratios_at = Kernel(current, varied.pairs), ratios_to(request.lower, current, Kernel)
    previous = Kernel(request.previous.applied_to(trial)) if request.previous else None
    positions, ones = request.positions, np.ones(len(request.positions))
    subsets = np.arange(len(ones)) % _SUBSETS == np.arange(_SUBSETS)[:, None]
    with_energies = request.diagonals or request.directions is not None
    sums, offset, acceptance, typical = Sums.zero(), 0.0, 0.0, 0.0
    for batch in range(request.batches):
        settling = _SETTLING_SWEEPS if request.settle and batch == 0 else 0
        walk = Walk(SWEEPS_PER_SAMPLE + settling, request.step, measure=False, jumps=settling // 8)
        progress, grids = kernel.advance(positions, ones, walk, generator), int(generator.integers(2**63))
        positions, acceptance = progress.positions, acceptance + progress.acceptance / request.batches
        values, derivatives = kernel.differentiate(
            positions, bool(varied.jastrow), bool(varied.csfs), with_energies, grids
        )
        weights, typical = _weights(derivatives.log[varied.jastrow :], request.leverage)
        lower = np.zeros((0, len(ones)))
        if request.lower:
            lower, damping = ratios_at(positions, values)
            weights = weights * damping
        energies = values.local_energy - request.reference_energy
        moments = energies ** np.arange(3)[:, None]
        factors = (weights * moments[:2])[:, None] * subsets
        gradient = np.inner(derivatives.log, factors.reshape(-1, len(ones))).reshape(varied.count, 2, _SUBSETS)
        compared = diagonals = matrices = matrix_weight = ratios = crossed = np.zeros(())
        if request.lower:
            ratios = np.inner(lower, factors)
            crossed = np.inner(np.vstack([derivatives.log, lower]), weights * lower)
        if previous:
            before = previous.evaluate(positions, grids)
            offset = offset if batch else float(np.median(before.log_abs - values.log_abs))
            old = np.exp(np.minimum(2 * (before.log_abs - values.log_abs - offset), 100))
            compared = np.array([*moments[:2], old, old * (before.local_energy - request.reference_energy), old**2])
        if request.diagonals:
            logs, responses = _centred(derivatives.log[varied.tail], derivatives.energy[varied.tail], weights, energies)
            pairs = (logs, logs), (logs, responses), (responses, responses)
            diagonals = np.array([np.full(len(logs), weights.sum()), *((a * b) @ weights for a, b in pairs)])
        if request.directions is not None:
            spread = np.zeros((len(request.directions), varied.count))
            spread[:, varied.tail] = request.directions
            logs, responses = (
                np.vstack([a[varied.coupled], spread @ a]) for a in (derivatives.log, derivatives.energy)
            )
            logs, responses = _centred(logs, responses, weights, energies)
            pairs = (logs, logs), (logs, responses), (responses, responses)
            matrices, matrix_weight = np.array([left * weights @ right.T for left, right in pairs]), weights.sum()
        totals = factors.sum(axis=2)
        sums += Sums(moments, compared, totals, gradient, diagonals, matrices, matrix_weight, ratios, crossed)
    return Gathered(sums, positions, acceptance, offset, time.thread_time() - started, typical)


@dataclass(frozen=True, eq=False)
class GradientRequest:
    parameters: Parameters
    varied: Varied
    positions: Floats
    walk: Walk
    leverage: Leverage
    seed: Seed


def gather_gradient(trial: Trial, request: GradientRequest) -> Gathered:
    """The gradient alone, from every sweep and in four subsets."""
    started, varied, generator = time.thread_time(), request.varied, np.random.default_rng(request.seed)
    kernel = Kernel(request.parameters.applied_to(trial), varied.pairs)
    asked = bool(varied.jastrow), bool(varied.csfs), request.leverage
    positions, found = kernel.sum_gradient(request.positions, request.walk, *asked, generator)
    weights, gradient = (b.array.reshape(*b.shape, 4, -1).sum(axis=-1) for b in (found.weights, found.gradient))
    sums = replace(Sums.zero(), energies=found.energies.array.reshape(3, -1), weights=weights, gradient=gradient)
    acceptance = found.acceptance.array.sum() / (len(positions) * request.walk.steps)
    return Gathered(sums, positions, acceptance, 0.0, time.thread_time() - started)


def _weights(logs: Floats, leverage: float) -> tuple[Floats, float]:
    """Less weight for samples whose Σ O², over the parameters that move nodes, is `leverage` times the median or more.

    Near a node both O and the local energy diverge, and the gradient's variance is infinite: for water, ten samples in
    100,000 hold nearly all of it. Any weight leaves an eigenstate a fixed point, and costs energy only in second order.
    """
    squares = np.einsum("ps,ps->s", logs, logs)
    median = float(np.median(squares)) if len(logs) else 1.0
    return 1 / (1 + squares / (leverage * median)), median


def _centred(logs: Floats, responses: Floats, weights: Floats, energies: Floats) -> tuple[Floats, Floats]:
    """Ō and ēŌ + ∂e. The means are the batch's own, which is accurate enough for what only shapes the step."""
    shares = weights / weights.sum()
    logs = logs - (logs @ shares)[:, None]
    return logs, responses + logs * (energies - energies @ shares)
