"""The lowest state of a CI space and its density matrices, with no stored Hamiltonian."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np

from ...arrays import Floats, Integers
from .ci_space import CISpace
from .csf_space import mean_energies
from .davidson import lowest_eigenpair
from .pair_blocks import PairBlock, Pairs, gather, pair_blocks, scatter

# A large space's blocks are dealt into this many shares, which are added up in order. The number never
# depends on the threads at hand, so neither does the rounding.
SHARES = 4
SHARED_FROM_DETERMINANTS = 100_000

Result = TypeVar("Result")


class Hamiltonian(NamedTuple):
    """constant + Σ one[p, q] E_pq + ½ Σ two[p, q, r, s] (E_pq E_rs − δ_qr E_ps)."""

    constant: float
    one: Floats
    two: Floats


class DirectCI:
    """Operators on the CSFs of a space of two or more electrons."""

    def __init__(self, space: CISpace, threads: int = 1) -> None:
        self.space, self._threads = space, threads
        self._pairs, blocks = pair_blocks(space)
        shares = SHARES if space.determinant_count >= SHARED_FROM_DETERMINANTS else 1
        self._shares = [blocks[share::shares] for share in range(shares)]

    def operator(self, hamiltonian: Hamiltonian) -> Callable[[Floats], Floats]:
        """The function that multiplies a vector by the Hamiltonian less its constant.

        For a singlet the blocks give half of the product twice over in place of its mirror image, and
        the projection on singlet CSFs does not tell the two apart.
        """
        matrices = [_pair_matrix(hamiltonian, pairs, self.space.electrons) for pairs in self._pairs]

        def share(vector: Floats, blocks: list[PairBlock]) -> Floats:
            result = np.zeros_like(vector)
            for block, amplitudes in self._gathered(vector, blocks):
                product = matrices[block.pairs] @ amplitudes
                scatter(product, self._pairs[block.pairs].operators, block, result)
            return result

        return lambda vector: self.space.to_csfs(np.sum(self._each_share(share, vector), axis=0))

    def densities(self, vector: Floats) -> tuple[Floats, Floats]:
        """Spin-summed density matrices, the factors of `one` and `two` / 2 in the energy."""

        def share(vector: Floats, blocks: list[PairBlock]) -> list[Floats]:
            sums: list[Floats] = [np.zeros((len(pairs.operators),) * 2) for pairs in self._pairs]
            for block, amplitudes in self._gathered(vector, blocks):
                sums[block.pairs] += block.weight * (amplitudes @ amplitudes.T)
            return sums

        two = np.zeros((len(self.space.irreps),) * 4)
        for pairs, *parts in zip(self._pairs, *self._each_share(share, vector), strict=True):
            density, (q, s) = sum(parts), pairs.orbitals.T
            p, r = q[:, None], s[:, None]
            two[p, q, r, s] += density
            if pairs.same_spin:
                two[p, s, r, q] -= density
        two = two + two.transpose(2, 3, 0, 1)
        return np.einsum("pqrr->pq", two) / (self.space.electrons - 1), two

    def ground_state(self, hamiltonian: Hamiltonian, start: Floats, residual: float) -> tuple[float, Floats]:
        """The lowest energy and CSF vector that can be reached from `start`."""
        energy, vector = lowest_eigenpair(self.operator(hamiltonian), self.diagonal(hamiltonian), start, residual)
        return energy + hamiltonian.constant, vector

    def aufbau(self) -> Floats:
        """A vector on the configuration that fills the orbitals in order."""
        cost = self.space.per_csf([2 * c.sum(axis=1) + o.sum(axis=1) for c, o in self.space.groups])
        return (cost == cost.min()).astype(float)

    def diagonal(self, hamiltonian: Hamiltonian) -> Floats:
        """Each configuration's energy, averaged over its spin couplings."""
        coulomb, exchange = np.einsum("ppqq->pq", hamiltonian.two), np.einsum("pqqp->pq", hamiltonian.two)
        terms = self.space.spin, np.diag(hamiltonian.one), coulomb, exchange
        return self.space.per_csf([mean_energies(group, *terms) for group in self.space.groups])

    def _gathered(self, vector: Floats, blocks: list[PairBlock]) -> Iterator[tuple[PairBlock, Floats]]:
        for block in blocks:
            operators = self._pairs[block.pairs].operators
            amplitudes = np.empty((len(operators), block.columns))
            gather(vector, operators, block, amplitudes)
            yield block, amplitudes

    def _each_share(self, work: Callable[[Floats, list[PairBlock]], Result], vector: Floats) -> list[Result]:
        determinants = self.space.to_determinants(vector)
        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(lambda blocks: work(determinants, blocks), self._shares))


def _pair_matrix(hamiltonian: Hamiltonian, pairs: Pairs, electrons: int) -> Floats:
    """⟨pr|H|qs⟩ between pairs. Each electron is in N − 1 pairs, and they share its one-electron energy."""
    one = hamiltonian.one / (electrons - 1)
    p, r = pairs.orbitals.T[:, :, None]

    def direct(q: Integers, s: Integers) -> Floats:
        return hamiltonian.two[p, q, r, s] + one[p, q] * (r == s) + (p == q) * one[r, s]

    return direct(p.T, r.T) - direct(r.T, p.T) if pairs.same_spin else direct(p.T, r.T)
