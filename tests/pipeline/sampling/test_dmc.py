import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from pyscf import scf

from dmcflow.pipeline import TrialFunction
from dmcflow.pipeline.optimize import optimize, optimized_trial
from dmcflow.pipeline.sampling.bins import Bins
from dmcflow.pipeline.sampling.dmc import run_dmc
from dmcflow.pipeline.sampling.segments import SegmentPlan, WalkerBlock, propagate
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.walkers import equilibrated_walkers
from dmcflow.pipeline.statistics.reblock import reblock
from dmcflow.pipeline.wavefunction.trial import Trial
from support.trials import finished, molecule, solved_trial

HELIUM = -2.903724


@functools.cache
def optimised(atoms, spin=0, basis="cc-pvtz", active=None):
    trial, _ = solved_trial(molecule(atoms, basis, spin=spin, unit="bohr"), active)
    checkpoint = finished(optimize(trial, ["jastrow", "csf"], 0.001, 2, 1, serial_farm))
    return optimized_trial(trial, checkpoint.series)


def helium_dmc(target=0.002, seed=1, farm=serial_farm, resume=None):
    return run_dmc(optimised("He 0 0 0"), 0.02, target, 128, 4, seed, farm, resume)


@pytest.mark.parametrize(
    ("atoms", "spin", "exact"),
    [
        pytest.param("H 0 0 0", 1, -0.5, marks=pytest.mark.validate),
        ("He 0 0 0", 0, HELIUM),
        pytest.param("H 0 0 0; H 0 0 1.4; H 18.9 0 0; H 18.9 0 1.4", 0, 2 * -1.174476, marks=pytest.mark.validate),
    ],
    ids=["H", "He", "two H₂ 10 Å apart"],
)
def test_exact_energies(atoms, spin, exact):
    estimate = finished(run_dmc(optimised(atoms, spin), 0.02, 0.0005, 256, 2, 1, serial_farm)).estimate
    assert estimate.flags == ()
    assert abs(estimate.energy - exact) < 3 * estimate.error + 0.0003


@pytest.mark.parametrize(
    ("atoms", "spin", "exact"),
    [("H 0 0 0; H 0 0 1.4", 2, -0.78424), pytest.param("Li 0 0 0", 3, -5.36801, marks=pytest.mark.validate)],
    ids=["triplet H₂", "quartet Li"],
)
def test_no_down_electrons(atoms, spin, exact):
    """These have nodes, so DMC lies above the exact energy. Lithium's need a few CSFs."""
    trial = optimised(atoms, spin, *(("aug-cc-pvtz",) if spin == 2 else ("cc-pcvtz", (3, 14))))
    estimate = finished(run_dmc(trial, 0.02, 0.0005, 256, 2, 1, serial_farm)).estimate
    assert estimate.flags == ()
    assert -3 * estimate.error < estimate.energy - exact < 3 * estimate.error + 0.001


def assert_same(one, other):
    assert one.series.identical(other.series) and one.walkers.identical(other.walkers)
    assert one.estimate == other.estimate


@pytest.mark.validate
def test_continuing_tightening_and_job_order_change_nothing():
    def backwards(work, trial, jobs):
        return serial_farm(work, trial, jobs[::-1])[::-1]

    unbroken = finished(helium_dmc(0.0002))
    early, loose = next(itertools.islice(helium_dmc(0.0002), 1, None)), finished(helium_dmc(0.01))
    assert loose.estimate.walker_steps < unbroken.estimate.walker_steps
    assert_same(finished(helium_dmc(0.0002, resume=early)), unbroken)
    assert_same(finished(helium_dmc(0.0002, resume=loose, farm=backwards)), unbroken)
    assert_same(finished(helium_dmc(0.0002, resume=unbroken, farm=None)), unbroken)


def test_a_short_series_is_flagged():
    checkpoint = next(c for c in helium_dmc() if np.isfinite(c.estimate.error))
    assert not checkpoint.finished
    assert any("too short to reblock" in flag for flag in checkpoint.estimate.flags)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        ("energy", np.nan, "not finite"),
        ("diversity", 0.05, "collapsed"),
        ("growth", 5.0, "exploded"),
        ("stuck", 0.5, "stuck"),
    ],
)
def test_unsound_segments_end_the_run_with_a_flag(field, value, words):
    def spoiling(work, trial, jobs):
        results = serial_farm(work, trial, jobs)
        return [replace(r, **{field: np.full_like(r.weight, value)}) if hasattr(r, "weight") else r for r in results]

    assert any(words in flag for flag in finished(helium_dmc(1e-6, farm=spoiling)).estimate.flags)


def test_a_time_step_far_too_long_is_flagged():
    trial, _ = solved_trial(molecule("Ne 0 0 0"), dressed=False)
    assert finished(run_dmc(trial, 1.0, 1e-6, 64, 2, 1, serial_farm)).estimate.flags


def test_a_drift_that_does_not_end_is_flagged():
    bins = itertools.count()

    def drifting(work, trial, jobs):
        results = serial_farm(work, trial, jobs)
        if not hasattr(results[0], "weight"):
            return results
        shift = 1e-4 * np.array([next(bins) for _ in results[0].weight])
        return [replace(result, energy=result.energy - shift) for result in results]

    assert any("drifting" in flag for flag in finished(helium_dmc(1.0, farm=drifting)).estimate.flags)


@pytest.mark.validate
def test_error_bars_match_the_scatter_over_seeds():
    """Runs stop at their target. The ratio over 200 of them is itself uncertain by 0.05."""
    estimates = [finished(helium_dmc(0.0003, seed)).estimate for seed in range(200)]
    ratio = np.std([e.energy for e in estimates], ddof=1) / np.sqrt(np.mean([e.error**2 for e in estimates]))
    print(f"scatter / reported error = {ratio:.2f}")
    assert 0.9 < ratio < 1.1


def test_a_poor_function_gives_the_exact_energy_once_population_control_is_undone():
    """Hydrogen in an orbital whose VMC energy is 0.1 hartree too high, with eight walkers, on one walk."""
    mol = molecule("H 0 0 0", {"H": [[0, [exponent, 1]] for exponent in 0.05 * 2.5 ** np.arange(9)]}, spin=1)
    hamiltonian = scf.hf.get_hcore(mol)
    poor = scf.hf.eig(hamiltonian + 0.5 * mol.intor("int1e_nuc"), mol.intor("int1e_ovlp"))[1][:, :1]
    assert (poor.T @ hamiltonian @ poor).item() > -0.4
    expansion = TrialFunction.from_determinants(mol, poor, [1], [[0]], [[]]).expansion
    trial = Trial.build(mol, poor, expansion, jastrow=False, cusp=True)
    start = equilibrated_walkers(trial, 1, 8, 1, serial_farm).positions[0]
    walk = Bins.of_segments([propagate(trial, WalkerBlock(start, SegmentPlan(25_000, 16, 0.02, True, -0.5), 1))], 16)
    controlled, undone = (
        reblock(bins.energy[32:], bins.weight[32:]) for bins in (walk, walk.uncontrolled(np.zeros(32), 32)[0])
    )
    print(controlled.mean, controlled.error, undone.mean, undone.error)
    assert controlled.mean + 0.5 > 5 * controlled.error
    assert abs(undone.mean + 0.5) < 3 * undone.error
