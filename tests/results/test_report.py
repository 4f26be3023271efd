"""The report in headless Chromium, driven over the browser's own pipe."""

import json
import os
import shutil
import subprocess
from dataclasses import replace

import pytest

import battenv
from battenv.results.record import published_results

HOSTILE = '</script><img src=x onerror="document.title=1"> & <b>co'
pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="no Chromium")


class Browser:
    def __init__(self, folder):
        (commands, self._send), (receive, replies) = os.pipe(), os.pipe()
        self._replies, self._session, self.events = os.fdopen(receive, "rb"), {}, []
        flags = (
            "--headless --no-sandbox --disable-gpu --remote-debugging-pipe --no-first-run "
            "--disable-background-networking --disable-component-update --no-proxy-server"
        )
        # The protocol runs on descriptors 3 and 4. No name resolves, so nothing leaves the machine.
        script = f'exec chromium {flags} "$@" 3<&{commands} 4>&{replies}'
        options = f"--user-data-dir={folder}", "--host-resolver-rules=MAP * ~NOTFOUND"
        self._process = subprocess.Popen(
            ["bash", "-c", script, "bash", *options],
            pass_fds=(commands, replies),
            stderr=subprocess.DEVNULL,
        )
        os.close(commands), os.close(replies)
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")

    def _read(self):
        message = b"".join(iter(lambda: self._replies.read(1) or b"\0", b"\0"))
        self.events.append(json.loads(message))
        return self.events[-1]

    def call(self, method, **parameters):
        message = {"id": 1, "method": method, "params": parameters, **self._session}
        os.write(self._send, json.dumps(message).encode() + b"\0")
        while "id" not in (reply := self._read()):
            pass
        return reply["result"]

    def open(self, path, width):
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": width < 500}
        self.call("Emulation.setDeviceMetricsOverride", **metrics)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while self.run("location.protocol + document.readyState") != "file:complete":
            pass

    def run(self, script):
        return self.call("Runtime.evaluate", expression=script, returnByValue=True)["result"].get(
            "value"
        )

    def texts(self, selector):
        return self.run(
            f"[...document.querySelectorAll({selector!r})].map(each => each.textContent)"
        )

    def close(self):
        os.close(self._send)
        self._process.wait(30)
        self._replies.close()


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    started = Browser(tmp_path_factory.mktemp("profile"))
    yield started
    started.close()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    published, folder = published_results(), tmp_path_factory.mktemp("report")
    learner = next(r for r in published if r.agent == "ppo" and r.env.endswith("Known-v0"))
    mine = replace(learner, agent=HOSTILE, command=HOSTILE)
    battenv.Leaderboard([mine], published).save(folder)
    return folder / "leaderboard.html"


def section_of(browser, task):
    return browser.run(f"[...document.links].find(link => link.textContent == {task!r}).hash")


@pytest.mark.parametrize("width", [1280, 375])
def test_page_draws_offline_without_errors_and_fits_the_screen(browser, report, width):
    browser.open(report, width)
    assert browser.run("document.documentElement.scrollWidth") <= width
    assert browser.run(
        "[...document.querySelectorAll('figure')].every(f => f.querySelector('polyline'))"
    )
    assert len(browser.texts("figure svg")) > 2 * len(battenv.tasks())
    assert not browser.run(
        "[...document.querySelectorAll('svg')].some(s => /NaN|Inf/.test(s.outerHTML))"
    )
    methods = [event.get("method") for event in browser.events]
    assert not {"Runtime.exceptionThrown", "Log.entryAdded"} & set(methods)
    assert methods.count("Network.requestWillBeSent") == 1


def test_names_stay_text(browser, report):
    browser.open(report, 1280)
    for selector in ("td", "option"):
        assert f"{HOSTILE} (yours)" in browser.texts(selector)
    assert browser.texts("img, b") == []
    assert browser.run("document.title") == "battenv leaderboard"


def test_tables_sort_by_value_and_episodes_follow_the_choice(browser, report):
    browser.open(report, 1280)
    section = section_of(browser, "WindStorage-v0")
    for descending in (False, True):
        browser.run(f"document.querySelector('{section} th:nth-child(4) button').click()")
        scores = list(map(float, browser.texts(f"{section} td:nth-child(4)")))
        assert scores == sorted(scores, reverse=descending)
    browser.run(
        f"""const agent = document.querySelector('{section} select[aria-label=agent]');
        agent.value = 'rule';
        agent.dispatchEvent(new Event('change', {{bubbles: true}}));"""
    )
    assert browser.texts(f"{section} .episode .legend span") == ["dp", "rule"]


def test_page_opens_with_scores_by_task_and_labels_stay_clear_of_the_curves(browser, report):
    browser.open(report, 1280)
    assert browser.run("document.querySelector('main table').className") == "heat"
    board = battenv.leaderboard("DemandChargeKnown-v0", published=True)
    (rule,) = (row for row in board.rows if row["agent"] == "rule")
    (line,) = (text for text in browser.texts(".heat tbody tr") if "ChargeKnown" in text)
    assert {f"{rule['score']:.2f}", "exact"} <= set(line.split())
    assert {"ppo", "best non-learned"} <= set(browser.texts(".profiles .legend span"))
    assert browser.run(
        """[...document.querySelectorAll('.curves .level')].every(
            level => level.nextSibling.getBBox().x > level.x2.baseVal.value)"""
    )
    assert "day" in browser.texts(f"{section_of(browser, 'BatteryAgingDaily-v0')} .episode text")
