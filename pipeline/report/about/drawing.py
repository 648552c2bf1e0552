"""A molecule as balls and sticks, seen from its widest side. Lengths are in bohr."""

from typing import NamedTuple

import numpy as np
from pyscf import gto
from pyscf.data.radii import COVALENT
from scipy.spatial.transform import Rotation

from ...arrays import Floats

_BONDED = 1.25  # times the sum of the covalent radii
_FLAT = 0.3  # a molecule that is deeper than this is tilted, or atoms would hide their mirror images
_LEAST_WIDTH = 4.0  # so that a lone atom does not fill the picture
_COLOURS = {"H": "#ffffff", "C": "#b0b0b0", "N": "#8fb0ff", "O": "#ff8a80", "F": "#b9f6a5", "P": "#ffb866"}
_COLOURS |= {"S": "#fff176", "Cl": "#7fdc7f", "He": "#d9ffff", "Ne": "#b3e3f5", "Ar": "#9fdbe8", "B": "#ffc9c9"}
_OTHER = "#d9b8f0"


class Ball(NamedTuple):
    element: str
    x: float
    y: float
    radius: float
    colour: str
    ghost: bool
    sticks: tuple[tuple[float, ...], ...]  # x and y of both ends, from its surface to the atoms in front of it


class Drawing(NamedTuple):
    balls: tuple[Ball, ...]  # from back to front
    box: tuple[float, ...]  # left, top, width, height


def draw_molecule(elements: list[str], ghosts: list[bool], positions: Floats) -> Drawing:
    points = positions - positions.mean(axis=0)
    axes = np.linalg.eigh(points.T @ points)[1][:, ::-1]
    points = points @ (axes * [1, 1, np.linalg.det(axes)])  # a reflection would draw the other enantiomer
    if np.ptp(points[:, 2]) > _FLAT:
        points = Rotation.from_euler("xy", [20, 15], degrees=True).apply(points)
    covalent = COVALENT[np.minimum([gto.charge(element) for element in elements], len(COVALENT) - 1)]
    radii, order = 0.3 + 0.25 * covalent, np.argsort(points[:, 2], kind="stable")
    flat, balls = points[:, :2] * [1, -1], []  # a picture's y runs down
    for place, atom in enumerate(order):
        nearer = order[place + 1 :]
        lengths = np.linalg.norm(points[nearer] - points[atom], axis=1)
        sticks = tuple(
            _rounded(*(flat[atom] + (flat[other] - flat[atom]) * radii[atom] / length), *flat[other])
            for other, length in zip(nearer, lengths, strict=True)
            if radii[atom] < length < _BONDED * (covalent[atom] + covalent[other]) and ghosts[atom] == ghosts[other]
        )
        x, y, radius = _rounded(*flat[atom], radii.item(atom))
        balls.append(Ball(elements[atom], x, y, radius, _COLOURS.get(elements[atom], _OTHER), ghosts[atom], sticks))
    low, high = (flat - radii[:, None]).min(axis=0), (flat + radii[:, None]).max(axis=0)
    size = np.maximum(high - low + 0.3, [_LEAST_WIDTH, 0])
    return Drawing(tuple(balls), _rounded(*(low + high - size) / 2, *size))


def _rounded(*values: float) -> tuple[float, ...]:
    return tuple(round(float(value), 3) for value in values)
