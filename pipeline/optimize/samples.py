"""The optimiser's work on a worker: sums over samples of |Ψ|², from one block of walkers."""

from __future__ import annotations

import time
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..sampling.stage import Seed
from ..sampling.walkers import GROUP
from ..wavefunction.trial import TrialFunction
from .parameters import Varied, with_parameters

if TYPE_CHECKING:
    from ..kernel.driver import Evaluation, ParameterDerivatives

SWEEPS_PER_SAMPLE = 3
SETTLING_SWEEPS = 16  # after the function has changed
_NODE_REGION = 20.0  # where |∇Ψ/Ψ|² is this many times its median


@dataclass(frozen=True, eq=False)
class Request:
    parameters: Floats
    previous: Floats | None  # parameters whose energy is wanted on the same samples
    varied: Varied
    positions: Floats
    step: float
    settle: bool
    batches: int  # samples of each walker
    matrix_batches: int  # of these, how many enter the matrices, which cost more and need fewer
    reference_energy: float
    seed: Seed


@dataclass(eq=False)
class Sums:
    """With e the local energy less the reference, O = ∂ ln Ψ/∂p, and an overbar for a deviation from the mean.

    Sums are kept apart by walker or by lane. These are independent, so their scatter gives honest errors.
    """

    energies: Floats  # (3, walkers): w, we, we²
    previous: Floats  # (3, walkers): w′, w′e′ and w′², with w′ the weight under the previous function
    gradient: Floats  # (2, parameters, lanes): wO and weO
    matrix_weight: Floats  # ()
    overlap: Floats  # (coupled, coupled): w Ōᵢ Ōⱼ
    rows: Floats  # (coupled, parameters): w Ōᵢ (ē Ōⱼ + ∂ⱼe), which is H − ES
    columns: Floats  # (the other parameters, coupled): the same
    diagonals: Floats  # (2, the other parameters): of the overlap and of H − ES

    @classmethod
    def zero(cls, walkers: int, varied: Varied, matrices: bool) -> Sums:
        count = varied.count if matrices else 0
        coupled = min(varied.coupled, count)
        by_walker = [(3, walkers), (3, walkers), (2, varied.count, GROUP)]
        shapes = [
            *by_walker,
            (),
            (coupled, coupled),
            (coupled, count),
            (count - coupled, coupled),
            (2, count - coupled),
        ]
        return cls(*(np.zeros(shape) for shape in shapes))

    def add(self, other: Sums) -> None:
        for field in fields(self):
            if getattr(other, field.name).size:
                getattr(self, field.name)[...] += getattr(other, field.name)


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
    kernel = with_parameters(trial, request.parameters).kernel()
    previous = None if request.previous is None else with_parameters(trial, request.previous).kernel()
    positions, ones, offset, acceptance = request.positions, np.ones(len(request.positions)), 0.0, 0.0
    sums = Sums.zero(len(positions), varied, request.matrix_batches > 0)
    for batch in range(request.batches):
        settling = SETTLING_SWEEPS if request.settle and batch == 0 else 0
        plan = Plan(SWEEPS_PER_SAMPLE + settling, request.step, measure=False, jumps=settling // 8)
        progress = kernel.advance(positions, ones, plan, generator)
        positions, acceptance = progress.positions, acceptance + progress.acceptance / request.batches
        values, derivatives = kernel.differentiate(positions, bool(varied.jastrow), bool(varied.csfs))
        weights, energies = _node_weights(values), values.local_energy - request.reference_energy
        sums.energies += weights * energies ** np.arange(3)[:, None]
        sums.gradient += np.einsum(
            "gpl,kgl->kpl", derivatives.log, np.reshape([weights, weights * energies], (2, -1, GROUP))
        )
        if batch < request.matrix_batches:
            _add_matrices(sums, weights, energies, derivatives)
        if previous is not None:
            before = previous.evaluate(positions)
            offset = offset if batch else float(np.median(before.log_abs - values.log_abs))
            weights = weights * np.exp(np.minimum(2 * (before.log_abs - values.log_abs - offset), 100))
            sums.previous += [weights, weights * (before.local_energy - request.reference_energy), weights**2]
    return Gathered(sums, positions, acceptance, offset, time.thread_time() - started)


def _node_weights(values: Evaluation) -> Floats:
    """Near a node the estimators' variance is infinite. This weight makes it finite, at a bias of third order.

    Pathak and Wagner, AIP Advances 10, 085213 (2020), with x the distance to the node over the region's width.
    """
    squares = np.sum(values.gradient**2, axis=(1, 2))
    x2 = np.minimum(_NODE_REGION * np.median(squares) / squares, 1)
    return x2 * (9 + x2 * (7 * x2 - 15))


def _add_matrices(sums: Sums, weights: Floats, energies: Floats, derivatives: ParameterDerivatives) -> None:
    """Deviations are from the batch's own means, which is accurate enough for matrices that only shape the step."""
    logs, responses = (
        np.moveaxis(a, 1, 0).reshape(-1, len(weights)) for a in (derivatives.log, derivatives.energy)
    )
    coupled, total = len(sums.overlap), weights.sum()
    logs = logs - (logs @ weights / total)[:, None]
    responses = responses + logs * (energies - energies @ weights / total)
    weighted = logs * weights
    sums.matrix_weight += total
    sums.overlap += weighted[:coupled] @ logs[:coupled].T
    sums.rows += weighted[:coupled] @ responses.T
    sums.columns += weighted[coupled:] @ responses[:coupled].T
    sums.diagonals += [
        np.einsum("ps,ps->p", weighted[coupled:], right[coupled:]) for right in (logs, responses)
    ]
