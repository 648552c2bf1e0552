"""Housekeeping that repeats in the background and takes a bounded share of the driver's time."""

import contextvars
import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

# Resting this many times as long as an action took keeps it to 1% of the time.
REST_FACTOR = 100


def _attempt(action: Callable[[], object], reported: set[type]) -> None:
    """Logs each kind of failure once. SystemExit counts, since it would end a thread without a word."""
    try:
        action()
    except BaseException as error:
        if type(error) not in reported:
            reported.add(type(error))
            log.exception("%s failed in the background.", getattr(action, "__qualname__", action))


def in_background(action: Callable[[], object]) -> threading.Thread:
    """Start a thread that sees this one's Prefect context and does not keep the process alive."""
    thread = threading.Thread(target=contextvars.copy_context().run, args=(_attempt, action, set()), daemon=True)
    thread.start()
    return thread


@contextmanager
def periodically(
    action: Callable[[], object],
    shortest: float,
    longest: float | None = None,
    patience: float | None = None,
    first: float | None = None,
) -> Iterator[None]:
    """Call `action` every `shortest` seconds, or as seldom as every `longest` if it is slow, beginning after `first`.

    A call that fails is logged, and the calls go on. At the end, a call in progress is waited for, for at most
    `patience` seconds if that is given.
    """
    done = threading.Event()

    def repeat() -> None:
        rest, reported = first or shortest, set()
        while not done.wait(rest):
            start = time.monotonic()
            _attempt(action, reported)
            rest = min(max(shortest, REST_FACTOR * (time.monotonic() - start)), longest or shortest)

    thread = in_background(repeat)
    try:
        yield
    finally:
        done.set()
        thread.join(patience)
