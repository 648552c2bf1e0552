"""The methods that a study can name, from a molecule to a `Solution`."""

import logging
from dataclasses import replace

import numpy as np
from pyscf import gto

from ..errors import InputError
from ..wavefunction.expansion import Expansion
from .csfs import Amplitudes, degenerate_shells, ranked_expansion
from .guess import correlated_guess, external_guess, imported_guess
from .integrals import Integrals, expectations, kinetic_energies, reproducible
from .mcscf import Layout, State, Tolerances, occupations, self_consistent
from .mean_field import check_functional, mean_field
from .solution import Solution
from .space import check_space, ci_size, default_active_space, default_external_orbitals
from .spin import Configurations
from .symmetry import Orbitals, with_fixed_signs

log = logging.getLogger(__name__)

METHODS = ("hf", "dft", "casscf", "soci")
CASSCF_TOLERANCES = Tolerances(gain=1e-11, residual=1e-7)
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
    start: Solution | None = None,
    threads: int = 1,
) -> Solution:
    """Orbitals and ranked CSFs for `mol` as it stands. The result does not depend on `threads`.

    `start` supplies the first orbitals of CASSCF or second-order CI in place of MP2 natural orbitals.
    """
    if method not in METHODS:
        raise InputError(f'orbitals.method = "{method}" is unknown. Use one of {", ".join(METHODS)}.')
    if method == "dft":
        check_functional(functional)
    if method in ("hf", "dft"):
        return _single_determinant(mol, method, functional if method == "dft" else None)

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
        return _single_determinant(mol, method, None)

    layout = Layout((mol.nelectron - active_electrons) // 2, active_orbitals, external_orbitals)
    with reproducible():
        return _solution(mol, method, _correlated_state(Integrals(mol), layout, start, threads), layout)


def _single_determinant(mol: gto.Mole, method: str, functional: str | None) -> Solution:
    with reproducible():
        energy, orbitals = mean_field(Integrals(mol), functional)
    up, down = (np.arange(count, dtype=np.int32) for count in mol.nelec)
    filling = np.bincount(np.concatenate([up, down]), minlength=len(orbitals.irreps)).astype(float)
    expansion = Expansion.of_determinants(np.ones(1), up[None], down[None])
    coefficients = with_fixed_signs(orbitals.coefficients)
    return Solution(mol, method, energy, coefficients, filling, expansion, np.array([1]))


def _correlated_state(integrals: Integrals, layout: Layout, start: Solution | None, threads: int) -> State:
    mol, (core, active, external) = integrals.mol, layout
    if start is None:
        orbitals = correlated_guess(integrals, mean_field(integrals)[1], core)
    else:
        orbitals = imported_guess(integrals, start, core, active)
    if sum(layout) > len(orbitals.irreps):
        raise InputError(
            f"orbitals: the basis is nearly dependent and spans only {len(orbitals.irreps)} orbitals. "
            f"Use {sum(layout) - len(orbitals.irreps)} fewer active or external orbitals."
        )
    _warn_of_split_shell(integrals, orbitals, core, "active_electrons")
    _warn_of_split_shell(integrals, orbitals, core + active, "active_orbitals")
    paired, occupied = sorted(mol.nelec)
    irrep = int(np.bitwise_xor.reduce(orbitals.irreps[paired:occupied]))
    state = self_consistent(integrals, orbitals, Layout(core, active), irrep, CASSCF_TOLERANCES, threads)
    if not external:
        return state
    orbitals = external_guess(integrals, state.orbitals, core, active)
    _warn_of_split_shell(integrals, orbitals, sum(layout), "external_orbitals")
    large = ci_size(mol, mol.nelectron - 2 * core, active, external).determinants > LARGE_DETERMINANTS
    tolerances = LARGE_SOCI_TOLERANCES if large else SOCI_TOLERANCES
    return self_consistent(integrals, orbitals, layout, irrep, tolerances, threads)


def _warn_of_split_shell(integrals: Integrals, orbitals: Orbitals, boundary: int, key: str) -> None:
    if not 0 < boundary < len(orbitals.irreps):
        return
    neighbours = orbitals.coefficients[:, boundary - 1 : boundary + 1]
    measures = kinetic_energies(integrals.mol, neighbours), expectations(integrals.one_electron, neighbours)
    if all(np.isclose(*pair) for pair in measures):
        log.warning(
            "orbitals.%s takes only part of a set of degenerate orbitals, so the wave function will have "
            "less symmetry than the molecule. A slightly larger or smaller number avoids that.",
            key,
        )


def _solution(mol: gto.Mole, method: str, state: State, layout: Layout) -> Solution:
    """Put the core back into every configuration, and rank the CSFs."""
    parts = []
    for (closed, open_), coefficients in state.space.amplitudes(state.vector):
        core = np.tile(np.arange(layout.core, dtype=closed.dtype), (len(closed), 1))
        configurations = Configurations(np.hstack([core, closed + layout.core]), open_ + layout.core)
        parts.append(Amplitudes(configurations, coefficients))
    orbitals, filling = state.orbitals.coefficients, occupations(state, layout)
    shells = degenerate_shells(filling, kinetic_energies(mol, orbitals))
    cutoff = max(SMALLEST_COEFFICIENT, np.sort(abs(state.vector))[:-MOST_CSFS].max(initial=0.0))
    expansion, cuts = ranked_expansion(parts, state.space.spin, mol.nelec[0] - mol.nelec[1], shells, cutoff)
    expansion = replace(expansion, coefficients=expansion.coefficients * np.sign(expansion.coefficients[0]))
    return Solution(mol, method, state.energy, orbitals, filling, expansion, cuts)
