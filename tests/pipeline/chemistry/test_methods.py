"""Whole calculations against PySCF's own solvers and against published values."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import dft, fci, gto, lib, mcscf, scf
from scipy.spatial.transform import Rotation

from dmcflow.pipeline.chemistry import expansion_energy, group_determinants, integrals, solve
from dmcflow.pipeline.chemistry.orbitals import mcscf as our_mcscf
from dmcflow.pipeline.chemistry.orbitals import mean_field
from dmcflow.pipeline.errors import InputError, RunError
from support.chemistry import HYDROGEN, WATER, assert_sound, molecule, spin_squared, total_spin


def casscf(mol, electrons, orbitals, **settings):
    return solve(mol, "casscf", active_electrons=electrons, active_orbitals=orbitals, **settings)


def soci(mol, electrons, orbitals, external, **settings):
    space = {"active_electrons": electrons, "active_orbitals": orbitals, "external_orbitals": external}
    return solve(mol, "soci", **space, **settings)


@pytest.mark.parametrize(
    ("atoms", "settings"),
    [
        (WATER, {"basis": "6-31g*", "cart": True}),
        ("H 0 0 0", {"spin": 1}),
        (HYDROGEN, {"spin": 2}),
        ("Li 0 0 0", {"spin": 3}),
        ("O 0 0 0; H 0.3 0.4 0.83", {"spin": -1}),
        ("He 0 0 0; GHOST-He 0 0 1", {}),
        ("H 0 0 0", {"charge": -1, "basis": "aug-cc-pvdz"}),
    ],
)
def test_hartree_fock(atoms, settings):
    mol = molecule(atoms, **settings)
    solution = solve(mol, "hf")
    assert_sound(solution)
    expected = scf.RHF(molecule(atoms, **settings | {"spin": abs(mol.spin)})).kernel()
    assert solution.energy == pytest.approx(expected, abs=1e-7)
    assert solution.mol is mol and not mol.symmetry


def test_dft_reports_its_own_energy_and_its_determinant_lies_above_hartree_fock():
    mol = molecule("Li 0 0 0; H 0 0 1.6")
    solution = solve(mol, "dft", functional="pbe")
    assert solution.energy == pytest.approx(dft.RKS(mol, xc="pbe").kernel(), abs=1e-6)
    assert 0 < expansion_energy(solution, solution.expansion) - scf.RHF(mol).kernel() < 0.01


def test_beryllium_has_the_published_energy_and_one_degenerate_set():
    solution = casscf(molecule("Be 0 0 0", "cc-pvtz"), 2, 4)
    assert solution.energy == pytest.approx(-14.616438, abs=1e-6)
    assert solution.cuts.tolist() == [1, 4]
    assert solution.expansion.coefficients[0] > 0


@pytest.mark.parametrize(
    ("atoms", "settings", "space"),
    [
        (WATER, {"basis": "6-31g*", "cart": True}, (4, 4)),
        ("O 0 0 0; O 0 0 1.21", {"spin": 2}, (8, 6)),
        ("Be 0 0 0; H 0 0 1.34", {"spin": 1}, (3, 5)),
        ("Be 0 0 0; H 0 0 1.34", {"spin": -1}, (3, 5)),
        ("C 0 0 0; C 0 0 1.243", {}, (8, 8)),
        ("N 0 0 0; N 0 0 2.2", {}, (6, 6)),
        ("Li 0 0 0", {"spin": 3}, (3, 5)),
        ("He 0 0 0; GHOST-He 0 0 1", {}, (2, 2)),
        (WATER, {"basis": "ccecp-cc-pvdz", "ecp": "ccecp"}, (4, 4)),
    ],
)
def test_casscf_is_a_minimum_for_pyscf_and_every_truncation_has_pure_spin(atoms, settings, space):
    mol = molecule(atoms, **settings)
    solution = casscf(mol, *space)
    assert_sound(solution)
    total = total_spin(mol)
    mol.spin = abs(mol.spin)
    theirs = mcscf.CASSCF(scf.RHF(mol).run(), space[1], space[0]).fix_spin_(ss=total)
    assert theirs.kernel(solution.orbitals)[0] == pytest.approx(solution.energy, abs=1e-7)
    for count in solution.cuts[:4]:
        assert spin_squared(solution.expansion.head(count)) == pytest.approx(total, abs=1e-10)


def test_a_singlet_stays_a_singlet_below_which_lies_a_triplet():
    singlet = casscf(molecule("O 0 0 0; O 0 0 1.21", "sto-3g"), 8, 6)
    assert spin_squared(singlet.expansion) == pytest.approx(0.0, abs=1e-10)
    assert singlet.energy > casscf(molecule("O 0 0 0; O 0 0 1.21", "sto-3g", spin=2), 8, 6).energy + 0.02


def test_the_frame_the_atom_order_and_rounded_coordinates_do_not_matter():
    plain = casscf(molecule(WATER, "6-31g*"), 4, 4)
    moved = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(plain.mol.atom_coords("angstrom")) + [1.0, 2.0, -0.5]
    mol = molecule([(symbol, moved[atom].round(6)) for symbol, atom in zip("HOH", (1, 0, 2), strict=True)], "6-31g*")
    solution = casscf(mol, 4, 4)
    assert_sound(solution)
    assert solution.energy == pytest.approx(plain.energy, abs=1e-7)
    assert np.allclose(abs(solution.expansion.coefficients), abs(plain.expansion.coefficients), atol=1e-5)


def test_two_distant_molecules_have_twice_the_energy_of_one():
    pair = casscf(molecule(HYDROGEN + "; H 10 0 0; H 10 0 0.74"), 4, 4)
    assert_sound(pair)
    assert pair.energy == pytest.approx(2 * casscf(molecule(HYDROGEN), 2, 2).energy, abs=1e-6)


@pytest.mark.parametrize("method", ["casscf", "soci"])
def test_one_electron_is_solved_exactly(method):
    mol = molecule("H 0 0 0", spin=1)
    assert solve(mol, method).energy == pytest.approx(scf.UHF(mol).kernel(), abs=1e-10)


@pytest.mark.parametrize(
    ("atoms", "settings", "space"),
    [
        (HYDROGEN, {"basis": "cc-pvdz"}, (2, 2, 8)),
        (HYDROGEN, {"basis": "cc-pvdz", "spin": 2}, (2, 2, 8)),
        ("H 0 0 0", {"basis": "aug-cc-pvdz", "charge": -1}, (2, 1, 8)),
        ("Li 0 0 0", {"spin": 1}, (3, 7, 2)),
        (WATER, {"basis": "sto-3g"}, (10, 6, 1)),
    ],
)
def test_second_order_ci_equals_full_ci_where_they_coincide(atoms, settings, space):
    mol = molecule(atoms, **settings)
    solution = soci(mol, *space)
    assert_sound(solution)
    assert solution.energy == pytest.approx(fci.FCI(scf.RHF(mol).run()).kernel()[0], abs=1e-7)


def test_second_order_ci_finds_the_best_orbitals_of_the_whole_basis():
    """With two electrons it is a complete active space, so PySCF's CASSCF knows the answer."""
    mol = molecule("Li 0 0 0; H 0 0 1.6", "cc-pvdz")
    solution = soci(mol, 2, 2, 3)
    assert_sound(solution)
    best = mcscf.CASSCF(scf.RHF(mol).run(), 5, 2).kernel(solution.orbitals)[0]
    assert -1e-8 < solution.energy - best < 1e-5


