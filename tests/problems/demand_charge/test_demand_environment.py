import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.problems.demand_charge.weather import WeatherModel

DAY = "battenv/DemandCharge-v0"
KNOWN = "battenv/DemandChargeKnown-v0"


def play(env, actions, seed=0):
    env.reset(seed=seed)
    infos = [env.step(np.array([action]))[4] for action in actions]
    return {name: np.array([info[name] for info in infos]) for name in infos[0]}


def small_day(**changes):
    values = {
        "load_kw": [1, 1, 3, 2],
        "solar_kw": 0,
        "on_peak_steps": [2, 3],
        "step_hours": 1,
        "capacity_kwh": 4,
        "power_kw": 2,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.8,
        "retention": 1,
        "on_peak_price": 0.2,
        "off_peak_price": 0.1,
        "demand_price": 5,
    }
    return gym.make(KNOWN, **{**values, **changes})


def test_bill_matches_a_hand_calculation():
    env = small_day()
    seen = play(env, [1, 0, -0.5, -1])
    assert seen["applied_kw"] == pytest.approx([2, 0, -1, -0.44])
    assert seen["requested_kw"] == pytest.approx([2, 0, -1, -2])
    assert seen["energy_cost"] == pytest.approx([0.3, 0.1, 0.4, 0.312])
    assert seen["demand_cost"] == pytest.approx([0, 0, 10, 0])
    assert env.episode_cost == pytest.approx(11.112)


def test_a_full_cycle_loses_each_efficiency_once():
    applied_kw = play(small_day(), [1, 1, -1, -1])["applied_kw"]
    assert -applied_kw[2:].sum() / applied_kw[:2].sum() == pytest.approx(0.9 * 0.8)


def test_exports_earn_their_price_and_no_demand_credit():
    seen = play(small_day(solar_kw=5, export_price=0.01), [0] * 4)
    assert seen["energy_cost"] == pytest.approx([-0.04, -0.04, -0.02, -0.03])
    assert not seen["demand_cost"].any()


@pytest.mark.parametrize("parts", [4, 12])
def test_the_same_schedule_costs_the_same_in_shorter_steps(parts):
    actions = [1, 0.25, -0.5, -0.25]
    fine = small_day(
        load_kw=np.repeat([1, 1, 3, 2], parts),
        on_peak_steps=range(2 * parts, 4 * parts),
        step_hours=1 / parts,
    )
    hourly, short = play(small_day(), actions), play(fine, np.repeat(actions, parts))
    assert short["cost"].sum() == pytest.approx(hourly["cost"].sum())
    assert short["charge_kwh"][-1] == pytest.approx(hourly["charge_kwh"][-1])


def test_noise_ignores_actions_and_charge_stays_apart():
    env = gym.make(DAY, retention=1)
    idle, charged = play(env, [0] * 48), play(env, [1] + [0] * 47)
    assert np.array_equal(idle["net_load_kw"], charged["net_load_kw"])
    assert charged["charge_kwh"] - idle["charge_kwh"] == pytest.approx(2 * 0.92**0.5)


def test_net_load_follows_the_gauss_markov_law():
    envs = gym.make_vec(DAY, 20_000, load_kw=[2] * 48, solar_kw=0, net_std_kw=0.5, correlation=0.8)
    envs.reset(seed=0)
    net_kw = np.array([envs.step(np.zeros((20_000, 1)))[4]["net_load_kw"] for _ in range(48)])
    assert (net_kw[0] == 2).all()
    assert net_kw[1].std() == pytest.approx(0.5 * 0.6, rel=0.02)
    assert (net_kw[40].mean(), net_kw[40].std()) == pytest.approx((2, 0.5), rel=0.02)
    assert np.corrcoef(net_kw[40], net_kw[41])[0, 1] == pytest.approx(0.8, abs=0.01)


def test_the_net_load_is_seen_before_acting():
    env = gym.make(DAY)
    env.reset(seed=1)
    observation = env.step([0.0])[0]
    shown_kw = env.problem.read(observation[None]).net_kw[0]
    assert env.step([0.0])[4]["net_load_kw"] == pytest.approx(shown_kw, rel=1e-6)


def test_the_month_pays_for_one_peak():
    seen = play(gym.make("battenv/DemandChargeMonth-v0"), [0] * 1440)
    on_peak_kw = seen["grid_kw"].reshape(30, 48)[:, 27:41]
    assert seen["demand_cost"].sum() == pytest.approx(8.919 * on_peak_kw.max())


def test_hiding_the_peak_changes_only_the_observation():
    shown, hidden = gym.make(DAY), gym.make(DAY, augment=False)
    assert set(shown.observation_names) - set(hidden.observation_names) == {"peak"}
    assert hidden.observation_space.contains(hidden.reset(seed=0)[0])
    actions = np.sin(np.arange(48))
    assert np.array_equal(play(shown, actions)["cost"], play(hidden, actions)["cost"])


def test_recorded_days_are_replayed_once_each():
    days = np.arange(3 * 48).reshape(3, 48) / 50
    env = gym.make(DAY, recorded_net_kw=days)
    replayed = [play(env, [0] * 48, seed)["net_load_kw"] for seed in range(3)]
    assert np.array_equal(replayed, days)
    assert battenv.evaluate("naive", env).episodes == 3


@pytest.mark.parametrize(
    "bad",
    [
        {"capacity_kwh": -1},
        {"charge_efficiency": 1.2},
        {"power_kw": np.nan},
        {"solar_kw": [0] * 47},
        {"load_kw": [np.nan] * 48},
        {"net_std_kw": -1},
        {"correlation": 1},
        {"initial_kwh": 9},
        {"on_peak_steps": [48]},
        {"days": 10**9},
        {"demand_price": "high"},
        {"weather_noise": [[1]]},
        {"augment": 2},
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_impossible_parameters_are_refused_by_name(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        gym.make(DAY, **bad)


def test_weather_fit_recovers_a_model_of_four_variables():
    transition = 0.5 * np.eye(4) + 0.1 * np.eye(4, k=1)
    covariance = 0.3 + 0.7 * np.eye(4)
    noise = np.linalg.cholesky(covariance - transition @ covariance @ transition.T)
    true = WeatherModel(np.full((200, 4), 3.0), np.full((200, 4), 2.0), transition, noise)
    fitted = WeatherModel.fit(true.simulate(400, seed=1))
    assert fitted.transition == pytest.approx(transition, abs=0.02)
    assert fitted.noise @ fitted.noise.T == pytest.approx(noise @ noise.T, abs=0.02)
    assert fitted.mean.mean() == pytest.approx(3.0, abs=0.05)
