"""Curvature that the samples cannot show.

A CSF or an orbital may live where Ψ hardly goes, so the sampled overlap and Hamiltonian miss most of it, and nothing
holds a step back: in beryllium, coefficients of 0.0005 became 0.05. But the true norms are known. Sound samples show
a quarter of each or more, and whatever a combination lacks of a smaller share is given a usual excitation energy.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .parameters import Varied
from .samples import Sums

_LEAST_SHARE, _GAP = 0.15, 3.0  # of the norm, and in hartree


class Unseen(NamedTuple):
    coupled: Floats  # a matrix
    tail: Floats  # a diagonal

    def times(self, step: Floats, varied: Varied) -> Floats:
        product = np.zeros(varied.count)
        product[varied.coupled], product[varied.tail] = (
            self.coupled @ step[varied.coupled],
            self.tail * step[varied.tail],
        )
        return product


def unseen_in_tail(sums: Sums, varied: Varied) -> Floats:
    if not sums.diagonals.ndim:
        return np.zeros(len(varied.tail))
    return _GAP * np.maximum(_LEAST_SHARE * varied.norms[varied.tail] - sums.diagonals[1] / sums.diagonals[0], 0)


def unseen(sums: Sums, varied: Varied) -> Unseen:
    """CSFs and rotations are judged apart, since a rotation may do what a CSF does."""
    norms, turning = varied.norms[varied.coupled], varied.coupled >= varied.jastrow + varied.csfs
    overlap, coupled = np.nan_to_num(sums.matrices[0] / sums.matrix_weight), np.zeros((len(norms),) * 2)
    for kind in (~turning, turning):
        rows = np.flatnonzero(kind & (norms > 0))
        sizes, block = np.sqrt(np.outer(norms[rows], norms[rows])), np.ix_(rows, rows)
        values, vectors = np.linalg.eigh(overlap[block] / sizes)
        coupled[block] = _GAP * sizes * (vectors * np.maximum(_LEAST_SHARE - values, 0) @ vectors.T)
    return Unseen(coupled, unseen_in_tail(sums, varied))
