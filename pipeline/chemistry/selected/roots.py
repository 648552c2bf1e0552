"""One selection for the lowest roots of some irreps. They share its sets, so degenerate states stay degenerate."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ..ci.davidson import lowest_eigenpairs, unit_starts
from ..ci.strings import distinct_rows
from ..journal import remembered
from ..space import POOL
from .pair_table import PairTable
from .selection import FULL_ROUNDS, GROWTH, RANKING_REDUCTION
from .sets import FIRST_SIZE, ConfigurationSets, best_sets, totals
from .sparse_ci import SparseCI

log = logging.getLogger(__name__)

# The first space has every single excitation, and the double ones among so many orbitals on each side of the gap.
SEED_HOLES, SEED_PARTICLES = 4, 6
SEED_STARTS, SEED_RESIDUAL = 200, 1e-2
# Hartree. A root stays in the running within this of the last that is wanted: in the first round, and in the last.
WIDEST_MARGIN, MARGIN = 0.1, 0.02
NARROWING = 0.6  # each round
MOST_SPARE = 8  # roots within the margin


class Sector(NamedTuple):
    """The lowest roots of one irrep."""

    irrep: int
    electrons: Integers  # (configurations, electrons)
    space: SparseCI
    energies: Floats  # less the Hamiltonian's constant
    vectors: Floats  # (roots, CSFs)

    @property
    def weights(self) -> Floats:
        """(roots, configurations)."""
        return np.array([totals(self.space.configuration, vector**2) for vector in self.vectors])

    def head(self, count: int) -> "Sector":
        return self._replace(energies=self.energies[:count], vectors=self.vectors[:count])


# The energy of the highest root that is wanted; infinite if these sectors have too few.
Ceiling = Callable[[list[Sector]], float]


class RootSelector:
    """`emphasis` weighs the roots of an irrep in the selection. Those beyond it take its smallest value."""

    def __init__(
        self, table: PairTable, shells: Integers, spin: int, irreps: Sequence[int], emphasis: Sequence[float] = (1.0,)
    ) -> None:
        self._table, self._spin, self._emphasis = table, spin, np.array(emphasis)
        self._sets = {irrep: ConfigurationSets(table, shells, spin, irrep) for irrep in irreps}
        self._labels = self._sets[irreps[0]].labels

    def select(
        self, electrons: int, determinants: int, ceiling: Ceiling, residual: float, beyond: float = MARGIN
    ) -> list[Sector]:
        """The roots up to the ceiling and so far `beyond` it, in about so many determinants in all."""
        sectors, margin = self._seeded(electrons, ceiling), WIDEST_MARGIN
        if not np.isfinite(ceiling(sectors)):
            return sectors
        first = FIRST_SIZE * sum(len(each.energies) for each in _narrowed(sectors, ceiling, margin))
        rounds_left, full_rounds = max(int(np.log(determinants / first) / np.log(GROWTH)), 0), 0
        while full_rounds < FULL_ROUNDS:
            sectors, size = _narrowed(sectors, ceiling, margin), determinants // GROWTH**rounds_left
            new = np.vstack(self._candidates(sectors, size))
            if not len(new) and not rounds_left:
                break
            labels = self._union([new, *(each.electrons for each in sectors)])
            pool = [self._solved(self._moved(each, labels), residual, RANKING_REDUCTION) for each in sectors]
            kept = self._best(pool, size)
            sectors = [self._moved(each, kept) for each in pool]
            full_rounds += not rounds_left and len(kept) < len(labels)
            rounds_left, margin = max(rounds_left - 1, 0), max(NARROWING * margin, beyond)
            log.debug("Roots: %s", {each.irrep: (each.energies + self._table.constant).round(4) for each in pool})
        return [self._solved(each, residual) for each in _narrowed(sectors, ceiling, margin)]

    def _seeded(self, electrons: int, ceiling: Ceiling) -> list[Sector]:
        """From the configuration that fills the orbitals in order. It goes further out while roots are missing."""
        paired, orbitals = (electrons - self._spin) // 2, len(self._table.irreps)
        filled = paired + self._spin
        reference = np.sort(np.r_[:paired, :filled]).astype(np.int16)[None]
        near = np.arange(max(paired - SEED_HOLES, 0), min(filled + SEED_PARTICLES, orbitals))
        seeds = np.vstack([_moves(reference, np.arange(orbitals)), _moves(_moves(reference, near), near)])
        count = MOST_SPARE
        while True:
            labels, sectors = self._union([seeds]), []
            for irrep, sets in self._sets.items():
                if len(rows := sets.configurations(labels)[0]):
                    space = SparseCI(rows, self._spin)
                    starts = unit_starts(sets.preconditioner(rows)[space.configuration], count + SEED_STARTS)
                    sectors.append(self._solved(Sector(irrep, rows, space, np.zeros(count), starts), SEED_RESIDUAL))
            top = ceiling(sectors)
            if any(len(each.energies) == count and each.energies[count - MOST_SPARE // 2] < top for each in sectors):
                count *= 2
            elif np.isfinite(top) or len(wider := _moves(seeds, near)) == len(seeds):
                return sectors
            else:
                seeds = wider

    def _candidates(self, sectors: list[Sector], size: int) -> list[Integers]:
        emphases = [self._emphasised(each) for each in sectors]
        found = []
        for each, emphasis in zip(sectors, emphases, strict=True):
            wanted = int(POOL * size * emphasis.sum() / sum(map(np.sum, emphases))) - each.space.determinant_count
            weights, energy = (np.average(values, 0, emphasis) for values in (each.weights, each.energies))
            found.append(self._sets[each.irrep].candidates(each.electrons, weights, float(energy), wanted))
        return found

    def _best(self, pool: list[Sector], size: int) -> Integers:
        """The sets that are worth most to all roots together."""
        gains, sizes = [], []
        for each in pool:
            sets, weights = self._sets[each.irrep], each.weights
            gaps = np.array([sets.gaps(each.electrons, energy) for energy in each.energies])
            gains.append(self._emphasised(each) @ (weights * gaps))
            gains[-1][weights.argmax(axis=1)] = np.inf
            sizes.append(sets.sizes(each.electrons))
        labels, numbers = distinct_rows(self._labels(np.vstack([each.electrons for each in pool])))
        gains, sizes = (totals(numbers, np.concatenate(parts)) for parts in (gains, sizes))
        return labels[best_sets(gains, sizes, size) | np.isinf(gains)]

    def _emphasised(self, sector: Sector) -> Floats:
        count = len(sector.energies)
        return np.r_[self._emphasis, np.full(count, self._emphasis.min())][:count]

    def _union(self, configurations: list[Integers]) -> Integers:
        return distinct_rows(self._labels(np.vstack(configurations)))[0]

    def _moved(self, sector: Sector, labels: Integers) -> Sector:
        """As much of the vectors as lies in these sets."""
        electrons, before = self._sets[sector.irrep].configurations(labels)[0], sector.space.configuration
        space, numbers = SparseCI(electrons, self._spin), distinct_rows(np.vstack([sector.electrons, electrons]))[1]
        old_firsts, new_firsts = (np.unique(rows, return_index=True)[1] for rows in (before, space.configuration))
        firsts = np.full(len(numbers), -1)
        firsts[numbers[len(sector.electrons) :]] = new_firsts
        places, within = firsts[numbers[before]], np.arange(len(before)) - old_firsts[before]
        vectors = np.zeros((len(sector.vectors), space.csf_count))
        vectors[:, (places + within)[places >= 0]] = sector.vectors[:, places >= 0]
        return sector._replace(electrons=electrons, space=space, vectors=vectors)

    def _solved(self, sector: Sector, residual: float, reduction: float = 0.0) -> Sector:
        def step() -> tuple[Floats, Floats]:
            diagonal = self._sets[sector.irrep].preconditioner(sector.electrons)[sector.space.configuration]
            problem = sector.space.operator(self._table), diagonal, sector.vectors, len(sector.energies)
            return lowest_eigenpairs(*problem, residual, reduction)

        energies, vectors = remembered("selected roots", sector.vectors, step)
        return sector._replace(energies=energies, vectors=vectors)


def _narrowed(sectors: list[Sector], ceiling: Ceiling, margin: float) -> list[Sector]:
    top, energies = ceiling(sectors), np.sort(np.concatenate([each.energies for each in sectors]))
    limit = min(top + margin, energies[: np.searchsorted(energies, top, "right") + MOST_SPARE][-1])
    return [each.head(count) for each in sectors if (count := int(np.count_nonzero(each.energies <= limit)))]


def _moves(electrons: Integers, orbitals: Integers) -> Integers:
    """These configurations, and all that have one electron moved within `orbitals`."""
    rows, places = np.nonzero(np.isin(electrons, orbitals))
    moved = np.repeat(electrons[rows], len(orbitals), axis=0)
    moved[np.arange(len(moved)), np.repeat(places, len(orbitals))] = np.tile(orbitals, len(rows))
    moved = np.sort(np.vstack([electrons, moved]), axis=1)
    return distinct_rows(moved[(moved[:, 2:] != moved[:, :-2]).all(axis=1)])[0]
