"""How busy one stage keeps many workers: `python benchmarks/driver_cost.py [WORKERS [SECONDS [ROUND]]]`.

The driver is real: the DMC stage of all-electron water with the default keys, its saving, the farm, and the scheduler
with TLS. The workers are simulated: Dask workers that share other processes and compute nothing. Each sleeps for as
long as the cost model gives a block, every tenth for three times as long, and answers with random numbers.

With ROUND, the stage is the optimiser's descent for 300 CSFs, in rounds of so many core-seconds.
"""

import asyncio
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import dask.config
import numpy as np
import psutil
from distributed import Security, Worker, get_worker
from pyscf import gto

from dmcflow.pipeline.chemistry import solve
from dmcflow.pipeline.optimize import farming, optimize, samples
from dmcflow.pipeline.optimize.state import OptimizerState
from dmcflow.pipeline.sampling import populations, segments
from dmcflow.pipeline.sampling.damping import Probes, probe_walker_steps
from dmcflow.pipeline.sampling.dmc import run_dmc
from dmcflow.pipeline.sampling.stage import Checkpoint, Farm, serial_farm
from dmcflow.pipeline.sampling.step_cost import step_seconds
from dmcflow.pipeline.store.datasets import checkpoint_nodes
from dmcflow.pipeline.store.writing import open_store
from dmcflow.pipeline.wavefunction.trial import Trial
from dmcflow.tasks.cluster.dask_settings import DASK_SETTINGS
from dmcflow.tasks.cluster.farm import Workers
from dmcflow.tasks.cluster.start import start_scheduler, worker_credentials
from dmcflow.tasks.machine import ONE_THREAD, end_with_parent, stop_helper
from dmcflow.tasks.periodic import periodically

TIMESTEP, WALKERS, BLOCKS = 0.02, 512, 4
SLOW_EVERY, SLOWDOWN = 10, 3
RAMP_SECONDS, SAVE_SECONDS = 30, 60
_PER_PROCESS, _JOINING_SECONDS = 250, 120


def sleep_as_worker(seconds: float) -> None:
    """Notes the time as it begins, so that work in progress at the end counts too."""
    seconds *= SLOWDOWN if int(get_worker().name) % SLOW_EVERY == SLOW_EVERY - 1 else 1
    os.write(sys.stdout.fileno(), f"{time.time()} {seconds}\n".encode())
    time.sleep(seconds)


def _simulated_block(trial: Trial, block: segments.WalkerBlock) -> segments.Segment:
    plan, ones = block.plan, np.ones(block.plan.bins)
    steps = plan.bins * plan.steps * len(block.positions) + plan.probes * probe_walker_steps(trial)
    sleep_as_worker(steps * step_seconds(trial))
    generator = np.random.default_rng(block.seed)
    noise, positions = 0.02 * generator.normal(size=plan.bins), generator.normal(size=block.positions.shape)
    probes = Probes(plan.probes, 0.04 * plan.probes, -1.0 * plan.probes)
    return segments.Segment(
        positions, plan.steps * ones, noise - 76.4, ones, ones, -0.3 * noise, ones, 0 * ones, 0.0, probes
    )


def _simulated_gradient(trial: Trial, request: samples.GradientRequest) -> samples.Gathered:
    walkers, steps = len(request.positions), request.walk.steps
    sleep_as_worker(farming.SWEEPS_PER_GRADIENT * walkers * steps * step_seconds(trial))
    noise = np.random.default_rng(request.seed).normal(size=(request.varied.count, 2, 2))
    weights = np.array([[walkers * steps / 2] * 2, [0, 0]])
    sums = replace(samples.Sums.zero(), energies=np.full((3, walkers), steps), weights=weights, gradient=noise)
    return samples.Gathered(sums, request.positions, 0.68, 0.0, 0.0)


async def _be_workers(address: str, first: int, count: int) -> None:
    security = Security(require_encryption=True, **json.loads(sys.stdin.readline()))
    end_with_parent()
    logging.getLogger("distributed").setLevel(logging.ERROR)
    segments.propagate = populations.propagate = _simulated_block
    samples.gather_gradient = _simulated_gradient
    options = {"security": security, "nthreads": 1, "memory_limit": 0, "dashboard_address": "127.0.0.1:0"}
    for name in range(first, first + count):
        worker = await Worker(address, name=name, host="127.0.0.1", protocol="tls", **options)
        worker.http_server.stop()
        for callback in (
            "monitor",
            "tick",
            "ticks",
            "find-missing",
            "shift_counters",
        ):  # they would cost more than the driver does
            if callback in worker.periodic_callbacks:
                worker.periodic_callbacks[callback].stop()
    await asyncio.Event().wait()


