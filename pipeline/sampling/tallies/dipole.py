"""The dipole moment Σ Z R − Σ r, in debye. For an ion it is about the origin of the coordinates."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...statistics.vectors import MeasuredVector
from ...units import DEBYE
from ...wavefunction.trial import Trial
from .tally import Averages, Meter


@dataclass(frozen=True)
class DipoleTally:
    target_error: float = math.inf  # of its magnitude
    name = "dipole"
    size = 3

    def meter(self, trial: Trial) -> Meter:
        nuclear = trial.mol.atom_charges() @ trial.mol.atom_coords()
        return lambda positions, weights: DEBYE * (nuclear - weights @ positions.sum(axis=1))

    def conclude(self, averages: Averages) -> dict[str, Any]:
        errors = np.array([averages.error_of(axis) for axis in np.eye(3)])
        covariance = np.outer(errors, errors) * np.corrcoef(averages.values.reshape(-1, 3).T)
        return {"vector": averages.means.tolist(), "covariance": covariance.tolist()}

    def shortfall(self, result: Mapping[str, Any]) -> float:
        return (MeasuredVector.of(result).magnitude.error / self.target_error) ** 2
