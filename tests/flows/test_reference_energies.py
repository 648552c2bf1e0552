"""The bundled studies against energies from other programs. `docs/validation.md` gives the sources."""

import numpy as np
import pytest

from dmcflow.flows import run_study
from dmcflow.pipeline import Study
from support.stores import packed_summary

REFERENCES = {  # for each study's last point
    "helium": -2.903724,
    "hydrogen-molecule": -1.17448,
    "lithium": -7.47806,
    "lithium-hydride": -8.070548,
    "beryllium-hf": -14.65718,
    "beryllium": -14.66738,
}
BORON_HYDRIDE = {"atoms": "B 0 0 0; H 0 0 1.232"}


def assert_sound_and_falling(summary):
    assert not any(summary["flags"].values)
    for method in ("vmc", "dmc"):
        energy, error = summary[f"{method}_energy"].values, summary[f"{method}_error"].values
        assert (np.diff(energy) < 2 * np.hypot(error[1:], error[:-1])).all()
        assert energy[-1] < energy[0] - 2 * np.hypot(error[0], error[-1])


@pytest.mark.validate
@pytest.mark.parametrize("name", REFERENCES)
def test_dmc_gives_the_reference_energy(name, prefect, tmp_path):
    point = run_study(name, tmp_path)["summary"].to_dataset().isel(point=-1)
    energy, error = float(point["dmc_energy"]), float(point["dmc_error"])
    print(f"{name}: VMC {float(point['vmc_energy']):.5f}, DMC {energy:.5f} ± {error:.5f}")
    assert point["flags"].item() == "" and error <= 0.0003
    assert abs(energy - REFERENCES[name]) < 3 * error + 0.0003


@pytest.mark.validate
def test_default_settings_give_a_falling_curve(prefect, undrawn, tmp_path):
    summary = run_study(Study(molecule=BORON_HYDRIDE, dmc={"target_error": 0.002}), tmp_path)["summary"]
    print(summary.to_dataset()[["csfs", "vmc_energy", "vmc_error", "dmc_energy", "dmc_error"]].to_pandas())
    assert summary.sizes["point"] >= 3
    assert_sound_and_falling(summary)


@pytest.mark.validate
def test_optimised_orbitals_halve_the_expansion(prefect, undrawn, tmp_path):
    study = Study(
        molecule=BORON_HYDRIDE | {"basis": "cc-pvtz"},  # where a degenerate set ends at 21 CSFs
        orbitals={"method": "soci", "external_orbitals": 12},
        truncation={"csfs": [20, 44]},
        optimize={"parameters": ["jastrow", "csf"], "target_error": 0.0002},
        vmc={"target_error": 0.0003},
        dmc={"timesteps": []},
    )
    fixed = run_study(study, tmp_path)["summary"].to_dataset()
    half, whole = fixed.isel(point=0), fixed.isel(point=1)
    study = study.replace(truncation={"csfs": [20]}, optimize={"parameters": ["jastrow", "csf", "orbitals"]})
    rotated = run_study(study, tmp_path)["summary"].to_dataset().isel(point=0)
    for point in (half, whole, rotated):
        print(f"{int(point['csfs'])} CSFs: VMC {float(point['vmc_energy']):.5f} ± {float(point['vmc_error']):.5f}")
        assert point["flags"].item() == ""

    def as_low(point):
        return point["vmc_energy"] < whole["vmc_energy"] + np.hypot(point["vmc_error"], whole["vmc_error"])

    assert rotated["csfs"] <= whole["csfs"] / 2 and as_low(rotated) and not as_low(half)


# The tests below compute nothing. They test the reader, and that the shipped files hold what the manual says of them.


def test_the_reader_finds_the_papers_result_in_the_packed_water_run():
    summary = packed_summary("water-paper")
    assert_sound_and_falling(summary)
    assert summary.attrs["orbital_energy"] < -76.359
    first, last = summary.isel(point=0), summary.isel(point=-1)
    assert (int(first["csfs"]), int(last["csfs"])) == (1, 3461)

    def above(point, method, energy, error):
        """By how much more than two combined standard errors."""
        return float(point[f"{method}_energy"] - energy - 2 * np.hypot(point[f"{method}_error"], error))

    assert above(first, "vmc", -76.3938, 0.0004) < 0
    assert abs(first["dmc_energy"] + 76.4236) < 2 * np.hypot(first["dmc_error"], 0.0002)
    assert above(last, "vmc", -76.4306, 0.0009) < 0
    assert above(last, "dmc", -76.4368, 0.0004) < 0
    assert last["dmc_energy"] > -76.4389 - 2 * last["dmc_error"]


def test_the_reader_finds_the_target_met_in_the_packed_benzene_run():
    summary = packed_summary("benzene")
    assert_sound_and_falling(summary)
    assert (summary["dmc_error"] <= 0.003).all() and summary["csfs"].values.tolist() == [1, 48]


def test_the_reader_finds_the_stated_energy_in_the_packed_best_water_run():
    summary = packed_summary("water-best")
    point = summary.isel(point=-1)
    assert point["flags"].item() == "" and summary.attrs["core_seconds"] < 6 * 3600
    assert -76.4390 < point["dmc_energy"] <= -76.4380 and point["dmc_error"] <= 0.0002
