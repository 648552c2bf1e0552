"""Electron-by-electron Metropolis moves, and the VMC and DMC steps made of them."""

from typing import NamedTuple

from ..basis import contract, evaluate_site
from ..determinants.spin import differentiate, fold, function_weights
from ..energy import local_energy
from ..jastrow.terms import move_terms
from ..simd.buffers import Buffer
from ..simd.compilation import compiled
from ..simd.elementary import exp
from ..simd.lanes import Lanes, any_lane, dot, maximum, minimum, splat, where
from ..simd.random import uniform
from ..state import KernelState, load
from ..walk import PLAIN, Walk
from .acceptance import accept
from .branching import branch_by_fragment, tally_fragments, whole_branching
from .proposals import density, draw, draw_jump, drift_diffusion, jump_density
from .t_moves import hop, plain_t_move

# The rows of `Walkers.tallies`, each summed over steps. Energies are relative to the reference energy.
WEIGHT, ENERGY, ENERGY_SQUARED, ACCEPTANCE = range(4)


class Walkers(NamedTuple):
    positions: Buffer  # (groups, electrons) vectors
    weights: Buffer  # (groups,)
    tallies: Buffer  # (4,)
    fragments: Buffer  # (groups, those of the walk, 3); `branching` names the columns


@compiled
def _move(state: KernelState, side: int, index: int, walk: Walk, jump: bool) -> tuple[Lanes, Lanes]:
    """Try to move one electron, given its Γ in the state. Returns the chance it had, and the squared diffusion."""
    weights, nuclei, random = state.weights[side], state.nuclei, state.random
    electron = state.spins[side].first + index
    old, old_slot, slot = state.positions[electron], state.slots[electron], state.slots[len(state.positions)]
    _, gradient, _ = contract(state.basis, state.sites, old_slot, old, weights)
    old_exponent, jastrow_gradient = move_terms(state.correlation, state.positions, electron, old)
    forward = drift_diffusion(nuclei, old, gradient + jastrow_gradient, walk.timestep, 1 - walk.diffusion)

    new = draw_jump(nuclei, random) if jump else draw(forward, random)
    evaluate_site(state.basis, state.sites, slot, new)
    ratio, gradient, _ = contract(state.basis, state.sites, slot, new, weights)
    exponent, jastrow_gradient = move_terms(state.correlation, state.positions, electron, new)
    if jump:
        odds = jump_density(nuclei, old) / jump_density(nuclei, new)
    else:
        velocity = gradient * (1 / ratio) + jastrow_gradient
        backward = drift_diffusion(nuclei, new, velocity, walk.timestep, 1 - walk.diffusion)
        odds = density(backward, old) / density(forward, new)
    odds *= ratio * ratio * exp(2 * (exponent - old_exponent))
    chance = minimum(maximum(odds, 0), 1)  # NaN becomes 0
    if walk.diffusion:
        chance = where(ratio > 0, chance, 0)

    accepted = uniform(random) <= chance
    if any_lane(accepted):
        accept(state, side, index, new, accepted)
    return chance, dot(new - forward.centre, new - forward.centre)


@compiled
def sweep(state: KernelState, walk: Walk, jump: bool, differentiated: bool) -> tuple[Lanes, Lanes]:
    """Move every electron once. Returns the mean acceptance, and the accepted share of the squared diffusion."""
    acceptance = accepted_diffusion = diffusion = splat(0)
    for side in range(2):
        for index in range(state.spins[side].size):
            if index or side or not differentiated:
                differentiate(state.spins[side])
            function_weights(state.spins[side], index, state.weights[side])
            if walk.diffusion and walk.localisation == PLAIN and len(state.potentials.centres):
                plain_t_move(state, side, index, walk.timestep)
            chance, square = _move(state, side, index, walk, jump)
            electron = state.spins[side].first + index
            state.diffusions[electron, 0], state.diffusions[electron, 1] = chance * square, square
            acceptance += chance
            accepted_diffusion, diffusion = accepted_diffusion + chance * square, diffusion + square
        fold(state.spins[side], state.spins[1 - side])
    return acceptance * (1 / len(state.positions)), accepted_diffusion / diffusion


@compiled
def advance(state: KernelState, walkers: Walkers, walk: Walk) -> None:
    """Take every walker `walk.steps` steps, eight at a time, so that their state stays in the cache."""
    tallies = walkers.tallies
    for group in range(len(walkers.weights)):
        load(state, walkers.positions[group])
        weight, branching = walkers.weights[group], splat(0)
        for step in range(-walk.diffusion, walk.steps):  # DMC begins with the energy where the walkers stand
            acceptance = accepted_share = splat(0)
            if step >= 0:
                differentiated = walk.measure != 0 and step > -walk.diffusion
                if walk.diffusion and walk.localisation != PLAIN and hop(state, walk):
                    differentiated = False
                acceptance, accepted_share = sweep(state, walk, step < walk.jumps, differentiated)
            energy = local_energy(state, walk)[0] - walk.reference_energy if walk.measure else splat(0)
            if len(walk.fragments):
                weight *= exp(branch_by_fragment(state, walk, step >= 0, walkers.fragments[group]))
            elif walk.diffusion:
                previous, branching = branching, whole_branching(state, walk, energy)
                weight *= exp(-0.5 * walk.timestep * accepted_share * (previous + branching))
            if step >= 0:
                tallies[WEIGHT] += weight
                tallies[ENERGY] += weight * energy
                tallies[ENERGY_SQUARED] += weight * energy * energy
                tally_fragments(state, weight, energy, walkers.fragments[group])
            if step >= walk.jumps:
                tallies[ACCEPTANCE] += acceptance
        walkers.weights[group] = weight
        for electron in range(len(state.positions)):
            walkers.positions[group, electron] = state.positions[electron]
