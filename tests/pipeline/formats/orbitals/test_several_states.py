"""A state of an import that holds several."""

import h5py
import numpy as np
import pytest
from pyscf import mcscf, scf

from dmcflow.pipeline import Study
from dmcflow.pipeline.chemistry.states.naming import with_state
from dmcflow.pipeline.formats.orbitals.trexio_export import write_trexio
from dmcflow.pipeline.study.cautions import cautions
from support.chemistry import molecule
from support.inputs import refusal


@pytest.fixture(scope="module")
def reference():
    return scf.RHF(molecule("Li 0 0 0; H 0 0 1.6", "sto-3g")).run()


@pytest.fixture(scope="module")
def casci(reference):
    """¹Σ⁺, ³Σ⁺, ¹Σ⁺, ³Π twice, ¹Π twice, ³Σ⁺ and more."""
    calculation = mcscf.CASCI(reference, 5, 2)
    calculation.fcisolver.nroots = 12
    return calculation.run()


def test_other_spins_are_not_counted_and_a_degenerate_level_once(casci):
    multiplicities = [casci.fcisolver.spin_square(vector, 5, 2)[1] for vector in casci.ci]
    levels = np.unique(casci.e_tot[np.isclose(multiplicities, 1)].round(8))
    found = [with_state(Study.from_pyscf(casci, state={"root": root}).imported()) for root in (1, 2, 3, 4)]
    assert [each.energy for each in found] == pytest.approx(levels[:4], abs=1e-7)
    assert (found[1].state.root, found[1].state.below) == (2, ("¹Σ⁺",))
    assert [each.energy for each in found[1].sketches] == pytest.approx(levels[:2], abs=1e-7)
    assert Study.from_pyscf(casci, state={"root": 2, "symmetry": "A1"}).imported().energy == found[1].energy
    assert "use a lower root" in refusal(Study.from_pyscf, casci, state={"root": 9})
    assert "holds only state 1" in refusal(Study.from_pyscf, casci._scf, state={"root": 2})


@pytest.mark.parametrize("weights", [(0.5, 0.5), pytest.param((0.8, 0.2), marks=pytest.mark.validate)])
def test_a_checkpoint_of_a_state_average(reference, weights, tmp_path):
    path = tmp_path / "average.chk"
    calculation = mcscf.CASSCF(reference, 2, 2).fix_spin_(ss=0).state_average_(weights)
    calculation.set(chkfile=str(path), chk_ci=True).run()
    study = Study(orbitals={"file": path}, state={"root": 2})
    assert Study(**study.model_dump()).imported().energy == pytest.approx(calculation.e_states[1], abs=1e-6)
    assert any("nothing confirms" in each for each in cautions(study)) == (weights[0] != 0.5)
    assert "state.root" in refusal(Study, orbitals={"file": path})


def test_linked_trexio_files(casci, tmp_path):
    states = [Study.from_pyscf(casci, state={"root": root}).imported() for root in (1, 2)]
    for number, state in enumerate(states):
        write_trexio(tmp_path / f"s{number}.h5", state.mol, state.orbitals, state.expansion, below=number)
        with h5py.File(tmp_path / f"s{number}.h5", "r+") as file:
            file["state"].attrs.update(state_num=2)
            file["state"]["state_file_name"] = ["/elsewhere/s0.h5", "s1.h5"]
    for name in ("s0.h5", "s1.h5"):
        found = Study(orbitals={"file": tmp_path / name}, state={"root": 2}).imported()
        assert [each.energy for each in found.sketches] == pytest.approx([each.energy for each in states], abs=1e-8)
    (tmp_path / "s0.h5").unlink()
    alone = Study(orbitals={"file": tmp_path / "s1.h5"}, state={"root": 2})
    assert len(alone.imported().sketches) == 1 and any("none of the states below" in each for each in cautions(alone))
