import numpy as np
import pytest

from dmcflow.pipeline.kernel import driver
from dmcflow.pipeline.kernel.walk import T_MOVES, Walk
from support.trials import WATER, molecule, random_positions, random_trial


@pytest.mark.parametrize(
    "keywords",
    [
        {"atom": WATER},
        {"atom": "O 0 0 0; O 0 30 0"},
        {"atom": "Li 0 0 0", "spin": 1},
        {"atom": "H 0 0 0; H 0 0 1; H 0 1 0", "spin": 3},
        {"atom": WATER, "ecp": {"O": "ccecp"}},
    ],
    ids=["odd and odd", "even and even, far apart", "even and odd", "one spin", "pseudopotential"],
)
def test_a_walk_in_single_precision_follows_that_in_double(keywords, monkeypatch):
    """Positions test the gradients through the drift, and weights the Laplacians."""
    trial = random_trial(molecule(basis="6-31g", **keywords), 1, determinants=3, dressed=True)
    kernel, start, ends = driver.Kernel(trial), random_positions(trial.mol, 2, 16), []
    for many in (1, 1000):
        monkeypatch.setattr(driver, "MANY_ELECTRONS", many)
        walk = Walk(3, 0.01, True, energy_cut=1000.0, localisation=T_MOVES)
        ends.append(kernel.advance(start, np.ones(16), walk, np.random.default_rng(0)))
    single, double = ends
    assert 0 < np.abs(single.positions - double.positions).max() < 1e-6
    assert np.abs(np.log(single.weights / double.weights)).max() < 1e-5
