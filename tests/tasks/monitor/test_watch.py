"""The live page, its server and the progress lines, for runs whose checkpoints the tests supply."""

import io
import re
from dataclasses import replace
from types import SimpleNamespace

import httpx
import pytest
from rich.console import Console

from dmcflow.pipeline import Study
from dmcflow.pipeline.chemistry import solve
from dmcflow.pipeline.report.live.page import live_html, live_markdown
from dmcflow.pipeline.store.solutions import solution_nodes
from dmcflow.pipeline.store.writing import open_store
from dmcflow.tasks.monitor import progress
from dmcflow.tasks.monitor.forecast import work_left
from dmcflow.tasks.monitor.watch import Watch, open_watch
from dmcflow.tasks.run import LiveStage, Run
from support.runs import HYDROGEN, changed
from support.stores import checkpoint

NAMES = ["first", "[red]<b>é & 2", "third"]


@pytest.fixture(scope="module")
def studies():
    return [Study(**changed(HYDROGEN, name=name)) for name in NAMES]


def sampling(watch, member, store, energy):
    """A run whose DMC is a quarter done."""
    run = Run(member.study, store, SimpleNamespace(load=lambda: (3, 4), warming=False))
    store.save(run.chemistry, solution_nodes(solve(run.study.molecule.build(), "hf"), 0.0))
    run.counts = [1]
    live = LiveStage(run.plan().points[0].dmc[0], "DMC", None, None)
    live.start_clock()
    run.stages.append(live)
    for seconds in (50.0, 100.0):
        made = checkpoint(energy, finished=False)
        live.update(
            replace(made, estimate=replace(made.estimate, flags=()), progress=seconds / 400, core_seconds=seconds), {}
        )
    watch.begin(member, run)
    return run


def test_members_side_by_side_show_the_same_numbers_everywhere(studies, tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "console", Console(file=io.StringIO(), force_terminal=True, width=140))
    watch, lines = Watch(studies, tmp_path, True, None), []
    with (
        watch.following(studies[0]) as first,
        watch.following(studies[1]) as second,
        open_store(first.folder) as one,
        open_store(second.folder) as other,
    ):
        sampling(watch, first, one, -0.51), sampling(watch, second, other, -0.52)
        watch.count_workers()
        view = watch.look()
        with progress.showing_progress(watch):
            terminal = progress.console.file
        monkeypatch.setattr(progress, "console", Console(file=io.StringIO(), force_terminal=False))
        monkeypatch.setattr(progress, "log", SimpleNamespace(info=lambda form, *parts: lines.append(form % parts)))
        with progress.showing_progress(watch):
            pass
    page, terminal = live_html(view), terminal.getvalue()
    for text in (page, terminal, "\n".join(lines), live_markdown(view, None)):
        assert "-0.51000 ± 0.00010 Ha" in text and "-0.52000 ± 0.00010 Ha" in text and "± 0.00200" in text
        assert re.search(r"Studies 1, 2 of 3, about [\d.]+ \w+ left, 3 of 4 workers busy", text)
    assert page.count("<polyline") == 2 and "<b>" not in page and NAMES[1] in terminal
    assert [study.standing for study in watch.look().studies] == ["stopped", "stopped", "waiting"]


def test_a_stage_that_goes_on_for_its_dipole_is_timed_by_its_own_progress(studies, tmp_path):
    """A quarter of it took 100 s."""
    watch = Watch(studies[:1], tmp_path, False, None)
    with watch.following(studies[0]) as member, open_store(member.folder) as store:
        (live,) = sampling(watch, member, store, -0.5).stages
        flagged = replace(live.checkpoint.estimate, flags=("the energy has met its target, but a property has not",))
        live.update(replace(live.checkpoint, estimate=flagged), {})
        watch.look()
        dmc = [work._replace(since=0) for work in member.works if work.cost.kind == "dmc"]
        assert dmc[0].trusted and work_left([dmc]) == [pytest.approx([300])]


def test_a_time_left_is_there_before_anything_runs_and_keeps_within_the_budget(tmp_path):
    left = []
    for minutes, stage_minutes in ((None, None), (2, None), (None, 2)):
        study = Study(**changed(HYDROGEN, dmc={"target_error": 1e-7, "max_minutes": stage_minutes}))
        watch = Watch([study], tmp_path, False, minutes)
        watch.cost_members()
        watch.look()
        left.append(watch.look().seconds_left)
    assert left[0] > 86400 and all(115 < each < 130 for each in left[1:]) and "after the chemistry" in watch.view.status


def test_the_server_shows_only_its_pages_and_only_to_those_who_have_the_token(studies, tmp_path):
    for name in (NAMES[1], "other"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "report.html").write_text("a report")
    with open_watch(studies, tmp_path, True, None) as watch, httpx.Client(trust_env=False) as client:
        root, token, _ = watch.address.rsplit("/", 2)
        assert root.startswith("http://127.0.0.1:") and len(token) >= 20
        for path in ("/", "/live.html", f"/{token[:-1]}/", f"/{token}x/", "/é/"):
            answer = client.get(root + path)
            assert answer.status_code == 403 and "first" not in answer.text
        for path in (".lock", "other/report.html", "first/report.html", "first/store.zarr/zarr.json"):
            assert client.get(watch.address + path).status_code == 404
        assert "third" in client.get(f"{root}/{token}", follow_redirects=True).text
        assert client.get(f"{watch.address}{NAMES[1]}/report.html").text == "a report"
        with open_watch(studies[1:2], tmp_path / NAMES[1], False, None) as inner:
            assert inner is watch
    page = (tmp_path / "live.html").read_text()
    assert "Stopped after" in page and 'data-ended="yes"' in page and token not in page
    with pytest.raises(httpx.ConnectError):
        httpx.get(watch.address, trust_env=False)


def test_a_page_that_cannot_be_written_stops_nothing(studies, tmp_path):
    (tmp_path / "live.html").mkdir()
    with open_watch(studies[:1], tmp_path, False, None) as watch:
        assert b"Hartree" in watch.page("")


def test_a_long_series_lists_the_stretch_that_it_has_reached(studies, tmp_path):
    view = Watch(studies, tmp_path, True, None).look()
    many = [
        replace(view.studies[2], number=n, name=f"frame-{n}", standing="done" if n < 500 else "waiting")
        for n in range(1, 1001)
    ]
    page = live_html(replace(view, studies=tuple(many)))
    assert "frame-500<" in page and page.count("frame-") == 40 and "499 of 1,000 studies ended" in page
