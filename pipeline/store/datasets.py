"""The pipeline's results as the nodes of pieces, and back. Only numbers, text and JSON are ever stored."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from ..sampling.stage import Checkpoint, Estimate
from ..wavefunction.expansion import Expansion
from .disk.pieces import Nodes, Record

# Needed only to continue a run, and left out of a packed one.
WALKERS = "walkers"
POPULATIONS = "populations"
CI_VECTOR = "ci_vector"


def expansion_dataset(expansion: Expansion) -> xr.Dataset:
    """The CSF matrix is stored by compressed rows: CSF k has the next `csf_length[k]` entries."""
    csfs = expansion.csfs
    return xr.Dataset(
        {
            "up": (("determinant", "up_electron"), expansion.up),
            "down": (("determinant", "down_electron"), expansion.down),
            "coefficients": ("csf", expansion.coefficients),
            "csf_length": ("csf", np.diff(csfs.indptr)),
            "entry_determinant": ("entry", csfs.indices),
            "entry_coefficient": ("entry", csfs.data),
        }
    )


def read_expansion(dataset: xr.Dataset) -> Expansion:
    arrays = {name: variable.to_numpy() for name, variable in dataset.items()}
    starts = np.concatenate([[0], np.cumsum(arrays["csf_length"])])
    shape = dataset.sizes["csf"], dataset.sizes["determinant"]
    csfs = csr_array((arrays["entry_coefficient"], arrays["entry_determinant"], starts), shape=shape)
    return Expansion(arrays["up"], arrays["down"], csfs, arrays["coefficients"])


def truncation_nodes(expansion: Expansion, ci_energy: float, core_seconds: float) -> Nodes:
    record = {
        "determinants": expansion.determinant_count,
        "weight": expansion.weight,
        "ci_energy": float(ci_energy),
        "core_seconds": core_seconds,
    }
    return {"": expansion_dataset(expansion).assign_attrs(record)}


def checkpoint_record(checkpoint: Checkpoint) -> Record:
    """JSON has no NaN, so what is not known yet is null."""
    estimate = checkpoint.estimate
    numbers = {"energy": estimate.energy, "error": estimate.error, "variance": estimate.variance}
    return {name: float(value) if math.isfinite(value) else None for name, value in numbers.items()} | {
        "walker_steps": int(estimate.walker_steps),
        "flags": list(estimate.flags),
        "progress": float(checkpoint.progress),
        "finished": bool(checkpoint.finished),
        "core_seconds": float(checkpoint.core_seconds),
    }


def checkpoint_nodes(checkpoint: Checkpoint, notes: Record) -> Nodes:
    """`notes` are what the stage's driver adds to the record, such as the target it was given."""
    record = checkpoint_record(checkpoint) | notes
    nodes = {"": xr.Dataset(attrs=record), "series": checkpoint.series, WALKERS: checkpoint.walkers}
    return nodes | ({POPULATIONS: checkpoint.populations()} if checkpoint.populations else {})


def read_checkpoint(nodes: Nodes) -> Checkpoint:
    record = nodes[""].attrs
    energy, error, variance = (number(record, name) for name in ("energy", "error", "variance"))
    return Checkpoint(
        series=nodes["series"],
        walkers=nodes[WALKERS],
        estimate=Estimate(energy, error, variance, record["walker_steps"], tuple(record["flags"])),
        progress=record["progress"],
        finished=record["finished"],
        core_seconds=record["core_seconds"],
        populations=(lambda: nodes[POPULATIONS]) if POPULATIONS in nodes else None,
    )


def number(record: Record | None, name: str) -> float:
    """A number from a record, or NaN if either is absent."""
    value = record.get(name) if record else None
    return math.nan if value is None else value
