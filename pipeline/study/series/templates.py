"""The series that `dmcflow init --for` writes for a geometry."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from textwrap import wrap
from typing import Any

import numpy as np

from ...errors import InputError
from ...formats.basis import augmented_name
from ...formats.pseudopotentials import matching_basis
from ...formats.text import located, nearest, plain, quoted
from ...formats.xyz import Atom, Frame, format_atoms, parse_atoms
from ...units import ENERGY_UNITS
from .. import defaults
from ..messages import parse_tables
from ..model import Study
from ..recipes import RECIPES
from ..system.geometry import read_frames
from ..system.molecule import default_potentials, ecp_names
from ..tables import MOST_ROOTS, Molecule
from ..template import accuracy_line, check_new, checked_study, relative, setting_line, write_new
from .coordinates import fragments, real_atoms
from .loading import load_series
from .states import lowest_states, state_to_hold

# Times the given bond length. The well is about as deep at both ends.
_STRETCHES = (0.85, 0.89, 0.94, 1.0, 1.07, 1.15, 1.25)
_EXCITED_STATES = 3
_ALL_ELECTRON = 4  # up to this nuclear charge, pseudopotentials save nothing
_EV = ENERGY_UNITS["eV"]
_TARGET = "half the error costs four times as much"


@dataclass(frozen=True)
class _Request:
    study: Study  # of the geometry alone
    name: str  # of its member
    keys: dict[str, Any]  # its [molecule] table, as the file is to hold it
    geometries: list[Molecule]  # its own, and for a curve those of the file's other frames
    count: int  # of excited states

    def target(self, standard: float, unit: str) -> str:
        return f"{standard * RECIPES[self.study.accuracy].errors:g} {unit}"


@dataclass(frozen=True)
class _Draft:
    meaning: str
    members: dict[str, dict[str, Any]]  # the [molecule] table of each
    closing: list[str]
    molecule: list[str] = field(default_factory=list)
    tables: list[str] = field(default_factory=list)
    states: dict[str, list[str]] = field(default_factory=dict)  # more lines for each member


def write_series(xyz: Path, purpose: str, out: Path | None = None, count: int | None = None, **options: Any) -> Path:
    """`options` are those of `write_study`. The file is loaded before it is kept."""
    kind = purpose.strip().lower().replace("ization", "isation")
    if kind not in _DRAFTS:
        guess = nearest(kind, _DRAFTS)
        hint = f"did you mean {guess!r}?" if guess else f"use {', '.join(_DRAFTS)}"
        raise InputError(f"--for: found {quoted(purpose)}; {hint}")
    if count is not None and not (kind == "excitations" and 0 < count < MOST_ROOTS):
        raise InputError(f"--count: found {count}, but it counts from 1 to {MOST_ROOTS - 1}, with --for excitations")
    out = out or Path(f"{xyz.stem}.toml")
    check_new(out)
    accuracy = options.pop("accuracy", None)
    options = {key: value for key, value in options.items() if value is not None}
    found, basis = _frames(xyz), options.get("basis")
    frames = len(found) if kind == "curve" and "frame" not in options else 1
    atoms = [atom for frame in found for atom in frame.atoms]
    softened = kind == "binding" or max(atom.charge for atom in atoms) > _ALL_ELECTRON
    ecp = {"ecp": default_potentials(atoms)} if softened and (basis or "ccecp").lower().startswith("ccecp") else {}
    wider = {"basis": _diffuse_basis(atoms, ecp.get("ecp"))} if kind == "excitations" and not basis else {}
    chosen = [{"frame": number + 1} for number in range(frames)] if frames > 1 else [{}]
    studies = [checked_study(xyz, options | frame | ecp | wider, accuracy) for frame in chosen]
    study, geometries = studies[0], [each.molecule for each in studies]
    keys = {"xyz": relative(xyz, out)} | {key: value for key, value in options.items() if key != "basis"}
    with located(xyz):
        draft = _DRAFTS[kind](_Request(study, _member_name(study), keys, geometries, count or _EXCITED_STATES))
    common = [*draft.molecule]
    if basis:
        named = isinstance(study.molecule.basis, str)
        common.append(setting_line("basis", basis if named else relative(Path(basis), out)))
    if wider:
        common.append(setting_line("basis", wider["basis"]))
    if ecp:
        common.append(setting_line("ecp", ecp["ecp"], "every member has the same"))
    dla = ["[dmc]", setting_line("localisation", "dla", "the energy then does not depend on the Jastrow factor")]
    write_new(out, _text(study, draft, common, dla if ecp and kind == "binding" else []))
    try:
        load_series([out])
    except InputError:
        out.unlink()
        raise
    return out


def _frames(xyz: Path) -> list[Frame]:
    tables = parse_tables({"molecule": {"xyz": str(xyz)}})
    with located(xyz):
        return read_frames(tables.molecule, Path(), tables.edition)


def _diffuse_basis(atoms: Sequence[Atom], ecp: str | dict[str, str] | None) -> str | dict[str, str]:
    """Triple zeta, augmented where a library has that, but not on hydrogen beside heavier atoms."""
    names, families = {}, ecp_names(ecp, elements := list(dict.fromkeys(atom.element for atom in atoms)))
    for element in elements:
        name = matching_basis(families[element], element) if element in families else Molecule().basis
        names[element] = augmented_name(str(name), element) if element != "H" or len(elements) == 1 else name
    return names if len(set(names.values())) > 1 else names[elements[0]]


def _member_name(study: Study) -> str:
    """The file's, unless an equation would misread it or an atom needs it."""
    name = re.sub(r"\s+|[>→=]", "-", plain(study.name))
    atoms, _ = real_atoms(study.molecule)
    taken = {"e", "e-", "h+", "electron"} | {atom.symbol.lower() for atom in atoms if len(atoms) > 1}
    return f"{name}-molecule" if name.lower() in taken else name


