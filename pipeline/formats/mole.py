"""PySCF molecules from plain data. PySCF's own `loads`, and its parsers of strings, evaluate their input."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyscf import gto

from ..errors import InputError
from . import limits
from .text import located, quoted

Shells = list[list[Any]]  # PySCF's form: [[l, [exponent, coefficient, ...], ...], ...]

# libcint's Cartesian-to-spherical tables end here.
_HIGHEST_ANGULAR_MOMENTUM = 12


def checked_shells(shells: Any) -> Shells:
    """`shells` as nested lists of finite numbers in PySCF's form, or an InputError."""
    try:
        result = [_checked_shell(shell) for shell in shells]
    except InputError:
        raise
    except (TypeError, ValueError, LookupError, OverflowError):
        raise InputError("shells must have PySCF's form, [[l, [exponent, coefficient], ...], ...]") from None
    if not result:
        raise InputError("there are no basis functions")
    return result


def _checked_shell(shell: Sequence[Any]) -> list[Any]:
    momentum, *rows = shell
    if isinstance(rows[0], int | np.integer):  # a spinor's kappa, which scalar functions ignore
        rows = rows[1:]
    table = np.array(rows, dtype=float)
    if table.ndim != 2 or table.shape[1] < 2 or momentum not in range(_HIGHEST_ANGULAR_MOMENTUM + 1):
        raise ValueError
    limits.PRIMITIVES.check(len(table))
    if not (np.isfinite(table).all() and ((table[:, 0] > 1e-12) & (table[:, 0] < 1e15)).all()):
        raise InputError(f"exponents must be positive and coefficients finite; found {quoted(table.tolist())}")
    if not table[:, 1:].any(axis=0).all():
        raise InputError(f"a shell with l = {momentum} has only zero coefficients")
    return [int(momentum), *table.tolist()]


def function_count(shells: Shells, cartesian: bool) -> int:
    sizes = ((gto.len_cart(shell[0]) if cartesian else 2 * shell[0] + 1, len(shell[1]) - 1) for shell in shells)
    return sum(components * contractions for components, contractions in sizes)


def build_mole(
    atoms: Sequence[tuple[str, Sequence[float]]],
    basis: Mapping[str, Any],
    *,
    cartesian: bool,
    charge: int,
    spin: int | None,
    ecp: Mapping[str, Any] | None = None,
) -> gto.Mole:
    """A quiet Mole without symmetry. Positions are in bohr; `basis` and `ecp` hold numbers by label."""
    limits.ATOMS.check(len(atoms))
    for label in (*(label for label, _ in atoms), *basis, *(ecp or ())):
        if not re.fullmatch(r"[\w@^:-]{1,24}", label, re.ASCII):
            raise InputError(f"{quoted(label)} is not an atom's label")
    positions = np.array([position for _, position in atoms], dtype=float)
    if positions.shape != (len(atoms), 3) or not np.isfinite(positions).all():
        raise InputError("each atom needs three finite coordinates")
    mol = gto.Mole(verbose=0, unit="bohr", cart=cartesian, charge=charge, spin=spin)
    mol.atom = [(label, position) for (label, _), position in zip(atoms, positions.tolist(), strict=True)]
    mol.basis = {label: checked_shells(shells) for label, shells in basis.items()}
    mol.ecp = {label: _checked_ecp(potential) for label, potential in (ecp or {}).items()}
    try:
        mol.build(dump_input=False, parse_arg=False)
    except (RuntimeError, KeyError, AssertionError) as error:
        raise InputError(f"PySCF cannot build this molecule: {error}") from None
    limits.BASIS_FUNCTIONS.check(int(mol.nao), "choose a smaller basis")
    limits.ELECTRONS.check(mol.nelectron)
    return mol


def with_electrons(mol: gto.Mole, up: int, down: int) -> gto.Mole:
    """A copy of `mol` with the charge and spin that these electron counts give it."""
    if up + down < 1:
        raise InputError("the wave function has no electrons")
    charge = int(mol.atom_charges().sum()) - up - down
    return build_mole(mol._atom, mol._basis, cartesian=bool(mol.cart), charge=charge, spin=up - down, ecp=mol._ecp)


def _checked_ecp(potential: Sequence[Any]) -> list[Any]:
    """[core electrons, [[l or -1, [terms in r^-2, terms in r^-1, ...]], ...]], a term being [exponent, c]."""
    try:
        return _plain_ecp(*potential)
    except (TypeError, ValueError, OverflowError):
        raise InputError("a pseudopotential must be numbers in PySCF's form") from None


def _plain_ecp(core: Any, channels: Any) -> list[Any]:
    return [
        int(core),
        [
            [int(momentum), [[[float(value) for value in term] for term in terms] for terms in powers]]
            for momentum, powers in channels
        ],
    ]


def mole_to_json(mol: gto.Mole) -> str:
    """All that defines the Hamiltonian and the basis. The same molecule gives the same text."""
    data = {
        "atoms": [[mol.atom_symbol(atom), mol.atom_coord(atom).tolist()] for atom in range(mol.natm)],
        "basis": {label: checked_shells(shells) for label, shells in mol._basis.items()},
        "ecp": {label: _checked_ecp(potential) for label, potential in mol._ecp.items()},
        "cartesian": bool(mol.cart),
        "charge": int(mol.charge),
        "spin": int(mol.spin or 0),
    }
    return json.dumps(data, sort_keys=True)


def mole_from_json(text: str) -> gto.Mole:
    """The inverse of `mole_to_json`. It runs nothing and opens no file, whatever the text holds."""
    with located("the stored molecule"):
        try:
            return build_mole(**json.loads(text))
        except InputError:
            raise
        except (TypeError, ValueError, AttributeError, RecursionError) as error:
            raise InputError(f"it is damaged ({error})") from None
