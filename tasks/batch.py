"""Worker jobs for Slurm and PBS. Their credentials travel in the job script, not through a shared folder."""

import shlex
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dask_jobqueue.core import Job
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob

from .cluster_file import Batch
from .machine import ONE_THREAD


class _PrivateJob(Job):
    def __init__(self, *arguments: Any, credentials: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._credentials = credentials

    @contextmanager
    def job_file(self) -> Iterator[str]:
        """dask-jobqueue's own file is readable by all, and `job_script()` goes to its log."""
        with tempfile.NamedTemporaryFile("w", prefix="dmcflow-", suffix=".sh") as file:
            file.write(f"{self.job_script().rstrip()} <<'CREDENTIALS'\n{self._credentials}\nCREDENTIALS\n")
            file.flush()
            yield file.name


class _SlurmJob(_PrivateJob, SLURMJob):
    pass


class _PbsJob(_PrivateJob, PBSJob):
    pass


def job_specification(batch: Batch, credentials: str) -> dict[str, Any]:
    """One worker job, as Dask's SpecCluster wants it. Nothing in it comes from a study."""
    threads = " ".join(f"{name}={value}" for name, value in ONE_THREAD.items())
    options = {
        "credentials": credentials,
        "job_name": "dmcflow",
        "cores": batch.cores,
        "processes": 1,
        "memory": batch.memory,
        "walltime": batch.walltime,
        "queue": batch.queue,
        "account": batch.account,
        "log_directory": batch.log_directory,
        "job_extra_directives": batch.directives,
        "job_script_prologue": [*batch.prologue, f"export {threads}"],
        "python": f"{shlex.quote(batch.python or sys.executable)} -P",
        "worker_command": f"{__package__}.worker_process",
        "worker_extra_args": [],
        "interface": "",  # a worker listens on the interface by which it reaches the scheduler
    }
    return {"cls": {"slurm": _SlurmJob, "pbs": _PbsJob}[batch.kind], "options": options}
