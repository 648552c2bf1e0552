"""A candidate state's CASSCF in the frontier orbitals, its term, and its second-order energy."""

from typing import Any

import numpy as np
from pyscf import fci, mcscf, mrpt, scf

from ...arrays import Floats, Integers
from ..integrals import Integrals
from ..journal import remembered
from ..orbitals.mcscf import Iterate, Partition, Solver, descend
from ..orbitals.mean_field import AMPLE_MEMORY
from ..symmetry import LabelledOrbitals
from .point_group import PointGroup
from .terms import Term, measure_term

# Far below the differences that the search can call.
GAIN, RESIDUAL = 2e-5, 3e-4


def frontier_casscf(
    integrals: Integrals, orbitals: LabelledOrbitals, window: Partition, spin: int, irrep: int
) -> Iterate:
    return descend(Solver(integrals.with_spin(spin), orbitals, window, irrep, RESIDUAL, 1), orbitals, GAIN)[0]


def term_of(integrals: Integrals, group: PointGroup, state: Iterate, window: Partition) -> Term:
    values, *strings = _determinants(state)
    core = np.tile(np.arange(window.core), (len(values), 1))
    up, down = (np.hstack([core, rows + window.core]) for rows in strings)
    return measure_term(integrals.mol, group, state.orbitals.coefficients, values, up, down)


def second_order(integrals: Integrals, state: Iterate, window: Partition) -> float:
    """PySCF's strongly contracted NEVPT2 correction, for all electrons."""
    values, up, down = _determinants(state)
    electrons, active = (up.shape[1], down.shape[1]), window.active
    vector = np.zeros([fci.cistring.num_strings(active, count) for count in electrons])
    bits = [(1 << rows.astype(np.int64)).sum(axis=1) for rows in (up, down)]
    vector[*(fci.cistring.strs2addr(active, *each) for each in zip(electrons, bits, strict=True))] = values
    mol = integrals.with_spin(state.space.spin).mol
    mol.max_memory = AMPLE_MEMORY
    field: Any = scf.rohf.ROHF(mol)
    integrals.lend_to(field)
    field.get_hcore = lambda *_: integrals.one_electron
    casci: Any = mcscf.casci.CASCI(field, active, sum(electrons))  # the spin is that of `mol`
    casci.mo_coeff, casci.ci, casci.fcisolver = state.orbitals.coefficients, vector, fci.direct_spin1.FCI(mol)
    return remembered("NEVPT2", state.vector, lambda: (float(mrpt.NEVPT(casci).kernel()),))[0]


def _determinants(state: Iterate) -> tuple[Floats, Integers, Integers]:
    space = state.space
    up, down = np.nonzero(space.up.irreps[:, None] ^ space.down.irreps == space.state)
    values = space.to_determinants(state.vector)[space.offsets[up] + space.down.position[down]]
    return values, space.up.rows[up], space.down.rows[down]
