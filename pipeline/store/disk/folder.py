"""Where pieces are kept: a run's folder, which one process at a time may write, or a zip file."""

import json
import os
import shutil
import time
import uuid
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

from ...errors import InputError
from .lock import StoreError, check_lock, lock_folder, writing_to
from .pieces import METADATA, Damage, Files, group_metadata, verified

# Format 2 added the form pieces, and editions, which a reader of format 1 would mistake for the first.
FORMAT_VERSION = 2
STORE = "store.zarr"
ROOT_METADATA = group_metadata({"format": "dmcflow", "format_version": FORMAT_VERSION})

# A reader that meets a piece while it is being replaced sees a mixture, and tries again.
READ_ATTEMPTS = 4
READ_PAUSE_SECONDS = 0.05


class DamagedPiece(StoreError):
    """A piece of a store cannot be trusted."""


class Source(Protocol):
    """Something that pieces are read from."""

    def check_format(self) -> int:
        """The format's version, if it is one that can be read."""
        ...

    def read(self, name: str, without: Collection[str] = ()) -> Files | None:
        """The verified files of a piece, less the nodes in `without`; None if there is no such piece."""
        ...


class Folder:
    """The pieces under RUN/store.zarr. Each is written beside the store and renamed into it."""

    def __init__(self, run: Path) -> None:
        self.run = run
        self.root = run / STORE
        self._incoming = run / ".incoming"
        self._outgoing = run / ".outgoing"

    def check_format(self) -> int:
        path = self.root / METADATA
        try:
            return _check_format(path.read_bytes(), self.run)
        except (OSError, Damage):
            raise DamagedPiece(
                f"{path} is missing or damaged. Restore it, or delete it and run the study again."
            ) from None

    def read(self, name: str, without: Collection[str] = ()) -> Files | None:
        problem: Exception | None = None
        for _ in range(READ_ATTEMPTS):
            # Between the two renames of a replacement, the last whole version is the outgoing one.
            places = (self.root / name, self._outgoing / _flat(name), self.root / name)
            place = next((place for place in places if place.exists()), None)
            if place is None:
                return None
            try:
                return verified(_read_tree(place, without), without)
            except (OSError, Damage) as error:
                problem = error
                time.sleep(READ_PAUSE_SECONDS)
        raise DamagedPiece(
            f"{self.root / name} is damaged: {problem}. Restore that folder, or delete it and run the study "
            "again to compute it anew."
        )

    def write(self, name: str, files: Files) -> None:
        """Add or replace a piece. If this fails or is killed, the store holds the old piece or the new."""
        # A name of its own, so that a writer that has lost the lock cannot touch its successor's files.
        incoming, outgoing = self._incoming / uuid.uuid4().hex, self._outgoing / _flat(name)
        target = self.root / name
        with writing_to(self.run):
            try:
                self._make_group(target.parent, group_metadata())
                for path, content in files.items():
                    write_file(incoming / path, content)
                check_lock(self.run)
                if target.exists():
                    shutil.rmtree(outgoing, ignore_errors=True)
                    target.rename(outgoing)
                incoming.rename(target)
            finally:
                shutil.rmtree(incoming, ignore_errors=True)
            shutil.rmtree(outgoing, ignore_errors=True)

    def remove(self, name: str) -> None:
        if (self.root / name).exists():
            with writing_to(self.run):
                check_lock(self.run)
                shutil.rmtree((self.root / name).rename(self._incoming / uuid.uuid4().hex))

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Be the one writer."""
        with lock_folder(self.run):
            with writing_to(self.run):
                self._recover()
            yield

    def _recover(self) -> None:
        """Make a new store, or undo what a killed writer left half done."""
        outdated = (self.root / METADATA).exists() and self.check_format() < FORMAT_VERSION
        shutil.rmtree(self._incoming, ignore_errors=True)
        self._incoming.mkdir(exist_ok=True)
        self._outgoing.mkdir(exist_ok=True)
        self._make_group(self.root, ROOT_METADATA, anew=outdated)  # the pieces of every format are kept as they are
        for outgoing in self._outgoing.iterdir():
            target = self.root / outgoing.name.replace("+", "/")
            if target.exists():
                shutil.rmtree(outgoing)
            else:
                target.parent.mkdir(exist_ok=True)
                outgoing.rename(target)

    def _make_group(self, group: Path, metadata: bytes, anew: bool = False) -> None:
        if (group / METADATA).exists() and not anew:
            return
        write_file(self._incoming / METADATA, metadata)
        group.mkdir(exist_ok=True)
        (self._incoming / METADATA).rename(group / METADATA)


class Archive:
    """The pieces in a zip file, whose root is the store's. Nothing is ever extracted from it."""

    def __init__(self, path: Path, archive: zipfile.ZipFile) -> None:
        self._path = path
        self._archive = archive

    def check_format(self) -> int:
        try:
            return _check_format(self._archive.read(METADATA), self._path)
        except (KeyError, Damage, zipfile.BadZipFile, zlib.error):
            raise InputError(f"{self._path} is not a packed run. Make one with `dmcflow pack`.") from None

    def read(self, name: str, without: Collection[str] = ()) -> Files | None:
        prefix = f"{name}/"
        members = [path for path in self._archive.namelist() if path.startswith(prefix) and path[-1] != "/"]
        try:
            files = {path.removeprefix(prefix): self._archive.read(path) for path in members}
            return verified(files, without) if files else None
        except (Damage, zipfile.BadZipFile, zlib.error) as error:
            raise DamagedPiece(f"{name} in {self._path} is damaged: {error}. Pack the run again.") from None


@contextmanager
def open_source(run: str | Path) -> Iterator[Source]:
    """The pieces of a run's folder, of the store inside it, or of a packed run."""
    path = Path(run)
    if zipfile.is_zipfile(path):
        try:
            zipped = zipfile.ZipFile(path)
        except zipfile.BadZipFile as error:
            raise DamagedPiece(f"{path} is damaged: {error}. Pack the run again.") from None
        with zipped:
            archive = Archive(path, zipped)
            archive.check_format()
            yield archive
        return
    folder = Folder(path.parent if path.name == STORE else path)
    if not folder.root.is_dir():
        found = "holds no run" if path.exists() else "does not exist"
        raise InputError(f"{path} {found}. Name a folder from `dmcflow run` or a file from `dmcflow pack`.")
    folder.check_format()
    yield folder


def _check_format(metadata: bytes, run: Path) -> int:
    try:
        version = json.loads(metadata)["attributes"]["format_version"]
    except (KeyError, TypeError, ValueError):
        raise Damage from None
    if version not in range(1, FORMAT_VERSION + 1):
        raise InputError(
            f"{run} has store format {version!r}, and this dmcflow reads up to {FORMAT_VERSION}. Upgrade dmcflow."
        )
    return version


def _flat(name: str) -> str:
    return name.replace("/", "+")


def _read_tree(top: Path, without: Collection[str]) -> Files:
    files: Files = {}
    for path in top.rglob("*"):
        relative = path.relative_to(top)
        # Hidden files are not ours: file managers and NFS leave them about.
        if relative.parts[0] not in without and not path.name.startswith(".") and path.is_file():
            files[relative.as_posix()] = path.read_bytes()
    return files


def write_file(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())  # network file systems report a full disk only here
