import pytest

from dmcflow.pipeline import Study
from dmcflow.pipeline.errors import InputError

HELIUM = {"atoms": "He 0 0 0"}


# CODATA's hartree, to seven figures.
@pytest.mark.parametrize(
    "text",
    ["627.5095 kcal/mol", "2625.500kJ mol⁻¹", "27.21139 eV", "27211.39 meV", "1e3 mHa", "219474.6 cm^-1", "1 Ha", "1"]
    + ["27.21139\u00a0eV", "627.5095\u2009kcal·mol−1"],
)
def test_a_target_may_carry_its_unit(text):
    tables = {"optimize": {"target_error": text}, "vmc": {"target_error": [text]}, "dmc": {"target_error": text}}
    study = Study(molecule=HELIUM, truncation={"csfs": [1]}, **tables)
    assert [study.optimize_target(0), study.vmc.target(0), study.dmc.target(0)] == pytest.approx([1] * 3, rel=3e-7)


@pytest.mark.parametrize("text, cause", [("1 kcal", "kcal/mol"), ("-1 eV", "greater than 0"), ("0,2 eV", "kcal/mol")])
def test_a_doubtful_energy_is_refused(text, cause):
    with pytest.raises(InputError, match=f"dmc.target_error: .*{cause}"):
        Study(molecule=HELIUM, dmc={"target_error": text})
