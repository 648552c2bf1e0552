"""The kernel as Python sees it: a trial function's tables and workspace, and NumPy arrays in and out."""

import functools
from dataclasses import dataclass

import numpy as np
from pyscf import gto

from ..arrays import Floats, Integers
from ..wavefunction.basis import expand_in_shells
from ..wavefunction.cusp import correct, has_pseudopotential
from ..wavefunction.expansion import Expansion
from ..wavefunction.trial import Trial
from .basis import prepare_basis, prepare_sites
from .determinants.csf_derivatives import prepare_csfs
from .determinants.spin import prepare_spin
from .determinants.strings import lay_out
from .entry import perform
from .gradient import GradientSums, Leverage, prepare_sums
from .jastrow.correlation import prepare_correlation
from .measure import Derivatives, Measurements
from .moves.branching import LOG_WEIGHT, OWN_ENERGY, TIMES_TOTAL
from .moves.sweeps import ACCEPTANCE, ENERGY, ENERGY_SQUARED, WEIGHT, Walkers
from .orbital_derivatives import prepare_rotations
from .pseudopotentials.basis_values import shorten_basis
from .pseudopotentials.jastrow_values import shorten_jastrow
from .pseudopotentials.potentials import prepare_pseudopotentials
from .simd.buffers import Buffer
from .simd.lanes import WIDTH
from .simd.random import STATE_WORDS, seed_lanes
from .simd.structs import Struct
from .state import Fragments, Hops, KernelState, Nuclei
from .walk import PLAIN, REFERENCE, Walk

