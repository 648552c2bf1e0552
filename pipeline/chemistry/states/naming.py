"""The record of which state a solution describes."""

from dataclasses import replace

from ...errors import InputError
from ..integrals import reproducible
from ..solution import ElectronicState, Rival, Solution
from .point_group import point_group
from .search import FoundState
from .terms import measure_term


def with_state(solution: Solution, found: FoundState | None = None) -> Solution:
    """The name is measured on the wave function itself, whatever the search expected or the user asked for."""
    mol, expansion = solution.mol, solution.expansion
    with reproducible():
        group = found.group if found else point_group(mol)
        determinants = expansion.determinant_coefficients, expansion.up, expansion.down
        term = measure_term(mol, group, solution.orbitals, *determinants)
    known = solution.state or ElectronicState(term.spin)  # an import may have been counted among its source's states
    if term.irrep is None:
        return replace(solution, state=replace(known, group=group.name))
    name, rivals = term.name(group), found.rivals if found else ()
    if found and found.symmetry and not found.symmetry.admits(term):
        raise InputError(
            f"state.symmetry: {found.symmetry.label} was asked for, but {solution.method} ended in {name}; "
            f"use a larger active space, or ask for the irrep {group.labels[term.irrep]}"
        )
    if found and None not in (term.momentum, found.term.momentum) and term != found.term:
        expected = Rival(found.term.name(group), term.spin, group.labels[term.irrep], None, True)
        rivals = (expected, *(rival for rival in rivals if rival.term != name))
    searched = found is not None and found.searched
    root = 1 if searched else known.root
    state = ElectronicState(term.spin, group.labels[term.irrep], group.name, name, searched, rivals, root, known.below)
    return replace(solution, state=state)
