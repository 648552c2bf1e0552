"""The state that the tasks of one run share."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from uuid import UUID

from ..pipeline.chemistry.solution import StateSketch
from ..pipeline.errors import RunError
from ..pipeline.report.live.view import History
from ..pipeline.sampling.stage import Checkpoint
from ..pipeline.store.datasets import checkpoint_nodes
from ..pipeline.store.disk.lock import StoreError
from ..pipeline.store.disk.pieces import Record
from ..pipeline.store.names import chemistry_name
from ..pipeline.store.plan import Plan, Stage, make_plan
from ..pipeline.store.writing import Store
from ..pipeline.study import Study
from ..pipeline.study.cautions import cautions
from .cluster.farm import Workers

log = logging.getLogger(__name__)

_PACE_CHECKPOINTS, _PACE_SECONDS = 16, 1.0  # that many, at least so far apart
_HISTORY_POINTS = 100
# After this many failed saves in a row the run stops, since its work would be lost.
_SAVE_ATTEMPTS = 3


class Stopped(Exception):
    """The run is ending, so a stage gives up where it is."""


class LiveStage:
    """A stage's newest checkpoint, which another thread saves and shows."""

    def __init__(self, stage: Stage, label: str, task_run: UUID | None, max_minutes: float | None) -> None:
        self.stage = stage
        self.label = label
        self.task_run = task_run
        self.checkpoint: Checkpoint | None = None
        self.running = True
        self._budget = math.inf if max_minutes is None else 60 * max_minutes
        self._started: float | None = None
        self.history: History = ()
        self._recent: tuple[tuple[float, float], ...] = ()  # time and processor seconds at the latest checkpoints
        self._resumed_at = 0.0
        self._newest: tuple[Checkpoint, Record] | None = None
        self._saved: tuple[Checkpoint, Record] | None = None
        self._saving = threading.Lock()

    def start_clock(self) -> None:
        """Called when blocks come back, so that the wait for workers and for the compiler does not count."""
        if self._started is None:
            self._started = time.monotonic()
            log.info("%s: sampling", self.label)

    def update(self, checkpoint: Checkpoint, notes: Record) -> None:
        now, seconds, estimate = time.monotonic(), checkpoint.core_seconds, checkpoint.estimate
        if self._started is None:
            self._resumed_at = seconds
        else:
            earlier = self._recent or ((self._started, self._resumed_at),)
            crowded = len(earlier) > 1 and earlier[-1][0] - earlier[-2][0] < _PACE_SECONDS
            self._recent = (*earlier[: len(earlier) - crowded], (now, seconds))[-_PACE_CHECKPOINTS:]
        history = self.history
        if len(history) > 1 and history[-1][0] - history[-2][0] < seconds / _HISTORY_POINTS:
            history = history[:-1]
        if len(history) > 2 * _HISTORY_POINTS:
            history = history[::2]
        self.history = (*history, (seconds, estimate.energy, estimate.error))
        self.checkpoint = checkpoint
        self._newest = checkpoint, notes

    def save(self, store: Store) -> bool:
        """Whether there was anything new to save."""
        with self._saving:
            newest = self._newest
            if newest is None or newest is self._saved:
                return False
            store.save(self.stage.piece, checkpoint_nodes(*newest))
            self._saved = newest
            return True

    @property
    def budget_left(self) -> float:
        return self._budget - (time.monotonic() - self._started if self._started else 0.0)

    @property
    def worked(self) -> float:
        """Processor seconds in this run, up to the newest checkpoint."""
        return self._recent[-1][1] - self._resumed_at if self._recent else 0.0

    @property
    def rate(self) -> float:
        """Processor seconds in a second, over the latest checkpoints; 0 if unknown."""
        if len(recent := self._recent) < 2:
            return 0.0
        return (recent[-1][1] - recent[0][1]) / max(recent[-1][0] - recent[0][0], 1e-3)

    @property
    def unreported(self) -> float:
        """The likely processor seconds since the newest checkpoint. A silence far longer than the last is a stall."""
        if len(recent := self._recent) < 2 or not self.running:
            return 0.0
        return self.rate * min(time.monotonic() - recent[-1][0], 3 * (recent[-1][0] - recent[0][0]))


class Run:
    """A study, its store and its workers. Not a dataclass, so that Prefect hands it on without a search."""

    def __init__(self, study: Study, store: Store, workers: Workers, max_minutes: float | None = None) -> None:
        self.study = study
        self.store = store
        self.workers = workers
        self.chemistry = chemistry_name(study)
        self.cautions = cautions(study)
        self.counts: Sequence[int] = ()  # of CSFs, for each requested point
        self.sketches: Sequence[StateSketch] = ()  # of an excited state, and those below it
        self.stages: list[LiveStage] = []
        self.failures: dict[int, list[str]] = defaultdict(list)  # by CSF count
        self.error: Exception | None = None  # what ended the whole run
        self.revision = 0  # counts the changes that readers of the store can see
        self._deadline = time.monotonic() + 60 * max_minutes if max_minutes else None
        self._stopped = threading.Event()
        self._publishing = threading.Lock()
        self._changed = False
        self._failed_saves = 0

    def plan(self) -> Plan:
        plan = make_plan(self.study, self.chemistry, self.counts, self.store.record)
        points = tuple(
            point.model_copy(update={"failures": tuple(self.failures.get(point.csfs, ()))}) for point in plan.points
        )
        failure = str(self.error) if self.error else None
        return plan.model_copy(update={"points": points, "failure": failure, "cautions": self.cautions})

    def note_change(self) -> None:
        """Have the next `save` publish the summary."""
        self._changed = True

    def save(self, last: bool = False) -> None:
        """Save each stage's newest checkpoint, and then the summary. A lasting failure stops the run."""
        with self._publishing:
            if isinstance(self.error, StoreError):
                return
            try:
                self._save_all()
                self._failed_saves = 0
            except StoreError as error:
                self.stop(error)
            except Exception as error:
                self._changed = True
                self._failed_saves += 1
                cause = f"{type(error).__name__}: {error}"
                if self._failed_saves == 1:
                    log.exception("Saving failed (%s).", cause)
                if last or self._failed_saves >= _SAVE_ATTEMPTS:
                    self.stop(RunError(f"The run could not be saved ({cause}). What was saved before is intact."))

    def _save_all(self) -> None:
        """A stage that cannot be saved holds up neither the others nor the summary."""
        changed, self._changed = self._changed, False
        failure = None
        for live in list(self.stages):
            try:
                changed |= live.save(self.store)
            except StoreError:
                raise
            except Exception as error:
                failure = error
        if changed:
            self.store.publish(self.study, self.plan())
            self.revision += 1
        if failure:
            raise failure

    def finish(self) -> None:
        """Stop the stages and save them as they stand."""
        self.stop()
        self.save(last=True)

    def stop(self, error: Exception | None = None) -> None:
        self.error = self.error or error
        self._stopped.set()

    @property
    def out_of_time(self) -> bool:
        return self._deadline is not None and time.monotonic() > self._deadline

    def check_stopped(self) -> None:
        if self._stopped.is_set():
            raise Stopped("The run was stopped.")

    def check(self) -> None:
        self.check_stopped()
        if self.out_of_time:
            raise Stopped("The run's time budget is spent.")
