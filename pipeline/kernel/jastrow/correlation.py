"""The Jastrow exponent of `wavefunction.jastrow` as the kernel holds it, and the functions that it is made of."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...wavefunction.jastrow import NUCLEAR_POWERS, PAIR_POWERS, Jastrow
from ..simd.buffers import Buffer
from ..simd.compilation import compiled, inlined
from ..simd.lanes import Lanes, Vector, components, dot, splat, splat_vector, sqrt, vector

PAIR_FUNCTIONS = len(PAIR_POWERS)


class Couples(NamedTuple):
    """What `couples` works with, in single precision. A couple is two electrons of one spin, or the odd one alone."""

    active: Buffer  # (1,): whether `couples` stands in for the sums in double precision, which leaves Q stale
    starts: Buffer  # by spin
    members: Buffer  # (couples, 2): electrons, or -1
    three_body: Buffer
    values: Buffer  # (couples, rows): a
    offsets: Buffer  # by couple: from it to the electron
    functions: Buffer  # (couples, m from 1): `radial_function`
    own: Buffer  # by row: the electron's a, or a′/r
    folded: Buffer  # (rows, m from 1): Q of that
    sums: Buffer  # (rows, m): S


class Correlation(NamedTuple):
    """The Jastrow factor's coefficients, as indices into its parameters and as values, and its workspace."""

    present: int
    up_count: int
    pair_scale: float
    centres: Buffer  # vectors
    scales: Buffer  # by centre
    one_body_counts: Buffer  # by centre
    row_starts: Buffer  # by centre
    one_body_indices: Buffer  # (centres, k)
    two_body_indices: Buffer  # (channels, m)
    three_body_indices: Buffer  # (channels, rows, l, m)
    one_body: Buffer
    two_body: Buffer
    three_body: Buffer
    functions: Buffer  # (centres, k) vectors: `radial_function` at the position last given
    values: Buffer  # by row: a at the position last given
    gradients: Buffer  # by row, vectors
    laplacians: Buffer  # by row
    sums: Buffer  # by row: Σⱼ Σₘ bₘ Q
    pair_sums: Buffer  # (rows, m), for parameter derivatives
    electron_values: Buffer  # (electrons, rows): a at each electron
    folded: Buffer  # (channels, electrons + 1, rows, m): Q; the last is workspace
    couples: Couples


def _prepare_couples(three_body: Floats, up: int, electrons: int) -> Couples:
    sides = [np.append(side, [-1] * (len(side) % 2)).reshape(-1, 2) for side in np.split(np.arange(electrons), [up])]
    count, rows = sum(map(len, sides)), three_body.shape[1]
    return Couples(
        active=Buffer.indices([0]),
        starts=Buffer.starts([len(side) for side in sides]),
        members=Buffer.indices(np.concatenate(sides)),
        three_body=Buffer.short_numbers(three_body),
        values=Buffer.singles(count, rows),
        offsets=Buffer.sixes(count),
        functions=Buffer.sixes(count, PAIR_FUNCTIONS - 1),
        own=Buffer.singles(rows),
        folded=Buffer.singles(rows, PAIR_FUNCTIONS - 1),
        sums=Buffer.singles(rows, PAIR_FUNCTIONS),
    )


