"""Ψ, its derivatives and the local energy against explicit determinants and finite differences."""

from importlib.resources import files

import numpy as np
import pytest
from scipy.optimize import brentq

from dmcflow.pipeline import TrialFunction
from dmcflow.pipeline.errors import InputError
from dmcflow.pipeline.kernel.driver import Kernel
from dmcflow.pipeline.sampling.bench import water_trial
from support import reference
from support.trials import (
    WATER,
    assert_close,
    assert_matches_determinants,
    coulomb_energy,
    molecule,
    random_positions,
    random_trial,
)

MOLECULES = {
    "water": lambda: molecule(WATER),
    "water as H, O, H": lambda: molecule("H 0 0.757 0.586; O 0 0 0; H 0 -0.757 0.586", "6-31g*", cart=True),
    "one electron": lambda: molecule("H 0 0 0", "cc-pvtz", spin=1),
    "no down electrons": lambda: molecule("Li 0 0 0", spin=3),
    "g functions": lambda: molecule("Be 0.1 0.2 0.3; H 1 1 0", {"Be": "cc-pvqz", "H": "sto-3g"}, spin=1),
    "Cartesian g functions": lambda: molecule("Be 0.1 0.2 0.3", "cc-pvqz", cart=True),
    "h functions": lambda: molecule("Li 0 0 0", "cc-pv5z", spin=1),
    "ghost": lambda: molecule("He 0 0 0; GHOST-He 0 0 1"),
    "rank eight": lambda: molecule("O 0 0 0; O 0 0 1.2", "6-31g"),
}


@pytest.mark.parametrize("index", range(4))
def test_water_reference_points(index):
    points = np.load(files("dmcflow.data") / "reference" / "water_points.npz")
    values = Kernel(water_trial(int(points["determinant_counts"][index]), dressed=False)).evaluate(points["positions"])
    # The last two points lie beside and on a node of the reference determinant, and are held to the same tolerance.
    assert_close(values.sign * np.exp(values.log_abs) / points["psi"][index], 1, 1e-8)
    for name in ("gradient", "laplacian", "local_energy"):
        assert_close(getattr(values, name), points[name][index], 1e-8)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", MOLECULES)
def test_random_expansions(name, seed):
    mol = MOLECULES[name]()
    trial = random_trial(mol, seed, determinants=(1, 12, 150)[seed], orbitals=(10, 18, 11)[seed])
    positions = random_positions(mol, seed)
    assert_matches_determinants(trial, positions, Kernel(trial).evaluate(positions))


@pytest.mark.parametrize("name", MOLECULES)
def test_jastrow_and_cusps_against_finite_differences(name):
    mol = MOLECULES[name]()
    trial, positions = random_trial(mol, 1, determinants=6, dressed=True), random_positions(mol, 2, walkers=5)
    values, psi, h = Kernel(trial).evaluate(positions), reference.psi(trial, positions), 2e-4
    shifts = h * np.eye(3 * mol.nelectron).reshape(-1, 1, mol.nelectron, 3)
    far_back, back, ahead, far_ahead = (
        reference.psi(trial, (positions + k * shifts).reshape(-1, mol.nelectron, 3)).reshape(-1, len(psi)) / psi
        for k in (-2, -1, 1, 2)
    )
    gradient = ((8 * (ahead - back) - (far_ahead - far_back)) / (12 * h)).T.reshape(positions.shape)
    curvature = ((16 * (ahead + back) - (far_ahead + far_back) - 30) / (12 * h**2)).T.reshape(positions.shape)
    assert_close(values.sign * np.exp(values.log_abs) / psi, 1, 1e-9)
    assert_close(values.gradient, gradient, 1e-7)
    assert_close(values.laplacian, curvature.sum(axis=2), 1e-4)  # rounding over h² limits the differences
    assert_close(values.local_energy, coulomb_energy(mol, positions) - 0.5 * values.laplacian.sum(axis=1), 1e-10)


