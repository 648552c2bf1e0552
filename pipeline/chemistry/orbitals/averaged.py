"""CASSCF and second-order CI whose orbitals serve the lowest roots of an irrep equally."""

from ...arrays import Floats
from ..ci.davidson import lowest_eigenpairs, unit_starts
from ..ci.direct_ci import Hamiltonian
from ..integrals import Integrals
from ..symmetry import LabelledOrbitals
from .mcscf import Partition, Solver

# A root is only found if a start has its full symmetry, so the first CI has many starts, and solves some roots more.
SPARE_STARTS, SPARE_ROOTS, SPARE_RESIDUAL = 30, 3, 1e-3


class AveragedSolver(Solver):
    """An `Iterate` has the mean energy and density of `count` roots, or of all if the space has fewer."""

    def __init__(
        self,
        count: int,
        integrals: Integrals,
        orbitals: LabelledOrbitals,
        layout: Partition,
        irrep: int,
        residual: float,
        threads: int,
    ) -> None:
        self.count = count
        super().__init__(integrals, orbitals, layout, irrep, residual, threads)

    def _like(self, orbitals: LabelledOrbitals, layout: Partition, irrep: int, threads: int) -> Solver:
        return AveragedSolver(self.count, self.integrals, orbitals, layout, irrep, self.residual, threads)

    def _solve_ci(self, hamiltonian: Hamiltonian) -> tuple[float, Floats, Floats]:
        multiply, diagonal = self.ci.operator(hamiltonian), self.ci.diagonal(hamiltonian)
        if self.vector.ndim == 1:
            starts = unit_starts(diagonal, self.count + SPARE_STARTS)
            self.vector = lowest_eigenpairs(multiply, diagonal, starts, self.count + SPARE_ROOTS, SPARE_RESIDUAL)[1]
        values, self.vector = lowest_eigenpairs(multiply, diagonal, self.vector, self.count, self.residual)
        self.energies = values + hamiltonian.constant
        density, pair_density = self.ci.densities(self.vector[0])
        for one, two in map(self.ci.densities, self.vector[1:]):
            density, pair_density = density + one, pair_density + two
        return float(self.energies.mean()), density / len(values), pair_density / len(values)
