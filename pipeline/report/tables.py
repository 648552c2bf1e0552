"""The results as JSON, CSV, Markdown and a terminal table."""

import csv
import io
from dataclasses import asdict
from typing import Any, get_args

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table as RichTable
from rich.text import Text

from ..store.properties import Estimator
from .results import METHODS, Energy, Method, Point, Results
from .sections import Comparison, TextTable, comparisons, tables
from .state import state_json
from .text import markdown_text, plain, spreadsheet_text

POINT_FIELDS = ("csfs", "determinants", "weight", "ci_energy")
STAGE_FIELDS = {"vmc": ("energy", "error", "variance"), "dmc": ("energy", "error", "walker_steps")}


def as_json(results: Results) -> dict[str, Any]:
    """Plain data for `json.dumps`, in hartree, with None for what is unknown or was not run."""
    return {
        "name": results.name,
        "finished": results.finished,
        "failure": results.failure,
        "cautions": list(results.cautions),
        "orbitals": {
            "energy": results.orbital_energy,
            "method": results.method,
            "spin_adapted": results.spin_adapted,
            **state_json(results.state),
        },
        "best": results.best and results.best._asdict() | {"flags": list(results.best.flags)},
        "points": [_point_json(point) for point in results.points],
        "extrapolated": {
            method: None
            if (fit := results.extrapolations.get(method)) is None
            else {
                "energy": fit.line.energy,
                "error": fit.line.error,
                "chi_squared": fit.line.chi_squared,
                "weights": list(fit.weights),
            }
            for method in METHODS
        },
        "comparison": [_comparison_json(results, line) for line in comparisons(results)],
        "core_seconds": results.core_seconds,
    }


def as_csv(results: Results) -> str:
    """One row per point, at full precision. What is unknown is an empty cell."""
    stage_columns: list[tuple[Method, str]] = [(method, field) for method in METHODS for field in STAGE_FIELDS[method]]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["name", *POINT_FIELDS, *("_".join(column) for column in stage_columns), "flags"])
    for point in results.points:
        writer.writerow(
            [
                spreadsheet_text(results.name),
                *(getattr(point, field) for field in POINT_FIELDS),
                *(getattr(point.result(method), field, None) for method, field in stage_columns),
                spreadsheet_text("; ".join(point.flags)),
            ]
        )
    return text.getvalue()


def as_markdown(results: Results) -> str:
    return "\n\n".join(part for table in tables(results) for part in _markdown_parts(table)) + "\n"


def as_terminal(results: Results) -> RenderableType:
    return terminal_tables(tables(results))


def terminal_tables(shown: list[TextTable]) -> RenderableType:
    parts: list[RenderableType] = []
    for table in shown:
        grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True, show_edge=False)
        for column, header in enumerate(table.headers):
            # A narrow terminal folds a number rather than cutting off its last digits.
            grid.add_column(header, justify="left" if column in table.text_columns else "right", overflow="fold")
        for row in table.rows:
            style = "red" if row.flagged else "bold" if row.strong else None
            grid.add_row(*(Text(plain(cell)) for cell in row.cells), style=style)
        parts += [Text(), Text(plain(table.title), "bold"), *([grid, Text()] if table.rows else [])]
        parts += [Text(plain(warning), "red") for warning in table.warnings]
        parts += [Text(plain(note)) for note in table.notes]
    return Group(*parts[1:])


def _markdown_parts(table: TextTable) -> list[str]:
    rule = [":--" if column in table.text_columns else "--:" for column in range(len(table.headers))]
    rows = [
        [f"**{markdown_text(cell)}**" if row.strong else markdown_text(cell) for cell in row.cells]
        for row in table.rows
    ]
    grid = "\n".join(f"| {' | '.join(cells)} |" for cells in (table.headers, rule, *rows))
    return [
        f"### {markdown_text(table.title)}",
        *([grid] if rows else []),
        *map(markdown_text, (*table.warnings, *table.notes)),
    ]


def _point_json(point: Point) -> dict[str, Any]:
    return {
        **{field: getattr(point, field) for field in POINT_FIELDS},
        **{method: _stage_json(point.result(method), method) for method in METHODS},
        "timesteps": [
            {"timestep": trace.timestep, **estimate, "bias_bound": trace.timestep_bias}
            for trace in point.dmc_traces
            if (estimate := _stage_json(trace.estimate, "dmc"))
        ],
        "dipole": _dipole_json(point),
        "overlaps": {method: {key: found[key] for key in ("lower", "own")} for method, found in point.overlaps.items()}
        or None,
        "flags": list(point.flags),
    }


def _dipole_json(point: Point) -> dict[str, Any] | None:
    """In debye: the best estimate, its name, and each estimate under its own."""
    found = {
        name: {"vector": each.vector.tolist(), "vector_error": each.errors.tolist()}
        | dict(zip(("magnitude", "error"), each.magnitude, strict=True))
        for name, each in point.dipoles.items()
    }
    if not found:
        return None
    *_, best = found
    return found[best] | {"estimate": best} | {name: found.get(name) for name in get_args(Estimator)}


def _stage_json(result: Energy | None, method: str) -> dict[str, Any] | None:
    return None if result is None else {field: getattr(result, field) for field in STAGE_FIELDS[method]}


def _comparison_json(results: Results, line: Comparison) -> dict[str, Any]:
    share = results.published and results.published.correlation_share(line.energy)
    return {**asdict(line), "correlation_share": share}
