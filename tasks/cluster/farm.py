"""Handing work to Dask workers."""

import uuid
from collections.abc import Callable, Sequence
from contextlib import closing
from typing import Any, TypeVar

from distributed import Future

from ...pipeline.kernel.driver import warm_up
from .. import remote
from .pool import DaskPool, payload
from .roster import Check, ClusterError, Roster

__all__ = ["Check", "ClusterError", "Workers"]

Result = TypeVar("Result")


class Workers(Roster):
    """The workers behind a Dask client. May be shared between threads."""

    _warming: Sequence[Future] = ()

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
