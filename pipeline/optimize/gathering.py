"""Many independent jobs, added up in a fixed order whichever ends first. The total so far can be saved at any time."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from ..arrays import Floats
from ..sampling.stage import Farm, SharedWork, as_pool
from ..wavefunction.trial import Trial
from .samples import Gathered, Sums

_ALWAYS_OUT = 32  # jobs, however busy the workers are
# A job takes no more than one part in so many of the work that is left, so that a few hundred workers end together
# even if some are three times slower, and have one job waiting behind another.
_TAPER = 2048
_LONGEST_SECONDS = 60.0


class Share(NamedTuple):
    """A job, as its changes to the shared request, and its part of all the samples."""

    changes: dict[str, Any]
    part: float


@dataclass(frozen=True, eq=False)
class Total:
    jobs: int = 0
    sums: Sums = field(default_factory=Sums.zero)
    positions: Floats = field(default_factory=lambda: np.zeros(0))  # flat; each walker's, after its first job
    acceptance: float = 0.0
    offset: float = 0.0  # the first job's
    typicals: Floats = field(default_factory=lambda: np.zeros(0))

    def plus(self, found: Gathered, part: float, coordinates: int) -> Self:
        offset, moved = self.offset if len(self.typicals) else found.offset, self.positions
        return replace(
            self,
            jobs=self.jobs + 1,
            sums=self.sums + _rescaled(found.sums, found.offset - offset),
            positions=np.append(moved, found.positions) if len(moved) < coordinates else moved,
            acceptance=self.acceptance + part * found.acceptance,
            offset=offset,
            typicals=np.append(self.typicals, found.typical),
        )

    def going_on(self) -> Self:
        """For other jobs, whose sums add to these."""
        return replace(self, jobs=0, positions=np.zeros(0))

    def variables(self, prefix: str) -> dict[str, xr.Variable]:
        values = {name: value for name, value in (vars(self) | vars(self.sums)).items() if name != "sums"}
        return {
            prefix + name: xr.Variable([f"{prefix}{name}_{k}" for k in range(np.ndim(value))], value, {"units": "1"})
            for name, value in values.items()
        }

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, prefix: str) -> Self:
        def read(name: str) -> Any:
            return dataset[prefix + name].to_numpy()

        numbers = {name: read(name).item() for name in ("jobs", "acceptance", "offset")}
        sums = Sums(*(read(each.name) for each in fields(Sums)))
        return cls(sums=sums, positions=read("positions"), typicals=read("typicals"), **numbers)


def _rescaled(sums: Sums, offset: float) -> Sums:
    """With the previous function's weights on the scale of the first job's."""
    if not sums.compared.ndim:
        return sums
    return replace(
        sums, compared=sums.compared * np.exp(np.clip(2 * offset, -100, 100) * np.array([[0, 0, 1, 1, 2]]).T)
    )


def tapered(steps: int, shortest: int, step_seconds: float, width: int) -> list[int]:
    """The lengths of layers of `width` jobs, long ones first. Each layer is a copy of the walkers."""
    lengths, longest = [], math.ceil(_LONGEST_SECONDS / step_seconds)
    while steps:
        length = max(min(steps * width // _TAPER, longest), shortest)
        lengths.append(length if steps - length >= shortest / 2 else steps)
        steps -= lengths[-1]
    return lengths


def totals(
    work: SharedWork[Gathered],
    trial: Trial,
    shares: Sequence[Share],
    total: Total,
    coordinates: int,
    farm: Farm,
) -> Iterator[tuple[Total, float]]:
    """Going on from `total`, with the processor seconds that each adds. The walkers have so many `coordinates`."""
    pool, sent, arrived = as_pool(farm), total.jobs, dict[int, list[Gathered]]()
    while total.jobs < len(shares):
        while sent < len(shares) and (sent < total.jobs + _ALWAYS_OUT or pool.has_room(1)):
            pool.submit(sent, work, trial, [shares[sent].changes])
            sent += 1
        arrived.update(pool.collect())
        seconds = 0.0
        while total.jobs in arrived:
            (found,) = arrived.pop(total.jobs)
            with np.errstate(all="ignore"):
                total = total.plus(found, shares[total.jobs].part, coordinates)
            seconds += found.core_seconds
        yield total, seconds
