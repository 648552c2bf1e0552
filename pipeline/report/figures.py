"""VMC and DMC energy against the weight of the truncated expansion."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from scipy.optimize import isotonic_regression

from ..arrays import Floats
from ..formats.published import Published
from .results import METHODS, Method, Results
from .sections import dmc_label
from .style import COLOURS, GREY, MARKERS, SCREEN_DPI, house_style, render
from .text import plain

# In inches. A fixed layout gives all runs' axes one size, and halves the time to draw one.
AXES_WIDTH, AXES_HEIGHT = 4.5, 3.3
LEFT, BOTTOM, TOP, RIGHT, RIGHT_WITH_LABELS = 0.33, 0.9, 0.72, 0.2, 1.3
LABEL_HEIGHT, DIGIT_WIDTH = 0.135, 0.08
LONGEST_TITLE, LONGEST_LABEL = 60, 17  # characters
SMALLEST_RANGE = 1e-4  # hartree; an exact trial function's energies differ by rounding alone


def energy_png(results: Results, logarithmic: bool = False) -> bytes:
    """The figure at a size for the screen."""
    with house_style():
        return render(energy_figure(results, logarithmic), "png", SCREEN_DPI)


def energy_figure(results: Results, logarithmic: bool = False) -> Figure:
    """Energy against weight, or against 1 − weight on a logarithmic axis. Both improve to the right."""
    published = results.published
    labelled = published is not None and any(value.draw for value in published.values)
    figure = Figure()
    axes = figure.add_axes((0, 0, 1, 1))
    title = _clipped(results.name, LONGEST_TITLE) + ("" if results.finished else " (unfinished)")
    axes.set_title(title, parse_math=False, y=1 + 0.5 / AXES_HEIGHT, pad=0, fontsize=11)
    axes.set_ylabel("Energy (hartree)")
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    _weight_axis(axes, results, logarithmic)

    handles = [handle for method in METHODS for handle in _draw_method(axes, results, method, logarithmic)]
    if not handles:
        message = "The run failed" if results.failure is not None else "No VMC or DMC energies"
        axes.text(0.5, 0.5, message, transform=axes.transAxes, ha="center", color=GREY)
        axes.set_yticks([])
    handles += _key(results)
    if published and labelled and handles:
        _draw_published(axes, published)
    low, high = axes.get_ylim()
    if high - low < SMALLEST_RANGE:
        axes.set_ylim((low + high - SMALLEST_RANGE) / 2, (low + high + SMALLEST_RANGE) / 2)
    _lay_out(figure, axes, RIGHT_WITH_LABELS if labelled else RIGHT)
    _size_axis(axes, results, logarithmic)
    if handles:
        below = (0.5, -0.47 / AXES_HEIGHT)  # inside, it would hide a published level or a point
        axes.legend(handles=handles, loc="upper center", bbox_to_anchor=below, ncols=2, borderpad=0)
    return figure


def _lay_out(figure: Figure, axes: Axes, right: float) -> None:
    """The left margin grows with the digits of the energies."""
    numbers = axes.yaxis.get_major_formatter().format_ticks(axes.get_yticks().tolist())
    left = LEFT + DIGIT_WIDTH * max(map(len, numbers), default=0)
    width, height = left + AXES_WIDTH + right, BOTTOM + AXES_HEIGHT + TOP
    figure.set_size_inches(width, height)
    axes.set_position((left / width, BOTTOM / height, AXES_WIDTH / width, AXES_HEIGHT / height))


def _position(missing_weights: Sequence[float] | Floats, logarithmic: bool) -> Floats:
    missing = np.asarray(missing_weights, float)
    return missing if logarithmic else 1 - missing


def _weight_axis(axes: Axes, results: Results, logarithmic: bool) -> None:
    missing = [point.missing_weight for point in results.points if point.missing_weight > 0]
    if not logarithmic:
        span = max(missing, default=0.1)
        axes.set_xlim(1 - 1.07 * span, 1 + 0.05 * span)
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.set_xlabel(f"Weight: sum of squared {'CSF' if results.spin_adapted else 'CI'} coefficients")
        return
    # Weight 1 is infinitely far along a logarithmic axis, so the last stretch of this one is linear.
    last = math.floor(math.log10(0.9 * min(missing, default=0.02)))
    first = math.log10(max(missing, default=0.1))
    shows_one = results.reaches_full_weight or bool(results.extrapolations)
    axes.set_xscale("symlog", linthresh=10.0**last, linscale=0.45)
    powers = range(last, math.ceil(first) + 1)
    axes.set_xticks([0, *(10.0**power for power in powers)], ["0", *(f"$10^{{{power}}}$" for power in powers)])
    axes.set_xticks([digit * 10.0**power for power in powers for digit in range(2, 10)], minor=True)
    axes.set_xlim(10.0 ** max(first + 0.25, last + 1.05), (-0.25 if shows_one else 0.9) * 10.0**last)
    axes.set_xlabel("1 − weight")
    if shows_one:
        slash = {"marker": [(-0.4, -1), (0.4, 1)], "markersize": 7, "color": "black", "clip_on": False}
        breaks = np.array([0.46, 0.54]) * 10.0**last
        axes.plot(breaks, [0, 0], linestyle="", transform=axes.get_xaxis_transform(), scaley=False, **slash)


def _size_axis(axes: Axes, results: Results, logarithmic: bool) -> None:
    """Each point's size along the top, as far as the numbers fit. The largest has the first claim."""
    if not (points := results.weighed_points):
        return
    positions = _position([point.missing_weight for point in points], logarithmic)
    to_axes = axes.transScale + axes.transLimits
    across = to_axes.transform(np.column_stack([positions, positions]))[:, 0]
    labels, free_up_to = [], math.inf
    for point, centre in zip(points[::-1], AXES_WIDTH * across[::-1], strict=True):
        label = f"{point.csfs:,}"
        half = DIGIT_WIDTH * (len(label) + 0.2) / 2
        fits = centre + half <= free_up_to
        labels.append(label if fits else "")
        free_up_to = centre - half if fits else free_up_to
    top = axes.twiny()  # from 0 to 1 across; Matplotlib's secondary axis does not follow a symlog scale
    top.set_xticks(across, labels[::-1], fontsize=8)
    top.set_xlim(0, 1)
    top.tick_params(axis="x", pad=2)
    top.set_xlabel("CSFs" if results.spin_adapted else "Determinants")


