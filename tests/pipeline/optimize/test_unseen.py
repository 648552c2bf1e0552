"""CSFs that live where no walker goes."""

import pytest

from dmcflow.pipeline.chemistry import solve
from dmcflow.pipeline.optimize import optimize, unseen
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.wavefunction.trial import Trial
from support.trials import molecule


@pytest.mark.validate
@pytest.mark.parametrize("guarded", [True, False])
def test_berylliums_small_coefficients_stay_small(guarded, monkeypatch):
    """Without the guard they do not, which shows that the case is a hard one."""
    if not guarded:
        monkeypatch.setattr(unseen, "_LEAST_SHARE", 0.0)
    mol = molecule("Be 0 0 0", "aug-cc-pvdz")
    solution = solve(mol, "sci", active_electrons=4, active_orbitals=mol.nao, determinants=2000)
    trial = Trial.build(mol, solution.orbitals, solution.expansion.head(150), True, True)
    small, largest = abs(trial.expansion.coefficients) < 0.003, 0.0
    for each in optimize(trial, ["jastrow", "csf"], 0.001, 4, 1, serial_farm):
        largest = max(largest, abs(each.walkers["proposed_csf_coefficients"].values[small]).max())
        if each.series.sizes["iteration"] >= 6:
            break
    assert (largest < 0.015) == guarded
