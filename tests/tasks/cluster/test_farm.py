"""The farm on real Dask clusters."""

import gc
import os
import sys
import time
from contextlib import contextmanager

import httpx
import psutil
import pytest
from distributed import Client, LocalCluster, Security

from dmcflow.pipeline.errors import RunError
from dmcflow.pipeline.sampling.stage import Pool, SharedWork
from dmcflow.tasks.cluster import roster
from dmcflow.tasks.cluster.file import Existing, Local
from dmcflow.tasks.cluster.start import open_cluster
from support import blocks
from support.processes import PATIENCE, started, until


def patient(seconds=PATIENCE):
    deadline = time.monotonic() + seconds

    def check():
        if time.monotonic() > deadline:
            raise InterruptedError

    return check


@pytest.fixture(scope="module")
def workers():
    with open_cluster(Local(workers=2)) as workers:
        until(lambda: len(workers._client.nthreads()) == 2, "both workers")
        yield workers


def test_blocks_spread_over_the_workers_and_the_trial_function_travels_once(workers, tmp_path):
    processes = set()
    for _ in range(2):  # as for VMC and then DMC
        with workers.farm(patient()) as farm:
            for _ in range(5):
                squares, where = zip(*farm(blocks.square, blocks.Trial("a", tmp_path), [3, 1, 1, 2]), strict=True)
                assert squares == (9, 1, 1, 4)
                processes.update(where)
    assert len(processes) == 2 and os.getpid() not in processes
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x", "x"]
    assert not any(workers._client.get_metadata("dmcflow").values())


def test_a_worker_keeps_only_a_stage_s_newest_shared_work(workers, tmp_path):
    trial = blocks.Trial("i", tmp_path)
    with workers.farm(patient()) as farm:
        for number in range(8):
            found = farm(SharedWork(blocks.count_requests, blocks.Request(number)), trial, [{}, {}])
            assert all(seen == number and alive <= 2 for seen, alive in found)  # it, and the job's changed copy


def test_an_error_in_a_block_reaches_the_stage(workers, tmp_path):
    with workers.farm(patient()) as farm, pytest.raises(ZeroDivisionError, match="job 7"):
        farm(blocks.fail, blocks.Trial("b", tmp_path), [7])


def test_a_stage_can_stop_waiting(workers, tmp_path, caplog):
    with workers.farm(patient(0)) as farm, pytest.raises(InterruptedError):
        farm(blocks.sleep, blocks.Trial("c", tmp_path), [2])
    workers._client.nthreads()  # by when the client's loop has dealt with it
    gc.collect()
    assert "never retrieved" not in caplog.text


def test_a_killed_worker_is_replaced_and_its_block_redone(workers, tmp_path):
    with workers.farm(patient()) as farm:
        assert farm(blocks.die_once, blocks.Trial("d", tmp_path), range(6)) == [0, 1, 4, 9, 16, 25]
    assert (tmp_path / "died").exists()
    until(lambda: len(workers._client.nthreads()) == 2, "a new worker")


def test_batches_end_in_their_own_time_and_fill_only_the_room_there_is(workers, tmp_path):
    trial, done = blocks.Trial("g", tmp_path), []
    until(lambda: workers.load() == (0, 2), "a roll call")
    with workers.farm(patient(), label="DMC, 15 CSFs") as pool:
        assert isinstance(pool, Pool) and pool.has_room(4)
        pool.submit(7, blocks.sleep, trial, [1.5])
        pool.submit(8, blocks.square, trial, [3])
        assert not pool.has_room(4) and workers.load() == (2, 2)
        while len(done) < 2:
            done += pool.collect()
        assert {group.partition("-")[0] for group in scheduler_of(workers).task_groups} == {"dmc_15_csfs"}
    assert [batch for batch, _ in done] == [8, 7] and done[0][1][0][0] == 9 and workers.jobs == 0


def scheduler_of(workers):
    return workers._client.cluster.scheduler


