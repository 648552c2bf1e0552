"""What `dmcflow check` prints: the study with its defaults, the size of its CI space and a rough cost."""

import json
from typing import Any

import numpy as np
from pyscf import gto

from ..analysis.extrapolate import timestep_targets
from ..chemistry import ci_size
from ..chemistry.sweep import DEFAULT_LARGEST, DEFAULT_POINTS
from . import defaults
from .model import Study

# One DMC walker-step of water on one core, in seconds. Both parts grow as the square of the electron count.
_WATER_STEP = 5e-6
_WATER_STEP_PER_DETERMINANT = 1.2e-9
# Imaginary time between independent local energies, and time spent reaching equilibrium, in 1/hartree.
_CORRELATION_TIME = 0.2
_EQUILIBRATION_TIME = 10.0
# Steps between independent samples in VMC, and the optimiser's work in VMC runs to its target.
_VMC_CORRELATION_STEPS = 5
_OPTIMIZER_RUNS = 3
# The quadrature of a pseudopotential evaluates Ψ at many more points.
_PSEUDOPOTENTIAL_STEP = 3
# Without a Jastrow factor the variance is about this much larger.
_BARE_VARIANCE = 10


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def describe(study: Study) -> str:
    """TOML that loads as the same study, unless it holds content from other files; the rest is comments."""
    mol = study.molecule.build()
    lines = [f"name = {toml_value(study.name)}", f"seed = {study.seed}"]
    for name, table in study.model_dump(mode="json", exclude={"name", "seed"}, exclude_none=True).items():
        lines += ["", f"[{name}]", *_table_lines(study, name, table)]
    up, down = mol.nelec
    lines += [
        "",
        f"# Molecule: {defaults.formula(mol)}, {up} up and {down} down electrons, {mol.nao} basis functions",
        f"# CI space: {space_size(study, mol)}",
        f"# Rough cost of sampling: {_duration(sampling_seconds(study, mol))} on one core "
        "(within a factor of a few; chemistry not included)",
    ]
    return "\n".join(lines) + "\n"


def _table_lines(study: Study, name: str, table: dict[str, Any]) -> list[str]:
    if name == "molecule" and study.orbitals.sha256:
        lines = ["# The geometry and the basis are imported."]
        return lines + [f"{key} = {table[key]}" for key in ("charge", "spin")]
    if name == "truncation" and not table:
        return ["# The sweep is chosen once the CI vector is known."]
    if name == "report":
        return [f"# Published values: {'included' if table else 'none'}."]
    lines = []
    for key, value in table.items():
        if key == "atoms":
            lines += ['atoms = """', value, '"""']
        elif isinstance(value, dict):
            lines += [
                f"{key}.{symbol} = {toml_value(entry)}"
                if isinstance(entry, str)
                else f"# {key}.{symbol} has {len(entry)} shells of its own."
                for symbol, entry in value.items()
            ]
        else:
            lines.append(f"{key} = {toml_value(value)}")
    if name == "optimize" and "target_error" not in table:
        targets = [study.optimize_target(point) for point in range(len(_listed(study)) or 1)]
        shown = targets[0] if len(set(targets)) == 1 else targets
        lines.append(f"# target_error = {shown}, following [vmc] and [dmc]")
    return lines


def _listed(study: Study) -> tuple[float, ...]:
    return study.truncation.csfs or study.truncation.cutoffs or study.truncation.weights or ()


def _counts(study: Study, mol: gto.Mole) -> tuple[int, int]:
    """Determinants and CSFs of the whole expansion."""
    orbitals = study.orbitals
    if orbitals.active_electrons and orbitals.active_orbitals:
        size = ci_size(mol, orbitals.active_electrons, orbitals.active_orbitals, orbitals.external_orbitals or 0)
        kept = min(size.determinants, orbitals.determinants or size.determinants)
        return kept, max(1, kept * size.csfs // size.determinants)
    source = study.source()
    count = 1 if source is None else len(source.coefficients)
    return count, count


def space_size(study: Study, mol: gto.Mole) -> str:
    determinants, csfs = _counts(study, mol)
    if determinants == 1:
        return "one determinant"
    if study.orbitals.method == "sci":
        return f"up to {determinants:,} selected determinants"
    if study.orbitals.method == "import":
        return f"{determinants:,} imported determinants"
    return f"{determinants:,} determinants, {csfs:,} CSFs, before spatial symmetry"


def sampling_seconds(study: Study, mol: gto.Mole) -> float:
    """Processor time of optimisation, VMC and DMC, from a typical variance and correlation time."""
    determinants, csfs = _counts(study, mol)
    points = len(_listed(study)) or min(csfs, DEFAULT_POINTS)
    sizes = study.truncation.csfs or np.geomspace(1, min(csfs, DEFAULT_LARGEST), points).tolist()
    variance = defaults.variance(mol) * (1 if study.wavefunction.jastrow else _BARE_VARIANCE)
    total = 0.0
    for point, size in enumerate(sizes):
        steps = _VMC_CORRELATION_STEPS * variance / study.vmc.target(point) ** 2
        if study.optimize.parameters:
            steps += _OPTIMIZER_RUNS * _VMC_CORRELATION_STEPS * variance / study.optimize_target(point) ** 2
        steps += _dmc_steps(study, variance, study.dmc.target(point))
        used = min(size, csfs) * determinants / csfs
        total += steps * (_WATER_STEP + _WATER_STEP_PER_DETERMINANT * used) * max(mol.nelectron / 10, 0.4) ** 2
    return total * (_PSEUDOPOTENTIAL_STEP if mol.has_ecp() else 1)


def _dmc_steps(study: Study, variance: float, target: float) -> float:
    timesteps = study.dmc.timesteps
    errors = timestep_targets(timesteps, target) if timesteps else []
    return sum(
        (_CORRELATION_TIME * variance / error**2 + _EQUILIBRATION_TIME * study.dmc.walkers) / timestep
        for timestep, error in zip(timesteps, errors, strict=True)
    )


def _duration(seconds: float) -> str:
    for length, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):,.0f} {unit}"
    return "a minute or so"
