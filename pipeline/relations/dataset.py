"""What `open_series` adds to its members' summaries."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from ..statistics.differences import Measured
from .results import SeriesResults


def related_dataset(series: SeriesResults) -> xr.Dataset:
    """What is unknown is NaN. The "difference" and "curve" dimensions exist only if the series has some."""
    columns: dict[str, Any] = {"study": list(series.members)}

    def add(names: tuple[str, str], dims: Sequence[str], found: Any, units: str | None = "hartree") -> None:
        """`found` holds Measured or None, in as many levels of lists as there are `dims`."""
        values = np.array(_filled(found), float)
        for index, name in enumerate(names):
            columns[name] = (tuple(dims), values[..., index], {"units": units} if units else {})

    def add_text(dim: str, **texts: list[str]) -> None:
        columns.update({name: (dim, np.array(column, object)) for name, column in texts.items()})

    add(("best_energy", "best_error"), ["study"], [member.best_energy for member in series.members.values()])
    for dim, results in (("difference", series.differences), ("curve", series.curves)):
        if results:
            columns[dim] = [each.given.name for each in results]
            add_text(dim, **{f"{dim}_flags": ["\n".join(each.flags) for each in results]})
            add_text(dim, **{f"{dim}_cautions": ["\n".join(each.cautions) for each in results]})
            numbers = [[each.given.members.get(name, math.nan) for name in series.members] for each in results]
            columns["coefficient" if dim == "difference" else "coordinate"] = ((dim, "study"), numbers)
    if differences := series.differences:
        add_text("difference", equation=[each.given.equation for each in differences])
        add(("difference_energy", "difference_error"), ["difference"], [each.energy for each in differences])
        systematic = [math.nan if each.systematic_error is None else each.systematic_error for each in differences]
        columns["difference_systematic_error"] = ("difference", systematic, {"units": "hartree"})
        most = max(1, *(len(each.levels) for each in differences))
        levels = [[*each.levels, *[None] * (most - len(each.levels))] for each in differences]
        labels = [[level.label if level else "" for level in row] for row in levels]
        columns["truncation"] = (("difference", "level"), np.array(labels, object))
        for method in ("vmc", "dmc"):
            found = [[getattr(level, method, None) for level in row] for row in levels]
            add((f"difference_{method}_energy", f"difference_{method}_error"), ["difference", "level"], found)
    if curves := series.curves:
        add_text("curve", coordinate_unit=[each.given.unit for each in curves])
        minima = [each.minimum for each in curves]
        add(("minimum", "minimum_error"), ["curve"], [each and each.position for each in minima], None)
        add(("minimum_energy", "minimum_energy_error"), ["curve"], [each and each.energy for each in minima])
        add(("frequency", "frequency_error"), ["curve"], [each.frequency for each in curves], "1/cm")
    return xr.Dataset(columns)


def _filled(found: Any) -> Any:
    return [_filled(each) for each in found] if isinstance(found, list) else found or Measured(math.nan, math.nan)
