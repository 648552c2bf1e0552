"""Gaussian basis sets by name (PySCF's library or the Basis Set Exchange) or from a file."""

import json
import re
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import basis_set_exchange
import numpy as np
from basis_set_exchange.readers import read_formatted_basis_str
from pyscf import gto
from pyscf.data.elements import ELEMENTS

from ..errors import InputError
from . import limits
from .mole import Shells, build_mole, checked_shells
from .pseudopotentials import matching_basis, potentials_of
from .text import is_file, nearest, plain_numbers, quoted, read_text
from .xyz import GHOST

# Tried in turn on a file whose suffix names no format.
_FORMATS = {
    ".nw": "nwchem",
    ".gbs": "gaussian94",
    ".tm": "turbomole",
    ".bas": "gamess_us",
    ".mpro": "molpro",
    ".c4bas": "cfour",
    ".json": "json",
}
FILE_SUFFIXES = (*_FORMATS, ".nwchem", ".g94", ".txt", ".dat", ".basis")

# The atomic natural orbitals of Widmark, Malmqvist and Roos, as many of each kind as cc-pVTZ has functions. Their
# longer contractions make the local energy smooth outside the cusp radius.
SMOOTH_BASIS, SMOOTH_UP_TO = "roos-vtzp", 18

# Between an added exponent and the smallest before it; aug-cc-pVTZ has 2.5 to 4.
_DIFFUSE_RATIO = 3.0
# Times the smallest exponent of aug-cc-pVTZ. For oxygen's s functions, 6-31+G has 1.1 and cc-pV5Z 2.5.
_DIFFUSE_ENOUGH = 1.7

_POPLE_SPELLINGS = (("g(d)", "g*"), ("g(d,p)", "g**"))

# STO-2G, the poorest all-electron basis in use, reaches 95% of the bare nucleus's 1s energy. Valence-only
# basis sets reach 93% at best (CRENBL for Be), and mostly less than 80%.
_LEAST_CORE_SHARE = 0.94


@lru_cache(maxsize=256)
def named_basis(name: str, element: str) -> Shells:
    """The libraries hold more elements under one spelling of a Pople basis than under the other."""
    if re.sub(r"[-_ ]", "", name.lower()) == SMOOTH_BASIS.replace("-", ""):
        return _smooth_basis(element)
    try:
        return _library_basis(name, element)
    except InputError:
        short = re.sub(r"[-_ ]", "", name.lower())
        for pair in _POPLE_SPELLINGS:
            for one, other in (pair, pair[::-1]):
                if short.endswith(one):
                    with suppress(InputError):
                        return _library_basis(short.removesuffix(one) + other, element)
        raise


def augmented_name(name: str, element: str) -> str:
    """A default basis's augmented form where a library has it, and else the name as it is."""
    if "aug-" not in name:
        with suppress(InputError):
            named_basis(larger := "roos-tz" if name == SMOOTH_BASIS else name.replace("cc-pv", "aug-cc-pv"), element)
            return larger
    return name


def augmented(shells: Shells, sets: int) -> Shells:
    """With so many more s, p and d functions, each more diffuse than the last."""
    added = [
        [momentum, [_smallest(shells, momentum) / _DIFFUSE_RATIO**step, 1.0]]
        for momentum in sorted({shell[0] for shell in shells if shell[0] <= 2})
        for step in range(1, sets + 1)
    ]
    return [*shells, *added]


def is_diffuse(shells: Shells, element: str, momentum: int = 0) -> bool:
    try:
        reach = _smallest(named_basis("aug-cc-pvtz", element), momentum)
        return _smallest(shells, momentum) < _DIFFUSE_ENOUGH * reach
    except InputError:  # nothing to judge it by
        return True


def _smallest(shells: Shells, momentum: int) -> float:
    return min((row[0] for shell in shells if shell[0] == momentum for row in shell[1:]), default=float("inf"))


def _smooth_basis(element: str) -> Shells:
    if gto.charge(element) > SMOOTH_UP_TO:
        raise InputError(f"{SMOOTH_BASIS!r} has no functions for {element}; name another basis for {element}")
    sizes: Counter[int] = Counter()
    for momentum, first, *_ in _library_basis("cc-pvtz", element):
        sizes[momentum] += len(first) - 1
    shells = _library_basis("roos-tz", element)
    return [[momentum, *(row[: 1 + sizes[momentum]] for row in rows)] for momentum, *rows in shells]


def _library_basis(name: str, element: str) -> Shells:
    """PySCF's copy where it has one, so that energies agree with PySCF's; else the Basis Set Exchange's."""
    short = re.sub(r"[-_ ]", "", name.lower())
    # PySCF prefers a file of this name to its library, and evaluates what the file holds.
    safe = not is_file(Path(short))
    if safe and short in gto.basis.ALIAS and (shells := _from_pyscf(short, element)):
        return checked_shells(shells)

    names = basis_set_exchange.get_all_basis_names()
    exact = [known for known in names if known.lower() == name.lower()]
    for known in exact or [known for known in names if re.sub(r"[-_ ]", "", known.lower()) == short]:
        return element_shells(basis_set_exchange.get_basis(known), element)
    pople = re.fullmatch(r"(321|431|631|6311)\+{0,2}g(\*{1,2}|\([\dspdf]+(,[\dspdf]+)?\))?", short)
    if safe and pople and (shells := _from_pyscf(short, element)):
        return checked_shells(shells)
    if short in gto.basis.ALIAS or pople:
        raise InputError(f"{quoted(name)} has no functions for {element}; name another basis for {element}")
    guess = nearest(name, [*gto.basis.ALIAS, *names])
    raise InputError(
        f"unknown basis {quoted(name)}; {f'did you mean {guess!r}? Otherwise ' if guess else ''}"
        "give a Basis Set Exchange or PySCF name, such as 'cc-pvtz', or the path of a basis file"
    )


