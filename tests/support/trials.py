"""Trial functions for tests, and the checks that every one of them must pass."""

from dataclasses import replace

import numpy as np
from pyscf import gto, scf
from scipy.sparse import csr_array

from dmcflow.pipeline.chemistry import solve
from dmcflow.pipeline.wavefunction.expansion import Expansion
from dmcflow.pipeline.wavefunction.trial import Trial
from support import reference

WATER = "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586"


def molecule(atom, basis="cc-pvdz", **keywords):
    return gto.M(atom=atom, basis=basis, verbose=0, **keywords)


def _core_orbitals(mol):
    """With the symmetry broken, or rounding would choose signs and degenerate orbitals anew on each processor."""
    noise = 1e-3 * np.random.default_rng(0).normal(size=(mol.nao, mol.nao))
    return scf.hf.eig(scf.hf.get_hcore(mol) + noise + noise.T, mol.intor("int1e_ovlp"))[1]


def random_trial(mol, seed, determinants=30, orbitals=12, dressed=False, csfs=None):
    """Random orthonormal orbitals, and determinants of any excitation rank with random coefficients."""
    generator = np.random.default_rng(seed)
    orbitals = min(orbitals, mol.nao)
    core = _core_orbitals(mol)
    mixing = np.linalg.qr(np.eye(mol.nao) + 0.2 * generator.normal(size=core.shape))[0]
    pairs = {
        tuple(tuple(sorted(generator.choice(orbitals, count, replace=False))) for count in mol.nelec)
        for _ in range(determinants)
    }
    up, down = (np.array(strings, int).reshape(len(pairs), -1) for strings in zip(*sorted(pairs), strict=True))
    expansion = Expansion.of_determinants(generator.normal(size=len(pairs)), up, down)
    if csfs:
        rows = np.linalg.qr(generator.normal(size=(len(pairs), csfs)))[0].T
        expansion = Expansion(up, down, csr_array(rows), generator.normal(size=csfs))
    trial = Trial.build(mol, core @ mixing, expansion, dressed, dressed)
    if dressed:
        parameters = 0.05 * generator.normal(size=len(trial.jastrow.parameters))
        trial = replace(trial, jastrow=replace(trial.jastrow, parameters=parameters))
    return trial


def solved_trial(mol, active=None, csfs=None, dressed=True):
    """Hartree–Fock, or CASSCF in `active` = (electrons, orbitals). Returns the solution too."""
    if active:
        solution = solve(mol, "casscf", active_electrons=active[0], active_orbitals=active[1])
    else:
        solution = solve(mol, "hf")
    expansion = solution.expansion.head(csfs or solution.expansion.csf_count)
    return Trial.build(mol, solution.orbitals, expansion, dressed, dressed), solution


def random_positions(mol, seed, walkers=11):
    """Electrons about random atoms, at distances from inside the cusp region to the valence shell."""
    generator = np.random.default_rng(seed)
    shape = (walkers, mol.nelectron)
    spread = np.exp(generator.uniform(np.log(0.1), np.log(1.2), (*shape, 1)))
    return mol.atom_coords()[generator.integers(mol.natm, size=shape)] + spread * generator.normal(size=(*shape, 3))


def coulomb_energy(mol, positions):
    i, j = np.triu_indices(positions.shape[1], 1)
    to_nuclei = np.linalg.norm(positions[:, :, None] - mol.atom_coords(), axis=3)
    repulsion = np.sum(1 / np.linalg.norm(positions[:, i] - positions[:, j], axis=2), axis=1)
    return mol.energy_nuc() + repulsion - np.sum(mol.atom_charges() / to_nuclei, axis=(1, 2))


def assert_close(found, expected, tolerance):
    """Relative, or absolute below 1."""
    assert np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected)), initial=0) < tolerance


def assert_matches_determinants(trial, positions, values, tolerance=1e-8):
    """A bare function's values against explicit determinants."""
    gradient, laplacian = reference.bare_derivatives(trial, positions)
    assert_close(values.sign * np.exp(values.log_abs) / reference.psi(trial, positions), 1, tolerance)
    assert_close(values.gradient, gradient, tolerance)
    assert_close(values.laplacian, laplacian, tolerance)
    assert_close(values.local_energy, coulomb_energy(trial.mol, positions) - 0.5 * laplacian.sum(axis=1), tolerance)


def finished(checkpoints):
    *_, last = checkpoints
    assert last.finished
    return last
