"""Differences against the known values that their study gives, as a table and a figure."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ...relations.results import SeriesResults
from ...units import ENERGY_UNITS
from ..sections import FLAG, Row, TextTable
from ..style import GREY, VERMILION
from ..text import MISSING, plain, with_error
from .excitations import transitions

_DECIMALS = {"kcal/mol": 2, "eV": 3}


class Deviation(NamedTuple):
    name: str
    unit: str
    reference: float
    value: float  # the result less the reference
    error: float
    total: float | None  # with the systematic error
    flagged: bool


def deviations(series: SeriesResults) -> list[Deviation]:
    """In eV if most of the differences are excitations, and else in kcal/mol."""
    found, unit = [], "eV" if 2 * len(transitions(series)) > len(series.differences) else "kcal/mol"
    scale = ENERGY_UNITS[unit]
    for each in series.differences:
        if each.energy and (reference := each.given.reference) is not None:
            value, error = scale * (each.energy.value - reference), scale * each.energy.error
            total = None if each.systematic_error is None else math.hypot(error, scale * each.systematic_error)
            found.append(Deviation(each.given.name, unit, scale * reference, value, error, total, bool(each.flags)))
    return found


def references_table(series: SeriesResults, found: Sequence[Deviation]) -> TextTable:
    unit = found[0].unit
    form = f".{_DECIMALS[unit]}f"
    rows = tuple(
        Row(
            (
                each.name,
                f"{each.reference:{form}}",
                with_error(each.value, each.error),
                MISSING if each.total is None else f"± {each.total:{form}}",
                FLAG * each.flagged,
            ),
            each.flagged,
        )
        for each in found
    )
    sizes = [abs(each.value) for each in found]
    covered = sum(abs(each.value) <= 2 * (each.total or each.error) for each in found)
    note = (
        f"The mean absolute deviation is {np.mean(sizes):{form}} and the largest {max(sizes):{form}}. "
        f"{covered} of {len(found)} lie within twice their total uncertainty."
    )
    headers = ("Difference", "Reference", "Less the reference", "Total uncertainty", "")
    return TextTable(f"{series.name}: against the references, in {unit}", headers, rows, (0, 4), (), (note,))


def references_figure(found: Sequence[Deviation]) -> Figure:
    figure = Figure(figsize=(max(5.2, min(0.4 * len(found), 16)), 3.7), layout="constrained")
    axes, places = figure.add_subplot(), np.arange(len(found))
    values, errors, totals = np.transpose([(each.value, each.error, each.total or each.error) for each in found])
    unit = found[0].unit
    band = ENERGY_UNITS[unit] / ENERGY_UNITS["kcal/mol"]
    axes.axhspan(-band, band, color=GREY, alpha=0.12, lw=0, label="Within 1 kcal/mol")
    axes.axhline(0, color=GREY, lw=0.8)
    axes.errorbar(places, values, totals, fmt="none", color=GREY, label="Total uncertainty")
    axes.errorbar(places, values, errors, fmt="o", color=VERMILION, label="Statistical error")
    labels = [plain(each.name)[:24] + f" {FLAG}" * each.flagged for each in found]
    axes.set_xticks(places, labels, rotation=45, ha="right", rotation_mode="anchor", parse_math=False)
    axes.set(xlim=(-0.6, len(found) - 0.4), ylabel=f"Less the reference ({unit})")
    figure.legend(loc="outside upper center", ncols=3)
    return figure
