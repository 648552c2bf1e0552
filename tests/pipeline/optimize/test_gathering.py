"""Dear iterations are cut into many jobs, whose order and interruption change nothing."""

from itertools import islice

import numpy as np
import pytest

from dmcflow.pipeline.optimize import farming, optimize
from dmcflow.pipeline.optimize.gathering import tapered
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.store.datasets import checkpoint_nodes, read_checkpoint
from dmcflow.pipeline.store.writing import open_store
from support.trials import finished, molecule, solved_trial


class LastFirst:
    """A pool with room for everything, whose newest job ends first."""

    def __init__(self):
        self.out, self.widest = [], 0

    def __call__(self, work, trial, jobs):
        return serial_farm(work, trial, jobs)

    def submit(self, batch, *work):
        self.out.append((batch, work))
        self.widest = max(self.widest, len(self.out))

    def collect(self):
        batch, work = self.out.pop()
        return [(batch, self(*work))]

    def has_room(self, jobs):
        return True

    def shortest_job(self):
        return 0.0


@pytest.mark.parametrize(
    ("names", "widest"), [(["jastrow", "csf"], 4), pytest.param(["csf", "orbitals"], 64, marks=pytest.mark.validate)]
)
def test_neither_the_order_of_jobs_nor_a_stop_among_them_changes_a_bit(names, widest, monkeypatch, tmp_path):
    monkeypatch.setattr(farming, "step_seconds", lambda trial: 0.005)
    trial, solution = solved_trial(molecule("H 0 0 0; H 0 0 1.2", "6-31g"), (2, 2), dressed="jastrow" in names)

    def run(farm, resume=None):
        return optimize(trial, names, 0.002, 2, 1, farm, resume)

    unbroken = finished(run(pool := LastFirst()))
    assert pool.widest >= widest and not unbroken.estimate.flags
    assert unbroken.estimate.energy < solution.energy + 4 * unbroken.estimate.error
    monkeypatch.setattr(farming, "_OFFER_SECONDS", 0)
    wanted = "orbitals" in names
    midway = (
        each
        for each in run(serial_farm)
        if each.walkers.get("first_total_jobs", 0) + each.walkers.get("second_total_jobs", 0) == 3
        and ("descent" in each.walkers.attrs) == wanted
    )
    with open_store(tmp_path / "run") as store:
        store.save("optimize/x", checkpoint_nodes(next(islice(midway, 1, None)), {}))
        saved = read_checkpoint(store.load("optimize/x"))
    monkeypatch.setattr(farming, "_OFFER_SECONDS", np.inf)
    continued = finished(run(serial_farm, saved))
    assert continued.series.identical(unbroken.series) and continued.walkers.identical(unbroken.walkers)


@pytest.mark.parametrize("steps", [0, 1, 23, 24, 1000, 100_000])
def test_layers_taper_and_hold_every_step(steps):
    lengths = tapered(steps, 16, 0.01, 128)
    assert sum(lengths) == steps and all(min(steps, 8) <= length <= 6000 for length in lengths)
    assert lengths[:-1] == sorted(lengths[:-1], reverse=True) and all(last < 24 for last in lengths[-1:])
