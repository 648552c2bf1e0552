"""The defaults that related members take together, so that their errors can cancel, and their shares of a target."""

from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_DOWN, Context
from typing import Any

import numpy as np

from ...chemistry.space import LARGEST_DEFAULT_ACTIVE
from ...chemistry.sweep import DEFAULT_LARGEST, DEFAULT_POINTS
from ...editions import FIRST
from ...formats.basis import SMOOTH_BASIS
from ...formats.text import located
from ...formats.xyz import GHOST, parse_atoms
from ...relations.given import Difference, Relation
from ...statistics.differences import share_targets
from ..cost import error_cost, listed_points
from ..model import Study
from ..tables import Molecule
from .bases import has_valence_correlation, valence_space, with_diffuse

SWEEP = [round(count) for count in np.geomspace(1, DEFAULT_LARGEST, DEFAULT_POINTS)]
# The smaller points of a sweep are not in the difference itself. This makes each cost a quarter as much.
LOOSER = 2.0
ONE_DETERMINANT = ("hf", "dft")

Changes = dict[str, dict[str, Any]]


def with_shared_defaults(studies: Sequence[Study], relations: Sequence[Relation]) -> list[Study]:
    """Only keys that a member leaves out are filled in. Each step sees what those before it chose."""
    members = {study.name: study for study in studies}
    swept = {name for relation in relations if isinstance(relation, Difference) for name in relation.members}
    for group in _groups(relations):
        # The first edition's members keep their own defaults, so that their runs continue.
        names = [name for name in members if name in group and members[name].edition > FIRST]
        sweep = SWEEP if group & swept else SWEEP[-1:]
        for step in (_potentials, _basis, _method, _active_space, _sampling):
            _apply(members, names, step([members[name] for name in names]))
        _apply(members, names, _truncation([members[name] for name in names], sweep))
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
            targets.append(getattr(study, _last_stage(study)).target(_largest_point(study)))
    costs = [error_cost(study, study.molecule.build()) for study in members]
    errors = share_targets(np.array(rows), np.array(targets), np.array(costs))
    # Three figures are the same on every processor.
    rounded = (float(Context(3, ROUND_DOWN).create_decimal(f"{error:.9g}")) for error in errors)
    return {study.name: error for study, error in zip(members, rounded, strict=True)}


def target_changes(study: Study, share: float | None) -> Changes:
    """Never `optimize.target_error`: stated, a tighter one would start the sampling afresh."""
    if share is None:
        return {}
    stage, largest = _last_stage(study), _largest_point(study)
    points = range(len(listed_points(study)) or 1)
    if _states(study, stage, "target_error"):
        targets = [getattr(study, stage).target(point) for point in points]
    else:
        targets = [LOOSER * share for _ in points]
    targets[largest] = share
    return {stage: {"target_error": targets if len(targets) > 1 else share}}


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
    wanted = any(name != "none" for name in named.values())
    return [{"molecule": {"ecp": named}} if wanted and not _states(each, "molecule", "ecp") else {} for each in group]


def _basis(group: Sequence[Study]) -> list[Changes]:
    stated, anion = _stated_by_element(group, "basis"), any(study.molecule.charge < 0 for study in group)
    # A molecule with a heavy element has the general default on all its atoms, so its light atoms alone need it too.
    general = Molecule().basis
    heavy = any(
        general in _by_element(each, "basis").values() for each in group if not _states(each, "molecule", "basis")
    )

    def default(name: Any, element: str) -> Any:
        name = general if heavy and name == SMOOTH_BASIS else name
        return with_diffuse(name, element) if anion else name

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


def _method(group: Sequence[Study]) -> list[Changes]:
    """That of the members that choose one; else the valence CAS if every member can afford it, or one determinant."""
    chosen = [study.orbitals for study in group if study.stated("orbitals") or study.orbitals.sha256]
    method = _agreed(orbitals.method for orbitals in chosen if orbitals.method != "import")
    mols = [study.molecule.build() for study in group]
    method = method or ("sci" if any(study.state.is_counted for study in group) else None)
    method = method or ("casscf" if all(valence_space(mol)[1] <= LARGEST_DEFAULT_ACTIVE for mol in mols) else "hf")
    functional = _agreed(orbitals.functional for orbitals in chosen)
    changes = []
    for study, mol in zip(group, mols, strict=True):
        plain = method != "dft" and (mol.nelectron == 1 or (method == "casscf" and not has_valence_correlation(mol)))
        keys = {"method": "hf" if plain else method} | ({"functional": functional} if functional else {})
        changes.append({} if study.stated("orbitals") or study.orbitals.sha256 else {"orbitals": keys})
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


def _truncation(group: Sequence[Study], sweep: Sequence[int]) -> list[Changes]:
    stated = _agreed(study.truncation.model_dump(exclude_none=True) for study in group if listed_points(study))
    rule: Mapping[str, Any] = stated or {"csfs": sweep}
    return [
        {} if listed_points(study) or study.orbitals.method in ONE_DETERMINANT else {"truncation": dict(rule)}
        for study in group
    ]
