"""From the tables that a user wrote to a study with every default filled in and every file inlined."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pyscf import gto

from ..editions import FIRST
from ..errors import InputError
from ..formats import limits
from ..formats.published import load_published
from ..formats.text import located, quoted
from . import defaults
from .messages import parse_tables
from .recipes import RECIPES, recipe_keys
from .system.molecule import resolve_molecule
from .system.orbitals import resolve_orbitals
from .system.sources import resolve_import
from .system.state import check_symmetry, orbitals_for_any_spin, with_multiplicity
from .tables import WALKERS_PER_BLOCK, Dmc, Optimize, Tables

_LONGEST_NAME = 100


def resolve(given: Mapping[str, Any], folder: Path) -> Tables:
    """Paths are relative to `folder`. Resolving the result again changes nothing and reads no file."""
    tables = parse_tables(_with_files(given, folder))
    recipe = RECIPES[tables.accuracy]
    if tables.edition == FIRST and tables.accuracy != "standard":
        raise InputError(f"accuracy: edition {FIRST} has no {tables.accuracy!r}; remove one of the two keys")
    tables = tables.model_copy(update={"molecule": with_multiplicity(tables)})
    if tables.orbitals.file is None and tables.orbitals.sha256 is None:
        molecule = resolve_molecule(tables.molecule, folder, tables.edition, recipe.softened)
        orbitals = tables.orbitals
    else:
        molecule, orbitals = resolve_import(tables.molecule, tables.orbitals, tables.state, folder, tables.edition)
    with located("molecule"):
        mol = molecule.build()
    check_symmetry(tables.state.symmetry, mol)
    if tables.accuracy != "standard" and orbitals.sha256 is None:
        tables = _with_recipe(tables, mol)
        orbitals = tables.orbitals
    _check_points(tables)
    finds_spin = tables.model_copy(update={"molecule": molecule, "orbitals": orbitals}).finds_spin
    vmc = _with_defaults(tables.vmc, target_error=recipe.errors * max(0.001, defaults.dmc_target(mol)))
    return tables.model_copy(
        update={
            "name": _name(tables.name or defaults.formula(mol)),
            "molecule": molecule,
            "orbitals": (orbitals_for_any_spin if finds_spin else resolve_orbitals)(orbitals, mol, tables.state),
            "optimize": _optimize(tables),
            "vmc": vmc,
            "dmc": _dmc(tables.dmc, mol, tables.edition, recipe.errors),
        }
    )


def _with_recipe(tables: Tables, mol: gto.Mole) -> Tables:
    changes = recipe_keys(
        RECIPES[tables.accuracy], lambda name: getattr(tables, name).model_dump(exclude_unset=True), mol
    )
    return tables.model_copy(
        update={name: getattr(tables, name).model_copy(update=keys) for name, keys in changes.items()}
    )


def _with_files(given: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Python's paths become text, and the name of a file of published values becomes its content."""

    def as_text(value: Any, depth: int) -> Any:
        if isinstance(value, Mapping) and depth < 3:
            return {key: as_text(entry, depth + 1) for key, entry in value.items()}
        return str(value) if isinstance(value, Path) else value

    tables = as_text(given, 0)
    report = tables.get("report")
    if isinstance(report, dict) and isinstance(report.get("published"), str):
        report["published"] = load_published(report["published"], folder)
    return tables


def _with_defaults(table: Any, **values: Any) -> Any:
    missing = {key: value for key, value in values.items() if key not in table.model_fields_set}
    return table.model_copy(update=missing)


def _name(name: str) -> str:
    name = unicodedata.normalize("NFC", name).strip()
    if not name.isprintable() or not name.strip(".") or re.search(r"[/\\]|^[-.]", name):
        raise InputError(f"name: {quoted(name)} cannot name a folder; drop slashes, control codes and a leading . or -")
    if len(name.encode()) > 2 * _LONGEST_NAME or len(name) > _LONGEST_NAME:
        raise InputError(f"name: {quoted(name)} is too long; use at most {_LONGEST_NAME} characters")
    return name


def _check_points(tables: Tables) -> None:
    lists = {key: values for key, values in tables.truncation if values is not None}
    if len(lists) > 1:
        raise InputError(f"truncation: found {' and '.join(lists)}; keep one of them")
    points = sum(map(len, lists.values()))
    for key in ("optimize", "vmc", "dmc"):
        target = getattr(tables, key).target_error
        if isinstance(target, tuple) and len(target) != points:
            raise InputError(
                f"{key}.target_error: found {len(target)} targets for {points} points under [truncation]; "
                "give one number, or one for each point"
            )


def _optimize(tables: Tables) -> Optimize:
    if tables.wavefunction.jastrow:
        return tables.optimize
    # Without a Jastrow factor the CI coefficients are what the user means to sample.
    optimize = _with_defaults(tables.optimize, parameters=())
    if "jastrow" in optimize.parameters:
        raise InputError(
            'optimize.parameters: "jastrow" cannot be optimised while wavefunction.jastrow is false; '
            "remove it from the list, or turn the Jastrow factor on"
        )
    return optimize


def _dmc(given: Dmc, mol: gto.Mole, edition: int, errors: float) -> Dmc:
    if edition == FIRST and given.localisation != "tmoves":
        raise InputError(f"dmc.localisation: edition 1 has no {given.localisation!r}; remove one of the two keys")
    dmc = _with_defaults(
        given,
        target_error=errors * defaults.dmc_target(mol),
        timesteps=(defaults.timestep(mol, edition),),
        walkers=WALKERS_PER_BLOCK * given.blocks,
    )
    if edition > FIRST and not given.model_fields_set & {"blocks", "walkers"}:
        dmc = dmc.model_copy(update={"blocks": defaults.dmc_blocks(mol, dmc.walkers, edition)})
    with located("dmc.walkers"):
        limits.WALKER_ELECTRONS.check(dmc.walkers * mol.nelectron, "use fewer walkers")
    if dmc.walkers < dmc.blocks:
        raise InputError(
            f"dmc.walkers: {dmc.walkers} cannot fill {dmc.blocks} blocks; use more walkers or fewer blocks"
        )
    return dmc
