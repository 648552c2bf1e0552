"""Reading a run or a series, finished or not, while it runs or from its packed file."""

import io
import logging
import zipfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError, RunError
from ..relations.dataset import related_dataset
from ..relations.members import Member
from ..relations.results import SeriesResults, series_results
from ..statistics.differences import best_energy_cautions
from .datasets import CI_VECTOR, POPULATIONS, WALKERS
from .disk.folder import ROOT_METADATA, STORE, Archive, DamagedPiece, Source, open_source
from .disk.lock import writing_to
from .disk.pieces import METADATA, Files, Record, decode, encode, group_metadata, read_record
from .names import PROVENANCE, SUMMARY
from .plan import Plan, PlannedPoint, Stage, caught_up
from .series import SERIES_FILE, index_bytes, read_packed, read_relations, read_series_index
from .summary import summarize

log = logging.getLogger(__name__)


class _Snapshot:
    """The pieces of a run's current plan, as far as they exist and are whole."""

    def __init__(self, source: Source, run: str | Path) -> None:
        files = source.read(PROVENANCE)
        if files is None:
            raise InputError(f"{run} holds no results yet. Run its study first.")
        self.format_version = source.check_format()
        self.provenance = read_record(files)
        self.plan = Plan.model_validate(self.provenance["plan"])
        self.pieces: dict[str, Files] = {PROVENANCE: files}
        self.damage: dict[str, str] = {}

        @cache
        def fetch(name: str) -> Record | None:
            try:
                if files := source.read(name, without=(WALKERS, POPULATIONS, CI_VECTOR)):
                    self.pieces[name] = files
            except DamagedPiece as error:
                self.damage[name] = str(error)
            return self.record(name)

        def missing(plan: Plan) -> int:
            return sum(fetch(name) is None for name in plan.pieces())

        if missing(self.plan) and self.plan.points and not self.damage:
            self.plan = min(self.plan, caught_up(self.plan, self.provenance["study"], fetch), key=missing)
            self.pieces = {name: self.pieces[name] for name in (PROVENANCE, *self.plan.pieces()) if name in self.pieces}

    def record(self, name: str) -> Record | None:
        return read_record(self.pieces[name]) if name in self.pieces else None

    def summary(self) -> xr.Dataset:
        """Worked out from the pieces that were read, since the stored one may be a moment older."""
        points = tuple(self._with_damage(point) for point in self.plan.points)
        return summarize(self.plan.model_copy(update={"points": points}), self.record)

    def member(self, name: str) -> Member:
        plan, study = self.plan, self.provenance["study"]
        coefficients = np.zeros(0)
        if study["truncation"].get("cutoffs") and plan.points and plan.points[-1].expansion in self.pieces:
            coefficients = decode(self.pieces[plan.points[-1].expansion])[""]["coefficients"].to_numpy()
        solved = self.record(plan.chemistry) or {}
        summary = self.summary()
        cautions = *plan.cautions, *best_energy_cautions(summary, study)
        found = solved.get("state", {}), cautions, coefficients, bool(self.damage), solved.get("electrons")
        return Member(name, summary, study, *found)

    def _with_damage(self, point: PlannedPoint) -> PlannedPoint:
        pieces = self.plan.model_copy(update={"points": (point,)}).pieces()
        damage = [f"{name} in the store is damaged" for name in pieces if name in self.damage]
        return point.model_copy(update={"failures": (*point.failures, *damage)})


def open_run(run: str | Path) -> xr.DataTree:
    """A run's results, in memory, from its folder or its packed file. The "summary" node is indexed by point.

    A damaged piece is left out, logged, flagged in the summary and listed in the root's "damage" attribute.
    """
    snapshot = _take_snapshot(run)
    plan, pieces, provenance = snapshot.plan, snapshot.pieces, snapshot.provenance
    root = {
        "name": provenance["name"],
        "format_version": snapshot.format_version,
        "damage": [*snapshot.damage.values()],
    }
    nodes = {
        "/": xr.Dataset(attrs=root),
        PROVENANCE: xr.Dataset(attrs=provenance),
        SUMMARY: snapshot.summary(),
    }

    def add(path: str, piece: str | None, node: str) -> None:
        if piece and piece in pieces:
            nodes[path] = decode(pieces[piece])[node].assign_attrs(read_record(pieces[piece]))

    add("orbitals", plan.chemistry, "orbitals")
    stages: dict[str, Stage | None] = {"jastrow": plan.jastrow}
    for index, point in enumerate(plan.points):
        add(f"points/{index}/expansion", point.expansion, "")
        add(f"points/{index}/form", point.form, "")
        stages |= {f"points/{index}/optimize": point.optimize, f"points/{index}/vmc": point.vmc}
        stages |= {f"points/{index}/dmc/{step}": stage for step, stage in enumerate(point.dmc)}
    for path, stage in stages.items():
        if stage:
            add(path, stage.piece, "series")
    return xr.DataTree.from_dict(nodes)


