"""A molecule's Hamiltonian in its atomic orbitals, evaluated so that every run gives the same bits."""

from collections.abc import Generator
from contextlib import contextmanager

import numpy as np
from pyscf import ao2mo, gto, lib, scf
from threadpoolctl import threadpool_limits

from ..arrays import Floats

# Up to this many basis functions the two-electron integrals are kept in memory (2.3 GB at the limit).
# PySCF would choose by the memory that happens to be free, and its two paths round differently.
STORED_BASIS_FUNCTIONS = 220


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
        self.stored = mol.intor("int2e", aosym="s8") if mol.nao <= STORED_BASIS_FUNCTIONS else None

    def coulomb_exchange(self, density: Floats) -> tuple[Floats, Floats]:
        """J and K of a symmetric density matrix, or of a stack of them."""
        if not density.any():
            return density, density
        if self.stored is None:
            coulomb, exchange = scf.hf.get_jk(self.mol, density, hermi=1)
        else:
            coulomb, exchange = scf.hf.dot_eri_dm(self.stored, density, hermi=1)
        return np.asarray(coulomb), np.asarray(exchange)

    def mean_field(self, density: Floats) -> Floats:
        """J − K/2 of a spin-summed density matrix."""
        coulomb, exchange = self.coulomb_exchange(density)
        return coulomb - exchange / 2

    def transform(self, *orbitals: Floats, packed: bool = False) -> Floats:
        """(pq|rs) over four sets of orbitals as a matrix [pq, rs]; `packed` keeps only p ≥ q and r ≥ s."""
        source = self.mol if self.stored is None else self.stored
        return np.asarray(ao2mo.general(source, orbitals, compact=packed))


def kinetic_energies(mol: gto.Mole, orbitals: Floats) -> Floats:
    return expectations(mol.intor_symmetric("int1e_kin"), orbitals)


def expectations(operator: Floats, orbitals: Floats) -> Floats:
    """⟨p|operator|p⟩ for each column p."""
    return (orbitals * (operator @ orbitals)).sum(axis=0)
