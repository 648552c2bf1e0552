"""The speed of the production DMC step on the bundled water expansion."""

import time
from collections.abc import Sequence
from importlib.resources import files

import numpy as np
from pyscf import gto
from threadpoolctl import threadpool_limits

from ... import data
from ..wavefunction.expansion import Expansion
from ..wavefunction.trial import Trial
from .segments import SegmentPlan, WalkerBlock, propagate
from .stage import serial_farm
from .walkers import equilibrated_walkers

DETERMINANTS = (1, 1000, 5000, 20000)
TIMESTEP = 0.005
_WALKERS, _BIN = 128, 50  # as in a block of a default DMC run at this time step


def water_trial(determinants: int, dressed: bool = True) -> Trial:
    """The first determinants of a selected CI for water; if `dressed`, with cusps and an optimised Jastrow factor."""
    folder = files(data) / "reference"
    with (folder / "water_expansion.npz").open("rb") as file:
        saved = dict(np.load(file))
    atoms = list(zip(saved["symbols"], saved["coordinates"], strict=True))
    mol = gto.M(atom=atoms, unit="bohr", basis="roos-tz", verbose=0)
    columns = saved["coefficients"], saved["up"].astype(int), saved["down"].astype(int)
    expansion = Expansion.of_determinants(*(column[:determinants] for column in columns))
    trial = Trial.build(mol, saved["mo_coeff"], expansion, jastrow=dressed, cusp=dressed)
    if not dressed:
        return trial
    with (folder / "water_jastrow.txt").open() as file:
        table = np.loadtxt(file)  # one row for each of DETERMINANTS: the count, then the parameters
    nearest = np.argmin(np.abs(np.log(table[:, 0] / determinants)))
    return trial.with_parameters(table[nearest, 1:], expansion.coefficients)


def equilibrated_block(trial: Trial, timestep: float = TIMESTEP, walkers: int = _WALKERS) -> WalkerBlock:
    """A block that is ready for one bin of DMC."""
    start = equilibrated_walkers(trial, 1, walkers, 0, serial_farm)
    settled = propagate(
        trial, WalkerBlock(start.positions[0], SegmentPlan(4, _BIN, timestep, True, start.energy, probes=1), 0)
    )
    plan = SegmentPlan(1, _BIN, timestep, True, float(settled.energy[-1])).damped(trial, settled.probes, 0)
    return WalkerBlock(settled.positions, plan, 1)


def microseconds_per_walker_step(trial: Trial, block: WalkerBlock, seconds: float = 2.0) -> float:
    """The median over bins of DMC: moves, local energy, weights, the comb and the renewal of the tables."""
    times, deadline = [], time.perf_counter() + seconds
    while len(times) < 5 or time.perf_counter() < deadline:
        started = time.perf_counter()
        segment = propagate(trial, block)
        times.append(time.perf_counter() - started)
        block = WalkerBlock(segment.positions, block.plan, block.seed + 1)
    return 1e6 * float(np.median(times)) / (len(block.positions) * block.plan.steps)


def measure_kernel(counts: Sequence[int] = DETERMINANTS) -> list[dict[str, float]]:
    with threadpool_limits(1):
        trials = [water_trial(count) for count in counts]
        times = [microseconds_per_walker_step(trial, equilibrated_block(trial)) for trial in trials]
    return [{"determinants": n, "microseconds_per_walker_step": t} for n, t in zip(counts, times, strict=True)]
