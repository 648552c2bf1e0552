"""One state of a source that holds several, with those below it."""

from contextlib import suppress
from dataclasses import replace

from ...chemistry.excited.sketches import sketch, term_of
from ...chemistry.integrals import reproducible
from ...chemistry.states.point_group import point_group
from ...chemistry.states.terms import read_symmetry
from ...errors import InputError
from ..mole import mole_to_json
from .external import ExternalFunction

# Hartree between the components of one level, after another program's convergence.
_SAME_LEVEL = 2e-5


def choose_root(source: ExternalFunction, root: int | None, label: str | None = None) -> ExternalFunction:
    """`root` counts the source's levels of the molecule's spin by ⟨H⟩, and only those of `label` if there is one."""
    if root is None and source.states:
        raise InputError(
            f"the calculation holds several states; choose one of the {len(source.states)} with state.root, from 1"
        )
    if root is None:
        return source
    if not source.states and label is None:
        if root != source.origin.root:
            raise InputError(
                f"state.root is {root}, but it holds only state {source.origin.root}; import a calculation with all "
                "the states up to that one, or remove the key"
            )
        return replace(source, root=root)
    if any(
        mole_to_json(each.mol) != mole_to_json(source.mol) for each in source.states if each.mol.spin == source.mol.spin
    ):
        raise InputError("the files of its states differ in their molecule or basis; write them from one calculation")
    with reproducible():
        group, states = point_group(source.mol), []
        for each in source.states or (source,):
            with suppress(InputError):  # it has another spin
                if each.mol.nelec == source.mol.nelec:
                    states.append((each.grouped.energy, term_of(each.grouped, group), each))
    states.sort(key=lambda state: state[0])
    symmetry, levels = None if label is None else read_symmetry(label, group), []
    for state in states:
        if (not symmetry or symmetry.admits(state[1])) and not (levels and state[0] < levels[-1][0] + _SAME_LEVEL):
            levels.append(state)
    if label and any(term.irrep is None and (len(levels) < root or at < levels[root - 1][0]) for at, term, _ in states):
        raise InputError("state.symmetry: some of its states have no pure symmetry; remove the key, and count them all")
    if len(levels) < root:
        held = ", ".join(term.name(group) for _, term, _ in states) or "none"
        raise InputError(
            f"state.root is {root}, but it holds {len(levels)} levels of this spin"
            f"{f' and symmetry {label}' if label else ''} (its states: {held}); use a lower root"
        )
    energy, term, chosen = levels[root - 1]
    lower = tuple(
        sketch(each.grouped, other.name(group))
        for level, other, each in states
        if level < energy - _SAME_LEVEL and (other.irrep == term.irrep or None in (other.irrep, term.irrep))
    )
    result = replace(chosen, root=root, lower=lower)
    vars(result)["grouped"] = chosen.grouped  # it may have taken minutes
    return result


def with_average_energy(states: list[ExternalFunction]) -> list[ExternalFunction]:
    """Of a checkpoint, whose one energy is the states' average with weights that it does not keep."""
    origin, energies = states[0].origin, []
    with suppress(InputError):  # some have another spin
        energies = [each.grouped.energy for each in states]
    if len(origin.energies) != 1:
        return states
    tolerance = origin.tolerance * states[0].mol.nelectron
    confirmed = bool(energies) and abs(sum(energies) / len(energies) - origin.energies[0]) < tolerance
    note = "The checkpoint's energy is not the plain mean of its states', so nothing confirms its Hamiltonian."
    return [replace(each, origin=origin._replace(energies=(), notes=() if confirmed else (note,))) for each in states]
