"""Dask workers that may join late, leave early or run another version of the package."""

from __future__ import annotations

import asyncio
import logging
import math
import threading
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from distributed import Client, Future

from ...pipeline.errors import RunError
from ...pipeline.identity import IDENTITY
from .. import remote

log = logging.getLogger(__name__)

Check = Callable[[], None]  # raises when the caller no longer wants to wait

ROLL_CALL_SECONDS = 2
# The first report of a wait for workers. Each later one comes after twice as long, up to the second number.
WAIT_REPORT_SECONDS = 30, 900


class ClusterError(RunError):
    """The cluster as a whole has failed, so that no point of the run can go on."""


class Roster:
    """The way to a Dask client's workers, and which of them may have jobs. May be shared between threads."""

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
        self._lock = threading.Lock()
        self._counting = threading.Lock()
        self._present: frozenset[str] = frozenset()
        self._counted, self._seen = -math.inf, time.monotonic()
        self._next_report: float = WAIT_REPORT_SECONDS[0]

    def fail(self, reason: str) -> None:
        self._failure = reason

    def count_jobs(self, more: int) -> None:
        with self._counting:
            self.jobs += more

    def publish(self, name: str, pickled: bytes | None) -> None:
        with self._connected():
            self._client.set_metadata(["dmcflow", name], pickled)

    def published(self, name: str) -> Any:
        with self._connected():
            return self._client.get_metadata(["dmcflow", name], None)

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
