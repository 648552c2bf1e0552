"""Self-consistent orbitals for a CI space: CASSCF, or with external orbitals second-order CI."""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.linalg import expm, expm_frechet
from scipy.optimize import OptimizeResult, minimize

from ...arrays import Floats, Integers
from ...errors import RunError
from ..ci.ci_space import CISpace
from ..ci.direct_ci import DirectCI, Hamiltonian
from ..integrals import Integrals, expectations
from ..journal import remembered
from ..space import shell_counts
from ..symmetry import LabelledOrbitals, joined, with_fixed_signs

log = logging.getLogger(__name__)

# Hartree per square radian: rotations between almost equally occupied orbitals are given this curvature.
SMALLEST_CURVATURE = 1e-4
LONGEST_FIRST_STEP = 0.5  # radians
# Quasi-Newton steps before the orbitals, the CI space and the curvatures are set up afresh, and how often.
STEPS = 40
ROUNDS = 12


class Partition(NamedTuple):
    """How many orbitals are doubly occupied, active and external. They come in this order."""

    core: int
    active: int
    external: int = 0


class Tolerances(NamedTuple):
    gain: float  # hartree that a Newton step on the orbitals could still gain
    residual: float  # of the CI vector


class Iterate(NamedTuple):
    """A CI vector solved in given orbitals."""

    orbitals: LabelledOrbitals
    space: CISpace
    energy: float
    vector: Floats
    density: Floats  # over the active and external orbitals
    fock: Floats  # the mean field of that density and the core, over basis functions
    gradient: Floats  # ∂E/∂U[a, p] for orbitals · U, at U = 1
    energies: tuple[float, ...] = ()  # of the roots that are averaged, if any; `vector` then has a row for each


class EnergySurface(Protocol):
    """An energy that depends on the orbitals."""

    layout: Partition
    space: CISpace

    def solve(self, orbitals: LabelledOrbitals) -> Iterate: ...


class Solver:
    """Solves the CI of one layout and one order of irreps, each time from the last vector."""

    needs_every_vector = True  # if not, an iterate that is read from the journal may have none but the last

    def __init__(
        self,
        integrals: Integrals,
        orbitals: LabelledOrbitals,
        layout: Partition,
        irrep: int,
        residual: float,
        threads: int,
    ) -> None:
        self.integrals, self.layout, self.residual = integrals, layout, residual
        self.correlated = slice(layout.core, sum(layout))
        electrons, spin = integrals.mol.nelectron - 2 * layout.core, shell_counts(integrals.mol)[1]
        irreps = orbitals.irreps[self.correlated]
        self.space = CISpace(electrons, spin, irreps, layout.active, irrep)
        self.ci = DirectCI(self.space, threads)
        self.vector, self.energies, self._solved = self.ci.aufbau(), np.zeros(0), False
        if layout.external:
            vector = self._like(orbitals, layout._replace(external=0), irrep, threads).solve(orbitals).vector
            self.vector = np.zeros((*vector.shape[:-1], len(self.vector)))
            self.vector[..., : vector.shape[-1]] = vector

    def _like(self, orbitals: LabelledOrbitals, layout: Partition, irrep: int, threads: int) -> "Solver":
        return Solver(self.integrals, orbitals, layout, irrep, self.residual, threads)

    def _solve_ci(self, hamiltonian: Hamiltonian) -> tuple[float, Floats, Floats]:
        """The energy and the two density matrices."""
        energy, self.vector = self.ci.ground_state(hamiltonian, self.vector, self.residual)
        return energy, *self.ci.densities(self.vector)

    def solve(self, orbitals: LabelledOrbitals) -> Iterate:
        every, supersedes = orbitals.coefficients, self._solved and not self.needs_every_vector
        energy, density, fock, gradient, roots, vector = remembered("CI", every, lambda: self._step(every), supersedes)
        self.vector, self._solved = vector if vector.size else self.vector, True
        return Iterate(orbitals, self.space, energy, vector, density, fock, gradient, tuple(roots.tolist()))

    def _step(self, every: Floats) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
        integrals = self.integrals
        core, correlated = every[:, : self.layout.core], every[:, self.correlated]
        count = correlated.shape[1]
        constant, core_fock = integrals.frozen_core(core)
        repulsion = integrals.transform(correlated, correlated, correlated, every).reshape(count**3, -1)
        two = repulsion[:, self.correlated].reshape((count,) * 4)
        hamiltonian = Hamiltonian(constant, correlated.T @ core_fock @ correlated, two)
        energy, density, pair_density = self._solve_ci(hamiltonian)

        fock = core_fock + integrals.mean_field(correlated @ density @ correlated.T)
        gradient = np.zeros((every.shape[1],) * 2)
        gradient[:, : self.layout.core] = 4 * every.T @ fock @ core
        gradient[:, self.correlated] = 2 * every.T @ core_fock @ correlated @ density
        gradient[:, self.correlated] += 2 * repulsion.T @ pair_density.reshape(count**3, count)
        return energy, density, fock, gradient, self.energies, self.vector


