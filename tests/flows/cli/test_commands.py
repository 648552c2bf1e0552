"""The commands that need no server."""

import csv
import json
import subprocess
import sys
import tomllib
from contextlib import suppress

import pytest
from typer.testing import CliRunner

from dmcflow.flows.cli.commands import app
from dmcflow.pipeline import Study
from dmcflow.pipeline.errors import InputError, RunError
from dmcflow.pipeline.store.writing import open_store
from support.processes import dmcflow
from support.runs import HYDROGEN, changed, write_study
from support.stores import fill, hydrogen_study


def invoke(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    with open_store(tmp_path_factory.mktemp("run")) as store:
        fill(store, hydrogen_study())
    return store.path


def test_a_bad_study_is_refused_before_anything_heavy_loads_or_is_written(tmp_path):
    study = write_study(tmp_path / "study.toml", changed(HYDROGEN, dmc={"walker": 3}))
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from dmcflow.flows.cli import main; main()",
        "run",
        study,
    ]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    lines = done.stderr.splitlines()
    assert done.returncode == 2 and not done.stdout
    assert "dmc.walker" in lines[-1] and "walkers" in lines[-1]
    imported = {line.split("|")[-1].strip() for line in lines}
    assert "pydantic" in imported and not imported & {
        "prefect",
        "distributed",
        "xarray",
        "matplotlib",
    }
    assert list(tmp_path.iterdir()) == [study]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--workers", 0], "--workers.*1"),
        (["run", "--scheduler", "localhost"], "tcp://HOST:PORT"),
        (["run", "--scheduler", "127.0.0.1:1", "--workers", 2], "neither --workers"),
        (["run", "--cluster", "absent.toml"], "absent.toml"),
        (["check", "--cluster", "absent.toml"], "absent.toml"),
        (["serve", "--cron", "every night"], "--cron.*minute, hour"),
        (["serve", "--cron", "61 * * * *"], "--cron"),
        (["serve", "--cron", "0 0 LW * *"], "Prefect cannot schedule"),
        (["serve", "--timezone", "Europe/Berlim"], "Europe/Berlin"),
    ],
    ids=str,
)
def test_bad_options_are_refused(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    study = write_study(tmp_path / "study.toml", HYDROGEN)
    with pytest.raises(InputError, match=message):
        invoke(*arguments, study)
    assert list(tmp_path.iterdir()) == [study]


@pytest.mark.parametrize(
    "days", ["L * *", "1,L JUL *", "lw * *", "L/2 * *", "* * 5L", "* * 5#2", "* * 1,5#2", "* * 1#1,5#2"]
)
def test_a_schedule_is_taken_just_when_prefect_takes_it(days):
    from prefect.client.schemas.schedules import CronSchedule

    from dmcflow.flows.cli.serving import Offer

    def taken(attempt):
        with suppress(ValueError):
            attempt()
            return True

    offer = Offer(f"0 0 {days}", "UTC", None, False, None, None, None, None)
    assert taken(offer.check) == taken(lambda: CronSchedule(cron=offer.cron))


def test_a_store_in_use_is_refused(tmp_path):
    study = write_study(tmp_path / "study.toml", HYDROGEN)
    with open_store(tmp_path / "run"):
        done = dmcflow("run", study, "--out", tmp_path / "run", status=1)
    assert "in use by another run" in done.stderr and "Prefect" not in done.stderr


def test_init_writes_a_study_that_check_completes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my hydride.xyz").write_text("2\n\nLi 0 0 0\nH 0 0 1.6\n")
    assert "dmcflow run " in invoke("init", "my hydride.xyz", "--basis", "cc-pvdz")
    (path,) = tmp_path.glob("*.toml")
    study = tomllib.loads(invoke("check", path))
    assert study["molecule"]["basis"] == "cc-pvdz" and study["dmc"]["walkers"] > 0


def test_check_says_what_a_cluster_file_asks_for_and_stays_toml(tmp_path, monkeypatch):
    monkeypatch.setattr("shutil.which", lambda command: command)
    (tmp_path / "slurm.toml").write_text('kind = "slurm"\nworkers = 4\ncores = 16\nmem = "32G"')
    printed = invoke("check", "helium", "--cluster", tmp_path / "slurm.toml")
    assert "4 × 16 cores as slurm jobs, each with 32GiB" in printed and tomllib.loads(printed)["name"] == "helium"


def test_check_gives_json_and_the_cores_that_the_work_can_fill(tmp_path):
    def checked(*lines):
        path = tmp_path / "water.toml"
        atoms = "molecule.atoms = 'O 0 0 0; H 0 0.757 0.586; H 0 -0.757 0.586'"
        path.write_text("\n".join([atoms, "orbitals.method = 'hf'", "vmc.target_error = 0.01", *lines]))
        return json.loads(invoke("check", path, "--json")), invoke("check", path)

    loose, _ = checked("dmc.target_error = 0.01")
    assert (loose["formula"], loose["electrons"], loose["determinants"], loose["cluster"]) == ("H2O", [5, 5], 1, None)
    assert loose["cores"] == 8 and Study(**loose["study"]).dmc.target_error == 0.01  # four blocks in each of two stages
    tight, printed = checked("dmc.target_error = 1e-5")
    assert tight["cores"] > 1000 and f"up to about {tight['cores']:,} at once" in printed
    assert checked("dmc.target_error = 1e-5", "edition = 1")[0]["cores"] == 8
    members, printed = checked("dmc.target_error = 0.01", "[[series]]", "[[series]]", "seed = 2")
    assert [member["name"] for member in members] == ["water-1", "water-2"] and "up to about 16\n" in printed


def test_pack_report_and_export(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    invoke("pack", run, "h2.zip")
    report = json.loads(invoke("report", "h2.zip", "--json"))
    assert report["name"] == "h2"
    assert [point["dmc"]["energy"] for point in report["points"]] == pytest.approx([-1.17, -1.17])
    assert {"energy.png", "energy.pdf", "report.html"} <= {path.name for path in tmp_path.glob("runs/h2-report/*")}
    invoke("export", run, "h2.csv")
    with (tmp_path / "h2.csv").open() as file:
        assert [row["csfs"] for row in csv.DictReader(file)] == ["1", "2"]
    with pytest.raises(InputError, match="--overwrite"):
        invoke("export", run, "h2.csv")
    with pytest.raises(InputError, match="It has 1, 2"):
        invoke("export", run, "h2.trexio", "--csfs", 3)


def test_report_shows_what_is_left_of_a_damaged_store_and_fails(tmp_path, capsys):
    from dmcflow.flows.cli.results import report

    with open_store(tmp_path) as store:
        fill(store, hydrogen_study())
    next(tmp_path.glob("store.zarr/vmc/2csfs-*/zarr.json")).write_text("{")
    with pytest.raises(RunError, match="damaged"):
        report(tmp_path, None, as_data=True)
    first, second = json.loads(capsys.readouterr().out)["points"]
    assert first["vmc"]["energy"] == -1.15 and second["vmc"] is None and second["flags"]
