"""What a report says, as tables of text that the terminal, Markdown and the page each lay out."""

from dataclasses import dataclass

from ..formats.published import Published
from .results import METHODS, Energy, Method, Point, Results
from .state import describe_rivals, describe_state
from .text import MISSING, as_published, with_error

FLAG = "!"
OURS = "this run"
_LOCALISATIONS = {
    "tmoves": "T-moves",
    "dla": "determinant localisation, and so is no upper bound",
    "dtm": "T-moves with determinant localisation",
}
_ESTIMATES = {"vmc": "VMC", "mixed": "Mixed", "extrapolated": "Extrapolated"}
NO_BOUND = "An extrapolated energy is no upper bound, and its error leaves out the choice of a straight line."


@dataclass(frozen=True)
class Row:
    cells: tuple[str, ...]
    flagged: bool = False
    strong: bool = False


@dataclass(frozen=True)
class TextTable:
    title: str
    headers: tuple[str, ...]
    rows: tuple[Row, ...]
    text_columns: tuple[int, ...]  # set flush left; the others hold numbers
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Comparison:
    """One line of the table of our energies and published ones."""

    label: str
    kind: str
    energy: float
    error: float | None
    source: str
    ours: bool = True
    flagged: bool = False


def tables(results: Results) -> list[TextTable]:
    """The energies, any overlaps and dipoles, and the comparison with published values if the study names any."""
    compared = [_comparison_table(results, results.published)] if results.published else []
    measured = [table for table in (_overlap_table(results), _dipole_table(results)) if table.rows]
    return [_energy_table(results), *measured, *compared]


def dmc_label(results: Results) -> str:
    """How the reported DMC energy treats the time step."""
    return f"DMC, τ = {results.timesteps[0]:g}" if len(results.timesteps) == 1 else "DMC, τ → 0"


def comparisons(results: Results) -> list[Comparison]:
    """Published values and ours: VMC, then DMC, then the rest, each by falling energy."""
    if (published := results.published) is None:
        return []
    lines = [
        Comparison(value.label, value.kind, value.energy, value.error, value.source or published.source, False)
        for value in published.values
    ]
    for method in METHODS:
        sizes = [value.csfs for value in published.values if value.kind == method and value.csfs]
        for point, result in _points_to_compare(results, method, sizes):
            label = f"{method.upper()}, {results.size(point.csfs)}"
            lines.append(Comparison(label, method, result.energy, result.error, OURS, flagged=bool(point.flags)))
        if fit := results.extrapolations.get(method):
            label = f"{method.upper()}, extrapolated to weight 1"
            lines.append(Comparison(label, method, fit.line.energy, fit.line.error, OURS))
    if results.orbital_energy is not None:
        lines.append(Comparison(_method_name(results), "other", results.orbital_energy, None, OURS))
    return sorted(lines, key=lambda line: ((*METHODS, "other").index(line.kind), -line.energy))


def _points_to_compare(results: Results, method: Method, sizes: list[int]) -> list[tuple[Point, Energy]]:
    """The smallest and largest measured points, and the nearest to each published size."""
    measured = results.measured(method)
    if not measured:
        return []
    counts = [point.csfs for point, _ in measured]
    nearest = {min(counts, key=lambda count: abs(count - size)) for size in (counts[0], counts[-1], *sizes)}
    return [(point, result) for point, result in measured if point.csfs in nearest]


def _energy_table(results: Results) -> TextTable:
    first = "CSFs" if results.spin_adapted else "Terms"
    rows = tuple(
        Row(
            (
                f"{point.csfs:,}",
                _number(point.determinants, ","),
                _number(point.weight, ".6f"),
                _number(point.ci_energy, ".6f"),
                _estimate(point.vmc),
                _number(point.vmc.variance if point.vmc else None, ".3g"),
                _estimate(point.dmc),
                FLAG if point.flags else "",
            ),
            flagged=bool(point.flags),
        )
        for point in results.points
    )
    warnings = [f"The run failed: {results.failure}"] if results.failure is not None else []
    warnings += describe_rivals(results.state) if results.state else []
    warnings += [f"{FLAG} {results.size(point.csfs)}: {flag}" for point in results.points for flag in point.flags]
    headers = (first, "Dets", "Weight", "CI energy", "VMC", "Variance", "DMC", "")
    return TextTable(f"{results.name}: energies in hartree", headers, rows, (7,), tuple(warnings), _notes(results))