def _draw_method(axes: Axes, results: Results, method: Method, logarithmic: bool) -> list[Artist | Container]:
    """One method's points and fit. Returns its entry in the legend, if it has any points."""
    measured = results.measured(method)
    if not measured:
        return []
    colour, marker = COLOURS[method], MARKERS[method]
    x = _position([point.missing_weight for point, _ in measured], logarithmic)
    energies = np.array([result.energy for _, result in measured])
    errors = [result.error or 0 for _, result in measured]
    flagged = np.array([bool(point.flags) for point, _ in measured])
    label = "VMC" if method == "vmc" else dmc_label(results)
    handle = axes.errorbar(x, energies, errors, color=colour, marker=marker, label=label, zorder=3)
    axes.plot(x[flagged], energies[flagged], marker, color=colour, markerfacecolor="white", zorder=4)
    axes.plot(x[flagged], energies[flagged], "x", color="black", markersize=9, markeredgewidth=0.8, zorder=5)
    if fit := results.extrapolations.get(method):
        missing = (1 - fit.weights[0]) * np.linspace(1, 0, 200) ** 4
        along = _position(missing, logarithmic)
        line, spread = fit.line.at(missing)
        axes.fill_between(along, line - spread, line + spread, color=colour, alpha=0.15, linewidth=0)
        axes.plot(along, line, ":", color=colour)
        axes.errorbar(along[-1], line[-1], spread[-1], color=colour, marker="D", markerfacecolor="white", zorder=2.5)
    return [handle]


def _key(results: Results) -> list[Line2D]:
    """Legend entries for the marks that both methods share."""
    key = []
    if results.extrapolations:
        label = "Linear fit to weight 1 (no upper bound)"
        key.append(Line2D([], [], color=GREY, linestyle=":", marker="D", markerfacecolor="white", label=label))
    if any(point.flags for method in METHODS for point, _ in results.measured(method)):
        label = "Flagged: see the table"
        key.append(Line2D([], [], color="black", linestyle="", marker="x", markersize=8, label=label))
    return key


def _draw_published(axes: Axes, published: Published) -> None:
    """A level for each value, named in the margin: the weights of other people's expansions are not known."""
    values = sorted((value for value in published.values if value.draw), key=lambda value: value.energy)
    for value in values:
        colour = COLOURS[value.kind]
        axes.axhline(value.energy, color=colour, linestyle=(0, (5, 3)), linewidth=0.7, zorder=1)
        if value.error:
            low, high = value.energy - value.error, value.energy + value.error
            axes.axhspan(low, high, color=colour, alpha=0.09, linewidth=0, zorder=0)
    low, high = axes.get_ylim()
    levels = np.array([(value.energy - low) / (high - low) for value in values])
    # The nearest heights that are a line apart: take out that spacing, make the rest rise, and put it back.
    spacing = np.arange(len(values)) * min(LABEL_HEIGHT / AXES_HEIGHT, 1 / len(values))
    heights = np.clip(isotonic_regression(levels - spacing).x, 0, 1 - spacing[-1]) + spacing
    for value, level, height in zip(values, levels, heights, strict=True):
        colour = COLOURS[value.kind]
        margin = {"transform": axes.transAxes, "color": colour}
        axes.add_artist(Line2D([1, 1.025], [level, height], linewidth=0.6, clip_on=False, **margin))
        label = _clipped(value.label, LONGEST_LABEL)
        axes.text(1.03, height, label, va="center", fontsize=8, parse_math=False, **margin)
    credit = _clipped(published.source, LONGEST_LABEL + 3)
    axes.text(
        1.03,
        1.03,
        f"Published\n{credit}",
        transform=axes.transAxes,
        fontsize=7.5,
        color=GREY,
        parse_math=False,
    )


def _clipped(text: str, length: int) -> str:
    return plain(text if len(text) <= length else text[: length - 1] + "…")
