"""Everything that the kernel holds for one trial function and the eight walkers it is working on."""

from typing import NamedTuple

from .basis import Basis, Sites, evaluate_site, function_values
from .determinants.spin import Spin, fold, rebuild
from .jastrow.correlation import Correlation, nuclear_terms
from .jastrow.terms import place_electron
from .pseudopotentials.basis_values import ShortBasis
from .pseudopotentials.jastrow_values import ShortJastrow
from .pseudopotentials.potentials import Pseudopotentials
from .simd.buffers import Buffer
from .simd.compilation import compiled
from .simd.lanes import splat
from .simd.products import multiply_tiled


class Nuclei(NamedTuple):
    """Ghost atoms are left out."""

    positions: Buffer  # vectors
    charges: Buffer
    smooth: Buffer  # 1 where a pseudopotential cancels the Coulomb singularity, else 0
    repulsion: float


class Hops(NamedTuple):
    """By electron, the T-move that the last local energy proposed; see `quadrature.integrate`."""

    norms: Buffer
    targets: Buffer  # vectors
    ratios: Buffer


class Fragments(NamedTuple):
    """The molecules of a complex; see `moves.branching`. All but the labels are workspace."""

    labels: Buffer  # by nucleus
    owners: Buffer  # by electron
    energies: Buffer  # by fragment
    branchings: Buffer


class KernelState(NamedTuple):
    nuclei: Nuclei
    potentials: Pseudopotentials
    basis: Basis
    sites: Sites
    spins: tuple[Spin, Spin]
    correlation: Correlation
    short_basis: ShortBasis
    short_jastrow: ShortJastrow
    hops: Hops
    fragments: Fragments
    random: Buffer
    positions: Buffer  # (electrons,) vectors
    slots: Buffer  # (electrons + 1,): each electron's slot among the sites, and last the spare one
    functions: Buffer  # workspace: (basis functions,)
    weights: Buffer  # (2 spins, basis functions): Γ in the basis. Functions that a spin does not use stay zero.
    jastrow_gradients: Buffer  # (electrons,) vectors: ∇J at the last local energy
    gradients: Buffer  # (electrons,) vectors: ∇Ψ/Ψ
    laplacians: Buffer  # (electrons,): ∇²Ψ/Ψ
    electron_energies: Buffer  # (electrons,): kinetic, and from the pseudopotentials
    diffusions: Buffer  # (electrons, 2): the last sweep's squared diffusion, times its chance and as it is


@compiled
def load(state: KernelState, positions: Buffer) -> None:
    """Start from scratch at these positions. Afterwards, as after a sweep, both spins are folded into each other."""
    for spin in state.spins:
        for index in range(spin.size):
            electron = spin.first + index
            state.positions[electron] = positions[electron]
            evaluate_site(state.basis, state.sites, state.slots[electron], positions[electron])
            function_values(state.basis, state.sites, state.slots[electron], state.functions)
            multiply_tiled(spin.to_orbitals, state.functions, spin.table.rows[index])
            nuclear_terms(state.correlation, positions[electron])
            place_electron(state.correlation, electron, splat(0) < 1)
        rebuild(spin)
    for side in range(2):
        fold(state.spins[side], state.spins[1 - side])
