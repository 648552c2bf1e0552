"""The two- and three-body terms that hold one electron, for many electrons. `terms` has their plain twin.

That reads five numbers Q for each other electron j and row, and beyond thirty electrons waits for memory. Here only
aₗ(rⱼ) is read, in single precision and for two electrons at once. It enters two matrix products that stay in registers:

    hₘ(j) = Σₗ aₗ(rⱼ) Q[l, m], with the moving electron's own Q        S[l, m] = Σⱼ aₗ(rⱼ) bₘ(r_ij)
"""

from ...wavefunction.jastrow import CUSP_POWER, CUSPS
from ..simd.buffers import Buffer
from ..simd.compilation import compiled, inlined
from ..simd.lanes import Lanes, Singles, Sixes, Vector, components, dot, splat, splat_vector, sqrt, vector
from ..simd.singles import both, halves_added, narrow, sixes, splat_sixes
from .correlation import Correlation, Couples, pair_functions


@inlined
def place_in_couple(correlation: Correlation, electron: int) -> None:
    couples, up = correlation.couples, correlation.up_count
    couple = electron >> 1 if electron < up else couples.starts[1] + ((electron - up) >> 1)
    members, values = couples.members[couple], correlation.electron_values
    for row in range(values.shape[1]):
        second = values[members[1], row] if members[1] >= 0 else splat(0)
        couples.values[couple, row] = both(values[members[0], row], second)


@compiled
def couple_terms(
    correlation: Correlation, positions: Buffer, electron: int, position: Vector, with_laplacian: int
) -> tuple[Lanes, Vector, Lanes]:
    """Value, gradient and Laplacian, after `nuclear_terms` at the same position."""
    couples, sums = correlation.couples, correlation.sums
    value, gradient, laplacian = splat(0), splat_vector(0), splat(0)
    for row in range(len(sums)):
        sums[row] = splat(0)
    for side in range(2):
        first, end = couples.starts[side], couples.starts[side + 1]
        channel = 1 if (electron < correlation.up_count) == (side == 0) else 0
        plain, pull, curvature = _two_body(correlation, positions, electron, position, channel, first, end)
        _sum_over_others(couples, first, end)
        for row in range(len(sums)):
            couples.own[row] = narrow(correlation.values[row])
            if channel:  # the electron itself is among those summed, with every b zero but the constant
                couples.sums[row, 0] -= both(correlation.electron_values[electron, row], splat(0))
        _fold(correlation, channel)
        _unfold(correlation, channel)
        more_pull, more_curvature = _along_pairs(couples, first, end)
        if with_laplacian:
            curvature += more_curvature + 2 * _cross_term(correlation, position, channel, first, end)
        x, y, z = components(pull + more_pull)
        value, laplacian = value + halves_added(plain), laplacian + halves_added(curvature)
        gradient += vector(halves_added(x), halves_added(y), halves_added(z))
    for row in range(len(sums)):
        value += sums[row] * correlation.values[row]
        gradient += sums[row] * correlation.gradients[row]
        laplacian += sums[row] * correlation.laplacians[row]
    return value, gradient, laplacian


@inlined
def _two_body(
    correlation: Correlation, positions: Buffer, electron: int, position: Vector, channel: int, first: int, end: int
) -> tuple[Singles, Sixes, Singles]:
    """Leaves each couple's offsets, and its functions b, which are zero for the electron itself and for nobody."""
    couples, scale, u = correlation.couples, correlation.pair_scale, correlation.two_body[channel]
    value, gradient, laplacian = narrow(splat(0)), splat_sixes(0), narrow(splat(0))
    for couple in range(first, end):
        one, other = couples.members[couple, 0], couples.members[couple, 1]
        present = both(splat(one != electron), splat(other != electron and other >= 0))
        couples.offsets[couple] = offset = sixes(position - positions[one], position - positions[max(other, 0)])
        distance = sqrt(dot(offset, offset) + (1 - present))
        reciprocal = 1 / (distance * (1 + scale * distance))
        x = reciprocal * distance
        b0, b1, b2, b3, b4 = pair_functions(x, scale)
        b = couples.functions[couple]
        b[0], b[1], b[2], b[3] = present * b1, present * b2, present * b3, present * b4
        plain, slope, curvature = components(present * (u[0] * b0 + u[1] * b1 + u[2] * b2 + u[3] * b3 + u[4] * b4))
        cusp = present * CUSPS[channel] * (x * x) * (x * x)
        value += plain - cusp * (1 / (CUSP_POWER * scale))
        gradient += (slope + cusp * reciprocal) * offset
        laplacian += curvature + cusp * (2 * reciprocal - (CUSP_POWER + 1) * scale * (x * x))
    return value, gradient, laplacian


@inlined
def _parts(functions: Buffer, part: int) -> tuple[Singles, Singles, Singles, Singles]:
    """The values (0), slopes (1) or Laplacians (2) of a couple's functions b."""
    b1, b2 = components(functions[0]), components(functions[1])
    b3, b4 = components(functions[2]), components(functions[3])
    return b1[part], b2[part], b3[part], b4[part]


