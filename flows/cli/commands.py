"""The `dmcflow` command. Each command imports what it needs, so that bad input is refused at once."""

import json
import logging
import math
import os
import shlex
import signal
import sys
from pathlib import Path
from types import FrameType
from typing import Annotated, Any

import typer

from ...pipeline.errors import InputError, RunError
from ...tasks.console import log_to_console
from ...tasks.machine import ONE_THREAD
from .signals import insisting_on_signals

log = logging.getLogger(__name__)

app = typer.Typer(
    help="From a molecule to multi-determinant diffusion Monte Carlo energies.",
    epilog="Exit status: 0 done, 1 failed or flagged as unsound, 2 bad input.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _positive(minutes: float | None) -> float | None:
    if minutes is not None and not 0 < minutes < math.inf:
        raise typer.BadParameter("it should be a number above 0")
    return minutes


Studies = Annotated[list[str], typer.Argument(metavar="STUDY...", help="Study files or names of bundled studies.")]
RunPath = Annotated[
    Path, typer.Argument(metavar="RUN", help="A run's or a series' folder, or a file from `dmcflow pack`.")
]
Workers = Annotated[int | None, typer.Option(help="Worker processes or jobs; by default one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this running Dask scheduler.")]
ClusterFile = Annotated[Path | None, typer.Option(metavar="FILE", help="A cluster file, for Slurm, PBS or TLS.")]
MaxMinutes = Annotated[float | None, typer.Option(callback=_positive, help="Save and stop a run after this long.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON instead of a table.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from ...pipeline.identity import IDENTITY

        print(f"dmcflow {IDENTITY}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def run(
    sources: Studies,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Results go here; by default runs/<name>.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    max_minutes: MaxMinutes = None,
) -> None:
    """Run a study, or several as a series. Run again, it continues."""
    with insisting_on_signals():
        from .launch import launch

        launch(sources, out, max_minutes, workers=workers, scheduler=scheduler, cluster=cluster)


@app.command()
def check(sources: Studies, cluster: ClusterFile = None, as_json: Json = False) -> None:
    """Validate a study and print it with its defaults, size, rough cost and the cores that it can use."""
    from ...pipeline.study import load_series
    from ...pipeline.study.describe import describe
    from ...pipeline.study.series.describe import describe_relations, descriptions
    from ...tasks.cluster.file import choose_cluster, describe_cluster

    workers = cluster and choose_cluster(file=cluster)
    studies = load_series(sources)
    if as_json:
        members = [each | {"cluster": workers and describe_cluster(workers)} for each in descriptions(studies)]
        print(json.dumps(members if len(members) > 1 else members[0], indent=2))
        return
    print("\n".join([*map(describe, studies), *describe_relations(studies)]))
    if workers:
        print(f"# Cluster: {describe_cluster(workers)}")


@app.command()
def init(
    xyz: Annotated[Path, typer.Argument(metavar="MOLECULE.xyz")],
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="By default <molecule>.toml.")] = None,
    basis: Annotated[str | None, typer.Option(help="A Basis Set Exchange name.")] = None,
    charge: Annotated[int | None, typer.Option(help="By default the file's, or 0.")] = None,
    spin: Annotated[int | None, typer.Option(help="Up minus down electrons.")] = None,
    unit: Annotated[str | None, typer.Option(help="angstrom or bohr.")] = None,
    frame: Annotated[int | None, typer.Option(help="Of a file with several geometries, from 1.")] = None,
    purpose: Annotated[
        str | None,
        typer.Option("--for", metavar="WHAT", help="atomisation, ionisation, affinity, binding, excitations or curve."),
    ] = None,
    count: Annotated[int | None, typer.Option(help="Of excited states; by default 3.")] = None,
    accuracy: Annotated[str | None, typer.Option(help="quick, standard or chemical.")] = None,
) -> None:
    """Write a short, commented study for a molecule."""
    from ...pipeline.study.series.templates import write_series
    from ...pipeline.study.template import write_study

    options: dict[str, Any] = {"basis": basis, "charge": charge, "spin": spin, "unit": unit, "frame": frame}
    options["accuracy"] = accuracy
    if count is not None and purpose is None:
        raise InputError("--count is the number of excited states. Add --for excitations, or leave it out.")
    path = write_study(xyz, out, **options) if purpose is None else write_series(xyz, purpose, out, count, **options)
    print(f"Wrote {path}. Next: dmcflow run {shlex.quote(str(path))}")


@app.command()
def report(
    path: RunPath,
    as_json: Json = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="By default the run's own folder.")] = None,
    differences: Annotated[bool, typer.Option("--differences", help="Only a series' differences.")] = False,
    curves: Annotated[bool, typer.Option("--curves", help="Only a series' curves.")] = False,
) -> None:
    """Print a run's table and write its figures and HTML page, also while it runs."""
    from . import results

    if differences and curves:
        raise InputError("--differences and --curves each print their own list. Give one of them.")
    if differences or curves:
        results.report_related(path, out, as_json, "differences" if differences else "curves")
    else:
        results.report(path, out, as_json)


