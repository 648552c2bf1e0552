"""TREXIO files, by the specification (trex.org in TREX-CoE/trexio)."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import trexio
from pyscf import gto
from pyscf.data.elements import ELEMENTS

from ...arrays import Floats, Integers
from ...errors import InputError
from .. import limits
from ..text import quoted
from ..xyz import GHOST, parse_symbol
from .external import (
    ORTHONORMAL,
    ExternalFunction,
    SourceFacts,
    check_size,
    of_determinants,
    of_occupations,
    overlap_errors,
    real_array,
)
from .hdf5 import member, read_dataset
from .shells import FileAtom, FileShell, to_pyscf

# A field by its name, such as "mo_coefficient"; None if it is absent.
Fields = Callable[[str], Any]


def read_trexio_hdf5(file: h5py.File) -> ExternalFunction:
    """Through h5py: TREXIO's own library trusts a file's dimensions, and a damaged file can crash it."""

    def field(name: str) -> Any:
        group = member(file, name.partition("_")[0])
        if not isinstance(group, h5py.Group):
            return None
        return group.attrs[name] if name in group.attrs else read_dataset(group, name)

    return _read(field)


def read_trexio_text(folder: Path) -> ExternalFunction:
    with trexio.File(str(folder), "r", trexio.TREXIO_TEXT) as file:

        def field(name: str) -> Any:
            stem, _, part = name.rpartition("_") if name.startswith("csf_det_") else (name, "", "")
            if not getattr(trexio, f"has_{stem}")(file):
                return None
            read = getattr(trexio, f"read_{stem}")
            if part:
                return read(file, 0, trexio.read_csf_det_coefficient_size(file))[part == "values"]
            if name in ("determinant_list", "determinant_coefficient", "csf_coefficient"):
                return read(file, 0, int(field(f"{name.partition('_')[0]}_num")))[0]
            return read(file)

        try:
            return _read(field)
        except trexio.Error as error:
            raise InputError(f"TREXIO cannot read it ({error}); write it again") from None


def _array(field: Fields, name: str, size: int | None = None, default: float | None = None) -> Floats:
    values = field(name)
    if values is None:
        if default is None:
            raise InputError(f"it has no {name}; write the nucleus, electron, basis, ao and mo groups")
        return np.full(size or 1, default, dtype=float)
    array = real_array(np.ravel(values), f"values of {name}", 1)
    if size is not None and array.size != size:
        raise InputError(f"{name} has {array.size} values where {size} are expected; write the file again")
    return array


def _whole(field: Fields, name: str, size: int | None = None, default: int | None = None) -> Integers:
    return _array(field, name, size, default).astype(np.int64)


def _count(field: Fields, name: str, limit: limits.Limit, default: int | None = None) -> int:
    count = int(_whole(field, name, 1, default)[0])
    limit.check(count)
    return count


def _text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def _read(field: Fields) -> ExternalFunction:
    imported = _function(field)
    energy = float(_array(field, "state_energy", 1, default=0)[0])
    origin = SourceFacts(
        energies=(energy,) if energy else (),
        may_be_dft=not re.search(r"hf\b|hartree", _text(field("mo_type") or ""), re.IGNORECASE),
        notes=_state_notes(field),
        root=int(_whole(field, "state_id", 1, default=0)[0]) + 1,
        linked=() if (files := field("state_file_name")) is None else tuple(map(_text, np.ravel(files))),
    )
    return replace(imported, origin=origin)


def _state_notes(field: Fields) -> tuple[str, ...]:
    """A file holds one state, whose number counts from 0 for the ground state."""
    count, index = (int(_whole(field, f"state_{name}", 1, default=0)[0]) for name in ("num", "id"))
    labels = field("state_label")
    listed = labels[index] if labels is not None and 0 <= index < len(labels) else ""
    label = _text(field("state_current_label") or listed)
    if count <= 1 and index == 0 and not label:
        return ()
    which = "the ground state" if index == 0 else f"excited state {index}"
    details = [f"state_id {index}", *([quoted(label)] if label else []), *([f"of {count} states"] if count > 1 else [])]
    return (f"The TREXIO file is read as {which} ({', '.join(details)}); any other state needs its own file.",)


def _orbitals(field: Fields, coefficients: Floats, is_down: Integers) -> tuple[gto.Mole, Floats]:
    """Some GAMESS conversions store shell factors that the coefficients do not use."""
    centres, functions = _centres(field), coefficients.shape[1]
    scaled = (coefficients * _array(field, "ao_normalization", functions, default=1)).T

    def read(field: Fields) -> tuple[gto.Mole, Floats, bool]:
        mol, matrix = to_pyscf(centres, _shells(field, functions))
        orbitals, overlap = matrix @ scaled, mol.intor("int1e_ovlp")
        errors = (overlap_errors(orbitals[:, is_down == spin], overlap).max(initial=0) for spin in (0, 1))
        return mol, orbitals, max(errors) <= ORTHONORMAL

    mol, orbitals, orthonormal = read(field)
    if not orthonormal and (bare := read(lambda name: None if name == "basis_shell_factor" else field(name)))[2]:
        return bare[:2]
    return mol, orbitals


def _function(field: Fields) -> ExternalFunction:
    if _whole(field, "pbc_periodic", default=0).any():
        raise InputError("it holds a periodic system; only molecules are supported")
    if _array(field, "mo_coefficient_im", default=0).any():
        raise InputError("its orbitals are complex; only real wave functions are supported")
    functions = _count(field, "ao_num", limits.BASIS_FUNCTIONS)
    count = _count(field, "mo_num", limits.ORBITALS)
    _count(field, "determinant_num", limits.DETERMINANTS, default=0)
    coefficients = _array(field, "mo_coefficient", count * functions).reshape(count, functions)
    is_down = _whole(field, "mo_spin", count, default=0) == 1
    mol, orbitals = _orbitals(field, coefficients, is_down)
    split = count - int(is_down.sum()) if is_down.any() else None
    order = np.argsort(is_down, kind="stable")
    electrons = [_count(field, f"electron_{spin}_num", limits.ELECTRONS) for spin in ("up", "dn")]
    if _count(field, "electron_num", limits.ELECTRONS, default=sum(electrons)) != sum(electrons):
        raise InputError(f"electron_num is not the sum of {electrons[0]} up and {electrons[1]} down electrons")

    if field("determinant_num"):
        weights, up, down = _determinants(field, count, electrons)
        if split is not None and (is_down[up].any() or not is_down[down].all()):
            down = down + split  # each spin numbers its own orbitals from 0
        elif split is not None:
            up, down = np.argsort(order)[up], np.argsort(order)[down]
        return of_determinants(mol, orbitals[:, order], weights, up, down, split)
    if field("mo_occupation") is None:
        up, down = np.arange(electrons[0])[None], np.arange(electrons[1])[None] + (split or 0)
        return of_determinants(mol, orbitals[:, order], np.ones(1), up, down, split)
    occupations = _array(field, "mo_occupation", count)[order]
    imported = of_occupations(mol, orbitals[:, order], occupations, split, abs(electrons[0] - electrons[1]))
    if sorted(imported.mol.nelec) != sorted(electrons):
        raise InputError(
            f"mo_occupation gives {imported.mol.nelec} up and down electrons, but the electron group says "
            f"{tuple(electrons)}; correct one of them, or write a determinant list"
        )
    return imported


def _centres(field: Fields) -> list[FileAtom]:
    count = _count(field, "nucleus_num", limits.ATOMS)
    charges = _array(field, "nucleus_charge", count)
    positions = _array(field, "nucleus_coord", 3 * count).reshape(count, 3)
    cores = _whole(field, "ecp_z_core", count, default=0)
    labels = field("nucleus_label")
    centres = []
    for atom, label in zip(range(count), [""] * count if labels is None else labels, strict=True):
        charge, core = charges[atom], int(cores[atom])
        try:
            element = parse_symbol(_text(label)).removeprefix(GHOST)
        except InputError:
            element = parse_symbol(str(round(charge) + core or 1))
        # The specification's example stores the charge less the core; some programs store all of it.
        if charge not in (0, ELEMENTS.index(element) - core, ELEMENTS.index(element)):
            raise InputError(
                f"nucleus {atom + 1} ({element}) has charge {charge:g} and {core} core electrons, which "
                "do not add up to its atomic number; if it has a pseudopotential, write the ecp group"
            )
        symbol, ecp = (element, _ecp(field, atom, core, count)) if charge else (GHOST + element, None)
        centres.append(FileAtom(symbol, positions[atom].tolist(), ecp))
    return centres


def _ecp(field: Fields, atom: int, core: int, atoms: int) -> list[Any] | None:
    """Terms are β rⁿ exp(-αr²), and the highest l is local. PySCF lists them by n + 2, and local as -1."""
    owners = _whole(field, "ecp_nucleus_index", default=-1)
    if atom not in owners:
        if core:
            raise InputError(f"nucleus {atom + 1} has {core} core electrons, but no pseudopotential")
        return None
    local = _whole(field, "ecp_max_ang_mom_plus_1", atoms)[atom]
    names = ("ang_mom", "power", "exponent", "coefficient")
    terms = np.column_stack([_array(field, f"ecp_{name}", len(owners)) for name in names])[owners == atom]
    channels: dict[int, list[list[list[float]]]] = {}
    for momentum, power, exponent, coefficient in terms[terms[:, 3] != 0].tolist():
        if not (-2 <= power <= 4 and 0 <= momentum <= local):
            raise InputError(f"nucleus {atom + 1} has a pseudopotential term with l = {momentum:g}, n = {power:g}")
        powers = channels.setdefault(-1 if momentum == local else int(momentum), [[] for _ in range(7)])
        powers[int(power) + 2].append([exponent, coefficient])
    return [core, [[momentum, channels[momentum]] for momentum in sorted(channels)]] if channels or core else None


def _shells(field: Fields, functions: int) -> list[FileShell]:
    kind = _text(field("basis_type") or "Gaussian")
    powers = _whole(field, "basis_r_power", default=0)
    if kind.lower() != "gaussian" or powers.any() or _array(field, "basis_oscillation_arg", default=0).any():
        raise InputError(f"its basis (type {kind!r}) is not made of plain Gaussians, the only kind supported")
    count = _count(field, "basis_shell_num", limits.BASIS_FUNCTIONS)
    centres, momenta = (
        _whole(field, "basis_nucleus_index", count),
        _whole(field, "basis_shell_ang_mom", count),
    )
    factors = _array(field, "basis_shell_factor", count, default=1)
    owners = _whole(field, "basis_shell_index")
    exponents = _array(field, "basis_exponent", len(owners))
    coefficients = _array(field, "basis_coefficient", len(owners)) * _array(field, "basis_prim_factor", len(owners))
    cartesian = bool(_whole(field, "ao_cartesian", 1)[0])
    shells = [
        FileShell(
            int(centres[i]),
            int(momenta[i]),
            cartesian,
            exponents[owners == i],
            factors[i] * coefficients[owners == i],
        )
        for i in range(count)
    ]
    if field("ao_shell") is not None:
        listed = _whole(field, "ao_shell", functions)
        starts = listed[np.flatnonzero(np.diff(listed, prepend=-1))]
        sizes = np.bincount(listed.clip(0, count), minlength=count).tolist()
        if sorted(starts) != list(range(count)) or sizes != [shell.size for shell in shells]:
            raise InputError("ao_shell does not list each shell's functions together; check ao_cartesian")
        shells = [shells[index] for index in starts]
    if sum(shell.size for shell in shells) != functions:
        raise InputError(f"the shells do not hold ao_num = {functions} functions; check ao_cartesian")
    return shells


def _determinants(field: Fields, orbitals: int, electrons: list[int]) -> tuple[Floats, Integers, Integers]:
    """Bit j of a spin's 64-bit words is orbital j. Up orbitals come before down ones, as they do here."""
    count = _count(field, "determinant_num", limits.DETERMINANTS)
    check_size(count, sum(electrons))
    words = np.ravel(field("determinant_list")).astype("<i8")
    if not words.size or words.size % (2 * count):
        raise InputError(f"determinant_list does not hold {count} determinants; write the file again")
    words = words.reshape(count, 2, -1)
    rows = []
    for spin, expected in enumerate(electrons):
        found = np.bitwise_count(words[:, spin].view("<u8")).sum(axis=1)
        if (found != expected).any():
            wrong = (found != expected).argmax()
            raise InputError(
                f"determinant {wrong + 1} has {found[wrong]} {('up', 'down')[spin]} electrons, but the "
                f"electron group says {expected}; write determinants with their core orbitals"
            )
        strings, places = np.unique(words[:, spin], axis=0, return_inverse=True)
        chunks = np.array_split(np.ascontiguousarray(strings).view(np.uint8), 1 + strings.size // 10**6)
        occupied = np.concatenate([np.unpackbits(c, axis=1, bitorder="little").nonzero()[1] for c in chunks])
        if occupied.max(initial=0) >= orbitals:
            raise InputError(f"a determinant uses orbital {occupied.max() + 1}, but mo_num is {orbitals}")
        rows.append(occupied.reshape(len(strings), expected)[places.ravel()])
    return _coefficients(field, count), rows[0], rows[1]


def _coefficients(field: Fields, count: int) -> Floats:
    """From the determinant group, the CSF group, or both if they agree."""
    if field("csf_coefficient") is None or field("csf_det_coefficient_values") is None:
        return _array(field, "determinant_coefficient", count, default=1 if count == 1 else None)
    csfs, values = _array(field, "csf_coefficient"), _array(field, "csf_det_coefficient_values")
    csf, determinant = _whole(field, "csf_det_coefficient_indices", 2 * len(values)).reshape(-1, 2).T
    if min(csf.min(), determinant.min()) < 0 or csf.max() >= len(csfs) or determinant.max() >= count:
        raise InputError(f"csf_det_coefficient must be indexed by ({len(csfs)} CSFs, {count} determinants)")
    from_csfs = np.bincount(determinant, csfs[csf] * values, count).astype(float)
    if field("determinant_coefficient") is None:
        return from_csfs
    given = _array(field, "determinant_coefficient", count)
    if abs(given @ from_csfs) < (1 - 1e-8) * np.linalg.norm(given) * np.linalg.norm(from_csfs):
        raise InputError("its determinant and CSF coefficients describe different wave functions; keep one set")
    return given
