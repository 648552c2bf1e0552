"""The local energy HΨ/Ψ."""

import math

from .basis import contract
from .determinants.spin import differentiate, function_weights
from .jastrow.terms import energy_terms
from .projectors import project
from .pseudopotentials.potentials import local_potential
from .quadrature import integrate
from .simd.buffers import Buffer
from .simd.compilation import compiled, inlined
from .simd.lanes import Lanes, dot, splat, splat_vector, sqrt
from .state import KernelState
from .walk import PLAIN, Walk


@compiled
def local_energy(state: KernelState, walk: Walk | None) -> tuple[Lanes, Lanes, Lanes]:
    """The local energy, J and χ. Leaves each electron's terms and T-move, and both spins differentiated."""
    kinetic = pseudopotential = exponent = chi = splat(0)
    for side in range(2):
        spin, weights = state.spins[side], state.weights[side]
        chi = differentiate(spin)
        for index in range(spin.size):
            electron = spin.first + index
            function_weights(spin, index, weights)
            slot, position = state.slots[electron], state.positions[electron]
            _, gradient, laplacian = contract(state.basis, state.sites, slot, position, weights)
            own, shared, jastrow_gradient, jastrow_laplacian = energy_terms(
                state.correlation, state.positions, electron
            )
            laplacian += jastrow_laplacian + dot(jastrow_gradient, jastrow_gradient + 2 * gradient)
            state.jastrow_gradients[electron] = jastrow_gradient
            state.gradients[electron], state.laplacians[electron] = gradient + jastrow_gradient, laplacian
            kinetic, exponent = kinetic - 0.5 * laplacian, exponent + (own + 0.5 * shared)
            state.electron_energies[electron] = -0.5 * laplacian
            if len(state.potentials.centres):
                potential = _projectors(state, electron, weights, own + shared, walk)
                potential += local_potential(state.potentials, position)
                pseudopotential += potential
                state.electron_energies[electron] += potential
    return kinetic + pseudopotential + _coulomb(state), exponent, chi


@inlined
def _projectors(state: KernelState, electron: int, weights: Buffer, exponent: Lanes, walk: Walk | None) -> Lanes:
    if walk is not None:  # noqa: SIM102, since Numba drops only a branch of this form for the type of None
        if walk.localisation != PLAIN:
            position, hops = state.positions[electron], state.hops
            found = integrate(state, electron, position, splat_vector(math.inf), exponent, splat(1), walk)
            energy, hops.norms[electron], hops.targets[electron], hops.ratios[electron] = found
            return energy
    return project(state, electron, weights, 0.0)[0]


@inlined
def _coulomb(state: KernelState) -> Lanes:
    positions, nuclei = state.positions, state.nuclei
    total = splat(nuclei.repulsion)
    for i in range(len(positions)):
        for atom in range(len(nuclei.charges)):
            offset = positions[i] - nuclei.positions[atom]
            total -= nuclei.charges[atom] / sqrt(dot(offset, offset))
        for j in range(i):
            offset = positions[i] - positions[j]
            total += 1 / sqrt(dot(offset, offset))
    return total
