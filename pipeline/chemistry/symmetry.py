"""Abelian point-group symmetry, in the molecule's own frame and atom order."""

from typing import NamedTuple

import numpy as np
from pyscf import gto
from pyscf.lib.exceptions import PointGroupSymmetryError
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Integers
from .integrals import Integrals, expectations, kinetic_energies

# Largest coupling between irreps that is put down to rounded coordinates; its square enters the energy.
BROKEN_SYMMETRY = 1e-4
# Relative difference in two unrelated energies below which orbitals count as degenerate.
SAME_ENERGY = 1e-4
_ABELIAN_SUBGROUPS = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}


class LabelledOrbitals(NamedTuple):
    """Orthonormal orbitals of pure symmetry. The irrep of a product is the XOR of its factors' irreps."""

    coefficients: Floats  # (basis functions, orbitals)
    irreps: Integers  # (orbitals,)

    def take(self, columns: slice | Integers) -> "LabelledOrbitals":
        return LabelledOrbitals(self.coefficients[:, columns], self.irreps[columns])

    def split(self, *counts: int) -> list["LabelledOrbitals"]:
        """Consecutive groups of the given sizes, and then the rest."""
        return [self.take(part) for part in np.split(np.arange(len(self.irreps)), np.cumsum(counts))]

    def diagonalize(self, matrix: Floats) -> tuple[Floats, "LabelledOrbitals"]:
        """Ascending eigenvalues and eigenvectors of a totally symmetric matrix over these orbitals."""
        values, coefficients = np.empty(len(self.irreps)), np.empty_like(self.coefficients)
        for irrep in np.unique(self.irreps):
            members = np.flatnonzero(self.irreps == irrep)
            values[members], vectors = np.linalg.eigh(matrix[np.ix_(members, members)])
            coefficients[:, members] = self.coefficients[:, members] @ vectors
        order = np.argsort(values, kind="stable")
        return values[order], LabelledOrbitals(coefficients, self.irreps).take(order)

    def eigenvectors(self, operator: Floats) -> "LabelledOrbitals":
        """The same space in the eigenvectors, lowest first, of an operator given over basis functions."""
        return self.diagonalize(self.coefficients.T @ operator @ self.coefficients)[1]


def joined(*parts: LabelledOrbitals) -> LabelledOrbitals:
    coefficients, irreps = zip(*parts, strict=True)
    return LabelledOrbitals(np.hstack(coefficients), np.concatenate(irreps))


def orthonormalized(coefficients: Floats, overlap: Floats) -> Floats:
    """The nearest orthonormal orbitals (Löwdin)."""
    values, vectors = np.linalg.eigh(coefficients.T @ overlap @ coefficients)
    return coefficients @ (vectors / np.sqrt(values)) @ vectors.T


def with_fixed_signs(coefficients: Floats) -> Floats:
    """Each column with its first large entry positive; the largest would tie between equivalent atoms."""
    first = (abs(coefficients) > 0.7 * abs(coefficients).max(axis=0)).argmax(axis=0)
    return coefficients * np.sign(coefficients[first, np.arange(coefficients.shape[1])])


def equivalent_orbitals(integrals: Integrals, coefficients: Floats, tolerance: float = SAME_ENERGY) -> Integers:
    """A label for each orbital, rising with the first of its shell and shared by degenerate ones."""
    kinetic = kinetic_energies(integrals.mol, coefficients)
    energies = np.array([kinetic, expectations(integrals.one_electron, coefficients) - kinetic])
    same = np.isclose(energies[:, :, None], energies[:, None, :], rtol=tolerance).all(axis=0)
    return connected_components(csr_array(same), directed=False)[1]


def symmetric_copy(integrals: Integrals) -> gto.Mole:
    """A silent copy of the molecule in its largest abelian group, or without symmetry if that fails.

    PySCF rotates the symmetry-adapted functions and leaves the atoms where they are. Its search does not
    see everything (pseudopotentials, for one), so the group is checked against the integrals.
    """
    mol = integrals.mol.copy()
    mol.verbose, mol.symmetry, mol.symmetry_subgroup = 0, True, None
    try:
        mol._build_symmetry()
        if mol.groupname in _ABELIAN_SUBGROUPS:
            mol.symmetry_subgroup = _ABELIAN_SUBGROUPS[mol.groupname]
            mol._build_symmetry()
        mol.symmetry = mol.groupname != "C1" and _separates(list(mol.symm_orb or []), integrals)
    except (PointGroupSymmetryError, IndexError, AssertionError):  # all come from nearly symmetric geometries
        mol.symmetry = False
    return mol


def _separates(blocks: list[Floats], integrals: Integrals) -> bool:
    functions = np.hstack(blocks)
    irreps = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    return functions.shape[1] == integrals.mol.nao and all(
        abs(functions.T @ matrix @ functions)[irreps[:, None] != irreps].max(initial=0.0) < BROKEN_SYMMETRY
        for matrix in (integrals.overlap, integrals.one_electron)
    )
