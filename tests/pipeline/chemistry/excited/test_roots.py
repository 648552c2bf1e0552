"""`state.root`, against PySCF's full CI and state-averaged CASSCF."""

from functools import cache

import numpy as np
import pytest
from pyscf import fci, mcscf, scf
from scipy.linalg import eigh

from dmcflow.pipeline import Study
from dmcflow.pipeline.chemistry.ci.davidson import lowest_eigenpairs, unit_starts
from dmcflow.pipeline.chemistry.excited.sketches import overlap_terms
from dmcflow.pipeline.store.disk.pieces import decode, encode
from dmcflow.pipeline.store.names import chemistry_name
from dmcflow.pipeline.store.solutions import read_solution, solution_nodes
from dmcflow.pipeline.study.cautions import cautions
from dmcflow.pipeline.study.solving import solve_tables
from support.chemistry import HYDROGEN, WATER, assert_sound, molecule
from support.inputs import refusal

TRIANGLE = "H 0.1 0.2 0.3; H 0.7364 0.8364 0.3; H -0.1329 1.0693 0.3"  # equilateral, to four decimals
LITHIUM_HYDRIDE = "Li 0 0 0; H 0.3 0.5 1.5"
long = pytest.mark.validate


def solved(atoms, basis, root, symmetry=None, orbitals=None, **keys):
    state = {"root": root, "symmetry": symmetry}
    study = Study(molecule={"atoms": atoms, "basis": basis} | keys, orbitals=orbitals or {}, state=state)
    return solve_tables(study.molecule, study.orbitals, study.state, study.edition)


@cache
def exact_levels(atoms, basis, **keys):
    """The distinct energies of the molecule's spin, from the whole Hamiltonian matrix."""
    mol = molecule(atoms, basis, **keys)
    solver = fci.FCI(scf.RHF(mol).run(), singlet=False).set(pspace_size=1000)
    energies, vectors = solver.kernel(nroots=30)
    spins = [fci.spin_square(vector, mol.nao, mol.nelec)[1] for vector in vectors]
    energies = energies[np.isclose(spins, mol.spin + 1, atol=0.01)]
    return energies[np.diff(energies, prepend=-np.inf) > 2e-4]


def test_several_eigenpairs_with_degenerate_ones_among_them():
    turn = eigh(np.diag(np.arange(300.0)) + 0.1 * np.random.default_rng(0).normal(size=(300, 300)))[1]
    spectrum = np.r_[0.0, 1, 1, np.arange(3.0, 300)]
    matrix = turn * spectrum @ turn.T
    values, vectors = lowest_eigenpairs(matrix.dot, matrix.diagonal(), unit_starts(matrix.diagonal(), 2), 4, 1e-7)
    np.testing.assert_allclose(values, spectrum[:4], atol=1e-10)
    np.testing.assert_allclose(vectors @ matrix @ vectors.T, np.diag(values), atol=1e-10)


@pytest.mark.parametrize(
    ("atoms", "basis", "keys", "root", "term"),
    [
        (TRIANGLE, "6-31g", {"charge": 1, "spin": 0}, 3, "¹A1"),  # above E′, whose components are A1 and B2
        pytest.param("He 0 0 0", "aug-cc-pvdz", {"spin": 2}, 3, "³S", marks=long),  # above ³P
        pytest.param(HYDROGEN, "cc-pvdz", {"spin": 0}, 7, "¹Πu", marks=long),
        pytest.param(HYDROGEN, "cc-pvdz", {"spin": 0}, 8, "¹Σg⁺", marks=long),
        pytest.param("Li 0 0 0", "6-31g", {}, 3, "²P°", marks=long),
        pytest.param("Li 0 0 0; H 0 0 1.6", "sto-3g", {}, 4, None, marks=long),
    ],
)
def test_levels_are_counted_as_in_full_ci(atoms, basis, keys, root, term):
    solution = solved(atoms, basis, root, **keys)
    assert_sound(solution)
    exact = exact_levels(atoms, basis, **keys | {"spin": solution.mol.spin})
    assert solution.energy == pytest.approx(exact[root - 1], abs=1e-6)
    assert solution.state.root == root and term in (None, solution.state.term)