@inlined
def _sum_over_others(couples: Couples, first: int, end: int) -> None:
    """S, three rows at a time."""
    rows = len(couples.sums)
    for top in range(0, rows, 3):
        middle, bottom = min(top + 1, rows - 1), min(top + 2, rows - 1)
        p0 = p1 = p2 = p3 = p4 = q0 = q1 = q2 = q3 = q4 = r0 = r1 = r2 = r3 = r4 = narrow(splat(0))
        for couple in range(first, end):
            a, (b1, b2, b3, b4) = couples.values[couple], _parts(couples.functions[couple], 0)
            p, q, r = a[top], a[middle], a[bottom]
            p0, p1, p2, p3, p4 = p0 + p, p1 + p * b1, p2 + p * b2, p3 + p * b3, p4 + p * b4
            q0, q1, q2, q3, q4 = q0 + q, q1 + q * b1, q2 + q * b2, q3 + q * b3, q4 + q * b4
            r0, r1, r2, r3, r4 = r0 + r, r1 + r * b1, r2 + r * b2, r3 + r * b3, r4 + r * b4
        s, t, u = couples.sums[top], couples.sums[middle], couples.sums[bottom]
        s[0], s[1], s[2], s[3], s[4] = p0, p1, p2, p3, p4
        t[0], t[1], t[2], t[3], t[4] = q0, q1, q2, q3, q4
        u[0], u[1], u[2], u[3], u[4] = r0, r1, r2, r3, r4


@compiled
def _fold(correlation: Correlation, channel: int) -> None:
    """Q[l, m] = Σₖ t_klm own[k]."""
    couples = correlation.couples
    for centre in range(len(correlation.centres)):
        first, end = correlation.row_starts[centre], correlation.row_starts[centre + 1]
        for row in range(first, end):
            q1 = q2 = q3 = q4 = narrow(splat(0))
            for k in range(end - first):
                a, t = couples.own[first + k], couples.three_body[channel, row, k]
                q1, q2, q3, q4 = q1 + t[1] * a, q2 + t[2] * a, q3 + t[3] * a, q4 + t[4] * a
            q = couples.folded[row]
            q[0], q[1], q[2], q[3] = q1, q2, q3, q4


@inlined
def _unfold(correlation: Correlation, channel: int) -> None:
    """Add Σₗₘ t_klm S[l, m], which multiplies the electron's own aₖ, to the correlation's sums."""
    couples = correlation.couples
    for centre in range(len(correlation.centres)):
        first, end = correlation.row_starts[centre], correlation.row_starts[centre + 1]
        for row in range(first, end):
            total = narrow(splat(0))
            for k in range(end - first):
                s, t = couples.sums[first + k], couples.three_body[channel, row, k]
                total += t[0] * s[0] + t[1] * s[1] + t[2] * s[2] + t[3] * s[3] + t[4] * s[4]
            correlation.sums[row] += halves_added(total)


@inlined
def _along_pairs(couples: Couples, first: int, end: int) -> tuple[Sixes, Singles]:
    """Σⱼₘ hₘ ∇bₘ and Σⱼₘ hₘ ∇²bₘ, two couples at a time."""
    gradient, laplacian = splat_sixes(0), narrow(splat(0))
    for one in range(first, end, 2):
        other = min(one + 1, end - 1)
        g1 = g2 = g3 = g4 = h1 = h2 = h3 = h4 = narrow(splat(0))
        for row in range(len(couples.folded)):
            g, h, q = couples.values[one, row], couples.values[other, row], couples.folded[row]
            g1, g2, g3, g4 = g1 + g * q[0], g2 + g * q[1], g3 + g * q[2], g4 + g * q[3]
            h1, h2, h3, h4 = h1 + h * q[0], h2 + h * q[1], h3 + h * q[2], h4 + h * q[3]
        b = couples.functions[one]
        _, slope, curvature = components(g1 * b[0] + g2 * b[1] + g3 * b[2] + g4 * b[3])
        gradient, laplacian = gradient + slope * couples.offsets[one], laplacian + curvature
        if other != one:
            b = couples.functions[other]
            _, slope, curvature = components(h1 * b[0] + h2 * b[1] + h3 * b[2] + h4 * b[3])
            gradient, laplacian = gradient + slope * couples.offsets[other], laplacian + curvature
    return gradient, laplacian


@inlined
def _cross_term(correlation: Correlation, position: Vector, channel: int, first: int, end: int) -> Singles:
    """Σⱼ Σₖₗₘ t_klm aₗ(rⱼ) ∇aₖ·∇bₘ."""
    couples, total = correlation.couples, narrow(splat(0))
    for centre in range(len(correlation.centres)):
        start = correlation.row_starts[centre]
        for row in range(start, correlation.row_starts[centre + 1]):
            couples.own[row] = narrow(components(correlation.functions[centre, row - start])[1])
    _fold(correlation, channel)
    for centre in range(len(correlation.centres)):
        arm, pull = position - correlation.centres[centre], splat_sixes(0)
        for couple in range(first, end):
            (s1, s2, s3, s4), strength = _parts(couples.functions[couple], 1), narrow(splat(0))
            for row in range(correlation.row_starts[centre], correlation.row_starts[centre + 1]):
                q = couples.folded[row]
                strength += couples.values[couple, row] * (s1 * q[0] + s2 * q[1] + s3 * q[2] + s4 * q[3])
            pull += strength * couples.offsets[couple]
        total += dot(pull, sixes(arm, arm))
    return total
