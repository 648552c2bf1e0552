"""What a study's VMC and DMC tally."""

from collections.abc import Sequence

from ..chemistry.solution import StateSketch
from ..sampling.tallies.density import DensityGrid
from ..sampling.tallies.dipole import DipoleTally
from ..sampling.tallies.overlaps import OverlapTally
from ..sampling.tallies.tally import Tallies, Tally
from ..wavefunction.trial import Trial
from .dipole_targets import dipole_target
from .tables import Tables


def tallies_of(
    study: Tables, trial: Trial, sketches: Sequence[StateSketch], mixed: bool, energy_target: float, share: float
) -> Tallies:
    """`energy_target` is the point's. `share` scales the dipole's target for this stage; it is infinite for none."""
    properties, each = study.properties, list[Tally]()
    if properties.dipole:
        each.append(DipoleTally(dipole_target(study, mixed, energy_target) * share))
    if sketches:
        each.append(OverlapTally(tuple(sketches), mixed))
    return Tallies(tuple(each), DensityGrid.around(trial) if properties.density else None)
