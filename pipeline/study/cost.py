"""How large a study is and roughly what its sampling costs, before anything has run.

The constants are fitted to runs of the bundled studies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscf import gto

from ..chemistry import ci_size
from ..chemistry.sweep import DEFAULT_LARGEST, DEFAULT_POINTS
from ..sampling.step_cost import seconds_per_step
from ..statistics.extrapolate import timestep_targets
from ..units import DEBYE
from ..wavefunction.cusp import has_pseudopotential, largest_bare_charge
from .dipole_targets import dipole_target
from .model import Study

# The variance of one determinant with a Jastrow factor, for each atom: of Z^2.5, or of a pseudopotential's charge.
_ALL_ELECTRON_VARIANCE, _VALENCE_VARIANCE = 0.004, 0.04
_BARE_VARIANCE = 10  # times that, without a Jastrow factor
_SMOOTHING = 0.15  # the steps that an error needs fall as this power of the CSF count
# Imaginary time between independent local energies, in 1/hartree: of valence electrons, and of a core times its Z.
_VALENCE_CORRELATION, _CORE_CORRELATION = 0.2, 0.75
_EQUILIBRATION_TIME = 10.0
# The model that sizes segments cannot change, or runs would. It lacks so many seconds for each electron, and
# pseudopotentials take only this share of what it gives them.
_ELECTRON_SECONDS, _PSEUDOPOTENTIAL_SHARE = 3.5e-7, 0.55
_VMC_CORRELATION_STEPS = 3
# The shortest runs: in imaginary time for DMC, and in walker-steps of a block for VMC.
_LEAST_TIME, _VMC_LEAST_STEPS = 50.0, 80_000
# A dipole's error² times the imaginary time sampled is the polarisability, here that of a usual atom. VMC takes the
# second number of steps for what DMC does in a unit of time.
_POLARISABILITY, _VMC_TIME = 5.0, 4.0
_FIRST_TARGET = 0.001  # of the first Jastrow factor
_CSFS_PER_PAIR = 0.006  # of electrons, at a cutoff of 1; from N₂
_DETERMINANTS_PER_CSF = 4  # at most: the leading CSFs have few open shells
# The optimiser's work, in steps: a few small iterations, and then in proportion to parameters × variance / target.
_OPTIMIZER_START, _OPTIMIZER_STEPS, _JASTROW_PARAMETERS = 350_000, 0.5, 200
_OPTIMIZER_SLOWNESS = 2.5  # of its steps, with their derivatives


def listed_points(study: Study) -> tuple[float, ...]:
    return study.truncation.csfs or study.truncation.cutoffs or study.truncation.weights or ()


def expansion_size(study: Study, mol: gto.Mole) -> tuple[int, int]:
    """Determinants and CSFs of the whole expansion."""
    orbitals = study.orbitals
    if orbitals.active_electrons and orbitals.active_orbitals:
        size = ci_size(mol, orbitals.active_electrons, orbitals.active_orbitals, orbitals.external_orbitals or 0)
        kept = min(size.determinants, orbitals.determinants or size.determinants)
        return kept, max(1, kept * size.csfs // size.determinants)
    source = study.source()
    count = 1 if source is None else len(source.coefficients)
    return count, count


def _guessed_counts(study: Study, mol: gto.Mole, csfs: int) -> list[float]:
    """The points' CSFs, of so many in all."""
    points = len(listed_points(study)) or min(csfs, DEFAULT_POINTS)
    sizes = study.truncation.csfs or np.geomspace(1, min(csfs, DEFAULT_LARGEST), points).tolist()
    if study.truncation.cutoffs:
        sizes = [
            1 + _CSFS_PER_PAIR * mol.nelectron**2 / max(cutoff, 1e-9) ** 1.2 for cutoff in study.truncation.cutoffs
        ]
    return [min(size, csfs) for size in sizes]


class StageCost(NamedTuple):
    """A stage takes `start + max(least, per_variance × variance)` walker-steps."""

    kind: str  # "jastrow" (the first Jastrow factor), "optimize", "vmc" or "dmc"
    csfs: float
    timestep: float | None
    step_seconds: float
    variance: float
    start: float
    least: float
    per_variance: float

    def seconds(self, variance: float | None = None) -> float:
        """For the typical variance, or a measured one."""
        return self.step_seconds * (self.start + max(self.least, self.per_variance * (variance or self.variance)))


