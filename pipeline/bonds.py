"""Which atoms are bonded, and the fragments that they form. Ghost atoms are left out."""

import numpy as np
from pyscf import gto
from pyscf.data.nist import BOHR
from pyscf.data.radii import COVALENT
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from .arrays import Floats, Integers

# Times the sum of covalent radii: F₂ is at 1.24, and the hydrogen bond of the water dimer at 2.0.
_LONGEST_BOND = 1.35
_HYDROGEN_PAIR = 0.8  # Å; two hydrogen radii are too short for H₂
_METAL_IONS = (3, 4, 11, 12, 19, 20, 37, 38, 55, 56)


def bonded(numbers: Integers, positions: Floats) -> np.ndarray:
    """For each pair of atoms with these atomic numbers, and positions in ångström."""
    radii = BOHR * COVALENT[numbers.clip(max=len(COVALENT) - 1)]
    reach = np.add.outer(radii, radii).clip(min=_HYDROGEN_PAIR)
    return (cdist(positions, positions) < _LONGEST_BOND * reach) & ~np.eye(len(numbers), dtype=bool)


def fragment_labels(mol: gto.Mole) -> Integers:
    """Each atom's covalent piece, from 0. In a cation of one piece, an alkali or alkaline-earth atom stands alone."""
    real = np.flatnonzero(mol.atom_charges())
    numbers = np.array([gto.charge(mol.atom_pure_symbol(atom)) for atom in real.tolist()])
    bonds = bonded(numbers, BOHR * mol.atom_coords()[real])
    if mol.charge > 0 and connected_components(bonds)[0] == 1:
        metals = np.isin(numbers, _METAL_IONS)
        bonds[metals, :] = bonds[:, metals] = False
    return connected_components(bonds)[1]
