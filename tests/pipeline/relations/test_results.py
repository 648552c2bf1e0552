"""Differences and curves from made-up stores, through every way of reading them."""

import csv
import json
import shutil
import zipfile

import numpy as np
import pytest
import xarray as xr

from dmcflow.pipeline import Study, open_run, open_series
from dmcflow.pipeline.chemistry.solution import ElectronicState
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.report.results import read_results
from dmcflow.pipeline.report.series.data import curve_json
from dmcflow.pipeline.report.series.page import write_series_report
from dmcflow.pipeline.report.series.sections import series_tables
from dmcflow.pipeline.report.tables import as_json
from dmcflow.pipeline.store.reading import read_series
from dmcflow.pipeline.store.series import extend_series_index, read_relations
from support.promises import command, unpack
from support.series import difference, fill_member, index, loaded, series_text

MEMBERS = {"H2": "H 0 0 0; H 0 0 0.74\norbitals.method = 'casscf'", "H": "H 0 0 0"}
QUICK = "optimize.parameters = []\n"
# The larger expansion is the higher, as noise may have it.
MOLECULE, ATOM = (-1.175, -1.174), (-0.5,)


def hydrogen(folder, top="", target=0.001):
    return loaded(folder, series_text(MEMBERS, difference("H2 -> 2 H", target, "=<b>bond"), top=QUICK + top))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("series")
    molecule, atom = hydrogen(folder)
    index(folder, [molecule, atom])
    fill_member(folder, molecule, MOLECULE, 3e-4)
    fill_member(folder, atom, ATOM, 2e-4)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_the_best_energy_is_the_largest_expansion_s(finished):
    best = as_json(read_results(open_run(finished / "H2")))["best"]
    assert 0.002 < best.pop("systematic_error") < 0.01
    assert best == {"energy": -1.174, "error": 3e-4, "method": "dmc", "csfs": 2, "flags": [], "correction": 0}


@pytest.mark.parametrize(
    "rise, error, parameters, cautioned",
    [
        (0.0013, 1e-4, ["csf"], True),
        (0.0009, 1e-4, ["csf"], False),
        (0.0013, 3e-4, ["csf"], False),
        (1, 1e-4, [], False),
    ],
)
def test_a_larger_expansion_that_was_optimised_should_not_be_higher(tmp_path, rise, error, parameters, cautioned):
    text = series_text(MEMBERS, difference("H2 -> 2 H"), top=f"optimize.parameters = {parameters}")
    molecule, atom = loaded(tmp_path, text)
    index(tmp_path, [molecule, atom])
    fill_member(tmp_path, molecule, (-1.175, -1.175 + rise), error)
    fill_member(tmp_path, atom, ATOM)
    for result in read_results(open_run(tmp_path / "H2")), read_series(tmp_path).differences[0]:
        assert ["1.3 mHa above a smaller one's" in each for each in result.cautions] == [True] * cautioned


def test_a_corrected_difference_against_its_reference(tmp_path):
    """Each VMC energy is 10 mHa above DMC's, so each best one is 4 mHa below."""
    closing = difference("H2 -> 2 H") + 'reference = "109.5 kcal/mol"'
    molecule, atom = loaded(tmp_path, series_text(MEMBERS, closing, top=QUICK + "report.node_correction = 0.4"))
    index(tmp_path, [molecule, atom])
    fill_member(tmp_path, molecule, MOLECULE, 3e-4)
    fill_member(tmp_path, atom, ATOM, 2e-4)
    assert as_json(read_results(open_run(tmp_path / "H2")))["best"]["energy"] == pytest.approx(-1.178)
    (found,) = json.loads(command("report", tmp_path, "--differences", "--json"))
    assert (found["energy"], found["error"]) == pytest.approx((0.170, 5e-4 * np.hypot(1.4, 0.4)))
    assert found["dmc"]["energy"] == pytest.approx(0.174) and found["systematic_error"] > 0.002
    assert open_series(tmp_path)["difference_systematic_error"].item() == found["systematic_error"]
    assert "-2.82(46)" in str(series_tables(series := read_series(tmp_path))).replace("−", "-")
    assert tmp_path / "references.png" in write_series_report(series, tmp_path)


