"""Differences between two states of one geometry, in eV: a table, and a level diagram."""

from typing import NamedTuple

from ...relations.members import Member
from ...relations.results import DifferenceResult, SeriesResults
from ...statistics.differences import Measured
from ...units import ENERGY_UNITS
from ..sections import FLAG, Row, TextTable
from ..text import MISSING, with_error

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
        cells = result.given.name, f"{_label(start)} → {_label(end)}", *map(in_ev, energies)
        rows.append(Row((*cells, FLAG if result.flags else ""), flagged=bool(result.flags), strong=True))
    notes = [VERTICAL]
    if names := dict.fromkeys(_label(member) for _, *pair in found for member in pair if member.state.get("below")):
        notes.append(f"DMC is no upper bound for {', '.join(names)}: a state of the same irrep lies lower.")
    headers = ("Difference", "States", "Energy", "VMC", "Smaller expansions", "")
    return TextTable(f"{series.name}: excitation energies in eV", headers, tuple(rows), (0, 1, 5), notes=tuple(notes))


def in_ev(energy: Measured | None) -> str:
    return MISSING if energy is None else with_error(EV * energy.value, EV * energy.error)
