"""Study files: finding them, reading them, and unfolding a series."""

from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from ..editions import CURRENT, FIRST
from ..errors import InputError
from ..formats import limits
from ..formats.text import decode, is_file, is_legacy, located, nearest, quoted, read_bytes
from ..formats.toml import parse_toml
from .messages import parse_tables
from .system.geometry import read_frames

_BUNDLED = Path(str(files("dmcflow.data"))) / "studies"


def bundled_studies() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.toml"))


def earlier_version(path: Path, edition: int) -> Path | None:
    """A bundled study as that edition had it, if it has changed since."""
    earlier = _BUNDLED / f"{path.stem}.edition-{edition}"
    return earlier if path.parent == _BUNDLED and earlier.is_file() else None


def find_study(source: str | Path) -> Path:
    """A file of that name, else the bundled study. A run's folder may share a bundled study's name."""
    path = Path(source)
    if not is_file(path) and str(source) in bundled_studies():
        return _BUNDLED / f"{source}.toml"
    if not is_file(path):
        guess = nearest(str(source), bundled_studies())
        hint = f"did you mean {guess!r}? " if guess else ""
        raise InputError(
            f"{source}: there is no such study file or bundled study; {hint}bundled: {', '.join(bundled_studies())}"
        )
    if path.suffix.lower() in (".fchk", ".fch", ".molden", ".trexio", ".chk", ".h5", ".hdf5"):
        raise InputError(f"{source}: this is a wave function, not a study; name it in a study as orbitals.file")
    if path.suffix.lower() in (".xyz", ".extxyz", ".zmat", ".gzmat", ".gjf", ".com", ".inp"):
        raise InputError(f"{source}: this is a geometry, not a study; `dmcflow init` writes a study for it")
    return path


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with single keys changed. [orbitals] and [truncation] change whole: their keys go together."""
    tables = dict(base)
    for name, table in changes.items():
        old = tables.get(name)
        if name in ("orbitals", "truncation") or not (isinstance(old, Mapping) and isinstance(table, Mapping)):
            tables[name] = table
        else:
            geometry = ("atoms", "xyz", "frame") if "atoms" in table or "xyz" in table else ()
            tables[name] = {key: value for key, value in old.items() if key not in geometry} | dict(table)
    return tables


def read_members(path: Path) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The tables of each study in a file, and its [[differences]] and [[curves]].

    There is one study, or one for each [[series]] entry and each chosen frame.
    """
    data = read_bytes(path, limits.STUDY_BYTES)
    tables = parse_toml(decode(data))
    if is_legacy(data) and not str(tables.get("name")).isascii():
        raise InputError("name: its letters cannot be told, since the file is not UTF-8; save it as UTF-8")
    tables.setdefault("name", path.stem.lstrip(".-"))
    relations = {key: tables.pop(key) for key in ("differences", "curves") if key in tables}
    for key in tables.keys() & {"difference", "curve"}:
        raise InputError(f"unknown key {key!r}; did you mean [[{key}s]]?")
    entries = tables.pop("series", None)
    if entries is None:
        return _frames(tables, path.parent), relations
    if not (isinstance(entries, list) and entries and all(isinstance(entry, dict) for entry in entries)):
        raise InputError("series: start each study of the series with a line [[series]]")
    limits.SERIES.check(len(entries))
    members = []
    for number, entry in enumerate(entries, start=1):
        with located(f"series entry {number}"):
            members += _frames(merged(tables, {"name": f"{tables['name']}-{number}"} | entry), path.parent)
            limits.SERIES.check(len(members))
    return members, relations


def _frames(tables: dict[str, Any], folder: Path) -> list[dict[str, Any]]:
    molecule = tables.get("molecule")
    chosen = molecule.get("frame") if isinstance(molecule, dict) else None
    if not (isinstance(molecule, dict) and (chosen == "all" or isinstance(chosen, list))):
        return [tables]
    given = parse_tables({"molecule": molecule | {"frame": None}}).molecule
    if given.xyz is None or given.atoms:
        raise InputError("molecule.frame: it picks frames of an XYZ file; give xyz, and no atoms")
    with located(f"molecule.xyz: {given.xyz}"):
        frames = read_frames(given, folder, FIRST if tables.get("edition") == FIRST else CURRENT)
    numbers = chosen if isinstance(chosen, list) else list(range(1, len(frames) + 1))
    if not numbers or any(type(number) is not int or number < 1 for number in numbers):
        raise InputError(f"molecule.frame: found {quoted(chosen)}, but it should list numbers from 1 up")
    with located(f"molecule.xyz: {given.xyz}"):
        limits.SERIES.check(len(numbers), "list the frames to run")
    # Each member reads its own frame, since what a comment means depends on the member's edition.
    width = len(str(len(frames)))
    return [
        merged(tables, {"name": f"{tables['name']}-{number:0{width}}", "molecule": {"frame": number}})
        for number in numbers
    ]
