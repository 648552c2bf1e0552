"""The short, commented study that `dmcflow init` writes for a geometry."""

import os
import re
from pathlib import Path
from typing import Any

from ..errors import InputError
from . import defaults
from .describe import space_size, toml_value
from .model import Study

_OPTIONS = ("frame", "unit", "basis", "charge", "spin")


def write_study(
    xyz: Path,
    out: Path | None = None,
    *,
    basis: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    unit: str | None = None,
    frame: int | None = None,
    accuracy: str | None = None,
) -> Path:
    """Checks the molecule and writes its study, by default as NAME.toml in the current folder."""
    out = out or Path(f"{xyz.stem}.toml")
    given = {"frame": frame, "unit": unit, "basis": basis, "charge": charge, "spin": spin}
    options = {key: value for key, value in given.items() if value is not None}
    study = checked_study(xyz, options, accuracy)
    if isinstance(study.molecule.basis, str):
        basis = study.molecule.basis
    elif basis:
        basis = relative(Path(basis), out)
    write_new(out, _text(study, relative(xyz, out), basis, frame, set(options)))
    return out


def checked_study(xyz: Path, options: dict[str, Any], accuracy: str | None) -> Study:
    """The geometry's study with these [molecule] keys. A refusal names the option that would mend it."""
    try:
        return Study(name=xyz.stem.lstrip(".-"), accuracy=accuracy or "standard", molecule={"xyz": xyz} | options)
    except InputError as error:
        keys = [f"--{key}" for key in _OPTIONS if re.search(rf"molecule\.{key}:|[Ss]et {key} ", str(error))]
        raise InputError(f"{error} (here: {keys[0]})" if keys else error) from None


def check_new(out: Path) -> None:
    if os.path.lexists(out):
        raise InputError(f"{out}: it exists already; remove it, or name another file")


def write_new(out: Path, text: str) -> None:
    check_new(out)
    try:
        with out.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"{out}: it cannot be written ({error.strerror})") from None


def setting_line(key: str, value: object, comment: str = "") -> str:
    text = f"{key} = {toml_value(value)}"
    return f"{text:<26} # {comment}" if comment else text


def accuracy_line(study: Study) -> str:
    return setting_line("accuracy", study.accuracy, '"quick", "standard" or "chemical"; other keys override its part')


def relative(path: Path, study: Path) -> str:
    return Path(os.path.relpath(path.resolve(), study.resolve().parent)).as_posix()


def _text(study: Study, xyz: str, basis: str | None, frame: int | None, told: set[str]) -> str:
    molecule, orbitals, mol = study.molecule, study.orbitals, study.molecule.build()

    def setting(key: str, value: object, comment: str) -> str:
        """A comment, unless the user gave it: the XYZ file, the accuracy or the run may know better."""
        return setting_line(key if key in told else f"# {key}", value, comment)

    lines = [
        f"# {defaults.formula(mol)}, {mol.nelectron} electrons. `dmcflow check` shows defaults and cost.",
        setting_line("name", study.name),
        accuracy_line(study),
        "",
        "[molecule]",
        setting_line("xyz", xyz),
        *([setting_line("frame", frame)] if frame else []),
        setting_line("unit", molecule.unit),
        setting("basis", basis or molecule.basis, "any Basis Set Exchange name, or a file"),
        setting("charge", molecule.charge, "left out, the XYZ comment's or 0"),
        setting("spin", molecule.spin, "up minus down electrons; left out, the XYZ comment's or the lowest state's"),
        "",
        "[orbitals]",
        setting("method", orbitals.method, '"hf", "dft", "casscf", "soci" or "sci"'),
    ]
    if orbitals.method == "casscf":
        lines += [
            setting("active_electrons", orbitals.active_electrons, "the valence shell, or its most correlated part"),
            setting("active_orbitals", orbitals.active_orbitals, space_size(study, mol)),
            "",
            "[truncation]",
            "# csfs = [1, 10, 100]      # left out, the sweep suits the CI vector",
        ]
    lines += [
        "",
        "[vmc]",
        setting("target_error", study.vmc.target_error, "hartree"),
        "",
        "[dmc]",
        setting("target_error", study.dmc.target_error, "half the error costs four times as much"),
        setting("timesteps", study.dmc.timesteps, "several are extrapolated to zero; [] skips DMC"),
    ]
    return "\n".join(lines) + "\n"
