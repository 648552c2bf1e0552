"""The time left: the cost model's work for each stage, corrected by what the run measures, over the workers' pace."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

from ...pipeline.study.cost import StageCost

SAMPLING = "vmc", "dmc"
# A study's other work, until some has been measured.
CHEMISTRY, REPORT = (StageCost(kind, 1, None, 1.0, 1.0, 2.0, 0, 0) for kind in ("chemistry", "report"))
# What is known from elsewhere counts as this much of a stage that has been measured.
_PRIOR_STAGES = 0.3
# A stage that has outlasted its estimate is given this share of its work so far. An optimiser's iterations grow.
_OVERRUN, _OPTIMISER_OVERRUN = 0.03, 0.25
# The pace is that of the last half of the run, within these seconds. At first it follows the busy workers.
_WINDOW_SECONDS = 20, 900
_PRIOR_SECONDS, _PRIOR_USE = 4.0, 0.85
_LEAST_USE = 0.1  # of a busy worker's time. Work that has not been reported yet is no standstill.


class Work(NamedTuple):
    """A stage's cost by the model, and its newest checkpoint. Seconds are processor time."""

    cost: StageCost
    seconds: float = 0.0
    walker_steps: int = 0
    progress: float = 0.0
    variance: float = math.nan
    trusted: bool = False  # its error bar is, and so its progress
    ended: bool = False
    since: float = 0.0  # seconds worked since that checkpoint
    most: float = math.inf  # seconds that its budget leaves

    @property
    def weight(self) -> float:
        """How far its own progress tells its whole cost, from 0 to 1."""
        if not (self.progress and self.seconds):
            return 0.0
        if self.cost.kind not in SAMPLING or self.progress == 1:
            return self.progress
        if not math.isfinite(self.variance):  # it is equilibrating
            return 0.0
        # The error of a few bins is made large on purpose, and would promise several times the work.
        shortest = self.cost.start + self.cost.least
        return 1.0 if self.trusted else 0.5 * (self.walker_steps >= shortest)


Ratio = tuple[float, float]  # of a measurement to the model, and its weight


def work_left(studies: Sequence[Sequence[Work]]) -> list[list[float]]:
    """Processor seconds for each stage of each study.

    The model is scaled by the variance, by the time of a step, and by what is still amiss in the stages of each kind.
    Each factor is the study's own as far as it has been measured, and otherwise that of all the studies.
    """
    variance = _shared_variance(studies)
    speed = _mean(ratio for works in studies for ratio in _speeds(works))
    models = [_modelled(works, variance, _mean(_speeds(works), speed)) for works in studies]
    misfits = [_misfits(works, model) for works, model in zip(studies, models, strict=True)]
    kinds = {kind for misfit in misfits for kind in misfit}
    shared = {kind: _mean((ratio for misfit in misfits for ratio in misfit.get(kind, ())), 1.0) for kind in kinds}
    left = []
    for works, model, misfit in zip(studies, models, misfits, strict=True):
        factors = shared | {kind: _mean(ratios, shared[kind]) for kind, ratios in misfit.items()}
        pairs = zip(works, model, strict=True)
        left.append([_left(work, seconds * factors.get(work.cost.kind, 1.0)) for work, seconds in pairs])
    return left


def _mean(ratios: Iterable[Ratio], prior: float | None = None) -> float:
    """Geometric."""
    counted = [*ratios, (1.0, 1e-9) if prior is None else (prior, _PRIOR_STAGES)]
    return math.exp(sum(weight * math.log(ratio) for ratio, weight in counted) / sum(weight for _, weight in counted))


def _shared_variance(studies: Sequence[Sequence[Work]]) -> float:
    """Studies count by their cost, and the model makes up what they lack of the dearest one's.

    A small atom says little of a molecule, and hydrogen has no variance at all.
    """
    sizes = [sum(work.cost.seconds() for work in works) for works in studies]
    pairs = zip(map(_variances, studies), sizes, strict=True)
    known = [(fmean(ratios.values()), size) for ratios, size in pairs if ratios]
    lacking = max(max(sizes, default=0) - sum(size for _, size in known), 1e-9)
    return fmean(*zip(*known, (1.0, lacking), strict=True))


