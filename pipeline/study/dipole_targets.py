"""How precise a study's dipole is to be."""

from .tables import Tables

# The dipole's default error in debye, unless so many debye for each hartree of the energy's target are more.
DIPOLE_ERROR, _DEBYE_PER_HARTREE = 0.02, 30.0
# Of the error of 2 × mixed − VMC. VMC's samples are the cheaper.
_VMC_SHARE, _MIXED_SHARE = 0.33, 0.47


def dipole_target(study: Tables, mixed: bool, energy_target: float) -> float:
    """Of VMC, or of the mixed estimate, at the largest point."""
    wanted = study.properties.dipole_error or max(DIPOLE_ERROR, _DEBYE_PER_HARTREE * energy_target)
    return wanted * (_MIXED_SHARE if mixed else _VMC_SHARE if study.dmc.timesteps else 1.0)
