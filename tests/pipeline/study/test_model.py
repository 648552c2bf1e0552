import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto

from dmcflow.pipeline import Study
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.study import bundled_studies, load_series
from support.inputs import REPOSITORY, SEEDED, STUDY_KEYS, WATER, refusal

BASE = {"molecule": {"atoms": WATER, "basis": "6-31g"}}


def changed(changes):
    """The water study with dotted keys set."""
    tables = {"molecule": dict(BASE["molecule"])}
    for key, value in changes.items():
        table, _, name = key.rpartition(".")
        (tables.setdefault(table, {}) if table else tables)[name] = value
    return Study(**tables)


@pytest.mark.parametrize("name", bundled_studies())
def test_a_bundled_study_is_self_contained(name):
    studies = load_series([name])
    assert len(studies) > 1 or studies[0].name == name
    for study in studies:
        assert Study(**study.model_dump(mode="json")) == study == Study.model_validate_json(study.model_dump_json())


@pytest.mark.parametrize(("name", "timesteps"), [("water-quick", (0.01,)), ("water-paper", (0.005, 0.02))])
def test_a_bundled_study_that_has_changed_continues_as_it_was(name, timesteps):
    for study in (Study.load(name), *load_series([name])):
        assert (study.dmc.timesteps, study.under(1).dmc.timesteps) == ((0.02,), timesteps)


def test_the_papers_water():
    mol = Study.load("water-paper").molecule.build()
    bonds = mol.atom_coords(unit="angstrom")[1:] - mol.atom_coords(unit="angstrom")[0]
    np.testing.assert_allclose(np.linalg.norm(bonds, axis=1), 0.9572, atol=1e-6)
    assert np.degrees(np.arccos(bonds[0] @ bonds[1] / 0.9572**2)) == pytest.approx(104.52, abs=1e-4)
    assert mol.nao == 92


@pytest.mark.parametrize(
    ("atoms", "name", "spin", "space", "timestep"),
    [
        ("H 0 0 0", "H", 1, (None, None), 0.02),
        ("Li 0 0 0", "Li", 1, (None, None), 0.02),
        ("Be 0 0 0", "Be", 0, (2, 4), 0.02),
        ("C 0 0 0", "C", 2, (4, 4), 0.02),
        ("H 0 0 0; H 0 0 0.74", "H2", 0, (2, 2), 0.02),
        ("O 0 0 0; H 0 0 0.97", "HO", 1, (7, 5), 0.02),
        (WATER, "H2O", 0, (8, 6), 0.02),
        ("Cl 0 0 0; H 0 0 1.27", "ClH", 0, (8, 5), 0.0044),
    ],
)
def test_defaults_suit_the_molecule(atoms, name, spin, space, timestep):
    study = Study(molecule={"atoms": atoms})
    assert (study.name, study.molecule.spin, study.dmc.timesteps) == (name, spin, (timestep,))
    assert (study.orbitals.active_electrons, study.orbitals.active_orbitals) == space
    assert study.orbitals.method == ("casscf" if space[0] else "hf")


@pytest.mark.parametrize(
    ("ecp", "potentials", "basis", "timestep"),
    [
        ("ccECP", "ccecp", "ccecp-cc-pvtz", 0.05),
        ("bfd-2007", "bfd", "bfd-vtz", 0.05),
        ({"O": "ccecp"}, {"O": "ccecp"}, {"O": "ccecp-cc-pvtz", "H": "roos-tz@3s2p1d"}, 0.05),
        ({"default": "ccecp", "o": "none"}, {"H": "ccecp"}, {"O": "roos-tz@4s3p2d1f", "H": "ccecp-cc-pvtz"}, 0.02),
    ],
)
def test_pseudopotentials_bring_their_basis_and_time_step(ecp, potentials, basis, timestep):
    study, expected = (
        Study(molecule={"atoms": WATER, "ecp": ecp}),
        gto.M(atom=WATER, ecp=potentials, basis=basis),
    )
    mol = Study(**study.model_dump(mode="json")).molecule.build()
    np.testing.assert_allclose(mol.intor("ECPscalar"), expected.intor("ECPscalar"), atol=1e-12)
    assert mol.nelec == expected.nelec and study.dmc.timesteps == (timestep,)
    assert (study.orbitals.active_electrons, study.orbitals.active_orbitals) == (8, 6)


