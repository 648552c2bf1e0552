"""The work that one Dask task does: one block of walkers, through one segment of VMC or DMC."""

import time
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ..arrays import Floats, Integers
from ..editions import CURRENT, FIRST
from ..kernel.driver import Kernel
from ..kernel.simd.buffers import Buffer
from ..kernel.walk import DETERMINANT, DETERMINANT_T_MOVES, PLAIN, T_MOVES, Walk
from ..wavefunction.trial import Trial
from .damping import Probes, damping_of, energy_cut, fragments_of, probe
from .stage import Seed
from .tallies.tally import NO_TALLIES, Tallies
from .walkers import comb, kernel_for

_LOCALISATIONS = {"tmoves": T_MOVES, "dla": DETERMINANT, "dtm": DETERMINANT_T_MOVES}
_REDRAWING_STEP, _SETTLING, _SNAPSHOTS = 0.5, 16, 128


@dataclass(frozen=True)
class SegmentPlan:
    bins: int
    steps: int  # in a bin. After each bin the walkers are combed and their tables rebuilt.
    timestep: float
    diffusion: bool  # DMC rather than VMC
    reference_energy: float
    edition: int = CURRENT
    localisation: str = "tmoves"
    damping: float = 0.0
    fragments: tuple[tuple[float, float], ...] = ()  # of a complex: each one's reference energy and damping
    by_fragment: bool = True  # or a complex is probed, and so weighted, as one molecule
    probes: int = 0  # for each block
    tallies: Tallies = NO_TALLIES
    holds_signs: bool = False  # walkers where Ψ is positive and negative are combed apart
    redraws: bool = False  # they are first drawn anew, with each sign's share of |Ψ|²

    def damped(self, trial: Trial, found: Probes, probes: int) -> Self:
        """By what probes have found, and with so many more."""
        fragments = fragments_of(trial, found, self.reference_energy)
        return replace(self, damping=damping_of(trial, found), fragments=fragments, probes=probes)


@dataclass(frozen=True, eq=False)
class WalkerBlock:
    positions: Floats  # (walkers, electrons, 3), equally weighted
    plan: SegmentPlan
    seed: Seed


@dataclass(frozen=True, eq=False)
class Segment:
    """Each array but the positions is by bin. Weights are per walker, and 1 at the start of the bin."""

    positions: Floats  # equally weighted again
    weight: Floats  # summed over steps
    energy: Floats
    variance: Floats
    acceptance: Floats
    growth: Floats  # logarithm of the weight at the end
    diversity: Floats  # effective share of the walkers at the end, (Σw)² / (N Σw²)
    stuck: Floats  # share of the weight on walkers with an electron that never moved
    core_seconds: float
    probes: Probes = Probes()
    tally: Floats | None = None  # (bins, quantities)
    counts: csr_array | None = None  # on the density's grid, from all bins


def propagate(trial: Trial, block: WalkerBlock) -> Segment:
    """Advance one block through a segment. The same arguments give the same segment."""
    started, plan = time.thread_time(), block.plan
    kernel, generator = kernel_for(trial), np.random.default_rng(block.seed)
    walk = Walk(
        steps=plan.steps,
        timestep=float(plan.timestep),
        diffusion=plan.diffusion,
        jumps=0 if plan.diffusion else 1,
        reference_energy=float(plan.reference_energy),
        energy_cut=energy_cut(trial, plan.timestep, plan.damping),
        damping=float(plan.damping),
        localisation=PLAIN if plan.edition == FIRST else _LOCALISATIONS[plan.localisation],
        fragments=Buffer.numbers(np.reshape(plan.fragments, (-1, 2))),
    )
    positions = _redrawn(kernel, block.positions, generator) if plan.redraws else block.positions
    count, rows = len(positions), []
    signs = kernel.evaluate(positions).sign if plan.holds_signs else None
    ends: list[tuple[Floats, Floats]] = []
    for _ in range(plan.bins):
        after = kernel.advance(positions, np.ones(count), walk, generator)
        weights, total = after.weights, after.weights.sum()
        unmoved = (after.positions[:, :, 0] == positions[:, :, 0]).any(axis=1)
        health = total**2 / (count * np.sum(weights**2)), weights[unmoved].sum() / total
        rows.append(
            (
                after.weight / count,
                after.energy,
                after.variance,
                after.acceptance,
                np.log(total / count),
                *health,
            )
        )
        if plan.tallies:
            ends.append((after.positions, weights / total))
        positions = after.positions[_combed(weights, signs, generator)] if plan.diffusion else after.positions
    weight, energy, variance, acceptance, growth, diversity, stuck = np.array(rows).T
    probes = probe(trial, kernel, positions, walk, plan.probes, generator, plan.by_fragment)
    tallied = plan.tallies.measure(trial, ends)
    seconds = time.thread_time() - started
    return Segment(positions, weight, energy, variance, acceptance, growth, diversity, stuck, seconds, probes, *tallied)


def _redrawn(kernel: Kernel, positions: Floats, generator: np.random.Generator) -> Floats:
    """Evenly from a long walk's samples in order of sign. A block keeps its share, so that must have little noise."""
    walk, ones, seen = Walk(8, _REDRAWING_STEP, measure=False, jumps=4), np.ones(len(positions)), [positions]
    for _ in range(_SETTLING + _SNAPSHOTS):
        seen.append(kernel.advance(seen[-1], ones, walk, generator).positions)
    samples = generator.permutation(np.concatenate(seen[-_SNAPSHOTS:]))
    order = np.argsort(kernel.evaluate(samples).sign, kind="stable")
    return samples[order[generator.integers(_SNAPSHOTS) :: _SNAPSHOTS]]


def _combed(weights: Floats, signs: Floats | None, generator: np.random.Generator) -> Integers:
    if signs is None:
        return comb(weights, generator)
    chosen = np.arange(len(weights))
    for members in (np.flatnonzero(signs == sign) for sign in np.unique(signs)):
        chosen[members] = members[comb(weights[members], generator)]
    return chosen
