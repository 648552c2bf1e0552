import pytest
from pyscf import gto, scf

from dmcflow.pipeline import Study
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.formats.basis import named_basis
from dmcflow.pipeline.study import load_series
from dmcflow.pipeline.study.cautions import cautions
from dmcflow.pipeline.study.describe import describe
from dmcflow.pipeline.study.series.consistency import relations_of
from dmcflow.pipeline.study.series.templates import write_series
from dmcflow.pipeline.study.template import write_study
from support.series import WATER, difference, loaded, series_text


def water(accuracy="chemical", molecule=(), **tables):
    return Study(accuracy=accuracy, molecule={"atoms": WATER, **dict(molecule)}, **tables)


def test_only_chemical_accuracy_brings_pseudopotentials_and_a_correction():
    quick, standard, chemical = map(water, ("quick", "standard", " Chemical"))
    assert standard == Study(molecule={"atoms": WATER}) and "accuracy" not in standard.model_dump()
    assert [study.molecule.build().nelectron for study in (quick, standard, chemical)] == [10, 10, 8]
    assert [study.orbitals.method for study in (quick, standard, chemical)] == ["hf", "casscf", "sci"]
    assert quick.dmc.target_error > standard.dmc.target_error > chemical.dmc.target_error
    assert not standard.report.node_correction and chemical.report.node_correction
    assert chemical.molecule.basis == {"O": "ccecp-aug-cc-pvtz", "H": "ccecp-cc-pvtz"}


@pytest.mark.parametrize("molecule", [{}, {"ecp": "none"}, {"basis": "cc-pvdz"}])
def test_a_resolved_recipe_reads_back_as_itself(molecule, tmp_path):
    study = water(molecule=molecule)
    assert study.molecule.build().nelectron == (10 if molecule else 8)
    (tmp_path / "shown.toml").write_text(describe(study))
    assert Study(**study.model_dump(mode="json")) == study
    assert Study.load(tmp_path / "shown.toml") == study


def test_a_key_overrides_only_its_part():
    whole, part = water(), water(orbitals={"determinants": 99}, truncation={"csfs": [5]})
    assert (part.orbitals.determinants, part.truncation.csfs, part.truncation.cutoffs) == (99, (5,), None)
    assert (part.molecule, part.optimize, part.report) == (whole.molecule, whole.optimize, whole.report)


@pytest.mark.parametrize(
    "tables",
    [
        {"orbitals": {"method": "dft"}},
        {"dmc": {"localisation": "dla"}},
        {"wavefunction": {"jastrow": False}},
        {"optimize": {"parameters": []}},
        {"state": {"root": 2}},
        {"report": {"node_correction": 0}},
    ],
)
def test_no_correction_is_made_where_its_slope_is_unknown(tables):
    assert not water(**tables).report.node_correction


def test_a_large_molecule_is_told_so():
    assert not cautions(water())
    (caution,) = cautions(water(molecule={"atoms": "F 0 0 0; C 0 0 1.3; C 0 0 2.5; F 0 0 3.8"}))
    assert "22 valence electrons" in caution


@pytest.mark.parametrize(("tables", "cause"), [({"accuracy": "chemcal"}, "chemical"), ({"edition": 1}, "edition 1")])
def test_a_bad_accuracy_is_refused(tables, cause):
    with pytest.raises(InputError, match=f"accuracy: .*{cause}"):
        water(**tables)


@pytest.mark.parametrize("keys", ["", 'molecule.basis = "cc-pvdz"', 'molecule.ecp = "none"', 'molecule.ecp = "bfd"'])
def test_the_atoms_follow_their_molecule_s_hamiltonian(tmp_path, keys):
    members = {"water": f"{WATER}\n{keys}", "O": "O 0 0 0", "H": "H 0 0 0"}
    studies = loaded(tmp_path, series_text(members, difference("water -> O + 2 H"), top='accuracy = "chemical"'))
    (relation,) = relations_of(studies)
    assert relation.flags == relation.cautions == ()


@pytest.mark.parametrize("purpose", ["atomisation", "ionisation", "affinity", "curve", None])
def test_init_writes_the_accuracy(tmp_path, purpose):
    (xyz := tmp_path / "hf.xyz").write_text("2\n\nF 0 0 0\nH 0 0 0.917\n")
    out = tmp_path / "study.toml"
    write_series(xyz, purpose, out, accuracy="chemical") if purpose else write_study(xyz, out, accuracy="chemical")
    studies = load_series([out])
    assert {(each.accuracy, each.orbitals.method, each.dmc.timesteps) for each in studies} == {
        ("chemical", "sci", (0.05,))
    }
    assert studies[0].molecule.shells("F") == named_basis("ccecp-aug-cc-pvtz", "F")
    assert not any(each.cautions or each.flags for each in relations_of(studies))


def test_a_ground_state_is_treated_as_the_root_that_it_is_compared_with(tmp_path):
    members = {"ground": "He 0 0 0", "excited": "He 0 0 0\nstate.root = 2\nmolecule.spin = 0"}
    studies = loaded(tmp_path, series_text(members, difference("ground -> excited"), top='accuracy = "chemical"'))
    assert {(each.report.node_correction, each.optimize.parameters) for each in studies} == {(None, ("jastrow", "csf"))}


def test_an_imported_potential_goes_to_the_other_members_by_its_name(tmp_path):
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="ccecp-cc-pvdz", ecp="ccecp", verbose=0)
    scf.RHF(mol).run(chkfile=str(tmp_path / "lih.chk"))
    imported = '[[series]]\nname = "LiH"\norbitals.file = "lih.chk"\n'
    studies = loaded(tmp_path, series_text({"Li": "Li 0 0 0", "H": "H 0 0 0"}, imported, difference("LiH -> Li + H")))
    assert [study.molecule.build().nelectron for study in studies] == [1, 1, 2]
    assert relations_of(studies)[0].flags == ()
