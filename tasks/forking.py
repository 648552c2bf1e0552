"""Helper processes that are copies of this one, and so need not spend seconds on importing what it has."""

import gc
import json
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

import psutil

from .machine import ONE_THREAD


def may_fork() -> bool:
    """A copy keeps this process's thread settings, and would hang on the pool of a library that has started threads."""
    single = all(os.environ.get(name) == value for name, value in ONE_THREAD.items())
    return sys.platform == "linux" and single and psutil.Process().num_threads() == threading.active_count()


class ForkedHelper:
    """Like the process of `start_helper`, but it waits for its arguments. Make it before any thread may hold a lock."""

    def __init__(self, name: str, main: Callable[[Sequence[str]], None]) -> None:
        reading, writing = os.pipe()
        sys.stdout.flush()
        self.pid = os.fork()
        if self.pid == 0:
            _become(name, main, reading)
        os.close(reading)
        self.stdin = os.fdopen(writing, "wb", buffering=0)
        self.returncode: int | None = None

    def begin(self, arguments: Sequence[str]) -> None:
        self.stdin.write(f"{json.dumps(arguments)}\n".encode())

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int | None:
        return self._reap(0)

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> int | None:
        if self.returncode is None:
            try:
                ended, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # SIGCHLD is ignored, so the system has reaped it
                ended, status = self.pid, 0
            self.returncode = os.waitstatus_to_exitcode(status) if ended else None
        return self.returncode


def _become(name: str, main: Callable[[Sequence[str]], None], commands: int) -> NoReturn:
    """It must not keep the parent's pipes and sockets open, nor ever return to the parent's code."""
    status = 1
    try:
        gc.freeze()  # what the parent holds is never finalised here
        gc.enable()
        os.setsid()
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        os.dup2(commands, 0)
        os.dup2(2, 1)
        os.closerange(3, 1 + max(int(path.name) for path in Path("/proc/self/fd").iterdir()))
        sys.stdin = os.fdopen(0, closefd=False)
        with suppress(OSError):
            Path("/proc/self/comm").write_text(name)
        if line := sys.stdin.readline():
            main(json.loads(line))
        status = 0
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(status)
