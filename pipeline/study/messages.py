"""pydantic's complaints, reworded to name the key, what was found and what would work."""

from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..formats.text import nearest, quoted
from .tables import StudyTable, Tables

_KEYS = {
    name: list(type(field.default).model_fields)
    for name, field in Tables.model_fields.items()
    if isinstance(field.default, StudyTable)
}
# Words from other programs' input, which no spelling suggestion would find.
_FOREIGN = {
    "multiplicity": "use molecule.spin, the number of up minus down electrons (the multiplicity minus 1)",
    "geometry": "use molecule.atoms or molecule.xyz",
    "xc": "use orbitals.functional",
    "ncas": "use orbitals.active_orbitals",
    "nelecas": "use orbitals.active_electrons",
    "tau": "use dmc.timesteps",
    "steps": "state the accuracy with target_error, and cap the time with max_minutes",
    "pseudo": "use molecule.ecp",
    "pseudopotential": "use molecule.ecp",
}
_WANTED = {
    "model_type": "it should be a table of keys",
    "int_parsing": "it should be a whole number",
    "int_from_float": "it should be a whole number",
    "int_type": "it should be a whole number",
    "float_parsing": "it should be a number, such as 0.001",
    "float_type": "it should be a number, such as 0.001",
    "bool_parsing": "it should be true or false",
    "bool_type": "it should be true or false",
    "string_type": "it should be text in quotes",
    "too_short": "it should hold at least one value",
    "too_long": "it should hold at most {max_length} values",
}


def parse_tables(given: Mapping[str, Any]) -> Tables:
    try:
        return Tables.model_validate(given)
    except ValidationError as error:
        complaints: dict[str, list[Any]] = {}
        for detail in error.errors():
            complaints.setdefault(".".join(map(str, detail["loc"][:2])), []).append(detail)
        lines = [reworded(key, details) for key, details in complaints.items()]
        raise InputError("\n".join(lines[:10])) from None


def reworded(key: str, details: list[Any]) -> str:
    # A key that takes several types has one complaint for each; the deepest is about the type that was meant.
    detail = max(details, key=lambda detail: len(detail["loc"]))
    if detail["type"] == "extra_forbidden" and len(detail["loc"]) <= 2:
        return f"unknown key {quoted(key)}; {_suggestion(*map(str, detail['loc']))}"
    if detail["type"] in _WANTED:
        wanted = _WANTED[detail["type"]].format(**detail.get("ctx", {}))
    else:
        wanted = detail["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return f"{key}: found {quoted(detail['input'])}, but {wanted}"


def _suggestion(*path: str) -> str:
    word = path[-1].lower()
    siblings = _KEYS[path[0]] if len(path) == 2 else list(Tables.model_fields)
    homes = [f"[{table}]" for table, keys in _KEYS.items() if word in keys and table != path[0]]
    if word in _FOREIGN:
        return _FOREIGN[word]
    if word not in siblings and homes:
        return f"it belongs under {' or '.join(homes)}"
    if len(path) == 2 and word in ("name", "seed", "edition", "accuracy"):
        return "it belongs at the top of the file, before the first table"
    if guess := nearest(word, siblings):
        return f"did you mean {guess!r}?"
    return f"the keys here are {', '.join(siblings)}"