def test_an_atom_with_a_pseudopotential_follows_hunds_rule():
    assert Study(molecule={"atoms": "C 0 0 0; ghost-C 0 0 2", "ecp": "ccecp"}).molecule.build().nelec == (
        3,
        1,
    )


def test_selected_ci_correlates_everything_by_default():
    orbitals = Study(molecule={"atoms": WATER, "basis": "roos-tz"}, orbitals={"method": "sci"}).orbitals
    assert (orbitals.active_electrons, orbitals.active_orbitals, orbitals.determinants) == (10, 64, 100_000)


def test_the_optimisers_target_follows_each_points_finest():
    study = changed({"truncation.csfs": [1, 9], "vmc.target_error": 0.001, "dmc.target_error": [0.004, 0.0004]})
    assert [study.optimize_target(point) for point in (0, 1)] == [0.0005, 0.0002]
    assert study.replace(dmc={"timesteps": []}).optimize_target(1) == 0.0005
    assert study.replace(optimize={"target_error": 0.01}).optimize_target(1) == 0.01


def test_a_bare_expansion_is_not_optimised_unless_asked():
    assert changed({"wavefunction.jastrow": False}).optimize.parameters == ()
    assert changed({"wavefunction.jastrow": False, "optimize.parameters": "csf"}).optimize.parameters == ("csf",)


