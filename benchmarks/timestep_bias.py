"""The time-step error, with and without damping: `python -m benchmarks.timestep_bias`. It takes about a quarter
of a core-hour.

Projecting Ψ for one atomic unit of time lowers its energy by an amount that does not depend on τ, and nearly all of the
time-step error arises within that time. A walk without weights samples |Ψ|² exactly, so the lowering is the
covariance of its local energy with the weight that it would have gained. That is some thirty times cheaper than
comparing DMC energies.
"""

from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.page import table
from benchmarks.systems import WATER, hartree_fock, packed
from dmcflow.pipeline.kernel.driver import Kernel
from dmcflow.pipeline.kernel.energy import local_energy
from dmcflow.pipeline.kernel.moves.branching import damping, mean_square_drift
from dmcflow.pipeline.kernel.moves.sweeps import sweep
from dmcflow.pipeline.kernel.moves.t_moves import hop
from dmcflow.pipeline.kernel.simd.buffers import Buffer
from dmcflow.pipeline.kernel.simd.compilation import entry_point
from dmcflow.pipeline.kernel.simd.lanes import WIDTH
from dmcflow.pipeline.kernel.state import KernelState, load
from dmcflow.pipeline.kernel.walk import T_MOVES, Walk
from dmcflow.pipeline.sampling.damping import bias_bound, damping_of, energy_cut, probe
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.walkers import equilibrated_walkers
from dmcflow.pipeline.wavefunction.trial import Trial

METHANE = "C 0 0 0; H .629 .629 .629; H -.629 -.629 .629; H -.629 .629 -.629; H .629 -.629 -.629"
# How to make each, the imaginary time to walk, a time step short enough to stand for zero, and the default one.
CASES = {
    "Water": (lambda: hartree_fock(WATER), 1e5, 0.005, 0.02),
    "Water, 3,461 CSFs": (lambda: packed("water-paper", 5), 3e4, 0.005, 0.02),
    "Be": (lambda: hartree_fock("Be 0 0 0"), 4e4, 0.005, 0.02),
    "Ne": (lambda: hartree_fock("Ne 0 0 0"), 2e4, 0.0025, 0.013),
    "Water, ccECP": (lambda: hartree_fock(WATER, ecp="ccecp"), 3e4, 0.01, 0.05),
    "Methane, ccECP": (lambda: hartree_fock(METHANE, ecp="ccecp"), 2e4, 0.01, 0.05),
}


class Record(NamedTuple):
    positions: Buffer
    rows: Buffer  # (steps, 3): the local energy, its damping and the accepted share of the diffusion


def _record(state: KernelState, out: Record, walk: Walk) -> None:
    for step in range(walk.steps):
        if step % 64 == 0:
            load(state, out.positions)
            local_energy(state, walk)
        out.rows[step, 2] = sweep(state, walk, False, not hop(state, walk))[1]
        out.rows[step, 0] = local_energy(state, walk)[0]
        out.rows[step, 1] = damping(mean_square_drift(state), walk.damping * walk.timestep)
        for electron in range(len(state.positions)):
            out.positions[electron] = state.positions[electron]


record = entry_point(_record, cache=False)


def lowerings(trial: Trial, kernel: Kernel, start: np.ndarray, walk: Walk) -> np.ndarray:
    """In mHa, for each of eight walkers: cut as in the first edition, and damped."""
    out, tau = Record(Buffer.vectors(trial.electron_count), Buffer.lanes(walk.steps, 3)), walk.timestep
    out.positions[:] = np.moveaxis(start[:WIDTH], 0, -1)
    record(kernel.struct, out, walk)
    energies, factors, shares = np.moveaxis(out.rows.array, 1, 0)
    excess, window, found = energies - energies.mean(), round(1 / tau), []
    for branching, cut in ((excess, energy_cut(trial, tau, 0)), (excess * factors, energy_cut(trial, tau, 1))):
        branching = branching.clip(-cut, cut)
        logs = np.cumsum(-0.5 * tau * shares[1:] * (branching[1:] + branching[:-1]), axis=0)
        weights = np.exp(logs[window:] - logs[:-window])
        found.append(1000 * np.mean((weights / weights.mean() - 1) * excess[window + 1 :], axis=0))
    return np.array(found)


def row(name: str) -> list[str]:
    make, time, short, default = CASES[name]
    trial = make()
    kernel, start = Kernel(trial), equilibrated_walkers(trial, 1, 64, 1, serial_farm)
    like = Walk(0, default, True, reference_energy=start.energy, localisation=T_MOVES)
    probes = probe(trial, kernel, start.positions[0], like, 32, np.random.default_rng(1))
    like = like._replace(damping=damping_of(trial, probes))
    zero, *others = (
        lowerings(trial, kernel, start.positions[0], like._replace(steps=int(time / WIDTH / tau), timestep=tau))
        for tau in (short, default, 2 * default)
    )
    differences = [others[0][0] - zero[1], others[0][1] - zero[1], others[1][1] - zero[1]]
    cells = [f"{d.mean():+.2f} ± {d.std(ddof=1) / np.sqrt(WIDTH):.2f}" for d in differences]
    return [name, f"{default:g}", *cells[:2], f"{1000 * bias_bound(trial, probes, default):.1f}", cells[2]]


if __name__ == "__main__":
    with threadpool_limits(1):
        print(table(["mHa", "Default τ", "Not damped", "Damped", "Stated bound", "Damped, at 2τ"], map(row, CASES)))
