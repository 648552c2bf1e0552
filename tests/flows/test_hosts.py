"""Runs across several hosts, and under many kills."""

import json
import subprocess
import sys

import pytest

from support.hosts import INTERFACE, hosts
from support.processes import DMCFLOW, started
from support.runs import HYDROGEN, assert_same_results, changed, pieces, saved, write_study
from support.slurm import slurm

pytestmark = pytest.mark.validate

# The command line, with a DMC that rests after each checkpoint for as long as a file exists.
HELD = """
import pathlib, time
from dmcflow.flows.cli import main
from dmcflow.tasks import stages

def held(*arguments, run_dmc=stages.run_dmc, **keywords):
    for checkpoint in run_dmc(*arguments, **keywords):
        yield checkpoint
        time.sleep(5 * pathlib.Path("hold").exists())

stages.run_dmc = held
main()
"""


def last_population(run):
    return max(int(node["state_number"][0]) for name, node in pieces(run).items() if name.endswith("/populations"))


def test_two_slurm_nodes_one_behind_a_slow_link_and_one_cut_off_and_restored(tmp_path, monkeypatch):
    study = write_study(
        tmp_path / "h.toml", changed(HYDROGEN, dmc={"target_error": 0.00004, "walkers": 128, "blocks": 1})
    )
    cluster = tmp_path / "cluster.toml"
    cluster.write_text(f'kind = "slurm"\nworkers = 2\ncores = 1\nmemory = "2GB"\ninterface = "{INTERFACE}"\n')
    out, hold = tmp_path / "runs/hydrogen", tmp_path / "hold"
    hold.touch()
    with hosts("head", "cut", "slow") as (head, cut, slow), slurm(tmp_path / "slurm", monkeypatch, head, [cut, slow]):
        slow.slow_down("512kbit")
        run = sys.executable, "-c", HELD, "run", study, "--cluster", cluster
        with started(tmp_path / "log", *head.enter, *run, PREFECT_API_URL="") as command:

            def jobs():
                return dict(line.split() for line in head.run("squeue", "-h", "-t", "R", "-o", "%N %i").splitlines())

            def steps():
                return sum(record["walker_steps"] for record in saved(out, "dmc").values())

            def connected(node):
                return f" {node.address}:" in head.run("ss", "-Htn", "state", "established", "sport", f":{port}")

            command.until(steps, "a DMC checkpoint")
            port = command.output.partition(f"tls://{head.address}:")[2].partition(",")[0]
            command.until(lambda: connected(cut) and connected(slow), "a worker on each node", pause=1)
            first = jobs()
            cut.plug(False)
            command.until(lambda: not connected(cut), "the worker to be given up", seconds=120, pause=1)
            before = steps()
            command.until(lambda: steps() > before, "progress over the slow link alone", pause=1)
            cut.plug(True)
            command.until(
                lambda: jobs().get("cut") not in (None, first["cut"]) and connected(cut), "a new job", pause=1
            )
            sent = cut.bytes_sent
            hold.unlink()
            command.ends(0)
        assert cut.bytes_sent - sent > 100_000 and "Traceback" not in command.output
    with started(tmp_path / "log", DMCFLOW, "run", study, "--out", "unbroken", "--workers", 1) as command:
        command.ends(0)
    assert last_population(out) > 1
    assert_same_results(out, tmp_path / "unbroken")


def test_a_hundred_kills_of_workers_and_driver(prefect, tmp_path):
    tables = {"vmc": {"target_error": 0.0001, "blocks": 1}, "dmc": {"target_error": 0.0001, "walkers": 64, "blocks": 2}}
    study = write_study(tmp_path / "h.toml", changed(HYDROGEN, **tables))
    command = [sys.executable, "-m", "support.killing", study, tmp_path, "100"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=1800, cwd=tmp_path)
    assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr[-5000:]
    found = json.loads(done.stdout)
    print(found, "populations:", last_population(tmp_path / "unbroken"))
    assert sum(found["killed"].values()) >= 100 and min(found["killed"].values()) >= 10
    assert found["ended"] and last_population(tmp_path / "unbroken") >= 5
    for out in found["ended"]:
        assert_same_results(tmp_path / out, tmp_path / "unbroken")
