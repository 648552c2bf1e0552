"""A DMC stage in a whole run against bare kernels: `python benchmarks/throughput.py [MINUTES]`.

`dmcflow run` samples water on two workers, and its pace is read from the checkpoints in the store. Two plain processes
run the same blocks side by side, timing nothing but the blocks. A shared host's speed drifts by more than the two
differ, so they take turns of a few seconds, the run being suspended meanwhile. Use an idle machine.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from itertools import islice
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from dmcflow.pipeline import TrialFunction, open_run
from dmcflow.pipeline.formats.mole import mole_from_json
from dmcflow.pipeline.sampling.damping import PROBE_SHARE
from dmcflow.pipeline.sampling.dmc import run_dmc
from dmcflow.pipeline.sampling.segments import WalkerBlock, propagate
from dmcflow.pipeline.sampling.stage import serial_farm
from dmcflow.pipeline.store.datasets import read_expansion
from dmcflow.tasks.machine import ONE_THREAD

WORKERS, TIMESTEP, WALKERS, BLOCKS = 2, 0.005, 512, 4
RUN_SECONDS, BARE_SECONDS = 8, 1.5
STUDY = f"""
[molecule]
atoms = "O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586"
basis = "cc-pvtz"
[orbitals]
method = "casscf"
active_electrons = 8
active_orbitals = 8
[truncation]
csfs = [100]
[optimize]
parameters = []
[vmc]
target_error = 1
[dmc]
target_error = 1e-9
timesteps = [{TIMESTEP}]
walkers = {WALKERS}
blocks = {BLOCKS}
"""


@cache
def _bare_block(run: Path) -> tuple[TrialFunction, WalkerBlock]:
    """One like the run's, but without probes, so that all of its steps are counted."""
    tree, blocks = open_run(run), []
    mol, orbitals = mole_from_json(tree["orbitals"].attrs["molecule"]), tree["orbitals"]["coefficients"].values
    trial = TrialFunction.build(mol, orbitals, read_expansion(tree["points/0/expansion"].to_dataset()), True, True)

    def farm(work: Callable[..., object], trial: TrialFunction, jobs: Sequence[object]) -> list[object]:
        blocks.extend(jobs)
        return serial_farm(work, trial, jobs)

    next(islice(run_dmc(trial, TIMESTEP, 1e-9, WALKERS, BLOCKS, 1, farm), 1, None))
    return trial, replace(blocks[-1], plan=replace(blocks[-1].plan, probes=0))


def bare_turn(run: Path) -> tuple[int, float]:
    """Walker-steps and their seconds."""
    trial, block = _bare_block(run)
    start, steps = time.perf_counter(), 0
    while time.perf_counter() < start + BARE_SECONDS:
        propagate(trial, block)
        steps += block.plan.bins * block.plan.steps * len(block.positions)
    return steps, time.perf_counter() - start


@contextmanager
def running(command: Sequence[str | Path]) -> Iterator[psutil.Popen]:
    """The run never meets its target, so it is ended even if the benchmark fails."""
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.terminate()


@contextmanager
def suspended(process: psutil.Process) -> Iterator[None]:
    family = [process, *process.children(recursive=True)]
    try:
        for each in family:
            each.suspend()
        yield
    finally:
        for each in family:
            each.resume()


def saved(run: Path, kind: str) -> tuple[dict, float]:
    """A stage's record, and when it was written."""
    with suppress(ValueError, FileNotFoundError):
        (path,) = run.glob(f"store.zarr/{kind}/*/zarr.json")
        return json.loads(path.read_text())["attributes"], path.stat().st_mtime
    return {}, 0.0


def main(minutes: float) -> None:
    os.environ.update(ONE_THREAD)
    writes, pauses, bare = dict[int, float](), list[tuple[float, float]](), list[tuple[int, float]]()
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(WORKERS, get_context("spawn")) as pool:
        study, run = Path(name) / "water.toml", Path(name) / "run"
        study.write_text(STUDY)
        command = [Path(sys.executable).with_name("dmcflow"), "run", study, "--out", run, "--workers", str(WORKERS)]
        with running(command) as process:
            while process.poll() is None and not saved(run, "vmc")[0].get("finished"):
                time.sleep(1)
            while len(pauses) < 60 * minutes / RUN_SECONDS:
                began = time.time()
                with suspended(process):
                    bare += pool.map(bare_turn, [run] * WORKERS)
                pauses.append((began, time.time()))
                time.sleep(RUN_SECONDS)
                record, written = saved(run, "dmc")
                if written > pauses[0][1]:
                    writes.setdefault(record["walker_steps"], written)
    starts, ends = np.array(pauses).T
    awake = [moment - starts[0] - np.sum(np.clip(moment, starts, ends) - starts) for moment in writes.values()]
    pipeline = np.polyfit(awake, list(writes), 1)[0]
    kernels = WORKERS * np.divide(*np.sum(bare, axis=0))
    print(f"Walker-steps a second: {pipeline:,.0f} in a run, {kernels:,.0f} bare; {pipeline / kernels:.1%}")
    print(f"With the steps of the run's probes: {(1 + PROBE_SHARE) * pipeline / kernels:.1%}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 5)
