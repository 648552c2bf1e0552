"""Keeping the reports' files and the runs' pages in Prefect current. Neither may hold up or end a run."""

import base64
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...pipeline import report
from ...pipeline.errors import InputError, RunError
from ...pipeline.report.live.page import LIVE_PAGE, live_markdown
from ...pipeline.report.results import Results, read_results
from ...pipeline.report.tables import as_markdown
from ...pipeline.store import open_run
from ...pipeline.store.disk.lock import StoreError, check_lock
from ..periodic import in_background, periodically
from ..run import Run
from .artifacts import Artifacts
from .member import WatchedStudy
from .watch import Watch

log = logging.getLogger(__name__)

TEXT_SECONDS = 10, 120
PICTURE_SECONDS = 60, 600
ARTIFACT_SECONDS = 5, 8
# How long the end of a run waits for a Prefect server that does not answer.
FAREWELL_SECONDS = 10
# Of the members that run side by side, this many are posted at a time.
_POSTED_AT_ONCE = 4


class Dashboard:
    """One study's report and artifacts. Made inside its flow run."""

    def __init__(self, watch: Watch, member: WatchedStudy, run: Run) -> None:
        self._watch = watch
        self._member = member
        self._run = run
        self._artifacts = Artifacts(run.study.name)
        self._written = self._drawn = 0
        self._pictures: report.Pictures | None = None
        self._tables = self._figure = ""
        self._closed = False
        self._writing, self._posting = threading.Lock(), threading.Lock()

    def rewrite(self) -> None:
        """The report's page, with the pictures that were last drawn."""
        with self._writing:
            revision = self._run.revision
            if revision != self._written and not self._closed:
                results, live = self._read(), f"{'..' if self._watch.series else '.'}/{LIVE_PAGE}"
                report.write_page(results, self._run.store.path, self._pictures or report.Pictures(), live)
                self._written, self._member.reported = revision, True

    def redraw(self) -> None:
        with self._writing:
            revision = self._run.revision
            if revision != self._drawn and not self._closed:
                self._take_pictures(self._read())
                self._drawn, self._written = revision, 0

    def close(self) -> None:
        """Nothing is written in the background after this."""
        with self._writing:
            self._closed = True

    def draw(self) -> None:
        """All the report's files."""
        clock = time.thread_time()
        results = self._read()
        self._take_pictures(results)
        report.write_report(results, self._run.store.path, self._pictures)
        self._member.reported, self._member.drawing = True, time.thread_time() - clock

    def post(self) -> None:
        """The stages as the live page has them, and when they have ended, the report's tables."""
        with self._posting:  # or an earlier state might be the last to arrive
            self._post()

    def _post(self) -> None:
        text, view = self._tables, self._watch.view
        if not self._closed:
            text = live_markdown(view, self._watch.address, [view.studies[self._member.position - 1]])
        pages = {"energies": f"{text}\n\n[Dask dashboard]({self._run.workers.dashboard})", "figure": self._figure}
        shares = {stage.label: stage.share for stage in view.studies[self._member.position - 1].stages}
        progress = {
            live.label: (live.task_run, 1.0 if checkpoint.finished else shares.get(live.label, checkpoint.progress))
            for live in list(self._run.stages)
            if (checkpoint := live.checkpoint)
        }
        self._artifacts.post(pages, progress)

    def _read(self) -> Results:
        results = read_results(open_run(self._run.store.path))
        check_lock(self._run.store.path)
        self._tables = as_markdown(results)
        return results

    def _take_pictures(self, results: Results) -> None:
        self._pictures = pictures = report.draw_pictures(results)
        if picture := next(filter(None, (*pictures.sweep, *pictures.diagnostics.values())), None):
            self._figure = f"![Energies](data:image/png;base64,{base64.b64encode(picture).decode()})"


class Dashboards:
    """Those of the studies that are running. They take turns, so a series costs the driver no more than one study."""

    def __init__(self, watch: Watch) -> None:
        self.watch = watch
        self._series = Artifacts(watch.view.name) if watch.series else None
        self._turns: dict[str, deque[Dashboard]] = {name: deque() for name in ("rewrite", "redraw", "post")}
        self._lock = threading.Lock()

    @contextmanager
    def keeping(self, member: WatchedStudy, run: Run) -> Iterator[None]:
        """An interrupted run ends at once, without a last report."""
        dashboard = Dashboard(self.watch, member, run)
        with self._lock:
            for turns in self._turns.values():
                turns.append(dashboard)
        try:
            yield
        finally:
            with self._lock:
                for turns in self._turns.values():
                    turns.remove(dashboard)
            dashboard.close()
        if run.revision and not isinstance(run.error, StoreError):
            dashboard.draw()
        in_background(dashboard.post).join(FAREWELL_SECONDS)

    def rewrite(self) -> None:
        self._meanwhile("rewrite", Dashboard.rewrite)

    def redraw(self) -> None:
        self._meanwhile("redraw", Dashboard.redraw)

    def post(self) -> None:
        if self._series:
            self._series.post({"energies": live_markdown(self.watch.view, self.watch.address)}, {})
        for dashboard in self._next("post", _POSTED_AT_ONCE):
            dashboard.post()

    def _next(self, job: str, count: int) -> list[Dashboard]:
        with self._lock:
            turns = self._turns[job]
            chosen = list(turns)[:count]
            turns.rotate(-len(chosen))
            return chosen

    def _meanwhile(self, job: str, action: Callable[[Dashboard], None]) -> None:
        try:
            for dashboard in self._next(job, 1):
                action(dashboard)
        except (InputError, RunError) as error:
            log.warning("The report was not updated. %s", error)


@contextmanager
def keeping_dashboards(watch: Watch) -> Iterator[Dashboards]:
    """Inside the flow run of a lone study or of a series."""
    dashboards = Dashboards(watch)
    with (
        periodically(dashboards.post, *ARTIFACT_SECONDS, patience=0, first=1),
        periodically(dashboards.rewrite, *TEXT_SECONDS),
        periodically(dashboards.redraw, *PICTURE_SECONDS),
    ):
        yield dashboards
    if watch.series:
        watch.end(None)
        in_background(dashboards.post).join(FAREWELL_SECONDS)
