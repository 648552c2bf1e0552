"""The trial function Ψ = exp(J) Σₖ cₖ CSFₖ, as immutable data."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from pyscf import gto

from ..arrays import Floats, Integers
from ..errors import InputError
from .cusp import choose_radii
from .expansion import Expansion
from .jastrow import Jastrow

if TYPE_CHECKING:
    from ..kernel.driver import Evaluation, Kernel


@dataclass(frozen=True, eq=False)
class TrialFunction:
    """A multi-determinant Slater–Jastrow function. Up electrons come first."""

    mol: gto.Mole
    orbitals: Floats  # (basis functions, orbitals), before the cusp correction
    expansion: Expansion
    jastrow: Jastrow | None
    cusp_radii: Floats  # by atom; zero where the orbitals are left as they are

    @classmethod
    def build(cls, mol: gto.Mole, orbitals: Floats, expansion: Expansion, jastrow: bool, cusp: bool) -> Self:
        """The function before optimisation."""
        leading = np.argmax(np.abs(expansion.determinant_coefficients))
        occupied = orbitals[:, np.append(expansion.up[leading], expansion.down[leading])]
        radii = choose_radii(mol, occupied) if cusp else np.zeros(mol.natm)
        return cls(mol, orbitals, expansion, Jastrow.initial(mol) if jastrow else None, radii)

    @classmethod
    def from_determinants(
        cls, mol: gto.Mole, mo_coeff: ArrayLike, coefficients: ArrayLike, up: ArrayLike, down: ArrayLike
    ) -> Self:
        """Σₖ coefficients[k] · det φ_up[k] · det φ_down[k], with no Jastrow factor and no cusp correction.

        `up` and `down` list each determinant's orbitals, which are columns of `mo_coeff`, in the order of the columns
        of its matrix.
        """
        orbitals, weights = _real("mo_coeff", mo_coeff), _real("coefficients", coefficients)
        if orbitals.ndim != 2 or len(orbitals) != mol.nao:
            raise InputError(f"mo_coeff has the shape {orbitals.shape}; it needs ({mol.nao} basis functions, orbitals)")
        if weights.ndim != 1 or not weights.any():
            raise InputError("coefficients must be a list with one number for each determinant, not all zero")
        strings = []
        for name, given, electrons in zip(("up", "down"), (up, down), mol.nelec, strict=True):
            rows = _strings(name, given, (len(weights), electrons), orbitals.shape[1])
            weights = weights * (-1.0) ** np.triu(rows[:, :, None] > rows[:, None, :]).sum(axis=(1, 2))
            strings.append(np.sort(rows, axis=1))
        return cls.build(mol, orbitals, Expansion.of_determinants(weights, *strings), jastrow=False, cusp=False)

    def evaluate(self, positions: ArrayLike) -> Evaluation:
        """Ψ, its derivatives and the local energy at positions of the shape (walkers, electrons, 3), in bohr.

        With pseudopotentials the local energy is one sample of their randomly turned quadrature.
        """
        points = _real("positions", positions)
        if points.shape[1:] != (self.electron_count, 3):
            raise InputError(f"positions has the shape {points.shape}; it needs (walkers, {self.electron_count}, 3)")
        return self.kernel().evaluate(points)

    def kernel(self, rotations: Integers | None = None) -> Kernel:
        """A new workspace for the compiled code."""
        from ..kernel.driver import Kernel  # importing Numba takes a second, and only workers need it

        return Kernel(self, rotations)

    @property
    def electron_count(self) -> int:
        return self.expansion.up.shape[1] + self.expansion.down.shape[1]

    def with_parameters(self, jastrow: Floats, csfs: Floats) -> Self:
        """The same form with other Jastrow parameters and CSF coefficients."""
        factor = replace(self.jastrow, parameters=jastrow) if self.jastrow else None
        return replace(self, jastrow=factor, expansion=replace(self.expansion, coefficients=csfs))

    def with_jastrow_of(self, other: TrialFunction) -> Self:
        return replace(self, jastrow=other.jastrow)

    @functools.cached_property
    def key(self) -> str:
        """A hash of the contents."""
        mol, expansion, csfs = self.mol, self.expansion, self.expansion.csfs
        parts = [mol._atm, mol._bas, mol._ecpbas, mol._env[gto.PTR_ENV_START :], mol.cart, self.orbitals]
        parts += [expansion.up, expansion.down, expansion.coefficients, csfs.data, csfs.indices, csfs.indptr]
        parts += [self.cusp_radii, self.jastrow.parameters if self.jastrow else []]
        digest = hashlib.blake2b(digest_size=16)
        for part in parts:
            array = np.asarray(part, np.float64)
            digest.update(str(array.shape).encode() + array.tobytes())
        return digest.hexdigest()


def _real(name: str, values: ArrayLike) -> Floats:
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths") from error
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise InputError(f"{name} must hold real, finite numbers")
    return array.astype(np.float64)


def _strings(name: str, values: ArrayLike, shape: tuple[int, int], orbitals: int) -> Integers:
    rows = _real(name, values)
    if rows.shape != shape and (rows.size or shape[1]):
        raise InputError(f"{name} has the shape {rows.shape}; it needs {shape[0]} determinants × {shape[1]} electrons")
    rows = rows.reshape(shape)
    if (rows % 1).any() or (rows < 0).any() or (rows >= orbitals).any():
        raise InputError(f"{name} must hold orbital numbers from 0 to {orbitals - 1}")
    if (np.diff(np.sort(rows, axis=1), axis=1) == 0).any():
        raise InputError(f"{name} has a determinant with the same orbital twice")
    return rows.astype(np.int64)
