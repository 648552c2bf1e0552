"""Near the minimum: many short steps down the gradient, with one estimate of the curvature, and then their mean.

The steps reach directions that the curvature's estimate misjudges, such as those in which the Jastrow factor and the
tail trade the same correlation. Their mean has the noise of one Newton step with all of their samples (Polyak and
Juditsky, SIAM J. Control Optim. 30, 838, 1992). A sample needs no derivative of the local energy, and no matrix.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy.linalg import eigh

from ..arrays import Floats
from ..kernel.gradient import Leverage
from .linear import from_subspace, gradients, in_subspace, scaled_matrices, tail_curvatures
from .parameters import Varied
from .samples import Sums
from .unseen import Unseen, unseen

_PLANNED_ROUNDS, _FEWEST_ROUNDS = 40, 12
# In a round. With fewer, the noise of one step raises the variance enough to feed that of the next.
_FEWEST_SAMPLES, _SAMPLES_PER_PARAMETER = 6_000, 14
_SETTLING_ROUNDS = 3  # left out of the mean
_RATE, _LEAST_RATE, _MOMENTUM = 0.4, 0.09, 0.5
_LEAST_CURVATURE = 0.7  # hartree
# Added to each rotation's curvature, in hartree. Noise would otherwise turn a nearly empty orbital so far that the
# energy is no longer quadratic, and a mean of places has no meaning.
_STIFFNESS = 0.002
# So is this share of its own. The matrices lack Ψ's second derivatives, which are all the curvature that there is where
# a rotation widens an orbital and the Jastrow factor narrows it again.
_OWN_SHARE = 0.3
# And every curvature gets this much, per hartree, of what the step adds to the variance. H − ES of a steep direction is
# so noisy that it may come out near zero. With this its step is at most 1/√(4 × this × the least curvature) too long.
_ROUGHNESS = 0.05
# Added to that of each secluded Jastrow parameter, in hartree. The matrices have hardly seen them, but their
# excitations are a core's, far above the least curvature. Steps would overshoot, and dig a hole in Ψ that the check
# is too short to find.
_CORE_STIFFNESS = 0.003
_LEAST_VARIANCE = 0.1  # times the linear method's damping of combinations that hardly change Ψ
# A sample weighs less once its share of the round's Σ O², in some combination of Jastrow terms, passes this. The
# matrices have not seen such samples, and one of them would throw the steps far out.
_RARE = 0.1
_LEAST_RARE = 20  # times the usual sample's, so that those keep their weight
# Times the gain of the median subset, and of the usual round. A gradient beyond is a rare walker's, and is shortened.
_WILD, _OUTLIER = 2.0, 4.0

# Times the least usual gain. Beyond it the steps feed their own noise, as when turned orbitals have outdated the
# curvatures. The descent then goes back to its mean, at half the rate.
_ASTRAY = 2.5


@dataclass(frozen=True, eq=False)
class Descent:
    """Vectors are over all varied parameters, and places are steps from where the descent began."""

    inverse: Floats  # of H − ES, among the coupled parameters and the tail's directions
    directions: Floats
    curvatures: Floats  # the tail's diagonal
    whitening: Floats  # gives the Jastrow parameters' O unit covariance
    springs: Floats  # this and the next are `Unseen`: the sampled gradient lacks their pull
    tail_springs: Floats
    means: Floats  # ⟨O⟩ at the start
    place: Floats
    velocity: Floats
    places: Floats  # this, `slopes` and `weight` are sums over the rounds, for their mean
    slopes: Floats
    weight: float = 0.0
    noises: float = 0.0  # Σ weight² × the energy that a round's noise would cost
    usual_gain: float = 0.0
    least_gain: float = 0.0  # that has been usual
    rate: float = _RATE
    rounds: int = 0
    expected_rounds: float = 0.0
    samples: int = 0  # in a round
    limit: float = 0.0  # on Σ O²
    drift: float = 0.0  # what as many rounds again would gain, at the mean gradient

    @classmethod
    def start(cls, sums: Sums, varied: Varied, directions: Floats, shift: float) -> Self:
        """The matrices only shape the steps, so they may be rough. Their eigenvalues are kept above a floor."""
        springs = unseen(sums, varied)
        scales, overlap, hamiltonian, metric = scaled_matrices(sums, varied, directions, springs)
        turning = np.arange(varied.count) >= varied.jastrow + varied.csfs
        own_turning = np.pad(turning[varied.coupled], (0, len(directions)))
        stiff = np.diag(own_turning * (_STIFFNESS * scales**2 + _OWN_SHARE * np.abs(np.diag(hamiltonian))))
        stiff += _ROUGHNESS * sums.matrices[2] / sums.matrix_weight * np.outer(scales, scales)
        stiff[varied.secluded, varied.secluded] += _CORE_STIFFNESS * scales[varied.secluded] ** 2
        metric = overlap + _LEAST_VARIANCE * (metric - overlap)
        values, vectors = eigh((hamiltonian + hamiltonian.T) / 2 + stiff, metric)
        vectors = vectors * scales[:, None]
        inverse = vectors / np.maximum(np.abs(values), max(_LEAST_CURVATURE, shift)) @ vectors.T
        curvatures = _STIFFNESS * turning[varied.tail]
        if len(varied.tail):
            curvatures += tail_curvatures(sums, varied) + _ROUGHNESS * sums.diagonals[3] / sums.diagonals[0]
        own = slice(varied.jastrow)
        whitening = np.tril(np.linalg.inv(np.linalg.cholesky(metric[own, own]))) * scales[own]
        zero = np.zeros(varied.count)
        return cls(inverse, directions, curvatures, whitening, *springs, gradients(sums)[1], zero, zero, zero, zero)

    def sized(self, needed: float, walkers: int, varied: Varied) -> Self:
        """With rounds that suit a descent of about `needed` samples."""
        each = max(needed / _PLANNED_ROUNDS, _FEWEST_SAMPLES, _SAMPLES_PER_PARAMETER * varied.count)
        samples = walkers * math.ceil(each / walkers)
        return replace(self, samples=samples, expected_rounds=_FEWEST_ROUNDS + 2 * needed / samples)

    @property
    def leverage(self) -> Leverage:
        count = len(self.whitening)
        rare = max(_RARE * self.samples, _LEAST_RARE * count)
        return Leverage(self.limit, self.means[:count], self.whitening / math.sqrt(rare))

    def newton_step(self, gradient: Floats, varied: Varied) -> Floats:
        step = from_subspace(self.inverse @ in_subspace(gradient, varied, self.directions), varied, self.directions)
        step[varied.tail] += gradient[varied.tail] / self.curvatures
        return -step

    def _subsets(self, sums: Sums, varied: Varied) -> Floats:
        """Their gradients. One walker that strays far out can outweigh all others, but it is in only one subset."""
        subsets = gradients(sums)[0].T
        gains = np.array([-each @ self.newton_step(each, varied) for each in subsets])
        most = _WILD * np.median(gains)
        return subsets * np.sqrt(np.divide(most, gains, out=np.ones_like(gains), where=gains > most))[:, None]

    def noise_of(self, sums: Sums, varied: Varied) -> float:
        """The energy that a Newton step from these samples would lose to their noise."""
        subsets = self._subsets(sums, varied)
        total = sum(-each @ self.newton_step(each, varied) for each in subsets - subsets.mean(axis=0))
        return float(total) / (len(subsets) * (len(subsets) - 1))

    def after(self, sums: Sums, varied: Varied) -> Self:
        """One round on, given the samples at `place`."""
        pull = Unseen(self.springs, self.tail_springs).times(self.place, varied)
        gradient, noise = self._subsets(sums, varied).mean(axis=0) + pull, self.noise_of(sums, varied)
        step = self.newton_step(gradient, varied)
        gain, rate = float(-gradient @ step), self.rate
        if self.rounds and gain > _OUTLIER * self.usual_gain:
            share = math.sqrt(_OUTLIER * self.usual_gain / gain)
            gradient, step, gain, noise = share * gradient, share * step, share**2 * gain, share**2 * noise
        usual = (3 * self.usual_gain + gain) / 4 if self.rounds else gain
        if usual > _ASTRAY * self.least_gain and self.rounds:
            place = self.places / self.weight if self.weight else 0 * self.place
            back = {"place": place, "velocity": 0 * place, "usual_gain": self.least_gain}
            return replace(self, **back, rate=rate / 2, rounds=self.rounds + 1)
        velocity = _MOMENTUM * self.velocity + rate * step
        weight = math.sqrt(max(self.rounds + 1 - _SETTLING_ROUNDS, 0))
        slopes, total = self.slopes + weight * gradient, self.weight + weight
        mean_gain = float(-slopes @ self.newton_step(slopes, varied)) / total**2 if total else 0.0
        return replace(
            self,
            place=self.place + velocity,
            velocity=velocity,
            places=self.places + weight * (self.place + velocity),
            slopes=slopes,
            weight=total,
            noises=self.noises + weight**2 * noise,
            usual_gain=usual,
            least_gain=min(self.least_gain, usual) if self.rounds else usual,
            rounds=self.rounds + 1,
            drift=mean_gain * rate / (1 - _MOMENTUM) * (self.rounds + 1),
        )

    @property
    def noise(self) -> float:
        """What it costs the mean, in energy."""
        return self.noises / self.weight**2 if self.weight else math.inf

    @property
    def residue(self) -> float:
        """The energy that the mean may lie above the minimum. Noise alone gives a drift of about twice itself."""
        return max(self.noise, self.drift / 2 - self.noise)

    def rounds_left(self, target_error: float) -> float:
        """A guess. `expected_rounds` is generous, and the residue of the first rounds says little."""
        if self.rounds < _FEWEST_ROUNDS or not self.weight:
            return max((_FEWEST_ROUNDS + self.expected_rounds) / 2 - self.rounds, 1)
        return max(min(self.rounds * self.residue / target_error, self._most_rounds(target_error)) - self.rounds, 1)

    def _most_rounds(self, target_error: float) -> float:
        """A new descent would have to average the same noise away again, so noise alone never ends one."""
        return 2 * max(self.expected_rounds, self.rounds * self.noise / target_error if self.weight else 0)

    def has_ended(self, target_error: float) -> bool:
        """If it is slow or unsteady, it ends so that the matrices are sampled anew."""
        met = self.rounds >= _FEWEST_ROUNDS and self.residue <= target_error
        return met or self.rounds >= self._most_rounds(target_error) or self.rate < _LEAST_RATE

    def to_dataset(self) -> xr.Dataset:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {
            f"descent_{name}": (_DIMENSIONS.get(name, ("varied",)), value, {"units": "1"})
            for name, value in values.items()
            if np.ndim(value)
        }
        return xr.Dataset(arrays, attrs={"descent": {k: v for k, v in values.items() if not np.ndim(v)}})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        numbers: dict[str, Any] = dataset.attrs["descent"]
        arrays = [field.name for field in fields(cls) if field.name not in numbers]
        return cls(**{name: dataset[f"descent_{name}"].to_numpy() for name in arrays}, **numbers)


_DIMENSIONS = {
    "whitening": ("jastrow_row", "jastrow_column"),
    "inverse": ("row", "column"),
    "directions": ("direction", "tail"),
    "curvatures": ("tail",),
    "springs": ("coupled_row", "coupled_column"),
    "tail_springs": ("tail",),
}
