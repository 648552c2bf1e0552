"""An excited state above another of its symmetry: its optimisation, its flags, and its DMC."""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from pyscf import gto

from dmcflow.pipeline import Study
from dmcflow.pipeline.chemistry import sweep_counts
from dmcflow.pipeline.chemistry.energy import expectation
from dmcflow.pipeline.optimize import optimize, optimized_trial, state
from dmcflow.pipeline.sampling.dmc import run_dmc
from dmcflow.pipeline.sampling.segments import SegmentPlan, WalkerBlock, propagate
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.tallies.overlaps import OverlapTally
from dmcflow.pipeline.sampling.tallies.tally import Tallies
from dmcflow.pipeline.sampling.vmc import run_vmc
from dmcflow.pipeline.study.solving import solve_tables
from dmcflow.pipeline.wavefunction.expansion import Expansion
from dmcflow.pipeline.wavefunction.trial import Trial
from support.chemistry import dense_vector
from support.trials import finished

long = pytest.mark.validate


def solved(molecule, **state):
    study = Study(molecule=molecule, state=state)
    return solve_tables(study.molecule, study.orbitals, study.state, study.edition)


@cache
def hydrogen():
    """The second ¹Σg⁺ of H₂, and the full CI vectors of the first and itself over its CSFs."""
    solution = solved({"atoms": "H 0 0 0; H 0 0 0.9", "basis": "6-31g"}, symmetry="1Sigma_g+", root=2)
    trial, lower = Trial.build(solution.mol, solution.orbitals, solution.expansion, False, False), solution.sketches[0]
    assert np.array_equal(lower.orbitals, trial.orbitals)
    units = [replace(trial.expansion, coefficients=unit) for unit in np.eye(trial.expansion.csf_count)]
    ground = np.array([np.vdot(dense_vector(unit, 4), dense_vector(lower.expansion, 4)) for unit in units])
    return trial, solution.sketches, ground, trial.expansion.coefficients


def mixed(angle):
    trial, _, ground, exact = hydrogen()
    return trial.with_parameters(np.zeros(0), np.cos(angle) * exact + np.sin(angle) * ground)


@pytest.mark.validate
def test_the_optimiser_climbs_back_to_the_second_root_and_unguarded_it_sinks(monkeypatch):
    trial, sketches, ground, _ = hydrogen()

    def optimized(sketches):
        checkpoint = finished(optimize(mixed(0.3), ["csf"], 0.0003, 2, 1, serial_farm, sketches=sketches))
        return optimized_trial(mixed(0.3), checkpoint.series).expansion

    found = optimized(sketches)
    assert 0.9 * (found.coefficients @ ground) ** 2 < 0.0003  # the gap times that is how far it has sunk
    assert expectation(trial.mol, trial.orbitals, found) == pytest.approx(sketches[-1].energy, abs=3 * 0.0003)
    monkeypatch.setattr(state, "MOST_ITERATIONS", 6)
    assert abs(optimized(()).coefficients @ ground) > 0.6


@pytest.mark.parametrize(
    ("angle", "flag"),
    [
        (0, None),
        (0.2, "too low"),
        pytest.param(0.5, "collapsed", marks=long),
        pytest.param(1.2, "another state", marks=long),
    ],
)
def test_overlaps_are_measured_and_a_mixed_state_is_flagged(angle, flag):
    tallies = Tallies((OverlapTally(hydrogen()[1]),))
    checkpoint = finished(run_vmc(mixed(angle), 0.002, 2, 1, serial_farm, tallies=tallies))
    found = checkpoint.series.attrs["overlaps"]
    for each, exact in ((found["lower"][0], np.sin(angle)), (found["own"], np.cos(angle))):
        # Samples at the nodes count for less, which leaves out up to 3% of a norm.
        assert abs(each["overlap"] - exact) < 4 * each["error"] + 0.03 * exact
    assert any(flag in each for each in checkpoint.estimate.flags) if flag else not checkpoint.estimate.flags


@long
def test_dmc_holds_the_share_of_each_side_of_a_wrong_node():
    """Hydrogen's 2s with some 1s, which moves its node from 2 to 2.2 bohr."""
    mol = gto.M(atom="H 0 0 0", basis={"H": gto.etbs([(0, 16, 0.004, 2.4)])}, spin=1, verbose=0)
    radii = np.linspace(0, 30, 3000)[1:]
    values = mol.eval_gto("GTOval", np.outer(radii, [0, 0, 1]))
    orbital = np.linalg.lstsq(values * radii[:, None], radii * (2.2 - radii) * np.exp(-radii / 2))[0]
    expansion = Expansion.of_determinants(np.ones(1), np.zeros((1, 1), int), np.zeros((1, 0), int))
    trial = Trial.build(mol, orbital[:, None], expansion, False, True)
    first, *_, held = islice(run_dmc(trial, 0.02, 1e-5, 512, 4, 1, serial_farm, excited=True), 5)
    before, after = (each.walkers["positions"].values.reshape(-1, 1, 3) for each in (first, held))
    assert np.sum(np.linalg.norm(before, axis=2) < 2.2) == np.sum(np.linalg.norm(after, axis=2) < 2.2)
    # 8.7% of |Ψ|² is inside, at −0.232, and the rest is at −0.118. In 512 walkers that share is known to 1.2%.
    assert held.estimate.energy == pytest.approx(-0.128, abs=3 * 0.012 * 0.114)
    assert propagate(trial, WalkerBlock(after, SegmentPlan(200, 16, 0.02, True, -0.125), 1)).energy[-20:].mean() < -0.2


@long
def test_heliums_second_singlet():
    solution = solved({"atoms": "He 0 0 0", "basis": "aug-cc-pvtz", "diffuse": 2}, symmetry="1S", root=2)
    expansion, sketches = solution.expansion.head(*sweep_counts(solution, cutoffs=[0.0005])), solution.sketches
    trial = Trial.build(solution.mol, solution.orbitals, expansion, True, True)
    checkpoint = finished(optimize(trial, ["csf", "jastrow"], 0.00003, 4, 1, serial_farm, sketches=sketches))
    trial = optimized_trial(trial, checkpoint.series)
    found = finished(run_dmc(trial, 0.02, 0.00007, 512, 4, 1, serial_farm, excited=True)).estimate
    print(found)
    assert not found.flags and abs(found.energy + 2.145974) < 0.0003
