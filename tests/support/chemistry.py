"""Small molecules, and CI vectors in PySCF's own layout so that its code can check ours."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, scf

from dmcflow.pipeline.chemistry import expansion_energy

WATER = "O 0 0 0; H 0 0.75695 0.58588; H 0 -0.75695 0.58588"
HYDROGEN = "H 0 0 0; H 0 0 0.74"


def molecule(atoms, basis="6-31g", **settings):
    return gto.M(atom=atoms, basis=basis, verbose=0, **settings)


def assert_sound(solution):
    """Orthonormal in the caller's own basis, normalised, and worth the energy that it claims."""
    overlap = solution.orbitals.T @ solution.mol.intor("int1e_ovlp") @ solution.orbitals
    assert np.allclose(overlap, np.eye(len(overlap)), rtol=0, atol=1e-9)
    assert solution.occupations.sum() == pytest.approx(solution.mol.nelectron)
    assert solution.expansion.weight == pytest.approx(1.0, abs=1e-8)
    assert expansion_energy(solution, solution.expansion) == pytest.approx(solution.energy, abs=1e-7)


def addresses(rows, orbitals):
    """PySCF's number for each string."""
    return fci.cistring.strs2addr(orbitals, rows.shape[1], (1 << rows.astype(np.int64)).sum(axis=1))


def dense_vector(expansion, orbitals):
    """An expansion as PySCF's matrix over all up and down strings."""
    shape = [fci.cistring.num_strings(orbitals, rows.shape[1]) for rows in (expansion.up, expansion.down)]
    vector = np.zeros(shape)
    where = addresses(expansion.up, orbitals), addresses(expansion.down, orbitals)
    np.add.at(vector, where, expansion.determinant_coefficients)
    return vector


def determinant_list(vector, orbitals, electrons):
    """The coefficients, up strings and down strings of PySCF's matrix."""
    up, down = (np.asarray(fci.cistring.gen_occslst(range(orbitals), count)) for count in electrons)
    return vector.ravel(), np.repeat(up, len(down), axis=0), np.tile(down, (len(up), 1))


def total_spin(mol):
    return abs(mol.spin) / 2 * (abs(mol.spin) / 2 + 1)


def spin_squared(expansion):
    orbitals = int(max(expansion.up.max(initial=0), expansion.down.max(initial=0))) + 1
    vector = dense_vector(expansion, orbitals)
    electrons = expansion.up.shape[1], expansion.down.shape[1]
    return fci.spin_op.spin_square0(vector / np.linalg.norm(vector), orbitals, electrons)[0]


def orbital_integrals(mol, orbitals):
    one = orbitals.T @ scf.hf.get_hcore(mol) @ orbitals
    return one, ao2mo.restore(1, ao2mo.full(mol.intor("int2e"), orbitals), orbitals.shape[1])
