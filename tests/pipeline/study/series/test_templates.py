"""What `init --for` writes."""

from pathlib import Path

import numpy as np
import pytest

from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.study import load_series
from dmcflow.pipeline.study.series.consistency import relations_of
from support.promises import command
from support.series import WATER

SECOND_WATER = "O 0 0 3; H 0.7572 0 3.5865; H -0.7572 0 3.5865"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(purpose, *frames, name="x", comment="", options=()):
    rows = [[row.strip() for row in atoms.split(";")] for atoms in frames]
    Path(f"{name}.xyz").write_text("".join("\n".join([str(len(each)), comment, *each, ""]) for each in rows))
    command("init", f"{name}.xyz", "--for", purpose, *options)
    studies = load_series([f"{name}.toml"])
    (relation,) = relations_of(studies)
    assert relation.cautions == relation.flags == ()
    return {study.name: study for study in studies}, relation


def test_atomisation():
    _, relation = init("atomization", WATER, name="my + water")
    assert relation.name == "atomisation" and relation.members == {"my-+-water": -1, "O": 1, "H": 2}
    assert "# Difference 'atomisation': my-+-water -> O + 2 H, to 0.5 kcal/mol" in command("check", "my + water.toml")
    studies, relation = init(
        "atomisation", "O 0 0 0; O 0 0 1.12", name="o", options=["--charge", 1, "--basis", "6-31g"]
    )
    assert relation.equation == "o-molecule + e- -> 2 O" and studies["O"].molecule.basis == "6-31g"


@pytest.mark.parametrize("purpose, ion, members", [("ionisation", 1, [-1, 1]), ("affinity", -1, [1, -1])])
def test_an_ion_has_the_molecule_s_geometry_but_not_its_charge_and_spin(purpose, ion, members):
    studies, relation = init(purpose, "O 0 0 0; H 0 0 1.83", comment="charge=0 mult=2", options=["--unit", "bohr"])
    neutral, charged = (study.molecule.build() for study in studies.values())
    assert (neutral.charge, charged.charge) == (0, ion) and [relation.members[name] for name in studies] == members
    assert charged.energy_nuc() == pytest.approx(6 / 1.83)


def test_binding_treats_the_fragments_as_the_complex():
    rows = f"{WATER}; {SECOND_WATER}".split(";")
    studies, relation = init("binding", ";".join(rows[index] for index in (0, 3, 4, 1, 5, 2)))
    assert relation.members == {"x": 1, "fragment-1": -1, "fragment-2": -1}
    whole, *parts = (study.molecule.build() for study in studies.values())
    assert np.vstack([part.atom_coords() for part in parts]) == pytest.approx(whole.atom_coords()[[0, 3, 5, 1, 2, 4]])
    assert [part.nelectron for part in parts] == [8, 8]
    assert {(study.orbitals.method, study.dmc.localisation) for study in studies.values()} == {("dft", "dla")}


@pytest.mark.parametrize(
    "atoms, charge, equation",
    [
        ("Ne 0 0 0; Ne 0 0 3.1", 0, "2 Ne -> x"),
        ("Xe 0 0 0; He 0 0 4", 0, "Xe + He -> x"),
        (f"{WATER}; Li 0 0 1.97", 1, "fragment-1 + Li+ -> x"),
        (f"{WATER}; Mg 0 0 2.05", 2, "fragment-1 + Mg++ -> x"),
        (f"Cl 0 0 -3.1; {WATER}", -1, "Cl- + fragment-2 -> x"),
    ],
)
def test_fragments_and_their_charges(atoms, charge, equation):
    assert init("binding", atoms, options=["--charge", charge])[1].equation == equation


def test_a_diatomic_s_curve_brackets_its_bond():
    studies, curve = init("curve", "O 1 1 1; H 1 2.2 2.6", comment="charge=1 mult=3", options=["--unit", "bohr"])
    lengths = list(curve.members.values())
    assert lengths[0] < lengths[3] == pytest.approx(2 * 0.529177, abs=1e-4) and lengths[3] < lengths[-1]
    assert {(study.molecule.charge, study.molecule.spin) for study in studies.values()} == {(1, 2)}
    assert curve.masses == pytest.approx((15.9949, 1.0078), abs=1e-4)


def test_a_diatomic_s_curve_holds_its_term():
    studies, _ = init("curve", "O 0 0 0; H 0 0 0.97", options=["--basis", "6-31g"])
    assert {(study.molecule.spin, study.state.symmetry) for study in studies.values()} == {(1, "Pi")}


@pytest.mark.parametrize("angles, symmetry", [((70, 100, 134, 160), "B1"), ((70, 134, 180), None)])
def test_a_curve_of_frames_holds_the_state_of_its_minimum(angles, symmetry):
    """At 70° the search finds CH₂ a singlet, and at 180° the labels are those of another group."""
    studies, _ = init("curve", *(f"C 0 0 0; H 0.96 0 0; H {turned(x)} 0" for x in angles), options=["--basis", "6-31g"])
    assert {(study.molecule.spin, study.state.symmetry) for study in studies.values()} == {(2, symmetry)}


def turned(degrees):
    return f"{0.96 * np.cos(np.radians(degrees)):.6f} {0.96 * np.sin(np.radians(degrees)):.6f}"


@pytest.mark.parametrize(
    "frame, values, coordinate",
    [
        (lambda x: f"O 0 0 0; H 0.96 0 0; H {turned(x)} 0", [95, 105, 115], "H2–O1–H3 angle"),
        (
            lambda x: f"H .96 0 0; O 0 0 0; O 0 0 1.45; H {turned(x)} 1.45",
            [120, 170, 220],
            "H1–O2–O3–H4 dihedral angle",
        ),
        (lambda x: f"H 0 0 -0.74; H 0 0 0; He 0 0 {x}", [2.5, 3, 3.5], "H2–He3 distance"),
        (lambda x: f"O 0 0 0; H 0.96 0 0; H {turned(100 + 5 * (x == 2) - x)} 0", [1, 2, 3], "Geometry"),
    ],
)
def test_a_curve_of_frames_follows_what_moves(frame, values, coordinate):
    basis = "aug-cc-pvtz" if "He" in coordinate else "6-31g"  # a complex gets a caution in a compact one
    _, curve = init("curve", *map(frame, values), options=["--basis", basis])
    assert curve.coordinate == coordinate and curve.masses is None
    assert list(curve.members.values()) == pytest.approx(values, abs=1e-3)


@pytest.mark.parametrize(
    "purpose, atoms, options, cause",
    [
        ("bindng", WATER, [], "did you mean 'binding'"),
        ("binding", WATER, [], "all bonded together"),
        ("binding", f"{WATER}; {SECOND_WATER}", ["--charge", 1], "carries the charge"),
        ("atomisation", "He 0 0 0", [], "one atom"),
        ("ionisation", "H 0 0 0", [], "one electron"),
        ("curve", WATER, [], "a diatomic, or a file of frames"),
    ],
)
def test_what_cannot_be_written_leaves_no_file(purpose, atoms, options, cause):
    with pytest.raises(InputError, match=cause):
        init(purpose, atoms, options=options)
    assert not Path("x.toml").exists()
