from html.parser import HTMLParser

import pytest

from dmcflow.pipeline.errors import RunError
from dmcflow.pipeline.report.page import as_html, write_page, write_report
from dmcflow.pipeline.report.results import read_results
from dmcflow.pipeline.report.tables import as_json
from support.reports import AWKWARD_NAME, SWEEP, made_up_run


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())

    @property
    def reloads(self):
        return any(attrs.get("http-equiv") == "refresh" for _, attrs in self.tags)


def test_a_report_is_six_whole_files(tmp_path):
    paths = write_report(read_results(made_up_run(sweep=((1, 1.0),))), tmp_path / "a report")
    assert sorted(paths) == sorted((tmp_path / "a report").iterdir())
    assert {path.name: path.read_bytes()[:4] for path in paths} == {
        "results.csv": b"name",
        "energy.png": b"\x89PNG",
        "energy.pdf": b"%PDF",
        "energy_log.png": b"\x89PNG",
        "energy_log.pdf": b"%PDF",
        "report.html": b"<!do",
    }


def test_the_page_is_self_contained_and_names_stay_text():
    run = made_up_run(AWKWARD_NAME, SWEEP[:2], published="water", flags={0: "<b>stuck</b>"})
    page = Page(as_html(read_results(run)))
    assert {AWKWARD_NAME, "<b>stuck</b>", "-76.42368(40)", "Finished, with flagged results."} <= set(page.texts)
    assert not {"script", "b", "a"} & {tag for tag, _ in page.tags}
    sources = [attrs["src"] for _, attrs in page.tags if "src" in attrs]
    assert len(sources) == 4 and all(source.startswith("data:image/png;base64,") for source in sources)
    assert not page.reloads


def test_the_page_of_a_run_that_has_just_begun_reloads():
    page = Page(as_html(read_results(made_up_run(sweep=(), published="water"))))
    assert page.reloads and "There are no points yet." in page.texts


def test_one_point_has_no_sweep_to_plot():
    page = Page(as_html(read_results(made_up_run(sweep=SWEEP[:1]))))
    assert [attrs["alt"].split(",")[0] for tag, attrs in page.tags if tag == "img"] == ["Optimisation"]


def test_a_point_that_has_no_expansion_yet_has_no_weight():
    run = made_up_run(sweep=SWEEP[:2], timesteps=(), vmc=False)
    run["summary"]["determinants"][1] = 0
    run["summary"]["weight"][1] = run["summary"]["ci_energy"][1] = float("nan")
    results = read_results(run)
    assert not results.reaches_full_weight
    assert as_json(results)["points"][1]["weight"] is None
    cells = [text for text in Page(as_html(results)).texts if text]
    assert cells[cells.index("8") :][:7] == ["8", *"––––––"]


def test_a_failed_write_says_so_and_leaves_nothing(tmp_path):
    (tmp_path / "report.html").mkdir()
    with pytest.raises(RunError, match="Cannot write .*report.html"):
        write_page(read_results(made_up_run(sweep=())), tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
