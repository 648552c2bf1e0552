"""A report's opening and its methods."""

from pathlib import Path

import numpy as np
import pytest
from pyscf import gto

from dmcflow.pipeline import Study, open_run
from dmcflow.pipeline.chemistry.solution import ElectronicState
from dmcflow.pipeline.formats.pseudopotentials import FAMILIES, potentials_of
from dmcflow.pipeline.report.about import sources
from dmcflow.pipeline.report.about.drawing import draw_molecule
from dmcflow.pipeline.report.about.methods import Bibliography, Usage, methods_paragraph
from dmcflow.pipeline.report.about.subject import stored_subject
from dmcflow.pipeline.report.page import Pictures, as_html
from dmcflow.pipeline.report.results import read_results
from support.inputs import WATER

ALL = Usage(csfs=1, determinants=1, optimised=True, vmc=True, dmc=True)
SINGLET = ElectronicState(0)
ALWAYS = {"Sun", "Flyvbjerg", "Umrigar, Nightingale", "Zen, Sorella"}
NAMES = [*ALWAYS, "Ma,", "Clark", "Casula", "Anderson and", "Anderson, Per", "Zen, Brandenburg", "Umrigar, Toulouse"]
NAMES += ["Dunning", "Widmark", "Bennett", "Annaberdiyev", "Burkatzki", "Lehtola", "Holmes", "Polyak", "Hosseini"]


def subject(state=SINGLET, **tables):
    return stored_subject(Study(**tables).model_dump(mode="json"), state)


def cited(usage=ALL, **tables):
    bibliography = Bibliography()
    text = methods_paragraph(subject(**tables), usage, None, bibliography)
    assert all(f"{number}]" in text or f"{number}," in text for number in range(1, len(bibliography.papers) + 1))
    return {next(name for name in NAMES if paper.authors.startswith(name)) for paper in bibliography.papers}


@pytest.mark.parametrize(
    ("atoms", "charge", "formula"),
    [
        ("H 0 0 0; Li 0 0 1.6", 0, "LiH"),
        ("H 0 0 1; H 0 1 0; H 1 0 0; N 0 0 0; H -.6 -.6 -.6", 1, "NH₄⁺"),
        ("O 0 0 0; ghost-Ne 0 0 3", -2, "O²⁻"),
        ("O 0 0 1.2; H 0 1 -.5; H 0 -1 -.5; C 0 0 0", 0, "CH₂O"),
    ],
)
def test_formulas_are_written_as_chemists_do(atoms, charge, formula):
    assert subject(molecule={"atoms": atoms, "charge": charge, "basis": "6-31g"}).formula == formula


def test_defaults_that_waited_for_the_spin_are_those_of_the_state_that_was_found():
    oxygen = {"molecule": {"atoms": "O 0 0 0; O 0 0 1.21", "basis": "cc-pvdz"}}
    assert subject(None, **oxygen).facts["State"] == "to be found"
    facts = subject(ElectronicState(2, term="³Σg⁻"), **oxygen).facts
    assert (facts["State"], facts["Basis"]) == ("³Σg⁻", "cc-pVDZ, 28 functions") and "CASSCF(12,8)" in facts["Method"]


