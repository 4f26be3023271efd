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
    assert merged["seed_scores"] == pytest.approx([0.8, 0.85, 0.9])
    # Three draws all hit an end with chance 1/27, which is more than an interval's 2.5%.
    assert merged["score_ci"] == pytest.approx((0.8, 0.9))


def test_rank_follows_the_score_and_a_noisy_row_stays_below_the_optimum():
    noisy = [result("ppo", score, training_seed=seed) for seed, score in enumerate([0, 0.9, 0.9])]
    board = Leaderboard([result("dp", 1, 0), result("a", 0.95), result("b", 0.948), *noisy])
    found = [(row["agent"], row["rank"], row["tied"]) for row in board.rows]
    assert found == [("dp", 1, False), ("a", 2, True), ("b", 3, True), ("ppo", 4, False)]
    assert board.rows[-1]["score_ci"][1] < 0.92
    assert "A paired test cannot separate a and b." in board.to_markdown()


def test_pairing_separates_rows_whose_intervals_overlap():
    rule = battenv.make_agent("rule", DAY)

    def nearly(observation):
        return rule.predict(observation)[0] - 0.002 * (observation[..., 1:2] < 0)

    board = battenv.leaderboard(
        DAY, {"rule": "rule", "nearly": nearly}, episodes=60, published=True
    )
    first, second = (row for row in board.rows if not row["published"])
    assert first["score_ci"][0] < second["score"] < first["score"]
    assert not first["tied"]
    assert board.probability_of_improvement(first["label"], second["label"]).ci == (1, 1)


def test_profiles_and_the_chance_of_improvement_match_their_definitions(cli, tmp_path):
    scores = np.random.default_rng(0).uniform(size=(2, 3, 4)).round(1)  # agents, tasks, seeds
    board = Leaderboard(
        result("xy"[agent], score, 0, env="ABC"[task], training_seed=seed)
        for (agent, task, seed), score in np.ndenumerate(scores)
    )
    wins = [stats.mannwhitneyu(x, y).statistic / 16 for x, y in zip(*scores, strict=True)]
    chance = board.probability_of_improvement("x", "y")
    assert chance.value == pytest.approx(np.mean(wins))
    assert chance.ci[0] < chance.value < chance.ci[1]
    shown = board.to_json()["aggregate"]
    (profile,) = (row["profile"] for row in shown["rows"] if row["agent"] == "x")
    assert profile[22] == pytest.approx((scores[0] > shown["profile_scores"][22]).mean())
    board.save(tmp_path)
    assert f"{chance.value:.2f}" in cli("leaderboard", "--results", tmp_path, "--compare", "x", "y")


def test_rows_state_their_track_and_a_run_its_scores_on_the_way(cli, tmp_path):
    cli("train", KNOWN, "--algo", "es", "--steps", "3e5", "--out", tmp_path / "run")
    rows = cli("leaderboard", KNOWN, "--published", "--agent", tmp_path / "run", "--json")["rows"]
    by_label = {row["label"]: row for row in rows}
    assert [by_label[name]["track"] for name in ("lp", "ppo", "es (yours)")] == [
        None,
        "assisted",
        "plain",
    ]
    assert by_label["ppo"]["help"]
    early = battenv.train(KNOWN, "es", steps=100_000, out=tmp_path / "early")
    recorded = by_label["es (yours)"]["scores_by_steps"]
    assert list(recorded) == ["100000", "300000"]
    assert recorded["100000"] == pytest.approx(battenv.evaluate(early, KNOWN).score, abs=1e-6)
    with pytest.raises(battenv.InputError, match="cannot be plain"):
        battenv.Entry("rule", track="plain", help="shaping")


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
