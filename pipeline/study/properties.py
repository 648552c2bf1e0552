"""What a study's VMC and DMC tally, and how precise its dipole is to be."""

from collections.abc import Sequence

from ..chemistry.solution import StateSketch
from ..sampling.tallies.density import DensityGrid
from ..sampling.tallies.dipole import DipoleTally
from ..sampling.tallies.overlaps import OverlapTally
from ..sampling.tallies.tally import Tallies, Tally
from ..wavefunction.trial import Trial
from .tables import Tables

# The dipole's default error in debye, unless so many debye for each hartree of the energy's target are more.
DIPOLE_ERROR, _DEBYE_PER_HARTREE = 0.02, 30.0
# Of the error of 2 × mixed − VMC. VMC's samples are the cheaper.
_VMC_SHARE, _MIXED_SHARE = 0.33, 0.47


def dipole_target(study: Tables, mixed: bool, energy_target: float) -> float:
    """Of VMC, or of the mixed estimate, at the largest point."""
    wanted = study.properties.dipole_error or max(DIPOLE_ERROR, _DEBYE_PER_HARTREE * energy_target)
    return wanted * (_MIXED_SHARE if mixed else _VMC_SHARE if study.dmc.timesteps else 1.0)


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
