"""How a run of VMC or DMC is laid out, in steps. Nothing here depends on the target or on the workers.

A run begins with one population. Once that has run its shortest length it is the origin of populations 1, 2, 3, …,
which are independent of each other and are counted end to end, in that order. Later ones are longer, so that a run
is both wider and deeper the more work it has.
"""

import math
from dataclasses import dataclass, replace

from ..editions import CURRENT, FIRST
from .tallies.density import LEAST_SAMPLES
from .tallies.tally import NO_TALLIES, Tallies

_SEGMENT_SECONDS = 1.0  # for one block: long beside the driver's work on it, short beside a worker's life
# A run may end only at a stop, where the walkers are kept. Stops are this share of the run so far apart. Segments
# may grow to that length, up to so many seconds, so that the driver keeps up with more and more of them at once.
BETWEEN_STOPS, _LONGEST_SECONDS = 0.02, 30.0
_WEIGHT_VARIANCE = 0.1  # of the logarithms of the blocks' weights, at the end of a segment that has so grown
# Population 1 runs for this many shortest lengths, or seconds. With the share that later ones discard, which lets
# them forget their common origin, these hold the cost of independence under 4%.
_LENGTHS, _SECONDS, _DISCARDED = 2.5, 2.0, 0.03


@dataclass(frozen=True)
class Schedule:
    timestep: float | None  # None for VMC, which tunes its own
    blocks: int  # in each population
    walkers: int  # in each block
    step_seconds: float  # of one walker, by the cost model
    bin: int
    equilibration: int
    shortest: int  # after equilibration. No estimator sees a slow mode in a series shorter than its decay.
    longest_segment: int
    memory: float  # over which population control is undone
    edition: int = CURRENT
    localisation: str = "tmoves"
    tallies: Tallies = NO_TALLIES
    holds_signs: bool = False
    by_fragment: bool = True

    def tallying(self, tallies: Tallies) -> "Schedule":
        """A density has no target, so the run is made long enough for a smooth one."""
        least = self.bin * math.ceil(LEAST_SAMPLES / (self.blocks * self.walkers)) if tallies.grid else 0
        return replace(self, tallies=tallies, shortest=max(self.shortest, least))

    @property
    def keeps_blocks_apart(self) -> bool:
        """Blocks then trade only the few walkers that level their weights, and the error can count on each."""
        return self.timestep is None or self.edition > FIRST

    def first_segment(self, done: float) -> float:
        """The most steps in a segment of the first population, which has `done` so many.

        Early segments are short, so that the reference energy keeps up and a loose target is not overshot by much.
        """
        return min(self.steps_in(_SEGMENT_SECONDS), self.longest_segment, max(done, self.equilibration / 2))

    def segment(self, done: float, spread: float) -> float:
        """The same for the others. The variance of a walker's log weight grows by `spread` in a step."""
        level = _WEIGHT_VARIANCE * self.walkers / spread if spread > 0 else math.inf
        grown = min(BETWEEN_STOPS * done, self.steps_in(_LONGEST_SECONDS), self.longest_segment, level)
        return max(self.first_segment(done), grown)

    def steps_in(self, seconds: float) -> float:
        """Of one block."""
        return seconds / (self.walkers * self.step_seconds)

    def length(self, number: int) -> int:
        """The steps that a population measures."""
        return self._whole_bins(self._first_length * number ** (1 / 3))

    def settling(self, number: int) -> int:
        """The steps that it discards first. Population 1 is the origin itself, going on."""
        return 0 if number == 1 else self._whole_bins(max(self.equilibration, _DISCARDED * self.length(number)))

    def start(self, number: int) -> float:
        """Nearly the steps that are measured before it: the sum of the lengths, as an integral."""
        return self.shortest + 0.75 * self._first_length * ((number - 0.5) ** (4 / 3) - 0.5 ** (4 / 3))

    def cores(self, steps: float) -> int:
        """The most blocks that can run at once in a run that measures so many steps."""
        if self.edition == FIRST:
            return self.blocks
        later = max(steps - self.shortest, 0) / (0.75 * self._first_length)
        return self.blocks * max(round((later + 0.5 ** (4 / 3)) ** 0.75), 1)

    @property
    def _first_length(self) -> float:
        return max(_LENGTHS * self.shortest, self.steps_in(_SECONDS))

    def _whole_bins(self, steps: float) -> int:
        return self.bin * math.ceil(steps / self.bin)
