import math

import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.evaluation.scoring import paired_score
from battenv.evaluation.wrappers import ReferenceWrapper

DAY = "battenv/DemandCharge-v0"


class Batched:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return -0.2 * observation[..., 1:2], state


class Single:
    """Takes one observation, and counts its steps in an attribute."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.step = 0 if episode_start[0] else self.step + 1
        assert self.step == round((float(observation[0]) + 1) * 24)
        return np.array([-0.2 * observation[1]]), state


def test_costs_are_those_of_stepping_the_environment_by_hand():
    env, found = gym.make(DAY), battenv.evaluate(Batched(), DAY, episodes=5, seed=3)
    for seed, cost in zip(found.seeds, found.costs, strict=True):
        observation, _ = env.reset(seed=seed)
        total = 0.0
        for _ in range(48):
            observation, reward, *_ = env.step(Batched().predict(observation)[0])
            total -= reward
        assert cost == pytest.approx(total)
    assert found.score == pytest.approx(
        (found.naive - found.costs.mean()) / (found.naive - found.reference)
    )


def test_the_scale_runs_from_naive_to_reference_and_is_not_clipped():
    naive, reference, random = (battenv.evaluate(n, DAY) for n in ("naive", "reference", "random"))
    assert (naive.score, naive.score_ci) == (0, (0, 0))
    assert (reference.score, reference.score_ci) == (1, (1, 1))
    assert random.score < 0
    assert naive.stderr == pytest.approx(naive.costs.std() / math.sqrt(1000), rel=0.1)
    assert reference.foresight < reference.objective


def test_single_agents_and_wrapped_environments_give_the_same_costs():
    expected = battenv.evaluate(Batched(), DAY, episodes=4).costs
    assert battenv.evaluate(Single(), gym.make_vec(DAY, 2), 4).costs == pytest.approx(expected)
    env = gym.make(DAY)
    env = gym.wrappers.TransformObservation(env, np.negative, env.observation_space)
    env = gym.wrappers.TransformAction(env, np.negative, env.action_space)
    env = gym.wrappers.TransformReward(env, lambda reward: 100 * reward)
    assert battenv.evaluate(Batched(), env, episodes=4).costs == pytest.approx(expected)


@pytest.mark.parametrize("objective", ["mean", "cvar"])
def test_the_interval_covers_the_true_score_nineteen_times_in_twenty(objective):
    generator, covered = np.random.default_rng(0), 0
    for _ in range(100):
        shared = generator.normal(10, 3, 200)
        costs = tuple(shared + generator.normal(mean, 0.5, 200) for mean in (0.5, 2, 0))
        low, high = paired_score(objective, costs, 0.8, exhaustive=False).ci
        covered += low <= 0.75 <= high
        assert high - low < 0.5  # unpaired, it would be wider
    assert covered >= 89


def test_risk_figures_match_their_definitions():
    found = battenv.evaluate("rule", DAY)
    risk, ordered = found.risk(0.9), np.sort(found.costs)
    expected = {"mean": ordered.mean(), "var": ordered[899], "cvar": ordered[900:].mean()}
    for name, figure in risk.items():
        assert figure.value == pytest.approx(expected[name])
        assert figure.ci[0] < figure.value < figure.ci[1]


def test_a_known_day_is_one_exact_episode_unless_the_agent_is_random():
    rule, random = (battenv.evaluate(name, "DemandChargeKnown-v0") for name in ("rule", "random"))
    assert (rule.episodes, rule.stderr, rule.score_ci) == (1, 0, (rule.score, rule.score))
    assert random.score_ci[0] < random.score < random.score_ci[1]


def test_no_saving_means_no_score():
    found = battenv.evaluate("rule", gym.make(DAY, capacity_kwh=0), episodes=5)
    assert math.isnan(found.score)
    assert found.objective == pytest.approx(found.naive)


def test_mistakes_are_named():
    class Bare:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            return np.zeros(1)

    hidden = gym.make(DAY, augment=False)
    for message, arguments in {
        "must have predict": (object(), DAY),
        "not the class": (Batched, DAY),
        "must return a pair": (Bare(), DAY),
        "episodes must be at least 1": ("naive", DAY, 0),
        "episodes must be at most": ("naive", DAY, 10**12),
        "did you mean 'rule'": ("rules", DAY),
        "other observation_names": (battenv.make_agent("naive", DAY), hidden),
        "cuts episodes short": (Batched(), gym.make(DAY, max_episode_steps=5)),
        "must be a battenv environment": ("naive", gym.make("CartPole-v1")),
    }.items():
        with pytest.raises(battenv.InputError, match=message):
            battenv.evaluate(*arguments)


def test_regret_sums_to_the_gap_with_far_less_noise():
    found = battenv.evaluate("rule", DAY, episodes=10_000, regret=True)
    regret, differences = found.regret, found.costs - found.reference_costs
    assert regret.gap.value == pytest.approx(differences.mean(), abs=3 * differences.std() / 100)
    assert regret.by_step.sum() == pytest.approx(regret.gap.value)
    assert regret.losses.min() > -1e-4
    assert regret.by_episode.var() < min(differences.var(), found.costs.var() / 10)
    assert battenv.evaluate("dp", DAY, 100, regret=True).regret.gap.value < 1e-4


def test_wrapper_offers_the_reference_action_and_value():
    env = ReferenceWrapper(gym.make(DAY))
    scored = battenv.evaluate("reference", DAY, episodes=2)
    _, info = env.reset(seed=int(scored.seeds[0]))
    estimate = scored.solver_certificate  # the value is the grid's, which no proof brackets
    assert estimate.lower <= -info["reference_value"] <= estimate.upper
    for _ in range(48):
        *_, info = env.step(info["reference_action"])
        assert abs(info["regret"]) < 1e-5
    assert env.unwrapped.episode_cost == pytest.approx(scored.costs[0])
    assert info["reference_value"] == 0

    idle = battenv.evaluate("naive", DAY, episodes=2, regret=True).regret
    env.reset(seed=int(scored.seeds[0]))
    assert sum(env.step([0.0])[4]["regret"] for _ in range(48)) == pytest.approx(idle.by_episode[0])
