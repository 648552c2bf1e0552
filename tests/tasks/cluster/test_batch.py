"""Cluster files, job scripts, and a study through a real Slurm."""

import logging
import os
import stat
import subprocess
import sys
from pathlib import Path

import dask.config
import pytest

from dmcflow.pipeline import open_run
from dmcflow.pipeline.errors import InputError
from dmcflow.tasks.cluster.batch import job_specification
from dmcflow.tasks.cluster.file import Batch, choose_cluster
from support.processes import DMCFLOW, dmcflow, started, until
from support.runs import H2, assert_same_results, changed, saved, write_study
from support.slurm import ask, slurm

DEPLOY = Path(__file__).parents[3] / "deploy"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kind = "slurm"\ncorse = 4', "corse is not a key.*Did you mean cores"),
        ('kind = "lsf"', "local, existing, slurm, pbs"),
        ('kind = "pbs"\nmemory = "lots"', "memory = 'lots': it should be like '4GB'"),
        ('kind = "slurm"\nqueue = "a b"', "queue.*one word"),
        ('kind = "slurm"\ninterface = "absent0"', "interfaces are.*lo"),
        ('kind = "existing"', "address is needed"),
        ('kind = "existing"\naddress = "tls://127.0.0.1:1"\ntls_key = "absent"', "tls_key.*no such file"),
        ('kind = "slurm"\nqueue = "a"\npartition = "b"', "'partition' gives 'queue' a second time"),
        ("workers = true", "workers"),
        ("kind = ", "not valid TOML"),
    ],
)
def test_a_bad_cluster_file_is_refused(text, message, tmp_path):
    (tmp_path / "cluster.toml").write_text(text)
    with pytest.raises(InputError, match=f"cluster.toml.*{message}"):
        choose_cluster(file=tmp_path / "cluster.toml")


@pytest.mark.parametrize(("kind", "header"), [("slurm", "#SBATCH --cpus-per-task=8"), ("pbs", "ncpus=8")])
def test_a_job_script_is_private_and_hands_its_credentials_to_the_worker(kind, header, tmp_path, caplog):
    python = tmp_path / "my python"
    python.write_text('#!/bin/sh\necho "$LOADED $*"; cat\n')
    python.chmod(0o700)
    batch = Batch(kind=kind, cores=8, python=str(python), prologue=["export LOADED=yes"])
    specification = job_specification(batch, '{"key": "$secret\\n"}')
    with caplog.at_level(logging.DEBUG):
        job = specification["cls"]("tls://127.0.0.1:1", name=0, **specification["options"])
        with job.job_file() as script:
            assert stat.S_IMODE(Path(script).stat().st_mode) == 0o600
            assert header in Path(script).read_text()
            command, given = subprocess.check_output(["bash", script], text=True).splitlines()
    assert command.startswith("yes -P -m dmcflow.tasks.cluster.worker_process tls://127.0.0.1:1 --name 0 --nthreads 8")
    assert given == '{"key": "$secret\\n"}'
    assert "secret" not in caplog.text + command


@pytest.fixture
def header(tmp_path, monkeypatch):
    """The directives of the job that a cluster file asks for."""
    monkeypatch.setattr("shutil.which", lambda command: command)
    monkeypatch.setenv("HOME", str(tmp_path))

    def directives(text):
        (tmp_path / "cluster.toml").write_text(text)
        job = job_specification(choose_cluster(file="~/cluster.toml"), "")
        script = job["cls"]("tls://127.0.0.1:1", name=0, **job["options"]).job_script()
        assert "--lifetime" not in script
        return {line.partition(" ")[2] for line in script.splitlines() if line.startswith("#")}

    return directives


