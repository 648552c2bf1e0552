import pytest

from dmcflow.pipeline import Study
from dmcflow.pipeline.study.cost import sampling_seconds
from support.inputs import WATER


def test_half_the_error_costs_four_times_as_much():
    study = Study(molecule={"atoms": WATER}, optimize={"parameters": []}, dmc={"timesteps": []})
    finer, mol = study.replace(vmc={"target_error": study.vmc.target_error / 2}), study.molecule.build()
    assert sampling_seconds(finer, mol) == pytest.approx(4 * sampling_seconds(study, mol))


def test_a_large_molecule_s_walkers_come_in_more_blocks():
    def layout(atoms, **tables):
        dmc = Study(molecule={"atoms": atoms, "basis": "cc-pvdz", "spin": 0}, orbitals={"method": "hf"}, **tables).dmc
        return dmc.blocks, dmc.walkers

    chain = "; ".join(f"Ne 0 0 {3 * n}" for n in range(6))
    assert layout("Ne 0 0 0") == layout(chain, edition=1) == (4, 512)
    assert layout(chain) == layout(chain, dmc={"timesteps": [0.1]}) == (16, 512)
    assert (layout(chain, dmc={"blocks": 2}), layout(chain, dmc={"walkers": 64})) == ((2, 256), (4, 64))
