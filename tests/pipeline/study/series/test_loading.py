"""Equations, what related members share, and the cautions where they do not."""

import math

import pytest

from dmcflow.pipeline import Study
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.store.names import chemistry_name, dmc_name, optimize_name
from dmcflow.pipeline.study import load_series
from dmcflow.pipeline.study.series.bases import is_complex
from dmcflow.pipeline.study.series.consistency import relations_of
from dmcflow.pipeline.study.series.equations import parse_equation
from dmcflow.pipeline.study.system import geometry
from dmcflow.pipeline.study.tables import Molecule
from support.series import WATER, difference, loaded, series_text

ATOMS = {"water": WATER, "O": "O 0 0 0", "H": "H 0 0 0"}
ATOMISE = "water -> O + 2 H"
MOLECULES = {name: Molecule(atoms=atoms) for name, atoms in ATOMS.items()} | {
    "2-H2": Molecule(atoms="H 0 0 0; H 0 0 1; ghost-O 0 0 3"),
    "O+": Molecule(atoms="O 0 0 0", charge=1),
    "OH anion": Molecule(atoms="O 0 0 0; H 0 0 1", charge=-1),
}


def water(folder, target=None, top="", **keys):
    members = {name: f"{atoms}\n{keys.get(name, '')}" for name, atoms in ATOMS.items()}
    return loaded(folder, series_text(members, difference(ATOMISE, target), top=top))


@pytest.mark.parametrize(
    "text, members",
    [
        (ATOMISE, {"water": -1, "O": 1, "H": 2}),
        ("H + O + H→water", {"water": 1, "O": -1, "H": -2}),
        ("1/2 2-H2 = H", {"2-H2": -0.5, "H": 1}),
        ("2-H2 --> 2H", {"2-H2": -1, "H": 2}),
        ("O + 0.5 water -> O+ + e− + 0.5*water", {"O": -1, "O+": 1}),
        ("water -> OH anion + H+", {"water": -1, "OH anion": 1}),
    ],
)
def test_an_equation_is_its_right_side_less_its_left(text, members):
    assert parse_equation(text, MOLECULES) == members


@pytest.mark.parametrize(
    "text, cause",
    [
        ("water -> O + H", "H is 2 on the left and 1 on the right"),
        ("O -> O+", r'add "\+ e-" on the right'),
        ("O + e- -> O+", "charge is -1 on the left and 1 on the right"),
        ("water -> O + H + e-", "H is 2"),
        ("watr -> O + 2 H", "did you mean 'water'"),
        ("water -> O+2H", "spaces around"),
        ("water -> O + 0 H", "above 0"),
        ("water -> O -> H", "two sides"),
        ("water ->", "two sides"),
        ("water -> water", "do not cancel"),
    ],
)
def test_a_bad_equation_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_equation(text, MOLECULES)


@pytest.mark.parametrize(
    "closing, cause",
    [
        ("[differences]\nequation = 'a -> b'", r"a line \[\[differences\]\]"),
        ("[[difference]]\nequation = 'a -> b'", r"did you mean \[\[differences\]\]"),
        ("[[differences]]\nequaton = 'a -> b'", "entry 1: unknown key 'equaton'; did you mean 'equation'"),
        (difference("a -> b", "1 kcal"), "entry 1: target_error: found '1 kcal'"),
        (difference("a -> b") + difference("b -> a"), "two differences or curves are called 'd'"),
        (difference("a -> twin"), "a and twin are the same calculation"),
        ("[[curves]]", "H differs from a in its atoms"),
        ("[[curves]]\nmembers = ['a', 'c']", "'c' is not in the series"),
        ("[[curves]]\nmembers = ['a', 'twin']", "the same value of the coordinate"),
        ("[[curves]]\nmembers = ['a', 'b']\ncoordinate = [1, 3]", "from 1 to 2"),
    ],
)
def test_a_bad_entry_is_refused(tmp_path, closing, cause):
    members = {"a": "H 0 0 0; H 0 0 0.7", "b": "H 0 0 0; H 0 0 0.8", "twin": "H 0 0 0; H 0 0 0.7", "H": "H 0 0 0"}
    with pytest.raises(InputError, match=f"series.toml: .*{cause}"):
        loaded(tmp_path, series_text(members, closing))


