"""Hartree-Fock and Kohn-Sham orbitals from PySCF, restricted so that the determinant has a pure spin."""

from typing import Any

import numpy as np
from pyscf import scf
from pyscf.dft import libxc

from ...errors import InputError, RunError
from ..integrals import Integrals
from ..journal import remembered
from ..space import shell_counts
from ..symmetry import LabelledOrbitals, orthonormalized, symmetric_copy

ENERGY_TOLERANCE = 1e-10
MOST_CYCLES = 100
# In MB. PySCF sizes its batches by the memory left, which changes the rounding from run to run; with this
# much they all take their fixed largest size.
AMPLE_MEMORY = 1_000_000


def check_functional(functional: str | None) -> None:
    """Refuse a name that libxc does not know."""
    try:
        hybrid, terms = libxc.parse_xc(functional or "")
        if terms or any(hybrid):
            return
    except (KeyError, ValueError, IndexError, NotImplementedError, AssertionError):
        pass
    raise InputError(
        f'orbitals.functional = "{functional}" is not a functional that PySCF knows. '
        'Use a name such as "lda,vwn", "pbe", "pbe0" or "b3lyp".'
    )


def mean_field(integrals: Integrals, functional: str | None = None) -> tuple[float, LabelledOrbitals]:
    """The energy and all orbitals: doubly occupied, singly occupied and empty, each by rising energy."""
    energy, *orbitals = remembered("SCF", integrals.one_electron, lambda: _mean_field(integrals, functional))
    return energy, LabelledOrbitals(*orbitals)


def _mean_field(integrals: Integrals, functional: str | None) -> tuple[Any, ...]:
    mol = symmetric_copy(integrals)
    mol.spin, mol.max_memory = shell_counts(mol)[1], AMPLE_MEMORY
    field: Any = scf.RHF(mol) if functional is None else scf.RKS(mol, xc=functional)
    field.conv_tol, field.max_cycle, field.chkfile = ENERGY_TOLERANCE, MOST_CYCLES, None
    integrals.lend_to(field)
    field.kernel()
    if not field.converged:
        field = field.newton().run(field.mo_coeff, field.mo_occ)
    if not field.converged:
        raise RunError(
            f"{'Hartree-Fock' if functional is None else 'DFT'} did not converge, with DIIS or with Newton "
            f"steps (last energy {field.e_tot:.6f}). Check the geometry, its unit, the charge and the spin; "
            "try a basis with fewer diffuse functions; or import converged orbitals with orbitals.file."
        )
    coefficients = np.asarray(field.mo_coeff)
    irreps = field.get_orbsym(field.mo_coeff) if mol.symmetry else np.zeros(coefficients.shape[1], int)
    # Coordinates that are symmetric only to their last digit leave different irreps slightly overlapping.
    orbitals = LabelledOrbitals(orthonormalized(coefficients, integrals.overlap), np.asarray(irreps))
    return float(field.e_tot), *orbitals.take(np.lexsort((field.mo_energy, -field.mo_occ)))
