"""What a difference or a curve needs to know of each member, and whether it can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..chemistry.sweep import WEIGHT_ROUNDING
from ..editions import FIRST
from ..statistics.differences import Best, Measured, best_energy, point_energy
from .given import Relation, fingerprint


@dataclass(frozen=True, eq=False)
class Member:
    name: str
    summary: xr.Dataset
    study: Mapping[str, Any]  # as it was last run
    state: Mapping[str, Any]  # empty if unknown
    cautions: tuple[str, ...]
    coefficients: Floats  # of its largest expansion, before optimisation
    damaged: bool = False
    electrons: int | None = None  # the first edition did not note them

    @property
    def edition(self) -> int:
        return self.study.get("edition", FIRST)

    @property
    def points(self) -> int:
        return self.summary.sizes["point"]

    @cached_property
    def best(self) -> Best | None:
        return best_energy(self.summary, self.study)

    @property
    def best_energy(self) -> Measured | None:
        return self.best and Measured(self.best.energy, self.best.error)

    @property
    def gap(self) -> float | None:
        """VMC less DMC, for the largest expansion."""
        vmc, dmc = self.energy("vmc", -1), self.energy("dmc", -1)
        return vmc and dmc and vmc.value - dmc.value

    @property
    def finished(self) -> bool:
        return self.points > 0 and bool(self.summary["finished"].all())

    @property
    def trouble(self) -> str | None:
        if failure := self.summary.attrs.get("failure"):
            return f"failed: {failure}"
        flags = [flag for flags in self.summary["flags"].values[::-1] for flag in flags.splitlines()]
        if not self.finished:
            return "is unfinished" + (f": {flags[0]}" if flags else "")
        return f"is flagged: {flags[0]}" if flags else None

    @property
    def truncation(self) -> tuple[str, tuple[float, ...]] | None:
        """The study's rule and its values, from the smallest expansion to the largest."""
        for rule, values in self.study.get("truncation", {}).items():
            if values:
                return rule, tuple(sorted(values, reverse=rule == "cutoffs"))
        return None

    @property
    def number(self) -> int:
        """Among the states of its term, from 1."""
        return self.state.get("below", []).count(self.state.get("term")) + 1

    def has_molecule_of(self, other: "Member") -> bool:
        return all(self.study["molecule"][key] == other.study["molecule"][key] for key in ("atoms", "charge"))

    def energy(self, method: str, point: int) -> Measured | None:
        return point_energy(self.summary, method, point) if self.points else None

    def point_at(self, rule: str, value: float) -> int:
        """The point that the sweep made for this value: the smallest that reaches it, or else the largest."""
        if rule == "weights":
            reached = self.summary["weight"].values + WEIGHT_ROUNDING >= value
        else:
            last = np.flatnonzero(abs(self.coefficients) >= value).max(initial=0)
            reached = self.summary["csfs"].values >= (value if rule == "csfs" else last + 1)
        return int(reached.argmax()) if reached.any() else -1


def current_members(relation: Relation, members: Mapping[str, Member]) -> tuple[dict[str, Member], list[str]]:
    """Those whose stored results are of the study as it was last given, and every reason to doubt their sum."""
    current, flags = {}, list(relation.flags)
    for name in relation.members:
        member = members.get(name)
        if member is None:
            flags.append(f"{name} has not run.")
        elif member.edition > FIRST and fingerprint(member.study) != relation.settings.get(name):
            flags.append(f"{name} has results only for other settings. Run the series again.")
        else:
            current[name] = member
            flags += [f"{name} {member.trouble}."] if member.trouble else []
    if old := [name for name, member in current.items() if member.edition == FIRST]:
        mixed = " The other members have other methods and defaults." if len(old) < len(current) else ""
        flags.append(
            f"Edition {FIRST} ({', '.join(old)}) gives all runs the same random numbers, so the error may be "
            f"wrong.{mixed} Put edition = {FIRST + 1} in the study to start those afresh."
        )
    if len({member.best.method for member in current.values() if member.best}) > 1:
        flags.append("It mixes VMC and DMC energies. Give dmc.timesteps to every member or to none.")
    return current, flags


def member_cautions(members: Mapping[str, Member]) -> list[str]:
    """The members' own, each said once."""
    having: dict[str, list[str]] = {}
    for name, member in members.items():
        doubts = [
            f"{rival['term']} may be the ground state, not {member.state['term']}."
            if not member.study.get("state", {}).get("root")
            else f"{rival['term']} is so near {member.state['term']} that the two may be in the other order."
            for rival in member.state.get("rivals", ())
        ]
        for caution in (*doubts, *member.cautions):
            having.setdefault(caution, []).append(name)
    return [f"{', '.join(names)}: {caution}" for caution, names in having.items()]