def test_members_take_one_time_step_and_the_valence_shell(tmp_path):
    members = {
        "HCl": 'H 0 0 0; Cl 0 0 1.27\norbitals.method = "casscf"',
        "Cl": "Cl 0 0 0",
        "H": "H 0 0 0",
        "He": "He 0 0 0",
    }
    alone = loaded(tmp_path, series_text(members))
    molecule, chlorine, hydrogen, helium = loaded(tmp_path, series_text(members, difference("HCl -> H + Cl")))
    assert alone[2].dmc.timesteps > alone[0].dmc.timesteps == hydrogen.dmc.timesteps == molecule.dmc.timesteps
    assert (molecule.orbitals.active_electrons, molecule.orbitals.active_orbitals) == (8, 5)
    assert (alone[1].orbitals.method, chlorine.orbitals.method) == ("casscf", "hf")
    assert helium == alone[3] and relations_of([molecule, chlorine, hydrogen])[0].cautions == ()


def test_a_molecule_too_large_for_a_selected_ci_gives_all_one_determinant(tmp_path):
    members = {"F4": "F 0 0 0; F 0 0 1.4; F 0 3 0; F 0 3 1.4", "F2": "F 0 0 0; F 0 0 1.4"}
    studies = loaded(tmp_path, series_text(members, difference("F4 -> 2 F2")))
    assert {study.orbitals.method for study in studies} == {"hf"}


def test_a_light_atom_has_the_basis_that_it_has_in_a_heavy_molecule(tmp_path):
    members = {"HBr": "H 0 0 0; Br 0 0 1.41", "Br": "Br 0 0 0", "H": "H 0 0 0"}
    molecule, _, atom = loaded(tmp_path, series_text(members, difference("HBr -> H + Br")))
    assert atom.molecule.shells("H") == molecule.molecule.shells("H") != atom.under(2).molecule.shells("H")


def test_what_one_member_states_the_others_take(tmp_path):
    keys = 'molecule.ecp = "ccecp"\nmolecule.basis = "ccecp-cc-pvdz"\norbitals.functional = "lda"\n'
    studies = water(tmp_path, water=keys + 'dmc.localisation = "dla"\ndmc.timesteps = [0.03, 0.06]')
    assert [study.molecule.build().nelectron for study in studies] == [8, 6, 1]
    found = {(s.molecule.basis, s.orbitals.functional, s.dmc.localisation, s.dmc.timesteps) for s in studies}
    assert found == {("ccecp-cc-pvdz", "lda", "dla", (0.03, 0.06))}
    assert relations_of(studies)[0].cautions == relations_of(studies)[0].flags == ()


@pytest.mark.parametrize(
    "molecule, atom, said",
    [
        ('molecule.basis = "cc-pvdz"', 'molecule.basis = "cc-pvtz"', "basis of O (cc-pvdz in water; cc-pvtz in O)"),
        ("dmc.timesteps = [0.01]", "dmc.timesteps = [0.02]", "dmc.timesteps"),
        ('molecule.ecp = "bfd"\ndmc.localisation = "tmoves"', 'dmc.localisation = "dtm"', "dmc.localisation"),
        ('orbitals.method = "hf"', 'orbitals.method = "dft"', "orbitals.method"),
        ("", "orbitals.active_electrons = 6\norbitals.active_orbitals = 8", "6 in water, 8 in O, 1 in H"),
        ("truncation.csfs = [5]", 'orbitals.method = "casscf"\ntruncation.csfs = [9]', "truncation"),
        ('optimize.parameters = ["jastrow", "orbitals"]', 'orbitals.method = "sci"', "optimize.parameters"),
        ("report.node_correction = 0", "", "report.node_correction"),
    ],
)
def test_keys_that_treat_members_differently_get_a_caution(tmp_path, molecule, atom, said):
    (caution,) = relations_of(water(tmp_path, water=molecule, O=atom))[0].cautions
    assert said in caution


