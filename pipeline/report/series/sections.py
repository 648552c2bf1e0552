"""What a series' report says, as tables of text."""

from ...relations.results import CurveResult, DifferenceResult, SeriesResults
from ...statistics.differences import Measured, node_correction
from ...units import ENERGY_UNITS
from ..sections import FLAG, Row, TextTable
from ..text import MISSING, with_error
from .excitations import excitations_table, transitions
from .references import deviations, references_table

KCAL = ENERGY_UNITS["kcal/mol"]
STATISTICAL = (
    "Brackets hold the statistical error. The systematic one is a rough estimate of the fixed-node and pseudopotential "
    "errors that are left, from the members' distances between VMC and DMC; the time step's is not in it."
)
STATISTICAL_CURVE = "The errors are statistical only. Fixed-node and time-step errors are not in them."
ELECTRONIC = "Energies are electronic, with no zero-point or relativistic terms."
RULES = {"csfs": "CSFs asked for", "cutoffs": "Cutoff", "weights": "Weight", None: "Expansions"}


def series_tables(series: SeriesResults) -> list[TextTable]:
    """The answers come last, where a terminal leaves them in sight."""
    return [
        members_table(series),
        *(levels_table(each) for each in series.differences if len(each.levels) > 1),
        *(curve_table(series, each) for each in series.curves),
        *([differences_table(series)] if series.differences else []),
        *([references_table(series, known)] if (known := deviations(series)) else []),
        *([excitations_table(series, found)] if (found := transitions(series)) else []),
    ]


def differences_table(series: SeriesResults) -> TextTable:
    results = series.differences
    rows = tuple(
        Row(
            (
                each.given.name,
                each.given.equation,
                *(_text(each.energy, size) for size in ENERGY_UNITS.values()),
                MISSING if each.systematic_error is None else f"± {KCAL * each.systematic_error:.2f}",
                FLAG if each.flags else "",
            ),
            flagged=bool(each.flags),
            strong=True,
        )
        for each in results
    )
    warnings = tuple(f"{FLAG} {each.given.name}: {flag}" for each in results for flag in each.flags)
    cautions = (f"{each.given.name}: {caution}" for each in results for caution in each.cautions)
    notes = (STATISTICAL, *_scope(series, [name for each in results for name in each.given.members]), *cautions)
    headers = ("Difference", "Right less left", *ENERGY_UNITS, "Systematic (kcal/mol)", "")
    return TextTable(f"{series.name}: differences", headers, rows, (0, 1, 7), warnings, notes)


def levels_table(result: DifferenceResult) -> TextTable:
    rows = tuple(
        Row(
            (
                level.label,
                "; ".join(f"{name}: {count:,}" for name, count in level.csfs.items()),
                _text(level.vmc, KCAL),
                _text(level.dmc, KCAL),
            ),
            flagged=bool(result.flags),
        )
        for level in result.levels
    )
    headers = (RULES[result.rule], "CSFs used", "VMC", "DMC")
    return TextTable(f"{result.given.name} against the truncation, in kcal/mol", headers, rows, (1,))


def curve_table(series: SeriesResults, result: CurveResult) -> TextTable:
    given, fit, zero = result.given, result.fit, curve_zero(result)
    rows = []
    for name, value in given.members.items():
        energy = result.energies.get(name)
        above = energy and Measured(energy.value - zero, energy.error)
        rows.append(Row((name, f"{value:.5g}", _text(energy), _text(above, KCAL)), flagged=bool(result.flags)))
    notes = []
    if fit and fit.minimum:
        shape = ("parabola", "cubic", "quartic")[len(fit.polynomial.coef) - 3]
        notes.append(f"{minimum_text(result)}; energy {_text(fit.minimum.energy)} hartree.")
        notes.append(
            f"From a {shape}{' in 1/r' * fit.distance} through {len(fit.positions)} points "
            f"(χ²/ν = {fit.chi_squared:.1f}/{fit.degrees_of_freedom})"
            + (f", with masses of {given.masses[0]:.4f} and {given.masses[1]:.4f}." if given.masses else ".")
        )
    notes += [STATISTICAL_CURVE, *_scope(series, list(given.members)), *result.cautions]
    headers = ("Member", axis_label(result), "Energy (hartree)", "Above the lowest (kcal/mol)")
    warnings = tuple(f"{FLAG} {flag}" for flag in result.flags)
    return TextTable(f"{series.name}: {given.name}", headers, tuple(rows), (0,), warnings, tuple(notes))


def members_table(series: SeriesResults) -> TextTable:
    rows = []
    for name in series.names:
        member = series.members.get(name)
        best, trouble = member and member.best, member.trouble if member else "has not run"
        method = MISSING
        if member and best:
            steps = member.summary["timestep"].values
            method = "VMC" if best.method == "vmc" else f"DMC, τ = {steps[0]:g}" if len(steps) == 1 else "DMC, τ → 0"
            method += ", corrected" * bool(best.correction)
        state = (member and member.state.get("term")) or MISSING
        cells = state, f"{best.csfs:,}" if best else MISSING, method, _text(member and member.best_energy)
        rows.append(Row((name, *cells, f"{FLAG} {trouble.partition(':')[0]}" if trouble else ""), bool(trouble)))
    headers = ("Member", "State", "CSFs", "Method", "Best energy", "")
    return TextTable(f"{series.name}: members, in hartree", headers, tuple(rows), (0, 1, 3, 5))


def minimum_text(result: CurveResult) -> str:
    assert result.minimum
    unit = result.given.unit
    frequency = f", harmonic frequency {_text(result.frequency)} cm⁻¹" if result.frequency else ""
    return f"Minimum at {_text(result.minimum.position)}{' ' * (unit == 'Å')}{unit}{frequency}"


def axis_label(result: CurveResult) -> str:
    return result.given.coordinate + (f" ({result.given.unit})" if result.given.unit else "")


def curve_zero(result: CurveResult) -> float:
    return min((energy.value for energy in result.energies.values()), default=0.0)


def _scope(series: SeriesResults, names: list[str]) -> list[str]:
    members = [series.members[name] for name in names if name in series.members]
    notes = [ELECTRONIC]
    if any(member.study["molecule"].get("ecp") for member in members):
        notes.append(
            "Pseudopotentials bring an error of their own, and any scalar relativity that they were made with."
        )
    if slopes := {node_correction(member.study) for member in members} - {0.0}:
        notes.append(
            f"Best energies are DMC's, lowered by {max(slopes):g} times their distance from VMC's to correct for the "
            "fixed nodes. They are no upper bounds."
        )
    if any(member.best and member.best.method == "vmc" for member in members):
        notes.append("Without DMC, the whole error of the trial functions is in the result.")
    return notes


def _text(found: Measured | None, size: float = 1.0) -> str:
    return MISSING if found is None else with_error(size * found.value, size * found.error)