def prepare_correlation(jastrow: Jastrow | None, coordinates: Floats, up: int, electrons: int) -> Correlation:
    centres = jastrow.centres if jastrow else ()
    parameters = jastrow.parameters if jastrow else np.zeros(1)
    row_starts = Buffer.starts([centre.three_body.shape[1] for centre in centres])
    rows = row_starts[-1]
    one_body = np.zeros((len(centres), len(NUCLEAR_POWERS)), int)
    two_body = jastrow.two_body if jastrow else np.zeros((2, PAIR_FUNCTIONS), int)
    three_body = np.zeros((2, rows, len(NUCLEAR_POWERS), PAIR_FUNCTIONS), int)
    for k, centre in enumerate(centres):
        one_body[k, : len(centre.one_body)] = centre.one_body
        three_body[:, row_starts[k] : row_starts[k + 1], : centre.three_body.shape[2]] = centre.three_body
    return Correlation(
        present=jastrow is not None,
        up_count=up,
        pair_scale=jastrow.pair_scale if jastrow else 1.0,
        centres=Buffer.points(coordinates[[centre.atom for centre in centres]]),
        scales=Buffer.numbers([centre.scale for centre in centres]),
        one_body_counts=Buffer.indices([len(centre.one_body) for centre in centres]),
        row_starts=row_starts,
        one_body_indices=Buffer.indices(one_body),
        two_body_indices=Buffer.indices(two_body),
        three_body_indices=Buffer.indices(three_body),
        one_body=Buffer.numbers(parameters[one_body]),
        two_body=Buffer.numbers(parameters[two_body]),
        three_body=Buffer.numbers(parameters[three_body]),
        functions=Buffer.vectors(*one_body.shape),
        values=Buffer.lanes(rows),
        gradients=Buffer.vectors(rows),
        laplacians=Buffer.lanes(rows),
        sums=Buffer.lanes(rows),
        pair_sums=Buffer.lanes(rows, PAIR_FUNCTIONS),
        electron_values=Buffer.lanes(electrons, rows),
        folded=Buffer.lanes(2, electrons + 1, rows, PAIR_FUNCTIONS),
        couples=_prepare_couples(parameters[three_body], up, electrons),
    )


@inlined
def radial_function(n: int, power: Lanes, x: Lanes, scale: float) -> Vector:
    """f = xⁿ (1 + n (1 − x)), f′/r and ∇²f as one vector, given power = xⁿ."""
    slope = -(n * (n + 1) * scale * scale) * (x * x) * power
    return vector(power * ((n + 1) - n * x), slope, slope * ((n + 2) * x + (1 - n)))


@inlined
def pair_functions(x: Lanes, scale: float) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    """The functions b, whose powers double."""
    x2 = x * x
    x4 = x2 * x2
    x8 = x4 * x4
    return (
        radial_function(PAIR_POWERS[0], x, x, scale),
        radial_function(PAIR_POWERS[1], x2, x, scale),
        radial_function(PAIR_POWERS[2], x4, x, scale),
        radial_function(PAIR_POWERS[3], x8, x, scale),
        radial_function(PAIR_POWERS[4], x8 * x8, x, scale),
    )


@inlined
def channel_of(correlation: Correlation, i: int, j: int) -> int:
    return 1 if (i < correlation.up_count) == (j < correlation.up_count) else 0


@compiled
def nuclear_terms(correlation: Correlation, position: Vector) -> tuple[Lanes, Vector, Lanes]:
    """Value, gradient and Laplacian of the one-body terms. Leaves the functions a in the workspace."""
    value, gradient, laplacian = splat(0), splat_vector(0), splat(0)
    for centre in range(len(correlation.centres)):
        offset, scale = position - correlation.centres[centre], correlation.scales[centre]
        x, total = 1 / (1 + scale * sqrt(dot(offset, offset))), splat_vector(0)
        n, power, next_n, next_power = 2, x * x, 3, x * x * x
        for k in range(correlation.one_body_counts[centre]):
            function, row = radial_function(n, power, x, scale), correlation.row_starts[centre] + k
            correlation.functions[centre, k] = function
            total += correlation.one_body[centre, k] * function
            if row < correlation.row_starts[centre + 1]:
                correlation.values[row], slope, correlation.laplacians[row] = components(function)
                correlation.gradients[row] = slope * offset
            n, power, next_n, next_power = next_n, next_power, n + next_n, power * next_power
        plain, slope, curvature = components(total)
        value, gradient, laplacian = value + plain, gradient + slope * offset, laplacian + curvature
    return value, gradient, laplacian
