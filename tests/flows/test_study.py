"""Whole runs, on a real Prefect server and real Dask workers."""

import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import httpx
import numpy as np
import pytest
from prefect import flow, get_client
from prefect.client.schemas.filters import FlowRunFilter

from dmcflow.flows import run_series, run_study
from dmcflow.flows.cli import results
from dmcflow.pipeline import Study, open_run, open_series
from dmcflow.pipeline.errors import RunError
from dmcflow.tasks import stages
from support.inputs import read_wavefunction
from support.processes import DMCFLOW, PATIENCE, dmcflow, started, until
from support.runs import H2, HYDROGEN, assert_same_results, changed, saved, write_study

EXACT_H2 = -1.17448


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    """`dmcflow run` with no set-up, on two workers; also what it printed and listened on."""
    folder = tmp_path_factory.mktemp("first")
    study = write_study(folder / "h2.toml", H2)
    with started(folder / "log", DMCFLOW, "run", study, "--workers", 2, PREFECT_API_URL="") as command:
        command.until(lambda: "CSFs in the sweep" in command.output, "the orbitals")
        listening = command.listening()
        url, password = re.search(r"Prefect: (\S+) \(log in with the line in (.*)\)", command.output).groups()
        assert httpx.post(f"{url}/api/flow_runs/filter", timeout=PATIENCE).status_code == 401
        assert Path(password).stat().st_mode & 0o077 == 0
        login = tuple(Path(password).read_text().strip().split(":"))
        settings = httpx.get(f"{url}/api/admin/settings", auth=login, timeout=PATIENCE).json()
        command.ends(0)
    return folder / "runs/h2", command.output, listening, settings


@pytest.fixture
def run(prefect, worker):
    """`run_study` from Python, on one worker that the tests share."""
    return lambda study, out, **options: run_study(Study(**study), out, workers=1, **options)


@pytest.fixture
def finished(first_run, tmp_path):
    return shutil.copytree(first_run[0], tmp_path / "h2")


def everything(run):
    return {kind: saved(run, kind) for kind in ("chemistry", "expansion", "optimize", "vmc", "dmc")}


def test_one_command_goes_from_the_molecule_to_the_figure(first_run):
    out, output, listening, settings = first_run
    summary = open_run(out)["summary"]
    assert (summary["dmc_error"] <= 0.002).all() and (summary["vmc_error"] <= 0.002).all()
    assert (abs(summary["dmc_energy"] - EXACT_H2) < 4 * summary["dmc_error"] + 0.001).all()
    assert summary.attrs["core_seconds"] > summary.attrs["chemistry_core_seconds"] > 0
    assert {"energy.png", "energy.pdf", "results.csv", "report.html"} <= {path.name for path in out.iterdir()}
    assert "tls://127.0.0.1:" in output and "Traceback" not in output and "Warning" not in output
    assert len(listening) >= 5 and {address.ip for address in listening} == {"127.0.0.1"}
    assert settings["server"]["analytics_enabled"] is False
    assert not [path for path in out.rglob("*") if path.is_file() and b"PRIVATE KEY" in path.read_bytes()]


@pytest.mark.validate
def test_one_worker_and_two_agree_bit_for_bit_also_in_a_subflow(first_run, run, tmp_path):
    @flow
    def users_flow():
        from prefect.runtime import flow_run

        return flow_run.id, float(run(H2, tmp_path)["summary"]["dmc_energy"][0])

    parent, energy = users_flow()
    assert_same_results(tmp_path, first_run[0])
    assert energy == open_run(tmp_path)["summary"]["dmc_energy"][0]
    with get_client(sync_client=True) as client:
        (child,) = client.read_flow_runs(flow_run_filter=FlowRunFilter(parent_flow_run_id={"any_": [parent]}))
        own = FlowRunFilter(id={"any_": [child.id]})
        assert child.name == "h2" and child.state.is_completed()
        wanted = {"Orbitals", "VMC, 1 CSF", "DMC, 2 CSFs, τ = 0.02"}
        until(
            lambda: wanted <= {task.name for task in client.read_task_runs(flow_run_filter=own)},
            "task runs",
            60,
        )
        artifacts = client.read_artifacts(flow_run_filter=own)
    pages = {artifact.key: artifact.data for artifact in artifacts if artifact.type == "markdown"}
    assert "Dask dashboard" in pages["h2-energies"] and "data:image/png" in pages["h2-figure"]
    assert {artifact.data for artifact in artifacts if artifact.type == "progress"} == {100}


