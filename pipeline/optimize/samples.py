"""The optimiser's work on a worker: sums over samples of |Ψ|², from one block of walkers."""

from __future__ import annotations

import time
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..sampling.stage import Seed
from ..wavefunction.trial import TrialFunction
from .parameters import Parameters, Varied

if TYPE_CHECKING:
    from ..kernel.driver import Evaluation

SWEEPS_PER_SAMPLE = 2
_SETTLING_SWEEPS = 16  # after the function has changed
_SUBSETS = 8  # of the walkers, each with its own gradient
_NODE_REGION = 20.0  # where |∇Ψ/Ψ|² is this many times its median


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
    seed: Seed
    previous: Parameters | None = None  # whose energy is wanted on the same samples
    diagonals: bool = False
    directions: Floats | None = None  # (collective directions, tail): asks for the matrices


@dataclass(frozen=True, eq=False)
class Sums:
    """With e the local energy less the reference, O = ∂ ln Ψ/∂p, and an overbar for a deviation from the mean.

    Sums are kept apart by walker or by subset. These are independent, so their scatter gives honest errors.
    A sum that was not asked for is a plain zero.
    """

    energies: Floats  # (3, walkers): w, we, we²
    gradient: Floats  # (parameters, 2, subsets): wO and weO
    compared: Floats  # (5, walkers): w, we, and w′, w′e′, w′² for the previous function
    diagonals: Floats  # (3, tail): w, wŌ² and wŌ(ēŌ + ∂e), the last being H − ES
    matrices: Floats  # (2, directions, directions): the same two, with the coupled parameters first
    matrix_weight: Floats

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
    offset: float  # subtracted from ln|Ψ′/Ψ| so that w′ stays in range
    core_seconds: float


def gather(trial: TrialFunction, request: Request) -> Gathered:
    from ..kernel.moves import Plan

    started, varied, generator = time.thread_time(), request.varied, np.random.default_rng(request.seed)
    kernel = request.parameters.applied_to(trial).kernel(varied.pairs)
    previous = request.previous.applied_to(trial).kernel() if request.previous else None
    positions, ones = request.positions, np.ones(len(request.positions))
    subsets = np.arange(len(ones))[:, None] % _SUBSETS == np.arange(_SUBSETS)
    with_energies = request.diagonals or request.directions is not None
    sums, offset, acceptance = Sums.zero(), 0.0, 0.0
    for batch in range(request.batches):
        settling = _SETTLING_SWEEPS if request.settle and batch == 0 else 0
        plan = Plan(SWEEPS_PER_SAMPLE + settling, request.step, measure=False, jumps=settling // 8)
        progress, grids = kernel.advance(positions, ones, plan, generator), int(generator.integers(2**63))
        positions, acceptance = progress.positions, acceptance + progress.acceptance / request.batches
        values, derivatives = kernel.differentiate(
            positions, bool(varied.jastrow), bool(varied.csfs), with_energies, grids
        )
        weights, energies = _node_weights(values), values.local_energy - request.reference_energy
        moments = weights * energies ** np.arange(3)[:, None]
        gradient = derivatives.log @ np.hstack([subsets * moment[:, None] for moment in moments[:2]])
        compared = diagonals = matrices = matrix_weight = np.zeros(())
        if previous:
            before = previous.evaluate(positions, grids)
            offset = offset if batch else float(np.median(before.log_abs - values.log_abs))
            old = weights * np.exp(np.minimum(2 * (before.log_abs - values.log_abs - offset), 100))
            compared = np.array(
                [*moments[:2], old, old * (before.local_energy - request.reference_energy), old**2]
            )
        if request.diagonals:
            logs, responses = _centred(
                derivatives.log[varied.tail], derivatives.energy[varied.tail], weights, energies
            )
            diagonals = np.array(
                [np.full(len(logs), weights.sum()), logs**2 @ weights, (logs * responses) @ weights]
            )
        if request.directions is not None:
            spread = np.zeros((len(request.directions), varied.count))
            spread[:, varied.tail] = request.directions
            logs, responses = (
                np.vstack([a[varied.coupled], spread @ a]) for a in (derivatives.log, derivatives.energy)
            )
            logs, responses = _centred(logs, responses, weights, energies)
            matrices, matrix_weight = (
                np.array([logs * weights @ right.T for right in (logs, responses)]),
                weights.sum(),
            )
        sums += Sums(
            moments, gradient.reshape(varied.count, 2, _SUBSETS), compared, diagonals, matrices, matrix_weight
        )
    return Gathered(sums, positions, acceptance, offset, time.thread_time() - started)


def _node_weights(values: Evaluation) -> Floats:
    """Near a node the estimators' variance is infinite. This weight makes it finite, at a bias of third order.

    Pathak and Wagner, AIP Advances 10, 085213 (2020), with x the distance to the node over the region's width.
    """
    squares = np.sum(values.gradient**2, axis=(1, 2))
    x2 = np.minimum(_NODE_REGION * np.median(squares) / squares, 1)
    return x2 * (9 + x2 * (7 * x2 - 15))


def _centred(logs: Floats, responses: Floats, weights: Floats, energies: Floats) -> tuple[Floats, Floats]:
    """Ō and ēŌ + ∂e. The means are the batch's own, which is accurate enough for what only shapes the step."""
    shares = weights / weights.sum()
    logs = logs - (logs @ shares)[:, None]
    return logs, responses + logs * (energies - energies @ shares)
