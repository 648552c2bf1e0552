"""Orbitals and an expansion as a TREXIO file."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import trexio
from pyscf import gto

from ...arrays import Floats, Integers
from ...errors import InputError, RunError
from ...wavefunction.expansion import Expansion
from ..xyz import GHOST
from .external import ORTHONORMAL
from .shells import angular_matrix


def write_trexio(
    path: Path | str, mol: gto.Mole, orbitals: Floats, expansion: Expansion, *, overwrite: bool = False, below: int = 0
) -> None:
    """HDF5, with the normalised expansion as determinants and as CSFs. It appears whole or not at all.

    `below` counts the lower states of its spin and irrep.
    """
    path = Path(path)
    if path.is_dir() or (path.exists() and not overwrite):
        raise InputError(f"{path}: it exists already; remove it or choose another name")
    if not path.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    basis, matrix = _basis(mol)
    fields = {
        "metadata_code_num": 1,
        "metadata_code": ["dmcflow"],
        "pbc_periodic": 0,
        **_nuclei(mol),
        **_pseudopotentials(mol),
        **basis,
        "mo_num": orbitals.shape[1],
        "mo_coefficient": np.linalg.solve(matrix, orbitals).T.copy(),
        "mo_spin": _spins(mol, orbitals, expansion),
    } | ({"state_num": below + 1, "state_id": below} if below else {})
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".export-") as folder:
            draft = Path(folder) / "draft.h5"
            with trexio.File(str(draft), "w", trexio.TREXIO_HDF5) as file:
                for name, value in fields.items():
                    getattr(trexio, f"write_{name}")(file, value)
                _write_expansion(file, expansion)
            draft.replace(path)
    except (OSError, trexio.Error) as error:
        raise RunError(f"{path}: it could not be written ({error})") from None


def _nuclei(mol: gto.Mole) -> dict[str, Any]:
    symbols = [mol.atom_pure_symbol(atom) for atom in range(mol.natm)]
    return {
        "nucleus_num": mol.natm,
        "nucleus_charge": mol.atom_charges().astype(float),
        "nucleus_coord": mol.atom_coords(),
        "nucleus_label": [symbol.removeprefix(GHOST).removeprefix("X-") for symbol in symbols],
        "nucleus_repulsion": float(mol.energy_nuc()),
        "electron_up_num": int(mol.nelec[0]),
        "electron_dn_num": int(mol.nelec[1]),
    }


def _pseudopotentials(mol: gto.Mole) -> dict[str, Any]:
    """libcint's rows are (atom, l or -1, terms, n + 2, spin-orbit, exponents, coefficients, unused)."""
    rows: list[Any] = [row for row in mol._ecpbas.tolist() if not row[4]]
    if not rows:
        return {}
    local = [max((row[1] + 1 for row in rows if row[0] == atom), default=0) for atom in range(mol.natm)]
    terms = [
        (
            atom,
            local[atom] if momentum < 0 else momentum,
            power - 2,
            mol._env[exponents + k],
            mol._env[values + k],
        )
        for atom, momentum, count, power, _, exponents, values, _ in rows
        for k in range(count)
    ]
    names = ("nucleus_index", "ang_mom", "power", "exponent", "coefficient")
    return {
        "ecp_max_ang_mom_plus_1": local,
        "ecp_z_core": [int(mol.atom_nelec_core(atom)) for atom in range(mol.natm)],
        "ecp_num": len(terms),
        **{f"ecp_{name}": list(column) for name, column in zip(names, zip(*terms, strict=True), strict=True)},
    }


def _basis(mol: gto.Mole) -> tuple[dict[str, Any], Floats]:
    """The basis and ao groups, each function normalised, and M with (their functions) = (PySCF's) · M."""
    centres, momenta, owners, exponents, coefficients, factors, shell_of_function = ([] for _ in range(7))
    matrix = np.zeros((mol.nao, mol.nao))
    for shell in range(mol.nbas):
        momentum = int(mol.bas_angular(shell))
        # These factors normalise a primitive whose polynomial is zˡ or a solid harmonic.
        harmonic = np.sqrt((2 * momentum + 1) / (4 * np.pi))
        block = harmonic * angular_matrix(momentum, mol.cart, mol.cart)
        for contraction in mol.bas_ctr_coeff(shell).T:
            used = mol.bas_exp(shell)[contraction != 0]
            place = slice(len(shell_of_function), len(shell_of_function) + len(block))
            matrix[place, place] = block
            owners += [len(momenta)] * len(used)
            shell_of_function += [len(momenta)] * len(block)
            centres.append(int(mol.bas_atom(shell)))
            momenta.append(momentum)
            exponents += used.tolist()
            coefficients += contraction[contraction != 0].tolist()
            factors += (harmonic * gto.gto_norm(momentum, used)).tolist()
    normalization = 1 / np.sqrt(np.sum(matrix * (mol.intor("int1e_ovlp") @ matrix), axis=0))
    fields = {
        "basis_type": "Gaussian",
        "basis_prim_num": len(owners),
        "basis_shell_num": len(momenta),
        "basis_nucleus_index": centres,
        "basis_shell_ang_mom": momenta,
        "basis_shell_factor": [1.0] * len(momenta),
        "basis_r_power": [0] * len(momenta),
        "basis_shell_index": owners,
        "basis_exponent": exponents,
        "basis_coefficient": coefficients,
        "basis_prim_factor": factors,
        "ao_cartesian": int(mol.cart),
        "ao_num": int(mol.nao),
        "ao_shell": shell_of_function,
        "ao_normalization": normalization,
    }
    return fields, matrix * normalization


def _spins(mol: gto.Mole, orbitals: Floats, expansion: Expansion) -> list[int]:
    """Unrestricted orbitals are two sets side by side; the second starts where orthogonality ends."""
    count = orbitals.shape[1]
    overlapping = (abs(np.tril(orbitals.T @ mol.intor("int1e_ovlp") @ orbitals, -1)) > ORTHONORMAL).any(axis=1)
    split = int(expansion.down.min(initial=overlapping.argmax())) if overlapping.any() else count
    return [0] * split + [1] * (count - split)


def _bit_fields(rows: Integers, words: int) -> Integers:
    fields = np.zeros((len(rows), words), dtype=np.uint64)
    for column in rows.T.astype(np.uint64):
        fields[np.arange(len(rows)), column // 64] |= np.uint64(1) << (column % 64)
    return fields.view(np.int64)


def _write_expansion(file: Any, expansion: Expansion) -> None:
    words, count = trexio.get_int64_num(file), expansion.determinant_count
    fields = np.hstack([_bit_fields(expansion.up, words), _bit_fields(expansion.down, words)])
    norm = np.sqrt(expansion.weight)
    trexio.write_determinant_list(file, 0, count, fields.ravel().tolist())
    trexio.write_determinant_coefficient(file, 0, count, expansion.determinant_coefficients / norm)
    trexio.write_csf_num(file, expansion.csf_count)
    trexio.write_csf_coefficient(file, 0, expansion.csf_count, expansion.coefficients / norm)
    entries = expansion.csfs.tocoo()
    places = np.column_stack(entries.coords).ravel().tolist()
    trexio.write_csf_det_coefficient(file, 0, entries.nnz, places, entries.data.tolist())
