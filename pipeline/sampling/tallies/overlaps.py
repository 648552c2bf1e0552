"""Whether an excited state is still itself: its overlaps with the CI's states, each given its own Jastrow factor."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats
from ...chemistry.solution import StateSketch
from ...kernel.driver import Evaluation, Kernel
from ...wavefunction.trial import Trial
from ..walkers import kernel_for
from .tally import Averages, Meter

# Overlaps beyond which a state has collapsed onto a lower one, and below which it has become another.
MOST_OVERLAP, LEAST_OWN_OVERLAP = 0.3, 0.7
MOST_SINKING = 0.0007  # hartree, or 0.02 eV
_SIGNIFICANT = 3.0  # standard errors
# A ratio diverges at Ψ's nodes. Samples with more than this count for less, which gives every sum a finite variance.
_LARGEST_RATIO = 30.0


def ratios_to(
    sketches: Sequence[StateSketch], trial: Trial, kernel_of: Callable[[Trial], Kernel] = kernel_for
) -> Callable[[Floats, Evaluation], tuple[Floats, Floats]]:
    """From positions and Ψ there to each state's Ψᵢ/Ψ, (states, walkers), and each walker's weight."""
    kernels = [kernel_of(replace(trial, orbitals=each.orbitals, expansion=each.expansion)) for each in sketches]
    norm = np.sqrt(trial.expansion.weight)

    def ratios(positions: Floats, own: Evaluation) -> tuple[Floats, Floats]:
        others = [kernel.evaluate(positions) for kernel in kernels]
        found = norm * np.array([each.sign * own.sign * np.exp(each.log_abs - own.log_abs) for each in others])
        return found, 1 / (1 + (np.sum(found**2, axis=0) / _LARGEST_RATIO**2) ** 2)

    return ratios


@dataclass(frozen=True, eq=False)
class OverlapTally:
    """With r = Ψᵢ/Ψ, the overlap is ⟨r⟩/√⟨r²⟩. In DMC it is that of the fixed-node state.

    The CI's lower states are rough, so even the exact state overlaps them a little. The coupling g = ⟨Ψᵢ|H − E|Ψ⟩
    has no such error: it vanishes for any eigenstate, and Ψ has sunk by g²/ΔE towards a state ΔE below it.
    """

    sketches: tuple[StateSketch, ...]  # the lower states, and last its own
    mixed: bool = False
    name = "overlaps"

    @property
    def size(self) -> int:
        return 2 + 3 * len(self.sketches)

    def meter(self, trial: Trial) -> Meter:
        kernel, ratios = kernel_for(trial), ratios_to(self.sketches, trial)
        chosen = slice(None, None, 4 if self.mixed else 1)  # DMC is long, so a quarter of its walkers will do

        def measure(positions: Floats, weights: Floats) -> Floats:
            own = kernel.evaluate(positions[chosen])
            found, damping = ratios(positions[chosen], own)
            rows = [np.ones(len(damping)), own.local_energy, *found, *found**2, *found * own.local_energy]
            return np.array(rows) @ (damping * weights[chosen]) / weights[chosen].sum()

        return measure

    def conclude(self, averages: Averages) -> dict[str, Any]:
        count, unit, means = len(self.sketches), np.eye(self.size), averages.means
        energy, states, flags = means[1] / means[0], [], []
        for index, sketch in enumerate(self.sketches):
            first, second, product = 2 + index + count * np.arange(3)
            scale, mean = 1 / np.sqrt(means[0] * means[second]), means[first] / means[0]
            overlap = scale * (unit[first] - mean * unit[0] / 2 - means[first] / means[second] * unit[second] / 2)
            found = {"overlap": float(abs(scale * means[first])), "error": averages.error_of(overlap)}
            name = f"the lower {sketch.term}"
            if index == count - 1:
                if found["overlap"] + found["error"] < LEAST_OWN_OVERLAP:
                    flags.append(f"this is another state: its overlap with the CI's is only {found['overlap']:.2f}")
            elif found["overlap"] - _SIGNIFICANT * found["error"] > MOST_OVERLAP:
                flags.append(f"the state has collapsed towards {name}: their overlap is {found['overlap']:.2f}")
            elif not self.mixed:
                coupling = scale * (unit[product] - energy * unit[first] - mean * (unit[1] - energy * unit[0]))
                gap, size = self.sketches[-1].energy - sketch.energy, abs(coupling @ means)
                if min(max(size - _SIGNIFICANT * averages.error_of(coupling), 0) ** 2 / gap, gap) > MOST_SINKING:
                    sunk = 1000 * min(size**2 / gap, gap)
                    flags.append(f"the state has mixed with {name}, so its energy is about {sunk:.1f} mHa too low")
            states.append({"term": sketch.term} | found)
        return {"lower": states[:-1], "own": states[-1], "flags": flags}

    def shortfall(self, result: Mapping[str, Any]) -> float:
        return 0.0
