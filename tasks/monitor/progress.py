"""Progress on standard error: live bars on a terminal, and a few lines a minute in a file."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

from rich.console import Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from ...pipeline.report.live.view import RunView
from ..console import console
from ..periodic import periodically
from .watch import Watch

log = logging.getLogger(__name__)

LINE_SECONDS = 20
MOST_ROWS = 12


def _rows(view: RunView) -> Iterator[tuple[str, float | None, str]]:
    """The label, share done and state of each running stage; or else what its study is doing."""
    for study in view.running:
        stages = [stage for stage in study.stages if stage.standing == "running"]
        for stage in stages:
            label = f"{study.name}: {stage.label}" if len(view.studies) > 1 else stage.label
            yield label, stage.share, f"{stage.energy or 'starting'}, target {stage.target}"
        if not stages:
            yield study.name, None, study.activity


@contextmanager
def showing_progress(watch: Watch) -> Iterator[None]:
    def bars() -> Group:
        view, table = watch.view, Table.grid(padding=(0, 2))
        for label, share, state in islice(_rows(view), MOST_ROWS):
            table.add_row(Text(label), ProgressBar(1, share or 0, width=16, pulse=share is None), Text(state))
        return Group(table, Text(view.status, "bold"))

    def lines() -> None:
        view = watch.view
        log.info("%s", view.status)
        for label, share, state in islice(_rows(view), MOST_ROWS):
            log.info("  %s%s: %s", label, "" if share is None else f" ({share:.0%})", state)

    if console.is_terminal:
        with Live(console=console, get_renderable=bars, refresh_per_second=1, transient=True):
            yield
    else:
        lines()
        with periodically(lines, LINE_SECONDS):
            yield
