"""Wave functions from PySCF: live objects, arrays and checkpoint files."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from pyscf import gto, scf
from pyscf.fci import cistring

from ...arrays import Floats, Integers
from ...errors import InputError
from ..mole import build_mole
from .external import ExternalFunction, SourceFacts, check_size, of_determinants, of_occupations, real_array
from .hdf5 import member, read_dataset
from .roots import with_average_energy

# Smaller CI coefficients are rounding noise on determinants that symmetry forbids.
_NOISE = 1e-12
_ACTIVE_SPACE = ("mo_coeff", "ci", "ncore", "ncas", "nelecas")
_MOST_STATES = 64


def from_pyscf(calculation: Any) -> ExternalFunction:
    if not hasattr(calculation, "mol") or not hasattr(calculation, "mo_coeff"):
        raise InputError(
            f"{type(calculation).__name__} is not a PySCF SCF, CASCI or CASSCF object; for selected CI, "
            "make it a CASCI object's fcisolver, or use Study.from_arrays"
        )
    mol = _molecule(vars(calculation.mol))
    if calculation.mo_coeff is None or not np.all(getattr(calculation, "converged", True)):
        raise InputError("the PySCF calculation has not run or has not converged; run its kernel() to convergence")
    if hasattr(calculation, "ncas"):
        parts = (getattr(calculation, key) for key in _ACTIVE_SPACE)
        return _together(_states(mol, _facts(calculation, mol), *parts))
    if hasattr(calculation, "_scf") and not hasattr(calculation, "get_fock"):
        raise InputError(
            f"{type(calculation).__name__} has no determinants to import; pass an SCF, CASCI or CASSCF object"
        )
    return replace(_mean_field(mol, calculation.mo_coeff, calculation.mo_occ), origin=_facts(calculation, mol))


def _facts(calculation: Any, mol: gto.Mole) -> SourceFacts:
    reference = getattr(calculation, "_scf", calculation)
    # A state average's energies are its states'.
    energies = np.r_[np.ravel(getattr(calculation, "e_states", ())), np.ravel(calculation.e_tot)].real
    approximate = any(getattr(part, "with_df", None) for part in (calculation, reference))
    dispersion = getattr(calculation, "scf_summary", {}).get("dispersion", 0.0)
    return SourceFacts(
        energies=() if hasattr(calculation, "xc") else tuple((energies[energies != 0] - dispersion).tolist()),
        tolerance=1e-3 if approximate else 1e-6,
        foreign=_foreign_nuclei(vars(calculation.mol)) or _foreign_terms(calculation, reference, mol),
    )


def _foreign_nuclei(attributes: Mapping[str, Any]) -> str | None:
    models = {int(row[gto.NUC_MOD_OF]) for row in attributes.get("_atm", ())}
    if gto.NUC_GAUSS in models:
        return "finite nuclei (nucmod)"
    return "fractional nuclear charges" if gto.NUC_FRAC_CHARGE in models else None


def _foreign_terms(calculation: Any, reference: Any, mol: gto.Mole) -> str | None:
    if getattr(calculation, "with_solvent", None) is not None:
        return "a solvent model"
    if abs(calculation.get_hcore() - scf.hf.get_hcore(mol)).max() < 1e-8:
        return None
    for attribute, cause in (("with_x2c", "a scalar-relativistic Hamiltonian (X2C)"), ("mm_mol", "point charges")):
        if any(getattr(part, attribute, None) is not None for part in (calculation, reference)):
            return cause
    return "a changed one-electron Hamiltonian (get_hcore), such as a field"


def from_arrays(mol: gto.Mole, mo_coeff: Any, coefficients: Any, up: Any, down: Any) -> ExternalFunction:
    """`mo_coeff` may be a pair of matrices, one for each spin; then `down` counts within the second."""
    if not isinstance(mol, gto.MoleBase):
        raise InputError(f"mol is a {type(mol).__name__}; pass a built pyscf.gto.Mole")
    weights = real_array(coefficients, "coefficients", 1)
    check_size(len(weights), mol.nelectron)
    up, down = _orbital_numbers(up, "up"), _orbital_numbers(down, "down")
    if (up.shape[1], down.shape[1]) != mol.nelec:
        raise InputError(
            f"up and down list {up.shape[1]} and {down.shape[1]} orbitals a determinant, but mol has "
            f"{mol.nelec[0]} and {mol.nelec[1]} electrons; include the core, and check charge and spin"
        )
    orbitals, split = _side_by_side(mo_coeff)
    imported = of_determinants(_molecule(vars(mol)), orbitals, weights, up, down + (split or 0), split)
    return replace(imported, origin=SourceFacts(foreign=_foreign_nuclei(vars(mol))))


def read_checkpoint(file: h5py.File) -> ExternalFunction:
    """The CASSCF result if there is one, else the SCF's. PySCF's own reader evaluates text in the file."""
    attributes = json.loads(read_dataset(file, "mol"))
    mol = _molecule(attributes)

    def read(path: str) -> Any:
        if (parts := member(file, f"{path}__from_list__")) is not None:
            return [read_dataset(parts, name) for name in sorted(parts)[: _MOST_STATES if path == "mcscf/ci" else 2]]
        return read_dataset(file, path)

    def facts(group: str) -> SourceFacts:
        energies = real_array(np.ravel(read(f"{group}/e_tot") or ()), "energy", 1)
        return SourceFacts(tuple(energies.tolist()), foreign=_foreign_nuclei(attributes))

    if read("mcscf/mo_coeff") is not None:
        if read("mcscf/ci") is None:
            orbitals = real_array(read("mcscf/mo_coeff"), "orbitals", 2)
            core, density = int(read("mcscf/ncore")), read("mcscf/casdm1")
            occupations = read("mcscf/mo_occ")
            if density is not None:
                active = np.diagonal(real_array(density, "active density", 2))
                occupations = np.r_[np.full(core, 2.0), active, np.zeros(orbitals.shape[1] - core - len(active))]
            return of_occupations(mol, orbitals, real_array(occupations, "occupations", 1), spin=abs(mol.spin or 0))
        states = _states(mol, facts("mcscf"), *(read(f"mcscf/{key}") for key in _ACTIVE_SPACE))
        several = isinstance(read("mcscf/ci"), list) or np.ndim(read("mcscf/ci")) == 3
        return _together(with_average_energy(states) if several else states)
    if read("scf/mo_coeff") is None:
        raise InputError("this PySCF checkpoint holds no SCF or CASSCF orbitals")
    imported = _mean_field(mol, read("scf/mo_coeff"), read("scf/mo_occ"))
    orbitals, split = _side_by_side(read("scf/mo_coeff"))
    energies, levels = read("scf/mo_energy"), None
    if energies is not None:
        levels = (orbitals * np.hstack(list(energies))) @ orbitals.T / (2 if split else 1)
    # A checkpoint says neither which method wrote it nor whether that had finished.
    return replace(imported, origin=facts("scf")._replace(may_be_dft=True, may_be_unconverged=True, levels=levels))


def _molecule(attributes: Mapping[str, Any]) -> gto.Mole:
    """From the numbers that a built Mole keeps, not from the text that it was built from."""
    if attributes.get("a") is not None or attributes.get("_pseudo"):
        raise InputError("it is a periodic system or has GTH pseudopotentials; neither is supported")
    if not attributes.get("_atom"):
        raise InputError("the molecule has no atoms; call mol.build() first")
    options = {key: int(attributes.get(key) or 0) for key in ("charge", "spin")}
    cartesian = bool(attributes.get("cart"))
    return build_mole(
        attributes["_atom"], attributes["_basis"], cartesian=cartesian, ecp=attributes.get("_ecp"), **options
    )


def _side_by_side(mo_coeff: Any) -> tuple[Floats, int | None]:
    """One matrix, and the first down orbital's column if there are two sets."""
    try:
        paired = len(mo_coeff) == 2 and np.ndim(mo_coeff[0]) == 2
    except (TypeError, ValueError, LookupError):
        paired = False
    sets = [real_array(part, "orbitals", 2) for part in (mo_coeff if paired else [mo_coeff])]
    if len(sets[0]) != len(sets[-1]):
        raise InputError("the up and down orbitals have different numbers of basis functions")
    return np.hstack(sets), sets[0].shape[1] if paired else None


