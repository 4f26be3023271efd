import json
import runpy
from importlib.resources import files
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import battenv
from battenv.agents.battery_aging.foresight import episode_noise
from battenv.env import Env
from battenv.problems.battery_aging.daily import DailyWrapper
from battenv.problems.battery_aging.fit import cluster, fit_net_demand

FULL, SHORT, DAILY = (f"battenv/BatteryAging{name}-v0" for name in ("", "Short", "Daily"))
KEEP = -1.0


def flat_site(steps, net_kw, **others):
    return {
        "energy_price": [0.2] * steps,
        "season_days": [1],
        "net_kw": np.full((1, steps, 1), net_kw),
        "step_hours": 24 / steps,
        **others,
    }


def play(env, actions, seed=0):
    env.reset(seed=seed)
    return [env.step(np.array(action, dtype=float))[4] for action in actions]


def test_full_task_is_the_papers_and_its_memory_does_not_grow_with_the_horizon():
    problem, longer = (gym.make(FULL, days=days).unwrapped.problem for days in (7300, 36500))
    assert problem.horizon == battenv.get_task(FULL).make_problem().horizon == 350_400
    assert problem.site.net_kw.shape == (4, 48, 10)
    rates = problem.site.tariff[[13, 14, 33, 34, 43, 44]]
    assert rates.tolist() == [0.0255, 0.0644, 0.0644, 0.2485, 0.2485, 0.0255]
    assert list(map(np.size, problem.site)) == list(map(np.size, longer.site))