@pytest.mark.usefixtures("undrawn")
@pytest.mark.validate
def test_running_again_computes_nothing_and_a_tighter_error_only_continues_dmc(finished, run):
    before = everything(finished)
    run(H2, finished)
    assert everything(finished) == before

    old = open_run(finished)
    target = 0.7 * float(old["summary"]["dmc_error"].min())
    new = run(changed(H2, dmc={"target_error": target}), finished)
    after = everything(finished)
    assert after.pop("dmc").keys() == before.pop("dmc").keys() and after == before
    assert (new["summary"]["dmc_error"] <= target).all() and not any(new["summary"]["flags"].values)
    assert (new["summary"]["dmc_walker_steps"] > old["summary"]["dmc_walker_steps"]).all()
    assert not (finished / "store.zarr/history").exists()


@pytest.mark.usefixtures("undrawn")
@pytest.mark.validate
def test_asking_more_of_an_optimisation_keeps_the_results_that_it_replaces(finished, run):
    before = everything(finished)
    run(changed(H2, optimize={"target_error": [0.001, 0.00002], "max_minutes": 0.02}), finished)
    after = everything(finished)
    assert after["dmc"].items() >= before["dmc"].items() and len(after["dmc"]) == 3
    assert all(record in after["optimize"].values() for record in before["optimize"].values())
    assert (finished / "store.zarr/history/0001").exists()


@pytest.mark.usefixtures("undrawn")
@pytest.mark.validate
def test_a_failed_point_stops_no_other_and_is_added_by_the_next_run(first_run, run, tmp_path, monkeypatch):
    def fail_for_two(trial, *arguments):
        if trial.expansion.csf_count == 2:
            raise FloatingPointError("no good")
        return optimize(trial, *arguments)

    optimize = stages.optimize
    with monkeypatch.context() as patch, pytest.raises(RunError, match="failed: 2"):
        patch.setattr(stages, "optimize", fail_for_two)
        run(H2, tmp_path)
    summary = open_run(tmp_path)["summary"]
    assert summary["flags"].values.tolist() == ["", "failed: FloatingPointError: no good"]
    before = saved(tmp_path, "dmc")
    run(H2, tmp_path)
    assert saved(tmp_path, "dmc").items() > before.items()
    assert_same_results(tmp_path, first_run[0])


@pytest.mark.validate
def test_a_stage_out_of_time_is_flagged_in_the_table_and_the_exit_status(prefect, tmp_path):
    study = write_study(tmp_path / "h.toml", changed(HYDROGEN, dmc={"target_error": 1e-8, "max_minutes": 0.005}))
    done = dmcflow("run", study, "--out", tmp_path / "run", "--workers", 1, status=1)
    assert "DMC has not met its target" in done.stdout and "flagged" in done.stderr
    assert "DMC has not met its target" in (tmp_path / "run/report.html").read_text()


@pytest.mark.usefixtures("undrawn")
def test_a_flag_from_a_stage_makes_the_run_unsound(run, tmp_path, monkeypatch):
    def stuck(*arguments):
        for checkpoint in run_dmc(*arguments):
            yield replace(checkpoint, estimate=replace(checkpoint.estimate, flags=("stuck walkers",)))

    run_dmc = stages.run_dmc
    monkeypatch.setattr(stages, "run_dmc", stuck)
    assert run(HYDROGEN, tmp_path)["summary"]["flags"].values.tolist() == ["DMC: stuck walkers"]
    assert not results.show_outcome([tmp_path])