@pytest.mark.parametrize("count", [*(pytest.param(count, marks=pytest.mark.validate) for count in (63, 64)), 65])
@pytest.mark.validate
def test_sixty_three_to_sixty_five_orbitals(count):
    mol = molecule(HYDROGEN, {"H": [*gto.load("cc-pvqz", "H"), [1, [0.08, 1.0]]]})
    exact = scf.RHF(mol).run().CISD().run(conv_tol=1e-11).e_tot
    solution = soci(mol, 2, 2, count - 2)
    assert_sound(solution)
    assert -1e-8 < solution.energy - exact < 2e-5


def test_integrals_too_many_to_store_give_the_same_energy(monkeypatch):
    stored = soci(molecule("Li 0 0 0; H 0 0 1.6"), 2, 2, 3)
    monkeypatch.setattr(integrals, "STORED_BASIS_FUNCTIONS", 0)
    assert soci(stored.mol, 2, 2, 3).energy == pytest.approx(stored.energy, abs=1e-8)


def test_newton_steps_finish_what_diis_does_not(monkeypatch):
    mol = molecule("O 0 0 0; H 0 0 0.97", spin=1)
    monkeypatch.setattr(mean_field, "MOST_CYCLES", 4)
    solution = solve(mol, "hf")
    assert_sound(solution)
    assert solution.energy == pytest.approx(scf.RHF(mol).kernel(), abs=1e-8)


def test_a_basis_with_dependent_functions_gives_fewer_orbitals():
    mol = molecule("He 0 0 0; GHOST-He 0 0 0.0005", "cc-pvdz")
    assert casscf(mol, 2, 2).orbitals.shape[1] < mol.nao
    with pytest.raises(InputError, match="nearly dependent"):
        soci(mol, 2, 2, 8)


def test_the_same_bits_whatever_the_threads():
    first = soci(molecule(WATER), 4, 4, 4)
    with lib.with_omp_threads(2):
        second = soci(molecule(WATER), 4, 4, 4, threads=2)
    assert first.energy == second.energy
    assert np.array_equal(first.orbitals, second.orbitals)
    assert np.array_equal(first.expansion.coefficients, second.expansion.coefficients)


