import numpy as np
import pytest
from pyscf import dft, gto, scf

from dmcflow.pipeline.chemistry.integrals import Integrals

WATER = "O 0 0 0; H 0.1 0.757 0.586; H 0 -0.757 0.6"


@pytest.mark.parametrize("stack", [(), (3,), (2, 2)])
@pytest.mark.parametrize(("atoms", "basis"), [(WATER, "6-31g*"), ("He 0 0 0", "sto-3g")])
def test_coulomb_and_exchange_are_the_sums_over_all_integrals(atoms, basis, stack):
    mol = gto.M(atom=atoms, basis=basis, verbose=0)
    density = np.random.default_rng(1).normal(size=(*stack, mol.nao, mol.nao))
    density += density.swapaxes(-1, -2)
    coulomb, exchange = Integrals(mol).coulomb_exchange(density)
    every = mol.intor("int2e")
    np.testing.assert_allclose(coulomb, np.einsum("pqrs,...rs->...pq", every, density), atol=1e-11)
    np.testing.assert_allclose(exchange, np.einsum("pqrs,...qs->...pr", every, density), atol=1e-11)


@pytest.mark.parametrize("make", [scf.RHF, scf.UHF, lambda mol: dft.RKS(mol, xc="camb3lyp")])
@pytest.mark.parametrize("hermi", [0, 1])
def test_a_field_that_borrows_the_integrals_has_its_own_potential(make, hermi):
    mol = gto.M(atom=WATER, basis="sto-3g", verbose=0)
    own, borrowing = make(mol), make(mol)
    Integrals(mol).lend_to(borrowing)
    density = np.asarray(own.get_init_guess()) + (1 - hermi) * 0.01 * np.tri(mol.nao)
    potentials = (field.get_veff(mol, density, hermi=hermi) for field in (borrowing, own))
    np.testing.assert_allclose(*potentials, atol=1e-10)
