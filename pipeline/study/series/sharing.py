"""The defaults that related members take together, so that their errors can cancel, and their shares of a target."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import ROUND_DOWN, Context
from functools import partial
from math import sqrt
from typing import Any

import numpy as np

from ...chemistry.space import LARGEST_DEFAULT_ACTIVE
from ...chemistry.sweep import DEFAULT_LARGEST, DEFAULT_POINTS
from ...editions import FIRST
from ...formats.basis import SMOOTH_BASIS
from ...formats.pseudopotentials import family_of
from ...formats.text import located
from ...formats.xyz import GHOST, parse_atoms
from ...relations.given import Difference, EnergyCurve, Relation
from ...statistics.differences import share_targets
from ..cost import error_cost, listed_points
from ..model import Study
from ..recipes import MOST_SELECTED_ELECTRONS, RECIPES, Changes, recipe_keys
from ..tables import Molecule, Optimize
from .bases import has_valence_correlation, is_complex, valence_space, with_diffuse
from .coordinates import fragments

SWEEP = [round(count) for count in np.geomspace(1, DEFAULT_LARGEST, DEFAULT_POINTS)]
# The smaller points of a sweep are not in the difference itself. This makes each cost a quarter as much.
LOOSER = 2.0
ONE_DETERMINANT = ("hf", "dft")

# Of a corrected energy's variance, VMC's cheapest share. For one error bar it costs about a third of what DMC does.
_VMC_SHARE = 0.15


def with_shared_defaults(studies: Sequence[Study], relations: Sequence[Relation]) -> list[Study]:
    """Only keys that a member leaves out are filled in. Each step sees what those before it chose."""
    members = {study.name: study for study in studies}
    swept = {name for relation in relations if isinstance(relation, Difference) for name in relation.members}
    for curve in (relation for relation in relations if isinstance(relation, EnergyCurve)):
        names = [name for name in curve.members if members[name].edition > FIRST]
        _apply(members, names, _fragments([members[name] for name in names]))
    for group in _groups(relations):
        # The first edition's members keep their own defaults, so that their runs continue.
        names = [name for name in members if name in group and members[name].edition > FIRST]
        points = slice(None) if group & swept else slice(-1, None)
        for step in (_potentials, _basis, _sampling, _stated_truncation):
            _apply(members, names, step([members[name] for name in names]))
        for step in (partial(_method, points=points), _active_space, partial(_truncation, sweep=SWEEP[points])):
            _apply(members, names, step([members[name] for name in names]))
    return list(members.values())


def shares(studies: Sequence[Study], relations: Sequence[Relation]) -> dict[str, float]:
    """The error wanted of each member of a difference that has a target. It follows from the study alone."""
    aimed = [each for each in relations if isinstance(each, Difference) and each.target_error]
    members = [study for study in studies if any(study.name in each.members for each in aimed)]
    if not members:
        return {}
    rows = [[each.members.get(study.name, 0.0) for study in members] for each in aimed]
    targets = [each.target_error for each in aimed]
    for study in members:
        if _states(study, _last_stage(study), "target_error"):
            rows.append([float(other is study) for other in members])
            stage = _last_stage(study)
            targets.append(getattr(study, stage).target(_largest_point(study)) / _stage_shares(study)[stage])
    costs = [error_cost(study, study.molecule.build()) for study in members]
    errors = share_targets(np.array(rows), np.array(targets), np.array(costs))
    return {study.name: _rounded(error) for study, error in zip(members, errors, strict=True)}


def target_changes(study: Study, share: float | None) -> Changes:
    """Never `optimize.target_error`: stated, a tighter one would start the sampling afresh."""
    if share is None:
        return {}
    changes: Changes = {}
    for stage, part in _stage_shares(study).items():
        points, error = range(len(listed_points(study)) or 1), _rounded(share * part)
        stated = _states(study, stage, "target_error")
        targets = [getattr(study, stage).target(point) if stated else LOOSER * error for point in points]
        largest = _largest_point(study)
        targets[largest] = min(error, targets[largest])
        changes[stage] = {"target_error": targets if len(targets) > 1 else targets[0]}
    return changes


def _stage_shares(study: Study) -> dict[str, float]:
    """Each stage's error, for a unit error of the best energy."""
    if (slope := study.report.node_correction) and study.dmc.timesteps:
        return {"dmc": sqrt(1 - _VMC_SHARE) / (1 + slope), "vmc": sqrt(_VMC_SHARE) / slope}
    return {_last_stage(study): 1.0}


