"""The helper processes that dmcflow starts on a machine."""

import gc
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol

# Work is shared out by process, and idle BLAS threads spin on cores that other processes need.
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class Helper(Protocol):
    @property
    def stdin(self) -> Any: ...
    def poll(self) -> int | None: ...
    def wait(self) -> int | None: ...
    def kill(self) -> None: ...


@contextmanager
def loading() -> Iterator[None]:
    """For a process's imports: the garbage collector would spend a quarter of their time on objects that stay."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def start_helper(
    module: str, arguments: Sequence[str], environment: Mapping[str, str], **options: Any
) -> subprocess.Popen[Any]:
    """Run a module in a process that should call `end_with_parent`.

    It has a session of its own, so that Ctrl-C reaches only the driver, which then stops things in order.
    """
    command = [sys.executable, "-P", "-m", module, *arguments]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, bufsize=0, env=environment, start_new_session=True, **options
    )


def stop_helper(process: Helper) -> None:
    process.stdin.close()
    process.kill()
    process.wait()


def end_with_parent(tidy: Callable[[], None] = lambda: None) -> None:
    """Exit once standard input closes, which it does however the parent ends, SIGKILL included."""

    def watch() -> None:
        try:
            with suppress(OSError):
                while os.read(sys.stdin.fileno(), 4096):
                    pass
            tidy()
        finally:
            os._exit(0)

    threading.Thread(target=watch, daemon=True).start()
