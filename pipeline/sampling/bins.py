"""A run's statistics in bins of steps. Bins are merged as it goes on, so that a series stays small for ever."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from ..arrays import Floats, Integers
from .segments import Segment

MOST_BINS = 1024
_UNITS = {"block_energy": "hartree", "energy": "hartree", "variance": "hartree^2"}


@dataclass(frozen=True, eq=False)
class Bins:
    """Arrays by bin."""

    steps: Integers
    block_weight: Floats  # (bins, blocks): in the estimate
    block_energy: Floats  # (bins, blocks)
    variance: Floats
    acceptance: Floats
    growth: Floats  # logarithm of the population's weight at the end of the bin
    diversity: Floats  # the smallest effective share of a block's walkers
    stuck: Floats  # share of the weight on walkers with an electron that did not move
    block_tally: Floats | None = None  # (bins, blocks, quantities), weighted like the energy

    @classmethod
    def of_segments(cls, segments: Sequence[Segment], steps: int) -> Self:
        """Join blocks that started with equal weights and have each carried their own since."""

        def by_block(name: str) -> Floats:
            return np.stack([getattr(segment, name) for segment in segments], axis=1)

        growth, energy = by_block("growth"), by_block("energy")
        shares = _normalised(np.cumsum(growth, axis=0) - growth)
        weight = shares * by_block("weight")
        mean = np.average(energy, axis=1, weights=weight)
        return cls(
            steps=np.full(len(weight), steps),
            block_weight=weight,
            block_energy=energy,
            variance=np.average(by_block("variance") + (energy - mean[:, None]) ** 2, axis=1, weights=weight),
            acceptance=by_block("acceptance").mean(axis=1),
            growth=np.log(np.sum(shares * np.exp(growth), axis=1)),
            diversity=by_block("diversity").min(axis=1),
            stuck=np.sum(shares * by_block("stuck"), axis=1),
            block_tally=None if segments[0].tally is None else by_block("tally"),
        )

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if array is not None}

    @classmethod
    def joined(cls, parts: Sequence["Bins"]) -> Self:
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in parts[0].arrays})

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        return cls(*(dataset[field.name].to_numpy() for field in fields(cls) if field.name in dataset))

    @classmethod
    def from_format_1(cls, dataset: xr.Dataset) -> Self:
        """That format undid population control only in `weight`, and at a scale of its own."""
        bins, weight = cls.from_dataset(dataset), dataset["weight"].to_numpy()
        factors = weight / bins.weight * (bins.steps.sum() / weight.sum())
        return replace(bins, block_weight=bins.block_weight * factors[:, None])

    def to_dataset(self, attributes: dict[str, Any]) -> xr.Dataset:
        """With the blocks' mean energy, and the weight that it has in the estimate."""
        arrays = self.arrays | {"energy": self.energy, "weight": self.weight}
        variables = {
            name: (("bin", "block", "tally")[: a.ndim], a, {"units": _UNITS.get(name, "1")})
            for name, a in arrays.items()
        }
        return xr.Dataset(variables, attrs=attributes)

    @property
    def energy(self) -> Floats:
        return np.average(self.block_energy, axis=1, weights=self.block_weight)

    @property
    def weight(self) -> Floats:
        return self.block_weight.sum(axis=1)

    @property
    def starts(self) -> Integers:
        """The step at which each bin begins."""
        return np.cumsum(self.steps) - self.steps

    def uncontrolled(self, earlier: Floats, start: int) -> tuple[Self, Floats]:
        """With each weight times the factors by which the population was scaled back in the bins just before it.

        This undoes the bias of population control (Umrigar, Nightingale and Runge, J. Chem. Phys. 99, 2865, 1993). It
        is done before bins are merged, so that the memory, and with it the weights' spread, never grows. `earlier` has
        the growth of the bins that are remembered, and is returned for the next call. Bins before `start` are left out.
        """
        growth = np.concatenate([earlier, np.where(np.arange(len(self.growth)) < start, 0, self.growth)])
        history = np.concatenate([[0], np.cumsum(growth)])
        factors = np.exp(history[len(earlier) : -1] - history[: len(self.growth)])
        return replace(self, block_weight=self.block_weight * factors[:, None]), growth[len(self.growth) :]

    def part(self, rows: slice) -> "Bins":
        return Bins(*(array[rows] for array in self.arrays.values()))

    def extended(self, later: "Bins", stride: int) -> "Bins":
        """`stride` is the length of a bin that has never been merged."""
        joined = Bins.joined([self, later])
        while joined.steps.sum() > stride * MOST_BINS:
            stride *= 2
        return joined.coarsened(stride)

    def coarsened(self, stride: int) -> "Bins":
        """With the bins that begin in the same `stride` steps merged."""
        begins = np.diff(self.starts // stride, prepend=-1) > 0
        first, groups = np.flatnonzero(begins), np.cumsum(begins) - 1
        if len(first) == len(groups):
            return self

        def total(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(values, first, axis=0)

        weight, bin_weight = self.block_weight, self.weight
        offsets = self.block_energy - self.block_energy[first][groups]  # so that a bin left alone keeps its bits
        mean = total(bin_weight * self.energy) / total(bin_weight)
        tally = self.block_tally
        if tally is not None:
            shares = (weight / total(weight)[groups])[:, :, None]
            tally = tally[first] + total(shares * (tally - tally[first][groups]))
        return Bins(
            steps=total(self.steps),
            block_weight=total(weight),
            block_energy=self.block_energy[first] + total(weight * offsets) / total(weight),
            variance=total(bin_weight * (self.variance + (self.energy - mean[groups]) ** 2)) / total(bin_weight),
            acceptance=total(self.steps * self.acceptance) / total(self.steps),
            growth=total(self.growth),
            diversity=np.minimum.reduceat(self.diversity, first),
            stuck=np.maximum.reduceat(self.stuck, first),
            block_tally=tally,
        )


def _normalised(logarithms: Floats) -> Floats:
    values = np.exp(logarithms - logarithms.max(axis=-1, keepdims=True))
    return values / values.sum(axis=-1, keepdims=True)


def final_shares(segments: Sequence[Segment]) -> Floats:
    """Each block's share of the population's weight at the end of the segment."""
    return _normalised(np.array([segment.growth.sum() for segment in segments]))
