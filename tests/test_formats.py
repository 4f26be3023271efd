"""Files as each format version wrote them. Never edit these: a new format takes a new folder."""

import shutil
from pathlib import Path

import pytest

import battenv
from battenv.agents import ace
from battenv.baselines import load_run
from battenv.files import store
from battenv.solution import Solution

FORMATS = Path(__file__).parent / "formats"
FIRST, SECOND = FORMATS / "1", FORMATS / "2"


def test_current_version_has_its_files():
    assert (FORMATS / str(store.FORMAT_VERSION)).is_dir()


def test_solution():
    solution = Solution.load(FIRST / "solution.npz")
    assert solution.arrays["after"].shape == (12, 11)
    assert solution.certificate.lower < solution.facts["expected_cost"] < solution.certificate.upper


def test_envelopes():
    solution = ace.Solution.load(FIRST / "envelopes.npz", ace.inventory_example(2))
    assert solution.backup(0, [0.0]).decisions == pytest.approx([8.75])


def test_run_and_its_result():
    (result,) = battenv.load_results(FIRST / "result.json")
    found = battenv.evaluate(load_run(FIRST / "run"), result.env, result.episodes)
    assert found.objective == pytest.approx(result.objective, rel=1e-6)
    assert battenv.Leaderboard([result]).rows[0]["agent"] == "ppo"


@pytest.mark.parametrize("stored", [FIRST, SECOND], ids=["1", "2"])
def test_checkpoint_resumes(stored, tmp_path):
    pytest.importorskip("stable_baselines3")
    folder = shutil.copytree(stored / "unfinished", tmp_path / "run")
    before = load_run(folder).run
    after = battenv.train(
        before.env, before.algo, out=folder, steps=before.steps, **before.settings
    ).run
    assert (before.finished, after.finished) == (False, True)
    assert after.curve[: len(before.curve)] == before.curve


def test_format_2_solution_and_envelopes():
    solution = Solution.load(SECOND / "solution.npz")
    assert solution.certificate.lower < solution.facts["expected_cost"] < solution.certificate.upper
    envelopes = ace.Solution.load(SECOND / "envelopes.npz", ace.inventory_example(2))
    assert envelopes.backup(0, [0.0]).decisions == pytest.approx([8.75])


def test_format_2_run_with_its_milestone_and_result():
    (result,) = battenv.load_results(SECOND / "result.json")
    (row,) = battenv.Leaderboard([result]).rows
    assert (row["agent"], row["track"]) == ("es", "plain")
    for folder, steps in ((SECOND / "run", "150000"), (SECOND / "run" / "at-100000", "100000")):
        found = battenv.evaluate(folder, result.env, result.episodes)
        assert found.score == pytest.approx(row["scores_by_steps"][steps], abs=1e-4)


def test_format_1_result_gains_its_track():
    (result,) = battenv.load_results(FIRST / "result.json")
    assert result.track == "assisted"
    assert result.help
