"""The chemistry's result as the nodes of a piece, and back."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import xarray as xr

from ..chemistry.solution import ElectronicState, Rival, Solution, StateSketch
from ..formats.mole import mole_from_json, mole_to_json
from ..study.defaults import formula
from .datasets import CI_VECTOR, expansion_dataset, read_expansion
from .disk.pieces import Nodes
from .names import digest

_SKETCH = "state_"


def solution_nodes(solution: Solution, core_seconds: float) -> Nodes:
    mol = solution.mol
    orbitals = xr.Dataset(
        {
            "coefficients": (("basis_function", "orbital"), solution.orbitals),
            "occupations": ("orbital", solution.occupations),
        },
        attrs={"molecule": mole_to_json(mol)},
    )
    ci_vector = expansion_dataset(solution.expansion).assign(cuts=("cut", solution.cuts))
    record = {
        "method": solution.method,
        "energy": float(solution.energy),
        "spin_adapted": bool(solution.spin_adapted),
        "formula": formula(mol),
        "electrons": int(mol.nelectron),
        "smallest_csfs": int(solution.cuts[0]),
        "core_seconds": core_seconds,
        "digest": digest([orbitals, ci_vector]),
    }
    if solution.state is not None:
        record["state"] = _state_record(solution.state)
    sketches = {f"{_SKETCH}{number}": _sketch_dataset(each) for number, each in enumerate(solution.sketches)}
    if sketches:
        record |= {"digest": digest([orbitals, ci_vector, *sketches.values()]), "sketches": len(sketches)}
    return {"": xr.Dataset(attrs=record), "orbitals": orbitals, CI_VECTOR: ci_vector, **sketches}


def _state_record(state: ElectronicState) -> dict[str, Any]:
    """What holds for the lowest state goes without saying."""
    record = asdict(state) | {"rivals": [asdict(rival) for rival in state.rivals], "below": list(state.below)}
    implied = {"root": 1 if state.searched else None, "below": []}
    return {key: value for key, value in record.items() if key not in implied or value != implied[key]}


def _sketch_dataset(sketch: StateSketch) -> xr.Dataset:
    dataset = expansion_dataset(sketch.expansion).assign(orbitals=(("basis_function", "orbital"), sketch.orbitals))
    return dataset.assign_attrs(energy=sketch.energy, term=sketch.term)


def read_sketches(nodes: Nodes) -> tuple[StateSketch, ...]:
    found = [nodes[f"{_SKETCH}{number}"] for number in range(nodes[""].attrs.get("sketches", 0))]
    return tuple(
        StateSketch(each.attrs["energy"], each.attrs["term"], each["orbitals"].to_numpy(), read_expansion(each))
        for each in found
    )


def read_solution(nodes: Nodes) -> Solution:
    record, orbitals, ci_vector = nodes[""].attrs, nodes["orbitals"], nodes[CI_VECTOR]
    return Solution(
        mol=mole_from_json(orbitals.attrs["molecule"]),
        method=record["method"],
        energy=record["energy"],
        orbitals=orbitals["coefficients"].to_numpy(),
        occupations=orbitals["occupations"].to_numpy(),
        expansion=read_expansion(ci_vector),
        cuts=ci_vector["cuts"].to_numpy(),
        spin_adapted=record["spin_adapted"],
        state=read_state({**orbitals.attrs, **record}),
        sketches=read_sketches(nodes),
    )


def read_state(attributes: Mapping[Any, Any]) -> ElectronicState | None:
    """From the attributes of a run's "orbitals" node. The first edition recorded only the molecule's spin."""
    if state := attributes.get("state"):
        lists = {"rivals": tuple(Rival(**rival) for rival in state["rivals"]), "below": tuple(state.get("below", ()))}
        return ElectronicState(**{"root": 1 if state["searched"] else None} | state | lists)
    return ElectronicState(abs(json.loads(attributes["molecule"])["spin"])) if "molecule" in attributes else None