def _rounded(error: float) -> float:
    """Three figures are the same on every processor."""
    return float(Context(3, ROUND_DOWN).create_decimal(f"{error:.9g}"))


def _last_stage(study: Study) -> str:
    return "dmc" if study.dmc.timesteps else "vmc"


def _largest_point(study: Study) -> int:
    return int((np.argmin if study.truncation.cutoffs else np.argmax)(listed_points(study) or [0]))


def _groups(relations: Sequence[Relation]) -> list[set[str]]:
    groups: list[set[str]] = []
    for relation in relations:
        joined = set(relation.members).union(*(group for group in groups if group & set(relation.members)))
        groups = [*(group for group in groups if not group & joined), joined]
    return groups


def _apply(members: dict[str, Study], names: Sequence[str], changes: Sequence[Changes]) -> None:
    for name, tables in zip(names, changes, strict=True):
        if tables := {table: keys for table, keys in tables.items() if keys}:
            with located(f"{name}, with the keys that it takes from the other members"):
                members[name] = members[name].with_defaults(tables)


def _states(study: Study, table: str, key: str) -> bool:
    imported = study.orbitals.sha256 is not None and table in ("molecule", "orbitals")
    return imported or study.stated(table).get(key) is not None


def _agreed(values: Iterable[Any]) -> Any:
    """The one value that all have; None if they differ, or there is none."""
    first, *others = [*values] or [None]
    return first if all(other == first for other in others) else None


def _inherited(group: Sequence[Study], table: str, key: str) -> list[dict[str, Any]]:
    """A key that some members state alike, for each of those that leave it out."""
    value = _agreed(getattr(getattr(study, table), key) for study in group if _states(study, table, key))
    return [{} if value is None or _states(study, table, key) else {key: value} for study in group]


def _by_element(study: Study, key: str) -> dict[str, Any]:
    """Each element's basis or pseudopotential. Ghosts have only the first."""
    entry, atoms = getattr(study.molecule, key) or {}, parse_atoms(study.molecule.atoms)
    if key == "ecp" and study.orbitals.sha256:  # a file has the numbers, and other members need the name
        entry = {element: family_of(each, element) or each for element, each in study.molecule.potentials().items()}
    return {
        atom.element: entry if isinstance(entry, str) else entry.get(atom.symbol, "none")
        for atom in atoms
        if key == "basis" or not atom.symbol.startswith(GHOST)
    }


def _stated_by_element(group: Sequence[Study], key: str) -> dict[str, Any]:
    stated = [_by_element(study, key) for study in group if _states(study, "molecule", key)]
    found = {element: _agreed(each[element] for each in stated if element in each) for own in stated for element in own}
    return {element: entry for element, entry in found.items() if entry is not None}


def _potentials(group: Sequence[Study]) -> list[Changes]:
    named = {element: name for element, name in _stated_by_element(group, "ecp").items() if isinstance(name, str)}
    bare = {element for each in group if not each.molecule.ecp for element in _by_element(each, "ecp")}
    for study in group:  # a recipe's stand, unless a member's own basis has ruled them out
        own = {key: "none" if key in bare else name for key, name in _by_element(study, "ecp").items()}
        named = {element: name for element, name in own.items() if isinstance(name, str)} | named
    changes = []
    for study in group:
        own = _by_element(study, "ecp")
        kept = _states(study, "molecule", "ecp") or all(
            named.get(element, name) == name for element, name in own.items()
        )
        changes.append({} if kept else {"molecule": {"ecp": {each: named.get(each, own[each]) for each in own}}})
    return changes


def _basis(group: Sequence[Study]) -> list[Changes]:
    stated, anion = _stated_by_element(group, "basis"), any(study.molecule.charge < 0 for study in group)
    weak = any(is_complex(study) for study in group)  # whose fragments would borrow each other's functions
    # A molecule with a heavy element has the general default on all its atoms, so its light atoms alone need it too.
    general = Molecule().basis
    heavy = any(
        general in _by_element(each, "basis").values() for each in group if not _states(each, "molecule", "basis")
    )

    def default(name: Any, element: str) -> Any:
        name = general if heavy and name == SMOOTH_BASIS else name
        return with_diffuse(name, element) if anion or (weak and element != "H") else name

    changes = []
    shared = (_inherited(group, "molecule", key) for key in ("cartesian", "diffuse"))
    for study, keys, more in zip(group, *shared, strict=True):
        if not _states(study, "molecule", "basis"):
            own = _by_element(study, "basis")
            wanted = {element: stated.get(element) or default(name, element) for element, name in own.items()}
            if wanted != own:
                one = _agreed(wanted.values())
                keys["basis"] = one if isinstance(one, str) else wanted
        changes.append({"molecule": keys | more})
    return changes


