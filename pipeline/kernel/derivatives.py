"""Derivatives of ln Ψ and of the local energy with respect to the Jastrow parameters and CSF coefficients."""

from typing import NamedTuple

from .buffers import Buffer
from .compilation import compiled, inlined
from .jastrow import PAIR_FUNCTIONS, channel_of, nuclear_terms, pair_functions, radial_function
from .lanes import Lanes, Vector, components, dot, splat, sqrt
from .minors import compute_minors, forward_pass
from .orbitals import function_kinetics
from .products import multiply_tiled
from .singular import factorise_variant
from .spin import Spin, add_share
from .state import State
from .table import column_inner, inner


class Response(NamedTuple):
    """Workspace for a one-electron operator B acting on one spin's strings."""

    rows: Buffer  # (n, n + m): B on each orbital at each electron
    changes: Buffer  # by node: δd
    table_change: Buffer  # (n, m): the singles among them
    minors: Buffer  # by node: each string's determinant, over a common factor
    applied: Buffer  # by node: B on it, over the same factor


class Csfs(NamedTuple):
    coefficients: Buffer
    starts: Buffer  # by CSF
    nodes: Buffer  # (terms, 2): up and down
    factors: Buffer  # by term
    responses: tuple[Response, Response]


def prepare_response(spin: Spin) -> Response:
    table = spin.table
    changes, minors, applied = (Buffer.lanes(len(table.minors)) for _ in range(3))
    return Response(
        Buffer.lanes(*table.rows.shape), changes, changes.window(1, *table.table.shape), minors, applied
    )


@inlined
def _kinetic(function: Vector, outward_drift: Lanes) -> Lanes:
    """(−½∇² − v·∇) on a radial function, given v·r."""
    _, slope, laplacian = components(function)
    return -0.5 * laplacian - slope * outward_drift


@compiled
def jastrow_derivatives(state: State, logs: Buffer, energies: Buffer) -> None:
    """Add ∂J/∂p to `logs` and ∂E_L/∂p = Σᵢ (−½∇ᵢ² − ∇ᵢ ln Ψ·∇ᵢ) ∂J/∂p to `energies`, after `local_energy`."""
    correlation, positions = state.correlation, state.positions
    for i in range(len(positions)):
        drift = state.gradients[i]
        _one_body_derivatives(state, positions[i], drift, logs, energies)
        nuclear_terms(correlation, positions[i])
        for j in range(len(positions)):
            if j == i:
                continue
            channel, offset = channel_of(correlation, i, j), positions[i] - positions[j]
            functions = pair_functions(
                1 / (1 + correlation.pair_scale * sqrt(dot(offset, offset))), correlation.pair_scale
            )
            for m in range(PAIR_FUNCTIONS):
                (b, slope, _), kinetic = components(functions[m]), _kinetic(functions[m], dot(drift, offset))
                logs[correlation.two_body_indices[channel, m]] += 0.5 * b
                energies[correlation.two_body_indices[channel, m]] += kinetic
                if m == 0:
                    b, slope, kinetic = splat(1), splat(0), splat(0)
                pull, others = b * drift + slope * offset, correlation.electron_values[j]
                for centre in range(len(correlation.centres)):
                    first, end = correlation.row_starts[centre], correlation.row_starts[centre + 1]
                    for row in range(first, end):
                        a, indices = correlation.values[row], correlation.three_body_indices[channel, row]
                        energy = (
                            a * kinetic
                            - 0.5 * b * correlation.laplacians[row]
                            - dot(pull, correlation.gradients[row])
                        )
                        for other in range(first, end):
                            logs[indices[other - first, m]] += 0.5 * a * b * others[other]
                            energies[indices[other - first, m]] += energy * others[other]


@inlined
def _one_body_derivatives(
    state: State, position: Vector, drift: Vector, logs: Buffer, energies: Buffer
) -> None:
    correlation = state.correlation
    for centre in range(len(correlation.centres)):
        offset, scale = position - correlation.centres[centre], correlation.scales[centre]
        x = 1 / (1 + scale * sqrt(dot(offset, offset)))
        n, power, next_n, next_power = 2, x * x, 3, x * x * x
        for k in range(correlation.one_body_counts[centre]):
            function = radial_function(n, power, x, scale)
            logs[correlation.one_body_indices[centre, k]] += components(function)[0]
            energies[correlation.one_body_indices[centre, k]] += _kinetic(function, dot(drift, offset))
            n, power, next_n, next_power = next_n, next_power, n + next_n, power * next_power


@compiled
def _respond(spin: Spin, response: Response) -> None:
    """B on each string's determinant is det A (δd + d tr A⁻¹B_A), with δT = A⁻¹(B_V − B_A T)."""
    table, n, residual = spin.table, spin.count, spin.gamma
    for variant in range(max(spin.shifts.variants[0], 1)):
        share = factorise_variant(table, spin.shifts, variant) if spin.shifts.variants[0] else splat(1)
        trace = splat(0)
        for i in range(n):
            trace += inner(table.inverse[i], response.rows[i])
        for v in range(table.table.shape[1]):
            for i in range(n):
                residual[i] = response.rows[i, n + v] - column_inner(response.rows[i], table.table, v)
            for o in range(n):
                response.table_change[o, v] = column_inner(residual, table.inverse, o)
        compute_minors(table)
        forward_pass(table.strings, table.minors, table.table, response.changes, response.table_change)
        add_share(response.minors, table.minors, share, variant)
        add_share(response.applied, response.changes, share, variant)
        add_share(response.applied, table.minors, share * trace, 1)


@compiled
def csf_derivatives(state: State, csfs: Csfs, logs: Buffer, energies: Buffer) -> None:
    """∂ ln Ψ/∂cₖ = Cₖ/D and ∂E_L/∂cₖ = (BCₖ − Cₖ BD/D)/D, after `local_energy`.

    D = Σ cₖCₖ is the expansion, and B = Σᵢ (−½∇ᵢ² − ∇ᵢJ·∇ᵢ) is the part of the local energy that acts on it.
    """
    for side in range(2):
        spin, response = state.spins[side], csfs.responses[side]
        for index in range(spin.count):
            electron = spin.first + index
            position, drift = state.positions[electron], state.jastrow_gradients[electron]
            function_kinetics(
                state.basis, state.sites, state.slots[electron], position, drift, state.functions
            )
            multiply_tiled(spin.to_orbitals, state.functions, response.rows[index])
        _respond(spin, response)
    (up, down), total, total_applied = csfs.responses, splat(0), splat(0)
    for k in range(len(csfs.coefficients)):
        value = applied = splat(0)
        for term in range(csfs.starts[k], csfs.starts[k + 1]):
            a, b, factor = csfs.nodes[term, 0], csfs.nodes[term, 1], csfs.factors[term]
            value += factor * up.minors[a] * down.minors[b]
            applied += factor * (up.applied[a] * down.minors[b] + up.minors[a] * down.applied[b])
        logs[k], energies[k] = value, applied
        total, total_applied = (
            total + csfs.coefficients[k] * value,
            total_applied + csfs.coefficients[k] * applied,
        )
    scale = 1 / total
    for k in range(len(csfs.coefficients)):
        logs[k] *= scale
        energies[k] = scale * (energies[k] - logs[k] * total_applied)
