"""A series' results as JSON and CSV."""

import csv
import io
from collections.abc import Iterator
from typing import Any

from ...relations.results import CurveResult, DifferenceResult, SeriesResults
from ...statistics.differences import Measured
from ...units import ENERGY_UNITS
from ..results import METHODS
from ..text import spreadsheet_text

_UNIT_COLUMNS = dict(zip(("kcal_mol", "kj_mol", "ev"), ENERGY_UNITS.values(), strict=False))
_COLUMNS = (
    *("kind", "name", "equation", "member", "truncation", "method", "energy", "error"),
    *(f"{name}_{unit}" for unit in _UNIT_COLUMNS for name in ("energy", "error")),
    *("coordinate", "coordinate_error", "coordinate_unit", "frequency", "frequency_error", "flags", "cautions"),
    "systematic_error",
)


def difference_json(result: DifferenceResult) -> dict[str, Any]:
    """In hartree, with None for what is unknown."""
    given = result.given
    return {
        "name": given.name,
        "equation": given.equation,
        **_pair(result.energy),
        "systematic_error": result.systematic_error,
        **{method: _optional(result.largest(method)) for method in METHODS},
        "flags": list(result.flags),
        "cautions": list(result.cautions),
        "target_error": given.target_error,
        "reference": given.reference,
        "coefficients": given.members,
        "truncation": result.rule,
        "levels": [
            {"label": level.label, "csfs": level.csfs, "vmc": _optional(level.vmc), "dmc": _optional(level.dmc)}
            for level in result.levels
        ],
    }


def curve_json(result: CurveResult) -> dict[str, Any]:
    given, minimum = result.given, result.minimum
    return {
        "name": given.name,
        "coordinate": given.coordinate,
        "unit": {"Å": "angstrom", "°": "degree"}.get(given.unit),
        "points": [
            {"name": name, "coordinate": value, **_pair(result.energies.get(name))}
            for name, value in given.members.items()
        ],
        "minimum": minimum and _pair(minimum.position, "coordinate", "coordinate_error") | _pair(minimum.energy),
        "frequency": result.frequency and _pair(result.frequency, "wavenumber"),
        "flags": list(result.flags),
        "cautions": list(result.cautions),
    }


def series_csv(series: SeriesResults) -> str:
    """One row for each number of the report, told apart by "kind". What is unknown is an empty cell."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    for row in _rows(series):
        writer.writerow({key: spreadsheet_text(cell) if isinstance(cell, str) else cell for key, cell in row.items()})
    return text.getvalue()


def _rows(series: SeriesResults) -> Iterator[dict[str, Any]]:
    for difference in series.differences:
        common = _common(difference) | {"equation": difference.given.equation}
        yield (
            common
            | {"kind": "difference", "systematic_error": difference.systematic_error}
            | _in_units(difference.energy)
        )
        for level in difference.levels:
            for method in METHODS:
                if energy := getattr(level, method):
                    yield common | {"kind": "level", "truncation": level.label, "method": method} | _in_units(energy)
    for curve in series.curves:
        common = _common(curve) | {"coordinate_unit": curve.given.unit}
        if minimum := curve.minimum:
            found = _pair(minimum.position, "coordinate", "coordinate_error") | _pair(minimum.energy)
            yield common | {"kind": "minimum"} | found | _pair(curve.frequency, "frequency", "frequency_error")
        for name, value in curve.given.members.items():
            yield common | {"kind": "curve", "member": name, "coordinate": value} | _pair(curve.energies.get(name))
    for name, member in series.members.items():
        best = {"truncation": member.best.csfs, "method": member.best.method} if member.best else {}
        notes = {"flags": member.trouble, "cautions": "; ".join(member.cautions)}
        yield {"kind": "member", "name": name, "member": name} | best | _pair(member.best_energy) | notes


def _common(result: DifferenceResult | CurveResult) -> dict[str, Any]:
    return {"name": result.given.name, "flags": "; ".join(result.flags), "cautions": "; ".join(result.cautions)}


def _in_units(energy: Measured | None) -> dict[str, Any]:
    row = _pair(energy)
    for unit, size in _UNIT_COLUMNS.items() if energy else ():
        row |= {f"{name}_{unit}": size * row[name] for name in ("energy", "error")}
    return row


def _pair(found: Measured | None, value: str = "energy", error: str = "error") -> dict[str, Any]:
    return dict(zip((value, error), found or (None, None), strict=True))


def _optional(found: Measured | None) -> dict[str, Any] | None:
    return found and _pair(found)
