"""One stage's jobs on Dask: several batches at once, each job sent again if its worker dies or refuses it."""

import pickle
import queue
import re
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from itertools import count, groupby
from typing import Any, TypeVar

from distributed import Future, KilledWorker

from ...pipeline.errors import RunError
from ...pipeline.sampling.stage import SharedWork
from ...pipeline.wavefunction.trial import Trial
from .. import remote
from .roster import Check, Roster

Job = TypeVar("Job")
Result = TypeVar("Result")

POLL_SECONDS = 0.25
# Dask gives up on a job after it has lost four workers. Pre-emption alone can do that, so try again.
KILLED_ATTEMPTS = 3
PUBLISHED_PER_FARM = 8  # trial functions and shared work; those longest unused are withdrawn
# Jobs should last this long for each busy worker. It is two or three times what the driver spends on one.
DRIVER_SECONDS = 0.02
# Jobs beyond one for each thread, as a share and as a number, so that no worker waits for the driver.
_SPARE_SHARE, _SPARE_JOBS = 0.25, 1.5
_LINGER = 0.01  # of the shortest job: replies gather for so long, since Dask takes many jobs as cheaply as one


@dataclass(eq=False)
class _Order:
    batch: int
    index: int
    payload: bytes
    trial: str | None
    killed: int = 0
    allowed: frozenset[str] = frozenset()  # the workers that may take it; none stands for any


class DaskPool:
    """The `Farm` and the `Pool` of `pipeline.sampling.stage`, for one thread.

    Trial functions are left with the scheduler, where each worker fetches them once. As Dask futures they would
    draw all blocks to the worker that held them, and their copies would be dropped and sent again.
    """

    def __init__(self, workers: Roster, label: str, check: Check, returned: Callable[[], None]) -> None:
        self._workers, self._check, self._returned = workers, check, returned
        self._group = f"{re.sub(r'[^a-z0-9.]+', '_', label.lower())}-{uuid.uuid4().hex}"
        self._numbers = count()
        self._published: list[str] = []
        self._unsent: list[_Order] = []
        self._sent: dict[Future, _Order] = {}
        self._replies: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
        self._answers: dict[int, tuple[int, dict[int, bytes]]] = {}  # by batch: its size, and what has come
        self._owed = 0
        # A scheduler makes the group anew whenever it has no task of it, and may remember every one that it made.
        self._anchor: Future | None = None

    def __call__(self, work: Callable[[Trial, Job], Result], trial: Trial, jobs: Sequence[Job]) -> list[Result]:
        self.submit(0, work, trial, jobs)
        return self._wait()

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        self._order(0, [payload(function, *arguments)], None)
        return self._wait()[0]

    def submit(self, batch: int, work: Callable[[Trial, Job], Any], trial: Trial, jobs: Sequence[Job]) -> None:
        shared: tuple[Any, ...] = (
            (remote.with_published, self._publish(work)) if isinstance(work, SharedWork) else (work,)
        )
        self._order(batch, [payload(*shared, job) for job in jobs], self._publish(trial))

    def collect(self) -> list[tuple[int, list[Any]]]:
        self._send()
        with suppress(queue.Empty):
            self._receive(*self._replies.get(timeout=POLL_SECONDS))
            time.sleep(_LINGER * self.shortest_job())
            while True:
                self._receive(*self._replies.get_nowait())
        done = [batch for batch, (size, answers) in self._answers.items() if len(answers) == size]
        if done:
            self._returned()
        else:
            self._check()
        self._recall_from_the_departed()
        return [(batch, self._results(batch)) for batch in done]

    def has_room(self, jobs: int) -> bool:
        return self._workers.jobs + jobs <= (1 + _SPARE_SHARE) * self._workers.threads + _SPARE_JOBS

    def shortest_job(self) -> float:
        return DRIVER_SECONDS * min(self._workers.jobs, self._workers.threads)

    def close(self) -> None:
        self._owe(-self._owed)
        for future in filter(None, (*self._sent, self._anchor)):
            future.release()
        with suppress(RunError):
            for name in self._published:
                self._workers.publish(name, None)

    def _publish(self, content: Trial | SharedWork[Any]) -> str:
        name = f"{self._group}/{content.key}"
        if name in self._published:
            self._published.remove(name)
        else:
            self._workers.publish(name, pickle.dumps(content, pickle.HIGHEST_PROTOCOL))
        self._published.append(name)
        if len(self._published) > PUBLISHED_PER_FARM:
            self._workers.publish(self._published.pop(0), None)
        return name

    def _wait(self) -> list[Any]:
        while not (done := self.collect()):
            pass
        return done[0][1]

    def _order(self, batch: int, payloads: list[bytes], trial: str | None) -> None:
        self._answers[batch] = len(payloads), {}
        self._unsent += [_Order(batch, index, content, trial) for index, content in enumerate(payloads)]
        self._owe(len(payloads))

    def _owe(self, jobs: int) -> None:
        self._owed += jobs
        self._workers.count_jobs(jobs)

    def _send(self) -> None:
        unsent, self._unsent = self._unsent, []
        for trial, group in groupby(unsent, lambda order: order.trial):
            orders, allowed = list(group), self._workers.accepted(self._check)
            payloads = {(self._group, next(self._numbers)): order.payload for order in orders}
            for future, order in zip(self._workers.send(payloads, trial, allowed), orders, strict=True):
                self._sent[future], order.allowed = order, allowed
                self._workers.fetch(future, self._replies.put)

    def _receive(self, future: Future, reply: Any) -> None:
        if (order := self._sent.pop(future, None)) is None:
            return
        if isinstance(reply, bytes):
            self._answers[order.batch][1][order.index] = reply
            self._owe(-1)
            future, self._anchor = self._anchor or future, future
            if future is not self._anchor:
                future.release()
            return
        future.release()
        if isinstance(reply, KilledWorker):
            order.killed += 1
            if order.killed == KILLED_ATTEMPTS:
                raise RunError("Every worker that took this work died. Give the workers more memory or more time.")
        elif isinstance(reply, CancelledError):
            raise self._workers.lost(reply)
        elif isinstance(reply, BaseException):
            raise reply
        else:
            self._workers.refuse(*reply)
        self._unsent.append(order)

    def _recall_from_the_departed(self) -> None:
        present = self._workers.roll_call()
        for future, order in list(self._sent.items()) if self._workers.refuses_any else ():
            if order.allowed and order.allowed.isdisjoint(present):
                self._unsent.append(self._sent.pop(future))
                future.release()

    def _results(self, batch: int) -> list[Any]:
        size, answers = self._answers.pop(batch)
        return [pickle.loads(answers[index]) for index in range(size)]


def payload(function: Callable[..., Any], *arguments: Any) -> bytes:
    return pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
