import pytest

from dmcflow.pipeline import Study
from dmcflow.pipeline.study.cost import sampling_seconds
from support.inputs import WATER
from support.stores import packed_summary


def test_half_the_error_costs_four_times_as_much():
    study = Study(molecule={"atoms": WATER}, optimize={"parameters": []}, dmc={"timesteps": []})
    finer, mol = study.replace(vmc={"target_error": study.vmc.target_error / 2}), study.molecule.build()
    assert sampling_seconds(finer, mol) == pytest.approx(4 * sampling_seconds(study, mol))


@pytest.mark.parametrize("name", ["water-paper", "water-best", "benzene"])
def test_the_model_fits_what_the_packed_runs_recorded(name):
    study = Study.load(name)
    recorded = packed_summary(name).attrs
    spent = recorded["core_seconds"] - recorded["chemistry_core_seconds"]
    assert spent / 2 < sampling_seconds(study, study.molecule.build()) < 2 * spent