def _text(study: Study, draft: _Draft, common: list[str], tables: list[str]) -> str:
    parts = [
        [
            f"# {defaults.formula(study.molecule.build())}: {draft.meaning}",
            "# Tables above the first [[series]] apply to every member. `dmcflow check` shows defaults and cost.",
            setting_line("name", study.name),
            accuracy_line(study),
        ],
        ["[molecule]", *common] if common else [],
        draft.tables,
        tables,
    ]
    for name, molecule in draft.members.items():
        keys = [
            f'molecule.atoms = """\n{value}\n"""' if "\n" in str(value) else setting_line(f"molecule.{key}", value)
            for key, value in molecule.items()
        ]
        parts.append(["[[series]]", setting_line("name", name), *keys, *draft.states.get(name, ())])
    return "\n\n".join("\n".join(part) for part in (*parts, draft.closing) if part) + "\n"


def _difference(name: str, equation: str, target: str) -> list[str]:
    return [
        "[[differences]]",
        setting_line("name", name),
        setting_line("equation", equation, "the right side less the left"),
        setting_line("target_error", target, _TARGET),
    ]


def _part(request: _Request, atoms: Sequence[Atom], charge: int) -> dict[str, Any]:
    """Atoms are written out, since the file's comment line may state the whole molecule's charge and spin."""
    unit = request.study.molecule.unit
    keys: dict[str, Any] = {"atoms": format_atoms(list(atoms))}
    keys |= {"unit": unit} if unit == "bohr" or "unit" in request.keys else {}
    return keys | ({"charge": charge} if charge else {})


def _counted(count: int, name: str) -> str:
    return name if count == 1 else f"{count} {name}"


def _atomisation(request: _Request) -> _Draft:
    atoms, _ = real_atoms(request.study.molecule)
    if len(atoms) < 2:
        raise InputError("one atom has no atomisation energy; give a molecule")
    counts, charge = Counter(atom.symbol for atom in atoms), request.study.molecule.charge
    left = [request.name, *([_counted(charge, "e-")] if charge > 0 else [])]
    right = [*(_counted(n, symbol) for symbol, n in counts.items()), *([_counted(-charge, "e-")] if charge < 0 else [])]
    return _Draft(
        "the energy of its neutral atoms less its own.",
        {request.name: request.keys} | {symbol: {"atoms": f"{symbol} 0 0 0"} for symbol in counts},
        _difference("atomisation", f"{' + '.join(left)} -> {' + '.join(right)}", request.target(0.5, "kcal/mol")),
    )


