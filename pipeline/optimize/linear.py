"""One step of the linear method (Umrigar, Toulouse, Filippi, Sorella and Hennig, Phys. Rev. Lett. 98, 110201, 2007).

In the basis of Ψ and its derivatives, made orthogonal to Ψ, the lowest eigenvector (1, δ) of H has the energy E − μ, with

    (H − ES + μS + shift) δ = −g,    μ = −g·δ,    gᵢ = ⟨Ōᵢ E_L⟩.

These are solved by iterating on μ. Unlike a call to an eigensolver this follows the root that belongs to Ψ, lets g come
from many more samples than the matrices, and lets a diagonal block be eliminated.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ..arrays import Floats
from .samples import Sums

# The shift is s(S + this) for parameters of unit variance. The Jastrow terms are nearly dependent, and the identity
# holds back the combinations that hardly change Ψ where it was sampled, but could ruin it elsewhere.
_IDENTITY_SHARE = 1e-3
_DIAGONAL_MARGIN = 1.3  # the diagonal block is stiffened, for the coupling that it leaves out
_LEAST_GAP = 0.3  # hartree: a floor on that diagonal, where noise has brought it near zero
_LONGEST_STEP = 0.5  # of Ψ's norm: beyond this the linear expansion says little
_ITERATIONS = 4


@dataclass(frozen=True, eq=False)
class Step:
    change: Floats
    means: Floats  # ⟨O⟩
    gain: float  # by how much the step should lower the energy, noise included
    noise: float  # what the gradient's noise alone would give for that, and so what it costs in energy


def linear_step(sums: Sums, shift: float) -> Step:
    weights, energies = sums.energies[:2].reshape(2, -1, sums.gradient.shape[2]).sum(axis=1)
    energy, means = energies.sum() / weights.sum(), sums.gradient[0].sum(axis=1) / weights.sum()
    centred = sums.gradient[1] - energy * sums.gradient[0] - np.outer(means, energies - energy * weights)
    lanes = centred / weights.mean()  # each lane's own estimate of g
    system = _System(sums, means, shift)
    gradient, level = lanes.mean(axis=1), 0.0
    for _ in range(_ITERATIONS):
        change = system.solve(-gradient[:, None], level)[:, 0]
        # Newton's method on μ + g·δ(μ), whose derivative is 1 + δSδ
        level = max(level - (level + gradient @ change) / (1 + system.norm_squared(change)), 0.0)
    changes = system.solve(-lanes, level)
    change, count = changes.mean(axis=1), lanes.shape[1]
    noise = -np.sum((lanes - gradient[:, None]) * (changes - change[:, None])) / (count * (count - 1))
    shortening = _LONGEST_STEP / max(np.sqrt(system.norm_squared(change)), _LONGEST_STEP)
    return Step(shortening * change, means, float(-gradient @ change), float(noise))


class _System:
    """The shifted matrices, for parameters scaled to unit variance. Those that do not change Ψ get the scale zero."""

    def __init__(self, sums: Sums, means: Floats, shift: float) -> None:
        self.coupled = coupled = len(sums.overlap)
        variances = np.concatenate([np.diag(sums.overlap), sums.diagonals[0]]) / sums.matrix_weight
        live = variances > 1e-20 * means**2 + 1e-24
        self.scales = np.where(live, 1 / np.sqrt(np.where(live, variances, 1)), 0)
        head, rest = np.split(self.scales / np.sqrt(sums.matrix_weight), [coupled])
        self.overlap = sums.overlap * np.outer(head, head)
        self.block = sums.rows[:, :coupled] * np.outer(head, head) + shift * (
            self.overlap + _IDENTITY_SHARE * np.eye(coupled)
        )
        self.rows, self.columns = (
            sums.rows[:, coupled:] * np.outer(head, rest),
            sums.columns * np.outer(rest, head),
        )
        self.diagonal = _DIAGONAL_MARGIN * np.maximum(sums.diagonals[1] * rest**2, _LEAST_GAP) + shift

    def solve(self, right: Floats, level: float) -> Floats:
        head, rest = np.split(right * self.scales[:, None], [self.coupled])
        diagonal = (self.diagonal + level)[:, None]
        reduced = self.block + level * self.overlap - self.rows @ (self.columns / diagonal)
        head = lu_solve(lu_factor(reduced), head - self.rows @ (rest / diagonal))
        return np.concatenate([head, (rest - self.columns @ head) / diagonal]) * self.scales[:, None]

    def norm_squared(self, change: Floats) -> float:
        head, rest = np.split(change / np.where(self.scales > 0, self.scales, 1), [self.coupled])
        return float(head @ self.overlap @ head + rest @ rest)
