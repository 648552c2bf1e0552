"""Where an optimisation stands between iterations, and that as a checkpoint."""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..sampling.stage import Checkpoint, Estimate
from ..sampling.walkers import walker_dataset
from .descent import Descent
from .gathering import Total
from .parameters import Parameters

MOST_ITERATIONS = 60


class Iteration(NamedTuple):
    energy: float
    error: float
    variance: float
    change: float  # of the energy, by the step that led here
    change_error: float
    samples: float
    shift: float
    kept: float  # 0 where that step was undone
    gain: float = math.nan  # predicted for the next step
    noise: float = math.nan


_UNITS = {"variance": "hartree^2", "samples": "1", "kept": "1"}
_TOTALS = "first_total_", "second_total_"


@dataclass(frozen=True, eq=False)
class OptimizerState:
    history: tuple[Iteration, ...]
    positions: Floats
    best: Parameters  # the last kept ones that are better than the first
    kept: Parameters  # the last that did no harm
    proposed: Parameters  # the next to be sampled
    past_steps: Floats  # (steps, tail)
    kept_energy: float
    step: float  # of the VMC moves
    shift: float
    samples: int
    walker_steps: int
    core_seconds: float
    best_iteration: int = 0
    kept_error: float = 0.0
    kept_variance: float = 0.0
    lowering: float = 0.0  # from the first parameters to the kept ones
    lowering_error: float = 0.0
    stepped: bool = False  # the proposed parameters differ from the kept ones
    checking: bool = False  # that step is the last, and needs only its check
    residue: float = -1.0  # energy that may be left to gain after it; negative if unknown
    settled: bool = False  # it has passed its check
    descended: int = 0  # samples in the last descent
    descent: Descent | None = None  # from the kept parameters, if one is under way
    sunk: float | None = None  # the kept function's energy, towards lower states
    sunk_error: float | None = None
    totals: tuple[Total, ...] = ()  # of the iteration or the round that is under way

    @classmethod
    def restore(cls, checkpoint: Checkpoint) -> Self:
        series, walkers = checkpoint.series, checkpoint.walkers
        columns = [series[name].to_numpy().tolist() for name in Iteration._fields]
        return cls(
            history=tuple(Iteration(*row) for row in zip(*columns, strict=True)),
            positions=walkers["positions"].to_numpy(),
            best=Parameters.from_dataset(series),
            kept=Parameters.from_dataset(walkers, "kept_"),
            proposed=Parameters.from_dataset(walkers, "proposed_"),
            past_steps=walkers["past_steps"].to_numpy(),
            core_seconds=checkpoint.core_seconds,
            descent=Descent.from_dataset(walkers) if "descent" in walkers.attrs else None,
            totals=tuple(Total.from_dataset(walkers, prefix) for prefix in _TOTALS if f"{prefix}jobs" in walkers),
            **walkers.attrs["optimizer"],
        )

    def has_converged(self, target_error: float) -> bool:
        return self.settled and self.residue <= target_error

    def has_ended(self, target_error: float) -> bool:
        return self.has_converged(target_error) or len(self.history) >= MOST_ITERATIONS

    def checkpoint(self, target_error: float) -> Checkpoint:
        finished = self.has_ended(target_error)
        exhausted = finished and not self.has_converged(target_error)
        columns = np.reshape(self.history, (-1, len(Iteration._fields))).T.astype(float)
        history = {
            name: ("iteration", column, {"units": _UNITS.get(name, "hartree")})
            for name, column in zip(Iteration._fields, columns, strict=True)
        }
        walkers = walker_dataset(self.positions).assign(
            self.kept.variables("kept_") | self.proposed.variables("proposed_")
        )
        walkers["past_steps"] = ("past_step", "tail"), self.past_steps, {"units": "1"}
        for prefix, total in zip(_TOTALS, self.totals, strict=False):
            walkers = walkers.assign(total.variables(prefix))
        if self.descent:
            walkers = walkers.merge(self.descent.to_dataset(), combine_attrs="no_conflicts")
        values: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        walkers.attrs["optimizer"] = {k: v for k, v in values.items() if np.isscalar(v) and k != "core_seconds"}
        energy, error, variance = self.history[self.best_iteration][:3] if self.history else [math.nan] * 3
        flags = (f"the optimisation did not converge in {MOST_ITERATIONS} iterations",) if exhausted else ()
        return Checkpoint(
            series=xr.Dataset(history).assign(self.best.variables()),
            walkers=walkers,
            estimate=Estimate(energy, error, variance, self.walker_steps, flags),
            progress=1.0 if finished else self._progress(target_error),
            finished=finished,
            core_seconds=self.core_seconds,
        )

    def _progress(self, target_error: float) -> float:
        if self.descent:
            left = self.descent.rounds_left(target_error) * self.descent.samples
            return 0.9 * self.walker_steps / (self.walker_steps + left)
        return 0.9 * min(target_error / self.residue, 1) if self.residue > 0 else 0.0
