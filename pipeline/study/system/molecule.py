"""The [molecule] table: from files and names to a checked, self-contained molecule."""

import re
from pathlib import Path
from typing import Any

from pyscf import gto

from ...editions import FIRST
from ...errors import InputError
from ...formats import limits
from ...formats.basis import (
    FILE_SUFFIXES,
    SMOOTH_BASIS,
    SMOOTH_UP_TO,
    augmented_name,
    check_core_functions,
    element_shells,
    read_basis_file,
)
from ...formats.mole import Shells, checked_shells, function_count
from ...formats.pseudopotentials import OLD_BFD, family_name, matching_basis, named_ecp, potentials_of
from ...formats.text import find, is_file, located, plain, quoted
from ...formats.xyz import GHOST, Atom, format_atoms, parse_symbol
from .. import defaults
from ..tables import Molecule
from .geometry import read_geometry

_SMALL_CORES = {"Li": "ccecp-reg", "Be": "ccecp-reg", "Na": "ccecp-he", "Mg": "ccecp-he"}


def resolve_molecule(given: Molecule, folder: Path, edition: int, softened: bool = False) -> Molecule:
    """`spin` is among the result's `model_fields_set` only if the study or its geometry states it.

    `softened` makes pseudopotentials the default, unless the basis is not for them, and augments their basis sets.
    """
    atoms, given, _ = read_geometry(given, folder, edition)
    if softened and "ecp" not in given.model_fields_set and ("basis" not in given.model_fields_set or _is_ccecp(given)):
        given = given.model_copy(update={"ecp": default_potentials(atoms)})
    charges = [atom.charge for atom in atoms]
    with located("molecule.ecp"):
        names = ecp_names(given.ecp, [atom.element for atom in atoms if atom.charge])
        if edition == FIRST and names.get("H") == "bfd":
            names["H"] = OLD_BFD
        core = sum(named_ecp(names[atom.symbol], atom.element)[0] for atom in atoms if atom.symbol in names)
    electrons = sum(charges) - core - given.charge
    if not any(charges):
        raise InputError("molecule.atoms: every atom is a ghost; add a real one")
    if electrons < 1:
        raise InputError(f"molecule.charge: {given.charge} leaves no electrons; use at most {sum(charges) - core - 1}")
    with located("molecule"):
        limits.ELECTRONS.check(electrons)
    spin = given.spin if "spin" in given.model_fields_set else defaults.spin(charges, electrons + core)
    check_spin(spin, electrons)
    with located("molecule.basis"):
        wanted = given.basis
        if "basis" not in given.model_fields_set:
            if edition > FIRST and all(gto.charge(atom.element) <= SMOOTH_UP_TO for atom in atoms):
                wanted = SMOOTH_BASIS
            # A ghost needs the functions that its atom would have, or a counterpoise correction is wrong.
            fitted = names if edition == FIRST else _ghost_names(given.ecp, atoms) | names
            if fitted:
                matching = {element: matching_basis(name, element) for element, name in fitted.items()}
                if softened:  # hydrogen's diffuse functions would add little but cost
                    matching = {
                        each: name if each == "H" else augmented_name(name, each) for each, name in matching.items()
                    }
                wanted = matching | {"default": str(wanted)}
        basis = _basis(wanted, atoms, folder)
        update = {"atoms": format_atoms(atoms), "xyz": None, "frame": None, "basis": basis, "spin": spin}
        molecule = given.model_copy(update=update | {"ecp": names or None})
        functions = sum(function_count(molecule.shells(atom.symbol), given.cartesian) for atom in atoms)
        limits.BASIS_FUNCTIONS.check(functions, "choose a smaller basis")
        check_core_functions(molecule.build())
        if functions < (electrons + spin) // 2:
            raise InputError(
                f"{(electrons + spin) // 2} up electrons do not fit in {functions} basis functions; "
                "choose a larger basis, or check charge and spin"
            )
    if "spin" not in given.model_fields_set:
        molecule.model_fields_set.discard("spin")
    return molecule


def default_potentials(atoms: list[Atom]) -> str | dict[str, str]:
    """ccECP where there is one. Its usual core would leave an ion such as Na⁺ no electrons."""
    names = {}
    for element in dict.fromkeys(atom.element for atom in atoms):
        wanted = _SMALL_CORES.get(element, "ccecp"), "bfd"
        names[element] = next((name for name in wanted if name in potentials_of(element)), "none")
    return "ccecp" if set(names.values()) == {"ccecp"} else names


def _is_ccecp(given: Molecule) -> bool:
    names = [given.basis] if isinstance(given.basis, str) else given.basis.values()
    return all(isinstance(name, str) and name.strip().lower().startswith("ccecp") for name in names)


def check_spin(spin: int, electrons: int) -> None:
    if spin > electrons or (electrons - spin) % 2:
        choices = " or ".join(map(str, range(electrons % 2, electrons + 1, 2)[:3]))
        raise InputError(
            f"molecule.spin: {spin} does not fit {electrons} electrons; spin is up minus down electrons "
            f"(not the multiplicity), so use {choices}, or change the charge"
        )


def _basis(given: str | dict[str, Any], atoms: list[Atom], folder: Path) -> str | dict[str, str | Shells]:
    """One name, or a name or the shells for each symbol."""
    if isinstance(given, str) and not _names_file(given, folder):
        return plain(given).strip()
    entries = _by_symbol(given)
    basis: dict[str, str | Shells] = {}
    for symbol in dict.fromkeys(atom.symbol for atom in atoms):
        element = symbol.removeprefix(GHOST)
        entry = next((entries[key] for key in (symbol, element, "default") if key in entries), None)
        if entry is None:
            raise InputError(f'there is no entry for {element}; add {element} = "..." or default = "..."')
        if not isinstance(entry, str):
            basis[symbol] = checked_shells(entry)
        elif _names_file(entry, folder):
            with located(entry):
                basis[symbol] = element_shells(read_basis_file(find(entry, folder)), element)
        else:
            basis[symbol] = plain(entry).strip()
    return basis


def ecp_names(given: str | dict[str, Any] | None, elements: list[str]) -> dict[str, str]:
    """The family for each of these elements that has a pseudopotential."""
    entries, names = _by_symbol(given or {}), {}
    for element in dict.fromkeys(elements):
        name = entries.get(element, entries.get("default", "none"))
        if not isinstance(name, str):
            raise InputError(f'found {quoted(name)} for {element}; use "ccecp", "bfd" or "none"')
        if name.strip().lower() != "none":
            names[element] = family_name(name.strip())
    return names


def _ghost_names(given: str | dict[str, Any] | None, atoms: list[Atom]) -> dict[str, str]:
    names = ecp_names(given, [atom.element for atom in atoms if not atom.charge])
    return {element: name for element, name in names.items() if name in potentials_of(element)}


def _by_symbol(given: str | dict[str, Any]) -> dict[str, Any]:
    if isinstance(given, str):
        return {"default": given}
    entries = {_key(key): value for key, value in given.items()}
    if len(entries) < len(given):
        raise InputError(f"an element appears twice among {', '.join(given)}; keep one entry for it")
    return entries


def _key(key: str) -> str:
    if re.search(r"[a-zA-Z]\d", key):
        raise InputError(f"{quoted(key)} labels one atom, but entries are for elements; drop the number")
    return "default" if key.lower() == "default" else parse_symbol(key)


def _names_file(entry: str, folder: Path) -> bool:
    return entry.lower().endswith(FILE_SUFFIXES) or entry.startswith((".", "/", "~")) or is_file(find(entry, folder))
