"""Geometries that are impossible, or that look as if they were in the other unit."""

import numpy as np
from pyscf.data.nist import BOHR
from pyscf.data.radii import COVALENT
from scipy.spatial.distance import cdist

from ..arrays import Floats
from ..errors import InputError
from ..formats.xyz import Atom

# In bohr. Closer centres have nearly dependent basis functions and overlapping cusp corrections.
_CLOSEST = 0.1
# Bond lengths as multiples of the sum of covalent radii: N₂ is at 0.77 and F₂ at 1.24.
_BONDED = (0.72, 1.3)
# Two hydrogen radii are too short for H-H bonds: 0.74 Å in H₂, 0.87 in H₃⁺ and 1.06 in H₂⁺.
_HYDROGEN_PAIR = 0.8 / BOHR


def _distances(atoms: list[Atom]) -> Floats:
    positions = np.array([atom.position for atom in atoms])
    return cdist(positions, positions) + np.diag(np.full(len(atoms), np.inf))


def check_separation(atoms: list[Atom], unit: str) -> None:
    distances = _distances(atoms)
    first, second = np.unravel_index(distances.argmin(), distances.shape)
    if distances[first, second] < _CLOSEST * (BOHR if unit == "angstrom" else 1):
        one, other = atoms[first], atoms[second]
        raise InputError(
            f"line {other.line}: atom {second + 1} ({other.symbol}) coincides with atom {first + 1} "
            f"({one.symbol}, line {one.line}), {distances[first, second]:.3g} {unit} away; move or remove one"
        )


def unit_doubt(atoms: list[Atom], unit: str) -> str | None:
    """Why the unit looks wrong: no atom has a usual bond, and every atom would in the other unit."""
    real = [atom for atom in atoms if 0 < atom.charge < len(COVALENT)]
    # Noble gases form no bonds, so their distances say nothing.
    real = [atom for atom in real if atom.charge not in (2, 10, 18, 36, 54, 86)]
    if len(real) < 2:
        return None
    radii = COVALENT[[atom.charge for atom in real]]
    distances = _distances(real)
    in_bohr = distances / np.add.outer(radii, radii).clip(min=_HYDROGEN_PAIR)
    ratios = {"bohr": in_bohr.min(axis=1), "angstrom": in_bohr.min(axis=1) / BOHR}
    bonded = {name: (_BONDED[0] < ratio) & (ratio < _BONDED[1]) for name, ratio in ratios.items()}
    other = "bohr" if unit == "angstrom" else "angstrom"
    if bonded[unit].any() or not bonded[other].all():
        return None
    first, second = np.unravel_index(in_bohr.argmin(), in_bohr.shape)
    return (
        f"line {real[second].line}: the {real[first].symbol}-{real[second].symbol} distance is "
        f"{distances[first, second]:.3f} {unit}, and all the bond lengths suggest that the unit is {other}"
    )
