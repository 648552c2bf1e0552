"""The names of states: read from what a user typed, and measured on a wave function."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscf import gto
from scipy.spatial.transform import Rotation

from ...arrays import Floats, Integers
from ...errors import InputError
from ..ci.strings import distinct_rows
from ..symmetry import LabelledOrbitals
from .point_group import PointGroup, operation

LETTERS = {"atom": "SPDFGHIKL", "linear": "ΣΠΔΦΓ", "other": ""}
_SPELLED = {"sigma": "σ", "pi": "π", "delta": "δ", "phi": "φ", "gamma": "γ", "−": "-", "′": "'", "’": "'", '"': "''"}
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
# So many determinants hold enough of a wave function to show its symmetry.
LEADING_DETERMINANTS = 100
# Radians. ⟨L²⟩ about an axis is read from the overlap with the function turned by this much.
SMALL_TURN = 0.1
# How far a character, and ⟨L²⟩, may lie from those of a pure state. Orbitals made for one component bend it a little.
CHARACTER_TOLERANCE = 0.1
MOMENTUM_TOLERANCE = 0.6


class Term(NamedTuple):
    """What is known of a state's symmetry."""

    spin: int
    irrep: int | None
    momentum: int | None = None  # L of an atom, or Λ of a linear molecule

    def name(self, group: PointGroup) -> str:
        """Such as ³P, ³Σg⁻ or ³B1."""
        multiplicity = str(self.spin + 1).translate(_SUPERSCRIPTS)
        if self.irrep is None:
            return f"2S + 1 = {self.spin + 1}"
        label = group.labels[self.irrep]
        if self.momentum is None:
            return multiplicity + label
        letter, parity = LETTERS[group.shape][self.momentum], label[-1] * (group.name == "D2h")
        if group.shape == "atom":
            return multiplicity + letter + "°" * (parity == "u")
        return multiplicity + letter + parity + ("" if self.momentum else "⁻" if self.irrep & 1 else "⁺")


class Symmetry(NamedTuple):
    """What a label asks for."""

    label: str
    irreps: tuple[int, ...]
    momentum: int | None = None

    def admits(self, term: Term) -> bool:
        return term.irrep in self.irreps and self.momentum in (None, term.momentum)


def split_label(label: str) -> tuple[int | None, str]:
    """The spin that a leading multiplicity states, and the rest in one spelling."""
    text = re.sub(r"[\s_^{}\\$]", "", unicodedata.normalize("NFKC", label)).lower()
    for word, sign in _SPELLED.items():
        text = text.replace(word, sign)
    count = re.match(r"[1-9]\d?", text)
    return (int(count[0]) - 1, text[count.end() :]) if count else (None, text)


def read_symmetry(label: str, group: PointGroup) -> Symmetry:
    text, letters = split_label(label)[1], LETTERS[group.shape].lower()
    for irrep, known in enumerate(group.labels):
        if text == known.lower():
            return Symmetry(label, (irrep,))
    momentum = letters.find(text[:1] or "?")
    if group.shape == "atom" and momentum >= 0 and text[1:] in ("", "g", "e", "u", "o", "°"):
        even = (0,) if momentum == 0 else (3,) if momentum == 1 else (0, 3)  # Ag and B1g, where the term has them
        odd = tuple(irrep ^ 7 for irrep in even)
        return Symmetry(label, even + odd if not text[1:] else even if text[1:] in "ge" else odd, momentum)
    parities = ("g", "u") if group.name == "D2h" else ("",)
    if group.shape == "linear" and momentum >= 0:
        for parity in parities:
            # Odd Λ is taken as its x component. Even Λ is taken as xy, which no Σ⁺ state can lie below.
            for sign, irrep in (("+", 0), ("-", 3)) if momentum == 0 else (("", 1 if momentum % 2 else 3),):
                if text[1:] in (parity + sign, sign + parity):
                    flipped = parity and irrep.bit_count() % 2 != (parity == "u")
                    return Symmetry(label, (irrep | 4 if flipped else irrep,), momentum)
    g, u = parities[0], parities[-1]
    terms = {"atom": "P, 3P or 4So", "linear": f"Sigma{g}+, Sigma{u}-, Pi{u} or Delta{g}"}.get(group.shape)
    raise InputError(
        f"state.symmetry: found {label[:40]!r}, but states are labelled in the molecule's largest abelian group, "
        f"{group.name}; use {', '.join(sorted(group.labels))}{f', or a term such as {terms}' if terms else ''}"
    )


def determinant_overlaps(matrix: Floats, left: Sequence[Integers], right: Sequence[Integers]) -> Floats:
    """Between two lists of determinants, each as its up and down strings. `matrix` has their orbitals' overlaps."""
    products = np.ones((len(left[0]), len(right[0])))
    for (rows, first), (columns, second) in zip(map(distinct_rows, left), map(distinct_rows, right), strict=True):
        minors = np.array([np.linalg.det(matrix[row[:, None], columns[:, None, :]]) for row in rows])
        products *= minors[np.ix_(first, second)]
    return products


def measure_term(
    mol: gto.Mole, group: PointGroup, orbitals: Floats, coefficients: Floats, up: Integers, down: Integers
) -> Term:
    """The symmetry of Σₖ coefficients[k] · det φ_up[k] · det φ_down[k], from its overlap with its images."""
    kept = np.argsort(-abs(coefficients), kind="stable")[:LEADING_DETERMINANTS]
    values, strings = coefficients[kept], (up[kept], down[kept])
    dual = orbitals.T @ mol.intor_symmetric("int1e_ovlp")

    def overlap(image: Floats) -> float:
        return float(values @ determinant_overlaps(dual @ image, strings, strings) @ values)

    spin, norm = abs(up.shape[1] - down.shape[1]), overlap(orbitals)
    characters = [overlap(generator @ orbitals) / norm for generator in group.generators(mol)]
    if any(abs(character) < 1 - CHARACTER_TOLERANCE for character in characters):
        return Term(spin, None)
    irrep = sum(1 << bit for bit, character in enumerate(characters) if character < 0)
    if group.shape == "other":
        return Term(spin, irrep)
    square, atom = 0.0, group.shape == "atom"
    for axis in group.axes if atom else group.axes[2:]:
        turn = operation(mol, Rotation.from_rotvec(SMALL_TURN * axis).as_matrix(), np.arange(mol.natm))
        square += (np.arccos(np.clip(overlap(turn @ orbitals) / norm, -1, 1)) / SMALL_TURN) ** 2
    for momentum in range(len(LETTERS[group.shape])):
        possible = atom or momentum % 2 == (irrep & 3 in (1, 2))
        if possible and abs(square - momentum * (momentum + atom)) < MOMENTUM_TOLERANCE:
            return Term(spin, irrep, momentum)
    return Term(spin, irrep)


def determinant_term(mol: gto.Mole, group: PointGroup, orbitals: LabelledOrbitals, spin: int) -> Term:
    """Of the high-spin determinant of the leading orbitals."""
    up, down = (np.arange((mol.nelectron + sign * spin) // 2)[None] for sign in (1, -1))
    return measure_term(mol, group, orbitals.coefficients, np.ones(1), up, down)
