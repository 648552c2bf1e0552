"""What the optimisation, VMC and DMC stages share with whoever drives them.

A stage is a generator of checkpoints. Each checkpoint is the stage's whole state, so a stage started again
from any of them ends with the same one, bit for bit. The last one yielded is `finished`; a stage resumed
from a checkpoint that already meets its target yields it once more and computes nothing.
"""

from __future__ import annotations

import hashlib
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar, runtime_checkable

if TYPE_CHECKING:
    import xarray as xr

    from ..wavefunction.trial import Trial

Job = TypeVar("Job")
Result = TypeVar("Result")
Seed = int


def derive_seed(seed: Seed, *labels: str | int | float) -> Seed:
    """An independent 128-bit seed for the piece of work that `labels` name, such as ("dmc", 300, 0.005)."""
    text = "/".join(str(part) for part in (seed, *labels))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=16).digest())


class Farm(Protocol):
    """Runs `work(trial, job)` for each job, anywhere and in any order; returns the results in job order."""

    def __call__(self, work: Callable[[Trial, Job], Result], trial: Trial, jobs: Sequence[Job]) -> list[Result]: ...


@dataclass(frozen=True, eq=False)
class SharedWork(Generic[Result]):
    """Work whose jobs are only their changes to one large request. A farm need send that just once to each worker."""

    work: Callable[[Trial, Any], Result]
    request: Any
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, trial: Trial, changes: dict[str, Any]) -> Result:
        return self.work(trial, replace(self.request, **changes))


def serial_farm(work: Callable[[Trial, Job], Result], trial: Trial, jobs: Sequence[Job]) -> list[Result]:
    """The farm that is this thread."""
    return [work(trial, job) for job in jobs]


@runtime_checkable
class Pool(Protocol):
    """What a farm with many workers offers besides: several batches of jobs at once, each under a number."""

    def submit(self, batch: int, work: Callable[[Trial, Job], Any], trial: Trial, jobs: Sequence[Job]) -> None: ...

    def collect(self) -> list[tuple[int, list[Any]]]:
        """The batches that are done, with their results in job order. It waits a little, and may return none."""
        ...

    def has_room(self, jobs: int) -> bool:
        """Whether so many more jobs would run on workers that are otherwise idle."""
        ...

    def shortest_job(self) -> float:
        """The seconds that jobs should last if the driver is to keep up with them."""
        ...


class _OneAtATime:
    """A plain farm as a pool. Each batch is computed only when it is collected."""

    def __init__(self, farm: Farm) -> None:
        self._farm = farm
        self._waiting: deque[tuple[int, Callable[[], list[Any]]]] = deque()

    def submit(self, batch: int, work: Callable[[Trial, Job], Any], trial: Trial, jobs: Sequence[Job]) -> None:
        self._waiting.append((batch, partial(self._farm, work, trial, jobs)))

    def collect(self) -> list[tuple[int, list[Any]]]:
        if not self._waiting:
            return []
        batch, compute = self._waiting.popleft()
        return [(batch, compute())]

    def has_room(self, jobs: int) -> bool:
        return False

    def shortest_job(self) -> float:
        return 0.0


def as_pool(farm: Farm) -> Pool:
    return farm if isinstance(farm, Pool) else _OneAtATime(farm)


@dataclass(frozen=True)
class Estimate:
    """A stage's result so far, in hartree. Energy, error and variance are NaN while it equilibrates."""

    energy: float
    error: float
    variance: float  # of the local energy
    walker_steps: int  # equilibration included
    flags: tuple[str, ...] = ()  # why the result is unsound, in words; empty when it is sound


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A stage after a whole number of segments. Datasets hold only numbers and JSON-able attributes."""

    series: xr.Dataset  # statistics, history and parameters: small, and all that a report needs
    walkers: xr.Dataset  # needed only to continue
    estimate: Estimate
    progress: float  # expected share of the stage's work that is done, 0 to 1
    finished: bool  # the target is met, or the stage gave up and `estimate.flags` says why
    core_seconds: float  # processor time of all its blocks; the one field that differs between finished runs
    populations: Callable[[], xr.Dataset] | None = None  # like `walkers`, but large, and so made only to be saved
