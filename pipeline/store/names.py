"""Names of pieces. Each ends in a hash of all that decides the piece's content, and of nothing else.

Targets and time budgets only decide how far a stage goes, so they are left out and a stage continues when
they change. A name hashes the *result* of the stage before it, not its settings: orbitals computed twice
may differ in sign, and an optimisation that is continued gives another trial function.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..editions import FIRST

if TYPE_CHECKING:
    from pydantic import BaseModel

    from ..study import Study

PROVENANCE = "provenance"
SUMMARY = "summary"

_HOW_FAR = {"target_error", "dipole_error", "max_minutes"}


def chemistry_name(study: Study) -> str:
    mol = study.molecule.build()
    molecule = (mol._atom, mol._basis, mol._ecp, mol.charge, mol.spin, bool(mol.cart))
    uncounted = () if study.state.is_counted else ("root",)
    state = study.finds_spin, study.orbitals.awaiting_spin, _settings(study.state, *uncounted)
    later = () if study.edition == FIRST else (study.edition, state)
    return _name("chemistry", study.orbitals.method, molecule, _settings(study.orbitals, "file"), *later)


def expansion_name(study: Study, chemistry: str, result: str, csfs: int) -> str:
    """`result` is the digest of the orbitals and CI vector. It alone can be the same for two molecules."""
    return _name("expansion", f"{csfs}csfs", result, *(() if study.edition == FIRST else (chemistry,)))


def form_name(study: Study, csfs: int, expansion: str) -> str:
    return _name("form", f"{csfs}csfs", expansion, study.edition, _settings(study.wavefunction))


def guess_key(study: Study, expansion: str, form: str) -> str:
    """Stands for a trial function before optimisation. `form` is the digest of its form.

    The first edition has one form for each expansion, and its pieces were named without it.
    """
    return expansion if study.edition == FIRST else f"{expansion}+{form}"


def jastrow_name(study: Study, guess: str) -> str:
    return _name("optimize", "first", guess, _optimize_settings(study))


def optimize_name(study: Study, csfs: int, guess: str, start: str | None) -> str:
    """`start` is the digest of the parameters that the optimisation starts from."""
    return _name("optimize", f"{csfs}csfs", guess, start, _optimize_settings(study))


def vmc_name(study: Study, csfs: int, guess: str, parameters: str | None) -> str:
    """`parameters` is the digest of the optimised parameters, if there are any."""
    settings = _trial_settings(study), _settings(study.vmc), *_tallied(study)
    return _name("vmc", f"{csfs}csfs", guess, parameters, *settings)


def dmc_name(study: Study, csfs: int, guess: str, parameters: str | None, timestep: float) -> str:
    settings = _trial_settings(study), _settings(study.dmc, "timesteps"), timestep
    return _name("dmc", f"{csfs}csfs-tau{timestep:g}", guess, parameters, settings, *_tallied(study))


def digest(datasets: Iterable[xr.Dataset]) -> str:
    """A hash of the values in some datasets, whatever way they are stored."""
    hashed = hashlib.sha256()
    for dataset in datasets:
        for name in sorted(map(str, dataset.data_vars)):
            values = dataset[name].to_numpy()
            hashed.update(f"{name}{values.shape}".encode())
            hashed.update(np.ascontiguousarray(values, dtype="<f8").data)
    return hashed.hexdigest()[:16]


def parameters_digest(series: xr.Dataset) -> str:
    """A hash of what an optimisation hands on, without its history."""
    return digest([series.drop_dims("iteration", errors="ignore")])


def _tallied(study: Study) -> tuple[Any, ...]:
    return (_settings(study.properties),) if study.properties.wanted else ()


def _trial_settings(study: Study) -> tuple[Any, ...]:
    return study.edition, study.seed, _settings(study.wavefunction)


def _optimize_settings(study: Study) -> tuple[Any, ...]:
    settings = _settings(study.optimize) | {"parameters": sorted(study.optimize.parameters)}
    return _trial_settings(study), settings, study.vmc.blocks


def _settings(table: BaseModel, *irrelevant: str) -> dict[str, Any]:
    return table.model_dump(mode="json", exclude={*_HOW_FAR, *irrelevant}, exclude_none=True)


def _name(kind: str, label: str, *content: Any) -> str:
    text = json.dumps([label, *content], sort_keys=True, default=lambda value: np.asarray(value).tolist())
    return f"{kind}/{label}-{hashlib.sha256(text.encode()).hexdigest()[:16]}"
