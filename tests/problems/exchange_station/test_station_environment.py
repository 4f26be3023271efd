import json
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import battenv
from battenv.agents.exchange_station.episodes import episode_noise
from battenv.problems.exchange_station import fit
from battenv.simulation.seeds import episode_seeds

PLAIN, SELLBACK, MARKET = (
    f"battenv/ExchangeStation{kind}-v0" for kind in ("", "Sellback", "Market")
)


def levels_of(env, observation):
    return env.unwrapped.problem.read(np.atleast_2d(observation)).levels


def test_a_stage_by_hand():
    env = gym.make(SELLBACK, batteries=25, initial_levels=[5] * 5, arrival_rates=[0] * 4)
    env.reset(seed=0)
    charge, discharge = np.array([0.5, 0.25, 0, 1]), np.array([1, 0.2, 1, 0.4])
    observation, reward, *_, info = env.step(2 * np.append(charge, discharge) - 1)
    # Up go 3, 1, 0 and 5; of those left, down go 4, 1, 0 and 2.
    assert levels_of(env, observation).tolist() == [[6, 4, 5, 2, 8]]
    assert (info["requested_charging"], info["charged"], info["discharged"]) == (8.75, 9, 7)
    assert reward == pytest.approx(-0.02 * 5 * (9 - 0.95 * 7))


def test_a_battery_that_is_charging_serves_nobody():
    env = gym.make(PLAIN, batteries=10, initial_levels=[0, 0, 10, 0])
    env.reset(seed=0)
    observation, reward, *_, info = env.step(np.ones(3))
    assert info["served"] == 0 < info["lost"]
    assert reward == pytest.approx(-10 * 7 * 0.05 - 5 * info["lost"])
    assert levels_of(env, observation).tolist() == [[0, 0, 0, 10]]


def test_short_stock_goes_to_the_emptiest_or_to_the_first():
    served = {}
    for service in ("emptiest-first", "first-come"):
        envs = gym.make_vec(PLAIN, 20_000, batteries=5, service=service)
        envs.reset(seed=0)
        served[service] = levels_of(envs, envs.step(-np.ones((20_000, 3)))[0])[:, :3]
    come = episode_noise(envs.problem, np.arange(20_000, dtype=np.uint64)).customers[:, 0]
    assert np.array_equal(served["emptiest-first"].cumsum(axis=1), come.cumsum(axis=1).clip(max=5))
    assert (served["first-come"] <= come).all()
    assert served["first-come"].mean(axis=0) == pytest.approx(np.array([4, 9, 2]) / 3, abs=0.03)


def test_arrivals_are_poisson_and_prices_follow_their_chain():
    problem = battenv.get_task(MARKET).make_problem()
    customers, states = episode_noise(problem, episode_seeds("tuning", 0, 20_000))
    for level, rate in enumerate([4, 9, 2]):
        found = np.bincount(customers[..., level].ravel()) / customers[..., 0].size
        assert found == pytest.approx(stats.poisson.pmf(np.arange(len(found)), rate), abs=0.002)
    moves = pd.crosstab(states[:, :-1].ravel(), states[:, 1:].ravel(), normalize="index")
    assert moves.to_numpy() == pytest.approx(problem.parameters.price_transitions, abs=0.02)
    first = np.bincount(states[:, 0]) / len(states)
    assert first == pytest.approx(problem.parameters.initial_price_chances, abs=0.01)


def test_fit_recovers_a_chain():
    generator, times = np.random.default_rng(0), pd.date_range("2020", periods=40_000, freq="h")
    dear = np.cumsum(generator.random(len(times)) < 0.2) % 2
    prices = (1 + times.hour.to_numpy() / 24) * (1 + 2 * dear) * generator.uniform(0.9, 1.1, 40_000)
    fitted = fit.fit_price_chain(times, prices, edges=[1 - dear.mean()])
    assert fitted["price_factors"] == pytest.approx([0.5, 1.5], abs=0.02)
    assert fitted["price_transitions"][0] == pytest.approx([0.8, 0.2], abs=0.02)
    assert gym.make(PLAIN, **fitted).unwrapped.problem.price_states == 2


def test_shipped_chain_is_the_fit_of_the_real_prices(data_folder):
    script = runpy.run_path(Path(__file__).parents[3] / "scripts" / "fit_exchange_station.py")
    fitted = script["fit_market"](data_folder / "market" / "nyiso_rt_lbmp_2019_CONVERTED.csv")
    assert (
        fitted == json.loads(Path(fit.__file__).with_name("market.json").read_text())["parameters"]
    )


@pytest.mark.parametrize(
    "parameters",
    [
        {"batteries": 0},
        {"batteries": 2.5},
        {"bars": 2},
        {"kwh_per_bar": -1},
        {"arrival_rates": [1, 2, np.nan]},
        {"arrival_rates": [1e6, 0, 0]},
        {"prices": []},
        {"penalty": -1},
        {"service": "random"},
        {"initial_levels": [1, 2, 3, 4]},
        {"price_transitions": [[0.5]]},
        {"price_factors": [1, 2]},
    ],
    ids=str,
)
def test_impossible_parameters_are_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        gym.make(PLAIN, **parameters)
