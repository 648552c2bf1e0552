"""The right to write to a run's folder, and what to say when writing fails."""

import fcntl
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from ..errors import InputError, RunError

_held: ContextVar[tuple[Path, ...]] = ContextVar("locked_folders", default=())


class StoreError(RunError):
    """The store itself has failed, so that no point of the run can go on."""


class FolderInUse(StoreError):
    """Another run holds the lock."""


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StoreError(
            f"Cannot write to {path}: {error.strerror or error}. What was saved before is intact; "
            "mend that and run the same command again."
        ) from error


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Make and lock a folder. The kernel holds the lock, so it ends with the process however that ends.

    Code inside the block may lock the same folder again.
    """
    if folder.resolve() in _held.get():
        yield
        return
    path = folder / ".lock"
    with writing_to(folder):
        try:
            folder.mkdir(parents=True, exist_ok=True)
            lock = path.open("a+b", buffering=0)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                f"Cannot keep a run in {folder}: {error.strerror}. Name a folder that you may write to."
            ) from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise FolderInUse(
                f"{folder} is in use by another run ({path.read_text(errors='replace')}). "
                "Wait for it, stop it, or choose another folder with --out."
            ) from None
        except OSError as error:
            raise StoreError(
                f"Cannot lock {path}: {error.strerror}. Use --out on a file system that supports flock."
            ) from error
        with writing_to(folder):
            lock.truncate(0)
            lock.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
        token = _held.set((*_held.get(), folder.resolve()))
        try:
            yield
        finally:
            _held.reset(token)