@pytest.mark.parametrize(
    ("changes", "key", "remedy"),
    [
        ({"dmc.timestep": 0.01}, "dmc.timestep", "did you mean 'timesteps'"),
        ({"molecul.spin": 0}, "molecul", "did you mean 'molecule'"),
        ({"orbitals.basis": "sto-3g"}, "orbitals.basis", "under [molecule]"),
        ({"dmc.seed": 2}, "dmc.seed", "top of the file"),
        ({"molecule.multiplicity": 1}, "molecule.multiplicity", "molecule.spin"),
        ({"molecule.atoms": "Zz 0 0 0"}, "molecule.atoms: line 1", "unknown element 'Zz'"),
        ({"molecule.atoms": "H 0 0 0\nH 0 0 0"}, "molecule.atoms: line 2", "coincides with atom 1"),
        ({"molecule.atoms": "ghost-H 0 0 0"}, "molecule.atoms", "add a real one"),
        ({"molecule.xyz": "a.xyz"}, "molecule", "both atoms and xyz"),
        ({"molecule.spin": 1}, "molecule.spin", "use 0 or 2"),
        ({"molecule.spin": True}, "molecule.spin", "a number"),
        ({"molecule.charge": 10}, "molecule.charge", "at most 9"),
        ({"molecule.charge": 0.5}, "molecule.charge", "whole number"),
        ({"molecule.unit": "nm"}, "molecule.unit", "'angstrom' or 'bohr'"),
        ({"molecule.basis": "sto-3g", "molecule.spin": 10}, "molecule.basis", "larger basis"),
        ({"orbitals.method": "ccsd"}, "orbitals.method", "'casscf'"),
        ({"orbitals.functional": "pbe00x"}, "orbitals.functional", "pbe00x"),
        ({"orbitals.method": "hf", "orbitals.active_orbitals": 4}, "orbitals.active_orbitals", "remove it"),
        ({"orbitals.active_orbitals": 4}, "orbitals.active_electrons", "give both"),
        (
            {"orbitals.active_electrons": 3, "orbitals.active_orbitals": 4},
            "orbitals.active_electrons",
            "even",
        ),
        (
            {"orbitals.active_electrons": 8, "orbitals.active_orbitals": 3},
            "orbitals.active_orbitals",
            "least 4",
        ),
        ({"orbitals.external_orbitals": 50}, "orbitals.external_orbitals", "larger basis"),
        ({"truncation.csfs": [1], "truncation.weights": [0.9]}, "truncation", "keep one"),
        ({"truncation.weights": [0.9, 1.1]}, "truncation.weights", "less than or equal to 1"),
        ({"truncation.csfs": []}, "truncation.csfs", "at least one"),
        ({"truncation.csfs": [1, 4], "dmc.target_error": [0.1]}, "dmc.target_error", "one for each point"),
        ({"vmc.target_error": 0}, "vmc.target_error", "greater than 0"),
        ({"vmc.target_error": [0.1, float("nan")]}, "vmc.target_error", "finite"),
        ({"dmc.timesteps": [0.01, 0.01]}, "dmc.timesteps", "each value once"),
        ({"dmc.walkers": 10**9}, "dmc.walkers", "1000000"),
        (
            {"wavefunction.jastrow": False, "optimize.parameters": ["jastrow"]},
            "optimize.parameters",
            "remove",
        ),
        ({"molecule.ecp": "lanl2dz"}, "molecule.ecp", '"ccecp", "bfd"'),
        ({"molecule.ecp": "bfd", "molecule.atoms": "U 0 0 0"}, "molecule.ecp", "no potential for U"),
        ({"molecule.ecp": "bfd", "molecule.charge": 8}, "molecule.charge", "at most 7"),
        ({"orbitals.method": "sci", "orbitals.active_orbitals": 14}, "orbitals.active_orbitals", "13"),
        ({"orbitals.method": "sci", "orbitals.active_orbitals": 4}, "orbitals.active_orbitals", "least 5"),
        ({"orbitals.method": "casscf", "orbitals.determinants": 9}, "orbitals.determinants", "'sci'"),
        ({"name": "../elsewhere"}, "name", "slashes"),
        ({"report.published": "nothing"}, "report.published", "water"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(changes, key, remedy):
    message = refusal(changed, changes)
    assert key in message and remedy in message


def test_sizes_beyond_the_limits_are_refused():
    chain = "\n".join(f"He 0 0 {3 * atom}" for atom in range(300))
    assert "basis functions are more than" in refusal(Study, molecule={"atoms": chain})
    assert "atoms are more than" in refusal(Study, molecule={"atoms": f"{chain}\n{chain}"})
    large = {"molecule.atoms": chain, "molecule.basis": "sto-3g", "dmc.walkers": 10**6}
    assert "walkers times electrons" in refusal(changed, large)


def test_bond_lengths_in_the_wrong_unit(caplog):
    in_bohr = "O 0 0 0.2217\nH 0 1.4309 -0.8867\nH 0 -1.4309 -0.8867"
    assert "line 2: the O-H distance is 1.810 angstrom" in refusal(changed, {"molecule.atoms": in_bohr})
    assert "suggest that the unit is angstrom" in refusal(changed, {"molecule.unit": "bohr"})
    changed({"molecule.atoms": "H 0 0 0; H 0 0 0.74; H 10 0 0; H 10 0 0.74"})
    changed({"molecule.atoms": "He 0 0 0; He 0 0 1.2"})
    changed({"molecule.atoms": "H 0 0 0; H 0 0 1.06", "molecule.charge": 1})
    changed({"molecule.atoms": "H 0 0 0; H 0.87 0 0; H 0.435 0.753 0", "molecule.charge": 1})
    assert "the unit is bohr" in refusal(changed, {"molecule.atoms": "H 0 0 0; H 0 0 1.4"})
    assert not caplog.records
    changed({"molecule.atoms": in_bohr, "molecule.unit": "angstrom"})  # stretched bonds, said outright
    assert "suggest that the unit is bohr" in caplog.text


scalars = st.none() | st.booleans() | st.integers() | st.integers(-2, 12) | st.floats() | st.text(max_size=8)
values = st.recursive(
    scalars, lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from("HOx"), inner), max_leaves=4
)


@settings(SEEDED, max_examples=500)
@given(st.dictionaries(st.sampled_from([*STUDY_KEYS, "name", "seed"]), values, min_size=1, max_size=2))
def test_any_values_give_a_study_or_a_message(changes):
    try:
        study = changed(changes)
    except InputError as error:
        assert any(key.partition(".")[0] in str(error) for key in [*changes, "molecule", "orbitals"])
    else:
        assert Study(**study.model_dump(mode="json")) == study


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, dmcflow.pipeline; assert not {'numpy', 'pyscf', 'pydantic'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=REPOSITORY / "tests")
