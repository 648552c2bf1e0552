"""The terms of J that hold one electron, with that electron at six points. Its twin is `exponent_at`, point by point.

The other electrons are summed first, S[l, m] = Σⱼ aₗ(rⱼ) bₘ(r_ij), which is a small matrix product in registers.
"""

from typing import NamedTuple

from ...wavefunction.jastrow import CUSP_POWER, CUSPS, PAIR_POWERS
from ..jastrow.correlation import PAIR_FUNCTIONS, Correlation
from ..simd.buffers import Buffer
from ..simd.compilation import compiled, inlined
from ..simd.lanes import Sixes, splat, sqrt
from ..simd.singles import narrow, splat_sixes
from .sphere import Sphere, offsets_from


class ShortJastrow(NamedTuple):
    """A `Correlation`'s coefficients in single precision, and workspace."""

    one_body: Buffer
    two_body: Buffer
    three_body: Buffer
    values: Buffer  # by row: a
    pairs: Buffer  # (electrons, m): b, from m = 1
    sums: Buffer  # (rows, m): S


def shorten_jastrow(correlation: Correlation) -> ShortJastrow:
    coefficients = (correlation.one_body, correlation.two_body, correlation.three_body)
    one_body, two_body, three_body = (Buffer.short_numbers(buffer.array) for buffer in coefficients)
    electrons, rows = correlation.electron_values.shape
    workspace = Buffer.sixes(rows), Buffer.sixes(electrons, PAIR_FUNCTIONS - 1), Buffer.sixes(rows, PAIR_FUNCTIONS)
    return ShortJastrow(one_body, two_body, three_body, *workspace)


@compiled
def exponent_on_sphere(
    correlation: Correlation, short: ShortJastrow, positions: Buffer, electron: int, sphere: Sphere
) -> Sixes:
    total = _nuclear_terms(correlation, short, sphere)
    for side in range(2):
        first, end = (correlation.up_count, len(positions)) if side else (0, correlation.up_count)
        channel = 1 if first <= electron < end else 0
        for other in range(first, end):
            if other != electron:
                total += _pair_terms(correlation, short, channel, other, offsets_from(sphere, positions[other])[3])
        _sum_over_others(correlation, short, electron, first, end)
        for centre in range(len(correlation.centres)):
            start, stop = correlation.row_starts[centre], correlation.row_starts[centre + 1]
            for row in range(start, stop):
                s = short.sums[row]
                s0, s1, s2, s3, s4 = s[0], s[1], s[2], s[3], s[4]
                for k in range(stop - start):
                    t = short.three_body[channel, row, k]
                    total += short.values[start + k] * (t[0] * s0 + t[1] * s1 + t[2] * s2 + t[3] * s3 + t[4] * s4)
    return total


@inlined
def _function(n: int, power: Sixes, x: Sixes) -> Sixes:
    return power * ((n + 1) - n * x)


@inlined
def _nuclear_terms(correlation: Correlation, short: ShortJastrow, sphere: Sphere) -> Sixes:
    total = splat_sixes(0)
    for centre in range(len(correlation.centres)):
        x = 1 / (1 + correlation.scales[centre] * sqrt(offsets_from(sphere, correlation.centres[centre])[3]))
        n, power, next_n, next_power = 2, x * x, 3, x * x * x
        for k in range(correlation.one_body_counts[centre]):
            function, row = _function(n, power, x), correlation.row_starts[centre] + k
            total += short.one_body[centre, k] * function
            if row < correlation.row_starts[centre + 1]:
                short.values[row] = function
            n, power, next_n, next_power = next_n, next_power, n + next_n, power * next_power
    return total


@inlined
def _pair_terms(correlation: Correlation, short: ShortJastrow, channel: int, other: int, square: Sixes) -> Sixes:
    x, u, b = 1 / (1 + correlation.pair_scale * sqrt(square)), short.two_body[channel], short.pairs[other]
    x2 = x * x
    x4 = x2 * x2
    x8 = x4 * x4
    b1, b2 = _function(PAIR_POWERS[1], x2, x), _function(PAIR_POWERS[2], x4, x)
    b3, b4 = _function(PAIR_POWERS[3], x8, x), _function(PAIR_POWERS[4], x8 * x8, x)
    b[0], b[1], b[2], b[3] = b1, b2, b3, b4
    cusp = CUSPS[channel] / (CUSP_POWER * correlation.pair_scale)
    return u[0] * _function(PAIR_POWERS[0], x, x) + u[1] * b1 + u[2] * b2 + u[3] * b3 + u[4] * b4 - cusp * x4


@inlined
def _sum_over_others(correlation: Correlation, short: ShortJastrow, electron: int, first: int, end: int) -> None:
    """Two rows at a time, so that each b that is loaded is used twice."""
    rows = len(short.sums)
    for upper in range(0, rows, 2):
        lower = min(upper + 1, rows - 1)
        p0 = q0 = splat(0)
        p1 = p2 = p3 = p4 = q1 = q2 = q3 = q4 = splat_sixes(0)
        for other in range(first, end):
            if other != electron:
                own, b = correlation.electron_values[other], short.pairs[other]
                p, q, p0, q0 = narrow(own[upper]), narrow(own[lower]), p0 + own[upper], q0 + own[lower]
                p1, q1, p2, q2 = p1 + p * b[0], q1 + q * b[0], p2 + p * b[1], q2 + q * b[1]
                p3, q3, p4, q4 = p3 + p * b[2], q3 + q * b[2], p4 + p * b[3], q4 + q * b[3]
        s, t = short.sums[upper], short.sums[lower]
        s[0], s[1], s[2], s[3], s[4] = splat_sixes(narrow(p0)), p1, p2, p3, p4
        t[0], t[1], t[2], t[3], t[4] = splat_sixes(narrow(q0)), q1, q2, q3, q4
