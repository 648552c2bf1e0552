"""Making walkers, bringing them to |Ψ|², and keeping a population of them at its size."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers
from ..errors import RunError
from ..kernel.driver import Kernel
from ..kernel.simd.lanes import WIDTH
from ..kernel.walk import Walk
from ..wavefunction.trial import Trial
from .stage import Farm, Seed, derive_seed

TARGET_ACCEPTANCE = 0.68  # about where the VMC error in a given time is smallest
_TUNING_ROUNDS, _TUNING_STEPS = 12, 16
_CANDIDATES = 8
_KERNELS_KEPT = 16  # for each thread: enough for the points of a sweep that run side by side

_thread = threading.local()


def kernel_for(trial: Trial) -> Kernel:
    """This thread's workspace for the function. It holds nothing that outlasts a call to it."""
    kept: dict[str, Kernel] = _thread.__dict__.setdefault("kernels", {})
    kept[trial.key] = kept.pop(trial.key, None) or Kernel(trial)
    if len(kept) > _KERNELS_KEPT:
        del kept[next(iter(kept))]
    return kept[trial.key]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Walkers distributed as |Ψ|²."""

    positions: Floats  # (blocks, walkers, electrons, 3)
    step: float  # the VMC time step that gives the target acceptance
    energy: float  # a first, rough one
    walker_steps: int
    core_seconds: float


def whole_groups(walkers: int) -> int:
    return -(-walkers // WIDTH) * WIDTH


def equilibrated_walkers(trial: Trial, blocks: int, walkers: int, seed: Seed, farm: Farm) -> Ensemble:
    """`walkers` in each block, rounded up to whole groups."""
    count = whole_groups(walkers)
    parts = farm(_equilibrate, trial, [(count, derive_seed(seed, "start", block)) for block in range(blocks)])
    return Ensemble(
        positions=np.concatenate([part.positions for part in parts]),
        step=float(np.mean([part.step for part in parts])),
        energy=float(np.median([part.energy for part in parts])),
        walker_steps=sum(part.walker_steps for part in parts),
        core_seconds=sum(part.core_seconds for part in parts),
    )


def retuned(step: float, acceptance: float) -> float:
    """A VMC time step that is nearer to giving the target acceptance."""
    return step * float(np.exp(3 * (acceptance - TARGET_ACCEPTANCE)))


def _equilibrate(trial: Trial, job: tuple[int, Seed]) -> Ensemble:
    (count, seed), started = job, time.thread_time()
    kernel, generator = kernel_for(trial), np.random.default_rng(seed)
    positions, step, energy = _scatter(trial, kernel, count, generator), 0.3, 0.0
    for round_ in range(_TUNING_ROUNDS):
        walk = Walk(_TUNING_STEPS, step, measure=round_ == _TUNING_ROUNDS - 1, jumps=_TUNING_STEPS // 4)
        progress = kernel.advance(positions, np.ones(count), walk, generator)
        positions, step, energy = progress.positions, retuned(step, progress.acceptance), progress.energy
    return Ensemble(positions[None], step, energy, count * _TUNING_ROUNDS * _TUNING_STEPS, time.thread_time() - started)


def _scatter(trial: Trial, kernel: Kernel, count: int, generator: np.random.Generator) -> Floats:
    """Electrons about the nuclei, as many at each as its charge. Each walker is the best of several tries.

    The first try alternates the spins. The others deal them at random, since an open shell or distant fragments may
    need another arrangement for Ψ not to vanish.
    """
    mol, electrons = trial.mol, trial.electron_count
    charges = mol.atom_charges().astype(int)
    seats = np.resize(np.repeat(np.arange(mol.natm), charges), max(electrons, charges.sum()))
    alternating = np.concatenate([seats[:electrons:2], seats[1:electrons:2][::-1]])
    positions, best = np.zeros((count, electrons, 3)), np.full(count, -np.inf)
    for attempt in range(_CANDIDATES):
        atoms = generator.permuted(np.tile(seats, (count, 1)), axis=1)[:, :electrons] if attempt else alternating
        tried = mol.atom_coords()[atoms] + 0.6 * generator.normal(size=positions.shape)
        values = kernel.evaluate(tried)
        better = (values.log_abs > best) & np.isfinite(values.local_energy)
        positions[better], best[better] = tried[better], values.log_abs[better]
    usable = np.flatnonzero(np.isfinite(best))
    if not len(usable):
        raise RunError("the trial function vanishes wherever it was tried; check its orbitals and coefficients")
    return positions[np.resize(usable, count)]


def comb(weights: Floats, generator: np.random.Generator) -> Integers:
    """Which walkers make up an equally weighted population of the same size. Each is drawn as its weight deserves."""
    edges = np.cumsum(weights)
    teeth = (generator.random() + np.arange(len(weights))) * (edges[-1] / len(weights))
    return np.minimum(np.searchsorted(edges, teeth, side="right"), len(weights) - 1)


def walker_dataset(positions: Floats) -> xr.Dataset:
    return xr.Dataset({"positions": (("block", "walker", "electron", "axis"), positions, {"units": "bohr"})})
