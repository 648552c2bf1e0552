from dataclasses import replace

import numpy as np
import pytest

from dmcflow.pipeline import Study
from dmcflow.pipeline.optimize import optimize
from dmcflow.pipeline.optimize.descent import Descent
from dmcflow.pipeline.optimize.parameters import Varied
from dmcflow.pipeline.optimize.samples import Sums
from dmcflow.pipeline.sampling.stage import serial_farm
from support.trials import solved_trial

COUNT = 200
TAIL = Varied(csfs=COUNT, tail=np.arange(COUNT))


def of_unit_curvatures():
    empty, zeros = np.zeros((0, 0)), np.zeros((5, COUNT))
    return Descent(empty, zeros[:0], np.ones(COUNT), empty, empty, zeros[0], *zeros, expected_rounds=100)


def sums_of(gradients):
    weights = np.outer([1, 0], np.ones(gradients.shape[1]))
    return replace(Sums.zero(), weights=weights, gradient=np.stack([0 * gradients, gradients], 1))


@pytest.mark.parametrize("stiffest", [1.0, 20.0], ids=["curvatures known", "one misjudged"])
def test_a_descent_finds_the_minimum_of_a_noisy_bowl(stiffest):
    """A curvature of twenty times its estimate is unstable at the first two rates."""
    generator, descent = np.random.default_rng(0), of_unit_curvatures()
    curvatures, lowest = np.append(np.geomspace(0.3, 1, COUNT - 1), stiffest), generator.normal(size=COUNT) / 100
    while not descent.has_ended(2e-4):
        gradients = (curvatures * (descent.place - lowest))[:, None] + generator.normal(size=(COUNT, 2)) / 200
        descent = descent.after(sums_of(gradients), TAIL)
    assert descent.residue <= 2e-4 and (descent.rate < Descent.rate) == (stiffest > 1)
    assert curvatures @ (descent.places / descent.weight - lowest) ** 2 < 0.05 * curvatures @ lowest**2


def test_a_descent_that_is_noisier_than_expected_goes_on_to_its_target():
    generator, descent = np.random.default_rng(0), replace(of_unit_curvatures(), expected_rounds=7)
    while not descent.has_ended(2e-5):
        descent = descent.after(sums_of(descent.place[:, None] + generator.normal(size=(COUNT, 4)) / 200), TAIL)
    assert descent.residue <= 2e-5 and descent.rounds > 50


def test_one_wild_subset_does_not_throw_the_first_step():
    gradients = np.random.default_rng(0).normal(size=(COUNT, 4))
    usual = of_unit_curvatures().after(sums_of(gradients), TAIL).place
    np.testing.assert_allclose(usual, -Descent.rate * gradients.mean(axis=1))
    gradients[7, 2] = 1e4
    assert np.linalg.norm(of_unit_curvatures().after(sums_of(gradients), TAIL).place) < 1.5 * np.linalg.norm(usual)


def test_a_curvature_that_was_sampled_as_nothing_still_gives_a_stable_step():
    gaps, varied = np.geomspace(0.5, 1000, COUNT), replace(TAIL, jastrow=1, coupled=np.array([0]))
    varied = replace(varied, tail=1 + varied.tail, norms=np.zeros(1 + COUNT))
    sums = replace(
        sums_of(np.zeros((1 + COUNT, 4))),
        diagonals=np.array([gaps**0, gaps**0, 0 * gaps, gaps**2]),
        matrices=np.ones((3, 1, 1)),
        matrix_weight=np.ones(()),
    )
    step = Descent.start(sums, varied, np.zeros((0, COUNT)), 0.01).newton_step(np.append(0, gaps), varied)
    assert 0 < Descent.rate * np.abs(step).max() < 1


@pytest.mark.parametrize("atom, ecp, count", [("Li", "none", 75), ("Be", "ccecp-reg", 75), ("B", "ccecp", 0)])
def test_a_light_core_s_parallel_terms_move_little_when_the_samples_have_missed_them(atom, ecp, count):
    study = Study(name="atom", molecule={"atoms": f"{atom} 0 0 0", "ecp": ecp})
    varied = Varied.of(solved_trial(study.molecule.build())[0], ["jastrow"])
    assert len(varied.secluded) == count
    seen = np.where(np.arange(varied.count) % 2, 1e-6, 1.0)
    sums = replace(
        sums_of(np.zeros((varied.count, 4))), matrices=np.stack([np.diag(seen)] * 3), matrix_weight=np.ones(())
    )
    free, held = (
        np.diag(Descent.start(sums, each, np.zeros((0, 0)), 0.01).inverse)
        for each in (replace(varied, secluded=varied.secluded[:0]), varied)
    )
    slowed = np.flatnonzero(held < free / 100)
    assert list(slowed) == [each for each in varied.secluded if each % 2]
    assert np.delete(held, slowed) == pytest.approx(np.delete(free, slowed), rel=0.01)


@pytest.mark.validate
@pytest.mark.parametrize("seed", [11, 12])
def test_orbitals_with_core_correlating_functions_do_not_blow_up(seed):
    trial, _ = solved_trial(Study.load("water-best").molecule.build())
    checkpoints = list(optimize(trial, ["jastrow", "orbitals"], 0.001, 4, seed, serial_farm))
    series = checkpoints[-1].series
    print(series[["energy", "variance", "kept"]].to_pandas())
    assert series["kept"].all() and series.sizes["iteration"] <= 7 and series["variance"][-1] < 1
