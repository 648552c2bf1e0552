"""Davidson's method for the lowest eigenvectors of a large symmetric matrix."""

from collections.abc import Callable

import numpy as np

from ...arrays import Floats
from ...errors import RunError

SUBSPACE = 14
# Ritz vectors kept at a restart: the higher ones keep nearly degenerate states from slowing it down.
KEPT = 3
MOST_ITERATIONS = 500
# Hartree. The diagonal is only an average over spin couplings, so smaller gaps in it mean nothing.
SMALLEST_GAP = 0.05
# For several roots: vectors of the subspace for each, and the part of a direction that must be new.
SUBSPACE_PER_ROOT = 6
LEAST_NEW = 1e-7


def lowest_eigenpair(
    multiply: Callable[[Floats], Floats],
    diagonal: Floats,
    start: Floats,
    tolerance: float,
    reduction: float = 0.0,
) -> tuple[float, Floats]:
    """Iterate from `start` until the residual's norm is below `tolerance`, or `reduction` times its first."""
    basis, products = np.empty((2, SUBSPACE, len(start)))
    projected = np.zeros((SUBSPACE, SUBSPACE))
    size, direction, norm = 0, start, np.inf
    for _ in range(MOST_ITERATIONS):
        for _ in range(2):  # the second pass removes the rounding error of the first
            direction = direction - (basis[:size] @ direction) @ basis[:size]
        basis[size] = direction / np.linalg.norm(direction)
        products[size] = multiply(basis[size])
        size += 1
        projected[size - 1, :size] = basis[:size] @ products[size - 1]
        values, vectors = np.linalg.eigh(projected[:size, :size], "L")
        vector = vectors[:, 0] @ basis[:size]
        residual = vectors[:, 0] @ products[:size] - values[0] * vector
        norm = np.linalg.norm(residual)
        if size == 1:
            tolerance = max(tolerance, reduction * float(norm))
        if norm < tolerance:
            return float(values[0]), vector
        direction = residual / np.maximum(diagonal - values[0], SMALLEST_GAP)
        if size == SUBSPACE:
            basis[:KEPT], products[:KEPT] = vectors[:, :KEPT].T @ basis, vectors[:, :KEPT].T @ products
            projected[:KEPT, :KEPT], size = np.diag(values[:KEPT]), KEPT
    raise _unconverged(float(norm))


def lowest_eigenpairs(
    multiply: Callable[[Floats], Floats],
    diagonal: Floats,
    starts: Floats,
    count: int,
    tolerance: float,
    reduction: float = 0.0,
) -> tuple[Floats, Floats]:
    """The same for the `count` lowest, or all that there are, as rows. There may be any number of `starts`."""
    length = len(diagonal)
    count, room = min(count, length), len(starts) + SUBSPACE_PER_ROOT * count + SUBSPACE
    if length <= room:
        values, vectors = np.linalg.eigh([multiply(row) for row in np.eye(length)])
        return values[:count], vectors.T[:count]
    basis, products = np.empty((2, room, length))
    size, directions, norms = 0, starts, np.full(count, np.inf)
    for iteration in range(MOST_ITERATIONS):
        for direction in directions:
            direction = direction / (np.linalg.norm(direction) or 1.0)
            for _ in range(2):
                direction = direction - (basis[:size] @ direction) @ basis[:size]
            if (new := np.linalg.norm(direction)) > LEAST_NEW:
                basis[size] = direction / new
                products[size], size = multiply(basis[size]), size + 1
        if size < count:
            directions = unit_starts(diagonal, count)
            continue
        values, mixtures = np.linalg.eigh(basis[:size] @ products[:size].T)
        vectors = mixtures.T[:count] @ basis[:size]
        residuals = mixtures.T[:count] @ products[:size] - values[:count, None] * vectors
        norms = np.linalg.norm(residuals, axis=1)
        if not iteration:
            tolerance = max(tolerance, reduction * float(norms.max()))
        if norms.max() < tolerance:
            return values[:count], vectors
        directions = (residuals / np.maximum(abs(diagonal - values[:count, None]), SMALLEST_GAP))[norms >= tolerance]
        if size + len(directions) > room:
            kept = mixtures.T[: 2 * count + KEPT]
            basis[: len(kept)], products[: len(kept)], size = kept @ basis[:size], kept @ products[:size], len(kept)
    raise _unconverged(float(norms.max()))


def unit_starts(diagonal: Floats, count: int) -> Floats:
    """The unit vectors of the lowest diagonal elements, as rows."""
    return (np.argsort(diagonal, kind="stable")[:count, None] == np.arange(len(diagonal))).astype(float)


def _unconverged(norm: float) -> RunError:
    return RunError(
        f"The CI did not converge in {MOST_ITERATIONS} iterations (residual {norm:.1e}). States of the same "
        "symmetry may be nearly degenerate: try another active space or spin."
    )
