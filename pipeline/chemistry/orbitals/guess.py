"""Starting orbitals for CASSCF and second-order CI: MP2 natural orbitals, or imported ones."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..integrals import Integrals, expectations
from ..journal import remembered
from ..solution import Solution
from ..space import shell_counts
from ..symmetry import BROKEN_SYMMETRY, LabelledOrbitals, joined, orthonormalized, symmetric_copy

# Hartree. Keeps the amplitudes of stretched bonds and open shells finite; they only rank orbitals.
SMALLEST_DENOMINATOR = 0.1
# Breaks ties between orbitals that MP2 leaves equally full or empty, in favour of the lower energy.
ENERGY_BIAS = 1e-12
# Overlap eigenvalues below this are linear dependences of the basis, as in PySCF's own SCF.
LINEAR_DEPENDENCE = 1e-6


class PairAmplitudes:
    """MP2 for the determinant that fills the leading orbitals, with open shells as holes and as particles."""

    def __init__(self, integrals: Integrals, orbitals: LabelledOrbitals) -> None:
        paired, unpaired = shell_counts(integrals.mol)
        self.overlap = integrals.overlap
        closed, open_, empty = orbitals.split(paired, unpaired)
        down = closed.coefficients @ closed.coefficients.T
        up = down + open_.coefficients @ open_.coefficients.T
        coulomb, exchange = integrals.coulomb_exchange(np.array([up, down]))
        focks = integrals.one_electron + coulomb.sum(axis=0) - exchange
        self.fock = focks.mean(axis=0)
        closed, open_, empty = (part.eigenvectors(self.fock) for part in (closed, open_, empty))
        self.holes, self.particles = joined(closed, open_), joined(open_, empty)

        holes, particles = self.holes.coefficients, self.particles.coefficients
        self.gaps = [expectations(fock, particles) - expectations(fock, holes)[:, None] for fock in focks]
        self.gaps[0][:, :unpaired] = self.gaps[1][paired:] = np.inf  # excitations that this spin cannot make
        self.repulsion = np.zeros(self.gaps[0].shape * 2)
        if self.repulsion.size:
            self.repulsion = integrals.transform(holes, particles, holes, particles).reshape(self.repulsion.shape)

    def by_depletion(self, closed: LabelledOrbitals) -> LabelledOrbitals:
        """Natural orbitals of a doubly occupied space, the least correlated first."""
        density = sum(np.tensordot(t, t, ((1, 2, 3), (1, 2, 3))) for t in self._amplitudes())
        return closed.eigenvectors(self._operator(self.holes, np.asarray(density)))

    def by_occupation(self, space: LabelledOrbitals, core: LabelledOrbitals) -> LabelledOrbitals:
        """Natural orbitals of an empty space, the fullest first, when `core` is left uncorrelated."""
        frozen = self.holes.coefficients.T @ self.overlap @ core.coefficients
        projector = np.eye(len(frozen)) - frozen @ frozen.T
        density = np.zeros((len(self.particles.irreps),) * 2)
        for amplitudes in self._amplitudes():
            projected = np.einsum("ki,lj,iajb->aklb", projector, projector, amplitudes, optimize=True)
            density += np.tensordot(projected, projected, ((1, 2, 3), (1, 2, 3)))
        return space.eigenvectors(self._operator(self.particles, -density))

    def _amplitudes(self) -> Iterator[Floats]:
        """t[i, a, j, b] for each pair of spins, scaled so that their squares add up to the density."""
        for first, second in product(range(2), repeat=2):
            amplitudes = np.maximum(self.gaps[first][:, :, None, None] + self.gaps[second], SMALLEST_DENOMINATOR)
            np.divide(self.repulsion, amplitudes, out=amplitudes)
            yield (amplitudes - amplitudes.swapaxes(1, 3)) / np.sqrt(2) if first == second else amplitudes

    def _operator(self, orbitals: LabelledOrbitals, matrix: Floats) -> Floats:
        dual = self.overlap @ orbitals.coefficients
        return dual @ matrix @ dual.T + ENERGY_BIAS * self.fock


def correlated_guess(integrals: Integrals, orbitals: LabelledOrbitals, core: int) -> LabelledOrbitals:
    """MP2 natural orbitals from Hartree-Fock ones: the core, then the rest by falling occupation."""

    def step() -> LabelledOrbitals:
        pairs = PairAmplitudes(integrals, orbitals)
        closed, open_, empty = orbitals.split(*shell_counts(integrals.mol))
        closed = pairs.by_depletion(closed)
        return joined(closed, open_, pairs.by_occupation(empty, closed.take(slice(core))))

    return LabelledOrbitals(*remembered("MP2", orbitals.coefficients, step))


def external_guess(integrals: Integrals, orbitals: LabelledOrbitals, core: int, active: int) -> LabelledOrbitals:
    """CASSCF orbitals with the empty ones turned into those that best correlate the active electrons."""

    def step() -> LabelledOrbitals:
        inner, valence, empty = orbitals.split(core, active)
        return joined(inner, valence, PairAmplitudes(integrals, orbitals).by_occupation(empty, inner))

    return LabelledOrbitals(*remembered("external MP2", orbitals.coefficients, step))


def imported_guess(integrals: Integrals, start: Solution, core: int, active: int) -> LabelledOrbitals:
    """The leading orbitals of `start` as the core and active spaces, completed to span the basis.

    Orbitals that the start lacks are chosen by MP2. Symmetry is used if the chosen spaces have it.
    """
    mol, overlap = integrals.mol, integrals.overlap
    if start.orbitals.shape[0] != mol.nao or not np.allclose(start.mol.atom_coords(), mol.atom_coords()):
        raise InputError("orbitals.file: the starting orbitals belong to another geometry or basis.")
    given = orthonormalized(_spatial_orbitals(start, overlap)[:, : core + active], overlap)
    paired, occupied = min(mol.nelec), max(mol.nelec)
    if given.shape[1] < occupied:
        raise InputError(
            f"orbitals.file holds {given.shape[1]} orbitals, but the electrons fill {occupied}. "
            "Write at least the occupied orbitals to the file."
        )
    spaces = np.hsplit(given, [core, paired, occupied])
    symmetric = symmetric_copy(integrals)
    orbitals = None
    if symmetric.symmetry:
        functions = dict(zip(symmetric.irrep_id or [], symmetric.symm_orb or [], strict=True))
        orbitals = _adapted(spaces, functions, overlap)
    orbitals = orbitals or _adapted(spaces, {0: np.eye(mol.nao)}, overlap)
    if orbitals is None:
        raise InputError(
            "orbitals.file: the orbitals lean on nearly dependent basis functions. "
            "Remove the most diffuse functions, or use the file without a method."
        )
    if given.shape[1] < core + active:
        return external_guess(integrals, orbitals, core, given.shape[1] - core)
    return orbitals


def _spatial_orbitals(start: Solution, overlap: Floats) -> Floats:
    """Restricted orbitals, the occupied ones first; for two sets, the natural orbitals of their sum."""
    orbitals = start.orbitals
    if np.allclose(orbitals.T @ overlap @ orbitals, np.eye(orbitals.shape[1]), atol=BROKEN_SYMMETRY):
        return orbitals[:, np.argsort(-np.rint(start.occupations), kind="stable")]
    basis = orthonormal_basis({0: np.eye(len(overlap))}, overlap).coefficients
    projected = basis.T @ overlap @ orbitals
    occupations, vectors = np.linalg.eigh(-(projected * start.occupations) @ projected.T)
    return basis @ vectors[:, -occupations > LINEAR_DEPENDENCE]


def orthonormal_basis(functions: dict[int, Floats], overlap: Floats) -> LabelledOrbitals:
    """An orthonormal basis of the given functions of each irrep, without their linear dependences."""
    parts = []
    for irrep, block in functions.items():
        values, vectors = np.linalg.eigh(block.T @ overlap @ block)
        kept = values > LINEAR_DEPENDENCE
        parts.append(LabelledOrbitals(block @ vectors[:, kept] / np.sqrt(values[kept]), np.full(kept.sum(), irrep)))
    coefficients, irreps = joined(*parts)
    return LabelledOrbitals(orthonormalized(coefficients, overlap), irreps)


def _adapted(spaces: list[Floats], functions: dict[int, Floats], overlap: Floats) -> LabelledOrbitals | None:
    """Orbitals of pure symmetry that span each space in turn and then the rest, if there are any."""
    rest, parts = orthonormal_basis(functions, overlap), []
    for space in spaces:
        projected = rest.coefficients.T @ overlap @ space
        values, ranked = rest.diagonalize(-projected @ projected.T)
        if not np.allclose(-values[: space.shape[1]], 1.0, atol=0.01):
            return None
        part, rest = ranked.split(space.shape[1])
        parts.append(part)
    return joined(*parts, rest)
