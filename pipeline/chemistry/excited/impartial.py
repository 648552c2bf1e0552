"""Orbitals that favour no state and have the molecule's whole symmetry, with those that excitations reach first."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, scf

from ...arrays import Floats
from ..integrals import expectations
from ..orbitals.mean_field import AMPLE_MEMORY
from ..space import valence_shell
from ..states.bases import BasisPart
from ..states.frontier import Frontier
from ..states.point_group import PointGroup
from ..symmetry import LabelledOrbitals, equivalent_orbitals, joined

LEAST_OCCUPATION = 0.02
# To take unlike orbitals for one shell only makes a CI larger, and rounded coordinates split a true one.
SAME_SHELL = 2e-3
# The share of the Fock operator that keeps K orbitals from being too compact (Feller and Davidson's choice).
FOCK_SHARE = 0.04


class Impartial(NamedTuple):
    orbitals: LabelledOrbitals  # the occupied by energy, then the lowest levels of an excited electron, then K orbitals
    occupied: int
    levels: Floats  # of the excited electron, one for each shell
    holes: Floats  # of the occupied shells


def impartial_orbitals(mol: gto.Mole, group: PointGroup, part: BasisPart, reached: int) -> Impartial:
    """Up to `reached` empty orbitals are those that the ion binds. The rest are ranked by how they correlate."""
    integrals = part.integrals
    filling, density = _mean_field(mol, group, part)
    fock = integrals.one_electron + integrals.mean_field(density)
    occupied, empty = part.basis.eigenvectors(-integrals.overlap @ density @ integrals.overlap).split(len(filling))
    occupied = occupied.eigenvectors(fock)
    shells = equivalent_orbitals(integrals, occupied.coefficients, SAME_SHELL)
    holes = expectations(fock, occupied.coefficients)[np.unique(shells, return_index=True)[1]]
    hole = occupied.coefficients[:, shells == shells[-1]]
    valence = occupied.coefficients[:, min(valence_shell(mol)[0], len(filling) - 1) :]
    densities = np.array([hole @ hole.T / hole.shape[1], valence @ valence.T])
    (attraction, _), (_, exchange) = integrals.coulomb_exchange(densities)
    empty = empty.eigenvectors(fock - attraction)
    levels = expectations(fock - attraction, empty.coefficients)
    shells = equivalent_orbitals(integrals, empty.coefficients, SAME_SHELL)
    firsts = np.unique(shells, return_index=True)[1]
    bound = np.isin(shells, shells[:reached][levels[:reached] < 0])
    rest = empty.take(np.flatnonzero(~bound)).eigenvectors(FOCK_SHARE * fock - exchange)
    return Impartial(joined(occupied, empty.take(np.flatnonzero(bound)), rest), len(filling), levels[firsts], holes)


def _mean_field(mol: gto.Mole, group: PointGroup, part: BasisPart) -> tuple[Floats, Floats]:
    """Hartree-Fock with the frontier's smeared occupations, which unlike its LDA has no grid to break the symmetry.

    Gives those occupations and the density matrix.
    """
    integrals, small = part.integrals, BasisPart(mol, group, 0)
    frontier = Frontier(small)
    filling = frontier.occupations[frontier.occupations > LEAST_OCCUPATION]
    filling *= mol.nelectron / filling.sum()
    start = np.zeros((len(part.functions), len(filling)))
    start[np.searchsorted(part.functions, small.functions)] = frontier.orbitals.coefficients[:, : len(filling)]
    density = (start * filling) @ start.T
    anchor = integrals.overlap @ density @ integrals.overlap

    def occupations(_: Floats, orbitals: Floats) -> Floats:
        """By overlap with the start, since the order of the levels is not LDA's."""
        result = np.zeros(orbitals.shape[1])
        result[np.argsort(-expectations(anchor, orbitals), kind="stable")[: len(filling)]] = filling
        return result

    silent = integrals.mol.copy()
    silent.max_memory = AMPLE_MEMORY
    field: Any = scf.hf.RHF(silent)
    field.conv_tol, field.conv_check, field.chkfile, field.get_occ = 1e-8, False, None, occupations
    integrals.lend_to(field)
    field.get_hcore = lambda *_: integrals.one_electron
    field.kernel(density)  # these orbitals are only a start, so they need not have converged
    return filling, np.asarray(field.make_rdm1())