@pytest.mark.parametrize(
    ("typed", "asked"), [("32G", "32G"), ("4000M", "4000M"), ("32gb", "32G"), ("1.5g", "1536M"), ("32GB", "30G")]
)
def test_a_cluster_file_takes_what_slurm_users_type(typed, asked, header, tmp_path):
    text = f'kind = "SLURM"\nmemory = "{typed}"\npartition = "long"\ncpus-per-task = 8\nlog_directory = "~/logs"'
    assert header(text) >= {f"--mem={asked}", "-p long", "--cpus-per-task=8", f"-o {tmp_path}/logs/dmcflow-%J.out"}


@pytest.mark.filterwarnings("ignore:job_extra has been renamed")
def test_a_cluster_file_wins_over_jobqueue_yaml_which_fills_its_gaps(header):
    site = {"job-cpu": 2, "job-mem": "1G", "account": "site", "queue": "debug", "extra": ["--lifetime", "1h"]}
    site |= {"job-directives-skip": ["--mem"], "job-extra": ["--time 5", "--qos=low"]}
    settings = {f"jobqueue.slurm.{key}": value for key, value in site.items()}
    keys = 'cores = 8\nmemory = "16G"\nqueue = "long"\nwalltime = "02:00:00"'
    with dask.config.set(settings | {"jobqueue.pbs.resource-spec": "select=1:ncpus=1"}):
        slurm, pbs = header(f'kind = "slurm"\n{keys}'), header(f'kind = "pbs"\n{keys}')
    assert slurm >= {"--cpus-per-task=8", "--mem=16G", "-p long", "-t 02:00:00", "-A site", "--qos=low"}
    assert "--time 5" not in slurm and "-l select=1:ncpus=8:mem=16GB" in pbs


def test_loading_the_batch_systems_leaves_ctrl_c_alone():
    check = "import signal as s, dmcflow.tasks.cluster.batch; assert s.getsignal(s.SIGINT) is before"
    before = "import signal; before = signal.getsignal(signal.SIGINT)"
    subprocess.run([sys.executable, "-c", f"{before}; {check}"], check=True)


@pytest.mark.validate
def test_a_study_runs_through_slurm_and_survives_scancel(prefect, tmp_path, monkeypatch):
    study = write_study(tmp_path / "h2.toml", changed(H2, dmc={"target_error": 0.0003}))
    cluster = tmp_path / "cluster.toml"
    cluster.write_text('kind = "slurm"\nworkers = 1\ncores = 2\nmemory = "2GB"\nqueue = "short"\n')
    out = tmp_path / "runs/h2"
    with slurm(tmp_path / "slurm", monkeypatch):
        with started(tmp_path / "log", DMCFLOW, "run", study, "--cluster", cluster) as command:
            command.until(lambda: saved(out, "dmc"), "a DMC checkpoint")
            (job,) = ask("squeue", "-h", "-o", "%i")
            ask("scancel", job)
            command.until(lambda: set(ask("squeue", "-h", "-o", "%i")) - {job}, "another job", seconds=90, pause=1)
            command.ends(0)
        until(lambda: not ask("squeue", "-h"), "an empty queue", seconds=60)
        logs = [path.read_text() for path in (*tmp_path.glob("slurm-*.out"), command.log)]
        assert len(logs) == 3 and not any("PRIVATE KEY" in text for text in logs)

        cluster.write_text('kind = "slurm"\nqueue = "absent"\n')
        refused = dmcflow("run", study, "--cluster", cluster, cwd=tmp_path, status=1)
        assert "invalid partition" in refused.stderr.lower()

        # The recipe in deploy/ runs the whole study inside one job.
        monkeypatch.setenv("PATH", str(Path(DMCFLOW).parent), prepend=os.pathsep)
        recipe = [
            "sbatch",
            "--wait",
            "--cpus-per-task=1",
            "--mem=2G",
            DEPLOY / "study.sbatch",
            study,
            "--out",
            "one-job",
        ]
        subprocess.run(recipe, cwd=tmp_path, check=True, timeout=600)
    assert open_run(out)["summary"]["finished"].all()
    assert_same_results(out, tmp_path / "one-job")
