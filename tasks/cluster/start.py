"""Starting a Dask cluster or joining one, and keeping its workers up to strength."""

import json
import logging
import os
import resource
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from typing import Any, cast

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, Security, SpecCluster
from numba.core.registry import cpu_target

from ...pipeline.errors import RunError
from ..forking import ForkedHelper, may_fork
from ..machine import ONE_THREAD, Helper, start_helper, stop_helper
from ..periodic import periodically
from . import worker_process
from .batch import job_specification, submit_missing
from .dask_settings import DASK_SETTINGS
from .farm import Workers
from .file import Batch, Cluster, Existing, Local
from .scheduler import PrivateScheduler

log = logging.getLogger(__name__)

CONNECT_SECONDS = 20
# Workers that exit with an error this often, each, are not going to start.
FAILED_STARTS = 3
OPEN_FILES = 65536

_current: ContextVar[tuple[Cluster, Workers] | None] = ContextVar("current_cluster", default=None)


@contextmanager
def forked_workers(cluster: Cluster) -> Iterator[list[ForkedHelper]]:
    """Copies of this process for `open_cluster` to make local workers of; none where that would not be safe."""
    count = (cluster.workers or CPU_COUNT) if isinstance(cluster, Local) and may_fork() else 0
    if count:
        cast(Any, cpu_target.target_context).refresh()  # half of the time that each would take to load the kernel
    with ExitStack() as stack:
        copies = []
        for _ in range(count):
            copies.append(ForkedHelper("dmcflow-worker", worker_process.main))
            stack.callback(stop_helper, copies[-1])
        yield copies


@contextmanager
def open_cluster(cluster: Cluster, forked: Sequence[ForkedHelper] = ()) -> Iterator[Workers]:
    """The workers of a cluster. Inside that, opening the same cluster again gives the same ones."""
    current = _current.get()
    if current and current[0] == cluster:
        yield current[1]
        return
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        if isinstance(cluster, Existing):
            workers = Workers(stack.enter_context(closing(_connect(cluster))))
        elif isinstance(cluster, Batch):
            workers = _start_batch(cluster, stack)
        else:
            workers = _start_local(cluster, forked, stack)
        log.info("Dask scheduler: %s, dashboard: %s", workers.address, workers.dashboard)
        stack.callback(_current.reset, _current.set((cluster, workers)))
        yield workers


def _connect(cluster: Existing) -> Client:
    files = {"tls_ca_file": cluster.tls_ca_file, "tls_client_cert": cluster.tls_cert}
    given = {name: file for name, file in (files | {"tls_client_key": cluster.tls_key}).items() if file}
    try:
        return Client(cluster.address, security=Security(**given), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, RuntimeError, TypeError) as error:
        raise RunError(
            f"Cannot connect to the Dask scheduler at {cluster.address}: {error}. Check that it is running; "
            "if it uses TLS, name your credentials in a cluster file."
        ) from None


def _start_local(cluster: Local, forked: Sequence[ForkedHelper], stack: ExitStack) -> Workers:
    count = cluster.workers or CPU_COUNT
    security = Security.temporary()
    _, client = start_scheduler(security, None, None, stack)
    # The other workers have nothing to do until the chemistry is done, so it may use their cores.
    workers = Workers(client, chemistry_threads=min(count, CPU_COUNT), own=True)
    processes = _LocalProcesses(workers.address, count, worker_credentials(security), workers.fail, forked)
    stack.callback(processes.close)
    processes.replace_lost()
    stack.enter_context(periodically(processes.replace_lost, 1))
    return workers


def _start_batch(cluster: Batch, stack: ExitStack) -> Workers:
    security = Security.temporary()
    job = job_specification(cluster, worker_credentials(security))
    jobs, client = start_scheduler(security, cluster.interface, job, stack)
    advice = f" Look at the {cluster.kind} queue and the jobs' logs."
    if cluster.interface is None:
        advice += " Jobs on other machines cannot connect unless the cluster file names an `interface`."
    workers = Workers(client, advice=advice)

    reported: set[str] = set()

    def submit() -> list[str]:
        return cast(list[str], jobs.sync(submit_missing, jobs, cluster.workers))

    def resubmit() -> None:
        for refusal in set(submit()) - reported:  # the queue may be down or full for a while
            reported.add(refusal)
            log.warning("A worker job was refused, and will be tried again: %s", refusal)

    refusals = submit()
    if len(refusals) == cluster.workers:
        raise RunError(f"The worker jobs were refused; check the cluster file. {refusals[0]}")
    stack.enter_context(periodically(resubmit, 10, 300))
    return workers


def start_scheduler(
    security: Security, interface: str | None, job: dict[str, Any] | None, stack: ExitStack
) -> tuple[SpecCluster, Client]:
    _allow_open_files()
    options = {"protocol": "tls", "port": 0, "security": security, "dashboard_address": "127.0.0.1:0"}
    # A silent worker on this machine is only busy; on another, its machine may be gone.
    options |= {"interface": interface} if interface else {"host": "127.0.0.1", "worker_ttl": "1000d"}
    scheduler = {"cls": PrivateScheduler, "options": options}
    # The scheduler tells of every connection, and Prefect's handler on the root logger would print it all.
    chatter = logging.getLogger("distributed")
    stack.callback(chatter.setLevel, chatter.level)
    chatter.setLevel(logging.CRITICAL)
    cluster = SpecCluster(scheduler=scheduler, worker=job, security=security)
    stack.enter_context(cluster)
    return cluster, stack.enter_context(closing(Client(cluster, set_as_default=False)))


def _allow_open_files() -> None:
    """The usual limit of 1,024 would stop a scheduler at some 300 workers."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def worker_credentials(security: Security) -> str:
    tls = security.get_tls_config_for_role("worker")
    return json.dumps({"tls_ca_file": tls["ca_file"], "tls_worker_cert": tls["cert"], "tls_worker_key": tls["key"]})


class _LocalProcesses:
    """Plain subprocesses: Dask's own are spawned, which runs a user's unguarded script again in each."""

    def __init__(
        self, address: str, count: int, credentials: str, fail: Callable[[str], None], forked: Sequence[ForkedHelper]
    ) -> None:
        self._address = address
        self._count = count
        self._credentials = credentials
        self._fail = fail
        self._forked = list(forked)
        self._running: list[Helper] = []
        self._errors = 0
        self._lock = threading.Lock()

    def replace_lost(self) -> None:
        with self._lock:
            for process in [process for process in self._running if process.poll() is not None]:
                status = process.wait() or 0
                log.warning("A worker ended with status %d. Its work is redone.", status)
                self._errors += status > 0
                self._running.remove(process)
                stop_helper(process)
            if self._errors >= FAILED_STARTS * self._count:
                self._fail("The worker processes keep failing; their messages are above.")
                return
            while len(self._running) < self._count:
                with suppress(BrokenPipeError):  # it has ended already, and is replaced next time
                    self._start()

    def _start(self) -> None:
        arguments = [self._address, "--attached"]
        if self._forked:
            self._running.append(copy := self._forked.pop())
            copy.begin(arguments)
        else:
            self._running.append(start_helper(worker_process.__name__, arguments, os.environ | ONE_THREAD, stdout=2))
        self._running[-1].stdin.write(f"{self._credentials}\n".encode())

    def close(self) -> None:
        with self._lock:
            self._count = 0
            for process in self._running:
                stop_helper(process)
