"""A store opened for a run: it saves pieces, and says which of them are the study's current results."""

from __future__ import annotations

import logging
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from ..identity import VERSION
from .disk.folder import DamagedPiece, Folder
from .disk.pieces import Nodes, Record, decode, encode, read_record
from .names import PROVENANCE, SUMMARY
from .plan import Plan
from .summary import summarize

if TYPE_CHECKING:
    from ..study import Study

log = logging.getLogger(__name__)

_PACKAGES = ("pyscf", "numpy", "scipy", "numba", "xarray", "zarr", "prefect", "distributed")


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version(), "dmcflow": VERSION} | {name: version(name) for name in _PACKAGES}


class Store:
    """May be shared between threads."""

    def __init__(self, folder: Folder) -> None:
        self.path = folder.run
        self._folder = folder
        self._records: dict[str, Record | None] = {}
        self._lock = threading.RLock()

    def load(self, name: str) -> Nodes | None:
        """A piece, or None if it has not been saved. Raises DamagedPiece."""
        files = self._folder.read(name)
        return decode(files) if files else None

    def record(self, name: str) -> Record | None:
        """A piece's record, or None if it has not been saved. Raises DamagedPiece."""
        if name not in self._records:
            with self._lock:
                files = self._folder.read(name)
                self._records[name] = read_record(files) if files else None
        return self._records[name]

    def holds(self, prefix: str) -> bool:
        """Whether a piece's name begins like this, be the piece whole or not."""
        return any(self._folder.root.glob(f"{prefix}*"))

    def save(self, name: str, nodes: Nodes) -> None:
        files = encode(nodes)
        with self._lock:
            self._folder.write(name, files)
            self._records[name] = read_record(files)

    def remove(self, name: str) -> None:
        with self._lock:
            self._folder.remove(name)
            self._records.pop(name, None)

    def keep_copy(self, name: str) -> None:
        """Keep an optimisation that is about to be continued, since results were sampled with it."""
        with self._lock:
            if files := self._folder.read(name):
                self._folder.write(f"{name}-was-{read_record(files)['digest']}", files)

    def publish(self, study: Study, plan: Plan) -> None:
        """Make `plan` the one that readers see. Results that it drops stay in the store, under history."""
        now = datetime.now(UTC).isoformat(timespec="seconds")
        with self._lock:
            summary = summarize(plan, self.record)
            before = self._record_if_whole(PROVENANCE)
            if before:
                self._keep_history(before, plan)
            provenance = {
                "name": study.name,
                "study": study.model_dump(mode="json"),
                "seed": study.seed,
                "versions": _versions(),
                "created": before["created"] if before else now,
                "updated": now,
                "plan": plan.model_dump(mode="json"),
            }
            self.save(PROVENANCE, {"": xr.Dataset(attrs=provenance)})
            self.save(SUMMARY, {"": summary})

    def _keep_history(self, provenance: Record, plan: Plan) -> None:
        earlier = Plan.model_validate(provenance["plan"])
        if not any(map(self._record_if_whole, set(earlier.pieces()) - set(plan.pieces()))):
            return
        history = self._folder.root / "history"
        name = f"history/{1 + max((int(path.name) for path in history.glob('[0-9]' * 4)), default=0):04d}"
        self.save(name, {"": summarize(earlier, self._record_if_whole).assign_attrs(provenance)})
        log.warning(
            "Some saved results do not belong to the study as it now stands. They stay in the store, with "
            "their table in %s.",
            self._folder.root / name,
        )

    def _record_if_whole(self, name: str) -> Record | None:
        """For pieces that this run replaces or has no use for, whose damage need not stop it."""
        with suppress(DamagedPiece):
            return self.record(name)


@contextmanager
def open_store(run: Path) -> Iterator[Store]:
    """Lock a run's folder for writing, and make its store if there is none."""
    folder = Folder(run)
    with folder.locked():
        yield Store(folder)
