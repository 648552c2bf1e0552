"""Running the members of a series at once, as far as the workers have room for them."""

import contextvars
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from time import monotonic

from ..pipeline.chemistry import ci_size
from ..pipeline.study import Study
from ..pipeline.study.width import MEMBERS_AT_ONCE
from .cluster.farm import Workers
from .run import Run, Stopped

# Between starts, so that a member's first jobs are seen before the next is let in.
_PAUSE_SECONDS = 0.2
# Chemistry that needs more than a core's usual share of memory runs for one member at a time.
_LARGE_BYTES, _LARGE_BASIS, _LARGE_ACTIVE, _LARGE_SELECTION = 1e9, 150, 100, 200_000


class _Company:
    """The runs of a series that are going on."""

    def __init__(self) -> None:
        self.runs: set[Run] = set()
        self.dismissed = False
        self.large_chemistry = threading.Lock()

    def dismiss(self) -> None:
        self.dismissed = True
        for run in list(self.runs):
            run.stop()


_company: contextvars.ContextVar[_Company | None] = contextvars.ContextVar("company", default=None)


def run_side_by_side(
    studies: Sequence[Study], work: Callable[[Study], None], workers: Workers, deadline: float = math.inf
) -> None:
    """Call `work` for each study, starting them in order whenever a thread of the workers is idle.

    None but the first starts after the deadline. An exception, here or in `work`, stops and saves all the others.
    """
    company, waiting = _Company(), list(reversed(studies))
    going: set[Future[None]] = set()

    def member(study: Study) -> None:
        _company.set(company)
        work(study)

    with ThreadPoolExecutor(MEMBERS_AT_ONCE, "member") as threads:
        try:
            while waiting or going:
                if waiting and (not going or _has_room(workers, len(going))):
                    going.add(threads.submit(contextvars.copy_context().run, member, waiting.pop()))
                ended, going = wait(going, _PAUSE_SECONDS, FIRST_COMPLETED)
                for future in ended:
                    future.result()
                if monotonic() > deadline:
                    waiting.clear()
        finally:
            company.dismiss()


def _has_room(workers: Workers, members: int) -> bool:
    busy, threads = workers.load()
    return busy < threads and members < min(threads, MEMBERS_AT_ONCE)


@contextmanager
def in_company(run: Run) -> Iterator[None]:
    """Only the main thread gets signals, so a series passes its interruption on to a member's run here."""
    company = _company.get()
    if company is None:
        yield
        return
    company.runs.add(run)
    try:
        if company.dismissed:
            run.stop()
        yield
    finally:
        company.runs.discard(run)
        if company.dismissed:
            raise KeyboardInterrupt


@contextmanager
def chemistry_turn(run: Run) -> Iterator[None]:
    company = _company.get()
    if company is None or run.store.record(run.chemistry) or not _needs_much_memory(run.study):
        yield
        return
    while not company.large_chemistry.acquire(timeout=_PAUSE_SECONDS):
        if company.dismissed:
            raise Stopped("The run was stopped.")
    try:
        yield
    finally:
        company.large_chemistry.release()


def _needs_much_memory(study: Study) -> bool:
    orbitals, mol = study.orbitals, study.molecule.build()
    if orbitals.method == "import":
        return False
    if mol.nao > _LARGE_BASIS:
        return True
    electrons, active = orbitals.active_electrons, orbitals.active_orbitals
    if orbitals.method == "sci":
        return (active or 0) > _LARGE_ACTIVE or (orbitals.determinants or 0) > _LARGE_SELECTION
    return bool(
        electrons and active and ci_size(mol, electrons, active, orbitals.external_orbitals or 0).bytes > _LARGE_BYTES
    )
