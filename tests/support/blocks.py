"""Cheap work for tests of the farm. Workers import this by name."""

import gc
import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Trial:
    """Notes in `folder` each time that a process unpickles it."""

    key: str
    folder: Path

    def __setstate__(self, state):
        self.__dict__.update(state)
        with (self.folder / f"{self.key}-{os.getpid()}").open("a") as file:
            file.write("x")


@dataclass
class Request:
    number: int


def count_requests(trial, request):
    gc.collect()
    return request.number, sum(type(each) is Request for each in gc.get_objects())


def square(trial, job):
    time.sleep(0.02)
    return job * job, os.getpid()


def die_once(trial, job):
    mark = trial.folder / "died"
    if job == 2 and not mark.exists():
        mark.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return job * job


def fail(trial, job):
    raise ZeroDivisionError(f"job {job}")


def sleep(trial, job):
    time.sleep(job)