def _notes(results: Results) -> tuple[str, ...]:
    if not results.points:
        return ("There are no points yet.",)
    notes = []
    if best := results.best:
        notes.append(
            f"Best energy: {with_error(best.energy, best.error)}{f' {FLAG}' * bool(best.flags)}, by "
            f"{best.method.upper()} with {results.size(best.csfs)}. Its error is statistical only."
        )
        if best.correction:
            notes.append(
                f"It holds {1000 * best.correction:.1f} mHa to correct for the fixed nodes, so it is no upper bound, "
                f"and may be off by another {1000 * (best.systematic_error or 0):.1f} mHa."
            )
        elif best.systematic_error:
            way = "move it either way" if results.state and results.state.below else "raise it"
            notes.append(f"Fixed nodes, if there are any, may {way} by some {1000 * best.systematic_error:.1f} mHa.")
    notes.append(f"{_method_name(results)} energy: {_number(results.orbital_energy, '.6f')}.")
    notes += [describe_state(results.state)] if results.state else []
    if not results.spin_adapted:
        notes.append("The expansion is not spin-pure, so it is swept by determinant, not by CSF.")
    steps = ", ".join(f"{timestep:g}" for timestep in results.timesteps)
    if len(results.timesteps) == 1:
        bounds = [trace.timestep_bias for point in results.points for trace in point.dmc_traces if trace.timestep_bias]
        size = f", which is estimated to be under {1000 * max(bounds):.1f} mHa" if bounds else ""
        notes.append(f"DMC is at τ = {steps} and includes that time step's error{size}.")
    elif results.timesteps:
        notes.append(f"DMC is extrapolated linearly to zero time step from τ = {steps}.")
    study = results.provenance.get("study", {})
    if results.timesteps and study.get("molecule", {}).get("ecp"):
        notes.append(
            f"DMC treats the pseudopotentials by {_LOCALISATIONS[study['dmc'].get('localisation', 'tmoves')]}."
        )
    for method, fit in results.extrapolations.items():
        line = fit.line
        notes.append(
            f"{method.upper()} extrapolated to weight 1: {with_error(line.energy, line.error)}, from "
            f"{len(fit.weights)} points with weight ≥ {fit.weights[0]:.6f} "
            f"(χ²/ν = {line.chi_squared:.1f}/{line.degrees_of_freedom})."
            + ("" if line.fits else " They do not lie on a straight line: do not rely on it.")
        )
    return (*notes, *([NO_BOUND] if results.extrapolations else []), *results.cautions)


def _overlap_table(results: Results) -> TextTable:
    rows = [
        Row((f"{point.csfs:,}", name, *(_overlap(point, method, place) for method in METHODS)), bool(point.flags))
        for point in results.points
        for found in [*point.overlaps.values()][:1]
        for place, name in enumerate([*(f"{each['term']}, lower" for each in found["lower"]), "Its own"])
    ]
    note = (
        "Each state of the CI is cut to its leading CSFs and given the point's Jastrow factor. Those are rough, so a "
        "sound state overlaps a lower one by up to about 0.1."
    )
    return TextTable("Overlaps", ("CSFs", "State of the CI", "VMC", "DMC"), tuple(rows), (1,), notes=(note,))


def _overlap(point: Point, method: Method, place: int) -> str:
    if (found := point.overlaps.get(method)) is None:
        return MISSING
    state = [*found["lower"], found["own"]][place]
    return with_error(state["overlap"], max(state["error"], 1e-4), digits=1)


def _dipole_table(results: Results) -> TextTable:
    rows = []
    for point in results.points:
        for estimate, dipole in point.dipoles.items():
            parts = dipole.magnitude, *zip(dipole.vector, dipole.errors, strict=True)
            cells = f"{point.csfs:,}", _ESTIMATES[estimate], *(with_error(*part) for part in parts)
            rows.append(Row(cells, bool(point.flags), strong=estimate == [*point.dipoles][-1]))
    notes = [
        "VMC gives the trial function's dipole. DMC's mixed estimate has half of its error, and the extrapolated one, "
        "2 × mixed − VMC, only an error of second order. The vector points from negative to positive charge."
    ]
    if results.provenance.get("study", {}).get("molecule", {}).get("charge"):
        notes.append("An ion's dipole depends on the origin. This one is about that of the coordinates.")
    headers = ("CSFs", "Estimate", "Magnitude", "x", "y", "z")
    return TextTable("Dipole moment in debye", headers, tuple(rows), (1,), notes=tuple(notes))


def _comparison_table(results: Results, published: Published) -> TextTable:
    rows = []
    for line in comparisons(results):
        if not line.ours:
            energy = as_published(line.energy, line.error)
        else:
            energy = f"{line.energy:.6f}" if line.kind == "other" else with_error(line.energy, line.error)
        share = published.correlation_share(line.energy)
        shares = () if share is None else (f"{share:.1%}",)
        label = f"{line.label} {FLAG}" if line.flagged else line.label
        rows.append(Row((label, energy, *shares, line.source), line.flagged, strong=line.ours))
    title = f"Comparison with {published.source}"
    if published.exact is None:
        return TextTable(title, ("Method", "Energy", "Source"), tuple(rows), (0, 2))
    note = f"Correlation is 0% at {published.hartree_fock} (Hartree–Fock) and 100% at {published.exact}."
    return TextTable(title, ("Method", "Energy", "Correlation", "Source"), tuple(rows), (0, 3), notes=(note,))


def _method_name(results: Results) -> str:
    """What the energy of the whole CI vector is called."""
    names = {"import": "Imported wave function", "dft": "Kohn–Sham determinant"}
    return names.get(results.method or "", (results.method or "CI").upper())


def _number(value: float | None, form: str) -> str:
    return MISSING if value is None else format(value, form)


def _estimate(result: Energy | None) -> str:
    return MISSING if result is None else with_error(result.energy, result.error)
