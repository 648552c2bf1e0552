"""What the quantum-chemistry stage hands to the rest of the pipeline."""

from dataclasses import dataclass

from pyscf import gto

from ..arrays import Floats, Integers
from ..wavefunction.expansion import Expansion


@dataclass(frozen=True)
class Rival:
    """Another state that the search put lower, or could not tell from the one that was solved."""

    term: str
    spin: int
    symmetry: str
    gap: float | None  # hartree above the solved state, as the search estimates it
    too_close: bool


@dataclass(frozen=True)
class ElectronicState:
    """Which state a wave function describes. What it does not have purely is None."""

    spin: int
    symmetry: str | None = None  # its irrep in `group`
    group: str | None = None
    term: str | None = None
    searched: bool = False
    rivals: tuple[Rival, ...] = ()
    root: int | None = None  # from 1, among states of its spin, and of the study's symmetry if it states one
    below: tuple[str, ...] = ()  # the terms of the lower states of its spin and irrep


@dataclass(frozen=True, eq=False)
class StateSketch:
    """The leading CSFs of a state, in the orbitals that they use. Enough to recognise it by an overlap."""

    energy: float
    term: str
    orbitals: Floats
    expansion: Expansion


@dataclass(frozen=True, eq=False)
class Solution:
    """Orbitals, and a CI vector in them as CSFs by falling |coefficient|; a degenerate set stays together."""

    mol: gto.Mole
    method: str
    energy: float  # of the whole CI vector
    orbitals: Floats  # (basis functions, orbitals), in PySCF's conventions
    occupations: Floats  # (orbitals,)
    expansion: Expansion  # coefficients of the normalised CI vector; a negligible tail may be left out
    cuts: Integers  # ascending CSF counts at which a truncation splits no degenerate set
    spin_adapted: bool = True  # false where the "CSFs" are bare determinants
    state: ElectronicState | None = None
    sketches: tuple[StateSketch, ...] = ()  # of an excited state: those below it in its irrep, and last itself
