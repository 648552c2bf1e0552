"""The papers behind the methods, the pseudopotentials and the basis sets."""

import re
from functools import cache, lru_cache
from typing import Any, NamedTuple

import basis_set_exchange
from pyscf import gto

from ...formats.basis import SMOOTH_BASIS


class Paper(NamedTuple):
    authors: str
    place: str
    doi: str | None = None


def _jcp(authors: str, place: str, doi: str | None = None) -> Paper:
    return Paper(authors, f"J. Chem. Phys. {place}", doi and f"10.1063/{doi}")


PYSCF = _jcp("Sun et al.", "165, 102502 (2026)", "5.0337441")
LIBXC = Paper("Lehtola, Steigemann, Oliveira and Marques", "SoftwareX 7, 1 (2018)", "10.1016/j.softx.2017.11.002")
HEAT_BATH = Paper("Holmes, Tubman and Umrigar", "J. Chem. Theory Comput. 12, 3674 (2016)", "10.1021/acs.jctc.6b00407")
CUSPS = _jcp("Ma, Towler, Drummond and Needs", "122, 224322 (2005)", "1.1940588")
TABLE_METHOD = _jcp("Clark, Morales, McMinis, Kim and Scuseria", "135, 244105 (2011)")
LINEAR_METHOD = Paper(
    "Umrigar, Toulouse, Filippi, Sorella and Hennig",
    "Phys. Rev. Lett. 98, 110201 (2007)",
    "10.1103/PhysRevLett.98.110201",
)
AVERAGED_DESCENT = Paper("Polyak and Juditsky", "SIAM J. Control Optim. 30, 838 (1992)", "10.1137/0330046")
DMC_MOVES = _jcp("Umrigar, Nightingale and Runge", "99, 2865 (1993)", "1.465195")
ENERGY_CUT = Paper(
    "Zen, Sorella, Gillan, Michaelides and Alfè", "Phys. Rev. B 93, 241118 (2016)", "10.1103/PhysRevB.93.241118"
)
DAMPING = _jcp("Anderson, Per and Umrigar", "160, 104110 (2024)")
T_MOVES = _jcp("Casula, Moroni, Sorella and Filippi", "132, 154113 (2010)", "1.3380831")
ACCEPTED_T_MOVES = _jcp("Anderson and Umrigar", "154, 214110 (2021)", "5.0052838")
DETERMINANT_LOCALISATION = _jcp("Zen, Brandenburg, Michaelides and Alfè", "151, 134105 (2019)", "1.5119729")
NODE_CORRECTION = _jcp("Hosseini, Alavi and López Ríos", "160, 194104 (2024)")
REBLOCKING = _jcp("Flyvbjerg and Petersen", "91, 461 (1989)", "1.457480")

_FAMILIES = {"ccecp": "ccECP", "bfd": "BFD"}
_TRANSITION_3D = "Sc Ti V Cr Mn Fe Co Ni Cu Zn"
_BFD = _jcp("Burkatzki, Filippi and Dolg", "126, 234105 (2007)", "1.2741534")
_BFD_3D = _jcp("Burkatzki, Filippi and Dolg", "129, 164115 (2008)", "1.2987872")
# As the QMCPACK project's pseudopotential library credits each element.
_CCECP = {
    "B C N O": _jcp("Bennett et al.", "147, 224106 (2017)", "1.4995643"),
    "Na Mg Al Si P S Cl Ar": _jcp("Bennett et al.", "149, 104108 (2018)", "1.5038135"),
    f"H {_TRANSITION_3D}": _jcp("Annaberdiyev et al.", "149, 134108 (2018)", "1.5040472"),
    "He Li Be F Ne K Ca Ga Ge As Se Br Kr": _jcp("Wang et al.", "151, 144110 (2019)", "1.5121006"),
    "Mo Pd Ag Te I W Ir Au Bi": _jcp("Wang et al.", "(2022)", "5.0087300"),
    "Sn Tb": Paper("Annaberdiyev et al.", "npj Quantum Mater. (2023)", "10.1038/s41535-023-00583-6"),
    "Y Zr Nb Rh Gd Tb Ta Re Pt": _jcp("Zhou et al.", "(2024)", "5.0180057"),
    "Rb Sr Ru Cd In Sb Cs Ba La Ce Eu Pb": _jcp("Madany et al.", "(2025)", "5.0285320"),
}
# PySCF's names for sets that the Basis Set Exchange calls otherwise.
_ROOS: dict[str, str] = dict.fromkeys(
    ("roostz", "anoroostz", SMOOTH_BASIS.replace("-", "")), "roosaugmentedtriplezetaano"
)
_ROOS |= dict.fromkeys(("roosdz", "anoroosdz"), "roosaugmenteddoublezetaano")


def potential_papers(family: str, element: str) -> list[Paper]:
    """Also those of the basis sets that bear a family's name."""
    if family.startswith("bfd"):
        return [_BFD_3D if element in _TRANSITION_3D.split() else _BFD]
    return [paper for elements, paper in _CCECP.items() if element in elements.split()]


@lru_cache(maxsize=256)
def basis_papers(name: str, element: str) -> list[Paper]:
    """From the Basis Set Exchange's records; none for a set that it does not have."""
    short = _short(name)
    if short.startswith(("ccecp", "bfd")):
        return potential_papers(short, element)
    title, charges = _exchanged().get(_ROOS.get(short, short), ("", ()))
    groups: Any = basis_set_exchange.get_references(title, [element]) if str(gto.charge(element)) in charges else []
    records = (record for group in groups for part in group["reference_info"] for _, record in part["reference_data"])
    return [_paper(record) for record in records if "journal" in record]


def as_printed(name: str) -> str:
    """A basis set's or a pseudopotential's name with its capitals."""
    if family := re.fullmatch(r"(ccecp|bfd)(-(?:he|reg|28|36|2007)\b)?-?(.*)", name.lower()):
        return "-".join(filter(None, [_FAMILIES[family[1]] + (family[2] or ""), as_printed(family[3])]))
    return _exchanged().get(_short(name), (name,))[0]


@cache
def _exchanged() -> dict[str, tuple[str, list[str]]]:
    """The Basis Set Exchange's name and elements for each set."""
    return {
        _short(known["display_name"]): (known["display_name"], known["versions"][known["latest_version"]]["elements"])
        for known in basis_set_exchange.get_metadata().values()
    }


def _short(name: str) -> str:
    return re.sub(r"[-_ ]", "", name.lower())


def _paper(record: dict[str, Any]) -> Paper:
    *others, last = (author.partition(",")[0] for author in record["authors"])
    place = f"{record['journal']} {record.get('volume', '')}, {record.get('pages', '').partition('-')[0]}".strip(", ")
    authors = f"{', '.join(others)} and {last}" if others else last
    return Paper(authors, f"{place} ({record.get('year', 'no date')})", record.get("doi"))
