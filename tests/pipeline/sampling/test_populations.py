"""Runs that are long enough to branch into independent populations."""

import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from dmcflow.pipeline.sampling import ahead, populations, runs, schedule
from dmcflow.pipeline.sampling.dmc import dmc_schedule, run_dmc
from dmcflow.pipeline.sampling.segments import Segment
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.vmc import run_vmc
from dmcflow.pipeline.store.datasets import checkpoint_nodes, read_checkpoint
from dmcflow.pipeline.store.disk.pieces import decode, encode
from support.trials import finished, molecule, solved_trial


class Shuffling:
    """A pool of so many threads, whose batches end in a random order."""

    def __init__(self, threads, seed, shortest=0.0):
        self.threads, self.shortest, self.generator = threads, shortest, np.random.default_rng(seed)
        self.batches, self.most = [], 0

    def __call__(self, work, trial, jobs):
        return serial_farm(work, trial, jobs)

    def submit(self, *batch):
        self.batches.append(batch)
        self.most = max(self.most, self.jobs())

    def jobs(self):
        return sum(len(jobs) for *_, jobs in self.batches)

    def collect(self):
        number, *batch = self.batches.pop(self.generator.integers(len(self.batches)))
        return [(number, serial_farm(*batch))]

    def has_room(self, jobs):
        return self.jobs() + jobs <= self.threads

    def shortest_job(self):
        return self.shortest * self.generator.integers(2)


@pytest.fixture(autouse=True)
def short_populations(monkeypatch):
    """As long as a large molecule's, in segments as short."""
    monkeypatch.setattr(schedule, "_SECONDS", 0.0)
    monkeypatch.setattr(schedule, "_SEGMENT_SECONDS", 0.004)


@functools.cache
def helium():
    return solved_trial(molecule("He 0 0 0"))[0]


def dmc(target, farm=serial_farm, resume=None, seed=1, edition=2):
    return run_dmc(helium(), 0.05, target, 32, 2, seed, farm, resume, edition)


@functools.cache
def two_atoms():
    return solved_trial(molecule("H 0 0 0; He 0 0 4", spin=1))[0]


def complex_dmc(target, farm=serial_farm, resume=None):
    return run_dmc(two_atoms(), 0.05, target, 32, 2, 1, farm, resume)


def vmc(target, farm=serial_farm, resume=None):
    return run_vmc(helium(), target, 1, 1, farm, resume)


def saved(checkpoint):
    return read_checkpoint(decode(encode(checkpoint_nodes(checkpoint, {}))))


def population(checkpoint):
    return int(checkpoint.populations()["state_number"][0])


def assert_same(one, other):
    assert one.estimate == other.estimate
    for first, second in zip(*((each.series, each.walkers, each.populations()) for each in (one, other)), strict=True):
        xr.testing.assert_identical(first, second)


@pytest.mark.parametrize(("run", "target"), [(dmc, 0.0011), (complex_dmc, 0.0011), (vmc, 0.0006)])
def test_workers_interruptions_and_tightening_change_no_bit(run, target):
    alone = finished(run(target))
    assert population(alone) >= 4 and alone.estimate.flags == ()
    pool = Shuffling(12, 0)
    checkpoints = list(run(target, pool))
    assert_same(checkpoints[-1], alone)
    assert pool.most >= 4

    busiest = max(checkpoints[:-1], key=lambda each: each.populations().sizes["state"] if each.populations else 0)
    assert busiest.populations().sizes["state"] > 4
    resumed = list(run(target, Shuffling(5, 1, shortest=0.02), saved(busiest)))
    assert resumed[0].estimate == busiest.estimate  # with the steps that were done ahead
    assert_same(resumed[-1], alone)

    loose = finished(run(1.5 * target, Shuffling(30, 2)))
    assert loose.estimate.walker_steps < alone.estimate.walker_steps
    assert_same(finished(run(target, resume=saved(loose))), alone)


def test_the_first_edition_keeps_to_one_population():
    pool = Shuffling(100, 0)
    last = finished(dmc(0.002, pool, edition=1))
    assert last.series["steps"].sum() * 0.05 > 100 and last.populations is None and pool.most == 0


@pytest.mark.parametrize("timestep", [0.005, 0.05])
def test_the_layout_discards_little_and_knows_where_each_population_starts(timestep):
    layout = dmc_schedule(timestep, 512, 4, 1e-3, 2)
    lengths, settlings = np.array([(layout.length(n), layout.settling(n)) for n in range(1, 2001)]).T
    ends = layout.shortest + np.cumsum(lengths)
    assert (np.cumsum(settlings) < 0.04 * ends).all() and (settlings[1:] >= layout.equilibration).all()
    assert np.allclose([layout.start(n) for n in range(2, 2002)], ends, rtol=0.02)
    assert [layout.cores(ends[n - 1] - lengths[n - 1] / 4) for n in (1, 10, 250)] == [4, 40, 1000]


