"""How many cores a study's work can fill."""

from pyscf import gto

from ..sampling.dmc import dmc_schedule
from ..sampling.vmc import vmc_schedule
from .cost import StageCost, stage_costs
from .model import Study

# Of a series. Each has a thread of the driver for every stage, and asks the Prefect server.
MEMBERS_AT_ONCE = 100


def usable_cores(study: Study, mol: gto.Mole) -> int:
    """At its widest: when every point is in VMC and DMC, with the variance that the cost model expects."""
    return cores_for(study, stage_costs(study, mol))


def cores_for(study: Study, costs: list[StageCost]) -> int:
    return sum(_cores(study, cost) for cost in costs if cost.kind in ("vmc", "dmc"))


def _cores(study: Study, cost: StageCost) -> int:
    if cost.timestep is None:
        schedule = vmc_schedule(study.vmc.blocks, cost.step_seconds, study.edition)
    else:
        schedule = dmc_schedule(cost.timestep, study.dmc.walkers, study.dmc.blocks, cost.step_seconds, study.edition)
    return schedule.cores(cost.seconds() / (cost.step_seconds * schedule.blocks * schedule.walkers))
