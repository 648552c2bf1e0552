"""A run as plain, hashable data: all that the tables, figures and page show. Energies are in hartree."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import xarray as xr

from ..chemistry.solution import ElectronicState
from ..formats.published import Published
from ..statistics.differences import Best, best_energy, best_energy_cautions
from ..statistics.extrapolate import WeightFit, to_full_weight
from ..statistics.vectors import MeasuredVector
from ..store.properties import Densities, Estimator, dipoles_at, largest_densities, overlaps_at
from ..store.solutions import read_state
from .about.methods import Usage

Method = Literal["vmc", "dmc"]
METHODS: tuple[Method, ...] = ("vmc", "dmc")
WEIGHT_ROUNDING = 1e-10  # a sum of squares this close to 1 is the whole CI vector


@dataclass(frozen=True)
class Energy:
    """A stage's estimate. What is unknown or not finite is None."""

    energy: float
    error: float | None
    variance: float | None
    walker_steps: int


@dataclass(frozen=True)
class Trace:
    """One VMC or DMC run, bin by bin."""

    timestep: float | None  # None for VMC
    steps: tuple[float, ...]  # in each bin
    energies: tuple[float, ...]
    weights: tuple[float, ...]
    equilibration_bins: int
    estimate: Energy | None
    chains: tuple[tuple[tuple[float, ...], ...], ...] = ()  # energies and weights by bin and block, if blocked apart
    timestep_bias: float | None = None  # a bound on its size


@dataclass(frozen=True)
class History:
    """An optimisation, iteration by iteration."""

    energies: tuple[float, ...]
    errors: tuple[float, ...]
    kept: tuple[float, ...]  # 0 where the step to these parameters was undone


@dataclass(frozen=True)
class Point:
    csfs: int
    determinants: int | None  # this and the next two are None until the expansion is cut and stored
    weight: float | None
    ci_energy: float | None
    vmc: Energy | None
    dmc: Energy | None
    flags: tuple[str, ...]
    finished: bool
    history: History | None
    traces: tuple[Trace, ...]
    dipoles: dict[Estimator, MeasuredVector] = field(default_factory=dict, compare=False)  # the last is the best
    overlaps: dict[str, dict[str, Any]] = field(default_factory=dict, compare=False)  # by method

    @property
    def missing_weight(self) -> float:
        """1 − weight, or NaN if that is unknown."""
        if self.weight is None:
            return math.nan
        return 1 - self.weight if 1 - self.weight > WEIGHT_ROUNDING else 0.0

    @property
    def dmc_traces(self) -> list[Trace]:
        return [trace for trace in self.traces if trace.timestep is not None]

    def result(self, method: Method) -> Energy | None:
        return self.vmc if method == "vmc" else self.dmc


@dataclass(frozen=True, eq=False)
class Results:
    name: str
    method: str | None  # of the orbitals; None until the chemistry is done
    orbital_energy: float | None
    spin_adapted: bool
    timesteps: tuple[float, ...]
    points: tuple[Point, ...]
    published: Published | None
    failure: str | None  # why the run as a whole failed
    core_seconds: float | None
    provenance: dict[str, Any]
    usage: Usage
    cautions: tuple[str, ...] = ()
    state: ElectronicState | None = None
    best: Best | None = None
    densities: Densities | None = None

    @property
    def finished(self) -> bool:
        return bool(self.points) and all(point.finished for point in self.points)

    @property
    def flagged(self) -> bool:
        return self.failure is not None or any(point.flags for point in self.points)

    @property
    def reaches_full_weight(self) -> bool:
        return any(point.missing_weight == 0 for point in self.points)

    @property
    def weighed_points(self) -> list[Point]:
        return [point for point in self.points if point.weight is not None]

    def measured(self, method: Method) -> list[tuple[Point, Energy]]:
        """The points that have a weight, and an estimate by this method."""
        return [(point, result) for point in self.weighed_points if (result := point.result(method))]

    @cached_property
    def extrapolations(self) -> dict[Method, WeightFit]:
        """Fits to weight 1 through the unflagged points, unless the sweep itself gets there."""
        fits: dict[Method, WeightFit] = {}
        for method in () if self.reaches_full_weight else METHODS:
            sound = [
                (point.weight, result.energy, result.error)
                for point, result in self.measured(method)
                if not point.flags and result.error is not None
            ]
            if sound and (fit := to_full_weight(*zip(*sound, strict=True))):
                fits[method] = fit
        return fits

    def size(self, count: int) -> str:
        """Such as "300 CSFs"."""
        return f"{count:,} {'CSF' if self.spin_adapted else 'determinant'}{'s' * (count != 1)}"


