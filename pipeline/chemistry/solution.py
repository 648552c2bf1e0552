"""What the quantum-chemistry stage hands to the rest of the pipeline."""

from dataclasses import dataclass

from pyscf import gto

from ..arrays import Floats, Integers
from ..wavefunction.expansion import Expansion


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