def test_a_drawing_has_the_bonds_and_keeps_the_hand_of_a_molecule():
    water = gto.M(atom=WATER)
    balls = draw_molecule(water.elements, [False] * 3, water.atom_coords()).balls
    assert sum(len(ball.sticks) for ball in balls) == 2
    oxygen, hydrogen = (next(ball for ball in balls if ball.element == element) for element in "OH")
    assert np.hypot(oxygen.x - hydrogen.x, oxygen.y - hydrogen.y) == pytest.approx(
        gto.inter_distance(water)[0, 1], 0.01
    )

    elements = ["H", "F", "Cl", "Br"]
    tetrahedron = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) * np.array([[1.2, 1.5, 1.9, 2.1]]).T
    for turn in np.linalg.qr(np.random.default_rng(0).normal(size=(20, 3, 3)))[0]:
        positions = tetrahedron @ turn * np.sign(turn[0, 1])  # either hand
        balls = draw_molecule(elements, [False] * 4, positions).balls
        seen = np.array([(ball.x, -ball.y) for element in elements for ball in balls if ball.element == element])
        # Two rows of the rotation follow from the picture. The third, by the right hand, must give its depths.
        rows = np.linalg.lstsq(positions - positions.mean(axis=0), seen)[0].T
        assert [elements[atom] for atom in np.argsort(positions @ np.cross(*rows))] == [ball.element for ball in balls]


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"edition": 1}, {"Dunning", "Ma,"}),
        ({"edition": 1, "ecp": "bfd"}, {"Burkatzki", "Casula"}),
        ({}, {"Widmark", "Ma,", "Anderson, Per"}),
        ({"ecp": "ccecp"}, {"Bennett", "Annaberdiyev", "Anderson, Per", "Casula", "Anderson and"}),
        ({"ecp": "ccecp", "localisation": "dla"}, {"Bennett", "Annaberdiyev", "Anderson, Per", "Zen, Brandenburg"}),
        ({"ecp": {"H": "ccecp"}}, {"Annaberdiyev", "Widmark", "Ma,", "Anderson, Per"}),  # it has no projector
    ],
)
def test_dmc_cites_what_its_edition_and_its_potentials_use(tables, expected):
    molecule, dmc = {"atoms": WATER, "ecp": tables.get("ecp")}, {"localisation": tables.get("localisation", "tmoves")}
    unoptimised = Usage(1, 1, False, True, True)
    assert cited(unoptimised, edition=tables.get("edition", 2), molecule=molecule, dmc=dmc) == ALWAYS | expected


def test_only_the_stages_that_have_run_are_cited():
    study = {"molecule": {"atoms": WATER}, "edition": 1}
    assert cited(Usage(9, 30, False, False, False), **study, orbitals={"method": "sci"}) == {"Dunning", "Sun", "Holmes"}
    assert cited(Usage(9, 30, True, False, False), **study) == {"Dunning", "Sun", "Ma,", "Clark", "Umrigar, Toulouse"}
    bare = {"wavefunction": {"jastrow": False, "cusp": False}, "orbitals": {"method": "dft"}}
    assert cited(Usage(1, 1, False, True, False), **study, **bare) == {"Dunning", "Sun", "Lehtola", "Flyvbjerg"}


def test_the_descent_is_cited_only_where_it_is_used():
    study, optimised = {"molecule": {"atoms": WATER}}, Usage(300, 900, True, False, False)
    assert "Polyak" not in cited(Usage(9, 30, True, False, False), **study)
    assert cited(optimised, **study) - cited(optimised, **study, edition=1) == {"Polyak", "Widmark"}
    excited = ElectronicState(0, root=2, below=("¹A1",))
    tables = Study(**study, state={"symmetry": "1A1", "root": 2}).model_dump(mode="json")
    text = methods_paragraph(stored_subject(tables, excited), optimised, None, Bibliography())
    assert "(root 2)" in text and "upper bound" in text and "gradient" not in text


def test_a_correction_for_the_nodes_is_cited():
    study = {"molecule": {"atoms": WATER}}
    assert cited(**study, report={"node_correction": 0.5}) - cited(**study) == {"Hosseini"}


def test_every_pseudopotential_has_a_paper():
    pairs = [(family, element) for element in gto.elements.ELEMENTS[1:] for family in potentials_of(element)]
    assert {family for family, _ in pairs} == set(FAMILIES)
    assert [pair for pair in pairs if not sources.potential_papers(*pair)] == []


def test_a_packed_run_opens_with_its_answer_and_ends_with_its_papers():
    results = read_results(open_run(Path(__file__).parents[4] / "data/results/benzene.zip"))
    opening, _, rest = as_html(results, Pictures()).partition("<h2>")
    assert opening.count("<circle") == 12 == opening.count("<line")
    assert all(fact in opening for fact in ("C₆H₆", "singlet", "ccECP-cc-pVDZ", "CASSCF(6,6)", "-37.6350(30)"))
    assert "Casula" in rest.rpartition("<h2>Methods")[2] and "Anderson" not in rest


@pytest.mark.parametrize(("orbitals", "edition", "said"), [(4, 2, True), (4, 1, False), (14, 2, False)])
def test_the_methods_say_that_a_selection_may_hold_more_orbitals_than_it_names(orbitals, edition, said):
    space = {"method": "sci", "active_electrons": 4, "active_orbitals": orbitals}
    beryllium = subject(molecule={"atoms": "Be 0 0 0", "basis": "cc-pvdz"}, orbitals=space, edition=edition)
    assert ("rest of the shell" in methods_paragraph(beryllium, ALL, None, Bibliography())) == said
