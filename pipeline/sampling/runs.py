"""The loop that VMC and DMC share: farm out segments, count them in order, and judge whether the error is met."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import stdtrit

from ..arrays import Floats
from ..editions import FIRST
from ..statistics.reblock import DRIFT_FALSE_ALARMS, is_drifting, reblock
from ..wavefunction.trial import Trial
from .ahead import Ahead, read_states, states_dataset
from .bins import Bins
from .damping import Probes, added, bias_bound, probes_due
from .populations import Lineage, Population, next_positions, walker_blocks
from .schedule import Schedule
from .segments import SegmentPlan, propagate
from .stage import Checkpoint, Estimate, Farm, Seed, derive_seed
from .tallies.density import read_counts, summed
from .tallies.tally import Averages
from .walkers import equilibrated_walkers, walker_dataset

TOO_SHORT = "the series is too short to reblock, so its error may be too small"
_MOST_DISCARDS = 3  # times that a drifting run's first half is thrown away before the run is flagged
_AFTER_DISCARD = 8  # times as long as before, a run that has drifted keeps to one population
_PATIENCE = 64  # minimum lengths after which a run that meets its target but cannot be reblocked is flagged
# A sound DMC run keeps over 0.9 of its walkers in a bin, grows by about 1% in it, and has under 1% of them stuck.
_LEAST_DIVERSITY, _MOST_GROWTH, _MOST_STUCK = 0.2, 1.0, 0.25
_FEWEST_BINS = 8  # for a tally to have an error


@dataclass(frozen=True)
class _Counters:
    segments: int  # of the first population, as are the probes
    step: float
    reference_energy: float
    equilibration_steps: int
    discards: int
    walker_steps: int
    probes: Probes = Probes()
    slopes: Sequence[float] = (0.0, 0.0, 0.0)  # of the populations that have ended: their number, sum and Σ squares


@dataclass(frozen=True, eq=False)
class _Counted:
    """A run as far as it has been counted. The walkers are the first population's, and so the others' origin."""

    bins: Bins | None
    positions: Floats
    growth: Floats
    counters: _Counters
    seconds: float
    counts: csr_array | None = None  # on the density's grid


class _Verdict(NamedTuple):
    checkpoint: Checkpoint
    drifting: bool  # it would be finished but for that
    measured: int  # steps
    needed: float


def sample(
    trial: Trial,
    schedule: Schedule,
    target_error: float,
    seed: Seed,
    farm: Farm,
    resume: Checkpoint | None,
) -> Iterator[Checkpoint]:
    """The target decides only where a run ends, so tightening it later gives what asking for it at once would have."""
    met = resume and resume.estimate.error <= target_error and schedule.tallies.shortfall(resume.series.attrs) <= 1
    if resume and resume.finished and met:
        yield resume
        return
    run = _resumed(resume, schedule) if resume else _begun(trial, schedule, seed, farm)
    states = read_states(resume.populations()) if resume and resume.populations else []
    while run:
        if states:
            run, states = (yield from _many_populations(trial, schedule, target_error, seed, farm, run, states)), []
            continue
        verdict = _judge(trial, run, schedule, target_error)
        if verdict.drifting and run.counters.discards < _MOST_DISCARDS:
            run = _discarded(run, 0.5)
            continue
        yield verdict.checkpoint
        if verdict.checkpoint.finished:
            return
        if schedule.edition > FIRST and verdict.measured >= schedule.shortest * _AFTER_DISCARD**run.counters.discards:
            run = replace(run, counters=replace(run.counters, reference_energy=verdict.checkpoint.estimate.energy))
            states = [Population(1, run.positions, run.growth)]
        else:
            run = _one_segment(trial, schedule, seed, farm, run)


def _begun(trial: Trial, schedule: Schedule, seed: Seed, farm: Farm) -> _Counted:
    start = equilibrated_walkers(trial, schedule.blocks, schedule.walkers, seed, farm)
    energy = start.energy if math.isfinite(start.energy) else 0.0
    counters = _Counters(0, schedule.timestep or start.step, energy, schedule.equilibration, 0, start.walker_steps)
    run = _Counted(None, start.positions, _no_growth(schedule), counters, start.core_seconds)
    return _one_segment(trial, schedule, seed, farm, run)


def _resumed(checkpoint: Checkpoint, schedule: Schedule) -> _Counted:
    series, walkers = checkpoint.series, checkpoint.walkers
    if "growth" in walkers:
        bins, growth = Bins.from_dataset(series), walkers["growth"].to_numpy()
    else:
        bins, growth = Bins.from_format_1(series), _no_growth(schedule)
    saved: dict[Any, Any] = series.attrs | {"probes": Probes.of(series.attrs.get("probes", ()))}
    counters = _Counters(**{field.name: saved[field.name] for field in fields(_Counters) if field.name in saved})
    return _Counted(
        bins, walkers["positions"].to_numpy(), growth, counters, checkpoint.core_seconds, read_counts(series)
    )


def _no_growth(schedule: Schedule) -> Floats:
    return np.zeros(math.ceil(schedule.memory / schedule.bin))


def _discarded(run: _Counted, share: float) -> _Counted:
    assert run.bins is not None
    counters = run.counters
    steps = int(share * (run.bins.steps.sum() - counters.equilibration_steps))
    changes = {"equilibration_steps": counters.equilibration_steps + steps, "discards": counters.discards + 1}
    return replace(run, counters=replace(counters, **changes, slopes=_Counters.slopes))


def _plan(schedule: Schedule, counters: _Counters, steps: float, energy: float) -> SegmentPlan:
    count, diffusion = math.ceil(steps / schedule.bin), schedule.timestep is not None
    method = schedule.edition, schedule.localisation
    plan = SegmentPlan(count, schedule.bin, counters.step, diffusion, energy, *method)
    return replace(plan, tallies=schedule.tallies, holds_signs=schedule.holds_signs, by_fragment=schedule.by_fragment)


def _one_segment(trial: Trial, schedule: Schedule, seed: Seed, farm: Farm, run: _Counted) -> _Counted:
    """Of the first population."""
    bins, counters = run.bins, run.counters
    done, energy = 0, counters.reference_energy
    if bins is not None:
        done, half = int(bins.steps.sum()), len(bins.steps) // 2
        energy = float(np.average(bins.energy[half:], weights=bins.steps[half:]))
    plan = _plan(schedule, counters, schedule.first_segment(done), energy)
    plan = replace(plan, redraws=schedule.holds_signs and not done)
    if plan.diffusion and schedule.edition > FIRST:
        due = max(math.ceil(probes_due(trial, counters.probes, counters.walker_steps) / schedule.blocks), 0)
        plan = plan.damped(trial, counters.probes, due)
    segments = farm(propagate, trial, walker_blocks(run.positions, plan, seed, counters.segments))
    with np.errstate(all="ignore"):  # what is not finite is flagged
        settling = -(-(schedule.equilibration - done) // plan.steps)
        latest, growth = Bins.of_segments(segments, plan.steps).uncontrolled(run.growth, settling)
        bins = latest if bins is None else bins.extended(latest, schedule.bin)
        positions = next_positions(segments, schedule, seed, counters.segments)
    counters = replace(
        counters,
        segments=counters.segments + 1,
        walker_steps=counters.walker_steps + plan.bins * plan.steps * schedule.blocks * schedule.walkers,
        probes=added(counters.probes, *(segment.probes for segment in segments)),
    )
    counts = summed(run.counts, *(segment.counts for segment in segments if done >= schedule.equilibration))
    seconds = run.seconds + sum(segment.core_seconds for segment in segments)
    return _Counted(bins, positions, growth, counters, seconds, counts)


def _many_populations(
    trial: Trial,
    schedule: Schedule,
    target_error: float,
    seed: Seed,
    farm: Farm,
    run: _Counted,
    states: Sequence[Population],
) -> Generator[Checkpoint, None, _Counted | None]:
    """Count the independent populations until the run is finished, or return it to go on as one if it drifts.

    Until the end, a checkpoint's progress and walker-steps include what has been done ahead. Its energy does not.
    """
    counters, walkers = run.counters, schedule.blocks * schedule.walkers
    plan = _plan(schedule, counters, 0, counters.reference_energy)
    lineage = Lineage(schedule, derive_seed(seed, "populations", counters.segments), plan, counters.probes)
    ahead = Ahead(trial, lineage, Population(1, run.positions, run.growth), states, farm)
    verdict = _judge(trial, run, schedule, target_error)
    while not verdict.checkpoint.finished:
        checkpoint, share = verdict.checkpoint, ahead.steps / (counters.equilibration_steps + verdict.needed)
        yield replace(
            checkpoint,
            estimate=replace(checkpoint.estimate, walker_steps=run.counters.walker_steps + ahead.steps * walkers),
            progress=min(checkpoint.progress + share, 0.99),
            core_seconds=run.seconds,
            populations=partial(states_dataset, ahead.states()),
        )
        if counted := ahead.next_stop():
            run = _with_stop(run, schedule, *counted)
            verdict = _judge(trial, run, schedule, target_error)
        else:
            run = replace(run, seconds=run.seconds + ahead.work(verdict.needed - verdict.measured))
    last = ahead.counted
    if verdict.drifting and counters.discards < _MOST_DISCARDS:
        if last.positions is not None:
            run = replace(run, positions=last.positions, growth=last.growth)
        # Populations that come from one origin all have its fault.
        return _discarded(run, 0.5 if last.number == 1 else 1)
    yield replace(verdict.checkpoint, populations=partial(states_dataset, [last]))
    return None


def _with_stop(run: _Counted, schedule: Schedule, stop: Population, steps: int) -> _Counted:
    assert run.bins is not None and stop.bins is not None
    counters = replace(
        run.counters, walker_steps=run.counters.walker_steps + steps * schedule.blocks * schedule.walkers
    )
    with np.errstate(all="ignore"):
        if stop.positions is None and math.isfinite(slope := stop.slope):
            counters = replace(counters, slopes=np.add(counters.slopes, [1, slope, slope**2]).tolist())
        bins = run.bins.extended(stop.bins, schedule.bin)
    return replace(run, bins=bins, counters=counters, counts=summed(run.counts, stop.counts))


def _all_slope_alike(count: float, total: float, squares: float) -> bool:
    """Student's test. An origin that is not in equilibrium makes each population drift, but not their series."""
    if count < 2:
        return False
    spread = math.sqrt(max(squares - total**2 / count, 0) / (count - 1))
    return abs(total) > spread * math.sqrt(count) * stdtrit(count - 1, 1 - DRIFT_FALSE_ALARMS / 2)


