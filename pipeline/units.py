"""Units. Inside the program every energy is in hartree."""

import re
import unicodedata
from typing import Any

from scipy.constants import Avogadro, calorie, physical_constants, speed_of_light

_KJ_PER_MOL = physical_constants["Hartree energy"][0] * Avogadro / 1000

# One hartree in each.
ENERGY_UNITS = {
    "kcal/mol": _KJ_PER_MOL / calorie,
    "kJ/mol": _KJ_PER_MOL,
    "eV": physical_constants["Hartree energy in eV"][0],
    "hartree": 1.0,
}
WAVENUMBERS = physical_constants["hartree-inverse meter relationship"][0] / 100
DEBYE = physical_constants["atomic unit of electric dipole mom."][0] * speed_of_light * 1e21  # in one e·bohr

_SPELLINGS = (
    {name.lower(): size for name, size in ENERGY_UNITS.items()}
    | dict.fromkeys(("ha", "eh", "au", "a.u.", "hartrees"), 1.0)
    | dict.fromkeys(("mha", "meh", "mh", "mhartree", "millihartree"), 1000.0)
    | dict.fromkeys(("cm-1", "/cm", "1/cm"), WAVENUMBERS)
    | {"mev": 1000 * ENERGY_UNITS["eV"]}
)


def in_hartree(value: Any) -> Any:
    """Text such as "0.2 kcal/mol" as a number. Anything without a unit is left for its own validation."""
    if not isinstance(value, str):
        return value
    text = unicodedata.normalize("NFKC", value).translate(str.maketrans("−·⋅", "-  ", "^")).strip().lower()
    match = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(.*)", text[:100], re.ASCII)
    if match is None or not match[2]:
        return value
    unit = re.sub(r"[ /]?mol-1$", "/mol", match[2]).replace(" ", "")
    if unit not in _SPELLINGS:
        raise ValueError('it should be a number of hartree, or as "0.2 kcal/mol" with kJ/mol, eV, meV, mHa or cm-1')
    return float(match[1]) / _SPELLINGS[unit]
