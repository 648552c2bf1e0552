"""The Jastrow exponent, one electron at a time.

Each electron j keeps Q[row, m] = Σₗ t_klm aₗ(r_jA), where a row is one (A, k). What electron i shares with it is then
Σ aₖ(r_iA) bₘ(r_ij) Q[row, m], and a move costs O(electrons × atoms).
"""

from ...wavefunction.jastrow import CUSP_POWER, CUSPS
from ..simd.buffers import Buffer
from ..simd.compilation import compiled, inlined
from ..simd.lanes import Lanes, Mask, Vector, components, dot, splat, splat_vector, sqrt, where
from .correlation import Correlation, channel_of, nuclear_terms, pair_functions
from .couples import couple_terms, place_in_couple


@compiled
def place_electron(correlation: Correlation, electron: int, moved: Mask) -> None:
    """In the lanes that moved, the electron is now at the position last given. Recompute its Q."""
    own = correlation.electron_values[electron]
    for row in range(len(own)):
        own[row] = where(moved, correlation.values[row], own[row])
    if correlation.couples.active[0]:
        place_in_couple(correlation, electron)
    else:
        _fold(correlation, own, electron)


@compiled
def _fold(correlation: Correlation, own: Buffer, electron: int) -> None:
    for channel in range(2):
        for centre in range(len(correlation.centres)):
            first, end = correlation.row_starts[centre], correlation.row_starts[centre + 1]
            for row in range(first, end):
                q0 = q1 = q2 = q3 = q4 = splat(0)
                for other in range(first, end):
                    a, t = own[other], correlation.three_body[channel, row, other - first]
                    q0, q1, q2, q3, q4 = (
                        q0 + t[0] * a,
                        q1 + t[1] * a,
                        q2 + t[2] * a,
                        q3 + t[3] * a,
                        q4 + t[4] * a,
                    )
                q = correlation.folded[channel, electron, row]
                q[0], q[1], q[2], q[3], q[4] = q0, q1, q2, q3, q4


@inlined
def _pair_terms(
    correlation: Correlation, positions: Buffer, electron: int, position: Vector, with_laplacian: bool
) -> tuple[Lanes, Vector, Lanes]:
    """The two- and three-body terms that hold one electron, after `nuclear_terms` at the same position."""
    if correlation.couples.active[0]:
        return couple_terms(correlation, positions, electron, position, int(with_laplacian))
    scale, sums = correlation.pair_scale, correlation.sums
    value, gradient, laplacian = splat(0), splat_vector(0), splat(0)
    for row in range(len(sums)):
        sums[row] = splat(0)
    for other in range(len(positions)):
        if other == electron:
            continue
        channel, offset = channel_of(correlation, electron, other), position - positions[other]
        distance = sqrt(dot(offset, offset))
        reciprocal = 1 / (distance * (1 + scale * distance))
        x = reciprocal * distance
        b0, b1, b2, b3, b4 = pair_functions(x, scale)
        (v1, s1, _), (v2, s2, _) = components(b1), components(b2)
        (v3, s3, _), (v4, s4, _) = components(b3), components(b4)
        h1 = h2 = h3 = h4 = splat(0)
        cross, folded = splat_vector(0), correlation.folded[channel, other]
        for row in range(len(sums)):
            a, q = correlation.values[row], folded[row]
            q1, q2, q3, q4 = q[1], q[2], q[3], q[4]
            h1, h2, h3, h4 = h1 + a * q1, h2 + a * q2, h3 + a * q3, h4 + a * q4
            sums[row] += q[0] + v1 * q1 + v2 * q2 + v3 * q3 + v4 * q4
            if with_laplacian:
                cross += (s1 * q1 + s2 * q2 + s3 * q3 + s4 * q4) * correlation.gradients[row]
        u, cusp = correlation.two_body[channel], CUSPS[channel] * (x * x) * (x * x)
        plain, slope, curvature = components(u[0] * b0 + u[1] * b1 + u[2] * b2 + u[3] * b3 + u[4] * b4)
        _, three_body_slope, three_body_curvature = components(h1 * b1 + h2 * b2 + h3 * b3 + h4 * b4)
        value += plain - cusp * (1 / (CUSP_POWER * scale))
        gradient += (slope + three_body_slope + cusp * reciprocal) * offset
        if with_laplacian:
            laplacian += curvature + three_body_curvature + 2 * dot(cross, offset)
            laplacian += cusp * (2 * reciprocal - (CUSP_POWER + 1) * scale * (x * x))
    for row in range(len(sums)):
        value += sums[row] * correlation.values[row]
        gradient += sums[row] * correlation.gradients[row]
        if with_laplacian:
            laplacian += sums[row] * correlation.laplacians[row]
    return value, gradient, laplacian


@compiled
def move_terms(correlation: Correlation, positions: Buffer, electron: int, position: Vector) -> tuple[Lanes, Vector]:
    """The part of J that depends on one electron, and its gradient, with that electron at `position`."""
    if not correlation.present:
        return splat(0), splat_vector(0)
    value, gradient, _ = nuclear_terms(correlation, position)
    pair_value, pair_gradient, _ = _pair_terms(correlation, positions, electron, position, False)
    return value + pair_value, gradient + pair_gradient


@compiled
def exponent_at(correlation: Correlation, positions: Buffer, electron: int, position: Vector) -> Lanes:
    """The value of `move_terms` alone. The sums are turned about, so that one Q is read and stays in the cache."""
    if not correlation.present:
        return splat(0)
    value, scale = nuclear_terms(correlation, position)[0], correlation.pair_scale
    _fold(correlation, correlation.values, len(positions))
    for other in range(len(positions)):
        if other == electron:
            continue
        channel, offset = channel_of(correlation, electron, other), position - positions[other]
        x, u = 1 / (1 + scale * sqrt(dot(offset, offset))), correlation.two_body[channel]
        h0, h1, h2, h3, h4 = splat(0), splat(u[1]), splat(u[2]), splat(u[3]), splat(u[4])
        for row in range(len(correlation.values)):
            a, q = correlation.electron_values[other, row], correlation.folded[channel, len(positions), row]
            h0, h1, h2, h3, h4 = h0 + a * q[0], h1 + a * q[1], h2 + a * q[2], h3 + a * q[3], h4 + a * q[4]
        b0, b1, b2, b3, b4 = pair_functions(x, scale)
        value += h0 + components(u[0] * b0 + h1 * b1 + h2 * b2 + h3 * b3 + h4 * b4)[0]
        value -= CUSPS[channel] / (CUSP_POWER * scale) * (x * x) * (x * x)
    return value


@compiled
def energy_terms(correlation: Correlation, positions: Buffer, electron: int) -> tuple[Lanes, Lanes, Vector, Lanes]:
    """One electron's one-body and other terms of J, and the gradient and Laplacian of J with respect to it."""
    if not correlation.present:
        return splat(0), splat(0), splat_vector(0), splat(0)
    value, gradient, laplacian = nuclear_terms(correlation, positions[electron])
    pair_value, pair_gradient, pair_laplacian = _pair_terms(correlation, positions, electron, positions[electron], True)
    return value, pair_value, gradient + pair_gradient, laplacian + pair_laplacian
