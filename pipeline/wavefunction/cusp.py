"""Electron–nucleus cusps for Gaussian orbitals.

As in Ma, Towler, Drummond and Needs, J. Chem. Phys. 122, 224322 (2005), the s part of every orbital is replaced near
each nucleus so that the one-electron local energy is finite and smooth. Here the replacement is a polynomial fixed by
linear conditions. It is therefore the same linear map for every orbital, occupied or virtual, and commutes with
orbital rotations: spin and spatial symmetry are kept, and so is a CI vector's meaning.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from pyscf import gto

from ..arrays import Floats
from .basis import Shell, expand_in_shells

TERMS = 7
_TRIAL_RADII = np.linspace(0.2, 1.1, 37)  # times 1/Z
_LARGEST_RADIUS = 0.5  # bohr: further out, what other atoms contribute is no longer nearly constant
_FITTED_RADIUS = 1.4  # times 1/Z: the local energy is judged out to here


@dataclass(frozen=True, eq=False)
class Cusp:
    """Inside `radius`, the atom's s functions become polynomials in r/radius, and one more is added."""

    radius: float
    polynomials: Floats  # (radial functions + 1, TERMS); the last is the cusp for what other atoms contribute
    others: Floats  # (orbitals,): that contribution at the nucleus, which is the last polynomial's coefficient


def _hamiltonian(charge: float, radius: float) -> Floats:
    """−½∇² − Z/r as a matrix on polynomials in r/radius, without the 1/r term that the cusp cancels."""
    matrix = np.zeros((TERMS, TERMS))
    for k in range(1, TERMS):
        matrix[k - 1, k] = -charge / radius
        if k > 1:
            matrix[k - 2, k] = -k * (k + 1) / (2 * radius**2)
    return matrix


def _polynomials(shell: Shell, charge: float, radius: float) -> Floats:
    """Polynomials P that meet each radial function, and last the constant 1, with two derivatives at `radius`.

    P has the cusp, P′(0) = −Z P(0). So has HP, which makes the local energy flat at the nucleus. The two free
    coefficients minimise the curvature of (HP + ½Z²P) exp(Zr), which is the local energy less the 1s level's.
    """
    unit, hamiltonian, slope = np.eye(TERMS), _hamiltonian(charge, radius), charge * radius
    joins = [polynomial.polyval(1.0, polynomial.polyder(unit, order)) / radius**order for order in range(3)]
    conditions = np.array([*joins, unit[1] + slope * unit[0], hamiltonian[1] + slope * hamiltonian[0]])
    targets = np.zeros((len(conditions), len(shell.powers) + 1))
    targets[:3, :-1], targets[0, -1] = shell.radial(np.array([radius]))[..., 0], 1

    grid = np.linspace(0, 1, 33)
    excess = hamiltonian + 0.5 * charge**2 * unit
    value, first, second = (polynomial.polyval(grid, polynomial.polyder(excess, order)).T for order in range(3))
    curvature = (second + 2 * slope * first + slope**2 * value) * np.exp(slope * grid)[:, None]
    particular = np.linalg.lstsq(conditions, targets)[0]
    free = np.linalg.svd(conditions)[2][len(conditions) :].T
    return (particular - free @ np.linalg.lstsq(curvature @ free, curvature @ particular)[0]).T


def _at_nucleus(mol: gto.Mole, orbitals: Floats, shell: Shell) -> tuple[Floats, Floats]:
    """The orbitals' values at the shell's nucleus, and the part that is not the shell's own."""
    values = mol.eval_gto("GTOval", mol.atom_coords()[[shell.atom]])[0] @ orbitals
    return values, values - (shell.contractions.sum(axis=1) * (shell.powers == 0)) @ shell.coefficients[0]


def _roughness(shell: Shell, mixture: Floats, charge: float, radius: float) -> float:
    """Variance of the local energy of one s function about a smooth curve, which stands for the screening."""
    r = np.linspace(0, _FITTED_RADIUS / charge, 201)[1:]
    value, first, second = mixture[:-1] @ shell.radial(r)
    value = value + mixture[-1]
    applied = -0.5 * second - (first + charge * value) / r
    inner, inside = mixture @ _polynomials(shell, charge, radius), r < radius
    value[inside] = polynomial.polyval(r[inside] / radius, inner)
    applied[inside] = polynomial.polyval(r[inside] / radius, _hamiltonian(charge, radius) @ inner)
    smooth = (r * value * (charge * r) ** np.array([[0], [2], [3]])).T
    return float(np.sum((r * applied - smooth @ np.linalg.lstsq(smooth, r * applied)[0]) ** 2))


def choose_radii(mol: gto.Mole, occupied: Floats) -> Floats:
    """For each atom the radius that makes the local energy smoothest; zero for ghosts and pseudopotentials."""
    radii = np.zeros(mol.natm)
    for shell in expand_in_shells(mol, occupied):
        charge = float(mol.atom_charge(shell.atom))
        if shell.degree or not charge or has_pseudopotential(mol, shell.atom):
            continue
        values, others = _at_nucleus(mol, occupied, shell)
        # The one combination of occupied orbitals that does not vanish at this nucleus.
        mixture = np.append(shell.coefficients[0] @ values, others @ values)
        nuclei = (mol.atom_charges() > 0) & (np.arange(mol.natm) != shell.atom)
        distances = np.linalg.norm(mol.atom_coords()[nuclei] - mol.atom_coord(shell.atom), axis=1)
        candidates = np.minimum(_TRIAL_RADII / charge, min(_LARGEST_RADIUS, 0.45 * distances.min(initial=np.inf)))
        radii[shell.atom] = candidates[np.argmin([_roughness(shell, mixture, charge, r) for r in candidates])]
    return radii


def has_pseudopotential(mol: gto.Mole, atom: int) -> bool:
    return any(row[gto.ATOM_OF] == atom for row in mol._ecpbas)


def largest_bare_charge(mol: gto.Mole) -> int:
    """Of a nucleus with no pseudopotential, or 0. The innermost shell's time scale is 1/Z²."""
    return max(
        (int(mol.atom_charge(atom)) for atom in range(mol.natm) if not has_pseudopotential(mol, atom)), default=0
    )


def correct(mol: gto.Mole, orbitals: Floats, shell: Shell, radius: float) -> Cusp:
    """The correction for one atom's s shell."""
    polynomials = _polynomials(shell, float(mol.atom_charge(shell.atom)), radius)
    polynomials[-1, 0] -= 1  # the other atoms' functions stay as they are, so only the difference is added
    return Cusp(radius, polynomials, _at_nucleus(mol, orbitals, shell)[1])
