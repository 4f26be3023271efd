"""Setting states at a reset, and forking, on every task and on the variants that differ."""

import copy
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.error import ResetNeeded

import battenv
from battenv.env import Env
from battenv.errors import InputError

RANDOM = np.random.default_rng(0)
TIERED_SITE = {
    "times": pd.date_range("2023-01-28", periods=4 * 24 * 6, freq="15min"),
    "load_kw": RANDOM.uniform(-20, 60, 4 * 24 * 6),
    "tariff": {
        "energy": [{"tiers": [{"up_to": 100, "price": 0.1}, {"price": 0.2}]}],
        "demand": [{"price": 10.0}],
        "demand_window_minutes": 60,
    },
}
CASES = {task.name: (task.id, {}) for task in battenv.tasks()} | {
    "demand-records": ("DemandCharge-v0", {"recorded_net_kw": RANDOM.normal(size=(3, 48))}),
    "demand-one-record": ("DemandCharge-v0", {"recorded_net_kw": RANDOM.normal(size=(1, 48))}),
    "aging-records": ("BatteryAgingShort-v0", {"recorded_net_kw": RANDOM.normal(size=(12, 48))}),
    "groundwater": ("Borehole-v0", {"groundwater_share": 0.5, "boreholes": 2}),
    "site-tiers": ("Site-v0", TIERED_SITE),
}
REPLAYED = [name for name in CASES if "record" in name or name.lower().startswith("site")]
every_case = pytest.mark.parametrize("case", CASES)


def make(case, **more):
    task, parameters = CASES[case]
    return Env(task, **parameters, **more)


def play(env, steps, seed=0):
    """Observations and rewards under seeded actions, through resets."""
    rows = []
    for action in np.random.default_rng(seed).uniform(-1, 1, (steps, len(env.action_names))):
        observation, reward, ended, _, _ = env.step(action)
        rows.append([*observation, reward])
        if ended:
            rows.append([*env.reset()[0], 0.0])
    return np.array(rows)


@every_case
def test_state_from_mid_episode_round_trips(case):
    env = make(case)
    twin = Env(env.problem)
    for steps in (1, 7, 47, 50):
        env.reset(seed=4)
        steps = min(steps, env.problem.horizon - 2)
        observation = play(env, steps)[-1, :-1]
        found, _ = twin.reset(seed=4, options={"state": env.state})
        assert twin.state == env.state
        assert np.array_equal(found, observation)
        assert np.array_equal(play(twin, 20), play(env, 20))


@every_case
def test_any_value_gives_a_consistent_episode_or_changes_nothing(case):
    env = make(case)
    untouched, other = Env(env.problem), Env(env.problem)
    limits = env.problem.state_limits()
    assert set(limits) == set(env.problem.state_names)
    for name, limit in limits.items():
        for value in (limit.low - 1, limit.low, 0.5, 1, limit.high, limit.high + 1, 1e9, np.nan):
            env.reset(seed=1), untouched.reset(seed=1)
            try:
                observation, _ = env.reset(seed=2, options={"state": {name: value}})
            except InputError:
                assert env.np_random_seed == 1
                assert np.array_equal(play(env, 2), play(untouched, 2))
                assert np.array_equal(env.reset()[0], untouched.reset()[0])
                continue
            assert limit.low <= value <= limit.high
            assert env.state[name] == value
            assert env.observation_space.contains(observation)
            other.reset(options={"state": env.state})
            assert np.isfinite(play(env, 3)).all()


@pytest.mark.parametrize(
    ("case", "state", "follows"),
    [
        ("BatteryAging-v0", {"capacity_kwh": 300}, {"size": 3, "health_kwh": 300 * 4000}),
        ("BatteryAging-v0", {"day": 365}, {"season": 0, "discount": 1 / 1.045}),
        ("BatteryAging-v0", {"season": 2}, {"day": 181}),
        ("site-tiers", {"step": 384 + 6, "peak_0_kw": 30}, {"window_steps": 2, "demand_cost": 300}),
        ("site-tiers", {"step": 384 + 4, "period_0_kwh": 150}, {"month": 1, "tiered_cost": 20}),
    ],
)
def test_other_states_follow(case, state, follows):
    env = make(case)
    env.reset(options={"state": state})
    assert {name: env.state[name] for name in follows} == pytest.approx(follows)


@pytest.mark.parametrize(
    ("case", "shown", "factor"),
    [
        ("DemandCharge-v0", "net_load_kw", "net_load_factor"),
        ("WindStorage-v0", "price", "price_factor"),
        ("WindStorage-v0", "wind_mwh", "wind_factor"),
        ("WindStorage-v0", "demand_mwh", "demand_factor"),
    ],
)
def test_a_quantity_and_its_factor_fix_each_other(case, shown, factor):
    env = make(case)
    env.reset(options={"state": {factor: 0.25}})
    value = env.state[shown]
    env.reset(options={"state": {shown: value}})
    assert env.state[factor] == pytest.approx(0.25)
    with pytest.raises(InputError, match=f"{shown} is .* but .*{factor}"):
        env.reset(options={"state": {shown: value, factor: 0.1}})


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("DemandCharge-v0", {"state": {"charge": 1}}, "did you mean 'charge_kwh'"),
        ("DemandCharge-v0", {"state": {"charge_kwh": 9}}, "charge_kwh must be from 0 to 8"),
        ("DemandCharge-v0", {"state": {"step": 1.5}}, "step must be a whole number"),
        ("DemandCharge-v0", {"state": {"step": "3"}}, "step must be a number"),
        ("DemandCharge-v0", {"state": {"step": [1, 2]}}, "one for each environment"),
        ("DemandCharge-v0", {"state": [1]}, "state must be a dict"),
        ("BatteryAging-v0", {"state": {"charge_kwh": 5}}, "at this capacity_kwh"),
        ("BatteryAging-v0", {"state": {"capacity_kwh": 150}}, "one of sizes_kwh"),
        ("BatteryAging-v0", {"state": {"day": 3, "season": 1}}, "season is 1, but day"),
        ("ExchangeStation-v0", {"state": {"level_0": 5}}, "must sum to batteries"),
        ("Site-v0", {"state": {"month": 0}}, "month must be from 8 to 11"),
        ("Borehole-v0", {"temperatures_c": 3, "state": {"temperature_1_c": 4}}, "contradicts"),
    ],
)
def test_refusal_says_why(case, options, message):
    with pytest.raises(InputError, match=message):
        make(case).reset(options=options)


