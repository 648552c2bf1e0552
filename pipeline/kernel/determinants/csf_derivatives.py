"""Derivatives with respect to the CSF coefficients.

D = Σ cₖCₖ is the expansion, and B is the one-electron operator in the part BD/D of the local energy that depends on it.
"""

from typing import NamedTuple

import numpy as np

from ...wavefunction.expansion import Expansion
from ..simd.buffers import Buffer
from ..simd.compilation import compiled, inlined
from ..simd.lanes import splat
from .minors import compute_minors, forward_pass
from .singular import factorise_variant
from .spin import Spin, add_share, folded_minors
from .strings import Layout
from .table import column_inner, inner


class Response(NamedTuple):
    """B on one spin."""

    rows: Buffer  # (n, n + m): on each orbital at each electron
    changes: Buffer  # by node: δd
    table_change: Buffer  # (n, m): the singles among them
    applied: Buffer  # by node: on each string's determinant, over the same factor as its minor


class Csfs(NamedTuple):
    coefficients: Buffer
    starts: Buffer  # by CSF
    nodes: Buffer  # (terms, 2): up and down
    factors: Buffer  # by term
    responses: tuple[Response, Response]


def prepare_csfs(expansion: Expansion, up: Layout, down: Layout, spins: tuple[Spin, Spin]) -> Csfs:
    def response(spin: Spin) -> Response:
        changes, applied = Buffer.lanes(len(spin.table.minors)), Buffer.lanes(len(spin.table.minors))
        return Response(
            Buffer.lanes(*spin.table.rows.shape), changes, changes.window(1, *spin.table.table.shape), applied
        )

    members = expansion.csfs.indices
    return Csfs(
        coefficients=Buffer.numbers(expansion.coefficients),
        starts=Buffer.indices(expansion.csfs.indptr),
        nodes=Buffer.indices(np.stack([up.nodes[members], down.nodes[members]], axis=1)),
        factors=Buffer.numbers(expansion.csfs.data * (up.signs * down.signs)[members]),
        responses=(response(spins[0]), response(spins[1])),
    )


@compiled
def _add_csfs(csfs: Csfs, up: Buffer, down: Buffer, out: Buffer) -> None:
    for k in range(len(csfs.coefficients)):
        total = out[k]
        for term in range(csfs.starts[k], csfs.starts[k + 1]):
            total += csfs.factors[term] * up[csfs.nodes[term, 0]] * down[csfs.nodes[term, 1]]
        out[k] = total


@inlined
def _respond(spin: Spin, response: Response) -> None:
    """B on each string's determinant is det A (δd + d tr A⁻¹B_A), with δT = A⁻¹(B_V − B_A T)."""
    table, n, residual = spin.table, spin.size, spin.gamma
    for variant in range(max(spin.shifts.variants[0], 1)):
        share, trace = splat(1), splat(0)
        if spin.shifts.variants[0]:
            share = factorise_variant(table, spin.shifts, variant)
            compute_minors(table)
        for i in range(n):
            trace += inner(table.inverse[i], response.rows[i])
        for v in range(table.table.shape[1]):
            for i in range(n):
                residual[i] = response.rows[i, n + v] - column_inner(response.rows[i], table.table, v)
            for o in range(n):
                response.table_change[o, v] = column_inner(residual, table.inverse, o)
        forward_pass(table.strings, table.minors, table.table, response.changes, response.table_change)
        add_share(response.applied, response.changes, share, variant)
        add_share(response.applied, table.minors, share * trace, 1)


@compiled
def csf_derivatives(spins: tuple[Spin, Spin], csfs: Csfs, logs: Buffer, energies: Buffer, with_energies: int) -> None:
    """∂ ln Ψ/∂cₖ = Cₖ/D and, from the responses' rows, ∂E_L/∂cₖ = (BCₖ − Cₖ BD/D)/D. The outputs start at zero."""
    up, down = folded_minors(spins[0]), folded_minors(spins[1])
    _add_csfs(csfs, up, down, logs)
    if with_energies:
        for side in range(2):
            _respond(spins[side], csfs.responses[side])
        _add_csfs(csfs, csfs.responses[0].applied, down, energies)
        _add_csfs(csfs, up, csfs.responses[1].applied, energies)
    total = applied = splat(0)
    for k in range(len(csfs.coefficients)):
        total += csfs.coefficients[k] * logs[k]
        if with_energies:
            applied += csfs.coefficients[k] * energies[k]
    scale = 1 / total
    for k in range(len(csfs.coefficients)):
        logs[k] *= scale
        if with_energies:
            energies[k] = scale * (energies[k] - logs[k] * applied)