def stage_costs(study: Study, mol: gto.Mole, counts: Sequence[int] = ()) -> list[StageCost]:
    """`counts` are the CSFs of the requested points, once the chemistry has settled them."""
    imported = study.orbitals.method == "import"  # its file may be slow to read again
    determinants, csfs = (max(counts),) * 2 if counts and imported else expansion_size(study, mol)
    variance = _variance(mol) * (1 if study.wavefunction.jastrow else _BARE_VARIANCE)
    timesteps, walkers, costs = study.dmc.timesteps, study.dmc.walkers, []

    def add(kind: str, size: float, timestep: float | None, *steps: float) -> None:
        seconds = _step_seconds(mol, size, determinants / csfs) * (1 if kind in ("vmc", "dmc") else _OPTIMIZER_SLOWNESS)
        costs.append(StageCost(kind, size, timestep, seconds, variance / size**_SMOOTHING, *steps))

    def optimizer_steps(size: float, target: float) -> float:
        return _OPTIMIZER_STEPS * (_JASTROW_PARAMETERS + size) * size**_SMOOTHING / target

    first = study.wavefunction.jastrow and "jastrow" in study.optimize.parameters
    if first:
        add("jastrow", 1, None, _OPTIMIZER_START, 0, optimizer_steps(1, _FIRST_TARGET))
    for point, size in enumerate(sizes := counts or _guessed_counts(study, mol, csfs)):
        if study.optimize.parameters:
            start, steps = _OPTIMIZER_START, optimizer_steps(size, study.optimize_target(point))
            if first and size == 1:  # it goes on from the first Jastrow factor
                start, steps = start / 3, max(steps - optimizer_steps(1, _FIRST_TARGET), 0)
            add("optimize", size, None, start, 0, steps)
        target = (study.dmc if timesteps else study.vmc).target(point)
        dipole = study.properties.dipole and size == max(sizes)
        spread = _POLARISABILITY * mol.natm * DEBYE**2 if dipole else 0.0
        least = max(_VMC_LEAST_STEPS * study.vmc.blocks, _VMC_TIME * spread / dipole_target(study, False, target) ** 2)
        add("vmc", size, None, 0, least, _VMC_CORRELATION_STEPS / study.vmc.target(point) ** 2)
        errors = timestep_targets(timesteps, target) if timesteps else []
        for timestep, error in zip(timesteps, errors, strict=True):
            least = max(_LEAST_TIME * walkers, spread / (dipole_target(study, True, target) * error / target) ** 2)
            times = _EQUILIBRATION_TIME * walkers, least, _correlation_time(mol) / error**2
            add("dmc", size, timestep, *(time / timestep for time in times))
    return costs


def sampling_seconds(study: Study, mol: gto.Mole) -> float:
    """Processor time of optimisation, VMC and DMC, from a typical variance and correlation time."""
    return sum(cost.seconds() for cost in stage_costs(study, mol))


def error_cost(study: Study, mol: gto.Mole) -> float:
    """Seconds × error² of the largest point's DMC energy, or without DMC, of its VMC energy."""
    determinants, csfs = expansion_size(study, mol)
    size = max(_guessed_counts(study, mol, csfs))
    variance = _variance(mol) * (1 if study.wavefunction.jastrow else _BARE_VARIANCE) / size**_SMOOTHING
    steps = _VMC_CORRELATION_STEPS * variance
    if study.dmc.timesteps:
        errors = zip(study.dmc.timesteps, timestep_targets(study.dmc.timesteps, 1.0), strict=True)
        steps = sum(_correlation_time(mol) * variance / error**2 / timestep for timestep, error in errors)
    return steps * _step_seconds(mol, size, determinants / csfs)


def _step_seconds(mol: gto.Mole, csfs: float, determinants_per_csf: float) -> float:
    used = csfs * min(determinants_per_csf, _DETERMINANTS_PER_CSF)
    seconds = seconds_per_step(mol, int(min(mol.nelec[0] + csfs, mol.nao)), int(used))
    return seconds * (_PSEUDOPOTENTIAL_SHARE if mol.has_ecp() else 1) + _ELECTRON_SECONDS * mol.nelectron


def _variance(mol: gto.Mole) -> float:
    softened = [has_pseudopotential(mol, atom) for atom in range(mol.natm)]
    charges = mol.atom_charges()
    return float(np.where(softened, _VALENCE_VARIANCE * charges, _ALL_ELECTRON_VARIANCE * charges**2.5).sum())


def _correlation_time(mol: gto.Mole) -> float:
    return min(_VALENCE_CORRELATION, _CORE_CORRELATION / max(1, largest_bare_charge(mol)))
