"""A difference against the truncation, and a curve against its coordinate."""

from textwrap import shorten

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...relations.results import CurveResult, DifferenceResult
from ...statistics.differences import Measured
from ..results import METHODS
from ..sections import FLAG
from ..style import COLOURS, GREY, MARKERS, VERMILION
from ..text import plain
from .excitations import EV, Transition, in_ev
from .sections import KCAL, RULES, axis_label, curve_zero, minimum_text

SIZE = 5.2, 3.7  # inches
LONGEST_TITLE = 70  # characters


def difference_figure(result: DifferenceResult) -> Figure:
    given = result.given
    title = given.name if given.name == given.equation else f"{given.name}: {given.equation}"
    figure, axes = _frame(title.replace("->", "→"), bool(result.flags))
    for method, shift in zip(METHODS, (-0.03, 0.03), strict=True):
        known = [(x + shift, *found) for x, level in enumerate(result.levels) if (found := getattr(level, method))]
        if known:
            x, energies, errors = np.transpose(known)
            colour, marker = COLOURS[method], MARKERS[method]
            axes.errorbar(x, KCAL * energies, KCAL * errors, color=colour, marker=marker, label=method.upper())
    if result.energy and result.systematic_error:
        value, total = KCAL * result.energy.value, KCAL * np.hypot(result.energy.error, result.systematic_error)
        axes.axhspan(value - total, value + total, color=GREY, alpha=0.2, lw=0, label="Best, with its systematic error")
    axes.set_xticks(range(len(result.levels)), [level.label for level in result.levels])
    axes.set(xlim=(-0.4, len(result.levels) - 0.6), xlabel=RULES[result.rule], ylabel="Difference (kcal/mol)")
    if axes.containers:
        axes.legend(title="Bars are statistical", title_fontsize=8)
    return figure


def curve_figure(result: CurveResult) -> Figure:
    figure, axes = _frame(result.given.name, bool(result.flags))
    zero, fit = curve_zero(result), result.fit
    energies, errors = np.transpose(list(result.energies.values()))
    x = [result.given.members[name] for name in result.energies]
    label = "Best energy, statistical error"
    axes.errorbar(x, KCAL * (energies - zero), KCAL * errors, fmt="o", color=VERMILION, label=label)
    if fit and (minimum := fit.minimum):
        along = np.linspace(fit.positions[0], fit.positions[-1], 200)
        axes.plot(along, KCAL * (fit.at(along) - zero), color=GREY, label="Fit")
        place = minimum.position.value, KCAL * (minimum.energy.value - zero)
        label = minimum_text(result).replace(", ", ",\n")
        spread = KCAL * minimum.energy.error, minimum.position.error
        axes.errorbar(*place, *spread, fmt="kD", markerfacecolor="white", label=label)
    axes.set(xlabel=axis_label(result), ylabel="Above the lowest point (kcal/mol)")
    axes.legend()
    return figure


def level_diagram(found: list[Transition]) -> Figure | None:
    """A column for each term, above the state that most transitions start from."""
    known = [each for each in found if each.result.energy]
    shown = max(([other for other in known if other.start is each.start] for each in known), key=len, default=[])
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
        text = (in_ev(energy) if error else "0") + f" {FLAG}" * flagged
        axes.annotate(text, (x, value + error), (0, 2), textcoords="offset points", ha="center", fontsize=8)
    axes.set_xticks(range(len(columns)), map(plain, columns), parse_math=False)
    axes.set(xlim=(-0.6, len(columns) - 0.4), ylabel="Excitation energy (eV)")
    if len(shown) < len(known):
        axes.set_title(f"Only those from {plain(shown[0].start.name)}", parse_math=False)
    axes.margins(y=0.07)
    return figure


def _frame(title: str, flagged: bool) -> tuple[Figure, Axes]:
    figure = Figure(figsize=SIZE, layout="constrained")
    axes = figure.add_subplot()
    text = shorten(plain(title), LONGEST_TITLE, placeholder="…") + " (flagged)" * flagged
    axes.set_title(text, parse_math=False, fontweight="bold")
    return figure, axes
