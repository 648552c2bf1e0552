"""A molecule's Hamiltonian in its atomic orbitals, evaluated so that every run gives the same bits."""

from collections.abc import Generator
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
from pyscf import ao2mo, gto, lib, scf
from scipy.linalg.blas import dspmv  # pyright: ignore[reportAttributeAccessIssue]
from threadpoolctl import threadpool_limits

from ..arrays import Floats, Integers

# Up to this many basis functions the two-electron integrals are kept in memory (3.2 GB at the limit).
# PySCF would choose by the memory that happens to be free, and its two paths round differently.
STORED_BASIS_FUNCTIONS = 180
# Matrices unpacked together during a transformation: few enough to stay in the cache.
ROWS_AT_ONCE = 16


@contextmanager
def reproducible() -> Generator[None]:
    """Run PySCF and BLAS on one thread: their threaded sums depend on timing and on the thread count."""
    with lib.with_omp_threads(1), threadpool_limits(1, "blas"):
        yield


class Integrals:
    """One- and two-electron integrals, with any pseudopotential in the one-electron part."""

    def __init__(self, mol: gto.Mole) -> None:
        self.mol = mol
        self.overlap: Floats = mol.intor_symmetric("int1e_ovlp")
        self.one_electron: Floats = scf.hf.get_hcore(mol)
        self.nuclear_repulsion = float(mol.energy_nuc())
        self.stored: Floats | None = None
        if mol.nao <= STORED_BASIS_FUNCTIONS:
            self.stored = stored = np.asarray(ao2mo.restore(4, mol.intor("int2e", aosym="s8"), mol.nao))
            self._exchanged = _exchange_order(stored, mol.nao)

    def with_spin(self, spin: int) -> "Integrals":
        """The same integrals, for a molecule with another spin."""
        other = copy(self)
        other.mol = self.mol.copy()
        other.mol.spin = spin
        return other

    def coulomb_exchange(self, density: Floats) -> tuple[Floats, Floats]:
        """J and K of a symmetric density matrix, or of a stack of them."""
        if not density.any():
            return density, density
        if self.stored is None:
            coulomb, exchange = scf.hf.get_jk(self.mol, density, hermi=1)
            return np.asarray(coulomb), np.asarray(exchange)
        size = self.mol.nao
        packed = lib.pack_tril(np.asarray(density).reshape(-1, size, size) * (1 - np.eye(size) / 2))
        coulomb = 2 * packed @ self.stored
        exchange = np.array([dspmv(len(each), 1.0, self._exchanged, each) for each in packed])
        return lib.unpack_tril(coulomb).reshape(density.shape), lib.unpack_tril(exchange).reshape(density.shape)

    def lend_to(self, field: Any) -> None:
        """Have one of PySCF's mean fields use these integrals, and never store its own."""
        field._eri, field._is_mem_enough = self.stored, lambda: False
        if self.stored is None:
            return

        def get_jk(
            mol: Any, dm: Any, hermi: int = 1, with_j: bool = True, with_k: bool = True, omega: float | None = None
        ) -> Any:
            if omega:
                return scf.hf.get_jk(self.mol, dm, hermi, with_j=with_j, with_k=with_k, omega=omega)
            if hermi != 1:
                return scf.hf.dot_eri_dm(self.stored, dm, hermi, with_j, with_k)
            return self.coulomb_exchange(np.asarray(dm))

        field.get_jk = get_jk

    def mean_field(self, density: Floats) -> Floats:
        """J − K/2 of a spin-summed density matrix."""
        coulomb, exchange = self.coulomb_exchange(density)
        return coulomb - exchange / 2

    def frozen_core(self, core: Floats) -> tuple[float, Floats]:
        """The energy of the nuclei and these doubly occupied orbitals, and the other electrons' operator."""
        density = 2 * core @ core.T
        fock = self.one_electron + self.mean_field(density)
        return float(self.nuclear_repulsion + np.vdot(density, self.one_electron + fock) / 2), fock

    def transform(self, p: Floats, q: Floats, r: Floats, s: Floats, *, packed: bool = False) -> Floats:
        """(pq|rs) over four sets of orbitals as a matrix [pq, rs].

        `packed` keeps only the lower triangles, for `p is q` and `r is s`.
        """
        if self.stored is None:
            return np.asarray(ao2mo.general(self.mol, (p, q, r, s), compact=packed))
        # Several times faster than ao2mo, whose wheels bundle a BLAS older than today's processors.
        result = _transform_rows(_transform_rows(self.stored, p, q, p is q).T, r, s, packed)
        if p is q and not packed:
            numbers = np.arange(p.shape[1])
            return result[packed_index(numbers[:, None], numbers).ravel()]
        return result


def _exchange_order(stored: Floats, size: int) -> Floats:
    """(pq|rs) + (ps|rq) as the lower triangle of a matrix [pr, qs], which makes K one product as J is.

    PySCF's loop over the integrals in their own order takes five times as long.
    """
    result, filled = np.empty(len(stored) * (len(stored) + 1) // 2), 0
    for p in range(size):
        first, end = p * (p + 1) // 2, (p + 1) * (p + 2) // 2
        by_r = lib.unpack_tril(np.ascontiguousarray(stored[first:end, :end])).swapaxes(0, 1)
        for r, row in enumerate(lib.pack_tril(np.ascontiguousarray(by_r + by_r.swapaxes(1, 2)))):
            result[filled : filled + first + r + 1] = row[: first + r + 1]
            filled += first + r + 1
    return result


def _transform_rows(rows: Floats, left: Floats, right: Floats, packed: bool) -> Floats:
    """leftᵀ · M · right for the symmetric matrix M packed in each row."""
    functions, shape = len(left), (left.shape[1], right.shape[1])
    kept = np.flatnonzero(np.tri(*shape) if packed else np.ones(shape))
    result = np.empty((len(rows), len(kept)))
    for first in range(0, len(rows), ROWS_AT_ONCE):
        matrices = lib.unpack_tril(np.ascontiguousarray(rows[first : first + ROWS_AT_ONCE]))
        half = (matrices.reshape(-1, functions) @ left).reshape(len(matrices), functions, -1)
        result[first : first + ROWS_AT_ONCE] = (half.swapaxes(1, 2) @ right).reshape(len(half), -1)[:, kept]
    return result


def packed_index(p: Integers, q: Integers) -> Integers:
    """The place of element [p, q] in the lower triangle of a symmetric matrix."""
    high = np.maximum(p, q)
    return high * (high + 1) // 2 + np.minimum(p, q)


def kinetic_energies(mol: gto.Mole, orbitals: Floats) -> Floats:
    return expectations(mol.intor_symmetric("int1e_kin"), orbitals)


def expectations(operator: Floats, orbitals: Floats) -> Floats:
    """⟨p|operator|p⟩ for each column p."""
    return (orbitals * (operator @ orbitals)).sum(axis=0)
