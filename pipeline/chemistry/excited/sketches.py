"""A state's leading CSFs, by which it is recognised in other orbitals, and told from the states below it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyscf import gto

from ...arrays import Floats
from ...wavefunction.expansion import Expansion
from ..solution import Solution, StateSketch
from ..states.point_group import PointGroup
from ..states.terms import Term, determinant_overlaps, measure_term

SKETCH_CSFS = 100
# A truncation is still its state if it has this share of the sketch's weight, and this little of any lower state.
LEAST_WEIGHT, MOST_OVERLAP = 0.7, 0.15


def term_of(solution: Solution, group: PointGroup) -> Term:
    expansion = solution.expansion
    determinants = expansion.determinant_coefficients, expansion.up, expansion.down
    return measure_term(solution.mol, group, solution.orbitals, *determinants)


def sketch(solution: Solution, term: str) -> StateSketch:
    """Normalised."""
    cuts = solution.cuts
    head = solution.expansion.head(int(cuts[cuts <= SKETCH_CSFS].max(initial=cuts[0])))
    used = np.union1d(head.up, head.down)
    up, down = (np.searchsorted(used, rows).astype(np.int32) for rows in (head.up, head.down))
    expansion = Expansion(up, down, head.csfs, head.coefficients / np.sqrt(head.weight))
    return StateSketch(float(solution.energy), term, solution.orbitals[:, used], expansion)


def overlap_terms(mol: gto.Mole, state: StateSketch, other: StateSketch) -> Floats:
    """What each CSF of `state` adds to its overlap with `other`."""
    matrix = state.orbitals.T @ mol.intor_symmetric("int1e_ovlp") @ other.orbitals
    ours, theirs = state.expansion, other.expansion
    overlaps = determinant_overlaps(matrix, (ours.up, ours.down), (theirs.up, theirs.down))
    return ours.coefficients * (ours.csfs @ (overlaps @ theirs.determinant_coefficients))


def above(solution: Solution, term: str, lower: Sequence[StateSketch]) -> Solution:
    """With the sketches, and without the truncations that are too short to be this state and no other."""
    own = sketch(solution, term)
    weights = np.cumsum(own.expansion.coefficients**2)
    sound = weights >= LEAST_WEIGHT
    for other in lower:
        running = np.cumsum(overlap_terms(solution.mol, own, other)) / np.sqrt(weights)
        sound &= abs(running - running[-1]) <= MOST_OVERLAP
    cuts = solution.cuts[solution.cuts <= len(weights)]
    too_short = cuts[~sound[cuts - 1]].max(initial=0)
    return replace(solution, cuts=solution.cuts[solution.cuts > too_short], sketches=(*lower, own))
