"""The moves that the pseudopotentials' projectors cause in DMC."""

from ..basis import contract, evaluate_site
from ..determinants.spin import differentiate, fold, function_weights
from ..jastrow.correlation import nuclear_terms
from ..jastrow.terms import move_terms
from ..projectors import project
from ..quadrature import integrate
from ..simd.compilation import compiled, inlined
from ..simd.elementary import exp
from ..simd.lanes import any_lane
from ..simd.random import uniform
from ..state import KernelState
from ..walk import Walk
from .acceptance import accept


@compiled
def hop(state: KernelState, walk: Walk) -> bool:
    """Accept or reject the T-moves that the last local energy proposed. Returns whether any electron moved."""
    moved = False
    for side in range(2):
        spin, changed, differentiated = state.spins[side], False, not moved
        for index in range(spin.size):
            if any_lane(abs(state.hops.ratios[spin.first + index]) > 0):
                if not differentiated:
                    differentiate(spin)
                function_weights(spin, index, state.weights[side])
                differentiated = not _try_hop(state, side, index, walk)
                changed = changed or not differentiated
        if changed:
            fold(spin, state.spins[1 - side])
            moved = True
    return moved


@inlined
def _try_hop(state: KernelState, side: int, index: int, walk: Walk) -> bool:
    """The Metropolis test of Anderson and Umrigar, J. Chem. Phys. 154, 214110 (2021): the norm here over that there.

    Another electron may have hopped since the proposal, so the odds also hold Ψ's ratio now over its ratio then.
    """
    electron, spare = state.spins[side].first + index, state.slots[len(state.positions)]
    old, new, proposed = state.positions[electron], state.hops.targets[electron], state.hops.ratios[electron]
    old_exponent = move_terms(state.correlation, state.positions, electron, old)[0]
    exponent = move_terms(state.correlation, state.positions, electron, new)[0]
    evaluate_site(state.basis, state.sites, spare, new)
    ratio = contract(state.basis, state.sites, spare, new, state.weights[side])[0]
    norm = integrate(state, electron, new, old, exponent, 1 / ratio, walk)[1]
    odds = state.hops.norms[electron] / norm * ratio * exp(exponent - old_exponent) / proposed
    accepted = (abs(proposed) > 0) & (uniform(state.random) <= odds)
    if any_lane(accepted):
        accept(state, side, index, new, accepted)
    return any_lane(accepted)


@inlined
def plain_t_move(state: KernelState, side: int, index: int, timestep: float) -> None:
    """The first edition's: from a grid of its own, and always accepted. Keeps the electron's Γ in the state current."""
    spin, weights = state.spins[side], state.weights[side]
    _, moved, target = project(state, spin.first + index, weights, timestep)
    if any_lane(moved):
        evaluate_site(state.basis, state.sites, state.slots[len(state.positions)], target)
        nuclear_terms(state.correlation, target)
        accept(state, side, index, target, moved)
        differentiate(spin)
        function_weights(spin, index, weights)
