"""What a DMC step adds to the logarithm of a weight: −τ_eff (S + S′)/2, with S before and after it.

τ_eff is τ times the accepted share of the diffusion, and S is the local energy less the reference, damped and cut.
None of the three is additive over molecules that lie apart, and at τ = 0.05 that alone would bind two waters by
1 mHa. So each fragment of a complex has its own, as in Anderson, Per and Umrigar, J. Chem. Phys. 160, 104110 (2024).
"""

import math

from ..simd.buffers import Buffer
from ..simd.compilation import compiled, inlined
from ..simd.lanes import Lanes, dot, maximum, minimum, splat, sqrt, where
from ..state import KernelState
from ..walk import DAMPING, REFERENCE, Walk

# The columns of `Walkers.fragments`, each summed over steps. Energies are relative to their references.
LOG_WEIGHT, OWN_ENERGY, TIMES_TOTAL = range(3)


@inlined
def damping(square: Lanes, rate: float) -> Lanes:
    """√π erf(x) / 2x, to 3% and to x⁴, for x = rate √square."""
    square *= rate * rate
    return 1 / sqrt(1 + square * (2 / 3 + square * (1 / math.pi)) / (1 + 0.25 * square))


@inlined
def mean_square_drift(state: KernelState) -> Lanes:
    square = splat(0)
    for electron in range(len(state.gradients)):
        square += dot(state.gradients[electron], state.gradients[electron])
    return square * (1 / len(state.gradients))


@inlined
def whole_branching(state: KernelState, walk: Walk, energy: Lanes) -> Lanes:
    """S, from the local energy less the reference."""
    if walk.damping:
        energy *= damping(mean_square_drift(state), walk.damping * walk.timestep)
    return minimum(maximum(energy, -walk.energy_cut), walk.energy_cut)


@compiled
def branch_by_fragment(state: KernelState, walk: Walk, moved: bool, sums: Buffer) -> Lanes:
    """The whole logarithm, after a local energy. If the walkers have not `moved`, it only notes each S and is 0."""
    parts, total, electrons = state.fragments, splat(0), len(state.positions)
    _share_out(state)
    for fragment in range(len(walk.fragments)):
        count = square = accepted = diffusion = splat(0)
        energy = parts.energies[fragment] - walk.fragments[fragment, REFERENCE]
        for electron in range(electrons):
            own = abs(parts.owners[electron] - fragment) < 0.5
            count += where(own, 1, 0)
            energy += where(own, state.electron_energies[electron], 0)
            square += where(own, dot(state.gradients[electron], state.gradients[electron]), 0)
            accepted += where(own, state.diffusions[electron, 0], 0)
            diffusion += where(own, state.diffusions[electron, 1], 0)
        parts.energies[fragment], count = energy, maximum(count, 1)
        damped = energy * damping(square / count, walk.fragments[fragment, DAMPING] * walk.timestep)
        cut = walk.energy_cut * sqrt(count * (1 / electrons))
        previous, branching = parts.branchings[fragment], minimum(maximum(damped, -cut), cut)
        parts.branchings[fragment] = branching
        if moved:
            change = -0.5 * walk.timestep * where(diffusion > 0, accepted / diffusion, 1) * (previous + branching)
            sums[fragment, LOG_WEIGHT] += change
            total += change
    return total


@inlined
def tally_fragments(state: KernelState, weight: Lanes, energy: Lanes, sums: Buffer) -> None:
    for fragment in range(len(sums)):
        sums[fragment, OWN_ENERGY] += weight * state.fragments.energies[fragment]
        sums[fragment, TIMES_TOTAL] += weight * state.fragments.energies[fragment] * energy


@inlined
def _share_out(state: KernelState) -> None:
    """Give each electron to the nearest nucleus's fragment, and half of each Coulomb term to each of its particles.

    Neutral fragments' energies then fluctuate only by the interaction of their dipoles.
    """
    parts, positions, nuclei, energies = state.fragments, state.positions, state.nuclei, state.electron_energies
    for fragment in range(len(parts.energies)):
        parts.energies[fragment] = splat(nuclei.repulsion / len(parts.energies))
    for i in range(len(positions)):
        closest = owner = splat(0)
        for atom in range(len(nuclei.charges)):
            offset = positions[i] - nuclei.positions[atom]
            inverse = 1 / sqrt(dot(offset, offset))
            owner, closest = where(inverse > closest, parts.labels[atom], owner), maximum(inverse, closest)
            energies[i] -= 0.5 * nuclei.charges[atom] * inverse
            parts.energies[parts.labels[atom]] -= 0.5 * nuclei.charges[atom] * inverse
        parts.owners[i] = owner
        for j in range(i):
            offset = positions[i] - positions[j]
            half = 0.5 / sqrt(dot(offset, offset))
            energies[i] += half
            energies[j] += half
