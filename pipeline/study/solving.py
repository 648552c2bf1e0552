"""A study's chemistry: find the state, fit the defaults that waited for its spin, and solve."""

from ..chemistry import solve
from ..chemistry.excited.solving import solve_root
from ..chemistry.orbitals.mcscf import Partition
from ..chemistry.solution import Solution
from ..chemistry.states.naming import with_state
from ..chemistry.states.search import StateRequest, find_state
from ..editions import FIRST
from .system.orbitals import resolve_orbitals
from .tables import Molecule, Orbitals, State


def solve_tables(
    molecule: Molecule, orbitals: Orbitals, state: State, edition: int, start: Solution | None = None, threads: int = 1
) -> Solution:
    """The tables are those of a resolved study. `start` is its imported function, whose state is kept."""
    mol, found = molecule.build(), None
    if edition > FIRST and start is None:
        request = state_request(molecule, orbitals, state)
        if not state.is_counted or request.spin is None:
            found = find_state(mol, request)
        if found and found.term.spin != mol.spin:
            mol = molecule.model_copy(update={"spin": found.term.spin}).build()
        given = orbitals.model_dump(exclude=set(orbitals.awaiting_spin), exclude_none=True)
        orbitals = resolve_orbitals(Orbitals(**given), mol, state)
    if state.root and state.is_counted:
        core = (mol.nelectron - (orbitals.active_electrons or 1)) // 2
        layout = Partition(core, orbitals.active_orbitals or 1, orbitals.external_orbitals or 0)
        return solve_root(mol, orbitals.method, state.symmetry, state.root, layout, orbitals.determinants, threads)
    settings = orbitals.model_dump(exclude={"file", "sha256"})
    solution = solve(mol, **settings, start=start, found=found, threads=threads, edition=edition)
    return solution if edition == FIRST else with_state(solution, found)


def state_request(molecule: Molecule, orbitals: Orbitals, state: State) -> StateRequest:
    electrons, count, most = orbitals.active_electrons, orbitals.active_orbitals, None
    if electrons and count and "active_orbitals" not in orbitals.awaiting_spin:
        most = min(electrons, 2 * count - electrons)
    spin = molecule.spin if "spin" in molecule.model_fields_set else None
    return StateRequest(spin, state.symmetry, most, one_determinant=orbitals.method == "dft")