@pytest.mark.parametrize("distance", [0, 1e-12, 1e-8, 1e-5, 1e-3, 1e-2])
def test_at_a_node_of_the_reference_determinant(distance):
    mol = molecule(WATER)
    trial = random_trial(mol, 4, determinants=60)
    trial.expansion.coefficients[7] = 30  # so this determinant, which is not the first, is the reference
    positions = random_positions(mol, 5, walkers=1)
    swapped = positions[:, [1, 0, *range(2, 10)]]
    swapped[:, 0] += 0.05  # or the two would meet half-way, where Ψ vanishes too

    def on_the_way(share):
        return positions + share * (swapped - positions)

    def reference_determinant(share):
        return np.linalg.det(reference.orbital_values(trial, on_the_way(share))[0, :5][:, trial.expansion.up[7]])

    shares = np.linspace(0, 1, 50)
    crossing = np.flatnonzero(np.diff(np.sign([reference_determinant(share) for share in shares])))[0]
    node = brentq(reference_determinant, shares[crossing], shares[crossing + 1], xtol=1e-16)
    walkers = np.concatenate([random_positions(mol, 6, walkers=3), on_the_way(node + distance)])
    assert_matches_determinants(trial, walkers, Kernel(trial).evaluate(walkers))


def test_reference_matrix_that_lacks_two_ranks():
    """All electrons lie in a mirror plane, where two of the reference's three orbitals vanish."""
    mol = molecule("Li 0 0 0", spin=3)
    in_plane = [
        k for k, label in enumerate(mol.ao_labels()) if "pz" not in label and "dxz" not in label and "dyz" not in label
    ]
    out_of_plane = [k for k in range(mol.nao) if k not in in_plane]
    up = [[in_plane[0], *out_of_plane[:2]], in_plane[:3], in_plane[2:5], [*in_plane[:2], out_of_plane[0]]]
    trial = TrialFunction.from_determinants(mol, np.eye(mol.nao), [1, 0.3, 0.2, 0.1], up, [[]] * 4)
    positions = random_positions(mol, 1) * [1, 1, 0]
    assert_matches_determinants(trial, positions, Kernel(trial).evaluate(positions))


def test_column_order_sets_the_sign():
    mol = molecule("Li 0 0 0", spin=1)
    positions = random_positions(mol, 0)
    one, other = (
        TrialFunction.from_determinants(mol, np.eye(mol.nao), [1], [up], [[0]]).evaluate(positions)
        for up in ([0, 1], [1, 0])
    )
    assert np.array_equal(one.sign, -other.sign)


def test_two_electrons_of_one_spin_at_one_point_give_zero():
    mol = molecule("H 0 0 0; H 0 0 1", spin=2)
    values = TrialFunction.from_determinants(mol, np.eye(mol.nao), [1], [[0, 5]], [[]]).evaluate([[[0.5, 0, 0.1]] * 2])
    assert values.log_abs[0] < -35


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.eye(4), [1], [[0]], [[0]]), "basis functions"),
        ((np.eye(5), [0], [[0]], [[0]]), "not all zero"),
        ((np.eye(5), [1], [[5]], [[0]]), "from 0 to 4"),
        ((np.eye(5), [1], [[0, 1]], [[0]]), "1 electrons"),
        ((np.eye(5) * 1j, [1], [[0]], [[0]]), "real"),
        ((np.eye(5), [1, 1], [[0], [1, 2]], [[0], [0]]), "different lengths"),
    ],
)
def test_bad_determinants_are_refused(arguments, words):
    with pytest.raises(InputError, match=words):
        TrialFunction.from_determinants(molecule("He 0 0 0"), *arguments)


def test_bad_positions_are_refused():
    trial = TrialFunction.from_determinants(molecule("He 0 0 0"), np.eye(5), [1], [[0]], [[0]])
    with pytest.raises(InputError, match=r"\(walkers, 2, 3\)"):
        trial.evaluate(np.zeros((2, 3)))
    assert trial.evaluate(np.zeros((0, 2, 3))).gradient.shape == (0, 2, 3)
