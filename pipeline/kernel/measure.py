"""Ψ and its derivatives at given positions."""

from typing import NamedTuple

from .buffers import Buffer, tail
from .compilation import entry_point
from .derivatives import Csfs, csf_derivatives, jastrow_derivatives
from .energy import local_energy
from .state import State, load


class Measurements(NamedTuple):
    """Each buffer is by group of walkers first."""

    positions: Buffer  # (groups, electrons) vectors
    energies: Buffer
    exponents: Buffer  # J
    factors: (
        Buffer  # (groups, electrons + 1): their product is the expansion, which may not fit in one number
    )
    gradients: Buffer  # (groups, electrons) vectors
    laplacians: Buffer  # (groups, electrons)
    jastrow_count: int  # how many of the parameters are the Jastrow factor's; any others are the CSFs'
    log_derivatives: Buffer  # (groups, parameters), zero at first
    energy_derivatives: Buffer  # (groups, parameters), zero at first


@entry_point
def measure(state: State, csfs: Csfs, out: Measurements) -> None:
    for group in range(len(out.energies)):
        load(state, out.positions[group])
        out.energies[group], out.exponents[group], out.factors[group, len(state.positions)] = local_energy(
            state
        )
        for spin in state.spins:
            pivots = spin.shifts.pivots if spin.shifts.variants[0] else spin.table.pivots
            for index in range(spin.count):
                out.factors[group, spin.first + index] = pivots[index]
        for electron in range(len(state.positions)):
            out.gradients[group, electron] = state.gradients[electron]
            out.laplacians[group, electron] = state.laplacians[electron]
        logs, energies = out.log_derivatives[group], out.energy_derivatives[group]
        if out.jastrow_count:
            jastrow_derivatives(state, logs, energies)
        if out.jastrow_count < len(logs):
            csf_derivatives(state, csfs, tail(logs, out.jastrow_count), tail(energies, out.jastrow_count))
