"""One step of the linear method (Umrigar, Toulouse, Filippi, Sorella and Hennig, Phys. Rev. Lett. 98, 110201, 2007).

In the basis of Ψ and its derivatives, made orthogonal to Ψ, the lowest eigenvector (1, δ) of H has the energy
E − μ, with

    (H − ES + μS + shift) δ = −g,    μ = −g·δ,    gᵢ = ⟨Ōᵢ E_L⟩.

These are solved by iterating on μ. Unlike a call to an eigensolver this follows the root that belongs to Ψ, and lets g
come from many more samples than the matrices.

The derivatives are those by each coupled parameter and along a few directions in the tail, chosen as in Davidson's
method: the gradient over the diagonal of H − ES, the tail itself, and its last steps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..arrays import Floats
from .parameters import Varied
from .samples import Sums
from .unseen import Unseen, unseen, unseen_in_tail

# The shift is s(S + this) for directions of unit variance. The Jastrow terms are nearly dependent, and the identity
# holds back the combinations that hardly change Ψ where it was sampled, but could ruin it elsewhere.
_IDENTITY_SHARE = 1e-3
# It also has this part for the parameters as they are. One that the samples hardly see, such as a short-range term for
# two electrons on distant fragments, would otherwise grow until it drew the walkers in.
_PLAIN_SHARE = 1e-4
_LEAST_GAP = 1.0  # hartree: a floor on the tail's excitation energies, where noise has brought one near zero
_LEAST_NORM = 1e-4  # and on its norms, so that an orbital that Ψ hardly uses is not turned far
_LONGEST_STEP = 0.5  # of Ψ's norm: beyond this the linear expansion says little
_BANDS = 4  # of the tail, each scaled on its own
_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Step:
    change: Floats
    means: Floats  # ⟨O⟩
    gain: float  # by how much the step should lower the energy, noise included
    noise: float  # what the gradient's noise alone would give for that, and so what it costs in energy


def gradients(sums: Sums) -> tuple[Floats, Floats]:
    """Each subset's own estimate of g, (parameters, subsets), and ⟨O⟩."""
    weights, energies = sums.weights
    energy, means = energies.sum() / weights.sum(), sums.gradient[:, 0].sum(axis=1) / weights.sum()
    centred = sums.gradient[:, 1] - energy * sums.gradient[:, 0] - np.outer(means, energies - energy * weights)
    return centred / weights.mean(), means


def tail_curvatures(sums: Sums, varied: Varied) -> Floats:
    norms, curvatures = sums.diagonals[1:3] / sums.diagonals[0]
    return np.maximum(curvatures, _LEAST_GAP * norms) + _LEAST_NORM * _LEAST_GAP + unseen_in_tail(sums, varied)


def tail_directions(sums: Sums, varied: Varied, values: Floats, past_steps: Floats) -> tuple[Floats, float]:
    """The collective directions, and the noise of the step along them. The gradient is one if its diagonal is known."""
    edges = np.geomspace(1, 30, _BANDS + 1) - 1
    bands = (
        np.searchsorted(edges / edges[-1] * len(values), np.arange(len(values)), "right")
        == np.arange(1, _BANDS + 1)[:, None]
    )
    if not sums.diagonals.ndim:
        return np.vstack([bands * values, past_steps]), 0.0
    subsets, curvatures = gradients(sums)[0][varied.tail], tail_curvatures(sums, varied)
    noise = np.sum(subsets.var(axis=1, ddof=1) / curvatures) / subsets.shape[1]
    return np.vstack([bands * values, past_steps, bands * subsets.mean(axis=1) / curvatures]), float(noise)


def in_subspace(values: Floats, varied: Varied, directions: Floats) -> Floats:
    """Derivatives by the coupled parameters and along the tail's directions, from those by every parameter."""
    return np.concatenate([values[varied.coupled], directions @ values[varied.tail]])


def from_subspace(step: Floats, varied: Varied, directions: Floats) -> Floats:
    """The change of every parameter."""
    change = np.zeros(varied.count)
    change[varied.coupled], change[varied.tail] = step[: len(varied.coupled)], step[len(varied.coupled) :] @ directions
    return change


def scaled_matrices(
    sums: Sums, varied: Varied, directions: Floats, more: Unseen
) -> tuple[Floats, Floats, Floats, Floats]:
    """The scales that give each direction unit variance, and in those units S, H − ES, and what a shift multiplies."""
    overlap, hamiltonian = sums.matrices[:2] / sums.matrix_weight
    hamiltonian = hamiltonian + block_diag(more.coupled, directions * more.tail @ directions.T)
    sizes = in_subspace(gradients(sums)[1], varied, directions)
    live = np.diag(overlap) > 1e-20 * sizes**2 + 1e-24  # some parameters do nothing, as parallel spins' do in He
    scales = np.where(live, 1 / np.sqrt(np.where(live, np.diag(overlap), 1)), 0)
    overlap = overlap * np.outer(scales, scales)
    damping = np.full(len(scales), _IDENTITY_SHARE)
    damping[: len(varied.coupled)] += _PLAIN_SHARE * scales[: len(varied.coupled)] ** 2
    return scales, overlap, hamiltonian * np.outer(scales, scales), overlap + np.diag(damping)


def linear_step(sums: Sums, varied: Varied, directions: Floats, shift: float) -> Step:
    subsets, means = gradients(sums)
    scales, overlap, hamiltonian, metric = scaled_matrices(sums, varied, directions, unseen(sums, varied))
    subsets, shifted = in_subspace(subsets, varied, directions) * scales[:, None], hamiltonian + shift * metric

    gradient, level = subsets.mean(axis=1), 0.0
    for _ in range(_ITERATIONS):  # Newton's method on μ + g·δ(μ), whose derivative is 1 + δSδ
        step = np.linalg.solve(shifted + level * overlap, -gradient)
        level = max(level - (level + gradient @ step) / (1 + step @ overlap @ step), 0.0)
    steps = np.linalg.solve(shifted + level * overlap, -subsets)
    step, count = steps.mean(axis=1), subsets.shape[1]
    gain, noise = (
        -gradient @ step,
        -np.sum((subsets - gradient[:, None]) * (steps - step[:, None])) / (count * (count - 1)),
    )

    step *= scales * _LONGEST_STEP / max(np.sqrt(step @ overlap @ step), _LONGEST_STEP)
    return Step(from_subspace(step, varied, directions), means, float(gain), float(noise))
