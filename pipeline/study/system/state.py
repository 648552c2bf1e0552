"""The [state] table, and what stays open until the run has found the spin."""

from contextlib import suppress

from pyscf import gto

from ...chemistry.states.point_group import point_group
from ...chemistry.states.terms import read_symmetry, split_label
from ...editions import CURRENT, FIRST
from ...errors import InputError
from ..tables import Molecule, Orbitals, State, Tables
from .orbitals import resolve_orbitals

# An atom's d shell can take any of these spins; a molecule's is seldom beyond the next above the lowest.
_ATOM_SPINS, _MOLECULE_SPINS = 8, 4


def with_multiplicity(tables: Tables) -> Molecule:
    """The molecule as given. A label such as 3B1 states its spin."""
    molecule, label = tables.molecule, tables.state.symmetry
    if tables.edition == FIRST and (label is not None or tables.state.root):
        key = "root" if label is None else "symmetry"
        raise InputError(f"state.{key}: edition {FIRST} cannot choose a state; use edition = {CURRENT}")
    if label is None:
        return molecule
    if (tables.orbitals.file or tables.orbitals.sha256) and not tables.state.root:
        raise InputError("state.symmetry: an imported wave function keeps its state; remove the key, or the import")
    spin = split_label(label)[0]
    if spin is None:
        return molecule
    if "spin" in molecule.model_fields_set and molecule.spin != spin:
        raise InputError(
            f"state.symmetry: {label!r} has spin = {spin}, but molecule.spin is {molecule.spin}; remove one of them"
        )
    return molecule.model_copy(update={"spin": spin})


def check_symmetry(label: str | None, mol: gto.Mole) -> None:
    if label is not None:
        read_symmetry(label, point_group(mol))


def orbitals_for_any_spin(given: Orbitals, mol: gto.Mole, state: State) -> Orbitals:
    """Resolved for the provisional spin, and marked where another spin would have other defaults."""
    likely = _ATOM_SPINS if mol.natm == 1 else _MOLECULE_SPINS
    other = mol.copy(deep=False)  # pyright: ignore[reportCallIssue]
    resolved = resolve_orbitals(given, mol, state)
    waiting: set[str] = set()
    for spin in range(mol.nelectron % 2, min(likely, mol.nelectron + 1, 2 * mol.nao - mol.nelectron + 1), 2):
        other.spin = spin
        with suppress(InputError):  # the search will not choose a spin that the stated space cannot hold
            waiting |= {key for key, value in resolve_orbitals(given, other, state) if value != getattr(resolved, key)}
    if waiting & {"active_electrons", "active_orbitals"}:
        waiting |= {"active_electrons", "active_orbitals"} - given.model_fields_set
    return resolved.awaiting(waiting)
