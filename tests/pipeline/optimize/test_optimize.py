from dataclasses import replace

import numpy as np
import pytest

from dmcflow.pipeline import TrialFunction
from dmcflow.pipeline.editions import CURRENT, FIRST
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.optimize import iterations, optimize, optimized_trial, parameters, state
from dmcflow.pipeline.optimize.rotations import rotation_pairs
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.vmc import run_vmc
from dmcflow.pipeline.wavefunction.expansion import Expansion
from support.trials import WATER, finished, molecule, solved_trial


def run(trial, names, target=0.0005, resume=None, edition=CURRENT):
    return optimize(trial, names, target, 2, 1, serial_farm, resume, edition)


def vmc(trial, target):
    return finished(run_vmc(trial, target, 2, 2, serial_farm)).estimate


def test_jastrow_factor_recovers_most_of_heliums_correlation():
    trial, solution = solved_trial(molecule("He 0 0 0", "cc-pvtz"))
    checkpoint = finished(run(trial, ["jastrow"]))
    estimate = vmc(optimized_trial(trial, checkpoint.series), 0.0003)
    assert checkpoint.estimate.flags == ()
    assert -2.903724 - 3 * estimate.error < estimate.energy < solution.energy + 0.95 * (-2.903724 - solution.energy)


@pytest.mark.parametrize("coupled", [100, 3], ids=["all coupled", "most in the tail"])
def test_csf_coefficients_alone_return_to_the_ci_vector(coupled, monkeypatch):
    monkeypatch.setattr(parameters, "_COUPLED_CSFS", coupled)
    trial, _ = solved_trial(molecule("H 0 0 0; H 0 0 1.2"), (2, 10), dressed=False)
    exact = trial.expansion.coefficients
    spoilt = trial.with_parameters(np.zeros(0), exact + 0.08 * np.random.default_rng(0).normal(size=len(exact)))
    found = optimized_trial(spoilt, finished(run(spoilt, ["csf"], 0.0002)).series).expansion.coefficients
    assert np.linalg.norm(spoilt.expansion.coefficients - exact) > 0.15
    assert np.linalg.norm(found - exact) < 0.03


def test_orbitals_alone_return_to_hartree_fock():
    trial, _ = solved_trial(molecule("He 0 0 0; H 0 0 0.8", charge=1), dressed=False)
    varied = parameters.Varied.of(trial, ["orbitals"])
    turned = varied.moved(parameters.Parameters.of(trial, True), np.full(varied.count, 0.1), np.zeros(varied.count))
    spoilt = turned.applied_to(trial)
    found = optimized_trial(spoilt, finished(run(spoilt, ["orbitals"], 0.0002)).series)
    overlaps = [
        trial.orbitals[:, 0] @ trial.mol.intor("int1e_ovlp") @ other.orbitals[:, 0] for other in (spoilt, found)
    ]
    assert overlaps[0] < 0.98 and overlaps[1] > 0.9998


@pytest.mark.parametrize(("edition", "stop"), [(FIRST, 1), (CURRENT, 9)])
def test_continuing_changes_nothing_and_tightening_goes_on(edition, stop):
    trial, _ = solved_trial(molecule("H 0 0 0; H 0 0 0.74"), (2, 2))
    names = ["jastrow", "csf", "orbitals"]
    checkpoints = list(run(trial, names, 0.001, None, edition))
    assert ("descent" in checkpoints[stop].walkers.attrs) == (edition > FIRST)
    unbroken, continued = finished(checkpoints), finished(run(trial, names, 0.001, checkpoints[stop], edition))
    assert continued.series.identical(unbroken.series) and continued.walkers.identical(unbroken.walkers)
    assert next(run(trial, names, 0.001, unbroken, edition)).finished
    tighter = finished(run(trial, names, 0.00002, unbroken, edition))
    assert tighter.series.sizes["iteration"] > unbroken.series.sizes["iteration"]


def test_never_hands_on_a_worse_function(monkeypatch):
    """Every step is made to go uphill."""
    trial, _ = solved_trial(molecule("He 0 0 0"))
    monkeypatch.setattr(state, "MOST_ITERATIONS", 12)
    honest = iterations.linear_step
    monkeypatch.setattr(iterations, "linear_step", lambda *given: replace(step := honest(*given), change=-step.change))
    checkpoint = finished(run(trial, ["jastrow"]))
    assert not checkpoint.series["kept"].all() and "did not converge" in checkpoint.estimate.flags[0]
    assert optimized_trial(trial, checkpoint.series).key == trial.key


@pytest.mark.parametrize(("errors", "smoother", "kept"), [(0.3, False, True), (1.9, True, True), (1.9, False, False)])
def test_only_clear_evidence_discards_a_converged_function(errors, smoother, kept, monkeypatch):
    """Every step is made to measure a little higher, as after a first energy that came out low by chance."""
    trial, _ = solved_trial(molecule("He 0 0 0"))
    honest = iterations.measure

    def unlucky(*given):
        found = replace(honest(*given), change=errors * 0.001, change_error=0.001)
        return found if smoother else replace(found, variance=1.0)

    monkeypatch.setattr(iterations, "measure", unlucky)
    checkpoint = finished(run(trial, ["jastrow"], 0.005))
    assert checkpoint.estimate.flags == ()
    assert (optimized_trial(trial, checkpoint.series).key != trial.key) == kept


def test_rotations_respect_symmetry_and_leave_out_redundant_pairs():
    """Water in 6-31G has 7 a₁, 2 b₁ and 4 b₂ orbitals, of which 3, 1 and 1 are occupied."""
    mol = molecule(WATER, "6-31g")
    assert len(rotation_pairs(solved_trial(mol)[0], False)) == 3 * 4 + 1 * 1 + 1 * 3
    trial, _ = solved_trial(molecule("H 0 0 0; H 0 0 1; H 0 0.3 2.3", "sto-3g", spin=1), (3, 3))
    assert len(rotation_pairs(trial, True)) == 0  # a complete space
    assert len(rotation_pairs(trial, False)) == 3


def test_unrestricted_orbitals_are_not_rotated():
    trial, _ = solved_trial(molecule("He 0 0 0"))
    expansion = Expansion.of_determinants(np.ones(1), np.array([[0]]), np.array([[5]]))
    unrestricted = TrialFunction.build(trial.mol, np.hstack([trial.orbitals] * 2), expansion, True, True)
    with pytest.raises(InputError, match="spin-restricted"):
        next(run(unrestricted, ["orbitals"]))


@pytest.mark.validate
def test_orbital_optimisation_lowers_hartree_fock_water():
    trial, _ = solved_trial(molecule(WATER, "roos-tz"))
    fixed = optimized_trial(trial, finished(run(trial, ["jastrow"], 0.0003)).series)
    rotated = optimized_trial(fixed, finished(run(fixed, ["jastrow", "orbitals"], 0.0003)).series)
    before, after = vmc(fixed, 0.0006), vmc(rotated, 0.0006)
    print(before, after, sep="\n")
    assert after.energy < before.energy - 3 * np.hypot(before.error, after.error)
