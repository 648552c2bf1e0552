"""The study's method for one state of a survey, together with the roots below it in its irrep."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pyscf import gto

from ...arrays import Floats
from ...errors import InputError
from ...wavefunction.expansion import Expansion
from ..ci.ci_space import CISpace
from ..integrals import Integrals, reproducible
from ..methods import (
    CASSCF_TOLERANCES,
    check_layout,
    ranked_solution,
    soci_tolerances,
    warn_of_split_shell,
    with_whole_shells,
)
from ..orbitals.averaged import AveragedSolver
from ..orbitals.guess import external_guess
from ..orbitals.mcscf import Partition, occupations, self_consistent
from ..selected.pair_table import PairTable
from ..selected.roots import MARGIN, RootSelector, Sector
from ..selected.selected_ci import FEWEST_FOR_ORBITALS, ORBITAL_FRACTION, TIE_BREAKER
from ..selected.selection import RESIDUAL
from ..solution import ElectronicState, Rival, Solution, StateSketch
from ..space import shell_counts
from ..states.point_group import point_group
from ..states.terms import read_symmetry
from ..symmetry import LabelledOrbitals, equivalent_orbitals, joined, with_fixed_signs
from .sketches import above, overlap_terms, sketch, term_of
from .survey import Component, Survey

log = logging.getLogger(__name__)

# The squared overlap with the survey's state, and any within MARGIN of it, below which a result is another state.
LEAST_RESEMBLANCE = 0.5
# Hartree: the survey may have two states this close in the wrong order.
TOO_CLOSE = 0.008


def solve_root(
    mol: gto.Mole,
    method: str,
    label: str | None,
    root: int,
    layout: Partition,
    determinants: int | None = None,
    threads: int = 1,
) -> Solution:
    """State number `root` of the molecule's spin, and of the symmetry `label` if there is one."""
    with reproducible():
        group = point_group(mol)
        survey = Survey(mol, group, None if label is None else read_symmetry(label, group), root)
        level = survey.levels[root - 1]
        target = level[0]
        if mol.nelectron == 1:
            solutions = _orbitals_as_states(mol, method, survey, target)
            chosen, lower = target.place, list(range(target.place))
        else:
            roots = survey.roots_of(target.irrep)
            count = 1 + max(each.place for each in level if each.irrep == target.irrep)
            if method == "sci":
                assert determinants
                while count < len(roots) and roots[count].energy < roots[count - 1].energy + MARGIN:
                    count += 1
                solutions = _selected(mol, survey, roots[:count], target, layout, determinants)
            else:
                solutions = _averaged(mol, method, survey, roots[:count], layout, threads)
            expected = [_sketch_of(mol, survey, each) for each in roots]
            chosen, lower = _recognised(solutions, roots, expected, target)
        term = term_of(solutions[chosen], group)
        if term != target.term:
            raise _lost(target.term.name(group), method, f"it ended in {term.name(group)}")
        below = [sketch(solutions[index], term_of(solutions[index], group).name(group)) for index in lower]
        solution = above(solutions[chosen], term.name(group), below) if below else solutions[chosen]
    rivals = tuple(
        Rival(other.term.name(group), term.spin, group.labels[other.irrep], round(gap, 4), True)
        for other, *_ in survey.levels
        if other is not target and abs(gap := other.energy - target.energy) < TOO_CLOSE
    )
    names = group.labels[target.irrep], group.name, term.name(group)
    return replace(solution, state=ElectronicState(term.spin, *names, True, rivals, root, tuple(s.term for s in below)))


def _orbitals_as_states(mol: gto.Mole, method: str, survey: Survey, target: Component) -> list[Solution]:
    integrals, orbitals = survey.integrals, with_fixed_signs(survey.orbitals.coefficients)
    solutions = []
    for number in np.flatnonzero(survey.orbitals.irreps == target.irrep)[: target.place + 1]:
        energy = float(orbitals[:, number] @ integrals.one_electron @ orbitals[:, number]) + integrals.nuclear_repulsion
        expansion = Expansion.of_determinants(np.ones(1), np.full((1, 1), number, np.int32), np.zeros((1, 0), np.int32))
        filling = 1.0 * (np.arange(orbitals.shape[1]) == number)
        solutions.append(Solution(mol, method, energy, orbitals, filling, expansion, np.array([1])))
    return solutions


def _natural(integrals: Integrals, orbitals: LabelledOrbitals, sector: Sector, weights: Floats) -> LabelledOrbitals:
    """Of the weighted roots. Orbitals that they leave equally empty stay unmixed and in their order."""
    densities = [sector.space.density(vector, len(orbitals.irreps)) for vector in sector.vectors[: len(weights)]]
    ties = TIE_BREAKER * np.diag(equivalent_orbitals(integrals, orbitals.coefficients))
    natural = orbitals.diagonalize(ties - np.average(densities, 0, weights))[1]
    return LabelledOrbitals(with_fixed_signs(natural.coefficients), natural.irreps)


def _first_orbitals(survey: Survey, irrep: int, weights: Floats) -> LabelledOrbitals:
    natural = _natural(survey.integrals, survey.active, survey.sectors[irrep], weights)
    orbitals = joined(survey.frozen, natural, survey.unused)
    return LabelledOrbitals(with_fixed_signs(orbitals.coefficients), orbitals.irreps)


