"""Studies whose molecule and orbitals come from a file or from Python."""

import hashlib
import json
import os
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from ...editions import FIRST
from ...errors import InputError
from ...formats.mole import mole_to_json
from ...formats.orbitals.external import ExternalFunction
from ...formats.orbitals.hamiltonian import check_hamiltonian, check_unnamed, is_quick
from ...formats.orbitals.reader import read_file
from ...formats.orbitals.roots import choose_root
from ...formats.orbitals.shells import Potentials
from ...formats.pseudopotentials import named_ecp
from ...formats.text import find, located
from ...formats.xyz import Atom, format_atoms, parse_element
from ..tables import Molecule, Orbitals, State
from .geometry import check_separation
from .molecule import check_spin, ecp_names

_MOST_LINKED = 64


def resolve_import(
    molecule: Molecule, orbitals: Orbitals, state: State, folder: Path, edition: int
) -> tuple[Molecule, Orbitals]:
    if orbitals.sha256 is not None and molecule.atoms:
        return molecule, orbitals  # resolved before
    if orbitals.file is None:
        raise InputError("orbitals.sha256: it identifies an imported wave function; give file too, or remove it")
    path = find(orbitals.file, folder)

    def named(element: str) -> list[Any] | None:
        with located("molecule.ecp"):
            name = ecp_names(molecule.ecp, [element]).get(element)
            return None if name is None else named_ecp(name, element)

    with located(f"orbitals.file: {orbitals.file}"):
        charge = molecule.charge if "charge" in molecule.model_fields_set else None
        imported, sha256 = _read(path, orbitals.sha256, charge, named, state)
        table, resolved = describe_import(imported, molecule, orbitals, edition)
    return table, resolved.model_copy(update={"file": str(path.resolve()), "sha256": sha256})


def reread(molecule: Molecule, orbitals: Orbitals, state: State) -> ExternalFunction:
    if orbitals.file is None:
        raise InputError(
            "orbitals: this study's wave function came from Python and is not part of its JSON; "
            "make the study again with Study.from_pyscf or Study.from_arrays"
        )
    place = f"orbitals.file: {orbitals.file}"
    with located(place):
        potentials = {parse_element(label): potential for label, potential in molecule.potentials().items()}
        imported = _read(Path(orbitals.file), orbitals.sha256, molecule.charge, potentials.get, state)[0]
    if orbitals.method != "import" or is_quick(imported):
        return imported
    return replace(imported, late_check=partial(_check_late, place))


def _check_late(place: str, imported: ExternalFunction) -> None:
    with located(place):
        check_hamiltonian(imported)


def _read(
    path: Path, expected: str | None, charge: int | None, potentials: Potentials, state: State
) -> tuple[ExternalFunction, str]:
    imported, sha256 = read_file(path, charge, potentials)
    if state.root and len(linked := _linked_files(path, imported)) > 1:
        states, digests = zip(*(_read_linked(each, charge, potentials) for each in linked), strict=True)
        imported, sha256 = replace(imported, states=states), hashlib.sha256("".join(digests).encode()).hexdigest()
    if expected not in (None, sha256):
        raise InputError("the file has changed since orbitals.sha256 was taken; restore it, or load the study anew")
    return choose_root(imported, state.root, state.symmetry), sha256


def _linked_files(path: Path, imported: ExternalFunction) -> list[Path]:
    """The files of a TREXIO calculation's states are sought beside this one, as far as none is missing."""
    files = [path.with_name(Path(name).name or path.name) for name in imported.origin.linked[:_MOST_LINKED]]
    files = [path if number == imported.origin.root else each for number, each in enumerate(files, start=1)]
    present = list(takewhile(os.path.exists, files))
    return present if path in present else []


def _read_linked(path: Path, charge: int | None, potentials: Potentials) -> tuple[ExternalFunction, str]:
    with located(path.name):
        imported, sha256 = read_file(path, charge, potentials)
    return replace(imported, origin=imported.origin._replace(notes=(), root=1)), sha256


def check_source(imported: ExternalFunction, named: bool, from_file: bool = True) -> None:
    """`named` says that the study speaks of pseudopotentials. A large file's ⟨H⟩ waits for the run, which needs it."""
    if is_quick(imported) or imported.origin.foreign or not from_file:
        check_hamiltonian(imported)
    if imported.origin.lacks_potentials and not named:
        check_unnamed(imported)


def describe_import(
    imported: ExternalFunction, given: Molecule, orbitals: Orbitals, edition: int
) -> tuple[Molecule, Orbitals]:
    """The import's molecule as a study's.

    [molecule] may confirm its charge, set a CASSCF's spin, and name pseudopotentials that the format cannot hold.
    """
    mol = imported.mol
    if extra := sorted(
        given.model_fields_set - {"charge", "spin"} - ({"ecp"} if imported.origin.lacks_potentials else set())
    ):
        raise InputError(f"the import supplies the molecule and its basis; remove molecule.{extra[0]}")
    is_start = orbitals.method != "import" and bool(orbitals.model_fields_set - {"file", "sha256"})
    if imported.natural_occupations is not None and not is_start:
        raise InputError(
            "it holds natural or CASSCF orbitals (fractional occupations) but no CI vector, so it describes no wave "
            'function; start a calculation from them with orbitals.method = "casscf" '
            "(PySCF saves the vector if chk_ci is True)"
        )
    for key in given.model_fields_set - ({"ecp", "spin"} if is_start else {"ecp"}):
        if getattr(given, key) != getattr(mol, key):
            raise InputError(
                f"its {key} is {getattr(mol, key)}, but molecule.{key} is {getattr(given, key)}; "
                "remove that key, or import the state that you mean"
            )
    spin = given.spin if "spin" in given.model_fields_set else mol.nelec[0] - mol.nelec[1]
    check_spin(spin, mol.nelectron)
    if edition > FIRST and not is_start:
        check_source(imported, "ecp" in given.model_fields_set, from_file=orbitals.file is not None)
    molecule = _as_table(mol).model_copy(update={"spin": spin})
    return molecule, orbitals.model_copy(update={"sha256": imported.sha256})


def _as_table(mol: gto.Mole) -> Molecule:
    atoms = [Atom(mol.atom_symbol(i), tuple(mol.atom_coord(i).tolist()), i + 1) for i in range(mol.natm)]
    check_separation(atoms, "bohr")
    basis = {
        atom.symbol: [
            [int(mol.bas_angular(shell)), *np.c_[mol.bas_exp(shell), mol.bas_ctr_coeff(shell)].tolist()]
            for shell in mol.atom_shell_ids(index)
        ]
        for index, atom in enumerate(atoms)
    }
    ecp = json.loads(mole_to_json(mol))["ecp"]
    options = {"unit": "bohr", "cartesian": mol.cart, "charge": mol.charge, "spin": mol.spin}
    return Molecule(atoms=format_atoms(atoms), basis=basis, ecp=ecp or None, **options)  # pyright: ignore[reportArgumentType]