@app.command()
def pack(path: RunPath, file: Annotated[Path, typer.Argument(metavar="FILE.zip")]) -> None:
    """Write a run or a series as one small file, without walkers, that `report` and `open_run` read."""
    from ...pipeline.store import pack_run

    pack_run(path, file)
    log.info("Wrote %s (%.2f MB)", file, file.stat().st_size / 1e6)


@app.command()
def export(
    path: RunPath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="FILE.csv for the results; else TREXIO.")],
    csfs: Annotated[int | None, typer.Option(help="The point to export; by default the largest.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace FILE if it exists.")] = False,
) -> None:
    """Write a point's orbitals and optimised expansion as TREXIO, or the results as CSV."""
    from . import results

    for written in results.export(path, file, csfs, overwrite):
        log.info("Wrote %s", written)


@app.command()
def bench(as_json: Json = False) -> None:
    """Time the DMC kernel on one core, on the water expansion."""
    from ...pipeline.sampling.bench import measure_kernel

    rows = measure_kernel()
    if as_json:
        print(json.dumps({"kernel": rows}, indent=2))
        return
    print("determinants  µs per walker-step")
    for row in rows:
        print(f"{row['determinants']:12,}  {row['microseconds_per_walker_step']:18.1f}")


@app.command()
def serve(
    sources: Studies,
    cron: Annotated[str | None, typer.Option(help="When to run, such as '0 22 * * *'; else only on request.")] = None,
    timezone: Annotated[str, typer.Option(help="Of the schedule, such as Europe/Paris.")] = "UTC",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Each study's results go in DIR/<name>.")] = Path("runs"),
    dated: Annotated[bool, typer.Option("--dated", help="Start afresh each time, in DIR/<name>/<date>.")] = False,
    max_minutes: MaxMinutes = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    cluster: ClusterFile = None,
    host: Annotated[str, typer.Option(help="The address that the server listens on.")] = "127.0.0.1",
    port: int = 4200,
    home: Annotated[Path | None, typer.Option(metavar="DIR", help="The server's history and password.")] = None,
) -> None:
    """Offer studies in a lasting Prefect server, to run on a schedule or from its web page."""
    from .serving import Offer, serve_studies

    offer = Offer(cron, timezone, out, dated, max_minutes, workers, scheduler, cluster)
    serve_studies(sources, offer, host, port, home)


def _terminate(number: int, frame: FrameType | None) -> None:
    """SIGTERM, as batch systems send at a job's time limit, unwinds like Ctrl-C."""
    raise SystemExit(128 + number)


def main() -> None:
    os.environ.update({name: value for name, value in ONE_THREAD.items() if name not in os.environ})
    signal.signal(signal.SIGTERM, _terminate)
    log_to_console()
    status = 0
    try:
        app()
    except SystemExit as ending:
        status = ending.code if isinstance(ending.code, int) else 0
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        status = 2 if isinstance(error, InputError) else 1
    if "prefect" in sys.modules:
        # Everything is saved and stopped, but Prefect's exit hooks retry for minutes if its server has gone.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