def _averaged(
    mol: gto.Mole, method: str, survey: Survey, roots: list[Component], layout: Partition, threads: int
) -> list[Solution]:
    integrals, irrep, (core, active, external) = survey.integrals, roots[0].irrep, layout
    orbitals = _first_orbitals(survey, irrep, np.ones(len(roots)))
    check_layout(integrals, orbitals, layout)
    electrons, irreps = mol.nelectron - 2 * core, orbitals.irreps[core : core + active]
    if electrons < 2 or CISpace(electrons, shell_counts(mol)[1], irreps, active, irrep).csf_count < len(roots):
        raise _lost(roots[-1].term.name(survey.group), method, "the active space has too few states of that irrep")
    solver = partial(AveragedSolver, len(roots))
    state = self_consistent(integrals, orbitals, Partition(core, active), irrep, CASSCF_TOLERANCES, threads, solver)
    if external:
        orbitals = external_guess(integrals, state.orbitals, core, active)
        warn_of_split_shell(integrals, orbitals, sum(layout), "external_orbitals")
        state = self_consistent(integrals, orbitals, layout, irrep, soci_tolerances(mol, layout), threads, solver)
    filling = occupations(state, layout)
    return [
        ranked_solution(mol, method, energy, state.orbitals, filling, state.space.amplitudes(vector), core)
        for energy, vector in zip(state.energies, state.vector, strict=True)
    ]


def _selected(
    mol: gto.Mole, survey: Survey, roots: list[Component], target: Component, layout: Partition, determinants: int
) -> list[Solution]:
    """Half the weight goes to the target and the roots that crowd it, which so all come from one and the same CI."""
    integrals, count, electrons = survey.integrals, len(roots), mol.nelectron - 2 * layout.core
    first = target.place
    while first and roots[first].energy < roots[first - 1].energy + MARGIN:
        first -= 1
    weights = np.r_[np.full(first, 1 / max(first, 1)), np.full(count - first, 1 / (count - first))]
    orbitals = _first_orbitals(survey, target.irrep, weights)
    layout = with_whole_shells(integrals, orbitals, layout)
    check_layout(integrals, orbitals, layout)
    inner, correlated, unused = orbitals.split(*layout[:2])
    too_few = _lost(target.term.name(survey.group), "sci", "the active space has too few states of that irrep")
    if electrons < 2:
        raise too_few

    def ceiling(sectors: list[Sector]) -> float:
        return sectors[0].energies[count - 1] if sectors and len(sectors[0].energies) >= count else np.inf

    def select(size: int) -> tuple[float, Sector]:
        table = PairTable(integrals, inner, correlated)
        shells = equivalent_orbitals(integrals, correlated.coefficients)
        selector = RootSelector(table, shells, target.term.spin, [target.irrep], weights.tolist())
        sectors = selector.select(electrons, size, ceiling, RESIDUAL)
        if not np.isfinite(ceiling(sectors)):
            raise too_few
        log.info("Selected CI: %d determinants, %d roots", sectors[0].space.determinant_count, count)
        return table.constant, sectors[0].head(count)

    smaller = select(max(int(ORBITAL_FRACTION * determinants), FEWEST_FOR_ORBITALS))[1]
    correlated = _natural(integrals, correlated, smaller, weights)
    constant, sector = select(determinants)
    densities = [sector.space.density(vector, layout.active).diagonal() for vector in sector.vectors]
    filling = np.r_[np.full(layout.core, 2.0), np.average(densities, 0, weights), np.zeros(len(unused.irreps))]
    orbitals = joined(inner, correlated, unused)
    return [
        ranked_solution(mol, "sci", energy + constant, orbitals, filling, sector.space.amplitudes(vector), layout.core)
        for energy, vector in zip(sector.energies.tolist(), sector.vectors, strict=True)
    ]


def _sketch_of(mol: gto.Mole, survey: Survey, root: Component) -> StateSketch:
    filling, core = np.zeros(len(survey.orbitals.irreps)), len(survey.frozen.irreps)
    solution = ranked_solution(mol, "sci", root.energy, survey.orbitals, filling, survey.amplitudes(root), core)
    return sketch(solution, root.term.name(survey.group))


def _recognised(
    solutions: list[Solution], roots: list[Component], expected: Sequence[StateSketch], target: Component
) -> tuple[int, list[int]]:
    """Which solution is the target, and which lie below it. A method may put different terms in another order."""
    mol, name = solutions[0].mol, expected[target.place].term
    found = [sketch(each, "") for each in solutions]
    shares = np.array([[overlap_terms(mol, ours, theirs).sum() ** 2 for theirs in expected] for ours in found])
    terms = [roots[index].term for index in shares.argmax(axis=1)]
    alike = [index for index, term in enumerate(terms) if term == target.term]
    rank = sum(each.term == target.term for each in roots[: target.place])
    near = [abs(each.energy - target.energy) < MARGIN for each in roots]
    resemblance = shares[alike[rank], near].sum() if rank < len(alike) else 0.0
    if resemblance < LEAST_RESEMBLANCE:
        raise _lost(name, solutions[0].method, f"its root is only {resemblance:.0%} of that state")
    others = {each.term for each in roots[: target.place]} - {target.term}
    return alike[rank], [index for index, term in enumerate(terms) if index in alike[:rank] or term in others]


def _lost(name: str, method: str, cause: str) -> InputError:
    remedy = "" if method == "sci" else ', or orbitals.method = "sci"'
    return InputError(
        f"state.root: that state is {name}, but {method} cannot describe it, since {cause}; use more "
        f"active_orbitals or active_electrons{remedy}"
    )
