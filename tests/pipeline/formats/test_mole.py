import json

import numpy as np
import pytest
from pyscf import gto

from dmcflow.pipeline.formats.mole import mole_from_json, mole_to_json
from support.inputs import WATER, refusal


@pytest.mark.parametrize(
    "keywords",
    [
        {"atom": WATER, "basis": "cc-pvdz", "cart": True, "charge": 1, "spin": 1, "symmetry": True},
        {"atom": "He 0 0 0; ghost-He 0 0 1", "basis": "6-31g"},
        {"atom": "H1 0 0 0; H2 0 0 1", "basis": {"H1": "sto-3g", "H2": "cc-pvdz"}},
        {"atom": WATER, "basis": "ccecp-cc-pvdz", "ecp": "ccecp"},
    ],
)
def test_the_hamiltonian_survives(keywords):
    mol = gto.M(**keywords)
    copy = mole_from_json(mole_to_json(mol))
    assert (copy.nelec, copy.energy_nuc()) == (mol.nelec, mol.energy_nuc())
    for integral in ("int1e_ovlp", "int1e_nuc", *["ECPscalar"] * bool(mol.has_ecp())):
        np.testing.assert_array_equal(copy.intor(integral), mol.intor(integral))
    assert mole_to_json(copy) == mole_to_json(mol)


@pytest.mark.parametrize("key", ["atoms", "basis", "ecp"])
def test_text_in_place_of_numbers_is_refused(key):
    data = json.loads(mole_to_json(gto.M(atom="He")))
    data[key] = "He 0 0 1+1" if key == "atoms" else {"He": "He S\n 1+1 1.0"}
    assert "the stored molecule" in refusal(mole_from_json, json.dumps(data))