def _ion(request: _Request, added: int) -> tuple[str, dict[str, dict[str, Any]]]:
    molecule = request.study.molecule
    charge = molecule.charge + added
    name = f"{request.name}{'+' if added > 0 else '-'}"
    return name, {request.name: request.keys, name: _part(request, parse_atoms(molecule.atoms), charge)}


def _ionisation(request: _Request) -> _Draft:
    if request.study.molecule.build().nelectron < 2:
        raise InputError("it has one electron, so its ionisation energy follows from a plain study; leave --for out")
    ion, members = _ion(request, 1)
    closing = _difference("ionisation", f"{request.name} -> {ion} + e-", request.target(0.02, "eV"))
    return _Draft("its vertical ionisation energy. For the adiabatic one, give the ion its geometry.", members, closing)


def _affinity(request: _Request) -> _Draft:
    ion, members = _ion(request, -1)
    closing = _difference("affinity", f"{ion} -> {request.name} + e-", request.target(0.02, "eV"))
    meaning = "its vertical electron affinity, positive if the electron is bound. With an anion, defaults are diffuse."
    return _Draft(meaning, members, closing)


def _binding(request: _Request) -> _Draft:
    molecule = request.study.molecule
    atoms, _ = real_atoms(molecule)
    pieces = [[atoms[index] for index in piece] for piece in fragments(molecule)]
    if len(pieces) < 2:
        raise InputError("its atoms are all bonded together; give a complex, or write the fragments as [[series]]")
    charges = _fragment_charges(pieces, molecule.charge)
    members, terms = {request.name: request.keys}, Counter[str]()
    for number, (piece, charge) in enumerate(zip(pieces, charges, strict=True), start=1):
        name = f"fragment-{number}"
        if len(piece) == 1:  # equal atoms are computed once
            name = f"{piece[0].symbol}{'+' * charge}{'-' * -charge}"
            piece = [piece[0]._replace(position=(0.0, 0.0, 0.0))]
        members[name] = _part(request, piece, charge)
        terms[name] += 1
    equation = f"{' + '.join(_counted(count, name) for name, count in terms.items())} -> {request.name}"
    return _Draft(
        "the complex less its fragments at their geometries in it; negative if bound.",
        members,
        _difference("binding", equation, request.target(0.2, "kcal/mol")),
        tables=["[orbitals]", setting_line("method", "dft", "one determinant for every member")],
    )


def _fragment_charges(pieces: Sequence[Sequence[Atom]], charge: int) -> list[int]:
    """A charge goes to the one fragment that it can leave with every fragment's electrons paired."""
    numbers = np.array([sum(atom.charge for atom in piece) for piece in pieces])
    if not charge:
        return [0] * len(pieces)
    choices = [row for row in charge * np.eye(len(pieces), dtype=int) if not ((numbers - row) % 2).any()]
    if len(choices) > 1:  # as for Mg²⁺ and water
        choices = [row for row in choices if _is_lone_metal(pieces[int(abs(row).argmax())], charge)]
    if len(choices) != 1:
        raise InputError(
            f"which of its {len(pieces)} fragments carries the charge of {charge} cannot be told; write them as "
            "[[series]] entries, each with its molecule.charge"
        )
    return choices[0].tolist()


def _is_lone_metal(piece: Sequence[Atom], charge: int) -> bool:
    return len(piece) == 1 and charge > 0 and piece[0].charge - charge in (2, 10, 18, 36, 54)


