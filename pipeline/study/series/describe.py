"""What `dmcflow check` prints of the differences and curves, after their members."""

from collections.abc import Sequence
from typing import Any

from ...relations.given import Difference, EnergyCurve
from ...units import ENERGY_UNITS
from ..cost import sampling_seconds
from ..describe import description, duration
from ..model import Study
from ..width import MEMBERS_AT_ONCE, usable_cores
from .consistency import relations_of


def describe_relations(studies: Sequence[Study]) -> list[str]:
    lines = []
    for relation in relations_of(studies):
        if isinstance(relation, Difference):
            target = relation.target_error
            aim = f", to {target * ENERGY_UNITS['kcal/mol']:.3g} kcal/mol ({target:.3g} hartree)" if target else ""
            lines.append(f"# Difference {relation.name!r}: {relation.equation}{aim}")
        elif isinstance(relation, EnergyCurve):
            values = ", ".join(f"{value:.5g}" for value in relation.members.values())
            lines.append(f"# Curve {relation.name!r}: {relation.coordinate} at {values} {relation.unit}".rstrip())
        lines += [f"# Note: {caution}" for caution in (*relation.flags, *relation.cautions)]
    if len(studies) > 1:
        members = [(study, study.molecule.build()) for study in studies]
        seconds = sum(sampling_seconds(*member) for member in members)
        cores = sum(sorted(usable_cores(*member) for member in members)[-MEMBERS_AT_ONCE:])
        lines.append(f"# Rough cost of sampling all members: {duration(seconds)} on one core")
        lines.append(f"# Cores: side by side they can use up to about {cores:,}")
    return lines


def descriptions(studies: Sequence[Study]) -> list[dict[str, Any]]:
    """Each member's cautions end with those of its differences and curves."""
    members = {study.name: description(study) for study in studies}
    for relation in relations_of(studies):
        for name in relation.members:
            members[name]["cautions"] += [f"{relation.name}: {note}" for note in (*relation.flags, *relation.cautions)]
    return list(members.values())
