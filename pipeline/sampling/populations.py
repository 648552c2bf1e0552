"""One population of walkers, and how a segment takes it from one state to the next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats
from ..wavefunction.trial import Trial
from .bins import MOST_BINS, Bins, final_shares
from .damping import Probes, added, probes_due
from .schedule import BETWEEN_STOPS, Schedule
from .segments import Segment, SegmentPlan, WalkerBlock, propagate
from .stage import Seed, derive_seed
from .tallies.density import COUNTING_POPULATIONS, summed
from .walkers import comb


def walker_blocks(positions: Floats, plan: SegmentPlan, seed: Seed, segment: int) -> list[WalkerBlock]:
    return [WalkerBlock(block, plan, derive_seed(seed, segment, k)) for k, block in enumerate(positions)]


def next_positions(segments: Sequence[Segment], schedule: Schedule, seed: Seed, segment: int) -> Floats:
    """In DMC, one comb through the population, into blocks of equal weight: each from its own stretch, or dealt out."""
    positions = np.stack([segment.positions for segment in segments])
    if schedule.timestep is None or schedule.holds_signs:  # a comb would favour blocks with more of the lower sign
        return positions
    blocks, walkers = positions.shape[:2]
    generator = np.random.default_rng(derive_seed(seed, segment, "comb"))
    chosen = comb(np.repeat(final_shares(segments), walkers), generator)
    return positions.reshape(blocks * walkers, -1, 3)[
        chosen.reshape(blocks, walkers) if schedule.keeps_blocks_apart else chosen.reshape(walkers, blocks).T
    ]


@dataclass(frozen=True, eq=False)
class Population:
    """One of the independent populations, after a whole number of segments."""

    number: int
    positions: Floats | None  # (blocks, walkers, electrons, 3); None once it has ended
    growth: Floats  # of the bins over which population control is undone
    segments: int = 0
    steps: int = 0  # with those that it discards
    at_stop: bool = False
    bins: Bins | None = None  # since the stop before
    probes: Probes = Probes()
    halves: Floats = field(default_factory=lambda: np.zeros((2, 2)))  # for each half of its length: Σw and ΣwE
    counts: csr_array | None = None  # on the density's grid, since the stop before

    @property
    def slope(self) -> float:
        """Once it has ended: its second half's energy less its first's, scaled so that all lengths scatter alike."""
        weights, sums = self.halves.T
        return float(np.diff(sums / weights)[0] * math.sqrt(weights.sum()))


@dataclass(frozen=True)
class Lineage:
    """What the independent populations of a run have from their origin, besides its walkers."""

    schedule: Schedule
    seed: Seed
    plan: SegmentPlan  # with the origin's step and reference energy
    probes: Probes

    def place(self, population: Population) -> float:
        """Nearly the steps that the run has measured when it has counted up to this state."""
        measured = population.steps - self.schedule.settling(population.number)
        return self.schedule.start(population.number) + max(measured, 0)

    def segment(self, population: Population) -> float:
        """The most steps in its next segment. A probe's spread is that of one atomic unit of time."""
        spread = self.plan.timestep * self.probes.spread / max(self.probes.number, 1)
        return self.schedule.segment(self.place(population), spread)

    def jobs(self, trial: Trial, population: Population) -> list[WalkerBlock]:
        assert population.positions is not None
        schedule, number, steps = self.schedule, population.number, population.steps
        settling = schedule.settling(number)
        end, most = settling + schedule.length(number), self.segment(population)
        left = (settling if steps < settling else end) - steps
        plan = replace(self.plan, bins=math.ceil(left / math.ceil(left / most) / schedule.bin))
        plan = replace(plan, redraws=schedule.holds_signs and number > 1 and not steps)
        if steps < settling or number > COUNTING_POPULATIONS:
            plan = replace(plan, tallies=replace(plan.tallies, grid=None))
        if plan.diffusion:
            # Its own probes outweigh the origin's more and more, lest all populations share the noise of those.
            own, walkers = population.probes, schedule.blocks * schedule.walkers
            lead = 2 * most if settling else 0  # the probes then serve from its first measured segment on
            before, after = (
                probes_due(trial, Probes(), int(walkers * (schedule.start(number) + done)))
                for done in (0, min(steps + lead, end))
            )
            due = max(math.ceil((after - before - own.number) / schedule.blocks), 0)
            plan = plan.damped(trial, added(self.probes, own.times(number)), due)
        return walker_blocks(population.positions, plan, derive_seed(self.seed, number), population.segments)

    def advanced(self, population: Population, segments: Sequence[Segment]) -> Population:
        """The state that the results of `jobs` lead to. One that is not finite ends, with bins that say so."""
        schedule, number = self.schedule, population.number
        measured, length = population.steps - schedule.settling(number), schedule.length(number)
        bins, halves = None if population.at_stop else population.bins, population.halves
        with np.errstate(all="ignore"):
            latest, growth = Bins.of_segments(segments, schedule.bin).uncontrolled(population.growth, 0)
            sums = np.stack([latest.weight, latest.weight * latest.energy], axis=1)
            steps, broken = int(latest.steps.sum()), not np.isfinite(sums).all()
            if measured >= 0 or broken:
                later = 2 * (measured + latest.starts) >= length
                halves = halves + [sums[~later].sum(axis=0), sums[later].sum(axis=0)]
                # Finer than the run's own bins will be by then, and no more: a thousand populations may be waiting.
                stride = schedule.bin * max(int(schedule.start(number) / (4 * MOST_BINS * schedule.bin)), 1)
                bins = Bins.joined([latest] if bins is None else [bins, latest]).coarsened(stride)
            ended, seed = broken or measured + steps >= length, derive_seed(self.seed, number)
            positions = None if ended else next_positions(segments, schedule, seed, population.segments)
        return Population(
            number=number,
            positions=positions,
            growth=growth,
            segments=population.segments + 1,
            steps=population.steps + steps,
            at_stop=ended or (bins is not None and int(bins.steps.sum()) >= BETWEEN_STOPS * self.place(population)),
            bins=bins,
            probes=added(population.probes, *(segment.probes for segment in segments)),
            halves=halves,
            counts=summed(None if population.at_stop else population.counts, *(each.counts for each in segments)),
        )


def walk_on(trial: Trial, job: tuple[Lineage, Population, int]) -> tuple[list[Population], float]:
    """Take all of a population's blocks through segments of at least so many steps in all, as one job.

    Returns its states at the stops on the way and at the end, and the processor seconds.
    """
    lineage, population, steps = job
    states, seconds, until = [], 0.0, population.steps + steps
    while population.positions is not None and population.steps < until:
        segments = [propagate(trial, block) for block in lineage.jobs(trial, population)]
        population = lineage.advanced(population, segments)
        states = [*(state for state in states if state.at_stop), population]
        seconds += sum(segment.core_seconds for segment in segments)
    return states, seconds
