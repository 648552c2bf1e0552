"""The [orbitals] table: the method, and an active space that can exist."""

from typing import Any

from pyscf import gto

from ...chemistry import (
    check_functional,
    check_space,
    default_active_space,
    default_external_orbitals,
    resolve_selection,
)
from ...errors import InputError
from .. import defaults
from ..tables import Orbitals, State

_LARGEST_EXCITED_ACTIVE = 11
_ACTIVE = ("active_electrons", "active_orbitals")
_KEYS = {
    "import": (),
    "hf": (),
    "dft": ("functional",),
    "casscf": _ACTIVE,
    "soci": (*_ACTIVE, "external_orbitals"),
    "sci": (*_ACTIVE, "determinants"),
}


def resolve_orbitals(given: Orbitals, mol: gto.Mole, state: State) -> Orbitals:
    present = [key for key in ("functional", *_KEYS["soci"], "determinants") if getattr(given, key) is not None]
    method = given.method if "method" in given.model_fields_set else _method(present, given, mol, state)
    for key in present:
        if key not in _KEYS[method]:
            users = " or ".join(repr(name) for name, keys in _KEYS.items() if key in keys)
            raise InputError(f"orbitals.{key}: method {method!r} does not use it; remove it, or choose {users}")
    if given.sha256 is None and method == "import":
        raise InputError('orbitals.method: "import" needs a wave function; add file = "..."')
    if given.sha256 is not None and method in ("hf", "dft"):
        raise InputError(
            f"orbitals.method: {method!r} would discard the imported orbitals; remove method to use them as "
            'they are, or start "casscf", "soci" or "sci" from them'
        )
    if state.is_counted and method in ("hf", "dft") and (method == "dft" or mol.nelectron > 1):
        raise InputError(
            f'state.root: orbitals.method = "{method}" has only the lowest state of a symmetry; remove root, or use '
            '"sci", "casscf" or "soci"'
        )
    if state.is_counted and given.sha256 is not None and method != "import":
        raise InputError(
            f'state.root: it picks a state of the import, but orbitals.method = "{method}" would solve anew; remove '
            "method, or state the molecule and remove the import"
        )
    update: dict[str, Any] = {"method": method}
    if method == "dft":
        update["functional"] = (given.functional or "pbe0").strip()
        check_functional(update["functional"])
    if method in ("casscf", "soci"):
        electrons, orbitals = _active_space(given, mol, (state.root or 1) - 1)
        check_space(mol, electrons, orbitals)
        update |= {"active_electrons": electrons, "active_orbitals": orbitals}
        if method == "soci":
            external = given.external_orbitals or default_external_orbitals(mol, electrons, orbitals) or 1
            check_space(mol, electrons, orbitals, external)
            update["external_orbitals"] = external
    if method == "sci":
        sizes = resolve_selection(mol, given.active_electrons, given.active_orbitals, given.determinants)
        update |= dict(zip(_KEYS[method], sizes, strict=True))
    return given.model_copy(update=update)


def _method(present: list[str], given: Orbitals, mol: gto.Mole, state: State) -> str:
    if "determinants" in present:
        return "sci"
    if "external_orbitals" in present:
        return "soci"
    if state.is_counted and given.sha256 is None and not present and mol.nelectron > 1:
        return "sci"
    if present:
        return "dft" if present == ["functional"] else "casscf"
    return defaults.method(mol) if given.sha256 is None else "import"


def _active_space(given: Orbitals, mol: gto.Mole, lower: int) -> tuple[int, int]:
    """Each of the `lower` states may need an orbital outside the valence shell."""
    electrons, orbitals = given.active_electrons, given.active_orbitals
    usual = default_active_space(mol)
    room = min(int(mol.nao) - (mol.nelectron - usual[0]) // 2, _LARGEST_EXCITED_ACTIVE)
    usual = usual[0], max(usual[1], min(usual[1] + lower, room))
    if electrons is None and orbitals is None:
        return usual
    if electrons is None or orbitals is None:
        missing = "active_electrons" if electrons is None else "active_orbitals"
        raise InputError(
            f"orbitals.{missing}: it is missing; give both sizes of the active space, "
            f"or neither for {usual[0]} electrons in {usual[1]} orbitals"
        )
    return electrons, orbitals
