"""Sums of independent energies: their value and error, and the cheapest errors that give the error wanted."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..arrays import Floats

if TYPE_CHECKING:  # studies import this, and are checked before anything slow has loaded
    import xarray as xr

_SHARING_ITERATIONS = 500
# As an expansion grows, DMC's energy falls by about this share of the fall in its distance from VMC's, give or take the
# second number. Both come from sweeps, and not from any known energy; see the manual's page on accuracy.
NODE_SLOPE, _SLOPE_SPREAD = 0.5, 0.2
_DIFFERENCE_SPREAD = 0.6  # the slopes of differences scatter more than those of total energies
# Functions this far from their DMC energy, in hartree for each electron, would miss a share of a difference that is
# the slope itself. It makes the share 2% for one determinant.
_POOR_GAP = 0.03
_PSEUDOPOTENTIAL_SHARE = 0.002  # of a difference
_LEAST_RISE, _RISE_ERRORS = 0.001, 4  # hartree, which a sound optimisation may leave, and standard errors


class Measured(NamedTuple):
    value: float
    error: float


class Best(NamedTuple):
    """The energy that a run's report recommends."""

    energy: float
    error: float
    method: str
    csfs: int
    flags: tuple[str, ...]
    correction: float = 0.0  # for the fixed-node error; it is in the energy
    systematic_error: float | None = None  # the size of the fixed-node error that is left, roughly


def best_energy(summary: xr.Dataset, study: Mapping[str, Any]) -> Best | None:
    """The largest expansion that has a DMC energy, or a VMC energy if the study asks for no DMC.

    The lowest of several noisy energies would be biased. The study may ask to correct it by a share of VMC less DMC.
    """
    method = "dmc" if summary.sizes["timestep"] else "vmc"
    for point in reversed(range(summary.sizes["point"])):
        if found := point_energy(summary, method, point):
            flags = tuple(str(summary["flags"].values[point]).splitlines())
            best = Best(*found, method, int(summary["csfs"].values[point]), flags)
            vmc, slope = point_energy(summary, "vmc", point), node_correction(study)
            if method == "vmc" or (vmc is None and not slope):
                return best
            if vmc:
                gap = vmc.value - found.value
                return best._replace(
                    energy=found.value - slope * gap,
                    error=math.hypot((1 + slope) * found.error, slope * vmc.error),
                    correction=0.0 - slope * gap,
                    systematic_error=_doubt(slope) * abs(gap),
                )
    return None


def best_energy_cautions(summary: xr.Dataset, study: Mapping[str, Any]) -> tuple[str, ...]:
    """A larger expansion holds the smaller ones, so once it is optimised its VMC energy should be no higher."""
    *smaller, largest = [point_energy(summary, "vmc", point) for point in range(summary.sizes["point"])] or [None]
    optimised = "csf" in study.get("optimize", {}).get("parameters", ())
    if not largest or not optimised or study.get("state", {}).get("root"):
        return ()
    rises = filter(None, (combine([(1, largest), (-1, each)]) for each in smaller))
    if not (clear := [rise.value for rise in rises if rise.value > max(_LEAST_RISE, _RISE_ERRORS * rise.error)]):
        return ()
    return (
        f"The largest expansion's VMC energy is {1000 * max(clear):.1f} mHa above a smaller one's, so its optimisation "
        "fell short. Tighten optimize.target_error, or try another seed.",
    )


def node_correction(study: Mapping[str, Any]) -> float:
    return (study.get("report") or {}).get("node_correction") or 0.0


def _doubt(slope: float, spread: float = _SLOPE_SPREAD) -> float:
    """The share of VMC less DMC by which an energy may still be wrong."""
    return math.hypot(NODE_SLOPE - slope, spread)


def systematic_error(difference: float, gap: float, gap_per_electron: float, slope: float, softened: bool) -> float:
    """An estimate for a difference whose VMC value lies `gap` from its DMC value.

    The members' gaps may cancel by chance, so a second term grows with the difference and with the worst member's.
    """
    by_chance = _doubt(slope) * difference * gap_per_electron / _POOR_GAP
    cores = softened * _PSEUDOPOTENTIAL_SHARE * difference
    return math.hypot(_doubt(slope, _DIFFERENCE_SPREAD) * gap, by_chance, cores)


def point_energy(summary: xr.Dataset, method: str, point: int) -> Measured | None:
    energy, error = (float(summary[f"{method}_{name}"].values[point]) for name in ("energy", "error"))
    return Measured(energy, error) if math.isfinite(energy + error) else None


def combine(terms: Sequence[tuple[float, Measured | None]]) -> Measured | None:
    """Σ aᵢEᵢ and √Σ (aᵢσᵢ)². One run that is counted twice has twice its error, not √2 times."""
    known = [(coefficient, energy) for coefficient, energy in terms if energy]
    if len(known) < len(terms):
        return None
    return Measured(
        math.fsum(coefficient * energy.value for coefficient, energy in known),
        math.hypot(*(coefficient * energy.error for coefficient, energy in known)),
    )


def share_targets(coefficients: Floats, targets: Floats, costs: Floats) -> Floats:
    """The errors σᵢ that minimise Σ costᵢ / σᵢ², with Σᵢ (aₖᵢσᵢ)² ≤ targetₖ² for each row k of `coefficients`.

    At the minimum σᵢ⁴ = costᵢ / Σₖ λₖ aₖᵢ². Each multiplier λₖ is scaled by its row's use of its target, so those of
    slack rows die away. Every column needs an entry.
    """
    squares = (coefficients / targets[:, None]) ** 2
    multipliers, variances = np.ones(len(targets)), np.ones(len(costs))
    for _ in range(_SHARING_ITERATIONS):
        variances = np.sqrt(costs / (multipliers @ squares))
        multipliers = multipliers * (squares @ variances) ** 2
    return np.sqrt(variances / (squares @ variances).max())
