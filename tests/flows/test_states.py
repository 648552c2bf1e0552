"""An excited state and its properties, from the command to the report's files."""

import json

import pytest
from pyscf import gto
from pyscf.tools import cubegen

from dmcflow.flows import run_study
from dmcflow.pipeline import Study
from dmcflow.pipeline.store.names import dmc_name, optimize_name
from support.processes import dmcflow

# The second ¹Σ⁺ of HeH⁺ is nearly He⁺ and H.
STUDY = {
    "molecule": {"atoms": "He 0 0 0; H 0 0 1.5", "unit": "angstrom", "charge": 1, "basis": "6-31g"},
    "state": {"symmetry": "1Sigma+", "root": 2},
    "truncation": {"cutoffs": [0]},
    "vmc": {"target_error": 0.003},
    "dmc": {"target_error": 0.003},
}


def test_properties_rename_only_the_sampling_and_their_target_nothing():
    plain, asked, tighter = (Study(**STUDY, properties=keys) for keys in ({}, {"dipole": True}, {"dipole_error": 1e-3}))
    assert "properties" not in plain.model_dump() and Study(**tighter.model_dump()) == tighter
    assert len({optimize_name(study, 1, "guess", None) for study in (plain, asked)}) == 1
    names = [dmc_name(study, 1, "guess", None, 0.02) for study in (plain, asked, tighter)]
    assert names[0] != names[1] == names[2]


@pytest.mark.validate
def test_an_excited_state_with_its_dipole_and_density(prefect, tmp_path):
    """Its dipole differs by debyes between the signs of Ψ, so it settles only if their shares have little noise."""
    budget = {"dmc": STUDY["dmc"] | {"max_minutes": 3}}
    study = Study(**STUDY | budget, properties={"dipole_error": 0.12, "density": True})
    run_study(study, tmp_path, workers=1)
    report = json.loads(dmcflow("report", tmp_path, "--json").stdout)
    (point,), state = report["points"], report["orbitals"]
    assert (state["root"], state["below"], point["flags"]) == (2, ["¹Σ⁺"], [])
    assert point["overlaps"]["vmc"]["lower"][0]["overlap"] < 0.1 < 0.9 < point["overlaps"]["dmc"]["own"]["overlap"]
    dipole = point["dipole"]
    assert dipole["estimate"] == "extrapolated" and dipole["error"] <= 0.12
    assert dipole["vector"][2] == pytest.approx(2 * dipole["mixed"]["vector"][2] - dipole["vmc"]["vector"][2])
    for name in ("density", "density_vmc", "density_mixed"):
        cube = cubegen.Cube(gto.M(atom="He"))
        assert cube.read(str(tmp_path / f"{name}.cube")).sum() * 0.2**3 == pytest.approx(2, abs=2e-3)
    assert "<h2>Density</h2>" in (tmp_path / "report.html").read_text()
