"""From a molecule to its energies."""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from textwrap import shorten
from typing import Any

import httpx
import xarray as xr
from prefect.futures import PrefectFuture, as_completed, wait
from prefect.runtime import flow_run
from prefect.task_runners import ThreadPoolTaskRunner
from threadpoolctl import threadpool_limits

from ..pipeline import report
from ..pipeline.errors import InputError, RunError
from ..pipeline.store import open_run
from ..pipeline.store.disk.folder import DamagedPiece
from ..pipeline.store.disk.lock import FolderInUse, StoreError, lock_folder
from ..pipeline.store.reading import read_series, series_dataset
from ..pipeline.store.series import extend_series_index
from ..pipeline.study import Study, load_series
from ..pipeline.study.series.consistency import relations_of
from ..tasks import stages
from ..tasks.cluster.farm import ClusterError
from ..tasks.cluster.file import choose_cluster
from ..tasks.cluster.start import open_cluster
from ..tasks.console import log_to_console
from ..tasks.monitor.requests import explain, failed_request
from ..tasks.periodic import periodically
from ..tasks.session import running, watching
from ..tasks.side_by_side import chemistry_turn, in_company, run_side_by_side
from .folders import run_folder, series_folder
from .server.flow import self_served

log = logging.getLogger(__name__)

# A stage's thread only waits for the workers, so all may have one: 100 points of 20 time steps at most.
_THREADS: Any = ThreadPoolTaskRunner(max_workers=2500)
# Between reports of a running series, each of which reads every member.
_REPORT_SECONDS = 60, 3600


def _as_they_end(
    points: dict[PrefectFuture[Any], stages.Size],
) -> Iterator[tuple[PrefectFuture[Any], stages.Size]]:
    """Given a future that has not ended, a task asks the server for its state, and fails if that is away."""
    for future in as_completed(list(points)):
        future.wait()
        yield future, points[future]


def _study_name() -> str:
    study = flow_run.parameters["study"]
    return study.name if isinstance(study, Study) else Path(study).stem


@self_served(
    name="dmcflow",
    flow_run_name=_study_name,
    task_runner=_THREADS,
    validate_parameters=False,
    persist_result=False,
)
def run_study(
    study: Study | str | Path,
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    max_minutes: float | None = None,
) -> xr.DataTree:
    """Run a study, or continue it, in the folder `out` (runs/<name> by default), and return `open_run(out)`.

    The work goes to `workers` local processes, to a Dask `scheduler`, or where a `cluster` file says. After
    `max_minutes` the run saves and stops. Unsound results are flagged; a failure raises RunError.
    """
    study = study if isinstance(study, Study) else Study.load(study)
    out = run_folder(study) if out is None else Path(out).expanduser()
    with running(study, out, choose_cluster(workers, scheduler, cluster), max_minutes) as run, in_company(run):
        with chemistry_turn(run):
            solution = stages.find_orbitals(run)
        sweep = map(stages.Size, sorted(set(run.counts)))
        start: PrefectFuture[Any] = stages.optimize_first_jastrow.submit(run, solution)
        guesses = {csfs: stages.truncate.submit(run, csfs, solution) for csfs in sweep}
        wait([start, *guesses.values()])
        trials = {stages.optimize_point.submit(run, csfs, guesses[csfs], start): csfs for csfs in guesses}
        energies = []
        for trial, csfs in _as_they_end(trials):
            energies.append(stages.sample_vmc.submit(run, csfs, trial))
            energies += [stages.sample_dmc.submit(run, csfs, trial, tau) for tau in run.study.dmc.timesteps]
        wait(energies)
    return open_run(out)


@self_served(name="dmcflow series", flow_run_name="series", validate_parameters=False, persist_result=False)
def run_series(
    studies: Sequence[Study | str | Path],
    out: str | Path | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: str | Path | None = None,
    max_minutes: float | None = None,
) -> xr.Dataset:
    """Run studies side by side on the same workers, each in `out`/<name>; return their `open_series(out)`.

    A study that fails does not stop the others; RunError is raised at the end.
    """
    log_to_console()
    members = [
        member for study in studies for member in ([study] if isinstance(study, Study) else load_series([study]))
    ]
    names = [study.name for study in members]
    if not names or len({name.casefold() for name in names}) < len(names):
        raise InputError(f"name: a series needs studies with different names, and these have {names}")
    relations = relations_of(members)
    out = series_folder(studies, members) if out is None else Path(out).expanduser()
    deadline = time.monotonic() + 60 * max_minutes if max_minutes else math.inf
    where: dict[str, Any] = {"workers": workers, "scheduler": scheduler, "cluster": cluster}
    failed: set[str] = set()

    def run_member(study: Study) -> None:
        left = max((deadline - time.monotonic()) / 60, 1e-9) if max_minutes else None
        try:
            run_study(study, out / study.name, max_minutes=left, **where)
        except Exception as error:
            if _ends_a_series(error):
                raise
            expected = isinstance(error, InputError | RunError)
            traced = not expected and not failed_request(error)
            log.error("%s failed. %s", study.name, error if expected else explain(error), exc_info=traced)
            failed.add(study.name)

    with (
        lock_folder(out),
        watching(members, out, max_minutes),
        open_cluster(choose_cluster(workers, scheduler, cluster)) as shared,
        threadpool_limits(1),  # members that each set and restored it would race
    ):
        if others := extend_series_index(out, names, relations):
            log.info("%s keeps its %d other studies: %s", out, len(others), shorten(", ".join(others), 200))
        for relation in relations:
            for caution in (*relation.flags, *relation.cautions):
                log.warning("%s: %s", relation.name, caution)
        with periodically(lambda: _report(out), *_REPORT_SECONDS):
            run_side_by_side(members, run_member, shared, deadline)
        _report(out)
    if failed:
        raise RunError(f"These studies of the series failed: {', '.join(filter(failed.__contains__, names))}.")
    return series_dataset(read_series(out, names))


def _report(out: Path) -> None:
    """The results are safe without it, so its failure stops nothing."""
    try:
        report.write_series_report(read_series(out), out)
    except (InputError, RunError) as error:
        log.warning("The series' report was not written. %s", error)


def _ends_a_series(error: Exception) -> bool:
    """The disk, the workers and the server are every member's. A damaged or busy folder is only one's."""
    shared = isinstance(error, StoreError | ClusterError) or isinstance(failed_request(error), httpx.TransportError)
    return shared and not isinstance(error, DamagedPiece | FolderInUse)