def _variances(works: Sequence[Work]) -> dict[float, float]:
    """By CSF count. That of an optimisation is several times too large until it ends."""
    known = (work for work in works if work.variance > 0 and (work.ended or work.cost.kind in SAMPLING))
    return {work.cost.csfs: work.variance / work.cost.variance for work in known}


def _speeds(works: Sequence[Work]) -> list[Ratio]:
    """The first Jastrow factor's is a first hint. Later optimisations inherit steps, but not their seconds."""
    weights = dict.fromkeys(SAMPLING, 1.0) | {"jastrow": 0.3}
    return [
        (work.seconds / (work.walker_steps * work.cost.step_seconds), weights[work.cost.kind] * min(work.seconds, 3))
        for work in works
        if work.cost.kind in weights and work.seconds and work.walker_steps
    ]


def _modelled(works: Sequence[Work], otherwise: float, speed: float) -> list[float]:
    known = _variances(works)

    def scale(csfs: float) -> float:
        return known[min(known, key=lambda other: abs(math.log(other / csfs)))] if known else otherwise

    costs = (work.cost for work in works)
    return [
        cost.seconds() if cost in (CHEMISTRY, REPORT) else speed * cost.seconds(cost.variance * scale(cost.csfs))
        for cost in costs
    ]


def _misfits(works: Sequence[Work], model: Sequence[float]) -> dict[str, list[Ratio]]:
    """A short stage says little of the long ones of its kind."""
    longest: dict[str, float] = defaultdict(float)
    for work, seconds in zip(works, model, strict=True):
        longest[work.cost.kind] = max(longest[work.cost.kind], seconds)
    misfits = defaultdict(list)
    for work, seconds in zip(works, model, strict=True):
        if seconds and work.weight:
            weight = work.weight * math.sqrt(seconds / longest[work.cost.kind])
            misfits[work.cost.kind].append((work.seconds / work.progress / seconds, weight))
    return misfits


def _left(work: Work, expected: float) -> float:
    if work.ended:
        return 0.0
    own = work.seconds / work.progress if work.progress else 0.0
    whole = own**work.weight * max(expected, work.seconds) ** (1 - work.weight)
    sampling, spent = work.cost.kind in SAMPLING, work.seconds + work.since
    return min(max(whole - spent, spent * (_OVERRUN if sampling else _OPTIMISER_OVERRUN)), work.most)


class Pace:
    """Processor seconds of work in each second, with whatever else holds a run up."""

    def __init__(self) -> None:
        self._marks: deque[tuple[float, float, float]] = deque()  # the time, the work and the workers' busy time
        self._first = 0.0

    def note(self, now: float, worked: float, busy: int, sampling: bool) -> None:
        """`worked` is the total so far. The time before the first `sampling` does not count."""
        if not sampling or not self._marks:
            self._marks, self._first = deque([(now, worked, 0.0)]), now
            return
        before, _, occupied = self._marks[-1]
        self._marks.append((now, worked, occupied + busy * (now - before)))
        window = min(max((now - self._first) / 2, _WINDOW_SECONDS[0]), _WINDOW_SECONDS[1])
        while self._marks[1][0] < now - window:
            self._marks.popleft()

    def rates(self, workers: int) -> tuple[float, float]:
        """As it has been, and as it will be once so many workers have work."""
        seconds, worked, occupied = (last - first for first, last in zip(self._marks[0], self._marks[-1], strict=True))
        prior = _PRIOR_SECONDS * math.exp((self._first - self._marks[-1][0]) / _WINDOW_SECONDS[0])
        if not seconds:
            return _PRIOR_USE * workers, _PRIOR_USE * workers
        worked, busy = max(worked, _LEAST_USE * max(occupied, seconds)), max(occupied / seconds, 1.0)
        rate = (worked + prior * _PRIOR_USE * busy) / (seconds + prior)
        return rate, rate * max(_PRIOR_USE * workers / busy, 1.0)
