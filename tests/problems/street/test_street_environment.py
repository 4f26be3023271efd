import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.errors import InputError
from battenv.noise import episode_keys

STREET = "battenv/Street-v0"


def street(**parameters):
    return battenv.get_task(STREET).make_problem(**parameters)


def by_home(env, name):
    homes = range(env.problem.parameters.homes)
    return np.array([env.state[f"{name}_{home}"] for home in homes])


def test_two_hours_by_hand():
    env = gym.make(
        STREET,
        homes=2,
        load_kw=[1.0, 3.0],
        solar_kw=[4.0, 0.0],
        net_std_kw=0,
        load_scale=[1, 2],
        solar_scale=[1, 0],
        shift_hours=0,
        capacity_kwh=[1.6, 10],
        power_kw=[4, 2],
        efficiency=[0.8, 0.5],
        energy_price=[0.1, 0.3],
        export_price=0.05,
        demand_price=2.0,
    )
    env.reset(seed=0)
    # The first home fills with 2 of its spare 3 kW. Its export does not cancel the other's import.
    _, reward, _, _, info = env.step([1.0, 0.5])
    expected = {"requested_kw": 5, "applied_kw": 3, "import_kw": 3, "export_kw": 1, "peak_kw": 2}
    assert {name: info[name] for name in expected} == pytest.approx(expected)
    assert -reward == pytest.approx(3 * 0.1 - 1 * 0.05 + 2 * 2.0)
    assert by_home(env, "charge_kwh") == pytest.approx([1.6, 0.5])

    _, reward, ended, _, info = env.step([-1.0, -1.0])
    grid_kw = 3 + 6 - 2 * 0.8**2 - 1 * 0.5**2
    assert (info["grid_kw"], info["stored_kwh"]) == pytest.approx((grid_kw, 0))
    assert -reward == pytest.approx(grid_kw * 0.3 + 2.0 * (grid_kw - 2))
    assert ended


def test_homes_differ_and_a_longer_street_begins_with_a_shorter_one():
    short, long, other = street(), street(homes=128), street(street_seed=1)
    for ours, theirs in zip(short.homes, long.homes, strict=True):
        assert len(set(ours)) > 1
        assert np.array_equal(ours, theirs[:8])
    assert short.law.own_kw == pytest.approx(long.law.own_kw[..., :8])
    assert not np.isin(short.homes.capacity_kwh, other.homes.capacity_kwh).any()
    assert short.make_observation_space() == other.make_observation_space()


def test_giving_one_quantity_leaves_the_other_draws_alone():
    drawn, given = street(), street(capacity_kwh=10, efficiency=1)
    assert np.array_equal(drawn.law.own_kw, given.law.own_kw)
    rates = drawn.homes.power_kw / drawn.homes.capacity_kwh
    assert given.homes.power_kw == pytest.approx(10 * rates)


def test_the_default_street_is_the_one_that_results_were_measured_on():
    env = gym.make(STREET)
    env.reset(seed=0)
    for hour in range(24):
        env.step(np.full(8, 0.3 if hour < 16 else -0.4))
    assert env.episode_cost == pytest.approx(38.1440699, abs=1e-6)


def test_shocks_have_the_stated_moments():
    flat = {"load_kw": [1.0] * 3, "solar_kw": 0, "net_std_kw": 2, "load_scale": 1}
    law = street(homes=14, **flat, energy_price=0.1, shared_variance=0.25).law
    assert law.exposure_kw == pytest.approx(1.0)
    for own_kw in law.own_kw:
        shocks = np.column_stack([law.factor_shocks / 0.6, (own_kw - 1.0) / np.sqrt(3.0)])
        assert shocks.mean(axis=0) == pytest.approx(0, abs=1e-12)
        assert shocks.T @ shocks / 16 == pytest.approx(np.eye(15), abs=1e-12)


def test_episodes_follow_the_finite_law_whatever_the_actions():
    env, generator = gym.make(STREET, outcomes=5), np.random.default_rng(0)
    outcomes = env.problem.outcomes_of(episode_keys(np.arange(2000, dtype=np.uint64)))
    pairs = np.bincount((5 * outcomes[:, :-1] + outcomes[:, 1:]).ravel(), minlength=25)
    assert pairs / pairs.sum() == pytest.approx(1 / 25, abs=0.004)
    env.reset(seed=7)
    for net_kw in env.problem.net_loads_kw(outcomes[[7]])[0]:
        assert by_home(env, "net_load_kw") == pytest.approx(net_kw)
        env.step(generator.uniform(-1, 1, 8))


def test_observations_give_back_the_state_and_a_step_from_them_its_cost():
    env, generator = gym.make(STREET), np.random.default_rng(0)
    observation, _ = env.reset(seed=1)
    for hour in range(24):
        now, action = env.problem.read(observation[None]), generator.uniform(-1, 1, (1, 8))
        assert (now.hour, now.factor) == pytest.approx((hour, env.state["shared_factor"]), abs=1e-5)
        assert now.net_kw[0] == pytest.approx(by_home(env, "net_load_kw"), abs=1e-5)
        cost, after = env.problem.step_from(now, action)
        observation, reward, *_ = env.step(action[0])
        assert (*cost, *after.peak_kw) == pytest.approx((-reward, env.state["peak_kw"]), abs=1e-4)
        assert after.charge_kwh[0] == pytest.approx(by_home(env, "charge_kwh"), abs=1e-5)


def test_net_loads_follow_a_given_hour_and_factor():
    env = gym.make(STREET, shared_variance=1)
    env.reset(seed=0, options={"state": {"hour": 18, "shared_factor": 2, "net_load_kw_0": 0.5}})
    law = env.problem.law
    expected_kw = law.own_kw[18, 0] + 2 * law.exposure_kw[18]
    assert by_home(env, "net_load_kw") == pytest.approx([0.5, *expected_kw[1:]])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"homes": 0}, "homes must be at least 1"),
        ({"homes": 129}, "homes must be at most 128"),
        ({"capacity_kwh": [5, 5]}, "capacity_kwh has 2 values, but homes is 8"),
        ({"load_kw": [1, 2]}, "solar_kw has 24 values, but load_kw has 2"),
        ({"load_kw": []}, "load_kw must have 1 to 48"),
        ({"capacity_kwh": 1e7}, "capacity_kwh must be at most .* with these loads"),
        ({"shift_hours": 0.5}, "shift_hours must be whole"),
        ({"export_price": 0.2}, "export_price must not exceed energy_price"),
        ({"export_price": -0.01}, "export_price must be at least 0"),
    ],
)
def test_bad_parameters_are_refused_by_name(parameters, message):
    with pytest.raises(InputError, match=message):
        gym.make(STREET, **parameters)
