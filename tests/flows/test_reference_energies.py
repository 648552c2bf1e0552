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
def test_default_settings_give_a_falling_curve_for_nitrogen(prefect, tmp_path):
    assert_sound_and_falling(run_study("nitrogen", tmp_path)["summary"])


def test_the_packed_water_run_reproduces_the_paper():
    summary = packed_summary("water-paper")
    assert_sound_and_falling(summary)
    assert summary.attrs["orbital_energy"] < -76.359
    first, last = summary.isel(point=0), summary.isel(point=-1)
    assert (int(first["csfs"]), int(last["csfs"])) == (1, 3461)

    def above(point, method, energy, error):
        """By how much more than two combined standard errors."""
        return float(point[f"{method}_energy"] - energy - 2 * np.hypot(point[f"{method}_error"], error))

    assert above(first, "vmc", -76.3938, 0.0004) < 0
    assert abs(first["dmc_energy"] + 76.4236) < 2 * np.hypot(first["dmc_error"], 0.0002) + 0.0005
    assert above(last, "vmc", -76.4306, 0.0009) < 0
    assert above(last, "dmc", -76.4368, 0.0004) < 0
    assert last["dmc_energy"] > -76.4389 - 2 * last["dmc_error"]


@pytest.mark.validate
def test_optimised_orbitals_halve_the_expansion(prefect, tmp_path):
    fixed = packed_summary("water-paper").isel(point=-1)
    study = Study.load("water-paper").replace(
        truncation={"csfs": [1700]},
        optimize={"parameters": ["jastrow", "csf", "orbitals"], "target_error": 0.0002},
        vmc={"target_error": 0.0003},
        dmc={"target_error": 0.001, "timesteps": []},
    )
    rotated = run_study(study, tmp_path)["summary"].to_dataset().isel(point=0)
    print(f"{int(rotated['csfs'])} CSFs: VMC {float(rotated['vmc_energy']):.5f} ± {float(rotated['vmc_error']):.5f}")
    assert rotated["flags"].item() == "" and rotated["csfs"] <= fixed["csfs"] / 2
    assert rotated["vmc_energy"] < fixed["vmc_energy"] + np.hypot(rotated["vmc_error"], fixed["vmc_error"])


def test_the_packed_benzene_run_meets_its_target():
    summary = packed_summary("benzene")
    assert_sound_and_falling(summary)
    assert (summary["dmc_error"] <= 0.003).all() and summary["csfs"].values.tolist() == [1, 48]


def test_the_packed_best_water_run_meets_its_aim():
    summary = packed_summary("water-best")
    point = summary.isel(point=-1)
    assert point["flags"].item() == "" and summary.attrs["core_seconds"] < 8 * 3600
    assert -76.4390 < point["dmc_energy"] <= -76.4375 and point["dmc_error"] <= 0.0003
