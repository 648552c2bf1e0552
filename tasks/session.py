"""Everything that surrounds a run's stages: its store, its workers, and the threads that save and show it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

from threadpoolctl import threadpool_limits

from ..pipeline.errors import RunError
from ..pipeline.store.continuing import as_begun
from ..pipeline.store.writing import open_store
from ..pipeline.study import Study
from .cluster.file import Cluster
from .cluster.start import open_cluster
from .console import log_to_console, logging_for
from .monitor.artifacts import log_to_prefect
from .monitor.dashboard import Dashboards, keeping_dashboards
from .monitor.progress import showing_progress
from .monitor.watch import open_watch
from .periodic import periodically
from .run import Run

log = logging.getLogger(__name__)

# Between saves of running stages, and so the most work that a killed run loses.
SAVE_SECONDS = 2, 60


_shown: ContextVar[Dashboards | None] = ContextVar("current_dashboards", default=None)


@contextmanager
def watching(
    studies: Sequence[Study], out: Path, max_minutes: float | None = None, series: bool = True
) -> Iterator[Dashboards]:
    """Show the studies of this flow run: on the live page, in the log and in Prefect.

    A series' members that run inside the block, or in a copy of its context, are shown with it.
    """
    log_to_console()
    log_to_prefect()
    with open_watch(studies, out, series, max_minutes) as watch, ExitStack() as stack:
        dashboards = _shown.get()
        if dashboards is None or dashboards.watch is not watch:
            dashboards = stack.enter_context(keeping_dashboards(watch))
            stack.enter_context(showing_progress(watch))
            stack.callback(_shown.reset, _shown.set(dashboards))
        yield dashboards


@contextmanager
def running(study: Study, out: Path, cluster: Cluster, max_minutes: float | None) -> Iterator[Run]:
    """However the block ends, the stages are stopped and saved. Raises what made the run or a point fail."""
    with ExitStack() as stack:
        dashboards = stack.enter_context(watching([study], out, max_minutes, series=False))
        watch = dashboards.watch
        member = stack.enter_context(watch.following(study))
        store = stack.enter_context(open_store(out))
        workers = stack.enter_context(open_cluster(cluster))
        if watch.series:
            stack.enter_context(logging_for(study.name))
        # One BLAS thread throughout: stages that set and restore it side by side would race.
        stack.enter_context(threadpool_limits(1))
        workers.warm_up()
        run = Run(as_begun(study, store), store, workers, max_minutes)
        watch.begin(member, run)
        log.info("Running %s in %s", f"study {member.position} of {watch.count}" if watch.series else study.name, out)
        for caution in run.cautions:
            log.warning("%s", caution)
        with dashboards.keeping(member, run), periodically(run.save, *SAVE_SECONDS):
            try:
                yield run
            except Exception as error:
                run.stop(error)
            finally:
                run.finish()
    if run.error:
        raise run.error
    if run.failures:
        failed = ", ".join(map(str, sorted(map(int, run.failures))))
        raise RunError(f"{study.name}: the points with these CSF counts failed: {failed}.")