def _orbital_numbers(rows: Any, name: str) -> Integers:
    array = real_array(rows, f"{name} orbital numbers", 2)
    if (array != array.round()).any():
        raise InputError(f"{name} must list each determinant's orbitals as whole numbers from 0")
    return array.astype(np.int64)


def _mean_field(mol: gto.Mole, mo_coeff: Any, mo_occ: Any) -> ExternalFunction:
    orbitals, split = _side_by_side(mo_coeff)
    occupations = real_array(mo_occ if split is None else np.concatenate(mo_occ), "occupations", 1)
    imported = of_occupations(mol, orbitals, occupations, split, abs(mol.spin or 0))
    return _with_same_electrons(imported, mol)


def _states(mol: gto.Mole, origin: SourceFacts, mo_coeff: Any, ci: Any, *space: Any) -> list[ExternalFunction]:
    """A state average may mix in solvers of other spins, whose matrices have another shape."""
    vectors = [ci]
    if isinstance(ci, list | tuple) or np.ndim(ci) == 3:
        _, active, electrons = space
        size = np.prod([cistring.num_strings(int(active), int(count)) for count in np.ravel(electrons)])
        vectors = [each for each in ci if np.size(each) == size or hasattr(each, "_strs")] or [*ci][:1] or [None]
    return [replace(_complete_active_space(mol, mo_coeff, each, *space), origin=origin) for each in vectors]


