"""Variational Monte Carlo."""

from collections.abc import Iterator

from ..editions import CURRENT
from ..wavefunction.trial import Trial
from .runs import sample
from .schedule import Schedule
from .stage import Checkpoint, Farm, Seed
from .step_cost import step_seconds
from .tallies.tally import NO_TALLIES, Tallies

_WALKERS = 64  # in each block
_BIN = 16  # sweeps, one of them of jumps


def run_vmc(
    trial: Trial,
    target_error: float,
    blocks: int,
    seed: Seed,
    farm: Farm,
    resume: Checkpoint | None = None,
    edition: int = CURRENT,
    tallies: Tallies = NO_TALLIES,
) -> Iterator[Checkpoint]:
    """Sample |Ψ|² until the error of the mean local energy is `target_error` or less."""
    schedule = vmc_schedule(blocks, step_seconds(trial), edition).tallying(tallies)
    return sample(trial, schedule, target_error, seed, farm, resume)


def vmc_schedule(blocks: int, seconds: float, edition: int) -> Schedule:
    """`seconds` is the cost of a walker-step."""
    return Schedule(
        timestep=None,
        blocks=blocks,
        walkers=_WALKERS,
        step_seconds=seconds,
        bin=_BIN,
        equilibration=4 * _BIN,  # beyond the sweeps that tune the step
        shortest=64 * _BIN,
        longest_segment=1024 * _BIN,
        memory=0,
        edition=edition,
    )