def model_walk(monkeypatch, slow_mode=0.0, spoil=lambda segment, block: segment):
    """In the kernel's place: bins of mean 0 that are AR(1), and a mode that decays over 300 of them.

    A walker's first two coordinates carry the state of the two, so populations inherit it as they would.
    """

    def propagate(trial, block):
        bins, (fast, age) = block.plan.bins, block.positions[0, 0, :2]
        noise = np.random.default_rng(block.seed).normal(size=bins)
        energies = lfilter([0.01], [1, -0.8], noise, zi=[0.8 * fast])[0]
        positions = np.zeros_like(block.positions)
        positions[:, 0, :2] = energies[-1], age + bins
        energies = energies + slow_mode * np.exp(-(age + np.arange(bins)) / 300)
        ones = np.ones(bins)
        return spoil(Segment(positions, 16 * ones, energies, ones, ones, 0 * ones, ones, 0 * ones, 0.0), block)

    for module in (runs, ahead, populations):
        monkeypatch.setattr(module, "propagate", propagate)
    start = runs.equilibrated_walkers(helium(), 2, 16, 1, serial_farm)
    monkeypatch.setattr(runs, "equilibrated_walkers", lambda *_: replace(start, positions=0 * start.positions))
    monkeypatch.setattr(schedule, "_SEGMENT_SECONDS", 1.0)


def test_the_error_of_many_populations_is_that_of_their_samples(monkeypatch):
    """The mean of n values of this AR(1) series has a standard error of 0.01 / (1 − 0.8) / √n."""
    model_walk(monkeypatch)
    last = finished(dmc(0.00015, Shuffling(400, 0, shortest=0.5)))
    values = 2 * last.series["steps"][last.series.attrs["equilibration_bins"] :].sum().item() / 16
    assert population(last) > 100 and last.series.sizes["bin"] <= 1024 and last.estimate.flags == ()
    assert last.estimate.error == pytest.approx(0.05 / np.sqrt(values), rel=0.15)  # 3 of its standard errors
    assert abs(last.estimate.energy) < 3 * last.estimate.error


def test_an_origin_far_from_equilibrium_is_noticed(monkeypatch):
    """Each population then drifts, but their series is level."""
    model_walk(monkeypatch, slow_mode=0.01)
    monkeypatch.setattr(runs, "is_drifting", lambda *_: False)
    checkpoint = next(each for each in dmc(0.0002) if each.finished or each.series.attrs["discards"])
    assert checkpoint.series.attrs["discards"] == 1 and not checkpoint.finished and checkpoint.populations is None


@pytest.mark.parametrize(("field", "value", "words"), [("energy", np.nan, "not finite"), ("stuck", 1.0, "stuck")])
def test_a_fault_in_a_later_population_ends_the_run(monkeypatch, field, value, words):
    calls = itertools.count()

    def spoil(segment, block):
        return replace(segment, **{field: np.full_like(segment.weight, value)}) if next(calls) > 40 else segment

    model_walk(monkeypatch, spoil=spoil)
    last = finished(dmc(1e-9, Shuffling(8, 0)))
    assert population(last) > 1 and any(words in flag for flag in last.estimate.flags)
    assert finished(dmc(1e-9, None, saved(last))).estimate.flags == last.estimate.flags


@pytest.mark.validate
def test_error_bars_match_the_scatter_over_seeds_and_the_mean_is_that_of_one_population(monkeypatch):
    """The ratio over 120 runs is itself uncertain by 0.065."""
    monkeypatch.setattr(schedule, "_SEGMENT_SECONDS", 1.0)
    lasts = [finished(dmc(0.0016, seed=seed)) for seed in range(120)]
    energies, errors = np.transpose([(last.estimate.energy, last.estimate.error) for last in lasts])
    ratio = np.std(energies, ddof=1) / np.sqrt(np.mean(errors**2))
    monkeypatch.setattr(schedule, "_LENGTHS", 1e6)
    single = finished(run_dmc(helium(), 0.05, 0.0002, 256, 2, 120, serial_farm)).estimate
    difference, error = energies.mean() - single.energy, np.hypot(single.error, np.std(energies) / np.sqrt(120))
    print(f"scatter / reported error = {ratio:.2f}; less one population: {difference:.5f} ± {error:.5f}")
    assert np.median([population(last) for last in lasts]) >= 4
    assert 0.8 < ratio < 1.2 and abs(difference) < 3 * error
