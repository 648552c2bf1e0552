"""Ψ and its derivatives at given positions."""

from typing import NamedTuple

from .basis import function_kinetics, function_values
from .determinants.csf_derivatives import Csfs, csf_derivatives
from .determinants.spin import add_share, function_weights
from .determinants.table import inner
from .energy import local_energy
from .jastrow.derivatives import add_kinetics, add_terms
from .jastrow.terms import exponent_at
from .orbital_derivatives import Rotations, orbital_derivatives
from .projectors import grid_factor
from .pseudopotentials.potentials import place_grid
from .simd.buffers import Buffer, tail
from .simd.compilation import compiled, inlined
from .simd.lanes import splat
from .simd.products import multiply_tiled
from .state import KernelState, load


class Measurements(NamedTuple):
    positions: Buffer  # (groups, electrons) vectors
    energies: Buffer  # (groups,)
    exponents: Buffer  # (groups,): J
    factors: Buffer  # (groups, electrons + 1): their product is the expansion, which may not fit in one number
    gradients: Buffer  # (groups, electrons) vectors
    laplacians: Buffer  # (groups, electrons)


class Derivatives(NamedTuple):
    """The parameters are the Jastrow factor's, the CSF coefficients and the rotations, each all or none."""

    jastrow_count: int
    csf_count: int
    logs: Buffer  # (parameters, groups): ∂ ln Ψ/∂p
    energies: Buffer  # (parameters or none, groups): ∂E_L/∂p
    group_logs: Buffer  # workspace: (parameters,)
    group_energies: Buffer
    applied: Buffer  # workspace: B on each basis function
    random: Buffer  # workspace: the random state, so that the local energy's grids can be placed again


@compiled
def measure(state: KernelState, csfs: Csfs, rotations: Rotations, out: Measurements, derivatives: Derivatives) -> None:
    for group in range(len(out.energies)):
        load(state, out.positions[group])
        _copy(state.random, derivatives.random)
        out.energies[group], out.exponents[group], out.factors[group, len(state.positions)] = local_energy(state, None)
        for spin in state.spins:
            pivots = spin.shifts.pivots if spin.shifts.variants[0] else spin.table.pivots
            for index in range(spin.size):
                out.factors[group, spin.first + index] = pivots[index]
        _copy(state.gradients, out.gradients[group])
        _copy(state.laplacians, out.laplacians[group])
        if len(derivatives.logs):
            parameter_derivatives(state, csfs, rotations, derivatives)
        for p in range(len(derivatives.logs)):
            derivatives.logs[p, group] = derivatives.group_logs[p]
        for p in range(len(derivatives.energies)):
            derivatives.energies[p, group] = derivatives.group_energies[p]


@inlined
def _copy(source: Buffer, target: Buffer) -> None:
    for k in range(len(source)):
        target[k] = source[k]


@compiled
def parameter_derivatives(state: KernelState, csfs: Csfs, rotations: Rotations, derivatives: Derivatives) -> None:
    """Into the workspace, after the local energy."""
    logs, energies, with_energies = derivatives.group_logs, derivatives.group_energies, len(derivatives.energies)
    for p in range(len(logs)):
        logs[p] = splat(0)
    for p in range(with_energies):
        energies[p] = splat(0)
    for side in range(2):
        spin = state.spins[side]
        for index in range(spin.size):
            electron = spin.first + index
            if derivatives.jastrow_count:
                add_terms(
                    state.correlation,
                    state.positions,
                    electron,
                    state.positions[electron],
                    splat(1),
                    0.5,
                    logs,
                )
            if len(rotations.pairs):
                function_values(state.basis, state.sites, state.slots[electron], state.functions)
                multiply_tiled(rotations.to_orbitals, state.functions, rotations.values[electron])
            if with_energies:
                _apply_hamiltonian(state, side, index, derivatives)
                multiply_tiled(spin.to_orbitals, derivatives.applied, csfs.responses[side].rows[index])
                multiply_tiled(rotations.to_orbitals, derivatives.applied, rotations.applied[electron])
    first = derivatives.jastrow_count
    if derivatives.csf_count:
        csf_derivatives(state.spins, csfs, tail(logs, first), tail(energies, first), with_energies)
    first += derivatives.csf_count
    if len(rotations.pairs):
        orbital_derivatives(state, csfs, rotations, tail(logs, first), tail(energies, first), with_energies)


@inlined
def _apply_hamiltonian(state: KernelState, side: int, index: int, derivatives: Derivatives) -> None:
    """One electron's share of ∂E_L/∂p for the Jastrow factor, and B on the basis functions at it.

    B = −½∇² − ∇J·∇ + e⁻ᴶ V eᴶ, with V the pseudopotentials' projectors.
    """
    electron, correlation, energies = (
        state.spins[side].first + index,
        state.correlation,
        derivatives.group_energies,
    )
    position, drift = state.positions[electron], state.jastrow_gradients[electron]
    function_kinetics(state.basis, state.sites, state.slots[electron], position, drift, derivatives.applied)
    if derivatives.jastrow_count:
        add_kinetics(correlation, state.positions, electron, state.gradients[electron], energies)
    skip = 0
    while place_grid(state.potentials, position, skip, derivatives.random):
        function_weights(state.spins[side], index, state.weights[side])
        old_exponent, total = exponent_at(correlation, state.positions, electron, position), splat(0)
        for point in range(len(state.potentials.grid)):
            factor = grid_factor(state, electron, point, old_exponent)
            add_share(derivatives.applied, state.functions, factor, 1)
            if derivatives.jastrow_count:
                term = factor * inner(state.weights[side], state.functions)
                add_terms(
                    correlation,
                    state.positions,
                    electron,
                    state.potentials.points[point],
                    term,
                    1.0,
                    energies,
                )
                total += term
        if derivatives.jastrow_count:
            add_terms(correlation, state.positions, electron, position, -total, 1.0, energies)
        skip += 1
