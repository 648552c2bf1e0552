"""The one view of a run or a series, from which its live page, its progress lines and Prefect's page are made."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

from ...pipeline.errors import RunError
from ...pipeline.report.live.page import LIVE_PAGE, live_html
from ...pipeline.report.live.view import COMPILING, RunView
from ...pipeline.report.templating import replace_file
from ...pipeline.store.disk.folder import STORE
from ...pipeline.store.disk.lock import check_lock, lock_folder
from ...pipeline.study import Study
from ..cluster.farm import Workers
from ..periodic import periodically
from ..run import Run
from .forecast import SAMPLING, Pace, work_left
from .member import WatchedStudy
from .web import PageServer

log = logging.getLogger(__name__)

LOOK_SECONDS = 1, 4
FILE_SECONDS = 2, 4
# A compiled kernel loads in less. Compiling takes about the second number, and closing the third.
_LOADING_SECONDS, _COMPILING_SECONDS, _CLOSING_SECONDS = 4, 25, 1.5
_STARTING_SECONDS = 15  # after which workers are missed
# Of each second, for costing the members of a long series. The others are taken to cost the same.
_COSTING_SECONDS = 0.05

_current: ContextVar["Watch | None"] = ContextVar("current_watch", default=None)


class Watch:
    """May be shared between threads."""

    def __init__(self, studies: Sequence[Study], out: Path, series: bool, max_minutes: float | None) -> None:
        self.out = out
        self.series = series
        self.address: str | None = None
        self.workers: Workers | None = None
        self._members = {
            study.name: WatchedStudy(study, position, out / study.name if series else out)
            for position, study in enumerate(studies, start=1)
        }
        self._name = out.absolute().name if series else studies[0].name
        self._started = time.monotonic()
        self._budget = 60 * max_minutes if max_minutes else math.inf
        self._pace = Pace()
        self._rate = self._full_rate = 1.0
        self._load: tuple[int, int] | None = None
        self._warming: float | None = None  # since when
        self._unwritten = False
        self._lock = threading.RLock()
        self.view = RunView(self._name, str(out.absolute()), (), time.time(), 0.0)

    @property
    def count(self) -> int:
        return len(self._members)

    def holds(self, study: Study, folder: Path) -> bool:
        return study.name in self._members and self._members[study.name].folder.absolute() == folder.absolute()

    @contextmanager
    def following(self, study: Study) -> Iterator[WatchedStudy]:
        """A study that has not begun by the end of this has failed."""
        member = self._members[study.name]
        try:
            yield member
        finally:
            with self._lock, _harmless():
                member.end(keep_stages=not self.series)

    def begin(self, member: WatchedStudy, run: Run) -> None:
        with self._lock:
            self.workers = run.workers
            member.begin(run)

    def count_workers(self) -> None:
        """Apart from `look`, since a scheduler may be slow to answer."""
        workers = self.workers
        if workers is None:
            return
        with suppress(RunError):  # the stages report that
            self._load = workers.load()
            waiting = self._load[1] and workers.warming
            self._warming = (self._warming or time.monotonic()) if waiting else None

    def cost_members(self) -> None:
        """Apart from `look`, since an imported function may be slow to read."""
        deadline = time.monotonic() + _COSTING_SECONDS
        for member in self._members.values():
            if member.works is None and time.monotonic() < deadline:
                works = member.estimate()
                with self._lock:
                    member.works = works if member.works is None else member.works

    def look(self) -> RunView:
        with self._lock:
            members, now = list(self._members.values()), time.monotonic()
            for member in members:
                with suppress(RunError):
                    member.look(self._rate)
            left = work_left([member.works or () for member in members])
            self._note_pace(members, now)
            compiling = self._warming is not None and now > self._warming + _LOADING_SECONDS
            if compiling and not self.view.compiling:
                log.info("%s", COMPILING)
            self.view = replace(
                self.view,
                studies=tuple(
                    member.view(rest, self._link(member), not self.series)
                    for member, rest in zip(members, left, strict=True)
                ),
                stamp=time.time(),
                seconds=now - self._started,
                seconds_left=self._seconds_left(members, left, now),
                awaited=self._awaited(members, now),
                workers=self._load,
                compiling=compiling,
                report=f"./{self._own_report}" if self._has_report(members) else None,
            )
            return self.view

    def end(self, error: BaseException | None) -> None:
        with self._lock, _harmless():
            standings = {study.standing for study in self.look().studies}
            if isinstance(error, Exception) or (error is None and "failed" in standings):
                ending = "Failed"
            elif error or standings & {"waiting", "stopped"}:
                ending = "Stopped"
            else:
                ending = "Finished, with flagged results," if "flagged" in standings else "Finished"
            studies = tuple(replace(study, activity="") for study in self.view.studies)
            self.view = replace(self.view, studies=studies, ending=ending, compiling=False)

    def write(self) -> None:
        try:
            check_lock(self.out)
            replace_file(self.out / LIVE_PAGE, live_html(self.view).encode(errors="replace"))
            self._unwritten = False
        except RunError as error:
            if not self._unwritten and not self.view.ending:
                log.warning("%s is not updated: %s", LIVE_PAGE, error.__cause__ or error)
            self._unwritten = True

    def page(self, path: str) -> bytes | None:
        """The live page and the reports that it links to, and no other file."""
        if path in ("", LIVE_PAGE):
            return live_html(self.view).encode(errors="replace")
        name, _, file = path.rpartition("/")
        if path == self._own_report or (self.series and name in self._members and file == "report.html"):
            with suppress(OSError):
                return (self.out / path).read_bytes()
        return None

    @property
    def _own_report(self) -> str:
        return "series.html" if self.series and (self.out / STORE).exists() else "report.html"

    def _has_report(self, members: list[WatchedStudy]) -> bool:
        return (self.out / self._own_report).exists() if self.series else members[0].reported

    def _link(self, member: WatchedStudy) -> str:
        return f"./{quote(member.study.name)}/report.html" if self.series else "./report.html"

    def _note_pace(self, members: list[WatchedStudy], now: float) -> None:
        busy, present = self._load or (0, 0)
        self._pace.note(now, sum(member.worked for member in members), busy, any(member.sampled for member in members))
        wanted = sum(member.cores for member in members if member.standing in ("waiting", "running"))
        self._rate, self._full_rate = self._pace.rates(min(present or os.cpu_count() or 1, max(wanted, 1)))

    def _seconds_left(self, members: list[WatchedStudy], left: list[list[float]], now: float) -> float | None:
        uncosted = sum(member.works is None for member in members)
        if uncosted == len(members):
            return None
        waiting = [sum(rest) for member, rest in zip(members, left, strict=True) if member.works and not member.solved]
        # An optimisation may leave most of a cluster idle, which the sampling that waits for it will fill.
        seconds = uncosted * sum(waiting) / max(len(waiting), 1) / self._full_rate + sum(
            rest / (self._rate if work.seconds or work.cost.kind not in SAMPLING else self._full_rate)
            for member, rests in zip(members, left, strict=True)
            for work, rest in zip(member.works or (), rests, strict=True)
        )
        if self._warming is not None and now > self._warming + _LOADING_SECONDS:
            seconds += max(self._warming + _COMPILING_SECONDS - now, _LOADING_SECONDS)
        return min(seconds, max(self._started + self._budget - now, 0)) + _CLOSING_SECONDS

    def _awaited(self, members: list[WatchedStudy], now: float) -> str | None:
        if self._load and not self._load[1] and now > self._started + _STARTING_SECONDS:
            return "workers come"
        return None if any(member.solved for member in members) else "the chemistry"


@contextmanager
def _harmless() -> Iterator[None]:
    """For what the run's own thread does: a fault in showing a run must not end it."""
    try:
        yield
    except Exception:
        log.exception("The live page was not updated.")


