"""Choose the configurations that lower the energy most for their number of determinants, in fixed orbitals.

Each round widens the space by the heat-bath candidates, solves the CI there, and keeps the best part.
What is kept or dropped is a whole set: every CSF that puts the same numbers of electrons in each shell of
degenerate orbitals. So the spin and the full point group survive every round.
"""

import logging
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ..ci.davidson import lowest_eigenpair
from ..journal import remembered
from ..space import POOL
from .pair_table import PairTable
from .sets import FIRST_SIZE, ConfigurationSets, best_sets, totals
from .sparse_ci import SparseCI

log = logging.getLogger(__name__)

GROWTH = 3  # of the space, each round
# Rounds at the final size that have to drop something. The second helps where the first chose badly.
FULL_ROUNDS = 2
# A widened space is solved only until its residual has fallen by this factor, which is enough to rank it.
RANKING_REDUCTION = 0.03
RESIDUAL = 1e-6


class Selected(NamedTuple):
    """A CI vector over configurations, each of which is the ascending orbitals of its electrons."""

    electrons: Integers  # (configurations, electrons)
    space: SparseCI
    energy: float  # less the Hamiltonian's constant
    vector: Floats

    @property
    def weights(self) -> Floats:
        return totals(self.space.configuration, self.vector**2)


class Selector(ConfigurationSets):
    """Selects in the irrep of the `reference` configuration."""

    def __init__(self, table: PairTable, shells: Integers, reference: Integers, spin: int) -> None:
        super().__init__(table, shells, spin, int(np.bitwise_xor.reduce(table.irreps[reference])))
        self._reference = reference.astype(np.int16)

    def select(self, determinants: int) -> Selected:
        """The lowest state in the best whole sets that hold at most so many determinants, or in one set."""
        electrons, _ = self.configurations(self.labels(self._reference[None]))
        space = SparseCI(electrons, self._spin)
        vector = (electrons == self._reference).all(axis=1)[space.configuration].astype(float)
        state = self._solved(Selected(electrons, space, 0.0, vector))
        rounds_left, full_rounds = max(int(np.log(determinants / FIRST_SIZE) / np.log(GROWTH)), 0), 0
        while full_rounds < FULL_ROUNDS:
            size = determinants // GROWTH**rounds_left
            wanted = max(int(POOL * size), FIRST_SIZE) - state.space.determinant_count
            new = self.candidates(state.electrons, state.weights, state.energy, wanted)
            if not len(new) and not rounds_left:
                break
            pool = self._solved(self._moved(state, np.vstack([state.electrons, new])), RANKING_REDUCTION)
            state = self._pruned(pool, size)
            full_rounds += not rounds_left and len(state.electrons) < len(pool.electrons)
            rounds_left = max(rounds_left - 1, 0)
            log.debug("%d determinants: %.6f", pool.space.determinant_count, pool.energy + self._table.constant)
        return self._solved(state)

    def _solved(self, state: Selected, reduction: float = 0.0) -> Selected:
        def step() -> tuple[float, Floats]:
            diagonal = self.preconditioner(state.electrons)[state.space.configuration]
            return lowest_eigenpair(state.space.operator(self._table), diagonal, state.vector, RESIDUAL, reduction)

        energy, vector = remembered("selected CI", state.vector, step)
        return state._replace(energy=energy, vector=vector)

    def _moved(self, state: Selected, electrons: Integers, kept: Integers | None = None) -> Selected:
        """The vector in another space, which begins with its `kept` configurations in order, or with all."""
        space, values = SparseCI(electrons, self._spin), state.vector
        if kept is not None:
            values = values[np.isin(state.space.configuration, kept)]
        vector = np.zeros(space.csf_count)
        vector[space.configuration < len(state.electrons)] = values
        return Selected(electrons, space, state.energy, vector)

    def _pruned(self, pool: Selected, size: int) -> Selected:
        """Dropping a configuration costs about its weight times its energy above the state's."""
        sets, weights = self.sets(pool.electrons), pool.weights
        gains = totals(sets, weights * self.gaps(pool.electrons, pool.energy))
        gains[totals(sets, weights).argmax()] = np.inf
        kept = np.flatnonzero(best_sets(gains, totals(sets, self.sizes(pool.electrons)), size)[sets])
        return self._moved(pool, pool.electrons[kept], kept)
