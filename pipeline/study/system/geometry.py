"""A study's geometry: its frame, what its file states, and whether it is impossible or in the other unit."""

import logging
import re
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyscf.data.nist import BOHR
from pyscf.data.radii import COVALENT
from scipy.spatial.distance import cdist

from ...arrays import Floats
from ...editions import FIRST
from ...errors import InputError
from ...formats import limits
from ...formats.geometries.box import box_note
from ...formats.geometries.comments import comment_claims
from ...formats.geometries.reader import parse_geometry
from ...formats.text import find, located, quoted, read_text
from ...formats.xyz import Atom, Claim, Frame, parse_atoms, parse_xyz
from ..tables import Molecule

logger = logging.getLogger(__name__)

# In bohr. Closer centres have nearly dependent basis functions and overlapping cusp corrections.
_CLOSEST = 0.1
# Bond lengths as multiples of the sum of covalent radii: N₂ is at 0.77 and F₂ at 1.24.
_BONDED = (0.72, 1.3)
# Two hydrogen radii are too short for H-H bonds: 0.74 Å in H₂, 0.87 in H₃⁺ and 1.06 in H₂⁺.
_HYDROGEN_PAIR = 0.8 / BOHR


# The first edition read only `symbol x y z`, and no comment. Each member of a series reads the same file.
_plain_frames = lru_cache(maxsize=1)(parse_xyz)


def read_frames(given: Molecule, folder: Path, edition: int) -> list[Frame]:
    if given.xyz is None:
        return [Frame(parse_atoms(given.atoms), "")] if edition == FIRST else parse_geometry(given.atoms, folder)
    path = find(given.xyz, folder)
    text = read_text(path, limits.TEXT_BYTES)
    return _plain_frames(text) if edition == FIRST else parse_geometry(text, path.parent)


def read_geometry(
    given: Molecule, folder: Path, edition: int, quiet: bool = False
) -> tuple[list[Atom], Molecule, list[str]]:
    """The atoms, the table with any unit, charge and spin that their file states, and notes for the user."""
    if bool(given.atoms) == (given.xyz is not None):
        raise InputError(
            f"molecule: found {'both atoms and' if given.atoms else 'neither atoms nor'} xyz; give one, "
            'as in atoms = "He 0 0 0" or xyz = "water.xyz", or import a wave function with orbitals.file'
        )
    place = "molecule.atoms" if given.xyz is None else f"molecule.xyz: {given.xyz}"
    with located(place):
        frames = read_frames(given, folder, edition)
    if given.xyz is None and given.frame is not None and len(frames) == 1:
        raise InputError("molecule.frame: it picks a frame of an XYZ file; remove it, or give xyz")
    with located(place):
        frame = _pick_frame(frames, given.frame)
        if frame.unit and "unit" in given.model_fields_set and given.unit != frame.unit:
            raise InputError(f"it is in {frame.unit}, but molecule.unit is {given.unit!r}; remove that key")
        given = given.model_copy(update={"unit": frame.unit} if frame.unit else {})
        box = None if edition == FIRST else box_note(frame.comment, frame.atoms, given.unit)
        doubt = _check_unit(frames, given.unit, stated="unit" in given.model_fields_set)
        check_separation(frame.atoms, given.unit)
        if edition > FIRST:
            given = _with_claims(given, frame, frames[0])
    if doubt and not quiet:
        logger.warning("%s: %s; going on in %s, as the study says", place, doubt, given.unit)
    notes = [box] if box else []
    if frame.ignored:
        notes.append(
            f"Only the geometry, charge and multiplicity of the input are read; {', '.join(frame.ignored)} is ignored."
        )
    return frame.atoms, given, notes


def _pick_frame(frames: list[Frame], number: int | None) -> Frame:
    if number is None and len(frames) > 1:
        raise InputError(
            f"line {frames[1].atoms[0].line}: the file holds {len(frames)} frames; which frame is meant? "
            f'Set frame to a number from 1 to {len(frames)}, or to "all" for a series'
        )
    if number is not None and number > len(frames):
        raise InputError(f"there is no frame {number}; set frame to a number from 1 to {len(frames)}")
    return frames[(number or 1) - 1]