def _curve(request: _Request) -> _Draft:
    closing = ["[[curves]]", setting_line("name", f"{defaults.formula(request.study.molecule.build())} curve")]
    frames = len(request.geometries)
    target = request.target(0.5 if frames > 1 else 0.25, "mHa")  # a diatomic's gives its frequency to about 20 cm⁻¹
    tables = ["[dmc]", setting_line("target_error", target, f"of each DMC energy; {_TARGET}")]
    if frames > 1:
        spin, state = _held(request.geometries)
        keys = [setting_line(key, value) for key, value in (request.keys | {"frame": "all"}).items()]
        closing.append(setting_line("# coordinate", [1, 2], "2, 3 or 4 atoms; left out, what moves most"))
        return _Draft(f"its energy in each of {frames} geometries.", {}, closing, keys + spin, state + tables)
    molecule = request.study.molecule
    atoms, positions = real_atoms(molecule)
    if len(atoms) != 2:
        raise InputError(f"one geometry of {len(atoms)} atoms makes no curve; give a diatomic, or a file of frames")
    length = float(np.linalg.norm(positions[1] - positions[0]))
    members = {
        f"{request.name}-{number}": {"atoms": f"{atoms[0].symbol} 0 0 0; {atoms[1].symbol} 0 0 {stretch * length:.4f}"}
        for number, stretch in enumerate(_STRETCHES, start=1)
    }
    stated = {"unit": "angstrom"} | ({"charge": molecule.charge} if molecule.charge else {})
    stated |= {"spin": molecule.spin} if "spin" in molecule.model_fields_set else {}
    keys = [setting_line(key, value) for key, value in stated.items()]
    spin, state = _held([molecule])
    return _Draft("its energy against its bond length.", members, closing, keys + spin, state + tables)


def _held(geometries: Sequence[Molecule]) -> tuple[list[str], list[str]]:
    """The lines of [molecule] and [state] that keep a curve on one state."""
    held = state_to_hold(geometries)
    if held is None:
        return [], []
    stated = any("spin" in each.model_fields_set for each in geometries)
    spin = [] if stated else [setting_line("spin", held.spin, f"of {held.term}, the lowest state near the minimum")]
    state = ["[state]", setting_line("symmetry", held.symmetry, "held at every geometry"), ""]
    return spin, state if held.symmetry else []


def _excitations(request: _Request) -> _Draft:
    spin, diffuse, states = lowest_states(request.study.molecule, request.count)
    names, closing = ["ground", *(f"excited-{number + 1}" for number in range(request.count))], []
    lines = {}
    for name, state in zip(names, states, strict=False):
        lines[name] = [
            setting_line(
                "state.symmetry", state.symmetry, f"roughly {_EV * state.energy:.1f} eV up" * (name != "ground")
            ),
            setting_line("state.root", state.root),
        ]
        if name != "ground":
            closing += ["", *_difference(f"{state.root} {state.term}", f"ground -> {name}", request.target(0.02, "eV"))]
    if later := ", ".join(f"{each.root} {each.term} at {_EV * each.energy:.1f} eV" for each in states[len(names) :]):
        note = f"Next, and perhaps lower in truth: {later}. A larger --count takes them in."
        closing += ["", *wrap(note, 118, initial_indent="# ", subsequent_indent="# ")]
    molecule = [setting_line(key, value) for key, value in (request.keys | {"spin": spin}).items()]
    molecule += [setting_line("diffuse", diffuse, "more sets of diffuse functions, for Rydberg states")] * (diffuse > 0)
    few = request.study.molecule.build().nelectron <= 4
    tables = [
        "[orbitals]",
        setting_line("method", "sci", "one selected CI of the same size for each state"),
        "",
        "[truncation]",
        setting_line("cutoffs", [0.01, 0.0005 if few else 0.002], "the same for all, so that their errors cancel"),
    ]
    meaning = f"its lowest vertical excitation energies, among states with spin = {spin}."
    return _Draft(meaning, {name: {} for name in names}, closing[1:], molecule, tables, lines)


_DRAFTS: dict[str, Callable[[_Request], _Draft]] = {
    "atomisation": _atomisation,
    "ionisation": _ionisation,
    "affinity": _affinity,
    "binding": _binding,
    "excitations": _excitations,
    "curve": _curve,
}
