"""A series' differences and curves as plain data. Energies are in hartree."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise, permutations

from ..statistics.curve import DEGREE, CurveFit, Minimum, fit_curve, harmonic_frequency
from ..statistics.differences import Measured, combine, node_correction, systematic_error
from ..units import ENERGY_UNITS
from .given import Difference, EnergyCurve, Relation
from .members import Member, current_members, member_cautions

_CHEMICAL = 1 / ENERGY_UNITS["kcal/mol"]
_LABELS = {"csfs": "{:,.0f}", "cutoffs": "{:g}", "weights": "{:g}"}
_SIGNIFICANT = 3.0  # standard errors


@dataclass(frozen=True)
class Level:
    """A difference with every member truncated by one rule."""

    label: str
    csfs: dict[str, int]
    vmc: Measured | None
    dmc: Measured | None


@dataclass(frozen=True)
class DifferenceResult:
    given: Difference
    energy: Measured | None  # from each member's best; None until all have one
    rule: str | None  # the key under [truncation] that the members share
    levels: tuple[Level, ...]  # from the smallest expansions to the largest
    flags: tuple[str, ...]
    cautions: tuple[str, ...]
    systematic_error: float | None = None

    def largest(self, method: str) -> Measured | None:
        return getattr(self.levels[-1], method) if self.levels else None


@dataclass(frozen=True)
class CurveResult:
    given: EnergyCurve
    energies: dict[str, Measured]  # of the members that have one, along the coordinate
    fit: CurveFit | None
    flags: tuple[str, ...]
    cautions: tuple[str, ...]

    @property
    def minimum(self) -> Minimum | None:
        return self.fit and self.fit.minimum

    @property
    def frequency(self) -> Measured | None:
        """In cm⁻¹."""
        return self.minimum and self.given.masses and harmonic_frequency(self.minimum.curvature, self.given.masses)


@dataclass(frozen=True)
class SeriesResults:
    name: str
    names: tuple[str, ...]  # also of the members that have not begun
    members: dict[str, Member]
    differences: tuple[DifferenceResult, ...]
    curves: tuple[CurveResult, ...]
    shares_folder: bool = False  # with a run of its own

    @property
    def related(self) -> tuple[DifferenceResult | CurveResult, ...]:
        return *self.differences, *self.curves

    @property
    def flagged(self) -> bool:
        return any(each.flags for each in self.related) or any(each.trouble for each in self.members.values())

    @property
    def finished(self) -> bool:
        return all(name in self.members and self.members[name].finished for name in self.names)


def series_results(
    name: str, names: Sequence[str], members: Mapping[str, Member], relations: Sequence[Relation]
) -> SeriesResults:
    return SeriesResults(
        name,
        tuple(names),
        dict(members),
        tuple(_difference(each, members) for each in relations if isinstance(each, Difference)),
        tuple(_curve(each, members) for each in relations if isinstance(each, EnergyCurve)),
    )


def _difference(given: Difference, stored: Mapping[str, Member]) -> DifferenceResult:
    members, flags = current_members(given, stored)
    cautions = (*given.cautions, *member_cautions(members))
    if len(members) < len(given.members) or not all(member.points for member in members.values()):
        return DifferenceResult(given, None, None, (), tuple(flags), cautions)
    flags += _wrong_order(list(members.values()))
    energy = combine([(count, members[name].best_energy) for name, count in given.members.items()])
    if energy and given.target_error and energy.error > given.target_error and not flags:
        flags.append(f"Its error is {energy.error / given.target_error:.3g} times its target.")

    def level(label: str, points: Mapping[str, int]) -> Level:
        vmc, dmc = (
            combine([(count, members[name].energy(method, points[name])) for name, count in given.members.items()])
            for method in ("vmc", "dmc")
        )
        sizes = {name: int(members[name].summary["csfs"].values[point]) for name, point in points.items()}
        return Level(label, sizes, vmc, dmc)

    rules = {member.truncation for member in members.values() if member.points > 1}
    if len(rules) == 1 and (shared := rules.pop()):
        rule, values = shared
        points = {
            _LABELS[rule].format(value): {name: member.point_at(rule, value) for name, member in members.items()}
            for value in values
        }
    else:  # only the ends of different sweeps correspond
        rule, points = None, {"smallest": dict.fromkeys(members, 0), "largest": dict.fromkeys(members, -1)}
    levels: list[Level] = []
    for each in (level(label, chosen) for label, chosen in points.items()):
        levels += [] if levels and levels[-1].csfs == each.csfs else [each]
    systematic = energy and _systematic_error(given, energy.value, members)
    if (
        systematic
        and systematic > _CHEMICAL
        and any(each.study.get("accuracy") == "chemical" for each in members.values())
    ):
        cautions += ("Its systematic error is estimated at over 1 kcal/mol, so it may lack chemical accuracy.",)
    return DifferenceResult(given, energy, rule, tuple(levels), tuple(flags), cautions, systematic)


def _systematic_error(given: Difference, energy: float, members: Mapping[str, Member]) -> float | None:
    gap = worst = 0.0
    for name, member in members.items():
        if member.gap is None or member.electrons is None:
            return None
        gap, worst = gap + given.members[name] * member.gap, max(worst, member.gap / member.electrons)
    slope = min(node_correction(member.study) for member in members.values())
    softened = any(member.study["molecule"].get("ecp") for member in members.values())
    return systematic_error(energy, gap, worst, slope, softened)


def _wrong_order(members: Sequence[Member]) -> Iterator[str]:
    """Between two states of one term and geometry."""
    for one, other in permutations(members, 2):
        term, (low, high) = one.state.get("term"), (each.best_energy for each in (one, other))
        ordered = one.number < other.number and term and term == other.state.get("term") and one.has_molecule_of(other)
        if ordered and low and high and low.value - high.value > _SIGNIFICANT * math.hypot(low.error, high.error):
            yield f"{other.name} is a higher {term} state than {one.name}, but has the lower energy. They have swapped."


def _curve(given: EnergyCurve, stored: Mapping[str, Member]) -> CurveResult:
    members, flags = current_members(given, stored)
    flags += _changes_of_state([member for member in members.values() if member.state])
    energies = {name: energy for name, member in members.items() if (energy := member.best_energy)}
    values, errors = [each.value for each in energies.values()], [each.error for each in energies.values()]
    fit = fit_curve([given.members[name] for name in energies], values, errors, distance=given.unit == "Å")
    cautions = [*given.cautions, *member_cautions(members)]
    if fit is None or fit.minimum is None:
        cautions.append("No minimum stands out of the noise between these geometries. Add some, or tighten the target.")
    elif not fit.fits():
        flags.append(
            f"The points near the minimum do not lie on a smooth curve (χ²/ν = {fit.chi_squared:.0f}/"
            f"{fit.degrees_of_freedom}). The state may change, or they may be too far apart."
        )
    elif len(fit.positions) <= DEGREE:
        flags.append(f"{len(fit.positions)} geometries cannot fix the shape of the minimum. Use {DEGREE + 2} or more.")
    elif not fit.degrees_of_freedom:
        cautions.append("The fit passes through every point, so nothing checks it. Add a geometry.")
    return CurveResult(given, energies, fit, tuple(flags), tuple(cautions))


def _changes_of_state(members: Sequence[Member]) -> Iterator[str]:
    """Terms are comparable only within one point group."""
    for one, other in pairwise(members):
        keys = ("spin", "term") if one.state.get("group") == other.state.get("group") else ("spin",)
        if any(one.state.get(key) != other.state.get(key) for key in keys):
            before, after = (each.state.get("term") or f"spin = {each.state['spin']}" for each in (one, other))
            yield (
                f"The state changes from {before} in {one.name} to {after} in {other.name}. Hold one with "
                "molecule.spin and state.symmetry."
            )
