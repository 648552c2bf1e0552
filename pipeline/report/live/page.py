"""The live view as a page that keeps itself current, and as Markdown."""

import math
from typing import NamedTuple

import numpy as np

from ..templating import template
from ..text import markdown_text, with_error
from .view import COMPILING, RunView, StageView, StudyView, describe_duration

LIVE_PAGE = "live.html"
# A series of a thousand shows this many studies in full, and lists this many.
MOST_SHOWN, MOST_LISTED = 8, 40
WIDTH, HEIGHT = 260, 56  # of a stage's plot, in pixels


class Plot(NamedTuple):
    """The points of SVG shapes."""

    line: str
    band: str
    target: tuple[float, float] | None  # top and height


def live_html(view: RunView) -> str:
    shown = [study for study in view.studies if study.activity][:MOST_SHOWN] if len(view.studies) > 1 else view.studies
    return template("live.html").render(
        view=view,
        shown=shown,
        listed=_listed(view),
        plot=convergence_plot,
        size=(WIDTH, HEIGHT),
        best=_best,
        duration=describe_duration,
        compiling=COMPILING,
    )


def live_markdown(view: RunView, address: str | None, studies: list[StudyView] | None = None) -> str:
    """The stages of some `studies`, or else those of the running ones and a list of all."""
    parts = [f"**{view.status}.**" + (f" [Live page]({address})" if address else "")]
    parts += [COMPILING] if view.compiling else []
    for study in view.running[:MOST_SHOWN] if studies is None else studies:
        rows = [
            (stage.label, stage.standing, stage.energy, stage.target, f"{stage.share:.0%}") for stage in study.stages
        ]
        parts.append(markdown_text(f"{study.name}: {study.activity or study.standing}"))
        parts += [_table(("Stage", "State", "Energy", "Target", "Done"), rows)] if rows else []
    if studies is None and (listed := _listed(view)):
        rows = [(str(study.number), study.name, study.standing, _best(study)) for study in listed]
        parts.append(_table(("", "Study", "State", "Best energy"), rows))
    return "\n\n".join(parts)


def convergence_plot(stage: StageView) -> Plot | None:
    """The estimate and its error against the work done, on a scale at which the last ones and the target show."""
    history = np.array([row for row in stage.history if all(map(math.isfinite, row))])
    if not len(history):
        return None
    seconds, energies, errors = (history if len(history) > 1 else history * [[0.9, 1, 1], [1, 1, 1]]).T
    last, typical = energies[-1], np.median(np.abs(energies - energies[-1]) + errors)
    span = max(2.2 * typical, 1.5 * errors[-1], 0 if stage.optimisation else 2 * stage.target_error, 1e-9)
    x = WIDTH * max(stage.share, 0.03) * seconds / max(seconds[-1], 1e-9)

    def points(across: np.ndarray, values: np.ndarray) -> str:
        down = HEIGHT / 2 * (1 - np.clip((values - last) / span, -3, 3))
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(across, down, strict=True))

    band = points(np.r_[x, x[::-1]], np.r_[energies + errors, (energies - errors)[::-1]])
    half = HEIGHT / 2 * stage.target_error / span
    return Plot(points(x, energies), band, None if stage.optimisation else (HEIGHT / 2 - half, 2 * half))


def _listed(view: RunView) -> tuple[StudyView, ...]:
    """The stretch of a series that the run has reached."""
    count = len(view.studies)
    reached = next((index for index, study in enumerate(view.studies) if not study.ended), count)
    first = max(min(reached - MOST_LISTED // 4, count - MOST_LISTED), 0)
    return view.studies[first : first + MOST_LISTED] if count > 1 else ()


def _best(study: StudyView) -> str:
    return with_error(study.best.energy, study.best.error) if study.best else ""


def _table(headers: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    cells = (headers, [":--"] * len(headers), *(map(markdown_text, row) for row in rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)
