from importlib.resources import files

import numpy as np
import pytest

pytest.importorskip("pyqmc", reason="PyQMC is in the optional `bench` extra")

from pyqmc.configurations.coord import OpenConfigs

from benchmarks.peer import pyqmc_microseconds, water_wavefunction


def test_pyqmc_is_given_our_expansion_and_a_three_body_jastrow_factor():
    points = np.load(files("dmcflow.data") / "reference" / "water_points.npz")
    slater, *jastrow = water_wavefunction(int(points["determinant_counts"][1]))[1].wf_factors
    sign, log_abs = slater.recompute(OpenConfigs(points["positions"][:10]))
    assert sign * np.exp(log_abs) == pytest.approx(points["psi"][1, :10], rel=1e-9, abs=0)
    assert [type(factor).__name__ for factor in jastrow] == ["JastrowSpin", "ThreeBodyJastrow"]


def test_each_step_is_clocked_once():
    assert np.isfinite(pyqmc_microseconds(3, steps=1, walkers=2))
