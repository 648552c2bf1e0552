"""Orbitals that favour no state, and the configurations of those near the Fermi level."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyscf.dft import rks
from scipy.optimize import brentq
from scipy.special import expit

from ...arrays import Floats
from ..ci.ci_space import fillings, string_irreps
from ..ci.csf_space import mean_energies
from ..orbitals.mcscf import Partition
from ..orbitals.mean_field import AMPLE_MEMORY
from ..space import valence_shell
from ..symmetry import LabelledOrbitals
from .bases import BasisPart

# Hartree: the Fermi smearing, which shares electrons equally among degenerate orbitals.
SMEARING = 0.01
# Hartree: levels this close are one shell, split by the coarse grid.
SAME_LEVEL = 1e-3
# The frontier has the valence shell if that is at most the larger size. If not, it has the smaller, or more
# where levels lie within CROWDED hartree of the Fermi level.
USUAL_SIZE, LARGEST_SIZE, CROWDED = 6, 8, 0.12


class Filling(NamedTuple):
    """A configuration of the frontier, coupled to a spin."""

    spin: int
    irrep: int
    closed: tuple[int, ...]
    open: tuple[int, ...]
    pattern: tuple[int, ...]  # electrons in each shell
    energy: float  # in the common orbitals, less a constant
    coupling: float  # the part of that by which it lies above the same configuration's highest spin


class Frontier:
    """Exchange-only LDA with smeared occupations. Unlike Hartree-Fock's, its empty levels are valence orbitals."""

    def __init__(self, part: BasisPart) -> None:
        self.integrals, mol = part.integrals, part.integrals.mol
        mol.max_memory = AMPLE_MEMORY
        field: Any = rks.RKS(mol, xc="lda,")
        field.grids.level, field.conv_tol, field.conv_check, field.max_cycle, field.chkfile = 1, 1e-5, False, 40, None
        self.integrals.lend_to(field)
        field.get_hcore = lambda *_: self.integrals.one_electron
        field.get_occ = lambda levels, *_: 2 * expit((_fermi_level(levels, mol.nelectron) - levels) / SMEARING)
        field.kernel()  # these orbitals are only a start, so they need not have converged
        self.energy = float(field.e_tot)
        dual = part.basis.coefficients.T @ self.integrals.overlap @ field.mo_coeff
        top = field.mo_energy.max()  # where any function goes that PySCF dropped as dependent
        depths, self.orbitals = part.basis.diagonalize((dual * (field.mo_energy - top)) @ dual.T)
        self.levels = depths + top
        self.shells = np.cumsum(np.diff(self.levels, prepend=self.levels[0]) > SAME_LEVEL)

    @property
    def gap(self) -> float:
        """Between the highest filled and the lowest empty level; none with an odd electron."""
        pairs, odd = divmod(self.integrals.mol.nelectron, 2)
        return 0.0 if odd else float(np.append(self.levels, np.inf)[pairs] - self.levels[pairs - 1])

    @property
    def occupations(self) -> Floats:
        """Smeared, and the same throughout a shell."""
        each = 2 * expit((_fermi_level(self.levels, self.integrals.mol.nelectron) - self.levels) / SMEARING)
        return (np.bincount(self.shells, each) / np.bincount(self.shells))[self.shells]

    def window(self, spin: int, size: int | None = None) -> Partition:
        """Whole shells around the Fermi level, enough for this spin. With `size`, not only valence ones."""
        mol, shells = self.integrals.mol, self.shells
        paired = (mol.nelectron - spin) // 2
        chosen = np.isin(shells, shells[paired : paired + spin] if spin else shells[paired - 1 : paired + 1])
        core, valence = valence_shell(mol)
        highest = len(shells) if size else core + valence
        distances = abs(self.levels - _fermi_level(self.levels, mol.nelectron))
        below = list(dict.fromkeys(shells[core : chosen.argmax()][::-1]))
        above = list(dict.fromkeys(shells[chosen.argmax() + chosen.sum() : highest]))
        while sides := [side for side in (below, above) if side]:
            side = min(sides, key=lambda side: distances[shells == side[0]].min())
            shell = shells == side.pop(0)
            roomy = valence <= LARGEST_SIZE or distances[shell].min() < CROWDED
            if (chosen | shell).sum() <= (size or (LARGEST_SIZE if roomy else USUAL_SIZE)):
                chosen |= shell
            else:
                side.clear()
        return Partition(int(chosen.argmax()), int(chosen.sum()))

    def fillings(self, window: Partition) -> Iterator[Filling]:
        """Every configuration, with its open shells parallel and with one of them reversed."""
        core, active, _ = self.orbitals.split(window.core, window.active)
        orbitals, count = active.coefficients, window.active
        one = np.diag(orbitals.T @ self.integrals.frozen_core(core.coefficients)[1] @ orbitals)
        two = self.integrals.transform(orbitals, orbitals, orbitals, orbitals).reshape((count,) * 4)
        terms = one, np.einsum("ppqq->pq", two), np.einsum("pqqp->pq", two)
        electrons = self.integrals.mol.nelectron - 2 * window.core
        shells = self.shells[window.core : window.core + count]
        for unpaired in range(electrons % 2, min(electrons, 2 * count - electrons) + 1, 2):
            group = fillings(count, (electrons - unpaired) // 2, unpaired)
            irreps, parallel = string_irreps(group.open, active.irreps), mean_energies(group, unpaired, *terms)
            patterns = np.sort(shells[np.hstack([group.closed, *group])], axis=1).tolist()
            for spin in (unpaired, unpaired - 2)[: 1 + (unpaired > 1)]:
                energies = mean_energies(group, spin, *terms)
                for row, energy in enumerate(energies):
                    closed, open_ = (tuple(rows[row].tolist()) for rows in group)
                    pattern = tuple(patterns[row])
                    yield Filling(spin, int(irreps[row]), closed, open_, pattern, energy, energy - parallel[row])

    def arranged(self, window: Partition, filling: Filling) -> LabelledOrbitals:
        """All orbitals, with those of the window in the order closed, open, empty."""
        order, used = np.arange(len(self.levels)), filling.closed + filling.open
        inside = [*used, *(orbital for orbital in range(window.active) if orbital not in used)]
        order[window.core : window.core + window.active] = np.array(inside) + window.core
        return self.orbitals.take(order)


def _fermi_level(levels: Floats, electrons: int) -> float:
    """In a wide gap, its middle."""
    pairs, odd = divmod(electrons, 2)
    ordered = np.sort(levels)
    if pairs == len(levels):
        return float(ordered[-1] + 1)
    if not odd and ordered[pairs] - ordered[pairs - 1] > 30 * SMEARING:
        return float(ordered[pairs] + ordered[pairs - 1]) / 2

    def excess(level: float) -> float:
        return 2 * expit((level - levels) / SMEARING).sum() - electrons

    root: Any = brentq(excess, ordered[0] - 1, ordered[-1] + 1)
    return root