@contextmanager
def open_watch(studies: Sequence[Study], out: Path, series: bool, max_minutes: float | None) -> Iterator[Watch]:
    """Lock `out` and keep the live page there. Inside that, those studies get the same watch."""
    watch = _current.get()
    if watch and all(watch.holds(study, out / study.name if series else out) for study in studies):
        yield watch
        return
    watch = Watch(studies, out, series, max_minutes)
    with ExitStack() as stack:
        stack.enter_context(lock_folder(out))
        with _harmless():
            watch.look()
            watch.write()
        file = (out / LIVE_PAGE).absolute().as_uri()
        try:
            server = PageServer(watch.page)
            stack.callback(server.close)
            watch.address = server.address
            log.info("Live page: %s or %s", server.address, file)
        except OSError:
            log.info("Live page: %s", file)
        stack.callback(watch.write)
        stack.push(lambda _, error, __: watch.end(error))
        stack.enter_context(periodically(watch.write, *FILE_SECONDS))
        stack.enter_context(periodically(watch.cost_members, LOOK_SECONDS[0], patience=0, first=0.01))
        stack.enter_context(periodically(watch.look, *LOOK_SECONDS, first=0.5))
        stack.enter_context(periodically(watch.count_workers, *LOOK_SECONDS, patience=0))
        stack.callback(_current.reset, _current.set(watch))
        yield watch
