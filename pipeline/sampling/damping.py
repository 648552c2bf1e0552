"""How strongly DMC damps the local energy in its weights, so that a long time step leaves little bias.

A step credits a walker with its local energy for the whole of τ, although where the drift is fast it has left sooner.
Anderson, Per and Umrigar, J. Chem. Phys. 160, 104110 (2024), therefore damp the energy by a smooth function of
cτ |∇ ln Ψ| / √electrons. Here c = 1/√t, with t the local energy's correlation time. It is measured by probes: short,
unweighted walks beside the run. They go on at a fixed share of its cost, so that c's noise falls with the run's own.
"""

import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Floats
from ..kernel.driver import Kernel
from ..kernel.simd.buffers import Buffer
from ..kernel.walk import REFERENCE, Walk
from ..wavefunction.cusp import largest_bare_charge
from ..wavefunction.trial import Trial

# α of Zen, Sorella, Gillan, Michaelides and Alfè, Phys. Rev. B 93, 241118 (2016): the cut is α √(electrons / τ).
# Under damping a wide one remains, for energies that diverge where the drift does not, as at an uncorrected cusp.
_CUT, _CUT_UNDER_DAMPING = 0.2, 1.0
_WALKERS, _DURATION = 64, 1.0  # of a probe, the second in atomic units
_FIRST_PROBES = 16
_LEAST_SHARE = 0.05  # added to a fragment's, so that one with hardly any variance takes the c of the whole
_MOST_RATIO = 2.0  # of its correlation time to the whole's. Across a stretched bond, few probes give mostly noise.
_TINY = 1e-30
PROBE_SHARE = 0.05  # of the run's walker-steps
_BIAS, _LEAST_BIAS = 0.06, 0.0004  # of σ²τ; and in hartree, which is as finely as the bias has been measured


class Probes(NamedTuple):
    """Sums over probes."""

    number: int = 0
    spread: float = 0.0  # of the variance of the walkers' log weights
    log_variance: float = 0.0  # of the local energy's, whose plain mean a few samples beside a node would decide
    fragments: tuple[float, ...] = ()  # of a complex, in threes: each one's energy, and its shares of those two

    @classmethod
    def of(cls, numbers: Sequence[float]) -> Self:
        """The reverse of `numbers`."""
        return cls(int(numbers[0]), numbers[1], numbers[2], tuple(numbers[3:])) if len(numbers) else cls()

    @property
    def numbers(self) -> list[float]:
        return [self.number, self.spread, self.log_variance, *self.fragments]

    def times(self, factor: int) -> Self:
        return self.of([factor * total for total in self.numbers])


def energy_cut(trial: Trial, timestep: float, damping: float) -> float:
    return (_CUT_UNDER_DAMPING if damping else _CUT) * math.sqrt(trial.electron_count / timestep)


def probe_timestep(trial: Trial) -> float:
    """Short enough for the innermost shell."""
    return 1 / max(10, largest_bare_charge(trial.mol)) ** 2


def probe_walker_steps(trial: Trial) -> int:
    return _WALKERS * round(_DURATION / probe_timestep(trial))


def probes_due(trial: Trial, done: Probes, walker_steps: int) -> int:
    return max(_FIRST_PROBES, int(PROBE_SHARE * walker_steps / probe_walker_steps(trial))) - done.number


def probe(
    trial: Trial,
    kernel: Kernel,
    positions: Floats,
    like: Walk,
    count: int,
    generator: np.random.Generator,
    by_fragment: bool = True,
) -> Probes:
    """`count` probes one after another, from some of these walkers, with the reference and localisation of `like`."""
    timestep, total = probe_timestep(trial), Probes()
    walk = like._replace(
        steps=round(_DURATION / timestep), timestep=timestep, energy_cut=energy_cut(trial, timestep, 0), damping=0.0
    )
    positions, ones = positions[np.arange(_WALKERS) * len(positions) // _WALKERS], np.ones(_WALKERS)
    if count and by_fragment and trial.fragment_count > 1:  # one step finds the energies that the cuts lie about
        walk = walk._replace(fragments=Buffer.numbers(np.zeros((trial.fragment_count, 2))))
        walk.fragments[:, REFERENCE] = kernel.advance(positions, ones, walk._replace(steps=1), generator).energies
    for _ in range(count):
        after = kernel.advance(positions, ones, walk, generator)
        logs, variance = np.log(after.weights), max(after.variance, _TINY)
        spreads = (logs - logs.mean()) @ after.log_weights / max(_WALKERS * logs.var(), _TINY)
        parts = np.column_stack([after.energies, spreads, after.covariances / variance])
        found = Probes(1, float(logs.var(ddof=1)), float(np.log(variance)), tuple(parts.ravel().tolist()))
        positions, total = after.positions, added(total, found)
    return total


def added(*parts: Probes) -> Probes:
    return Probes.of([sum(column) for column in zip_longest(*(part.numbers for part in parts), fillvalue=0.0)])


def damping_of(trial: Trial, probes: Probes, ratio: float = 1.0) -> float:
    """c, or 0 before any probe. A log weight's variance grows by 2σ²(t + τ/2) in unit time, here `ratio` times that."""
    if not probes.number:
        return 0.0
    timestep, variance = probe_timestep(trial), math.exp(probes.log_variance / probes.number)
    time = ratio * probes.spread / probes.number / (2 * _DURATION * variance) - timestep / 2
    return max(time, timestep / 4) ** -0.5


def fragments_of(trial: Trial, probes: Probes, reference_energy: float) -> tuple[tuple[float, float], ...]:
    """For `Walk.fragments`. Shares are covariances with the whole, in which an electron's change of owner cancels."""
    if not probes.number or not probes.fragments:
        return ()
    energies, spreads, variances = np.reshape(probes.fragments, (-1, 3)).T / probes.number
    ratios = np.clip((spreads + _LEAST_SHARE) / (variances.clip(0) + _LEAST_SHARE), 1 / _MOST_RATIO, _MOST_RATIO)
    energies += (reference_energy - energies.sum()) / len(energies)
    return tuple(zip(energies.tolist(), (damping_of(trial, probes, ratio) for ratio in ratios.tolist()), strict=True))


def bias_bound(trial: Trial, probes: Probes, timestep: float) -> float:
    """How large the time-step error that is left may be. `docs/method.md` has the cases that this was drawn above."""
    variance, times = math.exp(probes.log_variance / probes.number), timestep * damping_of(trial, probes) ** 2
    return max(_BIAS * variance * timestep * max(times / 2, 1), _LEAST_BIAS)
