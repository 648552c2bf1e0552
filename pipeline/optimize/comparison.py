"""Whether a step lowered the energy."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .samples import Sums

_LEAST_OVERLAP = 0.3  # effective share of the samples, below which reweighting is not trusted


@dataclass(frozen=True)
class Measurement:
    energy: float
    error: float
    variance: float
    change: float  # from the previous function
    change_error: float


def _mean(weights: Floats, weighted: Floats) -> tuple[float, Floats]:
    """A weighted mean over independent walkers, and each one's share of its deviation."""
    mean = weighted.sum() / weights.sum()
    return float(mean), (weighted - mean * weights) / weights.sum()


def measure(sums: Sums, previous_energy: float, previous_error: float) -> Measurement:
    """`previous_energy` is what the sums are relative to.

    The change comes from reweighting the same samples, unless comparing the two separate energies is more precise.
    """
    excess, deviations = _mean(sums.energies[0], sums.energies[1])
    error = float(np.linalg.norm(deviations))
    variance = float(sums.energies[2].sum() / sums.energies[0].sum() - excess**2)
    change, change_error = excess, math.hypot(error, previous_error)
    if sums.compared.ndim:
        weights, weighted, old_weights, old_weighted, old_squares = sums.compared
        (after, deviations), (before, old_deviations) = (
            _mean(weights, weighted),
            _mean(old_weights, old_weighted),
        )
        correlated_error = float(np.linalg.norm(deviations - old_deviations))
        overlapping = old_weights.sum() ** 2 > _LEAST_OVERLAP * weights.sum() * old_squares.sum()
        if overlapping and correlated_error < change_error:
            change, change_error = after - before, correlated_error
    return Measurement(previous_energy + excess, error, variance, change, change_error)
