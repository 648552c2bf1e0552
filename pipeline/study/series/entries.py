"""The [[differences]] and [[curves]] of a study file."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

from pydantic import BeforeValidator, Field, ValidationError
from pyscf.data.elements import COMMON_ISOTOPE_MASSES

from ...errors import InputError
from ...formats import limits
from ...formats.text import located, nearest, quoted
from ...relations.given import Difference, EnergyCurve, Relation
from ...units import in_hartree
from ..messages import reworded
from ..tables import Count, Molecule, Number, PositiveEnergy, StudyTable
from .coordinates import coordinate_values, real_atoms, scanned_coordinate
from .equations import parse_equation

Name = Annotated[str, Field(min_length=1, max_length=100)]
Entry = TypeVar("Entry", bound=StudyTable)


class DifferenceEntry(StudyTable):
    name: Name | None = None
    equation: Annotated[str, Field(max_length=2000)] = ""
    target_error: PositiveEnergy | None = None
    reference: Annotated[Number, BeforeValidator(in_hartree)] | None = None


class CurveEntry(StudyTable):
    name: Name = "curve"
    members: tuple[str, ...] | None = None
    coordinate: Annotated[tuple[Count, ...], Field(max_length=4)] | None = None


def read_relations(tables: Mapping[str, Any], molecules: Mapping[str, Molecule]) -> list[Relation]:
    relations: list[Relation] = []
    for number, given in enumerate(_entries(tables, "differences"), start=1):
        with located(f"differences entry {number}"):
            relations.append(_difference(_parsed(DifferenceEntry, given), molecules))
    for number, given in enumerate(_entries(tables, "curves"), start=1):
        with located(f"curves entry {number}"):
            relations.append(_curve(_parsed(CurveEntry, given), molecules))
    return relations


def reread(relation: Relation, molecules: Mapping[str, Molecule]) -> Relation:
    """For molecules that may have changed since the file was read."""
    with located(relation.name):
        if isinstance(relation, Difference):
            parse_equation(relation.equation, molecules)
        elif isinstance(relation, EnergyCurve) and relation.atoms:
            entry = CurveEntry(name=relation.name, members=tuple(relation.members), coordinate=relation.atoms)
            return _curve(entry, molecules)
    return relation


def _entries(tables: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    entries = tables.get(key, [])
    if not (isinstance(entries, list) and all(isinstance(entry, dict) for entry in entries)):
        raise InputError(f"{key}: start each one with a line [[{key}]]")
    with located(key):
        limits.SERIES.check(len(entries))
    return entries


def _parsed(model: type[Entry], given: dict[str, Any]) -> Entry:
    if unknown := [key for key in given if key not in model.model_fields]:
        guess = nearest(unknown[0], model.model_fields)
        hint = f"did you mean {guess!r}?" if guess else f"the keys here are {', '.join(model.model_fields)}"
        raise InputError(f"unknown key {quoted(unknown[0])}; {hint}")
    try:
        return model.model_validate(given)
    except ValidationError as error:
        detail = error.errors()[0]
        raise InputError(reworded(str(detail["loc"][0]), [detail])) from None


def _difference(entry: DifferenceEntry, molecules: Mapping[str, Molecule]) -> Difference:
    equation = " ".join(entry.equation.split())
    with located("equation"):
        members = parse_equation(entry.equation, molecules)
    numbers = entry.model_dump(include={"target_error", "reference"})
    return Difference(name=entry.name or equation, members=members, equation=equation, **numbers)


def _curve(entry: CurveEntry, molecules: Mapping[str, Molecule]) -> EnergyCurve:
    names = list(molecules if entry.members is None else dict.fromkeys(entry.members))
    with located("members"):
        _check_members(names, molecules)
    along = [molecules[name] for name in names]
    atoms, _ = real_atoms(along[0])
    chosen = scanned_coordinate(along) if entry.coordinate is None else [number - 1 for number in entry.coordinate]
    if chosen is None:
        numbers = {name: float(number) for number, name in enumerate(names, start=1)}
        return EnergyCurve(name=entry.name, members=numbers, coordinate="Geometry", unit="")
    with located("coordinate"):
        if len(set(chosen)) < max(len(chosen), 2) or max(chosen) >= len(atoms):
            raise InputError(
                f"found {list(entry.coordinate or ())}, but it should number two, three or four different atoms, "
                f"from 1 to {len(atoms)}"
            )
        values = coordinate_values(along, chosen)
    kind = ("distance", "angle", "dihedral angle")[len(chosen) - 2]
    masses = [COMMON_ISOTOPE_MASSES[atom.charge] for atom in atoms]
    return EnergyCurve(
        name=entry.name,
        members=dict(sorted(zip(names, values.tolist(), strict=True), key=lambda member: member[1])),
        coordinate="–".join(f"{atoms[index].symbol}{index + 1}" for index in chosen) + f" {kind}",
        unit="Å" if len(chosen) == 2 else "°",
        atoms=tuple(index + 1 for index in chosen),
        masses=(masses[0], masses[1]) if len(atoms) == 2 else None,
    )


def _check_members(names: Sequence[str], molecules: Mapping[str, Molecule]) -> None:
    for name in names:
        if name not in molecules:
            guess = nearest(name, molecules)
            raise InputError(f"{quoted(name)} is not in the series{f'; did you mean {guess!r}?' if guess else ''}")
    if len(names) < 2:
        raise InputError('a curve needs several geometries; add [[series]] entries, or set molecule.frame = "all"')
    kinds = [([atom.symbol for atom in real_atoms(molecules[name])[0]], molecules[name].charge) for name in names]
    for name, kind in zip(names, kinds, strict=True):
        if kind != kinds[0]:
            raise InputError(
                f"{name} differs from {names[0]} in its atoms, their order or its charge; list the geometries of one "
                "molecule under members"
            )