def test_imported_orbitals_choose_the_active_space():
    mol = molecule(WATER)
    start = solve(mol, "hf")
    for order in ([0, 1, 2, 3, 4, 5, 6], [0, 1, 3, 4, 2, 6, 5]):
        theirs = mcscf.CASSCF(scf.RHF(molecule(WATER, symmetry=True)).run(), 2, 2)
        expected = theirs.kernel(start.orbitals[:, order + list(range(7, 13))])[0]
        few = replace(start, orbitals=start.orbitals[:, order], occupations=start.occupations[:7])
        solution = casscf(mol, 2, 2, start=few)
        assert_sound(solution)
        assert solution.energy == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["casscf", "sci"])
def test_the_singly_occupied_starting_orbital_chooses_the_irrep(method):
    mol = molecule(WATER, "sto-3g", charge=1, spin=1, symmetry=True)
    field, start = scf.RHF(mol).run(), solve(mol, "hf")
    swapped = replace(start, orbitals=start.orbitals[:, [0, 1, 2, 4, 3, 5, 6]])
    for first, irrep in ((None, "B1"), (swapped, "A1")):
        theirs = mcscf.CASCI(field, 7, 9)
        theirs.fcisolver.wfnsym = irrep
        ours = solve(mol, method, active_electrons=9, active_orbitals=7, start=first)
        assert ours.energy == pytest.approx(theirs.kernel()[0], abs=1e-7)


def test_unrestricted_occupied_orbitals_start_a_second_order_ci():
    mol = molecule("Be 0 0 0; H 0 0 1.34", spin=1)
    alpha, beta = scf.UHF(mol).run().mo_coeff
    start = group_determinants(mol, np.hstack([alpha[:, :3], beta[:, :2]]), [1.0], [[0, 1, 2]], [[3, 4]])
    solution = soci(mol, 3, 5, 5, start=start)
    assert_sound(solution)
    assert solution.energy == pytest.approx(soci(mol, 3, 5, 5).energy, abs=1e-5)


def test_starting_orbitals_without_symmetry_are_kept():
    mol = molecule(WATER)
    start = solve(mol, "hf")
    one_bond = start.orbitals.copy()
    half_turn = np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2)
    one_bond[:, [2, 4]] = start.orbitals[:, [4, 2]]
    one_bond[:, 3:5], one_bond[:, 5:7] = one_bond[:, 3:5] @ half_turn, one_bond[:, 5:7] @ half_turn
    solution = casscf(mol, 2, 2, start=replace(start, orbitals=one_bond))
    assert_sound(solution)
    assert solution.energy < casscf(mol, 2, 2).energy - 1e-3


def test_refusals_and_failures_say_what_to_try(monkeypatch):
    mol = molecule(WATER)
    with pytest.raises(InputError, match="hf, dft, casscf, soci"):
        solve(mol, "ccsd")
    with pytest.raises(InputError, match="orbitals.functional.*pbe"):
        solve(mol, "dft", functional="pbee")
    with pytest.raises(InputError, match="another geometry or basis"):
        casscf(mol, 2, 2, start=solve(molecule(HYDROGEN), "hf"))
    monkeypatch.setattr(our_mcscf, "ROUNDS", 1)
    monkeypatch.setattr(our_mcscf, "STEPS", 1)
    with pytest.raises(RunError, match="CASSCF did not converge.*smaller active space"):
        casscf(mol, 4, 4)
    monkeypatch.setattr(mean_field, "MOST_CYCLES", 1)
    with pytest.raises(RunError, match="Hartree-Fock did not converge.*charge and the spin"):
        solve(mol, "hf")
    with pytest.raises(RunError, match="DFT did not converge.*charge and the spin"):
        solve(mol, "dft", functional="lda,vwn")


@pytest.mark.validate
def test_the_water_of_the_paper():
    mol = molecule(WATER, "roos-tz")
    assert casscf(mol, 10, 8).energy == pytest.approx(-76.161535, abs=2e-6)
    assert soci(mol, 10, 8, 44).energy < -76.359


@pytest.mark.validate
def test_the_default_space_of_benzene_is_its_pi_system():
    ring = np.array([[np.cos(angle), np.sin(angle), 0.0] for angle in np.arange(6) * np.pi / 3])
    atoms = [("C", 1.397 * point) for point in ring] + [("H", 2.481 * point) for point in ring]
    mol = molecule(atoms, "ccecp-cc-pvdz", ecp="ccecp")
    solution = solve(mol, "casscf")
    assert_sound(solution)
    active = (solution.occupations > 0) & (solution.occupations < 2)
    assert active.sum() == 6
    in_plane = mol.eval_gto("GTOval", np.random.default_rng(0).normal(size=(20, 3)) * [2, 2, 0])
    assert abs(in_plane @ solution.orbitals[:, active]).max() < 1e-10
