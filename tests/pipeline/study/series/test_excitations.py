"""`init --for excitations`, and the report of such a series."""

import pytest

from dmcflow.pipeline.chemistry.solution import ElectronicState
from dmcflow.pipeline.report.series.excitations import excitations_table, transitions
from dmcflow.pipeline.report.series.page import write_series_report
from dmcflow.pipeline.report.series.references import deviations
from dmcflow.pipeline.store.reading import read_series
from dmcflow.pipeline.study import Study, load_series
from dmcflow.pipeline.study.series.states import lowest_states
from dmcflow.pipeline.study.series.templates import write_series
from support.inputs import refusal
from support.series import difference, fill_member, index, loaded, series_text

HYDROGEN = "H 0 0 0; H 0 0 0.74"


@pytest.mark.validate
def test_heliums_states_are_found_and_get_diffuse_functions(tmp_path):
    (tmp_path / "he.xyz").write_text("1\n\nHe 0 0 0\n")
    path = write_series(tmp_path / "he.xyz", "excitations", tmp_path / "he.toml", 2, basis="6-31g**")
    studies = load_series([path])
    assert [(each.state.symmetry, each.state.root) for each in studies] == [("Se", 1), ("Se", 2), ("Po", 1)]
    assert [each.name for each in studies[0].relations.values()] == ["2 ¹S", "1 ¹P°"]
    assert all(each.molecule.diffuse >= 3 and each.orbitals.method == "sci" for each in studies)
    assert "--count" in refusal(write_series, tmp_path / "he.xyz", "excitations", tmp_path / "other.toml", 0)
    assert "--count" in refusal(write_series, tmp_path / "he.xyz", "ionisation", tmp_path / "other.toml", 2)


@pytest.mark.validate
def test_a_double_excitation_takes_its_place():
    """Beryllium's singlets lie at 5.28, 6.78 and 7.05 eV (NIST). The last is 2p²."""
    states = lowest_states(Study(molecule={"atoms": "Be 0 0 0", "basis": "aug-cc-pvtz"}).molecule, 3).states[1:4]
    assert [(each.root, each.term) for each in states] == [(1, "¹P°"), (2, "¹S"), (1, "¹D")]
    assert [27.2114 * each.energy for each in states] == pytest.approx([5.28, 6.78, 7.05], abs=0.2)


def test_diffuse_functions_go_on_hydrogen_only_if_it_is_alone():
    def functions(atoms, **keys):
        return Study(molecule={"atoms": atoms, "basis": "cc-pvdz"} | keys).molecule.build().nao

    assert functions(HYDROGEN, diffuse=2) == functions(HYDROGEN) + 2 * 2 * (1 + 3)
    assert functions("Li 0 0 0; H 0 0 1.6", diffuse=1) == functions("Li 0 0 0; H 0 0 1.6") + 1 + 3 + 5


@pytest.mark.parametrize("swapped", [pytest.param(False, marks=pytest.mark.validate), True])
def test_the_table_is_in_electron_volts_and_a_swap_is_flagged(swapped, tmp_path):
    members = {f"s{root}": f'{HYDROGEN}\nstate = {{ symmetry = "1Ag", root = {root} }}' for root in (1, 2)}
    top = '[molecule]\nbasis = "sto-3g"\n[truncation]\ncsfs = [1, 2]'
    studies = loaded(tmp_path, series_text(members, difference("s1 -> s2") + 'reference = "13.5 eV"', top=top))
    assert {study.orbitals.method for study in studies} == {"sci"}
    index(tmp_path, studies)
    for root, (study, energy) in enumerate(zip(studies, (-1.0, -1.1 if swapped else -0.5), strict=True), start=1):
        state = ElectronicState(0, "Ag", "D2h", "¹Σg⁺", True, (), root, ("¹Σg⁺",) * (root - 1))
        fill_member(tmp_path, study, (energy, energy), state=state)
    series = read_series(tmp_path)
    table = excitations_table(series, transitions(series))
    assert table.rows[0].cells[1:3] == ("1 ¹Σg⁺ → 2 ¹Σg⁺", "-2.7211(38)" if swapped else "13.6057(38)")
    assert "no upper bound for 2 ¹Σg⁺" in table.notes[-1]
    assert any("swapped" in flag for flag in series.differences[0].flags) == swapped
    (deviation,) = deviations(series)
    assert (deviation.unit, deviation.value) == ("eV", pytest.approx(-16.2211 if swapped else 0.1057, abs=1e-4))
    if not swapped:
        assert tmp_path / "levels.png" in write_series_report(series, tmp_path)
