"""What the kernel is asked to do with walkers."""

from typing import NamedTuple

import numpy as np

from .simd.buffers import Buffer

# How a walk treats the pseudopotentials' projectors. PLAIN is the first edition's: T-moves that are always accepted,
# and quadrature in double precision. `quadrature` describes the others.
PLAIN, T_MOVES, DETERMINANT, DETERMINANT_T_MOVES = range(4)
REFERENCE, DAMPING = range(2)  # the columns of `Walk.fragments`
WHOLE = Buffer.numbers(np.zeros((0, 2)))


class Walk(NamedTuple):
    steps: int
    timestep: float
    diffusion: bool = False  # DMC: one time step everywhere, no node crossings, and weights
    measure: bool = True  # the local energy after each step; DMC needs it
    jumps: int = 0  # VMC: this many of the steps, the first ones, are jumps
    reference_energy: float = 0.0
    energy_cut: float = 0.0  # DMC: the furthest that a branching energy may lie from the reference energy
    damping: float = 0.0  # DMC: the c of `sampling.damping`
    localisation: int = PLAIN
    fragments: Buffer = WHOLE  # DMC: in a complex, what each fragment has for `reference_energy` and `damping`