def _with_claims(given: Molecule, frame: Frame, first: Frame) -> Molecule:
    claims = [*comment_claims(frame.comment, frame.atoms), *frame.claims]
    if not claims and [atom.symbol for atom in frame.atoms] == [atom.symbol for atom in first.atoms]:
        # A trajectory may state its charge once, or its frames may be different species.
        claims = [
            Claim(claim.key, (), f"{claim.words} (in frame 1 only)", binding=False)
            for claim in comment_claims(first.comment, first.atoms)
            if claim.binding and min(claim.readings) not in ((0,) if claim.key == "charge" else (0, 1))
        ]
    for key in ("charge", "spin"):
        own = [claim for claim in claims if claim.key == key]
        if own := [claim for claim in own if claim.binding] or ([] if key in given.model_fields_set else own):
            electrons = sum(atom.charge for atom in frame.atoms) - given.charge
            given = given.model_copy(update={key: _settled(given, own, electrons)})
    return given


def _settled(given: Molecule, claims: list[Claim], electrons: int) -> int:
    """The one value that the file's claims of a key, and the study, all allow."""
    key, words = claims[0].key, " and ".join(dict.fromkeys(quoted(claim.words) for claim in claims))
    meaning = "" if key == "charge" else " (up minus down electrons, the multiplicity minus 1)"
    readings = set.intersection(*(set(claim.readings) for claim in claims))
    possible = sorted(value for value in readings if key == "charge" or (electrons - value) % 2 == 0)
    if readings and not possible:
        raise InputError(
            f"it says {words}, which does not fit {electrons} electrons at charge {given.charge}; correct it, "
            "or set charge in the study"
        )
    if key in given.model_fields_set:
        value = getattr(given, key)
        if value in possible or (not possible and any(value in claim.readings for claim in claims)):
            return value
        raise InputError(
            f"it says {words}, but molecule.{key} is {value}{meaning}; remove one of the two. "
            f"To continue a run that the first release began, put edition = {FIRST} in the study"
        )
    if len(possible) != 1:
        choices = f" to {' or '.join(map(str, possible))}" if possible else ""
        raise InputError(f"it says {words}, which leaves the {key} in doubt; set {key}{choices}{meaning} in the study")
    return possible[0]


class _Trajectory(NamedTuple):
    """Hashed as the very list that the readers' caches give to each member of a series."""

    frames: list[Frame]

    def __hash__(self) -> int:
        return id(self.frames)


@lru_cache(maxsize=2)
def _vouched_for(trajectory: _Trajectory, unit: str) -> bool:
    """One frame with usual bonds vouches for the rest of a bond curve."""
    return not all(unit_doubt(frame.atoms, unit) for frame in trajectory.frames[: limits.SERIES.most])


def _check_unit(frames: list[Frame], unit: str, stated: bool) -> str | None:
    """Refuses a doubtful unit unless it is stated, as a stretched bond needs to. Returns the doubt."""
    if not stated and re.search(r"\bbohrs?\b", frames[0].comment, re.IGNORECASE):
        raise InputError(
            f"the comment line {quoted(frames[0].comment)} speaks of bohr, but XYZ files are in angstrom; "
            'set unit = "bohr" or unit = "angstrom"'
        )
    if _vouched_for(_Trajectory(frames), unit):
        return None
    doubt = unit_doubt(frames[0].atoms, unit)
    if not stated:
        raise InputError(f'{doubt}; set unit = "bohr", or unit = "angstrom" if the bonds are meant to be so long')
    if unit == "bohr" and len(frames[0].atoms) > 2:
        raise InputError(f'{doubt}; set unit = "angstrom", converting the geometry if it is meant to be so small')
    return doubt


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
