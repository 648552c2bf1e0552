"""Differences between two states of one geometry, in eV: a table, and a level diagram."""

from typing import NamedTuple

from matplotlib.figure import Figure

from ...relations.members import Member
from ...relations.results import DifferenceResult, SeriesResults
from ...statistics.differences import Measured
from ...units import ENERGY_UNITS
from ..sections import FLAG, Row, TextTable
from ..style import COLOURS, GREY
from ..text import MISSING, plain, with_error

EV = ENERGY_UNITS["eV"]
VERTICAL = (
    "These are vertical energies, from the largest expansions. Their errors are statistical only: the two states' "
    "fixed-node errors cancel in part. The change from the smaller expansions hints at what is left."
)


class Transition(NamedTuple):
    result: DifferenceResult
    start: Member
    end: Member


def transitions(series: SeriesResults) -> list[Transition]:
    """By rising energy, and those without one last."""
    found = []
    for result in series.differences:
        counts = result.given.members
        if sorted(counts.values()) == [-1, 1] and counts.keys() <= series.members.keys():
            start, end = (series.members[name] for name in sorted(counts, key=counts.__getitem__))
            if start.state and end.state and start.has_molecule_of(end) and _identity(start) != _identity(end):
                found.append(Transition(result, start, end))
    return sorted(found, key=lambda each: (each.result.energy is None, each.result.energy))


def _identity(member: Member) -> tuple[object, ...]:
    return member.state["spin"], member.state.get("term"), member.number


def _label(member: Member) -> str:
    """Such as "2 ¹A1", for the second state of that term."""
    term = member.state.get("term")
    return f"{member.number} {term}" if term else member.name


def excitations_table(series: SeriesResults, found: list[Transition]) -> TextTable:
    rows = []
    for result, start, end in found:
        smaller = result.levels[-2] if len(result.levels) > 1 else None
        energies = result.energy, result.largest("vmc"), smaller and (smaller.dmc or smaller.vmc)
        cells = result.given.name, f"{_label(start)} → {_label(end)}", *map(_in_ev, energies)
        rows.append(Row((*cells, FLAG if result.flags else ""), flagged=bool(result.flags), strong=True))
    notes = [VERTICAL]
    if names := dict.fromkeys(_label(member) for _, *pair in found for member in pair if member.state.get("below")):
        notes.append(f"DMC is no upper bound for {', '.join(names)}: a state of the same irrep lies lower.")
    headers = ("Difference", "States", "Energy", "VMC", "Smaller expansions", "")
    return TextTable(f"{series.name}: excitation energies in eV", headers, tuple(rows), (0, 1, 5), notes=tuple(notes))


def level_diagram(found: list[Transition]) -> Figure | None:
    """A column for each term, above the state that the lowest transition starts from."""
    shown = [each for each in found if each.result.energy and each.start is found[0].start]
    if not shown:
        return None
    levels = [(shown[0].start, Measured(0.0, 0.0), False)]
    levels += [(end, result.energy, bool(result.flags)) for result, _, end in shown if result.energy]
    columns = list(dict.fromkeys(member.state.get("term") or member.name for member, _, _ in levels))
    figure = Figure(figsize=(max(3.4, 1 + 1.1 * len(columns)), 4.2), layout="constrained")
    axes = figure.add_subplot()
    for member, energy, flagged in levels:
        x, value, error = columns.index(member.state.get("term") or member.name), EV * energy.value, EV * energy.error
        colour = GREY if flagged or not error else COLOURS[member.best.method if member.best else "other"]
        axes.hlines(value, x - 0.35, x + 0.35, colour, "dashed" if flagged else "solid", linewidth=1.5)
        axes.fill_between([x - 0.35, x + 0.35], value - error, value + error, color=colour, alpha=0.25, linewidth=0)
        text = (_in_ev(energy) if error else "0") + f" {FLAG}" * flagged
        axes.annotate(text, (x, value + error), (0, 2), textcoords="offset points", ha="center", fontsize=8)
    axes.set_xticks(range(len(columns)), map(plain, columns), parse_math=False)
    axes.set(xlim=(-0.6, len(columns) - 0.4), ylabel="Excitation energy (eV)")
    axes.margins(y=0.07)
    return figure


def _in_ev(energy: Measured | None) -> str:
    return MISSING if energy is None else with_error(EV * energy.value, EV * energy.error)
