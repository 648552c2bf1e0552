"""A linear combination of configuration state functions (CSFs), each a fixed sum of determinants."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array, eye_array

from ..arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class Expansion:
    """Σₖ cₖ Σ_d csfs[k, d] · det φ_up[d] · det φ_down[d], with columns in ascending orbital order.

    Spin-unrestricted orbitals are two sets of columns in one matrix, one indexed by `up` and one by `down`.
    """

    up: Integers  # (determinants, up electrons): orbital numbers, ascending in each row
    down: Integers  # (determinants, down electrons)
    csfs: csr_array  # (CSFs, determinants), orthonormal rows
    coefficients: Floats  # (CSFs,)

    @classmethod
    def of_determinants(cls, coefficients: Floats, up: Integers, down: Integers) -> Self:
        """An expansion in which each determinant stands alone."""
        return cls(up, down, csr_array(eye_array(len(coefficients))), coefficients)

    @property
    def csf_count(self) -> int:
        return len(self.coefficients)

    @property
    def determinant_count(self) -> int:
        return len(self.up)

    @property
    def determinant_coefficients(self) -> Floats:
        return self.csfs.T @ self.coefficients

    @property
    def weight(self) -> float:
        """The sum of squared CSF coefficients."""
        return float(self.coefficients @ self.coefficients)

    def head(self, count: int) -> Self:
        """The first `count` CSFs, not renormalised, and only the determinants that they use."""
        csfs = csr_array(self.csfs[:count])
        used = np.unique(csfs.indices)
        return type(self)(self.up[used], self.down[used], csr_array(csfs[:, used]), self.coefficients[:count])