@pytest.mark.parametrize("space", [{"active_orbitals": 4}, {"active_orbitals": 3, "external_orbitals": 1}])
def test_a_complete_space_gives_the_second_state_of_a_symmetry(space):
    solution = solved(HYDROGEN, "6-31g", 2, "1Sigma_g+", space | {"active_electrons": 2})
    assert_sound(solution)
    exact = exact_levels(HYDROGEN, "6-31g", spin=0)
    assert solution.energy == pytest.approx(exact[2], abs=1e-8)
    saved = read_solution(decode(encode(solution_nodes(solution, 0.0))))
    lower, own = saved.sketches
    assert saved.state == solution.state and saved.state.below == ("¹Σg⁺",)
    assert lower.energy == pytest.approx(exact[0], abs=1e-8)
    assert [overlap_terms(saved.mol, own, each).sum() for each in (lower, own)] == pytest.approx([0, 1], abs=1e-6)


@long
def test_casscf_is_averaged_over_the_roots_of_the_irrep():
    solution = solved(LITHIUM_HYDRIDE, "6-31g", 2, None, {"active_electrons": 2, "active_orbitals": 3}, spin=0)
    theirs = mcscf.CASSCF(scf.RHF(solution.mol).run(), 3, 2).fix_spin_(ss=0).state_average_([0.5, 0.5])
    theirs.kernel(solution.orbitals)
    assert [each.energy for each in solution.sketches] == pytest.approx(theirs.e_states, abs=1e-6)


def test_one_electron():
    mol = molecule("H 0 0 0", "aug-cc-pvdz", spin=1)
    levels = np.unique(eigh(scf.hf.get_hcore(mol), mol.intor("int1e_ovlp"))[0].round(8))
    found = [solved("H 0 0 0", "aug-cc-pvdz", root) for root in (2, 3)]
    assert [each.energy for each in found] == pytest.approx(levels[1:3], abs=1e-7)
    assert [each.state.term for each in found] == ["²S", "²P°"]


@long
def test_a_term_above_another_of_its_irrep():
    """O₂'s b ¹Σg⁺ lies 0.65 eV above a ¹Δg (Huber and Herzberg), which has a component in Ag."""
    solution = solved("O 0 0 0; O 0 0 1.2078", "6-31g", 1, "1Sigma_g+", {"active_electrons": 8, "active_orbitals": 6})
    assert (solution.state.term, solution.state.below) == ("¹Σg⁺", ("¹Δg",))
    assert 27.2114 * (solution.energy - solution.sketches[0].energy) == pytest.approx(0.65, abs=0.15)


def test_refusals_and_cautions():
    water = {"atoms": WATER, "basis": "sto-3g"}
    assert "only the lowest" in refusal(Study, molecule=water, state={"root": 2}, orbitals={"method": "hf"})
    assert "edition = 2" in refusal(Study, molecule=water, state={"root": 2}, edition=1)
    assert "state.root: found 0" in refusal(Study, molecule=water, state={"root": 0})
    assert "gives 3 states" in refusal(solved, HYDROGEN, "sto-3g", 4, spin=0)
    small = {"active_electrons": 2, "active_orbitals": 1}
    assert "more active_orbitals" in refusal(solved, HYDROGEN, "6-31g", 2, "1Ag", small)
    assert any("diffuse" in each for each in cautions(Study(molecule=water, state={"root": 2})))
    assert any("seldom bound" in each for each in cautions(Study(molecule=water | {"charge": -2}, state={"root": 2})))
    assert chemistry_name(Study(molecule=water, state={"root": 1})) == chemistry_name(Study(molecule=water))
    assert "root" not in Study(molecule=water).model_dump()["state"]
