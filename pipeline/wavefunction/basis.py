"""Orbitals as sums of (radial function) × (solid harmonic), the one form that the kernel evaluates.

A Cartesian shell of angular momentum l becomes solid harmonics of l, l − 2, …, with r², r⁴, … moved into the radial
functions. The coefficients come from fitting PySCF's own polynomials, so no ordering or phase is assumed.
"""

import functools
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ..arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Shell:
    """All functions of one angular momentum on one atom: Rₙ(r) = r^(2·powers[n]) Σₚ contractions[n, p] exp(−αₚr²)."""

    atom: int
    degree: int
    exponents: Floats  # (primitives,), ascending
    contractions: Floats  # (radial functions, primitives)
    powers: Integers  # (radial functions,)
    coefficients: Floats  # (2·degree + 1, radial functions, orbitals)

    def radial(self, r: Floats) -> Floats:
        """R, dR/dr and d²R/dr² at r > 0, with the shape (3, radial functions, radii)."""
        alpha, power = self.exponents[None, :, None], 2 * self.powers[:, None, None]
        terms = self.contractions[:, :, None] * r**power * np.exp(-alpha * r**2)
        slope = power / r - 2 * alpha * r
        return np.stack([terms, terms * slope, terms * (slope**2 - power / r**2 - 2 * alpha)]).sum(axis=2)


def solid_harmonics(degree: int, points: Floats) -> Floats:
    """Unnormalised real solid harmonics, (2·degree + 1, points), in the order m = 0, 1, −1, 2, −2, …

    S[l, ±l] are the real and imaginary parts of (x + iy)ˡ, and
    S[l, m] = z S[l−1, m] − ((l−1)² − m²) / ((2l−1)(2l−3)) r² S[l−2, m].
    """
    x, y, z = points.T
    older, old = [], [np.ones_like(x)]
    for n in range(1, degree + 1):
        new = [z * harmonic for harmonic in old]
        for k, harmonic in enumerate(older):
            new[k] -= (
                ((n - 1) ** 2 - ((k + 1) // 2) ** 2) / ((2 * n - 1) * (2 * n - 3)) * (x * x + y * y + z * z) * harmonic
            )
        older, old = old, [*new, ((x + 1j * y) ** n).real, ((x + 1j * y) ** n).imag]
    return np.array(old)


@functools.cache
def _angular_parts(degree: int, cartesian: bool) -> dict[int, Floats]:
    """PySCF's angular functions in solid harmonics: {their degree: (harmonics, PySCF's functions)}."""
    points = np.random.default_rng(0).normal(size=(8 * (degree + 1) ** 2, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    powers = [(i, j, degree - i - j) for i in range(degree, -1, -1) for j in range(degree - i, -1, -1)]
    functions = np.prod(points[:, None, :] ** np.array(powers), axis=2)
    if not cartesian or degree < 2:  # libcint normalises Cartesian s and p functions as it does spherical ones
        functions = functions @ gto.cart2sph(degree)
    degrees = range(degree, -1, -2) if cartesian else [degree]
    harmonics = [solid_harmonics(n, points) for n in degrees]
    fit = np.linalg.lstsq(np.concatenate(harmonics).T, functions)[0]
    fit[np.abs(fit) < 1e-11] = 0
    return dict(zip(degrees, np.split(fit, np.cumsum([len(h) for h in harmonics])[:-1]), strict=True))


def expand_in_shells(mol: gto.Mole, orbitals: Floats) -> list[Shell]:
    """The orbitals in shells, sorted by atom and degree. Every atom has an s shell, though it may be empty."""
    radials: dict[tuple[int, int], list[tuple[Floats, Floats, int, Floats]]] = {(a, 0): [] for a in range(mol.natm)}
    offsets = mol.ao_loc_nr()
    for index in range(mol.nbas):
        degree, exponents = mol.bas_angular(index), mol.bas_exp(index)
        contractions = mol.bas_ctr_coeff(index).T * gto.gto_norm(degree, exponents)
        blocks = np.split(orbitals[offsets[index] : offsets[index + 1]], len(contractions))
        for part, angular in _angular_parts(int(degree), bool(mol.cart)).items():
            radials.setdefault((mol.bas_atom(index), part), []).extend(
                (exponents, contraction, (degree - part) // 2, angular @ block)
                for contraction, block in zip(contractions, blocks, strict=True)
            )
    shells = []
    for (atom, degree), members in sorted(radials.items(), key=lambda item: item[0]):
        exponents = np.unique(np.concatenate([[], *(member[0] for member in members)]))
        contractions = np.zeros((len(members), len(exponents)))
        coefficients = np.zeros((2 * degree + 1, len(members), orbitals.shape[1]))
        for n, (own_exponents, contraction, _, block) in enumerate(members):
            np.add.at(contractions[n], np.searchsorted(exponents, own_exponents), contraction)
            coefficients[:, n] = block
        powers = np.array([member[2] for member in members], int)
        shells.append(Shell(int(atom), int(degree), exponents, contractions, powers, coefficients))
    return shells