@contextmanager
def simulated_workers(count: int, sleeps: Path) -> Iterator[Workers]:
    with ExitStack() as stack:
        security = Security.temporary()
        _, client = start_scheduler(security, None, None, stack)
        workers = Workers(client)
        pipes = {"stdin": subprocess.PIPE, "stdout": stack.enter_context(sleeps.open("a")), "bufsize": 0}
        # With locks, each worker that starts tries those of all the others' folders.
        scratch = {
            "DASK_TEMPORARY_DIRECTORY": str(sleeps.parent),
            "DASK_DISTRIBUTED__WORKER__USE_FILE_LOCKING": "False",
        }
        for first in range(0, count, _PER_PROCESS):
            arguments = ["--workers", workers.address, str(first), str(min(_PER_PROCESS, count - first))]
            command = [sys.executable, __file__, *arguments]
            process = subprocess.Popen(command, env=os.environ | ONE_THREAD | scratch, **pipes)
            stack.callback(stop_helper, process)
            process.stdin.write(f"{worker_credentials(security)}\n".encode())
        deadline = time.monotonic() + _JOINING_SECONDS
        while (joined := workers.load()[1]) < count:
            if time.monotonic() > deadline:
                sys.exit(f"Only {joined} workers have joined. Use an idle machine.")
            time.sleep(1)
        yield workers


def busy_share(sleeps: Path, count: int, start: float, end: float) -> float:
    begins, lengths = np.loadtxt(sleeps).T
    return np.sum(np.clip(begins + lengths, start, end) - np.clip(begins, start, end)) / (count * (end - start))


def water(method: str, csfs: int, **space: int) -> Trial:
    mol = gto.M(atom="O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586", basis="cc-pvtz", verbose=0)
    solution = solve(mol, method, **space)
    return Trial.build(mol, solution.orbitals, solution.expansion.head(csfs), True, True)


def dmc() -> Callable[[Farm], Iterator[Checkpoint]]:
    trial = water("hf", 1)
    return lambda farm: run_dmc(trial, TIMESTEP, 1e-9, WALKERS, BLOCKS, 1, farm)


def descent(round_seconds: int) -> Callable[[Farm], Iterator[Checkpoint]]:
    """The few small iterations before it are really computed."""
    trial = water("casscf", 300, active_electrons=8, active_orbitals=8)
    settings = trial, ["jastrow", "csf"], 1e-30, BLOCKS, 1
    states = map(OptimizerState.restore, optimize(*settings, serial_farm))
    state = next(each for each in states if each.descent)
    count = round(round_seconds / (farming.SWEEPS_PER_GRADIENT * step_seconds(trial)))
    start = replace(state, descent=replace(state.descent, samples=count)).checkpoint(1e-30)
    return lambda farm: optimize(*settings, farm, start)


def main(count: int = 1000, seconds: int = 120, round_seconds: int = 0) -> None:
    stage, marks = descent(round_seconds) if round_seconds else dmc(), []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        store = stack.enter_context(open_store(folder / "run"))
        workers = stack.enter_context(simulated_workers(count, folder / "sleeps"))
        farm = stack.enter_context(workers.farm(lambda: None, label="stage"))
        checkpoints = stage(farm)
        checkpoint, began = next(checkpoints), time.time()
        stack.enter_context(periodically(lambda: store.save("dmc/x", checkpoint_nodes(checkpoint, {})), SAVE_SECONDS))
        print("seconds  busy  driver's core  driver's MB", flush=True)
        for mark in (0, *range(RAMP_SECONDS, RAMP_SECONDS + seconds + 1, RAMP_SECONDS)):
            while time.time() < began + mark:
                checkpoint = next(checkpoints)
            marks.append((time.time(), time.process_time()))
            if mark:
                (start, before), (end, after) = marks[-2:]
                busy, memory = busy_share(folder / "sleeps", count, start, end), psutil.Process().memory_info().rss
                print(f"{mark:7} {busy:5.0%} {(after - before) / (end - start):14.0%} {memory / 1e6:12.0f}", flush=True)
        busy = busy_share(folder / "sleeps", count, marks[1][0], marks[-1][0])
        print(f"{count} simulated workers were {busy:.1%} busy after the first {RAMP_SECONDS} s.")


if __name__ == "__main__":
    with dask.config.set(DASK_SETTINGS):
        if sys.argv[1:2] == ["--workers"]:
            asyncio.run(_be_workers(sys.argv[2], *map(int, sys.argv[3:])))
        else:
            main(*map(int, sys.argv[1:]))