def _method(group: Sequence[Study], points: slice) -> list[Changes]:
    """That of the members that choose one; else their recipe's, if every member can afford it, or one determinant."""
    chosen = [study.orbitals for study in group if study.stated("orbitals") or study.orbitals.sha256]
    method = _agreed(orbitals.method for orbitals in chosen if orbitals.method != "import")
    mols = [study.molecule.build() for study in group]
    counted = any(study.state.root for study in group)
    method = method or ("sci" if counted else None)
    accuracy = _agreed(study.accuracy for study in group) or "standard"
    affordable = accuracy == "chemical" or all(valence_space(mol)[0] <= MOST_SELECTED_ELECTRONS for mol in mols)
    if affordable and not (method or chosen):
        recipe = replace(RECIPES[accuracy], cutoffs=RECIPES[accuracy].cutoffs[points])
        return [recipe_keys(recipe, study.stated, mol) for study, mol in zip(group, mols, strict=True)]
    functional, method = _agreed(orbitals.functional for orbitals in chosen), method or "hf"
    changes = []
    for study, mol in zip(group, mols, strict=True):
        plain = method != "dft" and (mol.nelectron == 1 or (method == "casscf" and not has_valence_correlation(mol)))
        keys = {"method": "hf" if plain else method} | ({"functional": functional} if functional else {})
        changes.append({} if study.stated("orbitals") or study.orbitals.sha256 else {"orbitals": keys})
        # A root's recipe has no rotations and no correction, so neither may the state that it is compared with.
        if counted and study.report.node_correction and not _states(study, "report", "node_correction"):
            changes[-1]["optimize"] = {"parameters": Optimize().parameters}
    return changes


def _active_space(group: Sequence[Study]) -> list[Changes]:
    """A lone study doubles a valence shell that has no empty orbital, which favours an atom over its molecule."""
    changes = []
    for study in group:
        mol = study.molecule.build()
        (electrons, orbitals), spin = valence_space(mol), study.molecule.spin
        free = study.orbitals.method in ("casscf", "soci") and not _states(study, "orbitals", "active_orbitals")
        free = free and not any(each.state.is_counted for each in group)
        holds = max(spin, 1) <= electrons <= 2 * orbitals - spin and orbitals <= LARGEST_DEFAULT_ACTIVE
        sizes = {"active_electrons": electrons, "active_orbitals": orbitals}
        changes.append({"orbitals": sizes} if free and holds else {})
    return changes


def _sampling(group: Sequence[Study]) -> list[Changes]:
    """With no time step stated, all take the shortest of their defaults."""
    unstated = [study.dmc.timesteps for study in group if not _states(study, "dmc", "timesteps")]
    steps, schemes = _inherited(group, "dmc", "timesteps"), _inherited(group, "dmc", "localisation")
    return [
        {"dmc": (step or ({} if _states(study, "dmc", "timesteps") else {"timesteps": min(unstated)})) | scheme}
        for study, step, scheme in zip(group, steps, schemes, strict=True)
    ]


def _fragments(curve: Sequence[Study]) -> list[Changes]:
    """Weighting by fragment changes the time-step error, which would put a step in a curve where a bond breaks."""
    pieces = [fragments(study.molecule) for study in curve]
    breaks = any(each != pieces[0] for each in pieces)
    return [
        {"dmc": {"fragments": False} if breaks and len(own) > 1 and not _states(study, "dmc", "fragments") else keys}
        for study, own, keys in zip(curve, pieces, _inherited(curve, "dmc", "fragments"), strict=True)
    ]


def _stated_truncation(group: Sequence[Study]) -> list[Changes]:
    rule = _agreed(study.truncation.model_dump(exclude_none=True) for study in group if study.stated("truncation"))
    return [{"truncation": rule} if rule and not study.stated("truncation") else {} for study in group]


def _truncation(group: Sequence[Study], sweep: Sequence[int]) -> list[Changes]:
    return [
        {} if listed_points(study) or study.orbitals.method in ONE_DETERMINANT else {"truncation": {"csfs": sweep}}
        for study in group
    ]
