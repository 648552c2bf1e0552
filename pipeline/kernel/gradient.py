"""The sums that make the energy's gradient, gathered along a VMC walk. `optimize.samples.gather` is the plain twin."""

from typing import NamedTuple

from ..arrays import Floats
from .determinants.csf_derivatives import Csfs
from .determinants.table import inner
from .energy import local_energy
from .measure import Derivatives, parameter_derivatives
from .moves.sweeps import Walkers, sweep
from .orbital_derivatives import Rotations
from .simd.buffers import Buffer, tail
from .simd.compilation import compiled, inlined
from .simd.lanes import Lanes, splat
from .simd.products import TiledMatrix, dense_tiles, multiply_tiled
from .state import KernelState, load
from .walk import Walk

_STEPS_PER_LOAD = 32  # which renews the tables


class Leverage(NamedTuple):
    """A sample's weight is 1/(1 + Σ O²/limit + |whitening (O − means)|²), with O = ∂ ln Ψ/∂p.

    The first sum is over the parameters that move nodes, and the second over the Jastrow factor's.
    """

    limit: float
    means: Floats
    whitening: Floats


class GradientSums(NamedTuple):
    """With e the local energy less the reference, and w a sample's weight."""

    limit: float
    means: Buffer
    whitening: TiledMatrix
    work: Buffer  # (2, Jastrow parameters)
    energies: Buffer  # (3, groups): 1, e, e²
    weights: Buffer  # (2,): w, we
    gradient: Buffer  # (parameters, 2): wO, weO
    acceptance: Buffer  # (1,)


def prepare_sums(leverage: Leverage, groups: int, parameters: int) -> GradientSums:
    return GradientSums(
        limit=float(leverage.limit),
        means=Buffer.numbers(leverage.means),
        whitening=dense_tiles(leverage.whitening),
        work=Buffer.lanes(2, len(leverage.means)),
        energies=Buffer.lanes(3, groups),
        weights=Buffer.lanes(2),
        gradient=Buffer.lanes(parameters, 2),
        acceptance=Buffer.lanes(1),
    )


@inlined
def _weight(sums: GradientSums, logs: Buffer) -> Lanes:
    centred, whitened, others = sums.work[0], sums.work[1], tail(logs, len(sums.means))
    for p in range(len(centred)):
        centred[p] = logs[p] - sums.means[p]
    multiply_tiled(sums.whitening, centred, whitened)
    return 1 / (1 + inner(others, others) * (1 / sums.limit) + inner(whitened, whitened))


@compiled
def sum_gradient(
    state: KernelState,
    csfs: Csfs,
    rotations: Rotations,
    walkers: Walkers,
    walk: Walk,
    derivatives: Derivatives,
    sums: GradientSums,
) -> None:
    """A sample after each step. The walk's jumps come first, and are not sampled."""
    logs = derivatives.group_logs
    for group in range(len(walkers.positions)):
        for step in range(-walk.jumps, walk.steps):
            fresh = (step + walk.jumps) % _STEPS_PER_LOAD == 0
            if fresh:
                load(state, walkers.positions[group])
            acceptance, _ = sweep(state, walk, step < 0, step > 0 and not fresh)
            for electron in range(len(state.positions)):
                walkers.positions[group, electron] = state.positions[electron]
            if step < 0:
                continue
            energy = local_energy(state, walk)[0] - walk.reference_energy
            parameter_derivatives(state, csfs, rotations, derivatives)
            weight = _weight(sums, logs)
            weighted = weight * energy
            for p in range(len(logs)):
                sums.gradient[p, 0] += weight * logs[p]
                sums.gradient[p, 1] += weighted * logs[p]
            sums.weights[0] += weight
            sums.weights[1] += weighted
            sums.energies[0, group] += splat(1)
            sums.energies[1, group] += energy
            sums.energies[2, group] += energy * energy
            sums.acceptance[0] += acceptance
