"""Chemistry that is cut short goes on from its journal, to the bits of an unbroken run."""

import numpy as np
import pytest

from dmcflow.pipeline import Study
from dmcflow.pipeline.chemistry import journal
from dmcflow.pipeline.chemistry.journal import keeping_journal, remembered
from dmcflow.pipeline.store.names import digest
from dmcflow.pipeline.store.solutions import solution_nodes
from dmcflow.pipeline.study.solving import solve_tables

LITHIUM_HYDRIDE = {"atoms": "Li 0 0 0; H 0 0 1.6", "basis": "6-31g"}
ACTIVE = {"active_electrons": 2, "active_orbitals": 2}
STUDIES = {
    "second-order CI": {"orbitals": {"method": "soci", **ACTIVE, "external_orbitals": 3}},
    "first edition": {"edition": 1, "orbitals": {"method": "casscf", **ACTIVE}},
    "selected CI": {"orbitals": {"method": "sci"}},
    "a search among states": {"molecule": {"atoms": "C 0 0 0", "basis": "6-31g"}, "orbitals": {"method": "hf"}},
    "an excited state": {"state": {"root": 2}, "orbitals": {"method": "casscf", **ACTIVE}},
}
QUICK = ("second-order CI", "first edition")


@pytest.fixture(autouse=True)
def _save_after_every_step(monkeypatch):
    monkeypatch.setattr(journal, "SAVE_SECONDS", 0)
    monkeypatch.setattr(journal, "_REST_FACTOR", 0)


@pytest.mark.parametrize("name", [n if n in QUICK else pytest.param(n, marks=pytest.mark.validate) for n in STUDIES])
def test_no_step_is_computed_twice_and_no_bit_changes(name):
    study = Study(**{"molecule": LITHIUM_HYDRIDE} | STUDIES[name])

    def solved():
        solution = solve_tables(study.molecule, study.orbitals, study.state, study.edition)
        return solution.energy, digest(solution_nodes(solution, 0.0).values())

    def continued(saved):
        with keeping_journal(saved, (saves := []).append):
            return solved(), saves

    unbroken, saves = continued(None)
    assert unbroken == solved() and len(saves) > 8
    for done in (len(saves) // 3, len(saves) - 4, len(saves)):
        found, later = continued(saves[done - 1])
        assert found == unbroken and len(later) == len(saves) - done


def test_a_step_with_other_input_is_computed_and_so_are_those_after_it():
    def calculation(second):
        return [remembered("step", np.array([given]), lambda: (next(counter),))[0] for given in (1, second, 3)]

    counter = iter(range(10))
    with keeping_journal(None, (saves := []).append):
        assert calculation(2) == [0, 1, 2]
    with keeping_journal(saves[-1], saves.append):
        assert calculation(2.5) == [0, 3, 4]
