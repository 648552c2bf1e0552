"""Where the members of a difference or a curve are not treated alike."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import itemgetter
from typing import Any

from ...editions import FIRST
from ...errors import InputError
from ...formats.pseudopotentials import family_of
from ...formats.xyz import parse_atoms
from ...relations.given import Difference, EnergyCurve, Relation, fingerprint
from ..model import Study
from .bases import has_valence_correlation, is_complex, missing_functions, valence_space
from .coordinates import fragments
from .entries import reread
from .sharing import ONE_DETERMINANT


def relations_of(studies: Sequence[Study]) -> list[Relation]:
    """Those that these studies were loaded with and hold every member of, judged as the studies now stand."""
    members = {study.name: study for study in studies}
    found: dict[str, Relation] = {}
    for _, relation in sorted((each for study in studies for each in study.relations.items()), key=itemgetter(0)):
        if relation.members.keys() <= members.keys() and found.setdefault(relation.name, relation) != relation:
            raise InputError(f"name: two differences or curves are called {relation.name!r}; give each its own name")
    molecules = {study.name: study.molecule for study in studies}
    return [_judged(reread(each, molecules), [members[name] for name in each.members]) for each in found.values()]


def _judged(relation: Relation, members: Sequence[Study]) -> Relation:
    settings = {study.name: fingerprint(study.model_dump(mode="json")) for study in members}
    first: dict[str, str] = {}
    for name, key in settings.items():
        if first.setdefault(key, name) != name:
            raise InputError(
                f"{relation.name}: {first[key]} and {name} are the same calculation, so their errors are not "
                "independent; keep one and count it twice, or change its molecule or its seed"
            )
    flags = [
        f"The members have different pseudopotentials for {element} ({found}), so their energies cannot be compared."
        for element, found in _by_element(members, _potential)
    ]
    cautions = [
        f"The members differ in {what} ({found}), so its error will not cancel."
        for what, found in _differing(relation, members)
    ]
    lacking = {missing: study.name for study in reversed(members) if (missing := missing_functions(study))}
    cautions += [
        f"{name} is {missing}. Leave molecule.basis out, or name an augmented one." for missing, name in lacking.items()
    ]
    return relation.model_copy(update={"settings": settings, "cautions": tuple(cautions), "flags": tuple(flags)})


def _differing(relation: Relation, members: Sequence[Study]) -> Iterator[tuple[str, str]]:
    for element, found in _by_element(members, _basis):
        yield f"the basis of {element}", found
    sampled = [study for study in members if study.dmc.timesteps]
    expanded = [study for study in members if study.orbitals.method not in ONE_DETERMINANT]
    keys: dict[str, Mapping[str, Any]] = {
        "molecule.cartesian": {study.name: study.molecule.cartesian for study in members},
        "dmc.timesteps": {study.name: sorted(study.dmc.timesteps) for study in members},
        "dmc.localisation": {study.name: study.dmc.localisation for study in sampled if study.molecule.ecp},
        "report.node_correction": {study.name: study.report.node_correction or 0 for study in sampled},
        "wavefunction": {study.name: study.wavefunction.model_dump() for study in members},
        "optimize.parameters": {study.name: sorted(study.optimize.parameters) for study in members},
        "truncation": {study.name: study.truncation.model_dump(exclude_none=True) for study in expanded},
    }
    for key, values in keys.items():
        if found := _listed({name: json.dumps(value) for name, value in values.items()}):
            yield key, found
    yield from _expansions(relation, members)
    if isinstance(relation, EnergyCurve) and (found := _listed({each.name: _pieces(each) for each in sampled})):
        yield "the fragments that DMC weights apart", found


def _pieces(study: Study) -> str:
    if not is_complex(study) or study.edition == FIRST:
        return "none"
    return " and ".join(str([atom + 1 for atom in piece]) for piece in fragments(study.molecule))


def _expansions(relation: Relation, members: Sequence[Study]) -> Iterator[tuple[str, str]]:
    """One electron has no nodes, and a valence CAS that holds one configuration is Hartree-Fock."""
    mols = {study.name: study.molecule.build() for study in members}
    active = any(study.orbitals.method == "casscf" for study in members)
    methods = {
        study.name: " ".join(filter(None, (study.orbitals.method, study.orbitals.functional)))
        for study in members
        if (mol := mols[study.name]).nelectron > 1
        and not (active and study.orbitals.method == "hf" and not has_valence_correlation(mol))
    }
    if found := _listed(methods):
        yield "orbitals.method", found
    elif set(methods.values()) & {"casscf", "soci"}:
        sizes = {study.name: study.orbitals.active_orbitals or valence_space(mols[study.name])[1] for study in members}
        if isinstance(relation, Difference):
            unbalanced = abs(sum(count * sizes[name] for name, count in relation.members.items()))
            # A bare proton in the equation takes its orbital with it.
            expected = abs(sum(count * valence_space(mols[name])[1] for name, count in relation.members.items()))
            differ = abs(unbalanced - expected) > 1e-9
        else:
            differ = len(set(sizes.values())) > 1
        if differ:
            yield "the active space", "orbitals: " + ", ".join(f"{size} in {name}" for name, size in sizes.items())


def _by_element(
    members: Sequence[Study], describe: Callable[[Study, str], tuple[Any, str]]
) -> Iterator[tuple[str, str]]:
    """`describe` gives what is compared, and its name. One thing may have several names."""
    having: dict[str, list[Study]] = {}
    for study in members:
        for element in dict.fromkeys(atom.symbol for atom in parse_atoms(study.molecule.atoms) if atom.charge):
            having.setdefault(element, []).append(study)
    for element, studies in having.items():
        found = {study.name: describe(study, element) for study in studies}
        if len({repr(content) for content, _ in found.values()}) > 1:
            names = {name: label for name, (_, label) in found.items()}
            yield element, _listed(names) or ", ".join(names)


def _potential(study: Study, element: str) -> tuple[Any, str]:
    potential = study.molecule.potentials().get(element)
    family = family_of(potential, element) if potential else "none"
    return family or potential, family or "an imported one"


def _basis(study: Study, element: str) -> tuple[Any, str]:
    """Files round exponents and normalise contractions in their own ways."""
    basis, shells = study.molecule.basis, study.molecule.shells(element)
    name = basis if isinstance(basis, str) else basis[element]
    exponents = sorted({(shell[0], f"{row[0]:.3e}") for shell in shells for row in shell[1:]})
    functions = sum(len(shell[1]) - 1 for shell in shells)
    return (exponents, functions), name if isinstance(name, str) else f"{functions} shells of its own"


def _listed(values: Mapping[str, str]) -> str:
    """Each value with the first member that has it; empty if all are the same."""
    first = {value: name for name, value in reversed(list(values.items()))}
    return "; ".join(f"{value} in {name}" for value, name in reversed(first.items())) if len(first) > 1 else ""