@pytest.mark.parametrize(
    "shortest, top, apart, cautions",
    [(2.0, "", 5, 0), (1.3, "", 0, 0), (1.3, "[dmc]\nfragments = true", 2, 1)],
    ids=["always apart", "a bond breaks", "the user insists"],
)
def test_a_curve_has_no_step_where_its_fragments_change(tmp_path, shortest, top, apart, cautions):
    members = {f"r{step}": f"F 0 0 0; F 0 0 {shortest + 0.1 * step:.1f}" for step in range(5)}
    studies = loaded(tmp_path, series_text(members, "[[curves]]", top=f'molecule.unit = "angstrom"\n{top}'))
    assert sum(map(is_complex, studies)) == apart
    assert sum("fragments that DMC" in caution for caution in relations_of(studies)[0].cautions) == cautions


def test_different_pseudopotentials_are_flagged(tmp_path):
    (relation,) = relations_of(water(tmp_path, water='molecule.ecp = "ccecp"', O='molecule.ecp = "none"'))
    assert "pseudopotentials for O (ccecp in water; none in O)" in relation.flags[0]


@pytest.mark.parametrize("top", ["", 'molecule.ecp = "ccecp"', 'molecule.ecp = "bfd"'])
def test_an_anion_gives_every_member_diffuse_functions(tmp_path, top):
    members = {"F": "F 0 0 0", "F-": "F 0 0 0\nmolecule.charge = -1"}
    alone = loaded(tmp_path, series_text(members, top=top))[0]
    atom, anion = loaded(tmp_path, series_text(members, difference("F- -> F + e-"), top=top))
    assert atom.molecule.shells("F") == anion.molecule.shells("F") and not relations_of([atom, anion])[0].cautions
    assert atom.molecule.build().nao > alone.molecule.build().nao


def test_an_anion_in_a_compact_basis_gets_a_caution(tmp_path):
    members = {"F": "F 0 0 0", "F-": "F 0 0 0\nmolecule.charge = -1"}
    studies = loaded(tmp_path, series_text(members, difference("F- -> F + e-"), top='molecule.basis = "cc-pvtz"'))
    assert "F- is an anion" in relations_of(studies)[0].cautions[0]


@pytest.mark.parametrize("stated", [False, True])
def test_a_complex_gives_heavy_atoms_diffuse_functions_or_a_caution(tmp_path, stated):
    top = 'molecule.ecp = "ccecp"\n' + stated * 'molecule.basis = "ccecp-cc-pvtz"'
    members = {"water": WATER, "Ne": "Ne 0 0 0", "both": f"{WATER}; Ne 0 0 3.3"}
    studies = loaded(tmp_path, series_text(members, difference("water + Ne -> both"), top=top))
    diffuse = {"O": "ccecp-aug-cc-pvtz", "H": "ccecp-cc-pvtz"}
    assert studies[0].molecule.basis == ("ccecp-cc-pvtz" if stated else diffuse)
    assert ["both is a complex" in caution for caution in relations_of(studies)[0].cautions] == [True] * stated


@pytest.mark.parametrize("ecp", ["none", "ccecp", "bfd"])
@pytest.mark.parametrize("element", ["He", "Be", "N", "Ne", "Mg", "Ar", "Kr"])
def test_no_default_basis_is_too_compact_for_a_complex(tmp_path, element, ecp):
    members = {"one": f"{element} 0 0 0", "two": f"{element} 0 0 0; {element} 0 0 9"}
    studies = loaded(tmp_path, series_text(members, difference("2 one -> two"), top=f'molecule.ecp = "{ecp}"'))
    assert not [caution for caution in relations_of(studies)[0].cautions if "diffuse" in caution]


def error_of(studies, **counts):
    slope = studies[0].report.node_correction
    largest = {
        each.name: math.hypot((1 + slope) * each.dmc.target(-1), slope * each.vmc.target(-1)) for each in studies
    }
    return math.hypot(*(count * largest[name] for name, count in counts.items()))


def test_a_target_is_shared_and_the_dearest_member_gets_most(tmp_path):
    studies = water(tmp_path, "0.2 kcal/mol")
    assert 0.99 < error_of(studies, water=1, O=1, H=2) / (0.2 / 627.5095) <= 1
    assert studies[0].dmc.target(-1) > studies[1].dmc.target(-1) > 5 * studies[2].dmc.target(-1)
    assert studies[0].dmc.target(0) > studies[0].dmc.target(-1)
    capped = water(tmp_path, "0.2 kcal/mol", O="dmc.target_error = 1e-4")
    assert 0.99e-4 <= capped[1].dmc.target(0) <= 1e-4 and capped[0].dmc.target(-1) > studies[0].dmc.target(-1)
    assert water(tmp_path, 1e-4, top="dmc.timesteps = []")[0].vmc.target(-1) < 1e-4