@pytest.mark.usefixtures("undrawn")
@pytest.mark.validate
def test_a_run_with_a_time_budget_stops_and_the_next_goes_on(run, tmp_path):
    endless = changed(HYDROGEN, dmc={"target_error": 1e-8})
    steps = [0]

    def went_on():
        summary = run(endless, tmp_path, max_minutes=0.04 * len(steps))["summary"]
        assert not summary["finished"].any()
        steps.append(int(summary["dmc_walker_steps"][0]))
        return len(set(steps)) == 3

    until(went_on, "two runs that sample")
    assert steps == sorted(steps)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.validate
def test_damage_stops_a_run_until_the_piece_is_deleted(first_run, finished, run):
    (piece,) = finished.glob("store.zarr/dmc/2csfs-*")
    next(piece.glob("walkers/*/c*")).write_bytes(b"noise")
    with pytest.raises(RunError, match=f"{piece.name} is damaged.*delete it"):
        run(H2, finished)
    assert open_run(finished)["summary"]["dmc_energy"].notnull().all()
    shutil.rmtree(piece)
    run(H2, finished)
    assert_same_results(finished, first_run[0])


def test_export_gives_the_optimised_expansion(first_run, tmp_path):
    results.export(first_run[0], tmp_path / "h2.trexio", None, False)
    exported = read_wavefunction(tmp_path / "h2.trexio").expansion.coefficients
    tree = open_run(first_run[0])
    optimised, guess = (
        tree["points/1/optimize"]["csf_coefficients"].values,
        tree["points/1/expansion"]["coefficients"].values,
    )
    assert exported[1] / exported[0] == pytest.approx(optimised[1] / optimised[0], rel=1e-10)
    assert exported[1] / exported[0] != pytest.approx(guess[1] / guess[0], rel=0.01)


@pytest.mark.usefixtures("undrawn")
@pytest.mark.validate
def test_a_series_opens_as_one_dataset(prefect, worker, tmp_path):
    ions = [
        Study(
            **changed(
                HYDROGEN,
                name=name,
                molecule={"atoms": f"{name} 0 0 0", "charge": charge},
                dmc={"timesteps": []},
            )
        )
        for charge, name in enumerate(["H", "He"])
    ]
    series = run_series(ions, tmp_path, workers=1)
    assert series.identical(open_series(tmp_path)) and series["study"].values.tolist() == ["H", "He"]
    assert np.allclose(series["vmc_energy"].sel(point=0), [-0.5, -2.0], atol=0.015)


@pytest.mark.validate
def test_a_notebook_with_no_server_runs_a_live_pyscf_object(tmp_path):
    """As in a notebook, an event loop is running, and nothing guards the main module."""
    (tmp_path / "notebook.py").write_text(
        """
import asyncio
from pyscf import gto
from dmcflow.flows import run_study
from dmcflow.pipeline import Study

async def cell():
    helium = gto.M(atom="He 0 0 0", basis="cc-pvdz", verbose=0).RHF().run()
    bare = {"jastrow": False, "cusp": False}
    study = Study.from_pyscf(helium, wavefunction=bare, optimize={"parameters": []},
                             vmc={"target_error": 0.005}, dmc={"timesteps": []})
    point = run_study(study, "run", workers=1)["summary"].isel(point=0)
    assert abs(point["vmc_energy"] - helium.e_tot) < 4 * point["vmc_error"]

asyncio.run(cell())
"""
    )
    with started(tmp_path / "log", sys.executable, "notebook.py", PREFECT_HOME=str(tmp_path / "home")) as command:
        command.ends(0)
    assert "VMC, 1 CSF: -2.8" in command.output and "distributed." not in command.output
