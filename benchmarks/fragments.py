"""What weighting a complex as one molecule takes from its DMC energy: `python -m benchmarks.fragments`. It takes five
to ten core-minutes.

Weights do not steer a walk that is never combed, so both weightings follow the same one, and their difference has
little noise. Nearly all of it arises within one atomic unit of time, and it is measured over the next.
"""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.page import table
from benchmarks.systems import hartree_fock
from dmcflow.pipeline.bonds import fragment_labels
from dmcflow.pipeline.kernel.driver import Kernel
from dmcflow.pipeline.kernel.simd.buffers import Buffer
from dmcflow.pipeline.kernel.walk import DETERMINANT, Walk
from dmcflow.pipeline.sampling.damping import damping_of, energy_cut, fragments_of, probe
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.sampling.walkers import equilibrated_walkers
from dmcflow.pipeline.study import Study, load_series
from dmcflow.pipeline.wavefunction.trial import Trial

TIMESTEP, WALKERS, WALKS = 0.05, 512, 24
LOWERING = 0.002  # about how far DMC lies below VMC, in hartree for each electron
CASES = {"Two waters": "water-dimer", "Water and methane": "water-methane"}


def parted(study: Study, distance: float) -> str:
    """Its atoms, with the second fragment moved by so many ångström."""
    mol = study.molecule.build()
    positions = mol.atom_coords(unit="angstrom") + np.outer(fragment_labels(mol), [distance, 0, 0])
    return "; ".join(f"{symbol} {x} {y} {z}" for symbol, (x, y, z) in zip(mol.elements, positions, strict=True))


def shift(trial: Trial) -> str:
    kernel, start = Kernel(trial), equilibrated_walkers(trial, 1, WALKERS, 1, serial_farm)
    positions, reference = start.positions[0], start.energy - LOWERING * trial.electron_count
    cut = energy_cut(trial, TIMESTEP, 1)
    whole = Walk(
        round(1 / TIMESTEP), TIMESTEP, True, reference_energy=reference, energy_cut=cut, localisation=DETERMINANT
    )
    probes = probe(trial, kernel, positions, whole, 64, np.random.default_rng(1))
    whole = whole._replace(damping=damping_of(trial, probes))
    split = whole._replace(fragments=Buffer.numbers(fragments_of(trial, probes, reference)))
    differences = []
    for seed in range(WALKS):
        ends = []
        for walk in (whole, split):
            generator = np.random.default_rng(seed)
            settled = kernel.advance(positions, np.ones(WALKERS), walk, generator)
            ends.append(kernel.advance(settled.positions, settled.weights, walk, generator))
        positions = ends[0].positions
        differences.append(1000 * (ends[1].energy - ends[0].energy))
    return f"{np.mean(differences):.2f} ± {np.std(differences, ddof=1) / np.sqrt(WALKS):.2f}"


def row(name: str) -> list[str]:
    (study,) = (each for each in load_series([Path(__file__).with_name("binding.toml")]) if each.name == CASES[name])
    return [name, *(shift(hartree_fock(parted(study, distance), 0.002, ecp="ccecp")) for distance in (20, 0))]


if __name__ == "__main__":
    with threadpool_limits(1):
        print(table(["mHa", "20 Å apart", "As a complex"], map(row, CASES)))
