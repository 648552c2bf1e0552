"""A trial function's parameters as one vector: the Jastrow factor's, then the CSF coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats
from ..wavefunction.trial import TrialFunction

# The leading CSFs are strongly coupled. Those after them are nearly orthonormal and nearly uncoupled among themselves,
# so their block of the linear method's matrices is taken as diagonal, and the cost stays linear in their number.
COUPLED_CSFS = 64


def parameters_of(trial: TrialFunction) -> Floats:
    return np.concatenate([trial.jastrow.parameters if trial.jastrow else [], trial.expansion.coefficients])


def with_parameters(trial: TrialFunction, parameters: Floats) -> TrialFunction:
    return trial.with_parameters(
        parameters[: -trial.expansion.csf_count], parameters[-trial.expansion.csf_count :]
    )


@dataclass(frozen=True)
class Varied:
    """How many of each kind of parameter are optimised: all or none."""

    jastrow: int
    csfs: int

    @classmethod
    def of(cls, trial: TrialFunction, names: Sequence[str]) -> Self:
        jastrow = len(trial.jastrow.parameters) if trial.jastrow and "jastrow" in names else 0
        return cls(
            jastrow, trial.expansion.csf_count if "csf" in names and trial.expansion.csf_count > 1 else 0
        )

    @property
    def count(self) -> int:
        return self.jastrow + self.csfs

    @property
    def coupled(self) -> int:
        """The first parameters, whose matrix elements with all the others are sampled."""
        return self.jastrow + min(self.csfs, COUPLED_CSFS)

    def moved(self, parameters: Floats, step: Floats, means: Floats) -> Floats:
        """The parameters of Ψ + Σ step (Ψᵢ − means Ψ), to first order in the Jastrow factor's and exactly in the CSFs'."""
        moved = parameters.copy()
        moved[: self.jastrow] += step[: self.jastrow]
        if self.csfs:
            change = step[self.jastrow :]
            moved[-self.csfs :] = parameters[-self.csfs :] * (1 - change @ means[self.jastrow :]) + change
            moved[-self.csfs :] /= np.linalg.norm(moved[-self.csfs :])
        return moved