def self_consistent(
    integrals: Integrals,
    orbitals: LabelledOrbitals,
    layout: Partition,
    irrep: int,
    tolerances: Tolerances,
    threads: int,
    kind: Callable[..., Solver] = Solver,
) -> Iterate:
    """Minimise the CI energy over the orbitals, then solve the CI again in its natural orbitals."""
    name = "Second-order CI" if layout.external else "CASSCF"
    gain = energy = np.inf
    for _ in range(ROUNDS):
        solver = kind(integrals, orbitals, layout, irrep, tolerances.residual, threads)
        log.info("%s: %d CSFs", name, solver.ci.space.csf_count)
        solver.needs_every_vector = False
        state, gain = descend(solver, orbitals, tolerances.gain)
        orbitals, energy = natural_orbitals(state, layout), state.energy
        del solver, state  # a large space should not be in memory twice
        if gain < tolerances.gain:
            state = kind(integrals, orbitals, layout, irrep, tolerances.residual, threads).solve(orbitals)
            log.info("%s energy in natural orbitals: %.8f", name, state.energy)
            return state
    raise RunError(
        f"{name} did not converge in {ROUNDS * STEPS} orbital steps (energy {energy:.6f}, about {gain:.0e} "
        "still to gain). Active orbitals that stay almost full or almost empty are the usual cause: try a "
        "smaller active space, or other starting orbitals with orbitals.file."
    )


def natural_orbitals(state: Iterate, layout: Partition) -> LabelledOrbitals:
    """Correlated orbitals by falling occupation; the core and the unused ones by rising energy.

    The active space keeps its number of orbitals in each irrep, so the state stays inside it.
    """
    core, correlated, unused = state.orbitals.split(layout.core, layout.active + layout.external)
    natural = correlated.diagonalize(-state.density)[1]
    external = np.zeros(len(natural.irreps), bool)
    for irrep in np.unique(natural.irreps):
        active = np.count_nonzero(correlated.irreps[: layout.active] == irrep)
        external[np.flatnonzero(natural.irreps == irrep)[active:]] = True
    natural = natural.take(np.argsort(external, kind="stable"))
    coefficients, irreps = joined(core.eigenvectors(state.fock), natural, unused.eigenvectors(state.fock))
    return LabelledOrbitals(with_fixed_signs(coefficients), irreps)


def descend(solver: EnergySurface, orbitals: LabelledOrbitals, tolerance: float) -> tuple[Iterate, float]:
    """L-BFGS on E(orbitals · exp κ) with the CI solved at every step: the best state and the gain left."""

    def flat() -> tuple[Any, ...]:
        best, gain = _descend(solver, orbitals, tolerance)
        return gain, best.orbitals.coefficients, np.array(best.energies), *best[2:-1]

    gain, coefficients, roots, *others = remembered("descent", orbitals.coefficients, flat)
    best = Iterate(LabelledOrbitals(coefficients, orbitals.irreps), solver.space, *others)
    return best._replace(energies=tuple(roots.tolist())), gain


def _descend(solver: EnergySurface, orbitals: LabelledOrbitals, tolerance: float) -> tuple[Iterate, float]:
    best = solver.solve(orbitals)
    count = len(orbitals.irreps)
    free = free_rotations(solver.layout, orbitals.irreps)
    stiffness = np.sqrt(np.maximum(abs(curvatures(best, solver.layout)[free]), SMALLEST_CURVATURE))
    slope = (best.gradient - best.gradient.T)[free] / stiffness
    gain = float(slope @ slope) / 2
    if gain < tolerance:
        return best, gain
    # L-BFGS-B starts with a step of unit length. In these units that is the Newton step, or part of it.
    scale = min(1.0, LONGEST_FIRST_STEP / abs(slope / stiffness).max()) * np.linalg.norm(slope) / stiffness
    first, first_energy = slope * stiffness * scale, best.energy

    def objective(variables: Floats) -> tuple[float, Floats]:
        nonlocal best, gain
        if not variables.any():
            return 0.0, first
        generator = np.zeros((count, count))
        generator[free] = variables * scale
        generator -= generator.T
        rotation = expm(generator)
        state = solver.solve(LabelledOrbitals(orbitals.coefficients @ rotation, orbitals.irreps))
        left = float(np.sum(((state.gradient - state.gradient.T)[free] / stiffness) ** 2)) / 2
        level = logging.INFO if solver.layout.external else logging.DEBUG
        log.log(level, "Orbital step: energy %.8f, about %.0e to gain", state.energy, left)
        if state.energy < best.energy + tolerance:
            best, gain = state, left
        derivative = np.asarray(expm_frechet(generator.T, rotation @ state.gradient, compute_expm=False))
        return state.energy - first_energy, (derivative - derivative.T)[free] * scale

    def stop_when_converged(intermediate_result: OptimizeResult) -> None:
        if gain < tolerance:
            raise StopIteration

    options = {"maxiter": STEPS, "maxcor": STEPS, "ftol": 0.0, "gtol": 0.0}
    start = np.zeros(len(scale))
    minimize(objective, start, jac=True, method="L-BFGS-B", callback=stop_when_converged, options=options)
    return best, gain


def free_rotations(layout: Partition, irreps: Integers) -> Integers:
    """A mask of the rotations that change the energy and keep the symmetry."""
    group = np.searchsorted(np.cumsum(layout), np.arange(len(irreps)), side="right")
    return (group[:, None] > group) & (irreps[:, None] == irreps)


def curvatures(state: Iterate, layout: Partition) -> Floats:
    """∂²E/∂κ[a, p]² without its two-electron integrals: 2 (nₚ Fₐₐ + nₐ Fₚₚ) − Gₚₚ − Gₐₐ, G the gradient."""
    energies = expectations(state.fock, state.orbitals.coefficients)
    half = 2 * np.outer(occupations(state, layout), energies) - np.diag(state.gradient)[:, None]
    return half + half.T


def occupations(state: Iterate, layout: Partition) -> Floats:
    """The number of electrons in each orbital."""
    unused = len(state.orbitals.irreps) - sum(layout)
    return np.concatenate([np.full(layout.core, 2.0), np.diag(state.density), np.zeros(unused)])