def test_the_scheduler_keeps_nothing_of_finished_segments(workers, tmp_path):
    def alive(kind):
        gc.collect()
        return sum(type(each).__name__ == kind for each in gc.get_objects())

    with workers.farm(patient()) as farm:
        farm(blocks.sleep, blocks.Trial("h", tmp_path), [0])
        groups, tasks = alive("TaskGroup"), alive("Task")
        for _ in range(30):
            farm(blocks.sleep, blocks.Trial("h", tmp_path), [0, 0])
        assert alive("TaskGroup") <= groups and alive("Task") < tasks + 15
    assert not scheduler_of(workers).extensions["spans"].spans


def test_the_schedulers_pages_need_its_token_and_the_workers_have_none(workers):
    address, _, token = workers.dashboard.partition("/status?token=")
    pages = ["/status", "/json/identity.json", "/info/main/workers.html", "/metrics", "/sitemap.json", "/"]
    with httpx.Client(base_url=address, trust_env=False, follow_redirects=True, timeout=PATIENCE) as browser:
        assert {browser.get(page).status_code for page in (*pages, f"/status?token={token[:-1]}")} == {403}
        assert "bokeh" in browser.get(workers.dashboard).text.lower()
        assert browser.get("/json/counts.json").json()["workers"] == 2
    for worker in scheduler_of(workers).workers.values():
        ports = {each.laddr.port for each in psutil.Process(worker.pid).net_connections() if each.status == "LISTEN"}
        assert ports == {int(worker.address.rpartition(":")[2])}


def test_the_scheduler_turns_away_a_client_without_its_credentials(workers):
    assert workers.address.startswith("tls://127.0.0.1:")
    with pytest.raises(OSError):
        Client(workers.address.replace("tls", "tcp"), timeout=1)
    with pytest.raises(OSError):
        Client(workers.address, security=Security.temporary(), timeout=1)
    # One that trusts the scheduler, so that it is the scheduler which refuses.
    own = Security.temporary()
    trusting = Security(
        tls_ca_file=workers._client.security.tls_ca_file,
        tls_client_cert=own.tls_client_cert,
        tls_client_key=own.tls_client_key,
    )
    with pytest.raises(OSError):
        Client(workers.address, security=trusting, timeout=1)
    with Client(workers.address, security=workers._client.security, set_as_default=False) as client:
        assert client.nthreads()


@contextmanager
def worker(address, log, **environment):
    options = ["--no-nanny", "--nthreads", 1, "--host", "127.0.0.1", "--no-dashboard"]
    options += ["--dashboard-address", "127.0.0.1:0"]
    with started(log, sys.executable, "-m", "distributed.cli.dask_worker", address, *options, **environment) as command:
        yield command


def test_an_existing_scheduler_whose_workers_are_late_or_of_another_version(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(roster, "WAIT_REPORT_SECONDS", (0.5, 900))
    monkeypatch.setattr(roster.log, "handlers", [caplog.handler])
    monkeypatch.setattr("dmcflow.tasks.cluster.start.CONNECT_SECONDS", 3)
    other = tmp_path / "other" / "dmcflow-0.0.1.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: dmcflow\nVersion: 0.0.1\n")
    trial = blocks.Trial("e", tmp_path)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as scheduler,
        open_cluster(Existing(address=scheduler.scheduler_address)) as workers,
        worker(workers.address, tmp_path / "old.log", PYTHONPATH=str(other.parent)),
    ):

        def until_told():
            if "Start workers with dmcflow" in caplog.text:
                raise InterruptedError

        with workers.farm(until_told) as farm, pytest.raises(InterruptedError):
            farm(blocks.square, trial, [1])
        assert "it has dmcflow 0.0.1" in caplog.text and "Waiting for workers" in caplog.text
        with worker(workers.address, tmp_path / "new.log") as right, workers.farm(patient()) as farm:
            assert farm(blocks.square, trial, range(6)) == [(job * job, right.process.pid) for job in range(6)]
            scheduler.close()
            with pytest.raises(RunError, match="Lost the Dask scheduler"):
                farm(blocks.square, trial, range(6))


def test_a_run_whose_own_workers_have_other_code_stops(tmp_path, monkeypatch):
    monkeypatch.setattr(roster, "IDENTITY", "as it was when the run began")
    refusal = pytest.raises(RunError, match="changed since this run began")
    with open_cluster(Local(workers=1)) as workers, workers.farm(patient()) as farm, refusal:
        farm(blocks.square, blocks.Trial("f", tmp_path), [1])
