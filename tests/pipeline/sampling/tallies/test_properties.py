"""Dipoles and densities, against PySCF's for the same expansion and against the exact hydrogen atom."""

import itertools
from functools import partial

import numpy as np
import pytest
from pyscf import fci, gto, scf
from pyscf.tools import cubegen

from dmcflow.pipeline.report.densities import cube_files
from dmcflow.pipeline.sampling import schedule
from dmcflow.pipeline.sampling.dmc import run_dmc
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.tallies.density import DensityGrid
from dmcflow.pipeline.sampling.tallies.dipole import DipoleTally
from dmcflow.pipeline.sampling.tallies.tally import Tallies
from dmcflow.pipeline.sampling.vmc import run_vmc
from dmcflow.pipeline.statistics.vectors import MeasuredVector
from dmcflow.pipeline.store.datasets import checkpoint_nodes, read_checkpoint
from dmcflow.pipeline.store.disk.pieces import decode, encode
from dmcflow.pipeline.store.properties import Densities
from dmcflow.pipeline.wavefunction.expansion import Expansion
from dmcflow.pipeline.wavefunction.trial import Trial
from support.chemistry import dense_vector
from support.trials import finished, molecule, solved_trial


def spin_densities(trial):
    count = int(trial.expansion.up.max()) + 1
    matrices = fci.direct_spin1.make_rdm1s(dense_vector(trial.expansion, count), count, trial.mol.nelec)
    return trial.orbitals[:, :count] @ np.array(matrices) @ trial.orbitals[:, :count].T / trial.expansion.weight


def test_vmc_gives_pyscfs_dipole_and_densities(tmp_path, monkeypatch):
    monkeypatch.setattr(gto, "M", partial(gto.M, spin=None))  # or PySCF 2.13 reads no cube of an odd electron count
    trial, _ = solved_trial(molecule("He 0.3 0 0; H 0.5 0.6 0.9", "6-31g**", spin=1), (3, 4), dressed=False)
    mol, grid, matrices = trial.mol, DensityGrid.around(trial), spin_densities(trial)
    series = finished(run_vmc(trial, 1.0, 2, 1, serial_farm, tallies=Tallies((DipoleTally(0.01),), grid))).series
    dipole = MeasuredVector.of(series.attrs["dipole"])
    assert dipole.magnitude.error <= 0.01
    assert (abs(dipole.vector - scf.hf.dip_moment(mol, matrices.sum(axis=0), verbose=0)) < 4 * dipole.errors).all()

    counts, first = series["density_counts"].values, np.array([float(series[axis][0]) for axis in "xyz"])
    by_spin = counts * 3 / (counts.sum() + float(series["outside_count"])) / grid.spacing**3
    files = cube_files(Densities(mol, 1, first, grid.spacing, {"vmc": by_spin}))
    for name, matrix, electrons in (
        ("density", matrices.sum(axis=0), 3),
        ("spin_density", matrices[0] - matrices[1], 1),
    ):
        (tmp_path / name).write_bytes(files[f"{name}.cube"])
        cube = cubegen.Cube(mol)
        ours = cube.read(str(tmp_path / name)) * grid.spacing**3
        points = cube.boxorig + grid.spacing * np.moveaxis(np.indices(ours.shape), 0, -1).reshape(-1, 3)
        values = mol.eval_gto("GTOval", points)
        theirs = np.einsum("pi,pi->p", values @ matrix, values).reshape(ours.shape) * grid.spacing**3
        assert ours.sum() == pytest.approx(electrons, abs=2e-3)
        for summed in itertools.combinations(range(3), 2):  # a slab has up to 0.4 electrons, with a noise of 0.003
            np.testing.assert_allclose(ours.sum(axis=summed), theirs.sum(axis=summed), atol=0.012)


@pytest.mark.validate
def test_the_extrapolated_estimate_mends_a_displaced_atom():
    """The trial function sits 0.2 bohr beside the nucleus. The exact atom has no dipole."""
    orbital = [[exponent / 1.24**2, weight] for exponent, weight in gto.load("sto-6g", "H")[0][1:]]  # exp(−r)
    shells = {"H": [[0, [50.0, 1.0]]], "ghost-H": [[0, *orbital]]}
    mol = gto.M(atom="H 0 0 0; ghost-H 0 0 0.2", unit="bohr", basis=shells, spin=1, verbose=0)
    expansion = Expansion.of_determinants(np.ones(1), np.zeros((1, 1), int), np.zeros((1, 0), int))
    trial, tallies = Trial.build(mol, np.array([[0.0], [1.0]]), expansion, False, False), Tallies((DipoleTally(0.015),))
    series = finished(run_dmc(trial, 0.02, 1.0, 512, 4, 1, serial_farm, tallies=tallies)).series
    mixed = MeasuredVector.of(series.attrs["dipole"])
    assert abs(2 * mixed.vector[2] + 0.2 * 2.541746) < 4 * 2 * mixed.errors[2]


@pytest.mark.validate
def test_tallies_continue_bit_for_bit_and_leave_the_walk_alone(monkeypatch):
    monkeypatch.setattr(schedule, "LEAST_SAMPLES", 0)
    trial, _ = solved_trial(molecule("He 0 0 0; H 0 0 0.8", "sto-3g", charge=1))

    def run(target, resume=None):
        tallies = Tallies((DipoleTally(target),), DensityGrid.around(trial))
        return run_vmc(trial, 1.0, 2, 1, serial_farm, resume, tallies=tallies)

    short, plain = finished(run(1.0)), finished(run_vmc(trial, 1.0, 2, 1, serial_farm))
    assert short.estimate == plain.estimate and "block_tally" not in plain.series
    *_, halfway, _, unbroken = run(0.012)
    assert halfway.populations and unbroken.estimate.walker_steps > 2 * short.estimate.walker_steps
    for start in (short, halfway):
        continued = finished(run(0.012, read_checkpoint(decode(encode(checkpoint_nodes(start, {}))))))
        assert continued.series.identical(unbroken.series)


def test_a_vector_at_zero_time_step():
    terms = [MeasuredVector(np.array([0, 0, 1 + 2 * step]), 0.01**2 * np.eye(3)) for step in (0.1, 0.2)]
    assert MeasuredVector.at_zero([0.1, 0.2], terms).magnitude == pytest.approx((1, 0.01 * 5**0.5), rel=0.01)
