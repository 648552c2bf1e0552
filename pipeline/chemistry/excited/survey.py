"""The lowest states of one spin in order, Rydberg states and double excitations among them, by a small selected CI."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscf import gto

from ...arrays import Floats
from ...errors import InputError
from ..ci.csfs import Amplitudes
from ..selected.pair_table import PairTable
from ..selected.roots import MARGIN, RootSelector, Sector
from ..space import shell_counts, valence_shell
from ..states.bases import BasisPart
from ..states.point_group import PointGroup
from ..states.terms import LEADING_DETERMINANTS, Symmetry, Term, measure_term
from ..symmetry import equivalent_orbitals, joined
from .impartial import SAME_SHELL, impartial_orbitals

log = logging.getLogger(__name__)

# The CI's occupied orbitals; all of them, and all with at most four electrons; and those for excited electrons.
MOST_OCCUPIED, MOST_ORBITALS, MOST_ORBITALS_IF_FEW, REACHED = 9, 56, 80, 16
DETERMINANTS_PER_STATE = 4000
RESIDUAL = 1e-3
# Components of one level agree this well in energy (hartree), and in the electrons of each shell.
SAME_LEVEL, SAME_FILLING = 2e-4, 0.03
# Irreps in which every term has a component.
_COMPONENTS = {"atom": (0, 3, 4, 7), "linear": (0, 1, 3, 4, 5, 7), "other": range(8)}


class Component(NamedTuple):
    energy: float
    term: Term
    irrep: int
    place: int  # within the irrep, from 0
    filling: Floats  # electrons in each shell


# The components of a level. The first has the fewest states below it in its irrep.
Components = tuple[Component, ...]


class Survey:
    """`levels` has the `count` lowest that have the symmetry, and any so far `beyond` them. `mol` has their spin."""

    def __init__(
        self,
        mol: gto.Mole,
        group: PointGroup,
        symmetry: Symmetry | None,
        count: int,
        polarisation: int | None = None,
        beyond: float = MARGIN,
    ) -> None:
        self.group, self._symmetry, self._count = group, symmetry, count
        part = BasisPart(mol, group, polarisation)
        self.integrals, self._spin = part.integrals, shell_counts(mol)[1]
        irreps = symmetry.irreps if symmetry else [i for i in _COMPONENTS[group.shape] if i < len(group.labels)]
        self.sectors: dict[int, Sector] = {}
        if mol.nelectron == 1:
            self.levels = self._wanted(self._one_electron(part, irreps))
        else:
            self._arrange(mol, part)
            table = PairTable(self.integrals, self.frozen, self.active)
            self._constant, selector = table.constant, RootSelector(table, self._shells, self._spin, irreps)
            size = DETERMINANTS_PER_STATE * (count + 2)
            sectors = selector.select(
                mol.nelectron - 2 * len(self.frozen.irreps), size, self._ceiling, RESIDUAL, beyond
            )
            self.sectors = {each.irrep: each for each in sectors}
            self.levels = self._wanted(self._roots(sectors))
        if len(self.levels) < count:
            raise InputError(
                f"state.root: found {count}, but the basis gives {len(self.levels)} states of spin {self._spin}"
                f"{f' and symmetry {symmetry.label}' if symmetry else ''}; use a larger basis, or a lower root"
            )
        found = ", ".join(f"{level[0].term.name(group)} {level[0].energy:.4f}" for level in self.levels)
        log.debug("States by the survey: %s", found)

    def _arrange(self, mol: gto.Mole, part: BasisPart) -> None:
        """Whole shells are frozen, correlated or left out."""
        orbitals, occupied, *_ = impartial_orbitals(mol, self.group, part, REACHED + self._count)
        shells = equivalent_orbitals(self.integrals, orbitals.coefficients, SAME_SHELL)
        paired, numbers = shell_counts(mol)[0], np.arange(len(shells))
        core = max(valence_shell(mol)[0], occupied - MOST_OCCUPIED)
        core = min(core, paired - (self._spin < 2))  # at least two electrons are correlated
        frozen = ~np.isin(shells, shells[core:occupied]) & (numbers < core)
        most = MOST_ORBITALS_IF_FEW if mol.nelectron - 2 * frozen.sum() <= 4 else MOST_ORBITALS
        active = np.isin(shells, shells[core : core + most]) & ~frozen
        masks = frozen, active, ~frozen & ~active
        self.frozen, self.active, self.unused = (orbitals.take(np.flatnonzero(mask)) for mask in masks)
        self.orbitals = joined(self.frozen, self.active, self.unused)
        self._shells = np.unique(shells[active], return_inverse=True)[1]

    def _one_electron(self, part: BasisPart, irreps: Sequence[int]) -> list[Component]:
        vectors, mol = part.basis.coefficients, self.integrals.mol
        energies, self.orbitals = part.basis.diagonalize(vectors.T @ self.integrals.one_electron @ vectors)
        shells = equivalent_orbitals(self.integrals, self.orbitals.coefficients, SAME_SHELL)
        roots = []
        for irrep in irreps:
            for index, number in enumerate(np.flatnonzero(self.orbitals.irreps == irrep)):
                strings = np.array([[number]]), np.zeros((1, 0), int)
                term = measure_term(mol, self.group, self.orbitals.coefficients, np.ones(1), *strings)
                energy = float(energies[number]) + self.integrals.nuclear_repulsion
                roots.append(Component(energy, term, irrep, index, 1.0 * (shells == shells[number])))
        return roots

    def _roots(self, sectors: list[Sector]) -> list[Component]:
        roots = []
        for each in sectors:
            counts = (self._shells[each.electrons][:, :, None] == np.arange(self._shells.max() + 1)).sum(axis=1)
            for index, (energy, filling) in enumerate(zip(each.energies, each.weights @ counts, strict=True)):
                term = self._term(each, index)
                roots.append(Component(float(energy) + self._constant, term, each.irrep, index, filling))
        return roots

    def _term(self, sector: Sector, index: int) -> Term:
        if self.group.shape == "other":
            return Term(self._spin, sector.irrep)
        values = sector.space.to_determinants(sector.vectors[index])
        kept = np.argsort(-abs(values), kind="stable")[:LEADING_DETERMINANTS]
        core = np.tile(np.arange(len(self.frozen.irreps)), (len(kept), 1))
        up, down = (np.hstack([core, rows + core.shape[1]]) for rows in sector.space.strings(kept))
        return measure_term(self.integrals.mol, self.group, self.orbitals.coefficients, values[kept], up, down)

    def _wanted(self, roots: list[Component]) -> list[Components]:
        levels: list[list[Component]] = []
        for root in sorted(roots, key=lambda root: root.energy):
            if self._symmetry is None or self._symmetry.admits(root.term):
                if level := next((level for level in levels if self._is_partner(root, level[0])), None):
                    level.append(root)
                else:
                    levels.append([root])
        return [tuple(sorted(level, key=lambda root: (root.place, root.irrep))) for level in levels]

    def _is_partner(self, root: Component, other: Component) -> bool:
        return (
            abs(root.energy - other.energy) < SAME_LEVEL
            and abs(root.filling - other.filling).max() < SAME_FILLING
            and (self.group.shape == "other" or root.term.name(self.group) == other.term.name(self.group))
        )

    def _ceiling(self, sectors: list[Sector]) -> float:
        levels = self._wanted(self._roots(sectors))
        if len(levels) < self._count:
            return np.inf
        return max(root.energy for root in levels[self._count - 1]) - self._constant + SAME_LEVEL

    def roots_of(self, irrep: int) -> list[Component]:
        """Of any term."""
        return self._roots([self.sectors[irrep]])

    def amplitudes(self, root: Component) -> list[Amplitudes]:
        sector = self.sectors[root.irrep]
        return sector.space.amplitudes(sector.vectors[root.place])