def _judge(trial: Trial, run: _Counted, schedule: Schedule, target_error: float) -> _Verdict:
    bins, counters = run.bins, run.counters
    assert bins is not None
    first = int(np.searchsorted(bins.starts, counters.equilibration_steps))
    done, measured = int(bins.steps.sum()), int(bins.steps[first:].sum())
    with np.errstate(all="ignore"):
        energies, weights = bins.energy, bins.weight
    finite = all(np.isfinite(each).all() for each in (energies, weights, bins.arrays.get("block_tally", 0)))
    energy = error = variance = math.nan
    needed, met, drifting = schedule.shortest, False, False
    flags = _faults(bins, first, schedule, finite)
    broken, tallied = bool(flags), {}
    if measured and np.isfinite(energies).all():
        chains = (bins.block_energy, bins.block_weight) if schedule.keeps_blocks_apart else (energies, weights)
        result = reblock(*(column[first:] for column in chains))
        energy, error = result.mean, result.error
        variance = float(np.average(bins.variance[first:] + (energies[first:] - energy) ** 2, weights=weights[first:]))
        reliable = result.converged and measured >= schedule.shortest
        tallied = _tallied(bins, first, schedule)
        shortfall = schedule.tallies.shortfall(tallied)
        precise = error <= target_error and measured >= schedule.shortest and shortfall <= 1
        if measured >= schedule.shortest:
            flags += [flag for result in tallied.values() for flag in result.get("flags", ())]
        if precise and not broken:
            drifting = is_drifting(energies[first:], weights[first:]) or _all_slope_alike(*counters.slopes)
        met = drifting or (precise and (reliable or measured > _PATIENCE * schedule.shortest))
        if math.isfinite(error):
            needed = max(needed, measured * (error / target_error) ** 2, measured * shortfall)
        if drifting:
            flags.append("the energy is still drifting")
        if error <= target_error and shortfall > 1:
            flags.append("the energy has met its target, but a property has not")
        if not reliable:
            flags.append(TOO_SHORT)
    attributes = asdict(counters) | {"equilibration_bins": first, "independent_blocks": schedule.keeps_blocks_apart}
    attributes |= {"probes": counters.probes.numbers, "slopes": list(counters.slopes)}
    if schedule.timestep is not None:
        attributes["timestep"] = schedule.timestep
    if counters.probes.number and not broken:
        attributes["timestep_bias"] = bias_bound(trial, counters.probes, counters.step)
    finished = bool(met or broken)
    series, grid = bins.to_dataset(attributes | tallied), schedule.tallies.grid
    checkpoint = Checkpoint(
        series=series.assign(grid.to_dataset(run.counts)) if grid and run.counts is not None else series,
        walkers=walker_dataset(run.positions).assign(growth=("remembered_bin", run.growth, {"units": "1"})),
        estimate=Estimate(energy, error, variance, counters.walker_steps, tuple(flags)),
        progress=1.0 if finished else min(done / (counters.equilibration_steps + needed), 0.99),
        finished=finished,
        core_seconds=run.seconds,
    )
    return _Verdict(checkpoint, bool(drifting), measured, needed)


def _tallied(bins: Bins, first: int, schedule: Schedule) -> dict[str, dict[str, Any]]:
    if bins.block_tally is None or len(bins.steps) < first + _FEWEST_BINS or not np.isfinite(bins.block_tally).all():
        return {}
    averages = Averages(bins.block_tally[first:], bins.block_weight[first:])
    return dict(schedule.tallies.conclude(averages if schedule.keeps_blocks_apart else averages.as_one_chain()))


def _faults(bins: Bins, first: int, schedule: Schedule, finite: bool) -> list[str]:
    """What makes it pointless to go on."""
    if not finite:
        return ["some local energies or weights were not finite"]
    remedy = "use a smaller time step or a better trial function" if schedule.timestep else "check the trial function"
    growth = bins.growth[first:] * schedule.bin / bins.steps[first:]
    found = {
        "the population collapsed onto a few walkers": (bins.diversity[first:] < _LEAST_DIVERSITY).any(),
        "the population's weight exploded or died out": (np.abs(growth) > _MOST_GROWTH).any(),
        "walkers got stuck": (bins.stuck[first:] > _MOST_STUCK).any(),
    }
    return [f"{fault}; {remedy}" for fault, seen in found.items() if seen]
