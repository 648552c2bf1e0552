"""One restricted determinant by direct minimisation, which keeps its occupations, and its stability analysis."""

from typing import Any, cast

import numpy as np
from pyscf import dft, scf
from scipy.linalg import expm

from ...arrays import Floats
from ...errors import RunError
from ..ci.davidson import lowest_eigenpair
from ..integrals import Integrals
from ..journal import remembered
from ..symmetry import LabelledOrbitals, joined
from .mcscf import Iterate, Partition, curvatures, descend, free_rotations
from .mean_field import AMPLE_MEMORY

# Hartree left to gain: the aim, the aim on a DFT grid, and what will do if the steps run out.
GAIN, GRID_GAIN, ENOUGH_GAIN = 1e-11, 1e-9, 1e-7
ROUNDS = 10
# Hartree per square radian: a curvature below this is an instability, and not the turning of a degenerate state.
UNSTABLE = -1e-3
CURVATURE_RESIDUAL = 1e-2
# Radians: the step that differentiates the gradient, and that which leaves a saddle point.
PROBE, ESCAPE = 1e-5, 0.3


class MeanField:
    """Hartree-Fock or Kohn-Sham for the high-spin determinant whose leading orbitals are filled twice, then once."""

    def __init__(self, integrals: Integrals, open_shells: int, functional: str | None = None) -> None:
        self.integrals, self.space = integrals, cast(Any, None)
        self.layout = Partition((integrals.mol.nelectron - open_shells) // 2, open_shells)
        self._functional, mol = functional, integrals.mol.copy()
        mol.verbose, mol.symmetry, mol.spin, mol.max_memory = 0, False, open_shells, AMPLE_MEMORY
        # Only for its potential. One set of orbitals keeps the determinant restricted.
        self._field: Any = scf.uhf.UHF(mol) if open_shells else scf.hf.RHF(mol)
        if functional is not None:
            self._field = (dft.UKS if open_shells else dft.RKS)(mol, xc=functional)
        integrals.lend_to(self._field)

    def solve(self, orbitals: LabelledOrbitals) -> Iterate:
        (paired, unpaired, _), every = self.layout, orbitals.coefficients
        closed, open_ = every[:, :paired], every[:, paired : paired + unpaired]
        down = closed @ closed.T
        energy, (up_fock, down_fock) = self._operators(np.array([down + open_ @ open_.T, down]))
        gradient = np.zeros((every.shape[1],) * 2)
        gradient[:, :paired] = 2 * every.T @ (up_fock + down_fock) @ closed
        gradient[:, paired : paired + unpaired] = 2 * every.T @ up_fock @ open_
        fock = (up_fock + down_fock) / 2
        return Iterate(orbitals, self.space, energy, np.ones(1), np.eye(unpaired), fock, gradient)

    def _operators(self, densities: Floats) -> tuple[float, Floats]:
        """The energy, and each spin's Fock matrix."""
        one, density = self.integrals.one_electron, densities if self.layout.active else densities.sum(axis=0)

        def step() -> tuple[float, Floats]:
            potential = self._field.get_veff(dm=density)
            energy = self._field.energy_tot(density, one, potential)  # with any dispersion correction
            return float(energy), one + np.asarray(potential)

        energy, fock = remembered("Fock matrix", density, step)
        return energy, np.broadcast_to(fock, densities.shape)

    def minimum(self, orbitals: LabelledOrbitals) -> tuple[float, LabelledOrbitals]:
        """The energy and canonical orbitals of a stable minimum below these orbitals, with their symmetry."""
        state, gain = self.solve(orbitals), np.inf
        tolerance = GAIN if self._functional is None else GRID_GAIN
        for left in reversed(range(ROUNDS)):
            state, gain = descend(self, self._canonical(state), tolerance)
            if gain < (tolerance if left > ROUNDS // 2 else ENOUGH_GAIN):
                canonical = self._canonical(state)
                lower = self.downhill(canonical) if left else None
                if lower is None:
                    return state.energy, canonical
                state = lower
        raise RunError(
            f"{'Hartree-Fock' if self._functional is None else 'DFT'} did not converge (last energy "
            f"{state.energy:.6f}). Check the geometry, its unit, the charge and the spin; try a basis with "
            "fewer diffuse functions; or import converged orbitals with orbitals.file."
        )

    def downhill(self, orbitals: LabelledOrbitals) -> Iterate | None:
        """A lower determinant along the orbital Hessian's lowest mode, or None if this stationary one is stable."""
        state, free = self.solve(orbitals), free_rotations(self.layout, orbitals.irreps)
        if not free.any():
            return None

        def turned(angles: Floats) -> Iterate:
            generator = np.zeros(free.shape)
            generator[free] = angles
            return self.solve(LabelledOrbitals(orbitals.coefficients @ expm(generator - generator.T), orbitals.irreps))

        def hessian(angles: Floats) -> Floats:
            change = (turned(PROBE * angles).gradient - state.gradient) / PROBE
            return (change - change.T)[free]

        diagonal = curvatures(state, self.layout)[free]
        # An irregular start has a part in every symmetry that the abelian group does not tell apart.
        start = np.random.default_rng(0).normal(size=len(diagonal)) / (0.1 + diagonal - diagonal.min()) ** 2
        curvature, mode = lowest_eigenpair(hessian, diagonal, start, CURVATURE_RESIDUAL)
        if curvature > UNSTABLE:
            return None
        lowest = min((turned(step * ESCAPE * mode) for step in (1, -1, 0.2, -0.2)), key=lambda trial: trial.energy)
        return lowest if lowest.energy < state.energy else None

    def _canonical(self, state: Iterate) -> LabelledOrbitals:
        return joined(*(part.eigenvectors(state.fock) for part in state.orbitals.split(*self.layout[:2])))