def read_results(tree: xr.DataTree) -> Results:
    """The results in the tree that `open_run` gives, however far the run has got."""
    summary = tree["summary"].to_dataset()
    provenance = {str(key): value for key, value in tree["provenance"].attrs.items()}
    orbitals = _node(tree, "orbitals")
    chemistry = {} if orbitals is None else orbitals.attrs
    published = (provenance["study"].get("report") or {}).get("published")
    timesteps = tuple(summary["timestep"].values.tolist())
    return Results(
        name=tree.attrs["name"],
        method=chemistry.get("method"),
        orbital_energy=_finite(summary.attrs.get("orbital_energy")),
        spin_adapted=bool(chemistry.get("spin_adapted", True)),
        timesteps=timesteps,
        points=tuple(_point(tree, summary, index, timesteps) for index in range(summary.sizes["point"])),
        published=None if published is None else Published.model_validate(published),
        failure=summary.attrs.get("failure"),
        core_seconds=_finite(summary.attrs.get("core_seconds")),
        provenance=provenance,
        usage=Usage.of(summary),
        state=read_state(chemistry),
        best=best_energy(summary, provenance["study"]),
        densities=largest_densities(tree) if provenance["study"].get("properties", {}).get("density") else None,
        cautions=(*provenance.get("plan", {}).get("cautions", ()), *best_energy_cautions(summary, provenance["study"])),
    )


def _point(tree: xr.DataTree, summary: xr.Dataset, index: int, timesteps: tuple[float, ...]) -> Point:
    row = {name: column.values[index] for name, column in summary.items() if column.dims == ("point",)}
    optimize = _node(tree, f"points/{index}/optimize")
    stages = [("vmc", None), *((f"dmc/{number}", timestep) for number, timestep in enumerate(timesteps))]
    return Point(
        csfs=int(row["csfs"]),
        determinants=int(row["determinants"]) or None,
        weight=_finite(row["weight"]),
        ci_energy=_finite(row["ci_energy"]),
        vmc=_energy(row, "vmc_"),
        dmc=_energy(row, "dmc_"),
        flags=tuple(str(row["flags"]).splitlines()),
        finished=bool(row["finished"]),
        history=None
        if optimize is None
        else History(*(_series(optimize, name) for name in ("energy", "error", "kept"))),
        dipoles=dipoles_at(tree, index),
        overlaps=overlaps_at(tree, index),
        traces=tuple(
            _trace(node, timestep)
            for stage, timestep in stages
            if (node := _node(tree, f"points/{index}/{stage}")) is not None
        ),
    )


def _trace(node: xr.Dataset, timestep: float | None) -> Trace:
    energies = _series(node, "energy")
    equilibration = min(int(node.attrs.get("equilibration_bins", 0)), len(energies))
    by_block = ("block_energy", "block_weight") if node.attrs.get("independent_blocks") else ()
    return Trace(
        timestep,
        _series(node, "steps"),
        energies,
        _series(node, "weight"),
        equilibration,
        _energy(node.attrs),
        tuple(tuple(map(tuple, node[name].values.tolist())) for name in by_block),
        _finite(node.attrs.get("timestep_bias")),
    )


def _energy(fields: dict[Any, Any], prefix: str = "") -> Energy | None:
    energy, error, variance = (_finite(fields.get(prefix + name)) for name in ("energy", "error", "variance"))
    return None if energy is None else Energy(energy, error, variance, int(fields[prefix + "walker_steps"]))


def _node(tree: xr.DataTree, path: str) -> xr.Dataset | None:
    try:
        return tree[path].to_dataset()
    except KeyError:
        return None


def _series(node: xr.Dataset, name: str) -> tuple[float, ...]:
    return tuple(node[name].values.tolist()) if name in node else ()


def _finite(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
