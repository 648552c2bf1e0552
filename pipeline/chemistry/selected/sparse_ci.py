"""The Hamiltonian and the density matrix in any list of configurations, with no stored Hamiltonian.

As in the direct CI, H = Σ X†|K⟩⟨X|H|Y⟩⟨K|Y over pairs X, Y and determinants K of two electrons fewer.
Here ⟨K|Y|determinant⟩ is sparse, and only the determinants that share a K are ever compared.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.sparse import coo_array

from ...arrays import Floats, Integers
from ..ci.csf_space import CSFSpace
from ..ci.spin import Configurations
from ..ci.strings import annihilate, distinct_rows
from .pair_table import PairTable


class _Links(NamedTuple):
    """For one pair of spins, the determinants that share each K, and the pair that each of them loses."""

    bounds: Integers  # (shared K + 1,): ranges of the arrays below
    determinants: Integers
    signs: Integers
    starts: Integers  # of the pair's row in the table
    positions: Integers  # of the pair within a row
    swapped: Integers  # the position with the two orbitals exchanged; empty for opposite spins
    weight: float


def grouped(electrons: Integers) -> Iterator[tuple[Integers, Configurations]]:
    """Split ascending rows of every electron's orbital by their number of open shells: rows, and groups."""
    repeats = electrons[:, 1:] == electrons[:, :-1]
    second, first = np.pad(repeats, ((0, 0), (1, 0))), np.pad(repeats, ((0, 0), (0, 1)))
    pairs = repeats.sum(axis=1)
    for count in np.unique(pairs)[::-1]:
        rows = np.flatnonzero(pairs == count)
        closed, open_ = electrons[rows][first[rows]], electrons[rows][~(first | second)[rows]]
        yield rows, Configurations(closed.reshape(len(rows), -1), open_.reshape(len(rows), -1))


class SparseCI(CSFSpace):
    """The CSFs of distinct configurations, each given as the ascending orbitals of its electrons."""

    def __init__(self, electrons: Integers, spin: int) -> None:
        rows, groups = zip(*grouped(electrons), strict=True)
        ups, downs, addresses, count = [], [], [], 0
        for group in groups:
            up, down = group.determinants(spin)
            size = up.shape[0] * up.shape[1]
            addresses.append(np.arange(count, count + size).reshape(up.shape[:2]))
            ups.append(up.reshape(size, up.shape[2]))
            downs.append(down.reshape(size, down.shape[2]))
            count += size
        super().__init__(spin, list(groups), addresses)
        self.configuration: Integers = self.per_csf(list(rows)).astype(np.int64)  # the row of each CSF
        self._up, self._up_string = distinct_rows(np.vstack(ups))
        self._down, self._down_string = distinct_rows(np.vstack(downs))

    def operator(self, table: PairTable) -> Callable[[Floats], Floats]:
        """The function that multiplies a vector by the Hamiltonian less its constant.

        Projected on singlets, the pairs of down electrons give the same as the pairs of up electrons.
        """
        weights = {(1, 1): 1.0, (2, 0): 1.0, (0, 2): 1.0} if self.spin else {(1, 1): 1.0, (2, 0): 2.0}
        diagonal = np.zeros(self.determinant_count)
        links = [
            self._links(table, ranks, weight, diagonal)
            for ranks, weight in weights.items()
            if ranks[0] <= self._up.shape[1] and ranks[1] <= self._down.shape[1]
        ]

        def multiply(vector: Floats) -> Floats:
            determinants = self.to_determinants(vector)
            result = diagonal * determinants
            for part in links:
                _add_couplings(table.values, part, determinants, result)
            return self.to_csfs(result)

        return multiply

    def density(self, vector: Floats, orbitals: int) -> Floats:
        """The spin-summed one-electron density matrix."""
        density, matrix = np.zeros((orbitals, orbitals)), self._over_strings(self.to_determinants(vector))
        for ranks in ((1, 0), (0, 1))[: 1 + bool(self._down.shape[1])]:
            amplitudes, (emptied,) = annihilate(matrix, self._up, self._down, *ranks)
            density[np.ix_(emptied, emptied)] += (amplitudes.T @ amplitudes).toarray()
        return density

    def strings(self, determinants: Integers) -> tuple[Integers, Integers]:
        return self._up[self._up_string[determinants]], self._down[self._down_string[determinants]]

    def _over_strings(self, values: Floats) -> coo_array:
        return coo_array((values, (self._up_string, self._down_string)))

    def _links(self, table: PairTable, ranks: tuple[int, int], weight: float, diagonal: Floats) -> _Links:
        """Also adds to `diagonal`, which is all that comes of the many K that only one determinant has."""
        # With its number as its coefficient, each determinant can be told again after losing a pair.
        numbered = self._over_strings(np.arange(1.0, self.determinant_count + 1))
        losses, (p, r) = annihilate(numbered, self._up, self._down, *ranks)
        determinants, same_spin = abs(losses.data).astype(np.int32) - 1, 2 in ranks
        energies = table.elements(p, r, p, r) - same_spin * table.elements(p, r, r, p)
        diagonal += weight * np.bincount(determinants, energies[losses.indices])

        sizes = np.diff(losses.indptr)
        shared = np.repeat(sizes > 1, sizes)
        pairs = losses.indices[shared]
        return _Links(
            np.append(0, np.cumsum(sizes[sizes > 1], dtype=np.int64)),
            determinants[shared],
            np.sign(losses.data[shared]).astype(np.int8),
            table.start[p, r].astype(np.uint64)[pairs],
            table.position[p, r].astype(np.uint32)[pairs],
            table.position[r, p].astype(np.uint32)[pairs if same_spin else pairs[:0]],
            weight,
        )


@njit(nogil=True)
def _add_couplings(values: Floats, links: _Links, vector: Floats, out: Floats) -> None:
    """out += weight · Σ X†|K⟩⟨X|H|Y⟩⟨K|Y|vector⟩ over X ≠ Y. Each element is read once for both orders."""
    amplitudes, sums = np.empty((2, len(vector)))
    for k in range(len(links.bounds) - 1):
        first, last = links.bounds[k], links.bounds[k + 1]
        positions, swapped = links.positions[first:last], links.swapped[first:last]
        for i in range(last - first):
            amplitude = links.signs[first + i] * vector[links.determinants[first + i]]
            start, total = links.starts[first + i], 0.0
            for j in range(i):
                element = values[start + positions[j]]
                if len(swapped):
                    element -= values[start + swapped[j]]
                total += element * amplitudes[j]
                sums[j] += element * amplitude
            amplitudes[i], sums[i] = amplitude, total
        for i in range(last - first):
            out[links.determinants[first + i]] += links.weight * links.signs[first + i] * sums[i]
