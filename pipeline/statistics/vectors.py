"""Vectors with a covariance: their magnitude, and sums of independent ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..arrays import Floats
from .differences import Measured


class MeasuredVector(NamedTuple):
    vector: Floats
    covariance: Floats

    @classmethod
    def of(cls, record: Mapping[str, Any]) -> Self:
        return cls(np.array(record["vector"], float), np.array(record["covariance"], float))

    @classmethod
    def sum(cls, coefficients: Sequence[float] | Floats, terms: Sequence[Self]) -> Self:
        vectors, covariances = map(np.array, zip(*terms, strict=True))
        return cls(np.tensordot(coefficients, vectors, 1), np.tensordot(np.square(coefficients), covariances, 1))

    @classmethod
    def at_zero(cls, timesteps: Sequence[float], terms: Sequence[Self]) -> Self:
        """On a straight line through several time steps; one is taken as it is."""
        if len(terms) == 1:
            return terms[0]
        weights = np.array([np.trace(each.covariance) ** -0.5 for each in terms])
        return cls.sum(np.linalg.pinv(np.vander(timesteps, 2) * weights[:, None])[1] * weights, terms)

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def magnitude(self) -> Measured:
        """The error is that along the vector, and takes in all directions as the vector vanishes in its noise."""
        square, noise = self.vector @ self.vector, np.trace(self.covariance)
        variance = (self.vector @ self.covariance @ self.vector + noise**2) / (square + noise)
        return Measured(float(np.sqrt(square)), float(np.sqrt(variance)))
