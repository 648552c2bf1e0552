import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmcflow.pipeline import Study
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.study import load_series
from support.inputs import SEEDED, public, refusal

STUDY = '''# hydroxide
name = "anion"
[molecule]
atoms = """
O 0 0 0
H 0 0 -0.96
"""
unit = "angstrom"
basis = "6-31g"
charge = -1
[dmc]
timesteps = [0.001]
'''
EXPECTED = Study(
    name="anion",
    molecule={"atoms": "O 0 0 0; H 0 0 -0.96", "basis": "6-31g", "charge": -1},
    dmc={"timesteps": 0.001},
)
SAVED = {
    "byte-order mark": STUDY.encode("utf-8-sig"),
    "UTF-16": STUDY.encode("utf-16"),
    "CRLF, tabs and blank lines": STUDY.replace("\n", "\r\n\r\n").replace(" ", "\t").encode(),
    "Windows code page": STUDY.replace("hydroxide", "ion hydroxydé").replace("angstrom", "Å").encode("cp1252"),
    "Angstrom": STUDY.replace("angstrom", "Angstrom").encode(),
    "the angstrom sign": STUDY.replace("angstrom", "\u212b").encode(),
    "typographic minus": STUDY.replace("-", "\u2212").encode(),
    "typographic quotes": STUDY.replace('"anion"', "\u201canion\u201d").encode(),
    "Fortran exponent": STUDY.replace("0.001", "1.0D-3").encode(),
}


def written(folder, text, name="study.toml"):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / name


@pytest.mark.parametrize("form", SAVED)
def test_a_study_as_people_save_it(tmp_path, form):
    assert Study.load(written(tmp_path, SAVED[form])) == EXPECTED


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STUDY.replace("charge = -1", "charge = -1,0"), "line 10: 'charge = -1,0' is not valid TOML"),
        (STUDY.replace("0.001", "0,001"), "decimal point"),
        (STUDY.replace('"6-31g"', "sto-3g"), 'put text in "quotes"'),
        (STUDY + "timesteps = []\n", "line 13"),
        (STUDY.replace("anion", "анион").encode("cp1251"), "save it as UTF-8"),
        (b"\x89HDF\0\0\0\1" + b"x" * 50, "binary"),
        ("#" * 2_000_001, "more than the limit"),
    ],
    ids=range(7),
)
def test_a_fault_is_named_with_its_file(tmp_path, text, words):
    message = refusal(Study.load, written(tmp_path, text))
    assert "study.toml" in message and words in message


def test_an_unknown_study_suggests_a_bundled_one():
    assert "did you mean 'water-quick'" in refusal(Study.load, "water-quik")


def test_a_geometry_is_found_beside_the_study_and_inlined(tmp_path):
    folder = tmp_path / "my work"
    folder.mkdir()
    written(folder, "2\n\nH 0 0 0\nH 0 0 0.74\n", "the molecule.xyz")
    study = Study.load(written(folder, '[molecule]\nxyz = "the molecule.xyz"', "first try.toml"))
    assert study == Study(name="first try", molecule={"atoms": "H 0 0 0; H 0 0 0.74"})


def test_a_comment_line_that_says_bohr_needs_a_stated_unit(tmp_path):
    path = written(tmp_path, "2\nin Bohr\nHe 0 0 0\nHe 0 0 5.6\n", "he2.xyz")
    assert "speaks of bohr" in refusal(Study, molecule={"xyz": path})
    assert Study(molecule={"xyz": path, "unit": "bohr"}).molecule.build().atom_coord(1)[2] == 5.6


def test_public_geometries():
    assert Study(molecule={"xyz": public("water_number.xyz")}).molecule.build().elements == ["H", "O", "H"]
    assert "5 frames; which frame" in refusal(Study, molecule={"xyz": public("water_trajectory.xyz")})
    second = Study(molecule={"xyz": public("water_trajectory.xyz"), "frame": 2})
    assert second.molecule.atoms.startswith("O 0.345442 ")


def test_the_frames_of_a_bond_curve_are_a_series(tmp_path):
    written(tmp_path, "".join(f"2\n\nH 0 0 0\nH 0 0 {length}\n" for length in (0.74, 1.4, 3.0)), "h2.xyz")
    path = written(tmp_path, '[molecule]\nxyz = "h2.xyz"\nframe = "all"', "curve.toml")
    series = [(study.name, study.molecule.atoms[-4:]) for study in load_series([path])]
    assert series == [("curve-1", "0.74"), ("curve-2", " 1.4"), ("curve-3", " 3.0")]
    assert "a series of 3" in refusal(Study.load, path)
    written(tmp_path, path.read_text().replace('"all"', "[3, 4]"), "curve.toml")
    assert "no frame 4" in refusal(load_series, [path])


def test_each_member_of_a_series_gets_its_own_defaults(tmp_path):
    text = (
        '[molecule]\nbasis = "6-31g"\n[[series]]\nname = "N2"\nmolecule.atoms = "N 0 0 0; N 0 0 1.1"\n'
        '[[series]]\nmolecule.atoms = "N 0 0 0"\n'
    )
    series = load_series([written(tmp_path, text), "helium"])
    assert [(study.name, study.molecule.spin, study.molecule.basis) for study in series[:2]] == [
        ("N2", 0, "6-31g"),
        ("study-2", 3, "6-31g"),
    ]
    assert series[2] == Study.load("helium")
    assert "its own name" in refusal(load_series, ["helium", "helium"])


snippets = st.sampled_from([*"\n\"'[]=,.#\\0\u2212", "[[series]]\n", 'frame = "all"\n', "series = 1\n", "9" * 5000])


@settings(SEEDED, max_examples=300)
@given(st.integers(0, len(STUDY)), st.integers(0, 12), snippets | st.text(max_size=6))
def test_any_edit_gives_a_study_or_a_message(tmp_path, place, removed, added):
    try:
        series = load_series([written(tmp_path, STUDY[:place] + added + STUDY[place + removed :])])
    except InputError as error:
        assert "study.toml" in str(error)
    else:
        assert series[0].molecule.build().nelectron > 0