def series_runs(folder: str | Path) -> list[Path]:
    """The runs of the series in a folder or a packed file that have begun, in order; none if it holds no series."""
    folder = Path(folder)
    runs = [folder / name for name in read_series_index(folder)]
    if runs and folder.is_file():
        return [run for run in runs if zipfile.Path(folder, f"{run.name}.zip").exists()]
    return [run for run in runs if any(run.glob(f"*/{PROVENANCE}"))]


def read_series(folder: str | Path, only: Collection[str] | None = None) -> SeriesResults:
    """The members' best energies, and the differences and curves that they make. `only` names the members wanted."""
    folder = Path(folder)
    names = read_series_index(folder) if only is None else list(only)
    begun = set(series_runs(folder))
    members = {name: _take_snapshot(folder / name).member(name) for name in names if folder / name in begun}
    if not members:
        raise InputError(f"{folder} holds no series. Name the --out folder of a run of several studies.")
    relations = [each for each in read_relations(folder) if each.members.keys() <= set(names)]
    name = folder.stem if folder.is_file() else folder.resolve().name
    return replace(series_results(name, names, members, relations), shares_folder=(folder / STORE).exists())


def open_series(folder: str | Path) -> xr.Dataset:
    """The summaries of a series along a "study" dimension, with its differences and curves. What is missing is NaN."""
    return series_dataset(read_series(folder))


def series_dataset(series: SeriesResults) -> xr.Dataset:
    summaries = []
    for summary in (member.summary for member in series.members.values()):
        totals = {
            "orbital_energy": ((), summary.attrs.get("orbital_energy", float("nan")), {"units": "hartree"}),
            "core_seconds": ((), summary.attrs["core_seconds"], {"units": "s"}),
        }
        summaries.append(summary.drop_attrs(deep=False).assign(totals))
    missing = {"flags": "", "finished": False}
    stacked = xr.concat(summaries, "study", data_vars="all", join="outer", fill_value=missing)
    return stacked.assign_coords(study=list(series.members)).assign(related_dataset(series))


def pack_run(run: str | Path, file: str | Path) -> None:
    """Write a run's current results as one zipped Zarr store, without what is needed only to continue.

    A series becomes a zip file of its index and its members' packed runs.
    """
    file = Path(file)
    if file.suffix.lower() != ".zip" or file.is_dir() or not file.parent.is_dir():
        raise InputError(f"Cannot pack into {file}. Name a file that ends in .zip, in a folder that exists.")
    if runs := series_runs(run):
        members = {f"{each.name}.zip": _packed(each) for each in runs}
        content = _zipped(members | {SERIES_FILE: index_bytes(Path(run)) or b""})
    else:
        content = _packed(run)
    partial = file.with_name(f".{file.name}.partial")
    with writing_to(file):
        try:
            partial.write_bytes(content)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)


def _packed(run: str | Path) -> bytes:
    snapshot = _take_snapshot(run)
    if snapshot.damage:
        raise RunError(f"{run} was not packed, because it is damaged.")
    members = {METADATA: ROOT_METADATA}
    for name, files in (snapshot.pieces | {SUMMARY: encode({"": snapshot.summary()})}).items():
        if "/" in name:
            members[f"{name.split('/')[0]}/{METADATA}"] = group_metadata()
        members |= {f"{name}/{path}": content for path, content in files.items()}
    return _zipped(members)


def _zipped(members: Mapping[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted(members):
            archive.writestr(zipfile.ZipInfo(path), members[path], zipfile.ZIP_DEFLATED)
    return content.getvalue()


@contextmanager
def _open_source(run: Path) -> Iterator[Source]:
    """A member of a packed series is FILE.zip/<name>."""
    if run.is_file() and (names := read_series_index(run)):
        raise InputError(f"{run} holds a series. Name one of its members, such as {run / names[0]}.")
    packed = read_packed(run.parent, f"{run.name}.zip")
    if packed is None:
        with open_source(run) as source:
            yield source
    elif zipfile.is_zipfile(io.BytesIO(packed)):
        yield Archive(run, zipfile.ZipFile(io.BytesIO(packed)))
    else:
        raise DamagedPiece(f"{run} is damaged. Pack the series again.")


def _take_snapshot(run: str | Path) -> _Snapshot:
    with _open_source(Path(run)) as source:
        snapshot = _Snapshot(source, run)
    for message in snapshot.damage.values():
        log.warning("%s", message)
    return snapshot
