"""This code against the first release, in turns: `python -m benchmarks.release`, in a clone. It takes six minutes.

With `--bench` it times only the steps of `dmcflow bench`, and leaves the manual as it is.

Each version is a process that answers requests with one measurement in processor time.
"""

import functools
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import ExitStack
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto, scf

from benchmarks.page import table, write_section
from benchmarks.systems import WATER, hartree_fock, packed
from dmcflow.pipeline import TrialFunction
from dmcflow.pipeline.sampling.bench import equilibrated_block, water_trial
from dmcflow.pipeline.sampling.dmc import run_dmc
from dmcflow.pipeline.sampling.segments import propagate
from dmcflow.pipeline.sampling.stage import serial_farm

RELEASE = "2262be5"
ROOT = Path(__file__).parents[1]
# Each version's time step. For an error bar, it is about the longest whose bias is under 0.5 mHa.
STEPS = {
    "water, 1 determinant": (0.005, 0.005),
    "water, 20,000 determinants": (0.005, 0.005),
    "benzene with ccECP": (0.02, 0.05),
    "ten waters, 100 electrons": (0.005, 0.005),
}
ERROR_BARS = {"water with ccECP": (0.005, 0.05), "water, default basis": (0.005, 0.02)}
ROUNDS, SAMPLING_SECONDS = 5, 5


@functools.cache
def trial_of(case: str) -> Any:
    if case in ERROR_BARS:
        return hartree_fock(WATER, **({"ecp": "ccecp"} if "ccECP" in case else {}))
    if case.startswith("benzene"):
        return packed("benzene", 0)
    if case.startswith("water"):
        return water_trial(20_000 if "20,000" in case else 1)
    atoms = [(symbol, [float(x) + 3 * k, float(y), float(z)]) for k in range(10) for symbol, x, y, z in _rows(WATER)]
    mol = gto.M(atom=atoms, basis="6-31g", verbose=0)
    bare = TrialFunction.from_determinants(mol, scf.RHF(mol).run().mo_coeff, [1], [range(50)], [range(50)])
    return TrialFunction.build(mol, bare.orbitals, bare.expansion, True, True)


def _rows(atoms: str) -> list[list[str]]:
    return [row.split() for row in atoms.split(";")]


@functools.cache
def block_of(case: str, timestep: float) -> Any:
    return equilibrated_block(trial_of(case), timestep, 128 if case.startswith("water") else 8)


@functools.cache
def checkpoints_of(case: str, timestep: float) -> Any:
    return run_dmc(trial_of(case), timestep, 1e-9, 64, 4, 1, serial_farm)


def answer(case: str, timestep: float) -> float:
    """Microseconds for a walker-step; or, after sampling a little longer, core-seconds for 1 mHa."""
    if case in STEPS:
        block, started = block_of(case, timestep), time.process_time()
        propagate(trial_of(case), block)
        return 1e6 * (time.process_time() - started) / (len(block.positions) * block.plan.steps)
    checkpoints, started = checkpoints_of(case, timestep), time.process_time()
    last = next(checkpoints)
    while time.process_time() - started < SAMPLING_SECONDS:
        last = next(checkpoints)
    measured = 1 - last.series.attrs["equilibration_steps"] / float(last.series["steps"].sum())
    return last.core_seconds * measured * (1000 * last.estimate.error) ** 2


def main(only_bench: bool) -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = subprocess.check_output(["git", "archive", "--prefix=dmcflow/", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder)
        command = [sys.executable, "-m", "benchmarks.release", "--answer"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
        threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        versions = [
            stack.enter_context(subprocess.Popen(command, env=os.environ | threads | path, **pipes))
            for path in ({"PYTHONPATH": str(folder)}, {})
        ]
        rows = []
        for case, timesteps in list((STEPS | ERROR_BARS).items())[: 2 if only_bench else None]:
            found = np.zeros((ROUNDS, 2))
            for round_, which in np.ndindex(*found.shape):
                print(f"{case}|{timesteps[which]}", file=versions[which].stdin, flush=True)
                found[round_, which] = float(versions[which].stdout.readline())
            old, new = np.median(found, axis=0) if case in STEPS else found[-1]
            what = "A DMC step, µs" if case in STEPS else "DMC to 1 mHa, core-s"
            rows.append([f"{what}: {case}", f"{old:,.1f}", f"{new:,.1f}", f"**{old / new:.2f}**"])
            print(*rows[-1], sep="\t", flush=True)
    if not only_bench:
        write_section("release", table(["", RELEASE, "Now", "Ratio"], rows))


if __name__ == "__main__":
    if sys.argv[1:] == ["--answer"]:
        for line in sys.stdin:
            name, _, step = line.partition("|")
            print(answer(name, float(step)), flush=True)
    else:
        main(sys.argv[1:] == ["--bench"])
