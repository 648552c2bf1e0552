import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.formats.text import decode
from dmcflow.pipeline.formats.xyz import Atom, format_atoms, parse_atoms, parse_symbol, parse_xyz
from support.inputs import SEEDED, refusal

ATOMS = "O 0.0 0.0 0.1173\nH 0.0 0.7572 -0.4692\nH 0.0 -0.7572 -0.4692"
XYZ = f"3\nwater\n{ATOMS}\n"
ACCENTED = XYZ.replace("water", "molécule d'eau, 0,96 Å")

SAVED = {
    "byte-order mark": XYZ.encode("utf-8-sig"),
    "UTF-16": ACCENTED.encode("utf-16"),
    "UTF-16 with no mark": XYZ.encode("utf-16-le"),
    "big-endian UTF-16": XYZ.encode("utf-16-be"),
    "UTF-32": XYZ.encode("utf-32"),
    "Windows code page": ACCENTED.encode("cp1252"),
    "CRLF": XYZ.replace("\n", "\r\n").encode(),
    "CR": XYZ.replace("\n", "\r").encode(),
    "tabs": XYZ.replace(" ", "\t").encode(),
    "no-break spaces": XYZ.replace(" ", "\u00a0").encode(),
    "commas between columns": XYZ.replace(" ", ",").encode(),
    "blank lines": ("\n" + XYZ.replace("\n", "\n\n")).encode(),
    "empty comment": XYZ.replace("water", "").encode(),
    "no comment line": XYZ.replace("water\n", "").encode(),
    "numeric comment": XYZ.replace("water", "7").encode(),
    "no heading": ATOMS.encode(),
    "lower case": XYZ.lower().encode(),
    "labels": XYZ.replace("O ", "O1 ").replace("H ", "H12 ").encode(),
    "atomic numbers": XYZ.replace("O ", "8 ").replace("H ", "1 ").encode(),
    "extra columns": XYZ.replace("73\n", "73 -0.8\n").replace("92\n", "92 0.4 1 x\n").encode(),
    "Fortran exponent": XYZ.replace("0.1173", "1.173D-1").encode(),
    "Mathematica exponent": XYZ.replace("0.1173", "1.173*^-1").encode(),
    "typographic minus": XYZ.replace("-", "\u2212").encode(),
    "a database's trailer": (XYZ + "1671.4\t3803.6\t3907.7\nO\tO\nInChI=1S/H2O/h1H2\n").encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_water_as_people_save_it(form):
    (frame,) = parse_xyz(decode(SAVED[form]))
    assert format_atoms(frame.atoms) == ATOMS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (XYZ.replace("3\n", "4\n", 1), "line 1: the atom count is 4, but 3"),
        (XYZ.replace("3\n", "2\n", 1), "line 1: the atom count is 2, but 3"),
        (XYZ.replace("0.7572", "0,7572"), "line 4: 'H 0.0 0,7572 -0.4692' has decimal commas"),
        (XYZ.replace(".", ",").replace(" ", ";"), "line 3: 'O;0,0;0,0;0,1173' has decimal commas"),
        (XYZ.replace(".", ",").replace(" ", ","), "line 3: 'O,0,0,0,0,0,1173' may have decimal commas"),
        (XYZ.replace("O ", "Qq "), "line 3: unknown element 'Qq'"),
        (XYZ.replace(" 0.1173", ""), "line 3: 'O 0.0 0.0' is not an atom"),
        (XYZ.replace("0.1173", "nan"), "line 3: 'nan' is not a number"),
        (XYZ.replace("0.1173", "1e300"), "line 3: a coordinate lies beyond"),
        (XYZ.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "), "line 3: the first of the four numbers"),
        ("999999\n\n" + ATOMS, "line 1: 999,999 atoms are more than the limit"),
        ("", "empty"),
    ],
)
def test_a_fault_is_named_with_its_line(text, words):
    assert words in refusal(parse_xyz, text)


@pytest.mark.parametrize("word", ["ghost-He", "GHOST_HE", "X-He", "Gh(He)", "@he", "He:", "He-Bq", "ghost-2"])
def test_ghosts_of_several_programs(word):
    assert parse_symbol(word) == "GHOST-He"


def test_xenon_is_no_ghost():
    assert parse_symbol("XE") == "Xe"


def test_semicolons_separate_atoms_as_in_pyscf():
    assert format_atoms(parse_atoms(ATOMS.replace("\n", "; "))) == ATOMS


coordinates = st.floats(-1e4, 1e4)
symbols = st.sampled_from(["H", "He", "Xe", "GHOST-O"])


@SEEDED
@given(st.lists(st.tuples(symbols, st.tuples(coordinates, coordinates, coordinates)), min_size=1))
def test_a_geometry_is_read_back_exactly(rows):
    atoms = [Atom(*row, line) for line, row in enumerate(rows, start=1)]
    assert parse_atoms(format_atoms(atoms)) == atoms


pieces = st.sampled_from([*"\n\n\n   ,;#-.:@²٣", "1", "2", "0", "H", "O1", "0.5", "1e999", "ghost", "H 0 0 0\n"])


@settings(SEEDED, max_examples=400)
@given(st.binary() | st.text().map(str.encode) | st.lists(pieces).map(lambda parts: "".join(parts).encode()))
def test_any_bytes_give_atoms_or_a_message(data):
    try:
        frames = parse_xyz(decode(data))
    except InputError as error:
        assert str(error).isprintable()
    else:
        assert all(frame.atoms for frame in frames)