def _together(states: list[ExternalFunction]) -> ExternalFunction:
    return replace(states[0], states=tuple(states)) if len(states) > 1 else states[0]


def _complete_active_space(
    mol: gto.Mole, mo_coeff: Any, ci: Any, core: Any, active: Any, electrons: Any
) -> ExternalFunction:
    """A CI matrix has a row for each up string and a column for each down string, in PySCF's order."""
    if not isinstance(ci, np.ndarray) or np.ndim(core) or np.shape(electrons) != (2,):
        raise InputError("only a restricted calculation with a CI matrix can be imported; use Study.from_arrays")
    core, active = int(core), int(active)
    selected = getattr(ci, "_strs", None)
    counts = [len(bits) for bits in selected] if selected else [cistring.num_strings(active, int(n)) for n in electrons]
    if ci.size != counts[0] * counts[1]:
        raise InputError(
            f"the CI vector has {ci.size} coefficients, not {counts[0]} × {counts[1]}. A checkpoint loses a "
            "selected CI's strings; pass the live object to Study.from_pyscf"
        )
    matrix = real_array(np.asarray(ci).reshape(counts), "CI coefficients", 2)
    check_size(int(np.count_nonzero(abs(matrix) > _NOISE)), mol.nelectron)
    addresses = np.nonzero(abs(matrix) > _NOISE)
    rows = []
    for spin, count in enumerate(map(int, electrons)):
        if selected:
            strings = np.nonzero(np.asarray(selected[spin])[:, None] >> np.arange(active) & 1)[1]
        else:
            strings = np.asarray(cistring.gen_occslst(range(active), count))
        occupied = core + strings.astype(np.int64).reshape(counts[spin], count)[addresses[spin]]
        rows.append(np.hstack([np.tile(np.arange(core), (len(occupied), 1)), occupied]))
    imported = of_determinants(mol, real_array(mo_coeff, "orbitals", 2), matrix[addresses], *rows)
    return _with_same_electrons(imported, mol)


def _with_same_electrons(imported: ExternalFunction, mol: gto.Mole) -> ExternalFunction:
    if imported.mol.nelectron != mol.nelectron:
        raise InputError(
            f"the wave function has {imported.mol.nelectron} electrons and its molecule {mol.nelectron}; "
            "correct the occupations or the charge"
        )
    return imported
