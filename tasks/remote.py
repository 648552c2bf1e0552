"""What runs on a Dask worker. The scheduler imports this too, so it imports nothing heavy."""

import pickle
import threading
import time
from collections import OrderedDict
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, TypeVar

from distributed import get_worker
from distributed.utils import sync
from threadpoolctl import threadpool_limits

from ..pipeline.identity import IDENTITY

Result = TypeVar("Result")

# Of pickled trial functions. Enough for a whole sweep at 100,000 determinants to stay on a worker.
CACHE_BYTES = 100_000_000


class _Fetched(NamedTuple):
    key: str
    content: Any
    size: int


_kept: OrderedDict[str, _Fetched] = OrderedDict()
_kept_lock = threading.Lock()


class Refusal(NamedTuple):
    """The answer of a worker that has other code, or other numerical libraries."""

    address: str
    version: str


def execute(payload: bytes, driver_version: str, trial: str | None) -> bytes | Refusal:
    """Run a pickled (function, arguments), with the trial function of that name first if one is named.

    The payload stays bytes until the versions are known to agree, so its name and signature must never change.
    """
    if driver_version != IDENTITY:
        return Refusal(get_worker().address, IDENTITY)
    function, arguments = pickle.loads(payload)
    _use_one_thread()
    if trial is not None:
        arguments = (_fetch(trial, trial.partition("/")[2]), *arguments)
    return pickle.dumps(function(*arguments), pickle.HIGHEST_PROTOCOL)


def with_published(trial: Any, name: str, job: Any) -> Any:
    """The work of that name, which takes the place of its farm's last."""
    return _fetch(name, name.partition("/")[0])(trial, job)


def timed(function: Callable[..., Result], *arguments: Any) -> tuple[Result, float]:
    """A result and its processor seconds: on all threads, or on this one if other jobs share the process."""
    state, process, thread = get_worker().state, time.process_time(), time.thread_time()
    executed, alone = state.executed_count, state.executing_count <= 1
    result = function(*arguments)
    alone &= state.executed_count == executed and state.executing_count <= 1
    return result, time.process_time() - process if alone else time.thread_time() - thread


def worker_threads() -> int:
    return get_worker().state.nthreads


def published(name: str) -> Any:
    """From the scheduler. A client of the worker's own would stay connected, and send heartbeats."""
    worker = get_worker()
    return sync(worker.loop, worker.scheduler.get_metadata, keys=["dmcflow", name], default=None)


def publish(name: str, value: bytes) -> None:
    worker = get_worker()
    sync(worker.loop, worker.scheduler.set_metadata, keys=["dmcflow", name], value=value)


@cache
def _use_one_thread() -> None:
    """Sums must not depend on the thread count of whichever worker gets a block."""
    threadpool_limits(1)


def _fetch(name: str, place: str) -> Any:
    """From that place in this process's cache, or else from the scheduler. `name` is "<farm>/<content key>"."""
    key = name.partition("/")[2]
    with _kept_lock:
        if place not in _kept or _kept[place].key != key:
            pickled = published(name)
            _kept[place] = _Fetched(key, pickle.loads(pickled), len(pickled))
        _kept.move_to_end(place)
        while len(_kept) > 1 and sum(each.size for each in _kept.values()) > CACHE_BYTES:
            _kept.popitem(last=False)
        return _kept[place].content
