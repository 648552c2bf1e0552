"""The reader, on the packed series that the manual's atomisation and excitation energies and dipoles come from."""

from importlib.resources import files
from statistics import fmean

import pytest

from dmcflow.pipeline.report.series.references import deviations, references_figure
from dmcflow.pipeline.store.properties import dipoles_at
from dmcflow.pipeline.store.reading import open_run, read_series

RESULTS = files("dmcflow.data") / "results"


def test_the_packed_atomisation_energies_are_the_manual_s_and_redraw_their_figure():
    found = deviations(read_series(str(RESULTS / "atomisation.zip")))
    sizes = [abs(each.value) for each in found]
    assert (len(sizes), fmean(sizes[:7]), fmean(sizes[7:]), max(sizes)) == pytest.approx(
        (15, 0.35, 0.37, 1.40), abs=0.005
    )
    assert not any(each.flagged or each.error > 0.25 for each in found)
    assert all(abs(each.value) < 2 * each.total < 2.6 for each in found)
    totals = [0.3, 0.5, 0.9, 1.1, 0.9, 1.1, 0.8, 0.3, 0.5, 1.0, 0.5, 1.3, 0.8, 1.3, 0.6]
    assert [round(each.total, 1) for each in found] == totals
    assert [label.get_text() for label in references_figure(found).axes[0].get_xticklabels()][::14] == ["CH", "HCl"]


def test_the_reader_finds_the_excitations_of_the_manual():
    found = deviations(read_series(str(RESULTS / "excitations.zip")))
    sizes = [abs(each.value) for each in found if "CH2" not in each.name]
    assert (len(sizes), sum(sizes) / 8, max(sizes)) == pytest.approx((8, 0.047, 0.116), abs=5e-4)
    assert not any(each.flagged or each.error > 0.02 for each in found)


@pytest.mark.parametrize(("name", "along_z"), [("LiH", -5.841), ("H2O", -1.846), ("HF", 1.835), ("CO", 0.126)])
def test_the_reader_finds_the_dipoles_of_the_manual(name, along_z):
    dipole = dipoles_at(open_run(f"{RESULTS}/dipoles.zip/{name}"), 0)["extrapolated"]
    assert dipole.vector[2] == pytest.approx(along_z, abs=0.001)
