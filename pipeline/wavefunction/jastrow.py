"""The Jastrow factor exp(J): its form and its parameters.

    J = Σᵢ Σ_A Σₖ cₖ aₖ(r_iA)                                         one-body
      + Σᵢ<ⱼ [ −Γ x⁴/(4κ) + Σₘ uₘ bₘ(r_ij) ]                           two-body
      + Σᵢ<ⱼ Σ_A Σₖₗₘ tₖₗₘ aₖ(r_iA) aₗ(r_jA) bₘ(r_ij)                  three-body, with 1 in place of the first b

Every a and b has the form xⁿ (1 + n (1 − x)) with x = 1/(1 + κr). It is 1 and flat at r = 0, so no parameter disturbs
a cusp, and it decays on the scale 1/(nκ). The powers n grow geometrically, so that a few functions span the core and
the valence shell. Γ is ½ for opposite spins and ¼ for parallel ones. Atoms of one element share their parameters,
and u and t differ between opposite and parallel spins.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pyscf import gto

from ..arrays import Floats, Integers

NUCLEAR_POWERS = (
    2,
    3,
    5,
    8,
    13,
    21,
    34,
    55,
)  # each is the sum of the last two: one multiplication per function
PAIR_POWERS = (1, 2, 4, 8, 16)
CUSP_POWER = 4
_PAIR_SCALE = 0.6  # per bohr: ranges from a valence pair's distance down to a 1s pair's
CUSPS = (0.5, 0.25)  # by spin channel: opposite, parallel


@dataclass(frozen=True, eq=False)
class Centre:
    """One atom's terms. The arrays say which parameter each coefficient is."""

    atom: int
    scale: float  # κ
    one_body: Integers  # (functions,)
    three_body: Integers  # (2 channels, k, l, m), symmetric in k and l, over the first of the functions


@dataclass(frozen=True, eq=False)
class Jastrow:
    pair_scale: float  # κ
    two_body: Integers  # (2 channels, m)
    centres: tuple[Centre, ...]
    parameters: Floats

    @classmethod
    def initial(cls, mol: gto.Mole) -> Self:
        """The default form with every parameter zero, which leaves the electron–electron cusps."""
        count = 0

        def new(*shape: int) -> Integers:
            nonlocal count
            count += int(np.prod(shape))
            return np.arange(count - np.prod(shape), count).reshape(shape)

        two_body = new(2, len(PAIR_POWERS))
        kinds = [(mol.atom_pure_symbol(atom), int(mol.atom_charge(atom))) for atom in range(mol.natm)]
        terms = {}
        for kind in sorted({kind for kind in kinds if kind[1]}):
            scale, one, three = _form(kind[1], has_core=kind[1] > 2 and kind[1] == gto.charge(kind[0]))
            k, l = np.triu_indices(three)  # noqa: E741
            three_body = np.empty((2, three, three, len(PAIR_POWERS)), int)
            three_body[:, k, l] = three_body[:, l, k] = new(2, len(k), len(PAIR_POWERS))
            terms[kind] = scale, new(one), three_body
        centres = tuple(Centre(atom, *terms[kind]) for atom, kind in enumerate(kinds) if kind in terms)
        return cls(_PAIR_SCALE, two_body, centres, np.zeros(count))


def _form(charge: int, has_core: bool) -> tuple[float, int, int]:
    """κ and the numbers of one- and three-body functions. The shortest range follows the 1s shell's."""
    if has_core:
        return 0.25 * charge**0.5, 8, 5
    return 0.5, 5, 2 if charge == 1 else 4
