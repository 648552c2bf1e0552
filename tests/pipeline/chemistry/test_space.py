import re

import pytest

from dmcflow.pipeline.chemistry import check_space, ci_size, default_active_space, default_external_orbitals
from dmcflow.pipeline.errors import InputError
from support.chemistry import HYDROGEN, WATER, molecule


def test_the_size_of_the_papers_space():
    mol = molecule(WATER, "roos-tz")
    size = ci_size(mol, 10, 8, 44)
    assert size.determinants == 56**2 + 2 * 70 * 56 * 44 + 2 * 56**2 * 946 + (70 * 44) ** 2
    assert size.bytes < 8e9
    assert ci_size(mol, 10, 8).csfs == 1176  # Weyl's formula


@pytest.mark.parametrize(
    ("space", "message"),
    [
        ((5, 4, 0), "active_electrons = 5.*even number from 2 to 10"),
        ((12, 8, 0), "active_electrons = 12"),
        ((0, 2, 0), "active_electrons = 0"),
        ((8, 3, 0), "active_orbitals = 3.*at least 4"),
        ((2, 10, 0), "leaves 9 outside"),
        ((8, 6, 7), "external_orbitals = 7.*leaves 6"),
    ],
)
def test_impossible_spaces(space, message):
    with pytest.raises(InputError, match=message):
        check_space(molecule(WATER), *space)


@pytest.mark.parametrize(("space", "changed"), [((10, 12, 80), 2), ((10, 60, 0), 1)])
def test_a_space_too_large_is_refused_with_the_largest_that_fits(space, changed):
    mol, space = molecule(WATER, "roos-tz"), list(space)
    with pytest.raises(InputError, match="GB") as refusal:
        check_space(mol, *space)
    space[changed] = int(re.findall(r"At most (\d+)", str(refusal.value))[0])
    check_space(mol, *space)
    space[changed] += 1
    with pytest.raises(InputError):
        check_space(mol, *space)


@pytest.mark.parametrize(
    ("atoms", "settings", "expected"),
    [
        (WATER, {}, (8, 6)),
        (WATER, {"basis": "ccecp-cc-pvdz", "ecp": "ccecp"}, (8, 6)),
        (HYDROGEN, {}, (2, 2)),
        ("He 0 0 0; GHOST-He 0 0 1", {}, (2, 2)),
        ("He 0 0 0", {"basis": "sto-3g"}, (2, 1)),
        ("Li 0 0 0", {"spin": 1}, (3, 5)),
        ("Li 0 0 0", {"spin": 3}, (3, 4)),
        ("Be 0 0 0", {}, (2, 4)),
        ("Ne 0 0 0", {}, (8, 8)),
        ("N 0 0 0; N 0 0 1.1", {}, (10, 8)),
        ("H 0 0 0; Br 0 0 1.4", {"basis": "cc-pvdz"}, (8, 5)),
        ("C 0 0 0; O 0 0 1.16; O 0 0 -1.16", {}, (6, 6)),
    ],
)
def test_default_spaces(atoms, settings, expected):
    mol = molecule(atoms, **settings)
    assert default_active_space(mol) == expected
    check_space(mol, *expected, default_external_orbitals(mol, *expected))


def test_a_molecule_too_large_for_its_first_guess_is_refused():
    with pytest.raises(InputError, match="smaller basis"):
        check_space(molecule([("Ne", (0, 0, 3 * k)) for k in range(14)], "cc-pvtz"), 2, 2)
