import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from battenv.agents.wind_storage.foresight import foresight_costs
from battenv.errors import InputError

STEADY = {"price_volatility": 0, "jump_rate": 0, "wind_shock": 0, "demand_shock_mwh": 0}


def make(name="WindStorage", **parameters):
    return gym.make(f"battenv/{name}-v0", **parameters)


def flat_price(price):
    """Parameters for a certain price; exp(price_log_mean) adds 1 to the seasons."""
    seasons = {"price_by_hour": np.subtract(price, 1), "price_by_day": 0, "price_by_month": 0}
    return {**STEADY, **seasons, "price_log_mean": 0}


def play(env, actions, seed=0):
    """For each step: the state before it, the reward, the info and the state after it."""
    env.reset(seed=seed)
    rows = []
    for action in actions:
        before = env.state
        observation, reward, _, _, info = env.step(np.array([action]))
        assert env.observation_space.contains(observation)
        rows.append((before, reward, info, env.state))
    return rows


def test_a_cycle_loses_each_efficiency_once():
    env = make(**flat_price(10), turbines=0, demand_by_hour_mwh=-100)
    (_, _, bought, full), (_, _, sold, empty) = play(env, [1, -1])
    assert (full["charge_mwh"], empty["charge_mwh"]) == (300, 100)
    assert bought["grid_to_storage_mwh"] == pytest.approx(200 / 0.75)
    assert (sold["requested_mwh"], sold["applied_mwh"]) == (-250, -200)
    assert sold["storage_to_grid_mwh"] == pytest.approx(200 * 0.9)
    assert -sold["cost"] / bought["cost"] == pytest.approx(0.75 * 0.9)


@pytest.mark.parametrize(
    ("speed", "mwh"), [(0, 0), (5, 15.953), (11.61, 199.73), (11.62, 200), (24.9, 200), (25.1, 0)]
)
def test_the_farm_follows_the_papers_power_curve(speed, mwh):
    env = make(wind_root_mean=speed**0.5)
    env.reset(seed=0)
    assert env.state["wind_mwh"] == pytest.approx(mwh, rel=1e-4)


def test_all_wind_is_curtailed_at_a_negative_price():
    [(state, _, info, _)] = play(make(**flat_price(-5), wind_root_mean=4), [1])
    assert info["curtailed_mwh"] == state["wind_mwh"] == 200
    assert info["grid_to_demand_mwh"] == state["demand_mwh"]
    assert info["cost"] == pytest.approx(-5 * 200 / 0.75)


@given(
    parameters=st.fixed_dictionaries(
        {
            "charge_efficiency": st.floats(0.3, 1),
            "discharge_efficiency": st.floats(0.3, 1),
            "charge_rate": st.sampled_from([0.1, 0.2, 1.0]) | st.floats(0.05, 1),
            "discharge_rate": st.sampled_from([0.25, 1.0]) | st.floats(0.05, 1),
            "leakage": st.sampled_from([0, 0, 0.05]),
            "initial_level": st.sampled_from([0.1, 0.5, 0.9]),
            "price_by_month": st.floats(-30, 10),
            "wind_root_mean": st.floats(1, 4),
        }
    ),
    actions=st.lists(st.floats(-1, 1) | st.sampled_from([-9, 9]), min_size=24, max_size=24),
    seed=st.integers(0, 1000),
)
def test_flows_obey_the_papers_equations_and_never_beat_foresight(parameters, actions, seed):
    env = make(hours=24, **parameters)
    for before, _, info, after in play(env, actions, seed):
        gd, gr, wg, wr, rd, rg = flows = list(info.values())[3:9]
        wind, demand = before["wind_mwh"] - info["curtailed_mwh"], before["demand_mwh"]
        stored = parameters["charge_efficiency"] * (gr + wr)
        taken = (rd + rg) / parameters["discharge_efficiency"]
        assert min(flows) >= 0
        assert stored * taken == 0
        assert wr + wg == pytest.approx(wind - min(wind, demand), abs=1e-9)
        assert gd + rd == pytest.approx(demand - min(wind, demand), abs=1e-9)
        assert stored <= 1000 * parameters["charge_rate"] + 1e-9
        assert taken <= 1000 * parameters["discharge_rate"] + 1e-9
        kept = (1 - parameters["leakage"]) * before["charge_mwh"]
        assert after["charge_mwh"] == pytest.approx(kept + stored - taken)
        assert 100 <= after["charge_mwh"] <= 900
        papers_cost = before["price"] * (gr + gd - rg - wg - demand)
        assert info["cost"] == pytest.approx(papers_cost, abs=1e-6)
    assert env.episode_cost >= foresight_costs(env.problem, np.array([seed]))[0] - 1e-4


def test_the_market_does_not_depend_on_the_actions():
    idle, busy = play(make(), [0] * 50, seed=3), play(make(), [1] * 50, seed=3)
    for name in ("price", "wind_mwh", "demand_mwh"):
        assert [row[3][name] for row in idle] == [row[3][name] for row in busy]
    assert busy[-1][3]["charge_mwh"] - idle[-1][3]["charge_mwh"] == 800


@pytest.mark.parametrize("threshold", [-1e6, -20_000, 5_000, 1e6])
def test_returns_are_the_losses_of_the_real_cost(threshold):
    actions = np.random.default_rng(0).uniform(-1, 1, 24)
    costs = [row[2]["cost"] for row in play(make(hours=24), actions)]
    for name in ("WindStorageCVaR", "WindStorageVaR"):
        env = make(name, hours=24, threshold=threshold, risk_level=0.9)
        rows = play(env, actions)
        excess = max(sum(costs) - threshold, 0)
        loss = excess if name == "WindStorageCVaR" else env.problem.model.scales.cost * (excess > 0)
        assert [row[2]["cost"] for row in rows] == costs
        assert -sum(row[1] for row in rows) == pytest.approx(threshold + loss / 0.1)


def test_agents_read_the_state_back_from_observations():
    env = make("WindStorageCVaR")
    env.reset(seed=1)
    for _ in range(167):
        now = env.problem.read(env.step(np.array([0.3]))[0][None])
        for name, values in now._asdict().items():
            assert values[0] == pytest.approx(env.state[name], rel=1e-5, abs=0.02)


def test_the_expected_next_price_agrees_with_simulation():
    envs = gym.make_vec("battenv/WindStorage-v0", 40_000)
    problem, idle = envs.unwrapped.problem, np.zeros((40_000, 1))
    now = problem.read(envs.reset(seed=0)[0])
    for _ in range(8):
        expected = problem.expected_next_price(now.hour, now.price_factor)
        high = now.price_factor >= np.quantile(now.price_factor, 0.8)
        now = problem.read(envs.step(idle)[0])
        for errors in (now.price - expected, (now.price - expected)[high]):
            assert abs(errors.mean()) < 3.5 * errors.std() / np.sqrt(errors.size)


@pytest.mark.parametrize(
    "bad",
    [
        {"charge_efficiency": 1.1},
        {"discharge_rate": 0},
        {"max_level": 0.05},
        {"initial_level": 0.95},
        {"price_by_hour": [1, 2]},
        {"jump_std": 4},
        {"month": 13},
        {"hours": 10**9},
        {"risk_level": 1},
        {"leakage": 1, "charge_rate": 0.01},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        make(**bad)
