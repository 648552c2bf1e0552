"""What `dmcflow check` prints: the study with its defaults, the size of its CI space and a rough cost."""

import json
from typing import Any

from pyscf import gto

from ..editions import FIRST
from . import defaults
from .cautions import cautions
from .cost import expansion_size, listed_points, sampling_seconds
from .model import Study
from .recipes import RECIPES
from .width import usable_cores


def toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml_value(entry)}" for key, entry in value.items()) + " }"
    return json.dumps(value, ensure_ascii=False)


def describe(study: Study) -> str:
    """TOML that loads as the same study, unless it holds content from other files; the rest is comments."""
    mol = study.molecule.build()
    lines = [f"name = {toml_value(study.name)}", f"seed = {study.seed}", f"edition = {study.edition}"]
    lines += [f"accuracy = {toml_value(study.accuracy)}"] * (study.edition > FIRST)
    above = {"name", "seed", "edition", "accuracy"}
    for name, table in study.model_dump(mode="json", exclude=above, exclude_none=True).items():
        lines += ["", f"[{name}]", *_table_lines(study, name, table)]
    up, down = mol.nelec
    lines += [
        "",
        f"# Molecule: {defaults.formula(mol)}, {up} up and {down} down electrons, {mol.nao} basis functions",
        f"# CI space: {space_size(study, mol)}",
        f"# Rough cost of sampling: {duration(sampling_seconds(study, mol))} on one core "
        "(within a factor of a few; chemistry not included)",
        f"# Cores: it can use up to about {usable_cores(study, mol):,} at once",
        *(f"# Note: {caution}" for caution in cautions(study)),
    ]
    return "\n".join(lines) + "\n"


def description(study: Study) -> dict[str, Any]:
    """The same for programs."""
    mol = study.molecule.build()
    determinants, csfs = expansion_size(study, mol)
    return {
        "name": study.name,
        "study": study.model_dump(mode="json"),
        "formula": defaults.formula(mol),
        "electrons": list(map(int, mol.nelec)),
        "basis_functions": int(mol.nao),
        "determinants": int(determinants),
        "csfs": int(csfs),
        "core_seconds": sampling_seconds(study, mol),
        "cores": usable_cores(study, mol),
        "cautions": list(cautions(study)),
    }


def _table_lines(study: Study, name: str, table: dict[str, Any]) -> list[str]:
    if name == "molecule" and study.orbitals.sha256:
        lines = ["# The geometry and the basis are imported."]
        return lines + [f"{key} = {table[key]}" for key in ("charge", "spin")]
    if name == "molecule" and RECIPES[study.accuracy].softened:
        table = {**table, "ecp": table.get("ecp", "none")}
    if name == "truncation" and not table:
        return ["# The sweep is chosen once the CI vector is known."]
    if name == "state" and not table:
        searched = study.edition > FIRST and not study.orbitals.sha256
        return ["# The run finds the lowest." if searched else "# No search is made."]
    if name == "report":
        slope = [f"node_correction = {table['node_correction']}"] if "node_correction" in table else []
        return [*slope, f"# Published values: {'included' if 'published' in table else 'none'}."]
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
    if name == "molecule" and study.finds_spin:
        lines.append(f"# The run finds the spin. Sizes and costs here are for a spin of {study.molecule.spin}.")
    if name == "orbitals":
        provisional = study.orbitals.model_dump(include=set(study.orbitals.awaiting_spin), exclude_none=True)
        lines += [f"# {key} = {toml_value(value)}, unless another spin is found" for key, value in provisional.items()]
    if name == "optimize" and "target_error" not in table:
        targets = [study.optimize_target(point) for point in range(len(listed_points(study)) or 1)]
        shown = targets[0] if len(set(targets)) == 1 else targets
        lines.append(f"# target_error = {shown}, following [vmc] and [dmc]")
    return lines


def space_size(study: Study, mol: gto.Mole) -> str:
    determinants, csfs = expansion_size(study, mol)
    if determinants == 1:
        return "one determinant"
    if study.orbitals.method == "sci":
        return f"up to {determinants:,} selected determinants"
    if study.orbitals.method == "import":
        return f"{determinants:,} imported determinants"
    return f"{determinants:,} determinants, {csfs:,} CSFs, before spatial symmetry"


def duration(seconds: float) -> str:
    for length, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return f"{float(f'{seconds / length:.2g}'):,.0f} {unit}"
    return "a minute or so"
