"""A wave function from elsewhere, in PySCF's conventions, and the checks that every import must pass."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from pyscf import gto
from scipy.linalg import solve_triangular

from ...arrays import Floats, Integers
from ...chemistry import Solution, group_determinants
from ...chemistry.excited.sketches import above
from ...chemistry.solution import ElectronicState, StateSketch
from ...errors import InputError
from .. import limits
from ..basis import check_core_functions
from ..mole import mole_to_json, with_electrons

# Text files round coefficients, which leaves errors up to about 1e-5; a wrong convention leaves 1e-2 or more.
ORTHONORMAL = 1e-4
# Occupations as files print them. Natural orbitals are much further from whole numbers.
_WHOLE = 1e-5


class SourceFacts(NamedTuple):
    """What a source says of its own calculation, against which `hamiltonian` checks the import."""

    energies: tuple[float, ...] = ()  # one of them should be ⟨H⟩
    tolerance: float = 5e-5  # hartree an electron: density fitting in a basis made for it errs by less
    foreign: str | None = None  # a term of its Hamiltonian that ours lacks
    may_be_dft: bool = False
    may_be_unconverged: bool = False
    levels: Floats | None = None  # Σ |φ⟩ ε ⟨φ| over the orbitals, averaged over spins
    lacks_potentials: bool = False  # the format holds no pseudopotentials, so the study may name them
    notes: tuple[str, ...] = ()
    root: int = 1  # the number that it gives its one state
    linked: tuple[str, ...] = ()  # the files of all the states of its calculation


@dataclass(frozen=True, eq=False)
class ExternalFunction:
    """Σₖ coefficients[k] · det φ_up[k] · det φ_down[k], checked when it is made. No chemistry has run yet."""

    mol: gto.Mole
    orbitals: Floats  # (basis functions, orbitals)
    coefficients: Floats  # (determinants,)
    up: Integers  # (determinants, up electrons)
    down: Integers
    first_down_orbital: int | None = None  # where the second set starts, if the orbitals are unrestricted
    natural_occupations: Floats | None = None  # given where they are all that the source says of its state
    origin: SourceFacts = SourceFacts()
    late_check: "Callable[[ExternalFunction], None] | None" = None  # one too slow for loading a study
    states: "tuple[ExternalFunction, ...]" = ()  # all of the source's, until `roots.choose_root` has chosen
    root: int | None = None  # that was asked for
    lower: tuple[StateSketch, ...] = ()  # the source's states below this one in its irrep

    def __post_init__(self) -> None:
        limits.ORBITALS.check(self.orbitals.shape[1])
        _check_determinants(self)
        check_core_functions(self.mol)
        overlap = self.mol.intor("int1e_ovlp")
        for columns in self._sets():
            _check_orthonormal(self.orbitals[:, columns], overlap, columns.start)

    def _sets(self) -> list[slice]:
        split = self.first_down_orbital
        return [slice(0, None)] if split is None else [slice(0, split), slice(split, None)]

    @property
    def sha256(self) -> str:
        digest = hashlib.sha256(mole_to_json(self.mol).encode())
        for array in (self.orbitals, self.coefficients, self.up, self.down):
            digest.update(repr(array.shape).encode() + np.ascontiguousarray(array, dtype=float).tobytes())
        return digest.hexdigest()

    def occupations(self) -> Floats:
        """The diagonal of the density matrix."""
        if self.natural_occupations is not None:
            return self.natural_occupations
        weights = self.coefficients**2 / (self.coefficients @ self.coefficients)
        columns = np.hstack([self.up, self.down]).T
        return np.sum([np.bincount(column, weights, self.orbitals.shape[1]) for column in columns], axis=0)

    def exact_orbitals(self) -> Floats:
        """Without a file's rounding. Gram-Schmidt from the most occupied down keeps the occupied space."""
        overlap, occupations = self.mol.intor("int1e_ovlp"), self.occupations()
        result = self.orbitals.copy()
        for columns in self._sets():
            order = columns.start + np.argsort(-occupations[columns], kind="stable")
            block = self.orbitals[:, order]
            factor = np.linalg.cholesky(block.T @ overlap @ block)
            result[:, order] = solve_triangular(factor, block.T, lower=True).T
        return result

    def solution(self) -> Solution:
        if self.late_check:
            self.late_check(self)
        if self.root is None:
            return self.grouped
        below = tuple(each.term for each in self.lower)
        state = ElectronicState(self.up.shape[1] - self.down.shape[1], root=self.root, below=below)
        excited = self.lower or self.origin.root > 1
        return replace(above(self.grouped, "", self.lower) if excited else self.grouped, state=state)

    @cached_property
    def grouped(self) -> Solution:
        """As CSFs where the determinants are spin-pure, with ⟨H⟩."""
        orbitals, occupations = self.exact_orbitals(), self.occupations()
        return group_determinants(self.mol, orbitals, self.coefficients, self.up, self.down, occupations=occupations)


def check_size(determinants: int, electrons: int) -> None:
    limits.DETERMINANTS.check(determinants, "keep only those with the largest coefficients")
    limits.OCCUPIED_ENTRIES.check(determinants * electrons, "keep only the largest determinants")


