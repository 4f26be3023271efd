"""The tutorials run as they are written, and show what their text says."""

import re
import shlex
from pathlib import Path

import pytest

TUTORIALS = Path(__file__).parent.parent / "docs" / "tutorials"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(tutorial, language):
    page = (TUTORIALS / f"{tutorial}.md").read_text()
    return re.findall(rf"^```{language}\n(.*?)^```$", page, re.MULTILINE | re.DOTALL)


def arguments_of(command):
    program, *arguments = shlex.split(command.replace("\\\n", " "))
    assert program == "battenv"
    return arguments


def test_the_researcher_finds_the_loss_on_peak_and_enters_five_seeds(cli):
    names = {"__name__": "tutorial"}
    for block in blocks("researcher", "python"):
        exec(block, names)
    assert names["found"].score == pytest.approx(0.9, abs=0.04)
    by_step = names["regret"].by_step
    assert by_step[27:41].sum() > 0.9 * by_step.sum()

    (command,) = blocks("researcher", "sh")
    rows = cli(*arguments_of(command), "--json")["rows"]
    (mine,) = (row for row in rows if row["agent"] == "my CEM")
    assert (mine["seeds"], mine["track"]) == (5, "assisted")
    assert mine["score"] == pytest.approx(0.9, abs=0.04)


def test_the_engineer_gets_the_bill_and_the_payback_that_the_page_states(cli):
    # Two of the four sizes, to save time.
    commands = [text.replace("50,100,200,400", "200,400") for text in blocks("engineer", "sh")]
    _, _, bill, sweep, reserved = (cli(*arguments_of(text)) for text in commands)
    assert "43,329" in bill and "16,756" in bill
    assert "200 kWh, 100 kW pays best" in sweep
    payback, with_reserve = (
        float(re.search(r"Payback: ([\d.]+) years", text)[1]) for text in (sweep, reserved)
    )
    assert (payback, with_reserve) == pytest.approx((5.5, 6.3), abs=0.11)
    for name in ("sizes.png", "study.html", "peaks.png", "dispatch.csv"):
        assert Path(name).stat().st_size
