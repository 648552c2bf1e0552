"""Differences and curves, as a study states them and a folder keeps them."""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel

_INCIDENTAL = ("target_error", "dipole_error", "max_minutes", "file")


class Relation(BaseModel, frozen=True):
    name: str
    members: dict[str, float]  # each one's coefficient in a difference, or its coordinate on a curve
    settings: dict[str, str] = {}  # each member's `fingerprint`, which tells its results from older ones
    cautions: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()


class Difference(Relation, frozen=True):
    equation: str
    target_error: float | None = None
    reference: float | None = None  # a known value, only for the report to compare with


class EnergyCurve(Relation, frozen=True):
    coordinate: str
    unit: str  # "Å", "°", or "" where frames are only counted
    atoms: tuple[int, ...] = ()  # that define the coordinate, from 1
    masses: tuple[float, float] | None = None  # a diatomic's, in dalton


def fingerprint(study: Mapping[str, Any]) -> str:
    """Of a study's dump, without the keys that only name it or say how far it goes."""
    tables = {
        name: {key: value for key, value in table.items() if key not in _INCIDENTAL}
        if isinstance(table, Mapping)
        else table
        for name, table in study.items()
        if name not in ("name", "report")
    }
    return hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()[:16]
