"""The methods that a study can name, from a molecule to a `Solution`."""

import logging
from dataclasses import replace

import numpy as np
from pyscf import gto

from ..arrays import Floats
from ..editions import CURRENT, FIRST
from ..errors import InputError, RunError
from ..wavefunction.expansion import Expansion
from .ci.csfs import Amplitudes, degenerate_shells, ranked_expansion
from .ci.spin import Configurations
from .integrals import Integrals, kinetic_energies, reproducible
from .orbitals.guess import correlated_guess, external_guess, imported_guess
from .orbitals.mcscf import Iterate, Partition, Tolerances, occupations, self_consistent
from .orbitals.mean_field import check_functional, mean_field
from .selected.selected_ci import selected_ci
from .solution import Solution
from .space import (
    check_space,
    ci_size,
    default_active_space,
    default_external_orbitals,
    resolve_selection,
    shell_counts,
)
from .states.reference import Reference, reference_determinant
from .states.search import FoundState
from .symmetry import LabelledOrbitals, equivalent_orbitals, with_fixed_signs

log = logging.getLogger(__name__)

METHODS = ("hf", "dft", "casscf", "soci", "sci")
CASSCF_TOLERANCES = Tolerances(gain=1e-11, residual=1e-7)
SAME_MINIMUM = 1e-7  # hartree between two starts' results
SOCI_TOLERANCES = Tolerances(gain=1e-6, residual=1e-5)
# In a large space every step takes seconds, and what is left lies far below any Monte Carlo error bar.
LARGE_SOCI_TOLERANCES = Tolerances(gain=3e-5, residual=5e-4)
LARGE_DETERMINANTS = 500_000
# The tail of a CI vector is left out: more CSFs than can be optimised, and coefficients that are noise.
MOST_CSFS = 100_000
SMALLEST_COEFFICIENT = 1e-6