def test_a_difference_in_json_the_terminal_csv_and_the_page(finished, tmp_path):
    (found,) = json.loads(command("report", finished, "--differences", "--json", "--out", tmp_path))
    assert (found["energy"], found["error"], found["flags"]) == (pytest.approx(0.174), pytest.approx(5e-4), [])
    assert found["vmc"]["energy"] == pytest.approx(0.184) and found["dmc"]["energy"] == found["energy"]
    assert [level["dmc"]["energy"] for level in found["levels"]] == pytest.approx([0.175, 0.174])
    printed = command("report", finished, "--differences", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    for text in ("109.19(31)", "456.8 ± 1.3", "4.735(14)", "0.17400(50)", "statistical error", "no zero-point"):
        assert text in printed and text in page
    assert "<b>" not in page and (tmp_path / "difference-1.pdf").read_bytes().startswith(b"%PDF")
    command("export", finished, tmp_path / "table.csv")
    row = next(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
    assert (row["name"], float(row["energy_kcal_mol"])) == ("'=<b>bond", pytest.approx(0.174 * 627.5095))


def test_a_packed_series_reads_as_its_folder(finished, tmp_path):
    command("pack", finished, tmp_path / "all.zip")
    series = open_series(tmp_path / "all.zip")
    xr.testing.assert_identical(series, open_series(finished))
    assert series["difference_energy"].item() == pytest.approx(0.174)
    assert (series["coefficient"] * series["best_energy"]).sum() == pytest.approx(0.174)
    zipfile.ZipFile(tmp_path / "all.zip").extract("H.zip", tmp_path)
    xr.testing.assert_identical(open_run(tmp_path / "H.zip"), open_run(tmp_path / "all.zip" / "H"))
    with pytest.raises(InputError, match="holds a series. Name one of its members"):
        open_run(tmp_path / "all.zip")
    with pytest.raises(InputError, match="is one run"):
        command("report", tmp_path / "H.zip", "--differences")


def test_each_member_s_wave_function_is_exported(tmp_path):
    runs = unpack(tmp_path)
    command("export", runs / "series", tmp_path / "wf.h5")
    electrons = {
        name: Study(orbitals={"file": tmp_path / f"wf-{name}.h5"}).molecule.build().nelectron
        for name in ("atom", "molecule")
    }
    assert electrons == {"atom": 1, "molecule": 2}


@pytest.mark.parametrize(
    "outcome, flag",
    [
        ({"flags": ("the energy drifts",)}, "H is flagged: DMC: the energy drifts"),
        ({"finished": False}, "H is unfinished"),
        ({"error": 1e-3}, "times its target"),
    ],
)
def test_a_member_s_trouble_flags_the_difference(copy, outcome, flag):
    fill_member(copy, hydrogen(copy)[1], ATOM, **outcome)
    (found,) = read_series(copy).differences
    assert flag in found.flags[0] and found.energy.value == pytest.approx(0.174)


def test_a_member_of_the_first_edition_flags_the_difference(copy):
    fill_member(copy, hydrogen(copy)[1].under(1), ATOM)
    (flag,) = read_series(copy).differences[0].flags
    assert "Edition 1 (H)" in flag and "other methods" in flag


def test_missing_or_outdated_members_give_no_number(copy):
    index(copy, hydrogen(copy, target=1e-2))
    assert read_series(copy).differences[0].flags == ()
    index(copy, hydrogen(copy, 'molecule.basis = "6-31g"'))
    shutil.rmtree(copy / "H")
    series = read_series(copy)
    (found,) = series.differences
    assert found.energy is None and "H2 has results only for other settings" in found.flags[0]
    assert found.flags[1] == "H has not run." and np.isnan(open_series(copy)["difference_energy"].item())
    write_series_report(series, copy)
    assert "Unfinished: 1 of 2 members" in (copy / "report.html").read_text()


@pytest.mark.parametrize(
    "rule, labels", [("cutoffs = [0.01, 0.5, 0.6]", ["0.6", "0.01"]), ("weights = [0.9, 1]", ["0.9", "1"])]
)
def test_levels_follow_the_rule_that_the_members_share(tmp_path, rule, labels):
    studies = hydrogen(tmp_path, f"truncation.{rule}\ndmc.timesteps = []")
    index(tmp_path, studies)
    for study, energies in zip(studies, (MOLECULE, ATOM), strict=True):
        fill_member(tmp_path, study, energies)
    (found,) = read_series(tmp_path).differences
    assert [(level.label, level.csfs["H2"]) for level in found.levels] == list(zip(labels, (1, 2), strict=True))
    assert found.energy.value == pytest.approx(0.184) and found.largest("dmc") is None


def test_a_folder_keeps_a_difference_until_its_own_file_drops_it(copy):
    extend_series_index(copy, ["He", "H"])
    assert len(read_relations(copy)) == 1
    extend_series_index(copy, ["H2", "H"])
    assert read_relations(copy) == []


def test_a_curve_gives_its_minimum_and_is_flagged_if_the_state_changes(tmp_path):
    lengths = 0.80, 0.65, 0.70, 0.75, 0.85
    members = {f"r{length}": f"H 0 0 0; H 0 0 {length}" for length in lengths}
    studies = loaded(tmp_path, series_text(members, "[[curves]]", top=QUICK + "orbitals.method = 'hf'"))
    index(tmp_path, studies)
    singlet, triplet = ElectronicState(0, "Ag", "D2h", "¹Σg⁺"), ElectronicState(2, "B1u", "D2h", "³Σu⁺")
    # Kratzer's curve, whose force constant is 2D/r².
    for study, length in zip(studies, lengths, strict=True):
        fill_member(tmp_path, study, [0.36 * (1 - 0.74 / length) ** 2 - 1.17], state=singlet)
    series = read_series(tmp_path)
    found = curve_json(series.curves[0])
    frequency = 219474.63 * (2 * 0.36 / (0.74 / 0.52917721) ** 2 / (1822.888486 * 1.007825 / 2)) ** 0.5
    assert (found["minimum"]["coordinate"], found["minimum"]["energy"]) == pytest.approx((0.74, -1.17))
    assert found["frequency"]["wavenumber"] == pytest.approx(frequency) and found["flags"] == []
    assert open_series(tmp_path)["frequency"].item() == pytest.approx(frequency)
    assert {"curve-1.png", "results.csv"} < {path.name for path in write_series_report(series, tmp_path)}
    fill_member(tmp_path, studies[-1], [-1.16], state=triplet)
    assert "from ¹Σg⁺ in r0.8 to ³Σu⁺ in r0.85" in read_series(tmp_path).curves[0].flags[0]