def test_a_member_of_several_equations_meets_them_all_in_any_order(tmp_path):
    members = ATOMS | {"OH": "O 0 0 0; H 0 0 0.97"}
    entries = difference(ATOMISE, 1e-3, "all"), difference("water -> OH + H", 3e-4, "first")
    studies = loaded(tmp_path, series_text(members, *entries))
    assert 0.99 < error_of(studies, water=1, O=1, H=2) / 1e-3 <= 1
    assert 0.99 < error_of(studies, water=1, OH=1, H=1) / 3e-4 <= 1
    assert loaded(tmp_path, series_text(dict(reversed(members.items())), *entries[::-1])) == studies[::-1]


def test_a_tighter_target_names_the_same_pieces(tmp_path):
    def names(study):
        return chemistry_name(study), optimize_name(study, 1, "", ""), dmc_name(study, 1, "", "", 0.02)

    loose, tight = water(tmp_path, 1e-3), water(tmp_path, 1e-4)
    assert list(map(names, loose)) == list(map(names, tight))
    assert [study.optimize for study in tight] == [study.optimize for study in loose]


def test_a_member_that_the_first_release_began_keeps_its_settings(tmp_path):
    old = water(tmp_path, 1e-4)[1].under(1)
    assert old == Study(name="O", edition=1, molecule={"atoms": "O 0 0 0"}, dmc={"target_error": old.dmc.target_error})
    assert old.dmc.target_error < 1e-4


def test_a_study_changed_from_python_is_judged_again(tmp_path):
    molecule, *atoms = water(tmp_path)
    with pytest.raises(InputError, match="does not balance"):
        relations_of([molecule.replace(molecule={"atoms": "Be 0 0 0"}, orbitals={"method": "hf"}), *atoms])
    assert relations_of(atoms) == []
    near, far = loaded(tmp_path, series_text({"a": "H 0 0 0; H 0 0 0.7", "b": "H 0 0 0; H 0 0 0.8"}, "[[curves]]"))
    (curve,) = relations_of([near.replace(molecule={"atoms": "H 0 0 0; H 0 0 0.9"}), far])
    assert list(curve.members.items()) == [("b", 0.8), ("a", 0.9)]


def test_differences_keep_the_order_of_their_files(tmp_path):
    equations = [["O+ + e- -> O", "H2 -> 2 H", "O -> O+ + e-"], ["He2 -> 2 He"]]
    ion = "O 0 0 0\nmolecule.charge = 1"
    members = [{"H": "H 0 0 0", "H2": "H 0 0 0; H 0 0 1", "O": "O 0 0 0", "O+": ion}]
    members += [{"He": "He 0 0 0", "He2": "He 0 0 0; He 0 0 3"}]
    paths = [tmp_path / "first.toml", tmp_path / "second.toml"]
    for path, atoms, own in zip(paths, members, equations, strict=True):
        path.write_text(series_text(atoms, *(difference(each, name=each) for each in own)))
    assert [each.name for each in relations_of(load_series(paths)[::-1])] == equations[0] + equations[1]


def test_each_frame_s_unit_is_looked_at_a_fixed_number_of_times(tmp_path, monkeypatch):
    """No frame of these has a usual bond, so none vouches for the others."""
    (tmp_path / "far.xyz").write_text("".join(f"2\n\nH 0 0 0\nH 0 0 {1.4 + n / 1000}\n" for n in range(30)))
    looks, unit_doubt = [], geometry.unit_doubt
    monkeypatch.setattr(geometry, "unit_doubt", lambda *given: looks.append(1) or unit_doubt(*given))
    members = loaded(tmp_path, "[molecule]\nxyz = 'far.xyz'\nframe = 'all'\nunit = 'angstrom'\nbasis = 'sto-3g'")
    assert len(members) == 30 and 30 <= len(looks) <= 60
