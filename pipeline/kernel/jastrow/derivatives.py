"""Derivatives of J and of the kinetic energy with respect to the Jastrow parameters."""

from ..simd.buffers import Buffer
from ..simd.compilation import compiled, inlined
from ..simd.lanes import Lanes, Vector, components, dot, splat, sqrt
from .correlation import PAIR_FUNCTIONS, Correlation, channel_of, nuclear_terms, pair_functions


@inlined
def _functions_of_pair(correlation: Correlation, offset: Vector) -> tuple[Vector, Vector, Vector, Vector, Vector]:
    return pair_functions(1 / (1 + correlation.pair_scale * sqrt(dot(offset, offset))), correlation.pair_scale)


@compiled
def add_terms(
    correlation: Correlation,
    positions: Buffer,
    electron: int,
    position: Vector,
    weight: Lanes,
    pair_share: float,
    out: Buffer,
) -> None:
    """Add `weight` times ∂/∂p of the terms of J that hold one electron, with that electron at `position`."""
    nuclear_terms(correlation, position)
    for centre in range(len(correlation.centres)):
        for k in range(correlation.one_body_counts[centre]):
            out[correlation.one_body_indices[centre, k]] += weight * components(correlation.functions[centre, k])[0]
    sums, weight = correlation.pair_sums, weight * pair_share
    for channel in range(2):
        for row in range(len(sums)):
            for m in range(PAIR_FUNCTIONS):
                sums[row, m] = splat(0)
        for other in range(len(positions)):
            if other != electron and channel_of(correlation, electron, other) == channel:
                functions = _functions_of_pair(correlation, position - positions[other])
                for m in range(PAIR_FUNCTIONS):
                    b = weight * components(functions[m])[0]
                    out[correlation.two_body_indices[channel, m]] += b
                    for row in range(len(sums)):
                        sums[row, m] += (b if m else weight) * correlation.electron_values[other, row]
        for centre in range(len(correlation.centres)):
            first, end = correlation.row_starts[centre], correlation.row_starts[centre + 1]
            for row in range(first, end):
                for k in range(end - first):
                    for m in range(PAIR_FUNCTIONS):
                        out[correlation.three_body_indices[channel, row, k, m]] += (
                            correlation.values[row] * sums[first + k, m]
                        )


@inlined
def _kinetic(function: Vector, outward_drift: Lanes) -> Lanes:
    """(−½∇² − v·∇) on a radial function, given v·r."""
    _, slope, laplacian = components(function)
    return -0.5 * laplacian - slope * outward_drift


@compiled
def add_kinetics(correlation: Correlation, positions: Buffer, electron: int, drift: Vector, out: Buffer) -> None:
    """Add (−½∇² − drift·∇) ∂J/∂p for one electron. With drift = ∇ ln Ψ, that is its ∂(kinetic energy)/∂p."""
    position = positions[electron]
    nuclear_terms(correlation, position)
    for centre in range(len(correlation.centres)):
        outward = dot(drift, position - correlation.centres[centre])
        for k in range(correlation.one_body_counts[centre]):
            out[correlation.one_body_indices[centre, k]] += _kinetic(correlation.functions[centre, k], outward)
    for other in range(len(positions)):
        if other == electron:
            continue
        channel, offset = channel_of(correlation, electron, other), position - positions[other]
        functions, others = _functions_of_pair(correlation, offset), correlation.electron_values[other]
        for m in range(PAIR_FUNCTIONS):
            (b, slope, _), kinetic = components(functions[m]), _kinetic(functions[m], dot(drift, offset))
            out[correlation.two_body_indices[channel, m]] += kinetic
            if m == 0:
                b, slope, kinetic = splat(1), splat(0), splat(0)
            pull = b * drift + slope * offset
            for centre in range(len(correlation.centres)):
                first, end = correlation.row_starts[centre], correlation.row_starts[centre + 1]
                for row in range(first, end):
                    applied = correlation.values[row] * kinetic - 0.5 * b * correlation.laplacians[row]
                    applied -= dot(pull, correlation.gradients[row])
                    for k in range(end - first):
                        out[correlation.three_body_indices[channel, row, k, m]] += applied * others[first + k]
