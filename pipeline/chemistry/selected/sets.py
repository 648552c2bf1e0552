"""What a selection keeps or drops whole: the CSFs with the same numbers of electrons in each degenerate shell."""

import numpy as np
from scipy.special import comb

from ...arrays import Floats, Integers
from ..ci.davidson import SMALLEST_GAP
from ..ci.strings import distinct_rows, ranges
from ..journal import remembered
from .excitations import Excitations
from .pair_table import PairTable
from .sparse_ci import grouped

# Determinants of the first space.
FIRST_SIZE = 300
# The heat-bath threshold, in hartree, falls until it finds this many times the determinants wanted.
SURPLUS = 3
FIRST_THRESHOLD, LAST_THRESHOLD = 1e-2, 1e-15
# Every configuration is excited as if it had this coefficient at least, so a small space becomes complete.
SMALLEST_AMPLITUDE = 1e-6
# The spin functions of a configuration with more determinants (14 open shells in a singlet) cost too much.
MOST_SPIN_PATTERNS = 3432


class ConfigurationSets:
    """Of one spin and irrep. `shells` labels degenerate orbitals alike."""

    def __init__(self, table: PairTable, shells: Integers, spin: int, irrep: int) -> None:
        self._table, self._shells, self._spin, self._irrep = table, shells.astype(np.int16), spin, irrep
        self._threshold = FIRST_THRESHOLD

    def candidates(self, present: Integers, weights: Floats, energy: float, wanted: int) -> Integers:
        """New sets with about `wanted` determinants, by an estimate of their second-order energy."""
        found, self._threshold = remembered(
            "candidates", weights, lambda: (self._candidates(present, weights, energy, wanted), self._threshold)
        )
        return found

    def _candidates(self, present: Integers, weights: Floats, energy: float, wanted: int) -> Integers:
        amplitudes = np.maximum(np.sqrt(weights), SMALLEST_AMPLITUDE)
        excitations = Excitations(self._table, present, amplitudes)
        present, wanted = self.labels(present), max(wanted, FIRST_SIZE)
        while True:
            results, terms = excitations.above(self._threshold)
            labels, numbers = distinct_rows(np.vstack([present, self.labels(results)]))
            couplings = np.bincount(numbers[len(present) :], terms**2, len(labels))
            new = np.setdiff1d(np.arange(len(labels)), numbers[: len(present)])
            electrons, sets = self.configurations(labels[new])
            sizes = self.sizes(electrons)
            found = sizes.sum() / (SURPLUS * wanted)
            if found >= 1 or self._threshold < LAST_THRESHOLD:
                break
            self._threshold *= np.clip(0.8 * found, 0.2, 0.7)  # the number found goes as 1 / threshold
        if not len(electrons):
            return electrons
        used, sets = np.unique(sets, return_inverse=True)
        gaps = totals(sets, self.gaps(electrons, energy)) / np.bincount(sets)
        return electrons[best_sets(couplings[new[used]] / gaps, totals(sets, sizes), wanted)[sets]]

    def labels(self, electrons: Integers) -> Integers:
        """The set of each configuration, as the ascending shells of its electrons."""
        return np.sort(self._shells[electrons], axis=1)

    def sets(self, electrons: Integers) -> Integers:
        return distinct_rows(self.labels(electrons))[1]

    def configurations(self, labels: Integers) -> tuple[Integers, Integers]:
        """Every configuration of these sets that can have the state's spin and irrep, and its set."""
        members, counts = np.argsort(self._shells, kind="stable"), np.bincount(self._shells)
        firsts = np.cumsum(counts) - counts
        # Places in `members` ascend along each row, so each configuration is made once.
        places, sets = np.zeros((len(labels), 0), np.int16), np.arange(len(labels))
        for electron in range(labels.shape[1]):
            rows, member = ranges(counts[labels[sets, electron]])
            sets = sets[rows]
            place = (firsts[labels[sets, electron]] + member).astype(np.int16)
            previous = places[rows, -2:]
            valid = (previous <= place[:, None]).all(axis=1) & ((previous == place[:, None]).sum(axis=1) < 2)
            places, sets = np.column_stack([places[rows[valid]], place[valid]]), sets[valid]
        electrons = np.sort(members.astype(np.int16)[places], axis=1)
        sizes = self.sizes(electrons)
        valid = np.bitwise_xor.reduce(self._table.irreps[electrons], axis=1) == self._irrep
        valid &= (sizes > 0) & ~np.isin(sets, sets[valid & (sizes > MOST_SPIN_PATTERNS)])
        return electrons[valid], sets[valid]

    def sizes(self, electrons: Integers) -> Floats:
        """The determinants of each configuration: none if it has too few open shells for the spin."""
        shells = electrons.shape[1] - 2 * (electrons[:, 1:] == electrons[:, :-1]).sum(axis=1)
        return np.rint(comb(shells, (shells + self._spin) // 2))

    def energies(self, electrons: Integers) -> Floats:
        energies = np.empty(len(electrons))
        for rows, group in grouped(electrons):
            energies[rows] = self._table.mean_energies(group, self._spin)
        return energies

    def preconditioner(self, electrons: Integers) -> Floats:
        """By configuration. One that is the same throughout a set keeps a vector's symmetry at every step."""
        sets = self.sets(electrons)
        return (totals(sets, self.energies(electrons)) / np.bincount(sets))[sets]

    def gaps(self, electrons: Integers, energy: float) -> Floats:
        return np.maximum(self.energies(electrons) - energy, SMALLEST_GAP)


def totals(labels: Integers, values: Floats) -> Floats:
    return np.asarray(np.bincount(labels, values), float)


def best_sets(gains: Floats, sizes: Floats, size: int) -> np.ndarray:
    """A mask of the sets with the most gain per determinant that fit in `size`; the best always does."""
    order = np.argsort(-gains / sizes, kind="stable")
    chosen = np.zeros(len(gains), bool)
    chosen[order[: max(np.count_nonzero(np.cumsum(sizes[order]) <= size), 1)]] = True
    return chosen
