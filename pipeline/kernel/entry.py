"""The one way into the kernel. Its tasks share nearly all their code, which is thus compiled once."""

from .determinants.csf_derivatives import Csfs
from .gradient import GradientSums, sum_gradient
from .measure import Derivatives, Measurements, measure
from .moves.sweeps import Walkers, advance
from .orbital_derivatives import Rotations
from .simd.compilation import entry_point
from .state import KernelState
from .walk import Walk


@entry_point
def perform(
    state: KernelState,
    csfs: Csfs,
    rotations: Rotations,
    walkers: Walkers,
    walk: Walk,
    out: Measurements,
    derivatives: Derivatives,
    sums: GradientSums,
) -> None:
    """The task is the one whose results have room. The other tasks' arguments are empty."""
    if len(out.energies):
        measure(state, csfs, rotations, out, derivatives)
    elif len(sums.gradient):
        sum_gradient(state, csfs, rotations, walkers, walk, derivatives, sums)
    else:
        advance(state, walkers, walk)