def test_vector_takes_a_value_for_each_environment_and_refuses_as_a_whole():
    envs = gym.make_vec("battenv/DemandCharge-v0", 3)
    _, info = envs.reset(seed=0, options={"state": {"charge_kwh": [1, 2, 3], "step": 5}})
    assert info["charge_kwh"].tolist() == [1, 2, 3]
    assert envs.state["step"].tolist() == [5, 5, 5]
    with pytest.raises(InputError, match="charge_kwh"):
        envs.reset(seed=[7, None, None], options={"state": {"charge_kwh": [4, 4, 99]}})
    mask = np.array([False, True, False])
    envs.reset(options={"reset_mask": mask, "state": {"charge_kwh": [99, 6, 99]}})
    assert envs.state["charge_kwh"].tolist() == [1, 6, 3]
    assert envs.state["step"].tolist() == [5, 0, 5]


def test_own_problem_without_limits_is_held_to_what_its_episodes_reach(monkeypatch):
    monkeypatch.setattr(battenv, "register", lambda task: None)
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "new_problem.py"))
    task = battenv.Task("own/Seller-v0", "", "", {}, "")
    env = Env(example["Seller"](task, example["SellerParameters"]()))
    observation, _ = env.reset(seed=0, options={"state": {"hour": 6, "charge": 0.25}})
    assert observation[:2].tolist() == [0.5, 0.25]
    for state in ({"hour": 12}, {"hour": -1}, {"hour": 2.5}, {"charge": 1.5}, {"price": -0.1}):
        with pytest.raises(InputError, match="state_limits"):
            env.reset(options={"state": state})
    assert not np.array_equal(play(env.fork(seed=0), 3), play(env, 3))


@pytest.mark.parametrize("case", [case for case in CASES if case not in REPLAYED])
def test_fork_keeps_the_present_and_draws_the_future_anew(case):
    env = make(case)
    env.reset(seed=5)
    play(env, 3)
    untouched = copy.deepcopy(env)
    twin = env.fork(seed=5)
    assert (twin.state, twin.episode_cost) == (env.state, env.episode_cost)
    child = twin.fork(seed=5)
    futures = [play(each, 60) for each in (twin, child, env.fork(seed=6), env.fork(), env.fork())]
    assert np.array_equal(play(env.fork(seed=5), 60), futures[0])
    futures.append(play(env, 60))
    assert np.array_equal(futures[-1], play(untouched, 60))
    assert env.np_random.random() == untouched.np_random.random() != twin.np_random.random()
    if env.problem.distinct_episodes == 1:
        assert len({future[:, -1].tobytes() for future in futures}) == 1  # the rewards
    else:
        assert len({future.tobytes() for future in futures}) == len(futures)


def test_fork_knows_nothing_of_the_real_future():
    first, second = make("WindStorage-v0"), make("WindStorage-v0")
    first.reset(seed=1), second.reset(seed=2)
    assert first.state == second.state
    assert np.array_equal(play(first.fork(seed=0), 400), play(second.fork(seed=0), 400))


def test_forks_follow_the_law_of_the_next_step():
    env = make("DemandCharge-v0", correlation=0.6)
    env.reset(seed=0, options={"state": {"net_load_factor": 2.0}})
    factors = []
    for seed in range(400):
        twin = env.fork(seed=seed)
        twin.step([0.0])
        factors.append(twin.state["net_load_factor"])
    assert (np.mean(factors), np.std(factors)) == pytest.approx((1.2, 0.8), abs=0.12)


def test_fork_keeps_the_picture_and_draws_on_alone():
    env = make("DemandCharge-v0", render_mode="rgb_array")
    env.reset(seed=0)
    play(env, 3)
    twin = env.fork(seed=1)
    before = twin.render()
    play(twin, 3)
    assert np.array_equal(env.render(), before)
    assert not np.array_equal(twin.render(), before)


def test_vector_fork_repeats_single_forks():
    envs, env = gym.make_vec("battenv/WindStorage-v0", 2), make("WindStorage-v0")
    envs.reset(seed=0), env.reset(seed=1)
    observations = envs.fork(seed=10).step(np.zeros((2, 1)))[0]
    assert np.array_equal(observations[1], env.fork(seed=11).step([0.0])[0])


@pytest.mark.parametrize("case", REPLAYED)
def test_fork_is_refused_on_records(case):
    env = make(case)
    env.reset(seed=0)
    with pytest.raises(InputError, match="replays records"):
        env.fork(seed=0)


def test_fork_needs_an_episode_and_a_seed():
    env = make("DemandCharge-v0")
    with pytest.raises(ResetNeeded):
        env.fork(seed=0)
    env.reset(seed=0)
    with pytest.raises(InputError, match="seed"):
        env.fork(seed=-1)
