"""The journal of a run's chemistry, on its way between the store and the scheduler, where the worker keeps it."""

import logging
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..pipeline.store.journals import read_journal, save_journal
from .cluster.farm import Check, ClusterError
from .run import Run

log = logging.getLogger(__name__)

_LOOK_SECONDS = 2


@contextmanager
def journal_of(run: Run) -> Iterator[tuple[Check, str]]:
    """A check that also saves the journal while the run waits, and its name."""
    name, workers = f"journal-{uuid.uuid4().hex}", run.workers
    if saved := read_journal(run.store, run.chemistry):
        log.info("Orbitals: going on from the steps that were saved")
        workers.publish(name, saved)
    looked, seen = time.monotonic(), None

    def check() -> None:
        nonlocal looked, seen
        run.check_stopped()
        if time.monotonic() > looked + _LOOK_SECONDS:
            if (stamp := workers.published(f"{name}/stamp")) != seen and (content := workers.published(name)):
                save_journal(run.store, run.chemistry, content)
            looked, seen = time.monotonic(), stamp

    try:
        yield check, name
    finally:
        if saved or seen:
            with suppress(ClusterError):
                workers.publish(name, None)
