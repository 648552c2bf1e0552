"""The manual's examples run, and it names the whole public interface."""

import json
import re
import shlex

import pytest
import typer
from pyscf import mcscf
from pyscf.tools import molden

from dmcflow import flows, pipeline
from dmcflow.flows.cli.commands import app
from dmcflow.pipeline import Study
from dmcflow.pipeline.formats.orbitals.trexio_export import write_trexio
from dmcflow.pipeline.study import bundled_studies, load_series
from support.inputs import REPOSITORY, STUDY_KEYS, lithium_hydride
from support.processes import dmcflow


def page(name):
    return (REPOSITORY / "docs" / name).read_text()


def examples(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def executed(blocks):
    names = {"__name__": "__main__"}
    for block in blocks:
        exec(block, names)
    return names


@pytest.mark.parametrize(
    "text",
    [
        text
        for name in ("study.md", "import.md", "differences.md", "excited.md", "properties.md")
        for text in examples(name, "toml")
    ],
    ids=len,
)
def test_example_studies_load(text, tmp_path):
    solution = Study.from_pyscf(lithium_hydride()).imported()
    write_trexio(tmp_path / "wavefunction.trexio", solution.mol, solution.orbitals, solution.expansion)
    molden.from_scf(lithium_hydride()._scf, str(tmp_path / "orbitals.molden"))
    (tmp_path / "example.toml").write_text(text)
    assert len(load_series([tmp_path / "example.toml"])) == (text.count("[[series]]") or 1)


def test_python_examples_without_a_server():
    names = executed(block for block in examples("import.md", "python") if "run_study" not in block)
    assert names["study"].imported().energy == pytest.approx(names["casscf"].e_tot, abs=1e-9)
    assert names["two_terms"].imported().energy == pytest.approx(names["casscf"].e_tot, abs=1e-3)
    assert executed(examples("api.md", "python"))["values"].gradient.shape == (10, 2, 3)


@pytest.mark.validate
def test_python_examples_as_flows(prefect, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = executed(examples("import.md", "python"))
    summary = names["run"]["summary"]
    print(names["energy"])
    assert summary["ci_energy"][-1] == pytest.approx(names["casscf"].e_tot, abs=1e-9)
    # H₂ has no nodes; its exact energy is -1.17448 at 1.4 bohr, and 0.74 Å is within 2e-6 of that.
    assert (abs(summary["dmc_energy"] + 1.17448) < 4 * summary["dmc_error"]).all()
    assert -1.17448 - 4 * 0.001 < names["energy"] < names["casscf"].e_tot


@pytest.mark.validate
def test_a_new_molecule_from_its_xyz_file_to_a_figure_and_back(prefect, tmp_path):
    (tmp_path / "H3 cation.xyz").write_text("3\n\nH 0 0 0\nH 0.8735 0 0\nH 0.43675 0.75647 0\n")
    advice = dmcflow("init", "H3 cation.xyz", "--charge", 1, cwd=tmp_path).stdout
    dmcflow(*shlex.split(advice.partition("Next: dmcflow ")[2]), "--workers", 1, cwd=tmp_path)
    run = tmp_path / "runs" / "H3 cation"
    assert (run / "energy.png").read_bytes().startswith(b"\x89PNG")
    report = json.loads(dmcflow("report", run, "--json").stdout)
    print(report["points"])
    dmcflow("export", run, tmp_path / "wf.h5")
    copy = Study(orbitals={"file": tmp_path / "wf.h5"}).imported()
    assert copy.expansion.csf_count == report["points"][-1]["csfs"]
    # Optimised beside a Jastrow factor, the coefficients are no longer those of the lowest ⟨H⟩.
    assert copy.energy > mcscf.CASCI(copy.mol, 3, 2).kernel(copy.orbitals)[0] + 1e-6


def test_every_study_key_and_bundled_study_is_described():
    assert [name for name in (*STUDY_KEYS, *bundled_studies()) if f"`{name}`" not in page("study.md")] == []


def test_every_command_option_and_function_is_named():
    commands = typer.main.get_command(app).commands
    names = [f"`dmcflow {name}" for name in commands]
    names += [f"`{flag}`" for c in commands.values() for p in c.params for flag in p.opts if flag[0] == "-"]
    names += [f"`{name}" for name in (*flows.__all__, *pipeline.__all__)]
    assert [name for name in names if name not in page("api.md")] == []
