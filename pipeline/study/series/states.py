"""A molecule's lowest states as a study can name them, and the diffuse functions that they need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscf import gto

from ...arrays import Floats
from ...chemistry.excited.impartial import impartial_orbitals
from ...chemistry.excited.survey import Survey
from ...chemistry.integrals import reproducible
from ...chemistry.states.bases import BasisPart
from ...chemistry.states.frontier import Frontier
from ...chemistry.states.point_group import PointGroup, point_group
from ...chemistry.states.search import StateRequest, find_state
from ...chemistry.states.terms import Term, read_symmetry
from ...errors import InputError
from ..tables import MOST_DIFFUSE, Molecule

# Hartree, or 0.05 eV: diffuse functions are added while they lower an excitation by more. DMC mends what is left.
_WORTH_ADDING = 0.002
# A larger basis is surveyed without its higher polarisation functions.
_MOST_FUNCTIONS = 80
# Hartree. The survey may put a valence state this much too high beside a Rydberg state, as it does ethylene's ¹B1u.
_DOUBTFUL = 0.05
_COMPARED_GEOMETRIES = 7  # at most, to find the lowest of a curve


class NamedState(NamedTuple):
    term: str
    symmetry: str
    root: int
    energy: float  # above the ground state, by the survey


class Spectrum(NamedTuple):
    spin: int
    diffuse: int
    states: list[NamedState]  # the ground state, those asked for, and any just above


class HeldState(NamedTuple):
    term: str
    spin: int
    symmetry: str | None


def state_to_hold(geometries: Sequence[Molecule]) -> HeldState | None:
    """The lowest state at about the lowest geometry, where it is least in doubt. None if no search is possible.

    Its symmetry is given only if the label means the same at every geometry.
    """
    mols = [each.build() for each in geometries]
    groups = [point_group(mol) for mol in mols]
    compared = np.unique(np.linspace(0, len(mols) - 1, _COMPARED_GEOMETRIES).round().astype(int)).tolist()
    if len(compared) > 1:
        with reproducible():
            compared.sort(key=lambda index: Frontier(BasisPart(mols[index], groups[index], 0)).energy)
    molecule = geometries[compared[0]]
    found = find_state(mols[compared[0]], StateRequest(molecule.spin if "spin" in molecule.model_fields_set else None))
    if not found.searched:
        return None
    group, (spin, irrep, _) = found.group, found.term
    alike = len(group.labels) > 1 and all((each.name, each.shape) == (group.name, group.shape) for each in groups)
    label = _label(found.term, irrep, group) if alike and irrep is not None else None
    return HeldState(found.term.name(group), spin, label)


def lowest_states(molecule: Molecule, count: int) -> Spectrum:
    """`count` excited states of the ground state's spin, or of the one that the molecule states."""
    if "spin" not in molecule.model_fields_set:
        molecule = molecule.model_copy(update={"spin": find_state(molecule.build(), StateRequest()).term.spin})
    with reproducible():
        diffuse = _diffuse_sets(molecule, count)
        mol = molecule.model_copy(update={"diffuse": diffuse}).build()
        group = point_group(mol)
        levels = Survey(mol, group, None, count + 1, _polarisation(mol), _DOUBTFUL).levels
    states = []
    for number, (first, *_) in enumerate(levels, start=1):
        label = _label(first.term, first.irrep, group)
        symmetry = read_symmetry(label, group)
        root = sum(any(symmetry.admits(each.term) for each in level) for level in levels[:number])
        states.append(NamedState(first.term.name(group), label, root, first.energy - levels[0][0].energy))
    return Spectrum(molecule.spin, diffuse, states)


def _polarisation(mol: gto.Mole) -> int | None:
    return None if mol.nao <= _MOST_FUNCTIONS else 1


def _diffuse_sets(molecule: Molecule, count: int) -> int:
    """Judged by the lowest single excitations in the field of the ion."""

    def lowest(sets: int) -> tuple[Floats, bool]:
        mol = molecule.model_copy(update={"diffuse": sets}).build()
        group = point_group(mol)
        found = impartial_orbitals(mol, group, BasisPart(mol, group, _polarisation(molecule.build())), 0)
        gaps = found.levels[:, None] - found.holes
        chosen = np.argsort(gaps, axis=None, kind="stable")[:count]
        return gaps.ravel()[chosen], len(chosen) == count and found.levels[chosen // gaps.shape[1]].max() < 0

    before, bound = lowest(0)
    for sets in range(MOST_DIFFUSE):
        after, then_bound = lowest(sets + 1)
        if bound and (before - after).max() < _WORTH_ADDING:
            return sets
        before, bound = after, then_bound
    if not bound:
        raise InputError(
            f"{count} bound excited states were not found, as is usual for an anion; use a smaller --count, or a "
            "larger --basis"
        )
    return MOST_DIFFUSE


def _label(term: Term, irrep: int, group: PointGroup) -> str:
    """Without the multiplicity. An atom's letter alone would stand for both parities."""
    if term.momentum is None:
        return group.labels[irrep]
    name = term.name(group).lstrip("⁰¹²³⁴⁵⁶⁷⁸⁹")
    if group.shape == "atom":
        return name[0] + ("o" if name.endswith("°") else "e")
    spelled = {
        "Σ": "Sigma",
        "Π": "Pi",
        "Δ": "Delta",
        "Φ": "Phi",
        "Γ": "Gamma",
        "g": "_g",
        "u": "_u",
        "⁺": "+",
        "⁻": "-",
    }
    return "".join(spelled[letter] for letter in name)
