import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import erf

from dmcflow.pipeline.kernel.driver import Kernel
from dmcflow.pipeline.kernel.simd.buffers import Buffer
from dmcflow.pipeline.kernel.walk import DETERMINANT, T_MOVES, Walk
from dmcflow.pipeline.wavefunction.expansion import Expansion
from dmcflow.pipeline.wavefunction.trial import Trial
from support.trials import WATER, molecule, random_positions, random_trial, solved_trial

TIMESTEP = 0.05


def plain_branching(trial, positions, reference, damping, cut):
    """S of a molecule on its own."""
    values = Kernel(trial).evaluate(positions)
    x = damping * TIMESTEP * np.sqrt(np.sum(values.gradient**2, axis=(1, 2)) / trial.electron_count)
    return np.clip((values.local_energy - reference) * np.sqrt(np.pi) * erf(x) / (2 * x), -cut, cut)


def test_distant_molecules_each_gain_the_weight_that_they_would_alone():
    atoms = "Li 0 0 0; H 0 0 1.6", "He 500 0 0"
    parts = [solved_trial(molecule(each), dressed=False)[0] for each in atoms]
    orbitals = block_diag(parts[0].orbitals[:, :2], parts[1].orbitals[:, :1])
    expansion = Expansion.of_determinants(np.ones(1), np.array([[0, 1, 2]]), np.array([[0, 1, 2]]))
    kernel = Kernel(Trial.build(molecule("; ".join(atoms)), orbitals, expansion, False, False))
    owned, settings, start = ([0, 1, 3, 4], [2, 5]), [(-8.0, 3.0), (-2.9, 6.0)], np.empty((8, 6, 3))
    for part, electrons in zip(parts, owned, strict=True):
        start[:, electrons] = random_positions(part.mol, 1, 8)
    # The split leaves each fragment a constant: the repulsion of nuclei is shared equally.
    repulsion = parts[0].mol.energy_nuc()
    given = np.array(settings) + [[-repulsion / 2, 0], [repulsion / 2, 0]]
    walk = Walk(1, TIMESTEP, True, energy_cut=6**0.5, fragments=Buffer.numbers(given))

    after = kernel.advance(start, np.ones(8), walk, np.random.default_rng(1))

    for number, (part, electrons) in enumerate(zip(parts, owned, strict=True)):
        accepted, proposed = kernel.state.diffusions[electrons].sum(axis=0)
        ends = [
            plain_branching(part, each[:, electrons], *settings[number], len(electrons) ** 0.5)
            for each in (start, after.positions)
        ]
        expected = -TIMESTEP * accepted / proposed * np.mean(ends, axis=0)
        assert (accepted < 0.99 * proposed).any() and (np.abs(ends) < len(electrons) ** 0.5).any()
        assert after.log_weights[:, number] == pytest.approx(expected, abs=3e-4)
    assert np.log(after.weights) == pytest.approx(after.log_weights.sum(axis=1))


@pytest.mark.parametrize("localisation", [T_MOVES, DETERMINANT])
def test_the_fragments_of_a_complex_add_up_to_it(localisation):
    mol = molecule(f"{WATER}; ghost-H 1 0 0; Na 0 0 -2.2", "ccecp-cc-pvdz", ecp={"O": "ccecp", "Na": "ccecp"}, charge=1)
    trial = random_trial(mol, 1, dressed=True)
    assert trial.fragments.tolist() == [0, 0, 0, 1]
    fragments = Buffer.numbers([[-17.0, 4.0], [0.0, 4.0]])
    walk = Walk(20, 0.01, True, reference_energy=-17.0, energy_cut=5.0, localisation=localisation, fragments=fragments)
    after = Kernel(trial).advance(random_positions(mol, 1, 16), np.ones(16), walk, np.random.default_rng(1))
    assert after.energies.sum() == pytest.approx(after.energy, rel=1e-10)
    assert after.covariances.sum() == pytest.approx(after.variance, rel=1e-8)
    assert np.isfinite(after.log_weights).all()