@pytest.mark.parametrize("steps", [24, 96, 288])
def test_a_full_cycle_by_hand_at_any_step_length(steps):
    site = flat_site(steps, 50.0, charge_efficiency=0.8, discharge_efficiency=0.9)
    env = gym.make(FULL, initial_size_kwh=100, **site)
    infos = play(env, [[1, KEEP]] * (steps // 2) + [[-1, KEEP]] * (steps // 2))
    moved_kwh = np.array([info["applied_kw"] for info in infos]) * 24 / steps
    assert moved_kwh.clip(min=0).sum() == pytest.approx(125)
    assert moved_kwh.clip(max=0).sum() == pytest.approx(-125 * 0.8 * 0.9)
    assert infos[-1]["health_kwh"] == pytest.approx(400_000 - 125 - 90)
    assert env.episode_cost == pytest.approx(0.2 * (50 * 24 + 125 - 90))


def test_renewal_waits_for_the_days_end_and_is_paid_at_the_price_seen():
    env = gym.make(FULL, **flat_site(2, -5.0), battery_price=[300, 100], forecast_step_days=4)
    assert [info["bought_kwh"] for info in play(env, [[0, 1], [0, 0.01], [1, 1]])] == [0, 100, 0]
    assert env.state["charge_kwh"] == pytest.approx(100)
    offered = 250 * env.state["price_factor"]
    _, reward, _, _, info = env.step(np.array([-1, 1.0]))
    assert -reward == info["purchase_cost"] == pytest.approx(1500 * offered * 1.045 ** (-1 / 365))
    assert info["grid_kw"] == 0  # the surplus earns nothing
    assert (env.state["charge_kwh"], env.state["health_kwh"]) == (0, 6e6)


@given(
    efficiencies=st.tuples(st.floats(0.3, 1), st.floats(0.3, 1)),
    power_per_kwh=st.floats(0.01, 5),
    health_per_kwh=st.floats(0.1, 20),
    scale=st.sampled_from([1, 1000]),
    seed=st.integers(0, 1000),
)
def test_energy_and_health_balance(efficiencies, scale, seed, **others):
    into, out_of = efficiencies
    env = gym.make(SHORT, charge_efficiency=into, discharge_efficiency=out_of, **others)
    env.reset(seed=seed)
    for action in np.random.default_rng(seed).uniform(-scale, scale, (110, 2)):
        before = env.state
        observation, _, _, _, info = env.step(action)
        moved_kwh, size_kwh = 0.5 * info["applied_kw"], info["bought_kwh"]
        stored_kwh = before["charge_kwh"] + (
            moved_kwh * into if moved_kwh > 0 else moved_kwh / out_of
        )
        expected = stored_kwh, before["health_kwh"] - abs(moved_kwh)
        assert -1e-9 <= stored_kwh <= before["capacity_kwh"] + 1e-9
        assert expected[1] >= -1e-9
        assert abs(info["applied_kw"]) <= others["power_per_kwh"] * before["capacity_kwh"]
        if size_kwh:
            expected = 0, size_kwh * others["health_per_kwh"]
        assert (info["charge_kwh"], info["health_kwh"]) == pytest.approx(expected, abs=1e-9)
        assert info["grid_kw"] == max(before["net_load_kw"] + info["applied_kw"], 0)
        assert np.abs(np.delete(observation, env.observation_names.index("net_load"))).max() < 1.001


def test_noise_follows_the_laws_that_are_solved():
    problem = battenv.get_task(FULL).make_problem()
    net_kw, factors = episode_noise(problem, 0)
    site = problem.site
    noon_kw = net_kw[np.resize(site.season_of_day, 7300) == 2, 24]
    for draws, atoms, probabilities in (
        (noon_kw, site.net_kw[2, 24], site.net_probabilities[2, 24]),
        (factors, site.price_factors, site.price_probabilities),
    ):
        shares = (draws[:, None] == atoms).mean(axis=0)
        assert (np.abs(shares - probabilities) < 4 * np.sqrt(probabilities / len(draws))).all()


def test_real_days_are_drawn_whole_from_their_season():
    recorded = np.arange(8 * 48.0).reshape(8, 48)
    problem = battenv.get_task(SHORT).make_problem(recorded_net_kw=recorded)
    net_kw = episode_noise(problem, 3)[0]
    rows = (net_kw[:, 0] // 48).astype(int)
    assert np.array_equal(net_kw, recorded[rows])
    assert np.array_equal(rows // 2, np.arange(28) // 7)
    assert len(set(rows)) > 4
    uneven = {"recorded_net_kw": recorded, "recorded_season_rows": [1, 1, 1, 5]}
    assert not episode_noise(battenv.get_task(SHORT).make_problem(**uneven), 3)[0][:7, 0].any()


def test_daily_task_and_wrapper_agree_and_share_the_half_hourly_noise():
    short = dict(battenv.get_task(SHORT).parameters)
    task, wrapped = gym.make(DAILY, **short), DailyWrapper(gym.make(SHORT))
    assert np.array_equal(task.reset(seed=4)[0], wrapped.reset(seed=4)[0])
    for day, action in enumerate(np.random.default_rng(0).uniform(-1, [1, 0.6], (28, 2))):
        ours, theirs = task.step(action), wrapped.step(action)
        assert ours[0] == pytest.approx(theirs[0], abs=1e-4)
        assert ours[4] == pytest.approx(theirs[4], rel=1e-4, abs=0.02)
        assert ours[2] == theirs[2] == (day == 27)
    assert task.episode_cost == pytest.approx(wrapped.unwrapped.episode_cost, rel=1e-5)
    with pytest.raises(battenv.InputError, match="half-hourly"):
        DailyWrapper(task)


def test_a_higher_aging_price_wears_less():
    env = gym.make(DAILY, **battenv.get_task(SHORT).parameters, initial_size_kwh=800)
    wear = [play(env, [[price, KEEP]] * 2)[1]["wear_kwh"] for price in (-1, 0, 1)]
    assert wear[0] > wear[1] > wear[2]


@pytest.mark.parametrize(
    "wrong",
    [
        {"days": 10**6},
        {"energy_price": [-1] * 48},
        {"energy_price": [0.1] * 24},
        {"season_days": [90.5] * 4},
        {"sizes_kwh": [200, 100]},
        {"sizes_kwh": []},
        {"initial_size_kwh": 150},
        {"net_weights": np.zeros((4, 48, 10))},
        {"price_weights": [1, 2]},
        {"battery_price": []},
        {"recorded_net_kw": np.zeros((3, 48))},
        {"recorded_season_rows": [1, 1, 1, 1]},
    ],
    ids=lambda wrong: next(iter(wrong)),
)
def test_bad_parameters_are_named(wrong):
    with pytest.raises(battenv.InputError, match=next(iter(wrong))):
        Env(FULL, **wrong)


def test_clusters_keep_the_mean_and_cope_with_few_values():
    values = np.random.default_rng(0).exponential(size=90)
    centres, shares = cluster(values)
    assert centres @ shares == pytest.approx(values.mean())
    centres, shares = cluster(np.array([1.0, 1.0, 1.0, 5.0]))
    assert (centres[:2].tolist(), shares.tolist()) == ([1, 5], [0.75, 0.25] + [0] * 8)


@pytest.mark.parametrize("seasons", [[], [[[1, 2]], [[1]]], [[[np.nan]]], [[1, 2]]])
def test_fit_refuses_what_is_not_days(seasons):
    with pytest.raises(battenv.InputError, match="seasons"):
        fit_net_demand(seasons)


def test_shipped_site_is_the_fit_of_the_real_file(data_folder):
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "fit_battery_aging.py"))
    path = data_folder / "sites" / "aew_site_B_2019.csv"
    shipped = json.loads((files("battenv.problems.battery_aging") / "site.json").read_text())
    assert {"credit": script["CREDIT"], **script["fit_site_b"](path)} == shipped
    net_kwh = script["net_days_kw"](path).sum() / 2 * 70.5 / 1000
    assert net_kwh == pytest.approx(132_396.38 - 201_704.10, rel=1e-3)
