import numpy as np
import pytest

from dmcflow.pipeline.sampling.damping import Probes
from dmcflow.pipeline.sampling.segments import SegmentPlan, WalkerBlock, propagate
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.walkers import equilibrated_walkers
from support.trials import molecule, solved_trial


def probed(atoms, reference, **changes):
    """The plan that probes lead to."""
    trial = solved_trial(molecule(atoms, "cc-pvtz"))[0]
    plan = SegmentPlan(1, 1, 0.01, True, reference, **{"probes": 200} | changes)
    found = propagate(
        trial, WalkerBlock(equilibrated_walkers(trial, 1, 64, 1, serial_farm).positions[0], plan, 1)
    ).probes
    assert Probes.of(found.numbers) == found
    return plan.damped(trial, found, 0)


def test_each_fragment_is_damped_as_it_would_be_alone():
    helium, hydrogen = probed("He 0 0 0", -2.9), probed("H 0 0 0; H 0 0 0.74", -1.17)
    assert helium.fragments == hydrogen.fragments == () and helium.damping > 1.2 * hydrogen.damping
    energies, dampings = np.transpose(probed("He 9 0 0; H 0 0 0; H 0 0 0.74", -4.07).fragments)
    assert dampings == pytest.approx([helium.damping, hydrogen.damping], rel=0.08)
    assert energies.sum() == pytest.approx(-4.07)


def test_a_complex_may_be_weighted_whole():
    assert len(probed("He 9 0 0; He 0 0 0", -5.8, probes=1).fragments) == 2
    assert probed("He 9 0 0; He 0 0 0", -5.8, probes=1, by_fragment=False).fragments == ()
