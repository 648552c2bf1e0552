"""A run or a series at one moment, as plain data, and the words for it. Energies are in hartree."""

import math
from dataclasses import dataclass
from typing import Literal

from ...sampling.stage import Estimate
from ...statistics.differences import Best
from ..about.subject import Subject

Standing = Literal["waiting", "running", "done", "flagged", "stopped", "failed"]
History = tuple[tuple[float, float, float], ...]  # processor seconds, energy and error


@dataclass(frozen=True)
class StageView:
    label: str
    standing: Standing
    estimate: Estimate | None
    target_error: float
    optimisation: bool  # its target is the energy left to gain, and not an error bar
    share: float  # of its work that is done
    history: History = ()

    @property
    def energy(self) -> str:
        return describe_estimate(self.estimate) if self.estimate else ""

    @property
    def target(self) -> str:
        return f"{self.target_error:.2g} left to gain" if self.optimisation else f"± {_decimals(self.target_error)}"


@dataclass(frozen=True)
class StudyView:
    name: str
    number: int  # from 1
    standing: Standing
    activity: str = ""
    subject: Subject | None = None  # while it runs, or if it is alone
    stages: tuple[StageView, ...] = ()
    best: Best | None = None
    report: str | None = None  # relative to the page

    @property
    def ended(self) -> bool:
        return self.standing not in ("waiting", "running")


@dataclass(frozen=True)
class RunView:
    name: str
    folder: str
    studies: tuple[StudyView, ...]
    stamp: float  # seconds since the epoch
    seconds: float
    seconds_left: float | None = None
    awaited: str | None = None  # what the time left does not include
    workers: tuple[int, int] | None = None  # busy and present
    compiling: bool = False
    ending: str | None = None
    report: str | None = None

    @property
    def running(self) -> list[StudyView]:
        return [study for study in self.studies if study.standing == "running"]

    @property
    def place(self) -> str:
        """Such as "study 2 of 4", or nothing for a lone study."""
        numbers, count = [study.number for study in self.running], len(self.studies)
        if count == 1:
            return ""
        if 0 < len(numbers) <= 4:
            return f"{'studies' if numbers[1:] else 'study'} {', '.join(map(str, numbers))} of {count:,}"
        ended = sum(study.ended for study in self.studies)
        done = f"{ended:,} of {count:,} studies ended" if ended else f"{count:,} studies"
        return f"{done}, {len(numbers)} running" if numbers else done

    @property
    def time_left(self) -> str:
        if self.seconds_left is None:
            return "estimating the time left"
        return f"about {describe_duration(self.seconds_left)} left{f' after {self.awaited}' if self.awaited else ''}"

    @property
    def busy(self) -> str:
        if self.workers is None or not self.workers[1]:
            return "waiting for workers"
        return f"{self.workers[0]:,} of {self.workers[1]:,} worker{'s' * (self.workers[1] > 1)} busy"

    @property
    def status(self) -> str:
        if self.ending:
            return f"{self.ending} after {describe_duration(self.seconds)}"
        line = ", ".join(filter(None, [self.place, self.time_left, self.busy]))
        return line[0].upper() + line[1:]


COMPILING = "Preparing the kernel. The first run on a machine compiles it, which takes about half a minute."


def describe_estimate(estimate: Estimate) -> str:
    if not math.isfinite(estimate.energy):
        return "no estimate yet"
    if not math.isfinite(estimate.error):
        return f"{estimate.energy:.5f} Ha"
    return f"{estimate.energy:.5f} ± {estimate.error:.5f} Ha"


def describe_duration(seconds: float) -> str:
    """With no more digits than an estimate deserves."""
    for least, length, unit in ((2 * 86400, 86400, "days"), (2 * 3600, 3600, "h"), (120, 60, "min")):
        if seconds >= least:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}"
    return f"{max(seconds, 1):.0f} s"


def _decimals(error: float) -> str:
    return f"{error:.5f}" if error >= 1e-4 else f"{error:.1e}"