# From this many electrons on, walks sum the Jastrow factor in single precision, which is then the faster.
MANY_ELECTRONS = 36
_STILL = Walk(0, 0.0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """Ψ at each walker's positions, in atomic units."""

    sign: Floats  # (walkers,)
    log_abs: Floats  # (walkers,)
    gradient: Floats  # (walkers, electrons, 3): ∇ᵢΨ/Ψ
    laplacian: Floats  # (walkers, electrons): ∇ᵢ²Ψ/Ψ
    local_energy: Floats  # (walkers,)


@dataclass(frozen=True, eq=False)
class ParameterDerivatives:
    """(parameters, walkers): the Jastrow factor's, the CSF coefficients and the rotations, if asked for."""

    log: Floats  # ∂ ln Ψ / ∂p
    energy: Floats  # ∂E_L / ∂p


@dataclass(frozen=True, eq=False)
class Progress:
    """Where some steps have taken the walkers, and what was seen on the way."""

    positions: Floats
    weights: Floats
    weight: float  # summed over walkers and steps
    energy: float  # weighted mean
    variance: float
    acceptance: float
    # By fragment, if the walk has them:
    log_weights: Floats  # (walkers, fragments), gained on the way
    energies: Floats
    covariances: Floats  # with the whole local energy


class Kernel:
    """One thread's workspace for one trial function. `rotations` are the pairs of orbitals to differentiate by."""

    def __init__(self, trial: Trial, rotations: Integers | None = None) -> None:
        mol, expansion = trial.mol, trial.expansion
        up_count, electrons = expansion.up.shape[1], trial.electron_count
        shells = expand_in_shells(mol, trial.orbitals)
        cusps = {
            shell.atom: correct(mol, trial.orbitals, shell, trial.cusp_radii[shell.atom])
            for shell in shells
            if shell.degree == 0 and trial.cusp_radii[shell.atom]
        }
        basis, orbitals = prepare_basis(mol.atom_coords(), shells, cusps)
        coefficients = expansion.determinant_coefficients
        up, down = lay_out(expansion.up, coefficients), lay_out(expansion.down, coefficients)
        spins = (
            prepare_spin(0, up_count, up, down, orbitals, coefficients),
            prepare_spin(up_count, electrons - up_count, down, up, orbitals, coefficients),
        )
        correlation = prepare_correlation(trial.jastrow, mol.atom_coords(), up_count, electrons)
        real = np.flatnonzero(mol.atom_charges())
        self.state = KernelState(
            nuclei=Nuclei(
                positions=Buffer.points(mol.atom_coords()[real]),
                charges=Buffer.numbers(mol.atom_charges()[real]),
                smooth=Buffer.numbers([has_pseudopotential(mol, atom) for atom in real.tolist()]),
                repulsion=float(mol.energy_nuc()),
            ),
            potentials=prepare_pseudopotentials(mol),
            basis=basis,
            sites=prepare_sites(basis, electrons + 1),
            spins=spins,
            correlation=correlation,
            short_basis=shorten_basis(basis),
            short_jastrow=shorten_jastrow(correlation),
            hops=Hops(Buffer.lanes(electrons), Buffer.vectors(electrons), Buffer.lanes(electrons)),
            fragments=Fragments(
                labels=Buffer.indices(trial.fragments),
                owners=Buffer.lanes(electrons),
                energies=Buffer.lanes(trial.fragment_count),
                branchings=Buffer.lanes(trial.fragment_count),
            ),
            random=Buffer.lanes(STATE_WORDS),
            positions=Buffer.vectors(electrons),
            slots=Buffer.indices(np.arange(electrons + 1)),
            functions=Buffer.lanes(len(orbitals)),
            weights=Buffer.lanes(2, len(orbitals)),
            jastrow_gradients=Buffer.vectors(electrons),
            gradients=Buffer.vectors(electrons),
            laplacians=Buffer.lanes(electrons),
            electron_energies=Buffer.lanes(electrons),
            diffusions=Buffer.lanes(electrons, 2),
        )
        pairs = np.zeros((0, 2), int) if rotations is None else rotations
        self.struct, self._csfs = Struct(self.state), Struct(prepare_csfs(expansion, up, down, spins))
        self._rotations = Struct(prepare_rotations(pairs, orbitals, (up.orbitals, down.orbitals), electrons))
        self._jastrow_count = len(trial.jastrow.parameters) if trial.jastrow else 0
        self._csf_count = expansion.csf_count
        self._rotation_count = len(pairs)

    def _perform(self, walk: Walk = _STILL, **given: tuple[object, ...]) -> None:
        many = len(self.state.positions) >= MANY_ELECTRONS
        self.state.correlation.couples.active[0] = many and walk.localisation != PLAIN
        perform(self.struct, self._csfs, self._rotations, *(_unused() | {"walk": walk} | given).values())

    def advance(self, positions: Floats, weights: Floats, walk: Walk, generator: np.random.Generator) -> Progress:
        """Take walkers, a multiple of eight of them, through the walk's steps."""
        seed_lanes(self.state.random, generator)
        walkers = _walkers(positions, len(walk.fragments))
        walkers.weights[:] = weights.reshape(-1, WIDTH)
        self._perform(walkers=walkers, walk=walk)
        tallies = walkers.tallies.array.sum(axis=1)
        excess = tallies[ENERGY] / tallies[WEIGHT]
        parts = _by_walker(walkers.fragments)
        means = parts.sum(axis=0) / tallies[WEIGHT]
        return Progress(
            positions=_by_walker(walkers.positions),
            weights=_by_walker(walkers.weights),
            weight=float(tallies[WEIGHT]),
            energy=float(walk.reference_energy + excess),
            variance=float(tallies[ENERGY_SQUARED] / tallies[WEIGHT] - excess**2),
            acceptance=float(tallies[ACCEPTANCE]) / (len(weights) * max(walk.steps - walk.jumps, 1)),
            log_weights=parts[:, :, LOG_WEIGHT],
            energies=walk.fragments[:, REFERENCE] + means[:, OWN_ENERGY],
            covariances=means[:, TIMES_TOTAL] - means[:, OWN_ENERGY] * excess,
        )

    def sum_gradient(
        self,
        positions: Floats,
        walk: Walk,
        jastrow: bool,
        csfs: bool,
        leverage: Leverage,
        generator: np.random.Generator,
    ) -> tuple[Floats, GradientSums]:
        """Where a VMC walk takes walkers, a multiple of eight of them, and the sums over its samples."""
        seed_lanes(self.state.random, generator)
        walkers, derivatives = _walkers(positions), self._derivatives(jastrow, csfs, False, 0)
        sums = prepare_sums(leverage, len(walkers.positions), len(derivatives.group_logs))
        self._perform(walkers=walkers, walk=walk, derivatives=derivatives, sums=sums)
        return _by_walker(walkers.positions), sums

    def _derivatives(self, jastrow: bool, csfs: bool, energies: bool, groups: int) -> Derivatives:
        counts = jastrow * self._jastrow_count, csfs * self._csf_count, self._rotation_count
        return _derivatives(*counts, energies, groups, len(self.state.functions))

    def evaluate(self, positions: Floats, seed: int = 0) -> Evaluation:
        """The seed turns the pseudopotentials' grids."""
        return self.differentiate(positions, jastrow=False, csfs=False, energies=False, seed=seed)[0]

    def differentiate(
        self, positions: Floats, jastrow: bool, csfs: bool, energies: bool = True, seed: int = 0
    ) -> tuple[Evaluation, ParameterDerivatives]:
        """Ψ, and the derivatives of its logarithm and, if `energies`, of the local energy."""
        out, count = _measurements(positions), len(positions)
        groups = len(out.positions)
        derivatives = self._derivatives(jastrow, csfs, energies, groups)
        seed_lanes(self.state.random, np.random.default_rng(seed))
        self._perform(out=out, derivatives=derivatives)
        results = (out.exponents, out.factors, out.gradients, out.laplacians, out.energies)
        exponents, factors, gradients, laplacians, local_energies = (_by_walker(b)[:count] for b in results)
        vanishes = (factors == 0).any(axis=1)  # after a zero pivot, the others are not numbers
        with np.errstate(divide="ignore"):
            log_abs = np.where(vanishes, -np.inf, exponents + np.log(np.abs(factors)).sum(axis=1))
        sign = np.where(vanishes, 0.0, np.sign(factors).prod(axis=1))
        matrices = (
            b.array.reshape(len(b), groups * WIDTH)[:, :count] for b in (derivatives.logs, derivatives.energies)
        )
        return Evaluation(sign, log_abs, gradients, laplacians, local_energies), ParameterDerivatives(*matrices)


def warm_up() -> None:
    """Compile the kernel, or load it from the cache."""
    atom = gto.M(atom="H 0 0 0", spin=1, verbose=0)
    expansion = Expansion.of_determinants(np.ones(1), np.zeros((1, 1), int), np.zeros((1, 0), int))
    kernel = Kernel(Trial.build(atom, np.eye(1), expansion, jastrow=False, cusp=False))
    kernel.evaluate(np.ones((WIDTH, 1, 3)))


def _walkers(positions: Floats, fragments: int = 0) -> Walkers:
    groups = len(positions) // WIDTH
    return Walkers(_into_lanes(positions), Buffer.lanes(groups), Buffer.lanes(4), Buffer.lanes(groups, fragments, 3))


def _measurements(positions: Floats) -> Measurements:
    lanes = _into_lanes(positions)
    groups, electrons = lanes.shape
    return Measurements(
        positions=lanes,
        energies=Buffer.lanes(groups),
        exponents=Buffer.lanes(groups),
        factors=Buffer.lanes(groups, electrons + 1),
        gradients=Buffer.vectors(groups, electrons),
        laplacians=Buffer.lanes(groups, electrons),
    )


def _derivatives(jastrow: int, csfs: int, rotations: int, energies: bool, groups: int, functions: int) -> Derivatives:
    parameters = jastrow + csfs + rotations
    return Derivatives(
        jastrow_count=jastrow,
        csf_count=csfs,
        logs=Buffer.lanes(parameters, groups),
        energies=Buffer.lanes(parameters * energies, groups),
        group_logs=Buffer.lanes(parameters),
        group_energies=Buffer.lanes(parameters),
        applied=Buffer.lanes(functions),
        random=Buffer.lanes(STATE_WORDS),
    )


@functools.cache
def _unused() -> dict[str, Struct]:
    """The last arguments of `perform`, for a task that has no use for them."""
    nowhere = np.zeros((0, 1, 3))
    return {
        "walkers": Struct(_walkers(nowhere)),
        "walk": Struct(_STILL),
        "out": Struct(_measurements(nowhere)),
        "derivatives": Struct(_derivatives(0, 0, 0, False, 0, 0)),
        "sums": Struct(prepare_sums(Leverage(1.0, np.zeros(0), np.zeros((0, 0))), 0, 0)),
    }


def _into_lanes(positions: Floats) -> Buffer:
    """Copies of the last walker fill the last group."""
    padded = np.concatenate([positions, np.repeat(positions[-1:], -len(positions) % WIDTH, axis=0)])
    buffer = Buffer.vectors(len(padded) // WIDTH, positions.shape[1])
    buffer[:] = np.moveaxis(padded.reshape(len(buffer), WIDTH, *positions.shape[1:]), 1, -1)
    return buffer


def _by_walker(buffer: Buffer) -> Floats:
    return np.moveaxis(buffer.array, -1, 1).reshape(len(buffer) * WIDTH, *buffer.array.shape[1:-1])
