import json
import shlex
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import battenv
from battenv import Leaderboard, Result
from battenv.results.ranking import interquartile_mean

DAY, KNOWN = "battenv/DemandCharge-v0", "battenv/DemandChargeKnown-v0"


def result(agent, score, half_width=0.01, env=DAY, **fields):
    interval = (score - half_width, score + half_width)
    return Result(
        env=env,
        agent=agent,
        objective=2 - score,
        score=score,
        score_ci=interval,
        naive=2,
        reference=1,
        **fields,
    )


def test_board_ranks_the_tasks_agents_and_keeps_foresight_aside(cli, tmp_path):
    shown = cli("leaderboard", DAY, "--episodes", 30, "--out", tmp_path, "--json")
    assert [row["agent"] for row in shown["rows"]] == ["dp", "rule", "mpc", "naive", "random"]
    assert shown["rows"][1]["score"] == battenv.evaluate("rule", DAY, 30).score
    assert shown["tables"][0]["foresight"] < shown["rows"][0]["objective"]
    assert json.loads((tmp_path / "leaderboard.json").read_text()) == shown
    markdown = (tmp_path / "leaderboard.md").read_text()
    assert "| 1 | dp |" in markdown
    assert cli("leaderboard", "--results", tmp_path, "--markdown") == markdown


def test_a_results_command_remakes_it(cli):
    env = gym.make(KNOWN, capacity_kwh=3, on_peak_steps=[30, 31, 32])
    for row in battenv.leaderboard(env).rows:
        arguments = shlex.split(row["commands"][0])[1:]
        assert cli(*arguments, "--json")["objective"] == pytest.approx(row["objective"])


def test_seeds_merge_and_nothing_else_does():
    runs = [result("ppo", 0.8 + seed / 20, 0, training_seed=seed) for seed in range(3)]
    others = [
        replace(runs[0], **change)
        for change in (
            {"training_steps": 5},
            {"settings": {"gamma": 0.5}},
            {"battenv_version": "9"},
            {"parameters_hash": "other"},
            {"episodes": 7},
            {"env": "battenv/DemandCharge-v1"},
        )
    ]
    board = Leaderboard([*runs, runs[0], *others], published=runs[:2])
    assert len(board.tables) == 4
    assert sorted(row["seeds"] for row in board.rows) == [1] * 6 + [2, 3]
    (merged,) = (row for row in board.rows if row["seeds"] == 3)
    expected = stats.t.interval(0.95, 2, loc=0.85, scale=stats.sem([0.8, 0.85, 0.9]))
    assert merged["score_ci"] == pytest.approx(expected)


def test_overlapping_intervals_are_marked_as_ties():
    board = Leaderboard([result("a", 0.9), result("b", 0.89), result("c", 0.5)])
    assert [(row["rank"], row["tied"]) for row in board.rows] == [(1, True), (1, True), (3, False)]
    assert "| 1= | b |" in board.to_markdown()


def test_interquartile_mean_matches_a_trimmed_mean():
    scores = np.random.default_rng(0).normal(size=(3, 20))
    found = interquartile_mean(scores, np.full(20, 1 / 20))
    assert found == pytest.approx(stats.trim_mean(scores, 0.25, axis=1))


def test_aggregate_covers_only_agents_that_ran_every_task():
    scores = {"A": 0.0, "B": 0.6, "C": 0.8, "D": 50.0}
    runs = [
        result("ppo", score + seed / 100, env=env, training_seed=seed)
        for env, score in scores.items()
        for seed in (0, 1, 2)
    ]
    board = Leaderboard([*runs, result("td3", 0.99, env="A", training_seed=0)])
    (aggregate,) = board.aggregates
    assert (aggregate.agent, aggregate.runs) == ("ppo", 12)
    assert aggregate.score == pytest.approx(0.71)
    assert 0.69 < aggregate.score_ci[0] < 0.71 < aggregate.score_ci[1] < 0.73


def test_names_stay_text(cli, tmp_path):
    name = "../[red]a|b <i> *c*"
    cli("evaluate", KNOWN, "--agent", "rule", "--name", name, "--out", tmp_path)
    assert name in cli("leaderboard", "--results", tmp_path)
    assert r"../\[red\]a\|b \<i\> \*c\*" in cli("leaderboard", "--results", tmp_path, "--markdown")
    assert [file.parent.name for file in tmp_path.rglob("*.json")] == ["results"]


@pytest.mark.parametrize(
    "damage",
    [
        {"score": "high"},
        {"agent": "a\x1b[2J"},
        {"certificate": {"lower": 1}},
        {"curve": [[1]]},
        {"certificate": {"lower": 1, "upper": 1, "kind": "exact", "confidence": {}}},
    ],
)
def test_a_damaged_result_names_its_file(tmp_path, damage):
    result("a", 0.5).save(tmp_path / "a.json")
    content = json.loads((tmp_path / "a.json").read_text())
    (tmp_path / "a.json").write_text(json.dumps({**content, **damage}))
    with pytest.raises(battenv.InputError, match=r"a\.json"):
        battenv.load_results(tmp_path)


def test_verify_catches_a_wrong_figure_and_runs_no_named_code(cli, tmp_path):
    cli("evaluate", KNOWN, "--agent", "rule", "--out", tmp_path)
    verifying = ("leaderboard", "--results", tmp_path, "--verify")
    assert cli(*verifying).startswith("agrees")
    (file,) = (tmp_path / "results").iterdir()
    true = Result.load(file)
    replace(true, objective=true.objective - 0.01).save(file)
    assert cli(*verifying, status=1).startswith("DIFFERS")
    for change in ({"agent": "this:s"}, {"env": "this:DemandCharge-v0"}):
        replace(true, **change).save(file)
        assert "not part of battenv" in cli(*verifying, status=2)