def solve(
    mol: gto.Mole,
    method: str,
    *,
    functional: str | None = None,
    active_electrons: int | None = None,
    active_orbitals: int | None = None,
    external_orbitals: int | None = None,
    determinants: int | None = None,
    start: Solution | None = None,
    found: FoundState | None = None,
    threads: int = 1,
    edition: int = CURRENT,
) -> Solution:
    """Orbitals and ranked CSFs for `mol` as it stands. The result does not depend on `threads`.

    `start` supplies the first orbitals of CASSCF or of a CI in place of MP2 natural orbitals. `found` is the
    state to solve, of the molecule's spin. With neither, it is the one that PySCF's first guess leads to.
    """
    if method not in METHODS:
        raise InputError(f'orbitals.method = "{method}" is unknown. Use one of {", ".join(METHODS)}.')
    if method == "dft":
        check_functional(functional)
    if method in ("hf", "dft"):
        return _single_determinant(mol, method, functional if method == "dft" else None, found)
    if method == "sci":
        sizes = resolve_selection(mol, active_electrons, active_orbitals, determinants)
        return _selected(mol, *sizes, start, found, edition)

    if active_electrons is None and active_orbitals is None:
        active_electrons, active_orbitals = default_active_space(mol)
    if active_electrons is None or active_orbitals is None:
        raise InputError("orbitals: give both active_electrons and active_orbitals, or neither.")
    check_space(mol, active_electrons, active_orbitals)
    if method == "casscf":
        external_orbitals = 0
    elif external_orbitals is None:
        external_orbitals = default_external_orbitals(mol, active_electrons, active_orbitals)
    check_space(mol, active_electrons, active_orbitals, external_orbitals)
    if active_electrons == 1:  # its best orbital is the Hartree-Fock one, whatever the space
        return _single_determinant(mol, method, None, found)

    layout = Partition((mol.nelectron - active_electrons) // 2, active_orbitals, external_orbitals)
    with reproducible():
        integrals, guesses, unpaired = _first_orbitals(mol, layout, start, found)
        check_layout(integrals, guesses[0], layout)
        state = _correlated_state(integrals, guesses, unpaired, layout, threads)
        parts, filling = state.space.amplitudes(state.vector), occupations(state, layout)
        return ranked_solution(mol, method, state.energy, state.orbitals, filling, parts, layout.core)


def _selected(
    mol: gto.Mole,
    electrons: int,
    active: int,
    determinants: int,
    start: Solution | None,
    found: FoundState | None,
    edition: int,
) -> Solution:
    if electrons == 1:
        return _single_determinant(mol, "sci", None, found)
    core = (mol.nelectron - electrons) // 2
    layout = Partition(core, active)
    with reproducible():
        integrals, (*_, guess), unpaired = _first_orbitals(mol, layout, start, found)
        layout = layout if edition == FIRST else with_whole_shells(integrals, guess, layout)
        check_layout(integrals, guess, layout)
        energy, orbitals, filling, state = selected_ci(integrals, guess, core, layout.active, determinants, unpaired)
        return ranked_solution(mol, "sci", energy, orbitals, filling, state.space.amplitudes(state.vector), core)


def _single_determinant(mol: gto.Mole, method: str, functional: str | None, found: FoundState | None) -> Solution:
    with reproducible():
        integrals, energy, orbitals, _ = _reference(mol, functional, found)
        if found and found.open_shells > found.term.spin:  # no determinant has this spin and symmetry
            layout = Partition((mol.nelectron - found.open_shells) // 2, found.open_shells)
            state = _correlated_state(integrals, [orbitals], found.open_shells, layout, 1)
            parts, filling = state.space.amplitudes(state.vector), occupations(state, layout)
            return ranked_solution(mol, method, state.energy, state.orbitals, filling, parts, layout.core)
    up, down = (np.arange(count, dtype=np.int32) for count in mol.nelec)
    filling = np.bincount(np.concatenate([up, down]), minlength=len(orbitals.irreps)).astype(float)
    expansion = Expansion.of_determinants(np.ones(1), up[None], down[None])
    coefficients = with_fixed_signs(orbitals.coefficients)
    return Solution(mol, method, energy, coefficients, filling, expansion, np.array([1]))


def _reference(mol: gto.Mole, functional: str | None, found: FoundState | None) -> Reference:
    if found is not None:
        return reference_determinant(mol, found, functional)
    integrals = Integrals(mol)
    return Reference(integrals, *mean_field(integrals, functional))


def _first_orbitals(
    mol: gto.Mole, layout: Partition, start: Solution | None, found: FoundState | None
) -> tuple[Integrals, list[LabelledOrbitals], int]:
    """The integrals, the first guesses, and the open shells of the leading configuration."""
    (core, active, _), unpaired = layout, found.open_shells if found else shell_counts(mol)[1]
    others = []
    if start is None:
        integrals, _, orbitals, correlated = _reference(mol, None, found)
        orbitals = correlated_guess(integrals.with_spin(unpaired), orbitals, core)
        if correlated:  # where bonds are broken, MP2 of one determinant misleads
            others = [external_guess(integrals.with_spin(unpaired), correlated[0], core, correlated[1] - core)]
    else:
        integrals = Integrals(mol)
        orbitals = imported_guess(integrals, start, core, active)
    return integrals, [orbitals, *others], unpaired


def with_whole_shells(integrals: Integrals, orbitals: LabelledOrbitals, layout: Partition) -> Partition:
    """A selection takes the rest of its last degenerate shell too, since no default could know where one ends."""
    shells, end = equivalent_orbitals(integrals, orbitals.coefficients), layout.core + layout.active
    while end < len(shells) and shells[end] == shells[end - 1]:
        end += 1
    return layout._replace(active=end - layout.core)


def check_layout(integrals: Integrals, orbitals: LabelledOrbitals, layout: Partition) -> None:
    if sum(layout) > len(orbitals.irreps):
        raise InputError(
            f"orbitals: the basis is nearly dependent and spans only {len(orbitals.irreps)} orbitals. "
            f"Use {sum(layout) - len(orbitals.irreps)} fewer active or external orbitals."
        )
    warn_of_split_shell(integrals, orbitals, layout.core, "active_electrons")
    warn_of_split_shell(integrals, orbitals, layout.core + layout.active, "active_orbitals")


def _correlated_state(
    integrals: Integrals, guesses: list[LabelledOrbitals], unpaired: int, layout: Partition, threads: int
) -> Iterate:
    mol, (core, active, external) = integrals.mol, layout
    paired = (mol.nelectron - unpaired) // 2
    irrep = int(np.bitwise_xor.reduce(guesses[0].irreps[paired : paired + unpaired]))
    state = _lowest_casscf(integrals, guesses, Partition(core, active), irrep, threads)
    if not external:
        return state
    orbitals = external_guess(integrals.with_spin(unpaired), state.orbitals, core, active)
    warn_of_split_shell(integrals, orbitals, sum(layout), "external_orbitals")
    return self_consistent(integrals, orbitals, layout, irrep, soci_tolerances(mol, layout), threads)


def soci_tolerances(mol: gto.Mole, layout: Partition) -> Tolerances:
    large = ci_size(mol, mol.nelectron - 2 * layout.core, *layout[1:]).determinants > LARGE_DETERMINANTS
    return LARGE_SOCI_TOLERANCES if large else SOCI_TOLERANCES


def _lowest_casscf(
    integrals: Integrals, guesses: list[LabelledOrbitals], layout: Partition, irrep: int, threads: int
) -> Iterate:
    states, failures = [], []
    for orbitals in guesses:
        try:
            states.append(self_consistent(integrals, orbitals, layout, irrep, CASSCF_TOLERANCES, threads))
        except RunError as failure:
            failures.append(failure)
    if not states:
        raise failures[0]
    lowest = min(state.energy for state in states)
    return next(state for state in states if state.energy < lowest + SAME_MINIMUM)


def warn_of_split_shell(integrals: Integrals, orbitals: LabelledOrbitals, boundary: int, key: str) -> None:
    if not 0 < boundary < len(orbitals.irreps):
        return
    neighbours = orbitals.coefficients[:, boundary - 1 : boundary + 1]
    if not equivalent_orbitals(integrals, neighbours).any():
        log.warning(
            "orbitals.%s takes only part of a set of degenerate orbitals, so the wave function will have "
            "less symmetry than the molecule. A slightly larger or smaller number avoids that.",
            key,
        )


def ranked_solution(
    mol: gto.Mole,
    method: str,
    energy: float,
    orbitals: LabelledOrbitals,
    filling: Floats,
    active_parts: list[Amplitudes],
    core: int,
) -> Solution:
    """Put the core back into every configuration, and rank the CSFs."""
    parts, projection = [], mol.nelec[0] - mol.nelec[1]
    for (closed, open_), coefficients in active_parts:
        inner = np.tile(np.arange(core), (len(closed), 1))
        rows = np.hstack([inner, closed + core]), open_ + core
        # The CI has Mₛ = S. On the way to Mₛ = −S, each flipped electron passes one of every closed shell.
        coefficients = coefficients * (-1) ** (closed.shape[1] * max(-projection, 0))
        parts.append(Amplitudes(Configurations(*(part.astype(np.int32) for part in rows)), coefficients))
    shells = degenerate_shells(filling, kinetic_energies(mol, orbitals.coefficients))
    sizes = np.sort(np.concatenate([abs(part.coefficients).ravel() for part in parts]))
    cutoff = max(SMALLEST_COEFFICIENT, sizes[:-MOST_CSFS].max(initial=0.0))
    expansion, cuts = ranked_expansion(parts, abs(projection), projection, shells, cutoff)
    expansion = replace(expansion, coefficients=expansion.coefficients * np.sign(expansion.coefficients[0]))
    return Solution(mol, method, energy, orbitals.coefficients, filling, expansion, cuts)
