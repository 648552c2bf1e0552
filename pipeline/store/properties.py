"""Dipoles, densities and overlaps, from an opened run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, cast

import numpy as np
import xarray as xr
from pyscf import gto

from ..arrays import Floats
from ..formats.mole import mole_from_json
from ..statistics.vectors import MeasuredVector

# VMC's is that of the trial function, and DMC's mixed one has half its error to first order. 2 × mixed − VMC has none.
Estimator = Literal["vmc", "mixed", "extrapolated"]
EXTRAPOLATION = (-1.0, 2.0)
Value = TypeVar("Value")


@dataclass(frozen=True, eq=False)
class Densities:
    """Means over cubic cells, in electrons per bohr³. The last estimate is the best."""

    mol: gto.Mole
    csfs: int
    first: Floats  # the centre of the first cell
    spacing: float
    by_spin: dict[Estimator, Floats]  # (up and down, x, y, z)


def dipoles_at(run: xr.DataTree, point: int) -> dict[Estimator, MeasuredVector]:
    """In debye; the last is the best. Several time steps are extrapolated to zero, once all have a result."""
    records = cast(list[Any], [node.attrs.get("dipole") if node else None for node in _stages(run, point)])
    vmc, dmc = records[0], records[1:]
    timesteps = run["summary"].dataset["timestep"].values.tolist()
    mixed = MeasuredVector.at_zero(timesteps, [*map(MeasuredVector.of, dmc)]) if dmc and all(dmc) else None
    return _estimates(MeasuredVector.of(vmc) if vmc else None, mixed, MeasuredVector.sum)


def overlaps_at(run: xr.DataTree, point: int) -> dict[str, dict[str, Any]]:
    """By method. DMC's are those of the shortest time step."""
    nodes = zip(("vmc", "dmc"), _finest(run, point), strict=True)
    return {method: node.attrs["overlaps"] for method, node in nodes if node and "overlaps" in node.attrs}


def largest_densities(run: xr.DataTree) -> Densities | None:
    """Of the largest expansion that has the most estimates. DMC's is that of the shortest time step."""
    found = []
    for point, csfs in enumerate(run["summary"].dataset["csfs"].values.tolist()):
        nodes = [node if node and "density_counts" in node else None for node in _finest(run, point)]
        found += [(sum(map(bool, nodes)), csfs, nodes)] * any(nodes)
    if not found:
        return None
    _, csfs, nodes = max(found, key=lambda each: each[:2])
    mol, grid = mole_from_json(run["orbitals"].attrs["molecule"]), next(filter(None, nodes))
    spacing = float(grid["x"][1] - grid["x"][0])

    def density(node: xr.Dataset) -> Floats:
        counts = node["density_counts"].to_numpy()
        return counts * (mol.nelectron / (counts.sum() + float(node["outside_count"])) / spacing**3)

    vmc, mixed = (density(node) if node else None for node in nodes)
    estimates = _estimates(vmc, mixed, lambda factors, terms: np.tensordot(factors, terms, 1))
    return Densities(mol, csfs, np.array([float(grid[axis][0]) for axis in "xyz"]), spacing, estimates)


def _estimates(
    vmc: Value | None, mixed: Value | None, add: Callable[[tuple[float, ...], list[Value]], Value]
) -> dict[Estimator, Value]:
    both = None if vmc is None or mixed is None else add(EXTRAPOLATION, [vmc, mixed])
    found: dict[Estimator, Value | None] = {"vmc": vmc, "mixed": mixed, "extrapolated": both}
    return {name: value for name, value in found.items() if value is not None}


def _stages(run: xr.DataTree, point: int) -> list[xr.Dataset | None]:
    """VMC, and DMC at each time step."""
    names = ["vmc", *(f"dmc/{step}" for step in range(run["summary"].sizes["timestep"]))]
    groups = run.groups
    return [run[path].to_dataset() if (path := f"/points/{point}/{name}") in groups else None for name in names]


def _finest(run: xr.DataTree, point: int) -> tuple[xr.Dataset | None, xr.Dataset | None]:
    vmc, *dmc = _stages(run, point)
    return vmc, dmc[int(run["summary"].dataset["timestep"].values.argmin())] if dmc else None
