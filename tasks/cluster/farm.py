"""Handing work to Dask workers that may join late, leave early or run another version of the package."""

from __future__ import annotations

import asyncio
import logging
import math
import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager
from typing import Any, TypeVar

from distributed import Client, Future

from ...pipeline.errors import RunError
from ...pipeline.identity import IDENTITY
from ...pipeline.kernel.driver import warm_up
from .. import remote
from .pool import Check, DaskPool, payload

log = logging.getLogger(__name__)

Result = TypeVar("Result")

ROLL_CALL_SECONDS = 2
# The first report of a wait for workers. Each later one comes after twice as long, up to the second number.
WAIT_REPORT_SECONDS = 30, 900


class ClusterError(RunError):
    """The cluster as a whole has failed, so that no point of the run can go on."""


class Workers:
    """The workers behind a Dask client. May be shared between threads."""

    def __init__(
        self, client: Client, chemistry_threads: int | None = None, advice: str = "", own: bool = False
    ) -> None:
        """`own` workers are started from this very installation, so none of another kind will come."""
        assert client.scheduler is not None
        token = getattr(getattr(client.cluster, "scheduler", None), "token", None)
        self.address = str(client.scheduler.address)
        self.dashboard = str(client.dashboard_link) + (f"?token={token}" if token else "")
        self.chemistry_threads = chemistry_threads  # None: those of the worker
        self.threads = 0  # of the workers at the last roll call
        self.jobs = 0  # of all stages, waiting or running
        self._client = client
        self._advice = advice
        self._own = own
        self._failure: str | None = None
        self._refused: set[str] = set()
        self._warming: list[Future] = []
        self._lock = threading.Lock()
        self._counting = threading.Lock()
        self._present: frozenset[str] = frozenset()
        self._counted, self._seen = -math.inf, time.monotonic()
        self._next_report: float = WAIT_REPORT_SECONDS[0]

    def fail(self, reason: str) -> None:
        self._failure = reason

    def warm_up(self) -> None:
        """Have one worker start to compile the kernel. Others that need it meanwhile wait for that one."""
        with self._lock:
            if not self._warming:
                self._warming = self.send({(f"compile-{uuid.uuid4().hex}", 0): payload(warm_up)}, None, ())

    @property
    def warming(self) -> bool:
        return not all(future.done() for future in self._warming)

    def load(self) -> tuple[int, int]:
        """The threads that have work, and all that are present."""
        self.roll_call()
        return min(self.jobs + self.warming, self.threads), self.threads

    def call(self, check: Check, function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
        """`function(*arguments)` on some worker, and the processor seconds that it took."""
        with self.farm(check, label=function.__name__) as pool:
            return pool.call(remote.timed, function, *arguments)

    def farm(
        self, check: Check, returned: Callable[[], None] = lambda: None, label: str = "block"
    ) -> closing[DaskPool]:
        """A farm for one stage, whose tasks Dask shows by `label`. `returned` is called whenever a batch is done."""
        return closing(DaskPool(self, label, check, returned))

    def count_jobs(self, more: int) -> None:
        with self._counting:
            self.jobs += more

    def publish(self, name: str, pickled: bytes | None) -> None:
        with self._connected():
            self._client.set_metadata(["dmcflow", name], pickled)

    def send(self, payloads: dict[tuple[str, int], bytes], trial: str | None, allowed: Collection[str]) -> list[Future]:
        with self._connected():
            return self._client.map(
                remote.execute,
                list(payloads.values()),
                key=list(payloads),  # pyright: ignore[reportArgumentType]
                workers=sorted(allowed) or None,
                driver_version=IDENTITY,
                trial=trial,
            )

    def fetch(self, future: Future, deliver: Callable[[tuple[Future, Any]], None]) -> None:
        """Deliver the reply or the exception, from Dask's thread. Releasing the future ends the wait."""
        client: Any = self._client

        async def wait() -> None:
            try:
                deliver((future, await client.gather(future, asynchronous=True)))
            except asyncio.CancelledError:
                deliver((future, CancelledError()))
            except Exception as error:
                deliver((future, error if future.status == "error" else CancelledError()))

        with self._connected():
            asyncio.run_coroutine_threadsafe(wait(), client.loop.asyncio_loop)

    @property
    def refuses_any(self) -> bool:
        return bool(self._refused)

    def refuse(self, address: str, version: str) -> None:
        with self._lock:
            if address not in self._refused:
                self._refused.add(address)
                self._counted = -math.inf
                message = "Refusing the worker at %s: it has dmcflow %s, and this run has %s."
                log.warning(message, address, version, IDENTITY)

    def accepted(self, check: Check) -> frozenset[str]:
        """The workers that may have jobs, once there are some; or none, which stands for all."""
        if not self._refused:
            return frozenset()
        while not (present := self.roll_call()):
            if self._own:
                raise ClusterError(
                    "dmcflow or a library of it has changed since this run began. Run again to continue."
                )
            check()
            time.sleep(1)
        return present

    def roll_call(self) -> frozenset[str]:
        """The workers that are present and not refused. Reports a long wait for them."""
        if self._failure:
            raise ClusterError(self._failure)
        with self._lock:
            now = time.monotonic()
            if now - self._counted > ROLL_CALL_SECONDS:
                with self._connected():
                    threads: Any = self._client.nthreads()
                self._present = frozenset(threads.keys() - self._refused)
                self.threads, self._counted = sum(threads[address] for address in self._present), now
                if self._present:
                    self._seen, self._next_report = now, WAIT_REPORT_SECONDS[0]
            waited = now - self._seen
            if not self._present and waited > self._next_report:
                self._next_report += min(self._next_report, WAIT_REPORT_SECONDS[1])
                advice = f" Start workers with dmcflow {IDENTITY}." if self._refused else self._advice
                log.warning("Waiting for workers at %s: none for %.0f s.%s", self.address, waited, advice)
            return self._present

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError):
                raise
            raise self.lost(error) from None

    def lost(self, error: BaseException) -> ClusterError:
        return ClusterError(
            f"Lost the Dask scheduler at {self.address} ({type(error).__name__}). Run again to continue."
        )
