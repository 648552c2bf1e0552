"""Where a series goes, and that it loses no member."""

import shutil
import tarfile
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import pytest

from dmcflow.flows import study as flows
from dmcflow.flows.cli.serving import deployment_names
from dmcflow.flows.folders import default_folder
from dmcflow.pipeline import open_run, open_series
from dmcflow.pipeline.errors import InputError, RunError
from dmcflow.pipeline.store.disk.folder import DamagedPiece
from dmcflow.pipeline.store.disk.lock import StoreError
from dmcflow.pipeline.store.series import extend_series_index, read_series_index
from dmcflow.pipeline.study import load_series
from support.processes import DMCFLOW, dmcflow, started
from support.runs import HYDROGEN, assert_same_results, changed, saved, write_study

RELEASE = Path(__file__).parents[1] / "promises/format-1"
PAIR = (RELEASE / "pair.toml").read_text()


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def old():
    with tarfile.open(RELEASE / "pair.tar.xz") as archive:
        archive.extractall()
    return Path("runs/series")


def folder(name, text):
    Path(name).write_text(text)
    return str(default_folder([name], load_series([name])))


def test_a_series_is_named_after_its_file():
    assert [folder(name, PAIR) for name in ("one.toml", "two.toml")] == ["runs/one", "runs/two"]
    assert deployment_names(["one.toml", "two.toml"]) == {"one.toml": "one", "two.toml": "two"}
    numbered = PAIR.replace("name =", "# name =")
    assert folder("curve.toml", numbered) == "runs/curve-series"  # as in the first release
    assert [folder(name, numbered) for name in ("h2.toml", "h3.toml")] == ["runs/h2", "runs/h3"]
    Path("other").mkdir()
    with pytest.raises(InputError, match="both be served as 'one'"):
        deployment_names(["one.toml", shutil.copy("one.toml", "other")])


def test_a_series_and_a_lone_study_of_one_name_keep_apart():
    Path("runs/one/store.zarr").mkdir(parents=True)
    assert folder("one.toml", PAIR) == "runs/one-series"
    Path("runs/two").mkdir()
    extend_series_index(Path("runs/two"), ["a", "b"])
    assert folder("two.toml", "molecule.atoms = 'He 0 0 0'") == "runs/two-study"


def test_the_first_release_s_folder_is_continued_by_its_own_members_only(old):
    assert folder("pair.toml", PAIR) == "runs/series"
    assert folder("grown.toml", PAIR + "[[series]]\nname = 'He'\nmolecule.atoms = 'He 0 0 0'") == "runs/series"
    assert folder("same-names.toml", PAIR.replace("0.74", "0.8")) == "runs/same-names"
    assert folder("one-shared.toml", PAIR.replace('"molecule"', '"other"')) == "runs/one-shared"
    (old / "series.json").write_text('{"studies": ["x", "y"]}')  # that release dropped them
    assert folder("pair.toml", PAIR) == "runs/series"


def test_an_index_never_drops_a_member(old):
    assert extend_series_index(old, ["ion", "atom"]) == ["molecule"]
    assert read_series_index(old) == ["atom", "molecule", "ion"]
    extend_series_index(old, ["ion", "molecule", "atom"])
    assert read_series_index(old) == ["ion", "molecule", "atom"]
    (old / "series.json").write_text("{")
    extend_series_index(old, ["ion"])
    assert read_series_index(old) == ["atom", "molecule", "ion"]


@pytest.fixture
def run_series(old, monkeypatch):
    """The flow's own code, where a member either raises or gets a copy of a finished run."""

    def run(names, error=None):
        def run_study(study, out, **_):
            if error and study.name == names[0]:
                raise error
            shutil.copytree(old / "atom", out)

        monkeypatch.setattr(flows, "run_study", run_study)
        monkeypatch.setattr(flows, "open_cluster", lambda _: nullcontext(SimpleNamespace(load=lambda: (0, 1))))
        monkeypatch.setattr(flows, "log_to_console", lambda: None)
        monkeypatch.setattr(flows, "watching", lambda *_: nullcontext())
        entries = "".join(f"[[series]]\nname = '{name}'\nmolecule.atoms = 'He 0 0 0'\n" for name in names)
        Path("new.toml").write_text(entries)
        return flows.run_series.fn(["new.toml"])

    return run


def test_a_flow_returns_its_own_members_and_the_folder_keeps_all(run_series):
    run_series(["a", "b"])
    assert run_series(["c", "d"])["study"].values.tolist() == ["c", "d"]
    assert open_series("runs/new")["study"].values.tolist() == ["a", "b", "c", "d"]


@pytest.mark.parametrize("error", [KeyError("odd"), MemoryError(), OSError("odd"), DamagedPiece("odd")], ids=repr)
def test_a_member_that_fails_in_any_way_stops_no_other(run_series, error):
    with pytest.raises(RunError, match=r"failed: a\.$"):
        run_series(["a", "b"], error)
    assert open_series("runs/new")["study"].values.tolist() == ["b"]


def test_a_full_disk_ends_a_series(run_series):
    with pytest.raises(StoreError):
        run_series(["a", "b"], StoreError("No space left on device"))
    assert not Path("runs/new/b").exists()


@pytest.mark.validate
def test_the_ionisation_of_lithium_from_its_xyz_file(prefect):
    """5.392 eV by experiment. A tighter target continues the same pieces."""
    Path("Li.xyz").write_text("1\n\nLi 0 0 0\n")
    dmcflow("init", "Li.xyz", "--for", "ionisation", cwd=Path.cwd())
    loose = flows.run_series(["Li.toml"], workers=1)
    pieces = set(Path("runs/Li").glob("*/store.zarr/*/*-*"))
    Path("Li.toml").write_text(Path("Li.toml").read_text().replace("0.02 eV", "0.003 eV"))
    tight = flows.run_series(["Li.toml"], workers=1)
    energy, error = (27.211386 * tight[name].item() for name in ("difference_energy", "difference_error"))
    print(energy, error)
    assert abs(energy - 5.392) < 4 * error <= 4 * 0.003 and tight["difference_flags"].item() == ""
    assert tight["dmc_walker_steps"].sum() > loose["dmc_walker_steps"].sum()
    assert pieces and set(Path("runs/Li").glob("*/store.zarr/*/*-*")) == pieces


@pytest.mark.validate
def test_members_run_side_by_side_stop_together_and_have_the_bits_of_one_after_another(prefect):
    members = [{"name": name, "seed": seed} for seed, name in enumerate("abc")]
    write_study(Path("three.toml"), changed(HYDROGEN, dmc={"target_error": 1e-9, "blocks": 1}) | {"series": members})
    with started(Path("log").absolute(), DMCFLOW, "run", "three.toml", "--workers", 2) as command:
        command.until(lambda: all(saved(Path("runs/three", name), "dmc") for name in "ab"), "two members in DMC")
        command.process.terminate()
        command.ends(143)
    assert "Traceback" not in command.output and not Path("runs/three/c").exists()
    assert [open_run(f"runs/three/{name}")["provenance"].attrs["plan"]["failure"] for name in "ab"] == [None, None]

    write_study(Path("three.toml"), HYDROGEN | {"series": members})
    dmcflow("run", "three.toml", "--workers", 2)
    dmcflow("run", "three.toml", "--workers", 1, "--out", "serial")
    for name in "abc":
        assert_same_results(Path("runs/three", name), Path("serial", name))
