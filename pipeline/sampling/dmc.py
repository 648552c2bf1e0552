"""Fixed-node diffusion Monte Carlo at one time step."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ..editions import CURRENT
from ..wavefunction.trial import Trial
from .runs import sample
from .schedule import Schedule
from .stage import Checkpoint, Farm, Seed
from .step_cost import step_seconds
from .tallies.tally import NO_TALLIES, Tallies
from .walkers import whole_groups

# Imaginary times, in atomic units. The slowest mode that matters is the first excitation of the ground state's
# symmetry, about 0.2 to 0.5 hartree up, so it decays in 2 to 5.
_EQUILIBRATION = 8.0
_SHORTEST = 50.0
_MEMORY = 10.0
_LONGEST_SEGMENT = 100.0  # the blocks' weights drift apart over a segment
_BIN = 0.25  # and the walkers' over a bin
_BIN_STEPS = (16, 64)  # a bin's start costs about one step; its end renews the tables


def run_dmc(
    trial: Trial,
    timestep: float,
    target_error: float,
    walkers: int,
    blocks: int,
    seed: Seed,
    farm: Farm,
    resume: Checkpoint | None = None,
    edition: int = CURRENT,
    localisation: str = "tmoves",
    tallies: Tallies = NO_TALLIES,
    excited: bool = False,
    by_fragment: bool = True,
) -> Iterator[Checkpoint]:
    """Propagate populations of `walkers`, cut into blocks, until the mixed energy's error is `target_error` or less.

    An `excited` state lies above another of its irrep. With no two electrons of one spin, no exchange relates its
    regions of opposite sign, and their energies differ to first order in the nodes' error. The walkers would drift
    to the lower, so each sign keeps the share that it has in |Ψ|². The error is then of second order again.
    """
    schedule = dmc_schedule(timestep, walkers, blocks, step_seconds(trial), edition, localisation)
    holds_signs = excited and max(trial.mol.nelec) == 1 and not trial.mol.has_ecp()
    schedule = replace(schedule, holds_signs=holds_signs, by_fragment=by_fragment)
    return sample(trial, schedule.tallying(tallies), target_error, seed, farm, resume)


def dmc_schedule(
    timestep: float, walkers: int, blocks: int, seconds: float, edition: int, localisation: str = "tmoves"
) -> Schedule:
    """`seconds` is the cost of a walker-step."""
    return Schedule(
        timestep=timestep,
        blocks=blocks,
        walkers=whole_groups(math.ceil(walkers / blocks)),
        step_seconds=seconds,
        bin=min(max(round(_BIN / timestep), _BIN_STEPS[0]), _BIN_STEPS[1]),
        equilibration=math.ceil(_EQUILIBRATION / timestep),
        shortest=math.ceil(_SHORTEST / timestep),
        longest_segment=math.ceil(_LONGEST_SEGMENT / timestep),
        memory=_MEMORY / timestep,
        edition=edition,
        localisation=localisation,
    )
