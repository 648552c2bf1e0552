"""What the log, the report and its JSON say of the electronic state."""

from dataclasses import asdict, fields
from typing import Any

from ..chemistry.solution import ElectronicState


def describe_state(state: ElectronicState) -> str:
    name = f"{state.term} (spin = {state.spin}, {state.symmetry} in {state.group})"
    search = "" if state.searched or state.root else " No search was made for a lower one."
    root = f", root {state.root}{'' if state.searched else ' of the import'}" if (state.root or 1) > 1 else ""
    bound = f" It lies above {', '.join(state.below)} in its irrep, so neither VMC nor DMC is an upper bound."
    return f"State: {name if state.term else f'spin = {state.spin}'}{root}.{search}{bound * bool(state.below)}"


def describe_rivals(state: ElectronicState) -> list[str]:
    notes = []
    for rival in state.rivals:
        if rival.gap is None:
            where = "was the search's choice, but the study's method did not stay in it"
        else:
            where = f"lies about {1000 * abs(rival.gap):.1f} mHa {'lower' if rival.gap < 0 else 'higher'}"
        notes.append(
            f"{'Too close to call:' if rival.too_close else 'This is not the ground state:'} {rival.term} "
            f'(spin = {rival.spin}, symmetry = "{rival.symmetry}") {where}.'
        )
    return notes


def state_json(state: ElectronicState | None) -> dict[str, Any]:
    known = asdict(state) if state else dict.fromkeys(field.name for field in fields(ElectronicState))
    return known | {key: list(known[key] or ()) for key in ("rivals", "below")}
