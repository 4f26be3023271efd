"""Wrappers and agents are frozen while they are scored, and come back as they were."""

import copy
import io
import sys

import gymnasium as gym
import numpy as np
import pytest
import user_agents as users
from gymnasium import wrappers
from user_agents import DAY, WRAPPERS, by_hand

import battenv
from battenv.evaluation.arenas import free_width
from battenv.evaluation.stack import stack_of

KNOWN = "battenv/DemandChargeKnown-v0"


@pytest.mark.parametrize("wrapper", ["normalised", "gymnasium-vector", "vec-normalize-dummy"])
def test_statistics_are_frozen_and_the_episode_goes_on_where_it_was(wrapper):
    if "vec-" in wrapper:
        pytest.importorskip("stable_baselines3")
    env, _ = WRAPPERS[wrapper]()
    statistics, before = env.obs_rms, copy.deepcopy(env.obs_rms)
    inside = env.venv if "vec-" in wrapper else env.env
    untouched = copy.deepcopy(inside)
    for agent in (users.Batched(), users.Remembering()):
        first, second = (battenv.evaluate(agent, env, 3).costs for _ in range(2))
        assert np.array_equal(first, second)
    assert env.obs_rms is statistics
    np.testing.assert_equal(vars(statistics), vars(before))
    assert env.training if "vec-" in wrapper else env.update_running_mean
    action = np.zeros((2, 1) if "vec-" in wrapper else env.action_space.shape, np.float32)
    np.testing.assert_equal(inside.step(action)[:2], untouched.step(action)[:2])


def test_a_users_own_running_statistics_are_frozen_too():
    class Centred(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.statistics = wrappers.utils.RunningMeanStd(shape=env.observation_space.shape)

        def observation(self, seen):
            self.statistics.update(seen[None])
            return seen - self.statistics.mean

    env = Centred(gym.make(DAY))
    found = battenv.evaluate(users.Batched(), env, 3)
    assert found.costs == pytest.approx(battenv.evaluate(users.Batched(), DAY, 3).costs)
    assert env.statistics.count < 1


def test_a_monitor_logs_nothing_and_a_module_keeps_its_mode(tmp_path):
    monitor = pytest.importorskip("stable_baselines3.common.monitor")
    env = monitor.Monitor(wrappers.DelayObservation(gym.make(DAY), 1), str(tmp_path / "log"))
    logged, module = (tmp_path / "log.monitor.csv").read_text(), users.module(7)
    battenv.evaluate(module, env, 2)
    assert (tmp_path / "log.monitor.csv").read_text() == logged
    assert env.get_episode_rewards() == []
    assert all(part.training for part in module.modules())


@pytest.mark.parametrize(
    "wrapper", ["gymnasium-vector", "vec-normalize-native", "vec-normalize-dummy"]
)
def test_the_libraries_vector_wrappers_play_all_episodes_in_one_batch(wrapper):
    pytest.importorskip("stable_baselines3")
    env, sizes = WRAPPERS[wrapper]()[0], []

    class Counting(users.Batched):
        def predict(self, observation, **options):
            sizes.append(len(observation))
            return super().predict(observation, **options)

    battenv.evaluate(Counting(), env, 100)
    assert sizes.count(100) == 48
    assert free_width(stack_of(env)) > 1000


def test_a_function_with_memory_is_not_disturbed_by_a_trial():
    def counting():
        step = -1

        def policy(observation):
            nonlocal step
            step += 1
            return np.full((*observation.shape[:-1], 1), np.sin(step / 3))

        return policy

    found = battenv.evaluate(counting(), DAY, 3)
    assert found.costs == pytest.approx(by_hand(counting(), gym.make(DAY), found.seeds))


def test_an_agent_that_holds_the_environment_sees_it_move():
    class Planner:
        def __init__(self, env):
            self.env = env

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            costs = {
                power: -self.env.unwrapped.fork(seed=0).step([power])[1] + abs(power) / 20
                for power in (-0.3, 0.0)
            }
            return [
                0.4 if self.env.unwrapped.state["step"] < 9 else min(costs, key=costs.get)
            ], None

    env = gym.make(DAY)
    found = battenv.evaluate(Planner(env), env, 2)
    assert found.costs == pytest.approx(by_hand(Planner(env), env, found.seeds))


def test_noise_of_a_wrapper_on_a_known_day_gets_an_interval():
    found = battenv.evaluate("rule", wrappers.StickyAction(gym.make(KNOWN), 0.5))
    assert found.score_ci[0] < found.score < found.score_ci[1]
    assert len(found.seeds) == len(found.costs) > 1


class FixedSeed(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=0)


class StartingFull(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        return self.env.reset(seed=seed, options={"state": {"charge_kwh": 8.0}})


class EndingEarly(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize(
    ("wrap", "message"),
    [(FixedSeed, "seed of reset"), (StartingFull, "options"), (EndingEarly, "cuts episodes short")],
)
def test_a_wrapper_that_changes_the_episodes_is_refused(wrap, message, vector):
    env = wrap(gym.make(DAY))
    with pytest.raises(battenv.InputError, match=message):
        battenv.evaluate("rule", gym.vector.SyncVectorEnv([lambda: env]) if vector else env, 2)


def test_agents_and_environments_that_do_not_fit_are_refused():
    mixed = gym.vector.SyncVectorEnv([lambda: gym.make(DAY), lambda: gym.make(DAY, power_kw=1)])
    for message, arguments in {
        "different tasks or parameters": ("rule", mixed),
        "through FrameStackObservation": ("rule", users.stacked_frames(gym.make(DAY))),
        "must be one policy": ([users.Batched(), users.Batched()], DAY),
        "name a function that returns it": ("user_agents:function", DAY),
    }.items():
        with pytest.raises(battenv.InputError, match=message):
            battenv.evaluate(*arguments)


def test_environments_in_other_processes():
    envs = gym.make_vec(DAY, 2, vectorization_mode="async", wrappers=[users.SmoothedAlone])
    found = battenv.evaluate("rule", envs, 3)
    envs.close()
    expected = by_hand(users.rule(), users.SmoothedAlone(gym.make(DAY)), found.seeds)
    assert found.costs == pytest.approx(expected)


@pytest.mark.parametrize("is_terminal", [True, False])
def test_solving_shows_progress_only_on_a_terminal(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    battenv.evaluate("naive", KNOWN, cache=False)
    assert ("solving reference on DemandChargeKnown-v0" in stream.getvalue()) is is_terminal
    assert not stream.getvalue().rstrip("\r").rpartition("\r")[2].strip()
