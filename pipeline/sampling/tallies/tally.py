"""An observable is a class with the methods of `Tally`. Binning, saving, continuing and stopping are done for it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from ...arrays import Floats
from ...statistics.reblock import reblock
from ...wavefunction.trial import Trial
from .density import DensityGrid

# From positions (walkers, electrons, 3) and weights that sum to 1, to the means of a tally's quantities.
Meter = Callable[[Floats, Floats], Floats]


class Averages(NamedTuple):
    """A tally's quantities after equilibration."""

    values: Floats  # (bins, independent chains, quantities)
    weights: Floats  # (bins, independent chains)

    @property
    def means(self) -> Floats:
        return np.tensordot(self.weights, self.values, 2) / self.weights.sum()

    def as_one_chain(self) -> "Averages":
        total = self.weights.sum(axis=1, keepdims=True)
        return Averages(np.einsum("bc,bcq->bq", self.weights / total, self.values)[:, None], total)

    def error_of(self, combination: Floats) -> float:
        """Of a linear combination of the means."""
        return reblock(self.values @ combination, self.weights).error


class Tally(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def size(self) -> int: ...

    def meter(self, trial: Trial) -> Meter: ...

    def conclude(self, averages: Averages) -> dict[str, Any]:
        """JSON, which the stage's series keeps as the attribute `name`. Its "flags", if any, become the stage's."""
        ...

    def shortfall(self, result: Mapping[str, Any]) -> float:
        """How many times as long the run must be for this result to be precise enough."""
        ...


@dataclass(frozen=True, eq=False)
class Tallies:
    each: tuple[Tally, ...] = ()
    grid: DensityGrid | None = None  # too large to be kept by bin, so it is only summed

    def __bool__(self) -> bool:
        return bool(self.each or self.grid)

    def measure(self, trial: Trial, ends: Sequence[tuple[Floats, Floats]]) -> tuple[Floats | None, csr_array | None]:
        """From each bin's last positions and weights: the quantities by bin, and the counts on the grid."""
        meters = [tally.meter(trial) for tally in self.each]
        values = np.array([np.concatenate([meter(*end) for meter in meters]) for end in ends]) if meters else None
        return values, self.grid and self.grid.count(*zip(*ends, strict=True))

    def conclude(self, averages: Averages) -> Iterator[tuple[str, dict[str, Any]]]:
        ends = np.cumsum([tally.size for tally in self.each])
        for tally, values in zip(self.each, np.split(averages.values, ends[:-1], axis=2), strict=True):
            yield tally.name, tally.conclude(averages._replace(values=values))

    def shortfall(self, results: Mapping[Any, Any]) -> float:
        return max((tally.shortfall(results[tally.name]) for tally in self.each if tally.name in results), default=0.0)


NO_TALLIES = Tallies()
