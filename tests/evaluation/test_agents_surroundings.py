"""What an agent shares with its wrappers, and the warnings where a score could mislead."""

import random
import threading

import gymnasium as gym
import numpy as np
import pytest
import user_agents as users
from gymnasium import wrappers
from user_agents import DAY, by_hand

import battenv

pytestmark = pytest.mark.filterwarnings("error:.*(agent|statistics|scored without):UserWarning")


class Scaled(gym.ObservationWrapper):
    def __init__(self, env, factor):
        super().__init__(env)
        self.factor = factor

    def observation(self, seen):
        return seen * self.factor


class Clock:
    def __init__(self):
        self.steps = 0

    def act(self, seen):
        self.steps += 1
        return np.full((*seen.shape[:-1], 1), np.sin(self.steps / 5))

    def reset(self):
        self.steps = 0


def test_a_wrappers_generators_and_statistics_are_copied_whole():
    class RunningMeanStd:
        def __init__(self):
            self.mean = 0.1

        def update(self, seen):
            self.mean += 1.0

    class Noisy(gym.ObservationWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.lock = threading.Lock()
            self.statistics = {name: RunningMeanStd() for name in "abcdef"}
            self.generators = [np.random.default_rng(seed) for seed in range(6)]

        def observation(self, seen):
            self.statistics["a"].update(seen)
            centre = sum(each.mean for each in self.statistics.values())
            return seen - centre + sum(each.normal(0, 0.1) for each in self.generators)

    env, twin = Noisy(gym.make(DAY)), Noisy(gym.make(DAY))
    twin.statistics["a"].update = lambda seen: None
    found = [battenv.evaluate(users.function, env, 2) for _ in range(3)]
    expected = by_hand(users.function, twin, found[0].seeds)
    for each in found:
        assert each.costs == pytest.approx(expected)


def test_vec_normalize_on_dict_observations():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    space = gym.spaces.Dict({name: gym.spaces.Box(-9, 9, (7,)) for name in "ab"})

    def doubled():
        return wrappers.TransformObservation(gym.make(DAY), lambda o: {"a": o, "b": -o}, space)

    envs = users.warmed(vec_env.VecNormalize(vec_env.DummyVecEnv([doubled])))
    found = battenv.evaluate(lambda seen: users.power(seen["a"]), envs, 2)
    twin = users.standardised(gym.make(DAY), envs.obs_rms["a"])
    assert found.costs == pytest.approx(by_hand(users.power, twin, found.seeds), rel=1e-4)


def test_a_wrapper_that_holds_the_agent_reaches_that_very_agent():
    class Resetting(gym.Wrapper):
        def reset(self, **options):
            self.on_reset()
            return self.env.reset(**options)

    clock, env = Clock(), Resetting(gym.make(DAY))
    env.on_reset = clock.reset
    found = battenv.evaluate(lambda seen: clock.act(seen), env, 3)
    assert found.costs == pytest.approx(by_hand(clock.act, env, found.seeds))


def through_object():
    clock = Clock()
    return lambda seen: clock.act(seen)


def with_generator():
    generator = np.random.default_rng(0)
    return lambda seen: generator.uniform(-1, 1, (*seen.shape[:-1], 1))


def with_global_generator():
    random.seed(0)
    return lambda seen: [random.uniform(-1, 1)]


@pytest.mark.parametrize("make", [through_object, with_generator, with_global_generator])
def test_a_trial_leaves_a_functions_memory_and_noise_alone(make):
    found = battenv.evaluate(make(), DAY, 3)
    assert found.costs == pytest.approx(by_hand(make(), gym.make(DAY), found.seeds))


def test_a_reset_that_is_never_called_is_warned_of():
    with pytest.warns(UserWarning, match=r"reset\(\) is never called"):
        battenv.evaluate(Clock().act, DAY, 2)


def test_an_agent_reads_the_environment_that_is_played_or_is_warned(tmp_path):
    env = gym.make(DAY)

    def policy(seen):
        return [0.3 if env.unwrapped.state["step"] < 20 else -0.3]

    expected = by_hand(policy, env, battenv.evaluate("naive", DAY, 2).seeds).mean()
    (result,) = battenv.sweep(env, [policy], out=tmp_path, episodes=2)
    assert result.objective == pytest.approx(expected)
    with pytest.warns(UserWarning, match="not the one played"):
        battenv.evaluate(policy, DAY, 2)
    battenv.evaluate(lambda seen: env.action_space.high / 9, DAY, 2)


def test_a_normaliser_without_statistics_is_warned_of():
    entry = battenv.Entry(users.function, wrappers=wrappers.NormalizeObservation)
    with pytest.warns(UserWarning, match="NormalizeObservation has no statistics"):
        battenv.evaluate(entry, DAY, 2)


@pytest.mark.parametrize(("factor", "in_all"), [(3, 3), (2, 6)])
def test_an_entrys_wrapper_stands_for_the_boards_only_if_made_alike(factor, in_all):
    entry = battenv.Entry(users.function, wrappers=Scaled(gym.make(DAY), factor))
    found = battenv.evaluate(entry, Scaled(gym.make(DAY), 3), 2)
    expected = by_hand(users.function, Scaled(gym.make(DAY), in_all), found.seeds)
    assert found.costs == pytest.approx(expected, rel=1e-4)


def test_sub_environments_with_other_wrappers_are_warned_of():
    envs = gym.vector.SyncVectorEnv([lambda: gym.make(DAY), lambda: Scaled(gym.make(DAY), 2)])
    with pytest.warns(UserWarning, match="differ in their wrappers"):
        battenv.evaluate(users.function, envs, 2)


def test_modules_that_give_no_action_are_refused_with_a_remedy():
    torch = pytest.importorskip("torch")
    with pytest.raises(battenv.InputError, match="has none"):
        battenv.evaluate(torch.nn.Module(), DAY, 2)
    env = wrappers.TransformAction(gym.make(DAY), lambda at: [at - 1], gym.spaces.Discrete(3))
    with pytest.raises(battenv.InputError, match="argmax"):
        battenv.evaluate(torch.nn.Linear(7, 3), env, 2)


@pytest.mark.filterwarnings("ignore:es learns nothing")
def test_train_says_that_it_ignores_wrappers(tmp_path):
    with pytest.warns(UserWarning, match="without NormalizeReward"):
        battenv.train(wrappers.NormalizeReward(gym.make(DAY)), "es", steps=100, out=tmp_path)
