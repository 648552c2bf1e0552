"""What the commands print and write from a finished or unfinished run."""

import json
import logging
from dataclasses import replace
from pathlib import Path

import xarray as xr
from rich.console import Console

from ...pipeline.errors import InputError, RunError
from ...pipeline.relations.results import SeriesResults
from ...pipeline.report.results import read_results
from ...pipeline.report.sections import TextTable, tables
from ...pipeline.report.series.data import curve_json, difference_json, series_csv
from ...pipeline.report.tables import as_csv, as_json, terminal_tables
from ...pipeline.store import open_run
from ...pipeline.store.disk.lock import writing_to
from ...pipeline.store.reading import read_series, series_runs
from ..folders import RUNS

log = logging.getLogger(__name__)


def show_outcome(runs: list[Path]) -> bool:
    """Print the tables of runs that have just ended. Whether all are complete and sound."""
    sound = True
    for run in runs:
        try:
            tree = open_run(run)
        except InputError:  # it was never begun
            sound = False
            continue
        except RunError as error:
            log.error("%s", error)
            sound = False
            continue
        results = read_results(tree)
        sound &= bool(results.points) and not results.flagged
        if results.points:
            print_tables(tables(results))
            log.info("Figure: %s  Report: %s", run / "energy.png", run / "report.html")
    return sound


def show_series(folder: Path, names: list[str]) -> bool:
    """Print the differences and curves among members that have just run. Whether all are sound."""
    from ...pipeline.report.series.page import page_path
    from ...pipeline.report.series.sections import series_tables

    try:
        series = read_series(folder, names)
    except (InputError, RunError):  # `show_outcome` has said why
        return False
    print_tables(series_tables(series))
    log.info("Report of the series: %s", page_path(series, folder))
    return not any(each.flags for each in series.related)


def print_tables(shown: list[TextTable]) -> None:
    console = Console()
    if not console.is_terminal:
        console.width = max(console.width, 160)  # a file has no edge to wrap at
    console.print(terminal_tables(shown))


def report(path: Path, out: Path | None, as_data: bool) -> None:
    from ...pipeline.report.page import write_report
    from ...pipeline.report.series.sections import series_tables

    series = series_runs(path)
    data, damaged = [], False
    for run in series or [path]:
        tree = open_run(run)
        damaged |= bool(tree.attrs["damage"])
        results = read_results(tree)
        folder = _report_folder(path, out) / (run.name if series else "")
        if as_data:
            data.append(as_json(results))
        else:
            print_tables(tables(results))
        try:
            write_report(results, folder)
            log.info("Figures and report.html are in %s", folder)
        except RunError as error:
            if not as_data:
                raise
            log.warning("%s", error)
    if series:
        whole = read_series(path)
        if not as_data:
            print_tables(series_tables(whole))
        _write_series(whole, _report_folder(path, out), as_data)
    if as_data:
        print(json.dumps(data if series else data[0], indent=2))
    if damaged:
        raise RunError("The store is damaged; the report shows the rest of it.")


def report_related(path: Path, out: Path | None, as_data: bool, kind: str) -> None:
    """Only the "differences" or the "curves" of a series."""
    from ...pipeline.report.series.sections import series_tables

    if not series_runs(path):
        open_run(path)  # says what is wrong with a path that holds nothing
        raise InputError(f"--{kind}: {path} is one run. Name the folder of a series whose study has [[{kind}]].")
    series = read_series(path)
    if as_data:
        data = map(difference_json, series.differences) if kind == "differences" else map(curve_json, series.curves)
        print(json.dumps(list(data), indent=2))
    elif not getattr(series, kind):
        raise InputError(f"--{kind}: {path} has none. Add [[{kind}]] to its study, and run that again.")
    else:
        print_tables(series_tables(replace(series, **{"curves" if kind == "differences" else "differences": ()})))
    _write_series(series, _report_folder(path, out), as_data)
    if any(member.damaged for member in series.members.values()):
        raise RunError("The store is damaged; the report shows the rest of it.")


def _report_folder(path: Path, out: Path | None) -> Path:
    """A packed run's files go to runs/<its name>-report, since it may lie among the installed ones."""
    if out is not None:
        return out
    if path.parent.is_file():  # a member of a packed series
        return _report_folder(path.parent, None) / path.name
    return RUNS / f"{path.stem}-report" if path.is_file() else path.parent if path.suffix == ".zarr" else path


def _write_series(series: SeriesResults, folder: Path, optional: bool) -> None:
    from ...pipeline.report.series.page import page_path, write_series_report

    try:
        write_series_report(series, folder)
        log.info("Report of the series: %s", page_path(series, folder))
    except RunError as error:
        if not optional:
            raise
        log.warning("%s", error)


def export(path: Path, file: Path, csfs: int | None, overwrite: bool) -> list[Path]:
    """A name that ends in .csv gets the results; any other gets one point's wave function as TREXIO.

    A series has one table, and a wave function for each member, in FILE-<member>. Returns the files written.
    """
    series, table = series_runs(path), file.suffix.lower() == ".csv"
    runs = series or [path]
    files = [file.with_name(f"{file.stem}-{run.name}{file.suffix}") for run in runs] if series and not table else [file]
    for each in files:
        if each.exists() and not overwrite:
            raise InputError(f"{each} exists. Choose another name, or add --overwrite.")
    trees = [open_run(run) for run in runs]
    if any(tree.attrs["damage"] for tree in trees):
        raise RunError(f"Nothing was exported, because {path} is damaged.")
    if table:
        text = series_csv(read_series(path)) if series else as_csv(read_results(trees[0]))
        with writing_to(file):
            file.write_text(text, encoding="utf-8", newline="")
        return files

    from ...pipeline.formats.orbitals.trexio_export import write_trexio
    from ...pipeline.store.trials import trial_at

    points = [_ready_point(run, tree, csfs) for run, tree in zip(runs, trees, strict=True)]
    for each, tree, point in zip(files, trees, points, strict=True):
        trial = trial_at(tree, point)
        below = len(tree["orbitals"].attrs.get("state", {}).get("below", ()))
        write_trexio(each, trial.mol, trial.orbitals, trial.expansion, overwrite=overwrite, below=below)
    return files


def _ready_point(run: Path, tree: xr.DataTree, csfs: int | None) -> int:
    counts = tree["summary"].dataset["csfs"].values.tolist()
    if not counts:
        raise InputError(f"{run} has no orbitals yet. Run its study first.")
    if csfs is not None and csfs not in counts:
        raise InputError(f"--csfs: {run} has no point with {csfs} CSFs. It has {', '.join(map(str, counts))}.")
    index = counts.index(csfs) if csfs else len(counts) - 1
    study, point = tree["provenance"].attrs["study"], f"/points/{index}"
    last = "optimize" if study["optimize"]["parameters"] else "expansion"
    if f"{point}/{last}" not in tree.groups:
        raise InputError(f"{run}: the point with {counts[index]} CSFs is not ready. Run the study further first.")
    if last == "optimize" and not tree[f"{point}/optimize"].attrs["finished"]:
        log.warning("This point's optimisation has not converged; the best coefficients so far are exported.")
    return index
