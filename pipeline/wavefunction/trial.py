"""The trial function Ψ = exp(J) Σₖ cₖ CSFₖ, as immutable data."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import astuple, dataclass, replace
from typing import Self

import numpy as np
from pyscf import gto

from ..arrays import Floats, Integers
from ..bonds import fragment_labels
from .cusp import choose_radii
from .expansion import Expansion
from .jastrow import Jastrow


@dataclass(frozen=True, eq=False)
class Trial:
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

    @property
    def electron_count(self) -> int:
        return self.expansion.up.shape[1] + self.expansion.down.shape[1]

    @functools.cached_property
    def fragments(self) -> Integers:
        return fragment_labels(self.mol)

    @property
    def fragment_count(self) -> int:
        return int(self.fragments.max()) + 1

    @property
    def occupations(self) -> Floats:
        """Of the orbitals in the expansion, without the Jastrow factor."""
        expansion, occupations = self.expansion, np.zeros(self.orbitals.shape[1])
        weights = expansion.determinant_coefficients[:, None] ** 2 / expansion.weight
        np.add.at(occupations, np.hstack([expansion.up, expansion.down]), weights)
        return occupations

    def with_parameters(self, jastrow: Floats, csfs: Floats) -> Self:
        """The same form with other Jastrow parameters and CSF coefficients."""
        factor = replace(self.jastrow, parameters=jastrow) if self.jastrow else None
        return replace(self, jastrow=factor, expansion=replace(self.expansion, coefficients=csfs))

    def with_jastrow_of(self, other: Trial) -> Self:
        return replace(self, jastrow=other.jastrow)

    @functools.cached_property
    def key(self) -> str:
        """A hash of the contents."""
        mol, expansion, csfs = self.mol, self.expansion, self.expansion.csfs
        parts = [mol._atm, mol._bas, mol._ecpbas, mol._env[gto.PTR_ENV_START :], mol.cart, self.orbitals]
        parts += [expansion.up, expansion.down, expansion.coefficients, csfs.data, csfs.indices, csfs.indptr]
        parts.append(self.cusp_radii)
        if jastrow := self.jastrow:
            parts += [jastrow.parameters, jastrow.pair_scale, jastrow.two_body]
            parts += [part for centre in jastrow.centres for part in astuple(centre)]
        digest = hashlib.blake2b(digest_size=16)
        for part in parts:
            array = np.asarray(part, np.float64)
            digest.update(str(array.shape).encode() + array.tobytes())
        return digest.hexdigest()
