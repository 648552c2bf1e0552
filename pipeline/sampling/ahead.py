"""Independent populations are counted in a fixed order, and computed ahead of their turn on workers that are free.

So the workers decide only how soon a run reaches each of its stops, and never what it finds there.
"""

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import replace
from itertools import count, filterfalse, zip_longest
from typing import cast

import numpy as np
import xarray as xr
from scipy.sparse import csr_array

from ..wavefunction.trial import Trial
from .bins import Bins
from .damping import Probes
from .populations import Lineage, Population, walk_on
from .segments import propagate
from .stage import Farm, as_pool

_COUNTS = ("number", "segments", "steps", "at_stop")


class Ahead:
    """`states` are as `states()` gave them. `origin` is population 1 before its first segment."""

    def __init__(
        self, trial: Trial, lineage: Lineage, origin: Population, states: Sequence[Population], farm: Farm
    ) -> None:
        self.counted = states[0]
        self._trial, self._lineage, self._origin = trial, lineage, origin
        self._pool = as_pool(farm)
        self._stops: dict[int, deque[Population]] = defaultdict(deque)  # reached, and not yet counted
        self._newest = {self.counted.number: self.counted}  # of each population, in order
        self._out: dict[int, bool] = {}  # with the workers, and whether as one job
        for state in states[1:]:
            self._note(state)

    @property
    def steps(self) -> int:
        """Done, and not yet counted."""
        return sum(state.steps for state in self._newest.values()) - self.counted.steps

    def states(self) -> list[Population]:
        """The last state that was counted, and then all that a continued run would otherwise compute again."""
        states = [self.counted]
        for number, newest in self._newest.items():
            states += self._stops.get(number, ())
            if not newest.at_stop and newest is not self.counted:
                states.append(newest)
        return states

    def next_stop(self) -> tuple[Population, int] | None:
        """The next stop in the order, if it has been reached, and the steps that led to it."""
        last = self.counted
        ended = last.positions is None
        if not (stops := self._stops.get(last.number + ended)):
            return None
        stop = stops.popleft()
        if ended:
            del self._newest[last.number]
            self._stops.pop(last.number, None)
        self.counted = replace(stop, bins=None, counts=None)
        return stop, stop.steps - (0 if ended else last.steps)

    def work(self, wanted: float) -> float:
        """Hand out what lies within `wanted` steps, and wait a little for results. Returns their processor seconds."""
        self._hand_out(self._lineage.place(self.counted) + wanted)
        seconds = 0.0
        for number, results in self._pool.collect():
            if self._out.pop(number):
                ((states, spent),) = results
            else:
                states = [self._lineage.advanced(self._newest[number], results)]
                spent = sum(segment.core_seconds for segment in results)
            for state in states:
                self._note(state)
            seconds += spent
        return seconds

    def _note(self, state: Population) -> None:
        self._newest[state.number] = state
        if state.at_stop:
            self._stops[state.number].append(state)

    def _hand_out(self, horizon: float) -> None:
        """The population whose turn it is always goes on, and later ones while there is room."""
        schedule = self._lineage.schedule
        turn = self.counted.number + (self.counted.positions is None)
        for number in filterfalse(self._out.__contains__, count(turn)):
            state = self._newest.get(number) or replace(self._origin, number=number)
            if state.positions is None:
                continue
            if number > turn and not (self._lineage.place(state) < horizon and self._pool.has_room(schedule.blocks)):
                return
            self._newest[number] = state
            self._submit(state)

    def _submit(self, state: Population) -> None:
        schedule = self._lineage.schedule
        shortest = schedule.steps_in(self._pool.shortest_job())
        whole = self._out[state.number] = self._lineage.segment(state) < shortest
        if whole:
            job = self._lineage, state, math.ceil(shortest / schedule.blocks)
            self._pool.submit(state.number, walk_on, self._trial, [job])
        else:
            self._pool.submit(state.number, propagate, self._trial, self._lineage.jobs(self._trial, state))


def states_dataset(states: Sequence[Population]) -> xr.Dataset:
    """The states' bins lie end to end, and only those that have not ended have positions."""
    totals = zip_longest(*(state.probes.numbers for state in states), fillvalue=0.0)
    variables = {name: ("state", [getattr(state, name) for state in states]) for name in _COUNTS} | {
        "ended": ("state", [state.positions is None for state in states]),
        "bins": ("state", [0 if state.bins is None else len(state.bins.steps) for state in states]),
        "growth": (("state", "remembered_bin"), np.array([state.growth for state in states])),
        "probes": (("state", "total"), np.array(list(totals), float).T),
        "halves": (("state", "half", "sum"), np.array([state.halves for state in states])),
    }
    dataset = xr.Dataset({f"state_{name}": variable for name, variable in variables.items()})
    if positions := [state.positions for state in states if state.positions is not None]:
        dataset["positions"] = ("going", "block", "walker", "electron", "axis"), np.array(positions)
    for row, state in enumerate(states):
        if (counts := state.counts) is not None:
            dataset[f"cells_{row}"] = f"cell_{row}", counts.indices, {"width": cast(tuple[int, int], counts.shape)[1]}
            dataset[f"counts_{row}"] = f"cell_{row}", counts.data
    if bins := [state.bins for state in states if state.bins is not None]:
        with np.errstate(all="ignore"):
            dataset = dataset.merge(Bins.joined(bins).to_dataset({}))
    return dataset


def _read_counts(dataset: xr.Dataset, row: int) -> csr_array | None:
    if (cells := dataset.get(f"cells_{row}")) is None:
        return None
    return csr_array((dataset[f"counts_{row}"].values, cells.values, [0, cells.size]), shape=(1, cells.attrs["width"]))


def read_states(dataset: xr.Dataset) -> list[Population]:
    arrays = {name: variable.to_numpy() for name, variable in dataset.items()}
    positions, ends = iter(arrays.get("positions", ())), np.cumsum(arrays["state_bins"])
    bins = Bins.from_dataset(dataset) if ends[-1] else None
    return [
        Population(
            **{name: arrays[f"state_{name}"][row].item() for name in _COUNTS},
            positions=None if arrays["state_ended"][row] else next(positions).copy(),
            growth=arrays["state_growth"][row],
            bins=bins.part(slice(end - size, end)) if bins and size else None,
            probes=Probes.of(arrays["state_probes"][row].tolist()),
            halves=arrays["state_halves"][row],
            counts=_read_counts(dataset, row),
        )
        for row, (size, end) in enumerate(zip(arrays["state_bins"], ends, strict=True))
    ]
