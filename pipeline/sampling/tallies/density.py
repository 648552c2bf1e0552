"""Each spin's electron density, as a histogram on a grid that holds nearly all of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from scipy.sparse import coo_array, csr_array

from ...arrays import Floats
from ...wavefunction.trial import Trial

# Bohr: the finest cells, and the least room about a nucleus. An orbital gets this many of its standard deviations.
_SPACING, _MARGIN, _SPREADS = 0.2, 5.0, 6.0
_MOST_CELLS = 300_000
_LEAST_OCCUPATION = 0.05
LEAST_SAMPLES = 100_000
# Only a run's first populations count, since each of those that wait holds its counts. They give millions of samples.
COUNTING_POPULATIONS = 16


@dataclass(frozen=True, eq=False)
class DensityGrid:
    """Counts are one sparse row: the up electrons' cells, the down electrons', and last all that fell outside."""

    corner: Floats
    spacing: float
    shape: tuple[int, ...]
    up_electrons: int

    @classmethod
    def around(cls, trial: Trial) -> Self:
        mol, expansion = trial.mol, trial.expansion
        used = trial.orbitals[:, trial.occupations > _LEAST_OCCUPATION]
        moments = mol.intor("int1e_r"), mol.intor("int1e_rr")[::4]
        centres, squares = (np.einsum("pi,xpq,qi->ix", used, each, used, optimize=True) for each in moments)
        points = np.vstack([centres, mol.atom_coords()])
        room = np.vstack([_SPREADS * np.sqrt(squares - centres**2), np.full((mol.natm, 3), _MARGIN)])
        low, high = (points - room).min(axis=0).round(1), (points + room).max(axis=0).round(1)
        spacing = max(_SPACING, round(float(np.cbrt(np.prod(high - low) / _MOST_CELLS)), 2))
        shape = np.ceil((high - low) / spacing).astype(int) | 1
        return cls((low + high - spacing * shape) / 2, spacing, tuple(shape.tolist()), expansion.up.shape[1])

    @property
    def width(self) -> int:
        return 2 * int(np.prod(self.shape)) + 1

    def count(self, positions: Sequence[Floats], weights: Sequence[Floats]) -> csr_array:
        """Of several sets of walkers."""
        cells = np.floor((np.concatenate(positions) - self.corner) / self.spacing).astype(np.int64)
        spins = np.broadcast_to(np.arange(cells.shape[1]) >= self.up_electrons, cells.shape[:2])
        numbers = np.ravel_multi_index((spins, *np.moveaxis(cells, 2, 0)), (2, *self.shape), "clip")
        numbers = np.where(((cells >= 0) & (cells < self.shape)).all(axis=2), numbers, self.width - 1).ravel()
        values = np.repeat(np.concatenate(weights), cells.shape[1])
        return csr_array(coo_array((values, (np.zeros_like(numbers), numbers)), shape=(1, self.width)))

    def to_dataset(self, counts: csr_array) -> xr.Dataset:
        """`density_counts` × electrons / (all the counts × `spacing`³) is the density, averaged over each cell."""
        dense = counts.toarray()[0]
        axes = {
            name: (name, start + self.spacing * (np.arange(size) + 0.5), {"units": "bohr"})
            for name, start, size in zip("xyz", self.corner, self.shape, strict=True)
        }
        variables = {
            "density_counts": (("spin", *axes), dense[:-1].reshape(2, *self.shape)),
            "outside_count": dense[-1],
        }
        return xr.Dataset(variables, axes)


def read_counts(series: xr.Dataset) -> csr_array | None:
    if "density_counts" not in series:
        return None
    return csr_array(np.append(series["density_counts"].to_numpy(), series["outside_count"])[None])


def summed(*counts: csr_array | None) -> csr_array | None:
    found = [each for each in counts if each is not None]
    return sum(found[1:], found[0]) if found else None
