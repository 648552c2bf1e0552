"""`python -m support.killing STUDY FOLDER KILLS`: run a study again and again, killing its workers and its driver.

Each driver and worker is a fork of this process, which saves it the imports. Populations are short and blocks rest,
so that a tiny study lasts, and has many populations under way. Prints what was killed, and the runs that ended.
"""

import json
import os
import random
import signal
import sys
import time
from collections import Counter
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import psutil

from dmcflow.flows.cli import main
from dmcflow.flows.cli.launch import quieten_prefect
from dmcflow.pipeline.kernel.driver import warm_up
from dmcflow.pipeline.sampling import schedule, segments
from dmcflow.tasks.cluster import start
from dmcflow.tasks.cluster.file import Local

WORKERS, SPARES, REST_SECONDS = 3, 6, 0.3
LONGEST_GAP, DRIVERS_SHARE = 2.0, 0.25


def driver(study, out, workers, rest):
    if pid := os.fork():
        return psutil.Process(pid)
    kernel_for, forked_workers = segments.kernel_for, start.forked_workers
    segments.kernel_for = lambda trial: time.sleep(rest) or kernel_for(trial)
    start.forked_workers = lambda _: forked_workers(Local(workers=workers + SPARES))
    os.dup2(2, 1)
    sys.argv = ["dmcflow", "run", study, "--out", str(out), "--workers", str(workers)]
    main()  # which never returns


def working(process):
    with suppress(psutil.Error):
        return [child for child in process.children() if child.num_threads() > 1]
    return []


def kill_at_random(study, folder, kills):
    chance, killed, ended = random.Random(100), Counter(), []
    assert driver(study, folder / "unbroken", 1, 0).wait() == 0
    while killed.total() < kills:
        out = folder / f"run{len(ended)}"
        process = driver(study, out, WORKERS, REST_SECONDS)
        for spares in range(SPARES, -1, -1):
            with suppress(psutil.TimeoutExpired):
                assert process.wait(chance.uniform(0, LONGEST_GAP)) == 0
                ended.append(str(out))
                break
            if chance.random() < DRIVERS_SHARE or not spares:
                process.kill()
                killed["drivers"] += process.wait() == -signal.SIGKILL
                break
            if workers := working(process):
                with suppress(psutil.NoSuchProcess):
                    chance.choice(workers).kill()
                    killed["workers"] += 1
    out = folder / f"run{len(ended)}"
    if out.exists():
        assert driver(study, out, 2, 0).wait() == 0
        ended.append(str(out))
    return {"killed": killed, "ended": ended}


if __name__ == "__main__":
    quieten_prefect()
    import_module("dmcflow.flows.study")
    import_module("dmcflow.tasks.session").SAVE_SECONDS = 0.3, 0.3
    schedule._SECONDS = 0.0
    warm_up()
    print(json.dumps(kill_at_random(sys.argv[1], Path(sys.argv[2]), int(sys.argv[3]))))
