"""What optimised orbitals do for the packed water run's first 1,700 CSFs: `python -m benchmarks.rotations`."""

from collections import deque
from dataclasses import replace

from threadpoolctl import threadpool_limits

from dmcflow.pipeline.optimize import optimize, optimized_trial
from dmcflow.pipeline.sampling import run_vmc
from dmcflow.pipeline.sampling.stage import serial_farm

from .timestep import packed_run, trial_of

CSFS = 1700  # under half of the largest point

if __name__ == "__main__":
    run = packed_run()
    largest = trial_of(run, run["summary"].sizes["point"] - 1)
    trial = replace(largest, expansion=largest.expansion.head(CSFS))
    with threadpool_limits(1):
        last = deque(optimize(trial, ["jastrow", "csf", "orbitals"], 0.0003, 4, 1, serial_farm), 1)[0]
        estimate = deque(run_vmc(optimized_trial(trial, last.series), 0.0004, 4, 2, serial_farm), 1)[0].estimate
    print(f"Optimised in {last.core_seconds:.0f} core-seconds. VMC: {estimate.energy:.5f} ± {estimate.error:.5f}")
