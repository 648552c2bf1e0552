import numpy as np
import pytest

from dmcflow.pipeline.kernel.driver import Kernel
from dmcflow.pipeline.kernel.gradient import Leverage
from dmcflow.pipeline.kernel.walk import T_MOVES, Walk
from dmcflow.pipeline.optimize.rotations import rotation_pairs
from support.trials import WATER, assert_close, molecule, random_positions, random_trial


@pytest.mark.parametrize("steps", [1, 3, 40])
def test_the_last_sample_of_a_walk_adds_what_its_derivatives_say(steps):
    """A walk with one step less, from the same seed, has all the other samples."""
    trial = random_trial(molecule(WATER, "6-31g"), 1, determinants=8, dressed=True, csfs=4)
    kernel, count = Kernel(trial, rotation_pairs(trial, True)), len(trial.jastrow.parameters)
    generator, start = np.random.default_rng(0), random_positions(trial.mol, 2, 8)
    leverage = Leverage(50.0, generator.normal(size=count), np.tril(generator.normal(size=(count, count))) / 500)

    def walked(steps):
        walk = Walk(steps, 0.2, jumps=1, reference_energy=-70.0, localisation=T_MOVES)
        return kernel.sum_gradient(start, walk, True, True, leverage, np.random.default_rng(3))

    (_, before), (positions, after) = walked(steps - 1), walked(steps)
    values, derivatives = kernel.differentiate(positions, True, True, False)
    logs, moments = derivatives.log, (values.local_energy + 70) ** np.arange(3)[:, None]
    whitened = leverage.whitening @ (logs[:count] - leverage.means[:, None])
    weights = moments[:2] / (1 + np.sum(logs[count:] ** 2, axis=0) / 50 + np.sum(whitened**2, axis=0))
    assert_close(after.energies.array[:, 0] - before.energies.array[:, 0], moments, 1e-6)
    assert_close(after.weights.array - before.weights.array, weights, 1e-6)
    assert_close(after.gradient.array - before.gradient.array, logs[:, None] * weights, 1e-6)
