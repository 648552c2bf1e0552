"""Orbitals of a TREXIO file from the library's reader and the specification's formulas, without PySCF's."""

import numpy as np
import trexio
from scipy.special import factorial, lpmv


def polynomials(momentum, cartesian, offsets):
    x, y, z = offsets.T
    if cartesian:
        powers = [(a, b) for a in range(momentum, -1, -1) for b in range(momentum - a, -1, -1)]
        return [x**a * y**b * z ** (momentum - a - b) for a, b in powers]
    r, angle = np.linalg.norm(offsets, axis=1), np.arctan2(y, x)
    result = [r**momentum * lpmv(0, momentum, z / r)]
    for m in range(1, momentum + 1):
        # (-1)^m cancels the Condon-Shortley phase.
        scale = (-1) ** m * np.sqrt(2 * factorial(momentum - m) / factorial(momentum + m))
        polar = scale * r**momentum * lpmv(m, momentum, z / r)
        result += [polar * np.cos(m * angle), polar * np.sin(m * angle)]
    return result


def orbital_values(path, points):
    """(points, orbitals)"""
    with trexio.File(str(path), "r", trexio.TREXIO_AUTO) as file:
        centres = trexio.read_nucleus_coord(file)[trexio.read_basis_nucleus_index(file)]
        owners, exponents = trexio.read_basis_shell_index(file), trexio.read_basis_exponent(file)
        weights = trexio.read_basis_coefficient(file) * trexio.read_basis_prim_factor(file)
        weights = weights * trexio.read_basis_shell_factor(file)[owners]
        functions = []
        for shell, momentum in enumerate(trexio.read_basis_shell_ang_mom(file)):
            offsets, own = points - centres[shell], owners == shell
            radial = np.exp(-np.outer((offsets**2).sum(axis=1), exponents[own])) @ weights[own]
            functions += [radial * p for p in polynomials(momentum, trexio.read_ao_cartesian(file), offsets)]
        return np.transpose(functions) * trexio.read_ao_normalization(file) @ trexio.read_mo_coefficient(file).T
