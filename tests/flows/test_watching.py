"""A series, watched in a real browser from its first seconds to its end."""

import json
import re
import shutil

import httpx
import pytest

from dmcflow.pipeline import open_run
from dmcflow.pipeline.report.text import with_error
from support.processes import DMCFLOW, started
from support.runs import HYDROGEN, changed, write_study

pytestmark = pytest.mark.validate

KEYS = {"artifacts": {"key": {"any_": ["both-energies", "a-energies"]}}}
SEEN = """() => ({
    left: document.querySelector("#left")?.textContent ?? null,
    energies: [...document.querySelectorAll("tr.running .energy")].map(cell => cell.textContent),
    age: Date.now() / 1000 - document.querySelector("main").dataset.stamp,
    ended: document.querySelector("main").dataset.ended ?? null,
})"""


def test_a_browser_sees_the_energy_and_the_time_left_change(prefect, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    chromium = shutil.which("chromium") or pytest.skip("needs Debian's chromium")
    # Their budgets, and not the machine's speed, decide how long they sample.
    tables = {"dmc": {"target_error": 1e-6, "max_minutes": 0.17}}
    studies = [write_study(tmp_path / f"{name}.toml", changed(HYDROGEN, name=name, **tables)) for name in "ab"]
    arguments = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with (
        playwright.sync_playwright() as driver,
        started(tmp_path / "log", DMCFLOW, "run", *studies, "--out", tmp_path / "both", "--workers", 2) as command,
    ):
        browser = driver.chromium.launch(executable_path=chromium, args=arguments)
        command.until(lambda: "\n" in command.output, "its first line")
        addresses = re.match(r"\S+ Live page: (http\S+) or (file\S+)\n", command.output).groups()
        served, file = pages = [browser.new_page() for _ in addresses]
        seen, posted = [[], []], set()
        for page, address in zip(pages, addresses, strict=True):
            page.goto(address)

        def both_ended():
            for page, states in zip(pages, seen, strict=True):
                # As text, since a handle on an object is lost when the page reloads.
                text = page.wait_for_function(f"() => document.querySelector('main') && JSON.stringify(({SEEN})())")
                states.append(json.loads(text.json_value()))
            return all(states[-1]["ended"] for states in seen)

        playwright.expect(served.locator("#series")).to_contain_text("b")
        while not both_ended():
            assert seen[0][-1]["age"] < 60, command.output
            if len(seen[0]) % 8 == 1:
                served.screenshot(path=tmp_path / f"{len(seen[0]):03}.png", full_page=True)
            served.wait_for_timeout(700)
            posted |= {
                artifact["data"]
                for artifact in httpx.post(f"{prefect}/artifacts/filter", json=KEYS, trust_env=False).json()
            }
        command.ends(1)
        served.screenshot(path=tmp_path / "end.png")
        for page, states in zip(pages, seen, strict=True):
            assert len({state["left"] for state in states if state["left"]}) >= 3
            assert len({energy for state in states for energy in state["energies"] if "±" in energy}) >= 3
            for name in "ab":
                summary = open_run(tmp_path / "both" / name)["summary"]
                assert with_error(summary["dmc_energy"].item(), summary["dmc_error"].item()) in page.inner_text(
                    "#series"
                )
        energies = {energy for state in seen[0] for energy in state["energies"] if "±" in energy}
        assert any(f"({addresses[0]})" in text and energy in text for text in posted for energy in energies)
        file.locator("#series").get_by_role("link").first.click()
        playwright.expect(file.locator("#answer")).to_contain_text("Best energy so far")
        assert not file.locator("#figure").count()
    assert "study 2 of 2" in command.output and "Traceback" not in command.output
