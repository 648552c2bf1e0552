"""The methods of a series: one paragraph for the members that were computed alike."""

import json
from dataclasses import astuple, replace
from textwrap import shorten

from ...relations.members import Member
from ...relations.results import SeriesResults
from ...statistics.differences import node_correction
from ...store.solutions import read_state
from ..about.methods import Bibliography, Usage, methods_paragraph
from ..about.subject import stored_subject

MOST_PARAGRAPHS = 12
_ALIKE = "edition", "state", "orbitals", "wavefunction"


def series_methods(series: SeriesResults, bibliography: Bibliography) -> list[tuple[str, str]]:
    """Members' names, and their paragraph. Beyond a dozen, the papers are still cited."""
    groups: dict[str, list[Member]] = {}
    for member in series.members.values():
        if member.points:
            groups.setdefault(_kind(member), []).append(member)
    paragraphs = []
    for members in groups.values():
        first = members[0]
        if subject := stored_subject(first.study, read_state({"state": first.state})):
            usage = Usage(*map(max, zip(*(astuple(Usage.of(member.summary)) for member in members), strict=True)))
            names = shorten(", ".join(member.name for member in members), 120, placeholder=" …")
            paragraphs.append((names, methods_paragraph(subject, usage, None, bibliography)))
    if others := len(paragraphs[MOST_PARAGRAPHS:]):
        paragraphs[MOST_PARAGRAPHS:] = [
            (f"{others} more", "Their own reports have their methods; the list has their papers.")
        ]
    return paragraphs


def _kind(member: Member) -> str:
    """All that a paragraph says, but for the expansion's size."""
    study, usage = member.study, replace(Usage.of(member.summary), csfs=0, determinants=0)
    labels = sorted(line.split()[0] for line in study["molecule"]["atoms"].splitlines() if line.strip())
    dmc = [study["dmc"].get(key) for key in ("timesteps", "walkers", "localisation", "fragments")]
    parts = [
        study["molecule"] | {"atoms": labels},
        study["optimize"]["parameters"],
        dmc,
        astuple(usage),
        node_correction(study),
    ]
    return json.dumps([*parts, *map(study.get, _ALIKE), member.state.get("term"), member.state.get("spin")])
