"""Selected CI against PySCF's full CI, and what a selection must preserve."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, lib, mcscf, scf

from dmcflow.pipeline.chemistry import expansion_energy, resolve_selection, solve
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.wavefunction.expansion import Expansion
from support.chemistry import (
    HYDROGEN,
    WATER,
    assert_sound,
    dense_vector,
    molecule,
    orbital_integrals,
    spin_squared,
    total_spin,
)


def sci(mol, electrons=None, orbitals=None, determinants=None, **settings):
    sizes = {"active_electrons": electrons, "active_orbitals": orbitals, "determinants": determinants}
    return solve(mol, "sci", **sizes, **settings)


@pytest.mark.parametrize(
    ("atoms", "settings"),
    [
        (HYDROGEN, {"basis": "sto-3g"}),  # CAS(2,2)
        ("H 0 0 0; H 0 0 4", {"basis": "cc-pvdz"}),
        (HYDROGEN, {"spin": 2}),
        ("He 0 0 0", {"basis": "sto-3g"}),
        ("H 0 0 0", {"spin": 1}),
        ("Li 0 0 0", {"spin": 3}),
        ("Be 0 0 0", {}),
        (WATER, {"basis": "sto-3g"}),
        (WATER, {"basis": "sto-3g", "charge": 1, "spin": -1}),
        ("H 0 0 0; H 0 0.2 0.9; H 1.1 0 1.5; H 0.3 1.2 2.1; H 0 0 3", {"basis": "sto-3g", "spin": 1}),
        (HYDROGEN + "; H 10 0 0; H 10 0 0.74", {}),
    ],
)
def test_it_equals_full_ci_when_that_fits(atoms, settings):
    mol = molecule(atoms, **settings)
    solution = sci(mol)
    assert_sound(solution)
    one, two = orbital_integrals(mol, solution.orbitals)
    energy, vector = fci.direct_spin1.kernel(one, two, mol.nao, mol.nelec, tol=1e-13, pspace_size=2000)
    assert solution.energy == pytest.approx(energy + mol.energy_nuc(), abs=1e-9)
    density = fci.direct_spin1.make_rdm1(vector, mol.nao, mol.nelec)
    assert np.allclose(density, np.diag(solution.occupations), rtol=0, atol=2e-5)


@pytest.mark.parametrize(
    ("atoms", "settings", "space"),
    [
        (WATER, {}, (2, 2)),
        ("Li 0 0 0; H 0 0 1.6", {}, (2, 2)),
        ("N 0 0 0; N 0 0 2.0", {}, (6, 6)),
        ("O 0 0 0; O 0 0 1.21", {"spin": 2}, (8, 6)),
        (WATER, {"basis": "ccecp-cc-pvdz", "ecp": "ccecp"}, (4, 6)),
    ],
)
def test_with_a_core_it_equals_casci_in_its_orbitals(atoms, settings, space):
    mol = molecule(atoms, **settings)
    solution = sci(mol, *space)
    assert_sound(solution)
    assert solution.orbitals.shape == (mol.nao, mol.nao)
    theirs = mcscf.CASCI(mol, space[1], space[0]).fix_spin_(ss=total_spin(mol))
    assert solution.energy == pytest.approx(theirs.kernel(solution.orbitals)[0], abs=1e-8)


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (1, 1)])
def test_a_selection_is_an_eigenvector_of_pure_spin_and_beats_truncated_full_ci(charge, spin):
    mol = molecule(WATER, charge=charge, spin=spin)
    electrons = mol.nelectron - 2
    small, whole = sci(mol, electrons, 8, 200), sci(mol, electrons, 8)
    assert_sound(small)
    assert 170 < small.expansion.determinant_count <= 200 < whole.expansion.determinant_count
    assert spin_squared(small.expansion) == pytest.approx(total_spin(mol), abs=1e-10)

    vector = dense_vector(small.expansion, 9)
    operator = fci.direct_spin1.absorb_h1e(*orbital_integrals(mol, small.orbitals[:, :9]), 9, mol.nelec, 0.5)
    product = fci.direct_spin1.contract_2e(operator, vector, 9, mol.nelec)
    assert abs(product - (small.energy - mol.energy_nuc()) * vector)[vector != 0].max() < 1e-5

    # The rival: the heaviest whole configurations of the full CI that fit in as many determinants.
    up, down, values = whole.expansion.up, whole.expansion.down, whole.expansion.determinant_coefficients
    owner = np.unique(np.sort(np.hstack([up, down])), axis=0, return_inverse=True)[1]
    order = np.argsort(-np.bincount(owner, values**2))
    kept = np.isin(owner, order[np.cumsum(np.bincount(owner)[order]) <= 200])
    rival = Expansion.of_determinants(values[kept], up[kept], down[kept])
    assert whole.energy < small.energy < expansion_energy(whole, rival)


@pytest.mark.parametrize(("atoms", "basis"), [("N 0 0 0; N 0 0 1.1", "6-31g"), ("Ne 0 0 0", "cc-pvdz")])
def test_a_selection_keeps_degenerate_orbitals_equally_occupied(atoms, basis):
    mol = molecule(atoms, basis)
    solution = sci(mol, determinants=700)
    assert solution.expansion.determinant_count <= 700
    density = (solution.orbitals * solution.occupations) @ solution.orbitals.T
    angles = np.linspace(0, 1.5, 5)
    ring = np.column_stack([np.cos(angles), np.sin(angles), np.full(5, 0.3)])
    values = mol.eval_gto("GTOval", ring)
    assert np.ptp(((values @ density) * values).sum(axis=1)) < 1e-8


def test_one_determinant_can_be_asked_for():
    solution = sci(molecule(WATER, "sto-3g"), determinants=1)
    assert_sound(solution)
    assert solution.expansion.determinant_count == 1
    assert 0 < solution.energy - scf.RHF(solution.mol).kernel() < 1e-3


@pytest.mark.validate
def test_more_than_sixty_four_orbitals():
    shells = [[momentum, [0.4 * 3.0**k, 1.0]] for momentum, count in enumerate((5, 5, 5, 4)) for k in range(count)]
    mol = molecule("He 0 0 0", {"He": shells})
    assert mol.nao == 73
    exact = scf.RHF(mol).run().CISD().run(conv_tol=1e-11).e_tot
    assert sci(mol, 2, 73).energy == pytest.approx(exact, abs=1e-8)


def test_imported_orbitals_choose_the_space():
    mol = molecule(WATER)
    start = solve(mol, "hf")
    start = replace(start, orbitals=start.orbitals[:, [0, 1, 3, 4, 2, 6, 5, *range(7, 13)]])
    expected = mcscf.CASCI(mol, 2, 2).kernel(start.orbitals)[0]
    assert sci(mol, 2, 2, start=start).energy == pytest.approx(expected, abs=1e-9)


def test_the_same_bits_every_time():
    first = sci(molecule(WATER), 8, 8, 300)
    with lib.with_omp_threads(2):
        second = sci(molecule(WATER), 8, 8, 300, threads=2)
    assert first.energy == second.energy
    assert np.array_equal(first.orbitals, second.orbitals)
    assert np.array_equal(first.expansion.coefficients, second.expansion.coefficients)
    assert np.array_equal(first.expansion.up, second.expansion.up)


def test_defaults_and_refusals():
    mol = molecule(WATER, "aug-cc-pvqz")
    assert resolve_selection(mol, None, None, None) == (10, 64, 100_000)
    assert resolve_selection(mol, 8, 128, None) == (8, 128, 100_000)
    assert resolve_selection(mol, 2, 2, 10**9) == (2, 2, 10**9)
    for sizes, message in [
        ((9, None, None), "active_electrons = 9.*even"),
        ((None, 4, None), "active_orbitals = 4.*at least 5"),
        ((None, 172, None), "active_orbitals = 172.*at most 168"),
        ((None, None, 0), "determinants = 0.*at least 1"),
        ((None, None, 10**7), r"determinants = 10000000.*at most \d+"),
    ]:
        with pytest.raises(InputError, match=message):
            resolve_selection(mol, *sizes)


@pytest.mark.validate
def test_a_hundred_thousand_determinants_for_water():
    solution = sci(molecule(WATER, "roos-tz"), 10, 52, 100_000)
    assert_sound(solution)
    assert 99_000 < solution.expansion.determinant_count <= 100_000
    assert solution.energy <= -76.361


def test_it_takes_the_whole_of_its_last_degenerate_shell(caplog):
    """Four orbitals of beryllium would be 1s, 2s and two of the three 2p."""
    mol = molecule("Be 0 0 0")
    grown = sci(mol, 4, 4)
    assert grown.energy == pytest.approx(sci(mol, 4, 5).energy, abs=1e-9) and "degenerate" not in caplog.text
    assert sci(mol, 4, 4, edition=1).energy > grown.energy + 0.005 and "degenerate" in caplog.text
