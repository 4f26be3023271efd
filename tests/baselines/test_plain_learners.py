"""The plain track: evolution strategies, plain PPO and SAC, milestones, and a run's help."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from trained import weights_of

import battenv
from battenv.baselines import (
    ALGORITHMS,
    help_used,
    learning,
    load_milestones,
    run,
    track_of,
)
from battenv.baselines.algorithms import resolve_any
from battenv.baselines.evolution import Evolution
from battenv.baselines.logs import LogSettings, RunLog
from battenv.baselines.network import Normaliser
from battenv.baselines.plain_settings import EsSettings
from battenv.baselines.population import Population, layer_shapes, network_from
from battenv.simulation.seeds import episode_seeds

pytestmark = pytest.mark.usefixtures("short_curves")
DAY = "battenv/DemandCharge-v0"
WITHOUT_TORCH = """
import sys
sys.modules.update(dict.fromkeys(["torch", "stable_baselines3"]))
from battenv.cli import main
sys.exit(main(sys.argv[1:]))
"""


@pytest.mark.parametrize(
    ("task", "hidden"),
    [(DAY, [5, 3]), ("BoreholeField-v0", []), ("Site-v0", [4])],  # months differ in length
)
def test_each_candidate_costs_what_its_network_does_through_env_step(task, hidden):
    env = gym.make(battenv.get_task(task).id)
    problem, generator = env.unwrapped.problem, np.random.default_rng(0)
    widths = [len(problem.observation_names), *hidden, len(problem.action_names)]
    normaliser = Normaliser(*generator.uniform(0.5, 1.0, (2, widths[0])).astype(np.float32))
    count = sum(units * size for units, size in layer_shapes(widths))
    weights, seeds = generator.normal(0, 0.3, (count, 2)), episode_seeds("training", 0, 2)
    costs, steps = Population(problem, widths, normaliser, 2, 2).play(weights, seeds)
    for (candidate, episode), cost in np.ndenumerate(costs):
        network = network_from(weights[:, candidate], widths, normaliser)
        observation, _ = env.reset(seed=int(seeds[episode]))
        total, ended = 0.0, False
        while not ended:
            observation, _, ended, _, info = env.step(network(observation[None])[0])
            total += info["cost"]
            steps -= 1
        assert cost == pytest.approx(total, rel=1e-5)
    assert steps == 0


@pytest.mark.parametrize("seed", [101, 110])  # with units that are all positive, these stay at 0
def test_es_learns_the_day(seed, tmp_path):
    agent = battenv.train(DAY, "es", steps=3e6, seed=seed, out=tmp_path)
    assert battenv.evaluate(agent, DAY, 200).score > 0.8


@pytest.mark.parametrize(
    ("task", "safe_wins"),
    [("WindStorage-v0", False), ("WindStorageCVaR-v0", True), ("WindStorageVaR-v0", True)],
)
def test_es_ranks_by_the_tasks_own_objective(task, safe_wins, monkeypatch):
    """A positive first weight costs 1 for sure, a negative one 5 in one episode of ten."""

    def play(_, weights, seeds):
        gamble = np.where(np.arange(40) % 10 == 0, 5.0, 0.0)
        return np.where(weights[0, :, None] > 0, 1.0, gamble), 1

    monkeypatch.setattr(Population, "play", play)
    problem = battenv.get_task(task).make_problem()
    learner = Evolution(problem, 0, EsSettings(net_arch=[]), RunLog(LogSettings()))
    learner.learn(learner.steps_done + 64 * EsSettings().episodes(problem) * 168 + 5, lambda: None)
    _, biases = learner.network().layers[0]
    assert (biases[0] > 0) == safe_wins


def test_es_resumes_in_another_process_without_torch(tmp_path, interrupt):
    whole = battenv.train(DAY, "es", steps=150_000, out=tmp_path / "whole")
    interrupt(110_000, DAY, "es", steps=150_000, out=tmp_path / "cut")
    arguments = ["train", DAY, "--algo", "es", "--steps", "1.5e5", "--out", tmp_path / "cut"]
    subprocess.run([sys.executable, "-c", WITHOUT_TORCH, *arguments], check=True)
    assert weights_of(battenv.load_agent(tmp_path / "cut", DAY)) == weights_of(whole)
    kept, kept_whole = (load_milestones(tmp_path / name)[100_000] for name in ("cut", "whole"))
    assert weights_of(kept) == weights_of(kept_whole)
    assert kept.run.steps_done <= 100_000
    assert weights_of(battenv.load_agent(tmp_path / "cut" / "at-100000", DAY)) == weights_of(kept)


def test_es_says_when_its_budget_holds_no_generation(tmp_path):
    with pytest.warns(UserWarning, match="learns nothing"):
        agent = battenv.train(DAY, "es", steps=5000, out=tmp_path)
    assert not agent.predict([0.3] * 7)[0].any()


@pytest.mark.parametrize(
    ("algo", "milestone", "given"),
    [("es", 30_000, {}), ("ppo-plain", 100, {"n_envs": 2}), ("sac-plain", 1500, {})],
)
def test_a_plain_milestone_is_the_run_with_that_budget(
    algo, milestone, given, tmp_path, monkeypatch
):
    if algo != "es":
        pytest.importorskip("stable_baselines3")
    for module in (run, learning):
        monkeypatch.setattr(module, "MILESTONES", (milestone, 10**9))
    short = battenv.train(DAY, algo, steps=milestone, out=tmp_path / "short", **given)
    long = battenv.train(DAY, algo, steps=2 * milestone, out=tmp_path / "long", **given)
    for name in ("short", "long"):
        (kept,) = load_milestones(tmp_path / name).values()
        assert weights_of(kept) == weights_of(short) != weights_of(long)
        assert not kept.run.differences(short.run)
        assert (kept.run.steps_done, kept.run.finished) == (short.run.steps_done, True)
    assert (long.run.track, long.run.help) == ("plain", [])


def test_an_assisted_milestone_is_an_unfinished_run(tmp_path, monkeypatch):
    pytest.importorskip("stable_baselines3")
    for module in (run, learning):
        monkeypatch.setattr(module, "MILESTONES", (256,))
    battenv.train(DAY, steps=512, n_envs=4, out=tmp_path)
    kept = load_milestones(tmp_path)[256].run
    assert (kept.steps, kept.steps_done, kept.finished) == (512, 256, False)


def test_plain_learners_see_the_task_as_gym_make_gives_it():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    from battenv.baselines.plain_env import PlainEnv

    problem = battenv.get_task(DAY).make_problem()
    ours = PlainEnv(problem, 5, resolve_any(problem, "ppo-plain", None, {"n_envs": 2})[1])
    theirs = vec_env.VecNormalize(vec_env.DummyVecEnv([lambda: gym.make(DAY)] * 2))
    ours.seed(5)
    theirs.seed(int(episode_seeds("training", 5, 1)[0]))
    assert np.array_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (60, 2, 1)).astype(np.float32):
        np.testing.assert_equal(ours.step(actions)[:3], theirs.step(actions)[:3])


@pytest.mark.parametrize("algo", [name for name in ALGORITHMS if track_of(name) == "plain"])
def test_plain_settings_depend_on_neither_task_nor_budget(algo):
    day, wind = (battenv.get_task(name).make_problem() for name in (DAY, "WindStorageCVaR-v0"))
    first, second = resolve_any(day, algo, 100, {})[1], resolve_any(wind, algo, None, {})[1]
    assert first.to_json() == second.to_json()


def test_published_results_tell_their_help():
    from battenv.results.record import published_results

    month = "battenv/DemandChargeMonth-v0"
    result = next(each for each in published_results() if (each.env, each.agent) == (month, "ppo"))
    assert track_of(result.agent) == "assisted"
    assert help_used(result.agent, result.settings) == [
        "potential shaping",
        "control variate",
        "altered practice problem",
        "best policy on tuning episodes",
        "settings tuned for the task",
        "staggered episode starts",
    ]
    assert len(help_used("td3", {"keep_best": False})) == 2
    with pytest.raises(battenv.InputError, match="ppo-plain"):
        help_used("ppo_plain", {})