def _from_pyscf(name: str, element: str) -> Shells | None:
    try:
        return gto.basis.load(name, element)
    except (RuntimeError, KeyError, OSError):
        return None


def read_basis_file(path: Path) -> dict[str, Any]:
    """A file in one of the Basis Set Exchange's formats, as that library's dictionary."""
    text = plain_numbers(read_text(path, limits.TEXT_BYTES)).expandtabs()
    for number, line in enumerate(text.split("\n"), start=1):
        if re.fullmatch(r"(\s*[+-]?\d+(,\d+)?([eEdD][+-]?\d+)?(?=\s|$))+\s*", line) and "," in line:
            raise InputError(f"line {number} has decimal commas; write decimal points, as in 0.757")
    named = _FORMATS.get(path.suffix.lower())
    complaint = ""
    for style in [named] if named else _FORMATS.values():
        # PySCF's files, and excerpts, leave out NWChem's opening and closing lines.
        bare = style == "nwchem" and not re.search(r"^\s*basis\b", text, re.IGNORECASE | re.MULTILINE)
        try:
            basis = read_formatted_basis_str(f'BASIS "ao basis"\n{text}\nEND' if bare else text, style)
        except Exception as error:  # these readers raise whatever their parsing trips over
            complaint = f" as {style} ({str(error)[:200]})" if named else ""
            continue
        if any("electron_shells" in entry for entry in basis["elements"].values()):
            return basis
    raise InputError(
        f"no basis set could be read{complaint}; save it in one of the Basis Set Exchange's formats: "
        + ", ".join(f"{style} ({suffix})" for suffix, style in _FORMATS.items())
    )


def element_shells(basis: dict[str, Any], element: str) -> Shells:
    """One element of a Basis Set Exchange dictionary, in PySCF's form."""
    entry = basis["elements"].get(str(ELEMENTS.index(element)), {})
    if "electron_shells" not in entry:
        raise InputError(f"it has no functions for {element}; name another basis for {element}")
    shells = []
    for shell in entry["electron_shells"]:
        momenta, columns = shell["angular_momentum"], shell["coefficients"]
        # An SP shell has one column for each angular momentum; any other has one for each contraction.
        parts = [columns] if len(momenta) == 1 else [[column] for column in columns]
        for momentum, part in zip(momenta, parts, strict=True):
            shells.append([momentum, *zip(shell["exponents"], *part, strict=True)])
    return checked_shells(shells)


def check_core_functions(mol: gto.Mole) -> None:
    """Refuses a basis made for a pseudopotential on an atom that has none: its energies look plausible."""
    for atom in {mol.atom_symbol(atom): atom for atom in range(mol.natm)}.values():
        charge = mol.atom_charge(atom)
        if charge <= 2 or mol.atom_nelec_core(atom):
            continue
        element = mol.atom_pure_symbol(atom)
        shells = json.dumps(mol._basis.get(mol.atom_symbol(atom)) or mol._basis[element])
        if _lowest_level(element, shells, bool(mol.cart)) > -_LEAST_CORE_SHARE * charge**2 / 2:
            raise InputError(
                f"the basis of {element} cannot describe its 1s electrons, so it was probably made for a "
                f"pseudopotential; use an all-electron basis{_pseudopotential_advice(element)}"
            )


@lru_cache(maxsize=256)
def _lowest_level(element: str, shells: str, cartesian: bool) -> float:
    """Of one electron at the bare nucleus, with the shells as JSON. Each member of a series asks for it."""
    atom = build_mole([(element, (0, 0, 0))], {element: json.loads(shells)}, cartesian=cartesian, charge=0, spin=None)
    values, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    kept = vectors[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
    return np.linalg.eigvalsh(kept.T @ (atom.intor("int1e_kin") + atom.intor("int1e_nuc")) @ kept).min(initial=0.0)


def _pseudopotential_advice(element: str) -> str:
    for name in potentials_of(element):
        return f', or molecule.ecp = "{name}" together with its own basis, "{matching_basis(name, element)}"'
    return ""


def misfit(shells: Shells, fitting: Shells, valence: int) -> float:
    """How badly `shells` suit a pseudopotential, in hartree: what they lose on the atom's s and p orbitals.

    Those orbitals are the first contractions of the `fitting` basis. The loss is ⟨δ|T + 1|δ⟩ for the part δ of
    each that the basis cannot reach.
    """
    atoms = [(f"{GHOST}H1", (0, 0, 0)), (f"{GHOST}H2", (0, 0, 0))]
    low = [[shell for shell in basis if shell[0] < 2] or basis for basis in (fitting, shells)]
    mol = build_mole(atoms, {atoms[0][0]: low[0], atoms[1][0]: low[1]}, cartesian=False, charge=0, spin=0)
    metric, own = mol.intor("int1e_kin") + mol.intor("int1e_ovlp"), mol.aoslice_by_atom()[1, 2]
    reached = metric[:, own:] @ np.linalg.pinv(metric[own:, own:], 1e-12, hermitian=True) @ metric[own:]
    lost = np.diagonal(metric - reached)
    orbitals = {
        mol.bas_angular(shell): mol.ao_loc_nr()[shell] for shell in reversed(range(mol.aoslice_by_atom()[0, 1]))
    }
    return float(lost[orbitals[0]] + (lost[orbitals[1]] if valence > 2 else 0.0))
