"""The costly steps of a calculation so far, from which one that was cut short goes on.

The same calculation takes the same steps in the same order. So it is simply run again, and each step that the journal
holds is read instead of computed, which gives the bits of an unbroken run. A step whose input differs, as it may on
another kind of processor, is computed, and so are all after it.
"""

import hashlib
import io
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

Results = TypeVar("Results", bound=tuple[Any, ...])

# Between saves; and at least this many times as long as the last one took.
SAVE_SECONDS, _REST_FACTOR = 30.0, 20


@dataclass(eq=False)
class _Step:
    digest: str
    results: list[np.ndarray]


class _Journal:
    def __init__(self, saved: bytes | None, save: Callable[[bytes], None]) -> None:
        self.steps: list[_Step] = []
        self.place = 0
        self.failures = 0  # a step that fails takes no place, and must not be taken for the next
        self._save, self._due = save, time.monotonic() + SAVE_SECONDS
        if saved:
            with np.load(io.BytesIO(saved), allow_pickle=False) as file:
                for number, (digest, size) in enumerate(zip(file["digests"], file["sizes"], strict=True)):
                    self.steps.append(_Step(str(digest), [file[f"{number}.{part}"] for part in range(size)]))

    def save_if_due(self) -> None:
        if (start := time.monotonic()) < self._due:
            return
        arrays: dict[str, Any] = {
            f"{number}.{part}": array
            for number, step in enumerate(self.steps)
            for part, array in enumerate(step.results)
        }
        digests, sizes = [step.digest for step in self.steps], [len(step.results) for step in self.steps]
        np.savez(content := io.BytesIO(), digests=digests, sizes=sizes, **arrays)
        self._save(content.getvalue())
        self._due = start + max(SAVE_SECONDS, _REST_FACTOR * (time.monotonic() - start))


_journal: ContextVar[_Journal | None] = ContextVar("journal", default=None)


@contextmanager
def keeping_journal(saved: bytes | None, save: Callable[[bytes], None]) -> Iterator[None]:
    """`saved` is the last that `save` was given in the same calculation."""
    token = _journal.set(_Journal(saved, save))
    try:
        yield
    finally:
        _journal.reset(token)


def remembered(name: str, given: np.ndarray, step: Callable[[], Results], supersedes: bool = False) -> Results:
    """`step()`, which returns arrays and numbers and changes nothing. Its results replace those of steps within it.

    If it `supersedes` the step before, that one's last result is needed no more, and is read as an empty array.
    """
    journal = _journal.get()
    if journal is None:
        return step()
    place, digest = journal.place, hashlib.sha256(f"{name}{journal.failures}".encode() + given.tobytes()).hexdigest()
    if place < len(journal.steps) and journal.steps[place].digest == digest:
        saved = journal.steps[place].results
        journal.place += 1
        return cast(Results, tuple(array.copy("K") if array.ndim else array.item() for array in saved))
    try:
        results = step()
    except Exception:
        journal.failures += 1
        raise
    journal.steps[place:], journal.place = [_Step(digest, [np.array(result) for result in results])], place + 1
    if supersedes:
        journal.steps[place - 1].results[-1] = np.zeros(0)
    journal.save_if_due()
    return results
