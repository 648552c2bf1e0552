"""Turn the truncations that a study asks for into CSF counts."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from .solution import Solution

# The default sweep spaces this many points evenly in log(count), up to a size that optimises in minutes.
DEFAULT_POINTS = 4
DEFAULT_LARGEST = 300
# A requested weight counts as reached within the rounding error of the running sum.
WEIGHT_ROUNDING = 1e-12


def sweep_counts(
    solution: Solution,
    *,
    csfs: Sequence[int] | None = None,
    cutoffs: Sequence[float] | None = None,
    weights: Sequence[float] | None = None,
) -> list[int]:
    """One CSF count for each requested point, in the order asked.

    A point is the shortest expansion of whole degenerate sets that holds `csfs` CSFs, or every CSF with
    |coefficient| ≥ `cutoff`, or a sum of squared coefficients ≥ `weight`. It is the whole expansion where
    that is not enough. Two requests can give the same count.
    """
    if sum(request is not None for request in (csfs, cutoffs, weights)) > 1:
        raise InputError("truncation: give only one of csfs, cutoffs and weights.")
    sizes = abs(solution.expansion.coefficients)
    if cutoffs is not None:
        largest_left = np.maximum.accumulate(sizes[::-1])[::-1]
        return _whole_sets(solution, [np.count_nonzero(largest_left >= cutoff) for cutoff in cutoffs])
    if weights is not None:
        running = np.cumsum(sizes**2) + WEIGHT_ROUNDING
        return _whole_sets(solution, [np.count_nonzero(running < weight) + 1 for weight in weights])
    if csfs is not None:
        return _whole_sets(solution, csfs)
    spaced = np.geomspace(1, min(len(sizes), DEFAULT_LARGEST), DEFAULT_POINTS)
    return sorted(set(_whole_sets(solution, [round(count) for count in spaced])))


def _whole_sets(solution: Solution, counts: Sequence[int | np.integer]) -> list[int]:
    cuts = solution.cuts
    return [int(cuts[np.searchsorted(cuts, min(count, cuts[-1]))]) for count in counts]
