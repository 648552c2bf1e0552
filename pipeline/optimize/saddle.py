"""Above other states of its symmetry, the energy has a saddle point where it would have a minimum.

With r = Ψᵢ/Ψ for each lower state, and P the projector on the centred r, the optimiser is given the local energy
e − 2Pe. That turns the slope towards the lower states uphill, and leaves all others. Unlike a penalty on the overlap it
has no weight to choose, and needs only rough lower states: an eigenstate has a constant e, so it stays a fixed point.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..chemistry.solution import StateSketch
from ..statistics.differences import Measured
from .linear import gradients, in_subspace
from .parameters import Varied
from .samples import Sums

# Hartree. A rough state that the CI puts less far below may lie above the optimised one, so that uphill is the wrong
# way. Then Pe is only removed, and the direction made this stiff: the two mix as the CI has it, which costs little.
_CLEAR_GAP, _STIFFNESS = 0.1, 0.3
_LEAST_NORM = 1e-3


def reflected(sums: Sums, varied: Varied, directions: Floats, sketches: Sequence[StateSketch]) -> Sums:
    """With the gradient of e − 2Pe, and the curvature that goes with it."""
    if not sums.ratios.ndim or not varied.count:
        return sums
    gaps, (couplings, overlaps) = _gaps(sketches), _orthonormal(sums)
    clear, gradient, matrices = gaps > _CLEAR_GAP, sums.gradient.copy(), sums.matrices.copy()
    gradient[:, 1] -= (overlaps * np.where(clear, 2, 1)) @ couplings * sums.weights[0].mean()
    if matrices.ndim:
        along = in_subspace(overlaps, varied, directions)
        matrices[1] += sums.matrix_weight * (along * np.where(clear, 2 * gaps, _STIFFNESS)) @ along.T
    return replace(sums, gradient=gradient, matrices=matrices)


def sinking(sums: Sums, sketches: Sequence[StateSketch]) -> Measured:
    """How far the lower states have drawn the energy down: Σ g²/ΔE, with g = ⟨Ψᵢ|H − E|Ψ⟩."""
    gaps, couplings = _gaps(sketches), _orthonormal(sums)[0]
    factors = np.where(gaps > _CLEAR_GAP, 1 / np.maximum(gaps, _CLEAR_GAP), 0)
    squares, noises = couplings.mean(axis=1) ** 2, couplings.var(axis=1, ddof=1) / couplings.shape[1]
    return Measured(float(factors @ (squares - noises)), math.sqrt(factors**2 @ (noises * (4 * squares + 2 * noises))))


def _gaps(sketches: Sequence[StateSketch]) -> Floats:
    return sketches[-1].energy - np.array([each.energy for each in sketches[:-1]])


def _orthonormal(sums: Sums) -> tuple[Floats, Floats]:
    """For the r made orthonormal as Löwdin does: g by subset, and their overlaps with each parameter's derivative."""
    couplings, means = gradients(replace(sums, gradient=sums.ratios))
    covariances = sums.crossed / sums.weights[0].sum() - np.outer(np.r_[gradients(sums)[1], means], means)
    values, vectors = np.linalg.eigh(np.nan_to_num(covariances[-len(means) :]))
    root = vectors / np.sqrt(np.maximum(values, _LEAST_NORM)) @ vectors.T
    return root @ couplings, covariances[: -len(means)] @ root
