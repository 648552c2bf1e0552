"""Geometry across a series: fragments, and the coordinate that a curve follows."""

from collections.abc import Iterator, Sequence
from itertools import combinations, product

import numpy as np
from pyscf.data.nist import BOHR
from scipy.sparse.csgraph import connected_components

from ...arrays import Floats
from ...bonds import bonded, fragment_labels
from ...errors import InputError
from ...formats.xyz import Atom, parse_atoms
from ..tables import Molecule

_SMALLEST_STEP = 1e-6


def real_atoms(molecule: Molecule) -> tuple[list[Atom], Floats]:
    """Without ghosts, and their positions in ångström."""
    atoms = [atom for atom in parse_atoms(molecule.atoms) if atom.charge]
    return atoms, np.array([atom.position for atom in atoms]) * (BOHR if molecule.unit == "bohr" else 1)


def fragments(molecule: Molecule) -> list[list[int]]:
    """The atoms of each covalent piece."""
    labels = fragment_labels(molecule.build())
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def coordinate_values(molecules: Sequence[Molecule], chosen: Sequence[int]) -> Floats:
    """Of two, three or four atoms, from 0: their distance in Å, or their angle or dihedral angle in degrees."""
    values = _values(np.array([real_atoms(molecule)[1] for molecule in molecules]), chosen)
    if not np.isfinite(values).all() or np.diff(np.sort(values)).min() < _SMALLEST_STEP:
        raise InputError("two members have the same value of the coordinate; remove one, or name other atoms")
    return values if len(chosen) == 2 else np.degrees(values)


def scanned_coordinate(molecules: Sequence[Molecule]) -> tuple[int, ...] | None:
    """The bond, angle or contact between fragments that moves farthest, in Å or radians, and always one way."""
    frames = np.array([real_atoms(molecule)[1] for molecule in molecules])
    if frames.shape[1] == 2:
        return 0, 1
    spans = {}
    for chosen in _candidates(np.any([_bonded(molecule) for molecule in molecules], axis=0), frames[0]):
        steps = np.diff(_values(frames, chosen))
        if (steps > _SMALLEST_STEP).all() or (steps < -_SMALLEST_STEP).all():
            spans[chosen] = round(abs(steps.sum()), 4)
    return max(spans, key=lambda chosen: spans[chosen], default=None)


def _bonded(molecule: Molecule) -> np.ndarray:
    atoms, positions = real_atoms(molecule)
    return bonded(np.array([atom.charge for atom in atoms]), positions)


def _candidates(joined: np.ndarray, positions: Floats) -> Iterator[tuple[int, ...]]:
    neighbours = [np.flatnonzero(row).tolist() for row in joined]
    bonds = [(one, other) for one, near in enumerate(neighbours) for other in near if one < other]
    yield from bonds
    count, labels = connected_components(joined)
    for pieces in combinations(range(count), 2):
        pairs = product(*(np.flatnonzero(labels == piece).tolist() for piece in pieces))
        yield min(pairs, key=lambda pair: np.linalg.norm(positions[pair[0]] - positions[pair[1]]))
    for centre, near in enumerate(neighbours):
        yield from ((one, centre, other) for one, other in combinations(near, 2))
    for one, other in bonds:
        chains = ((first, one, other, last) for first, last in product(neighbours[one], neighbours[other]))
        yield from (chain for chain in chains if len(set(chain)) == 4)


def _values(frames: Floats, chosen: Sequence[int]) -> Floats:
    """In Å or radians, for positions of shape (frames, atoms, 3)."""
    first, *others = np.diff(frames[:, list(chosen)], axis=1).swapaxes(0, 1)
    if not others:
        return np.linalg.norm(first, axis=1)
    normal = np.cross(first, others[0])
    if len(others) == 1:
        return np.arctan2(np.linalg.norm(normal, axis=1), -np.vecdot(first, others[0]))
    second = np.cross(*others)
    return np.unwrap(
        np.arctan2(np.linalg.norm(others[0], axis=1) * np.vecdot(first, second), np.vecdot(normal, second))
    )