def real_array(values: object, what: str, dimensions: int) -> Floats:
    try:
        array = np.asarray(values)
        if np.iscomplexobj(array) and np.any(np.imag(array)):
            raise InputError(f"the {what} are complex; only real wave functions are supported")
        array = np.array(np.real(array), dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(f"the {what} are not an array of numbers") from None
    if array.ndim != dimensions or not np.isfinite(array).all():
        raise InputError(f"the {what} must be finite and have {dimensions} dimensions; found shape {array.shape}")
    return array


def of_determinants(
    mol: gto.Mole,
    orbitals: Floats,
    coefficients: Floats,
    up: Integers,
    down: Integers,
    split: int | None = None,
) -> ExternalFunction:
    """The molecule takes its electrons from the determinants; the more numerous spin is called up."""
    if up.shape[1] < down.shape[1]:
        up, down = down, up
        if split is not None:
            rest = orbitals.shape[1] - split
            orbitals, up, down, split = np.roll(orbitals, rest, axis=1), up - split, down + rest, rest
    return ExternalFunction(with_electrons(mol, up.shape[1], down.shape[1]), orbitals, coefficients, up, down, split)


def of_occupations(
    mol: gto.Mole, orbitals: Floats, occupations: Floats, split: int | None = None, spin: int | None = None
) -> ExternalFunction:
    """The determinant that whole occupations describe. Fractional ones describe none, only orbitals."""
    most = 2 if split is None else 1
    if occupations.shape != orbitals.shape[1:] or not np.all(abs(occupations - most / 2) <= most / 2 + 0.02):
        raise InputError(f"each of the {orbitals.shape[1]} orbitals needs an occupation between 0 and {most}")
    if split is not None and _same_for_both_spins(orbitals, occupations, split):
        # Psi4 writes restricted open-shell orbitals once for each spin.
        return of_occupations(mol, orbitals[:, :split], occupations[:split] + occupations[split:], None, spin)
    electrons = round(occupations.sum())
    if abs(occupations.sum() - electrons) > 0.05 or electrons < 1:
        raise InputError(
            f"the occupations add up to {occupations.sum():.3f}, which is not an electron count; "
            "write all the occupied orbitals"
        )
    if np.all(abs(occupations - occupations.round()) < _WHOLE):
        filled = np.flatnonzero(occupations > 0.5)
        up = filled if split is None else filled[filled < split]
        down = np.flatnonzero(occupations > 1.5) if split is None else filled[filled >= split]
        return of_determinants(mol, orbitals, np.ones(1), up[None], down[None], split)
    if split is not None:
        spin = abs(round(occupations[:split].sum() - occupations[split:].sum()))
    count = (electrons + (electrons % 2 if spin is None else spin) + 1) // 2
    order = np.lexsort((-occupations, np.arange(len(occupations)) >= (split or np.inf)))
    up, down = np.arange(count)[None], np.arange(electrons - count)[None] + (split or 0)
    mol = with_electrons(mol, count, electrons - count)
    return ExternalFunction(mol, orbitals[:, order], np.ones(1), up, down, split, occupations[order])


def _same_for_both_spins(orbitals: Floats, occupations: Floats, split: int) -> bool:
    same = np.array_equal(orbitals[:, :split], orbitals[:, split:])
    return same and bool(np.all(occupations[:split] >= occupations[split:]))


def _check_determinants(imported: ExternalFunction) -> None:
    functions, orbitals = imported.orbitals.shape
    if functions != imported.mol.nao:
        raise InputError(
            f"the orbitals have {functions} coefficients, but the basis has {imported.mol.nao} functions; "
            "is it Cartesian or spherical? Generalised and spinor orbitals are not supported"
        )
    if not (np.isfinite(imported.coefficients).all() and imported.coefficients.any()):
        raise InputError("the determinants' coefficients must be finite and not all zero")
    split = imported.first_down_orbital
    ranges = [(0, orbitals)] * 2 if split is None else [(0, split), (split, orbitals)]
    spins = zip(("up", "down"), (imported.up, imported.down), imported.mol.nelec, ranges, strict=True)
    for name, rows, electrons, (first, end) in spins:
        if rows.shape != (len(imported.coefficients), electrons):
            raise InputError(
                f"{len(imported.coefficients)} determinants of {electrons} {name} electrons are expected; "
                f"found {rows.shape[0]} of {rows.shape[1]}"
            )
        wrong = ((rows < first) | (rows >= end)).any(axis=1) | (np.diff(np.sort(rows), axis=1) == 0).any(axis=1)
        if wrong.any():
            raise InputError(
                f"determinant {wrong.argmax()} has {name} orbitals {rows[wrong.argmax()].tolist()}; "
                f"they must all differ and lie between {first} and {end - 1}"
            )


def overlap_errors(orbitals: Floats, overlap: Floats) -> Floats:
    return np.nan_to_num(abs(orbitals.T @ overlap @ orbitals - np.eye(orbitals.shape[1])), nan=np.inf)


def _check_orthonormal(orbitals: Floats, overlap: Floats, offset: int) -> None:
    errors = overlap_errors(orbitals, overlap)
    if errors.max(initial=0) > ORTHONORMAL:
        first, second = np.array(np.unravel_index(errors.argmax(), errors.shape)) + offset + 1
        raise InputError(
            f"the orbitals are not orthonormal: the overlap of orbitals {first} and {second} is off by "
            f"{errors.max():.2g} (at most {ORTHONORMAL:g} is allowed). The basis functions' order, signs or "
            "normalisation are not what the format says, or the coefficients have too few digits; "
            "write the orbitals again, in another format if the program has one"
        )
