from itertools import product

import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.agents.demand_charge.lp import foresight_costs
from battenv.evaluation.rollout import episode_costs
from battenv.simulation.seeds import episode_seeds

DAY = "battenv/DemandCharge-v0"
KNOWN = "battenv/DemandChargeKnown-v0"
HALF_HOURS = np.arange(48)
ROUGH_KW = np.random.default_rng(0).uniform(0.2, 3, 48)
SUN_KW = 3 * np.sin((HALF_HOURS - 12) / 24 * np.pi).clip(0)
KNOWN_DAYS = {
    "default": {},
    "unpaid exports": {"load_kw": ROUGH_KW, "solar_kw": SUN_KW, "export_price": 0},
    "large lossy battery": {
        "load_kw": 2 * ROUGH_KW,
        "solar_kw": SUN_KW,
        "capacity_kwh": 29,
        "power_kw": 9,
        "charge_efficiency": 0.8,
        "discharge_efficiency": 0.8,
        "retention": 1,
        "demand_price": 3.4,
        "export_price": 0,
    },
    "large site": {"load_kw": 500 * ROUGH_KW, "capacity_kwh": 3.6, "power_kw": 1.6},
    "negative prices": {"energy_price": 0.05 * np.cos(HALF_HOURS / 5) + 0.02},
}


def replay(agent, env, seed=0):
    observation, _ = env.reset(seed=seed)
    terminated, total = False, 0.0
    while not terminated:
        observation, reward, terminated, _, _ = env.step(agent.predict(observation)[0])
        total -= reward
    return total


@pytest.mark.parametrize("day", KNOWN_DAYS)
def test_dp_is_within_half_a_percent_of_the_saving_of_the_replayed_lp(day):
    env = gym.make(KNOWN, **KNOWN_DAYS[day])
    naive, dp, lp = (battenv.make_agent(name, env) for name in ("naive", "dp", "lp"))
    optimum = lp.certificate.lower
    saving = replay(naive, env) - optimum
    assert lp.certificate.kind == "exact"
    assert replay(lp, env) == pytest.approx(optimum, abs=1e-4 * saving)
    assert -1e-6 <= (replay(dp, env) - optimum) / saving <= 0.005


@pytest.mark.parametrize("prices", [[0.1, 0.1, 0.3, 0.2], [-0.2, -0.3, 0.3, -0.1]])
def test_lp_matches_brute_force_even_where_burning_energy_would_pay(prices):
    day = {
        "load_kw": [1, 1, 3, 2],
        "solar_kw": 0,
        "on_peak_steps": [2, 3],
        "step_hours": 1,
        "capacity_kwh": 1,
        "power_kw": 2,
        "charge_efficiency": 0.5,
        "discharge_efficiency": 1,
        "retention": 1,
        "energy_price": prices,
        "demand_price": 0.4,
    }
    plans = np.array(list(product(np.linspace(-1, 1, 9), repeat=4)))
    envs = gym.make_vec(KNOWN, len(plans), **day)
    envs.reset(seed=0)
    costs = -sum(envs.step(actions[:, None])[1] for actions in plans.T)
    assert battenv.make_agent("lp", envs).certificate.lower == pytest.approx(costs.min())


def test_dp_predicts_its_simulated_cost_and_the_agents_fall_in_order():
    dp = battenv.evaluate("dp", DAY, episodes=20_000)
    own = battenv.make_agent("dp", DAY).certificate
    predicted = (own.lower + own.upper) / 2
    assert own.kind == "estimated"
    assert abs(predicted - dp.objective) < 3 * dp.stderr
    scores = {name: battenv.evaluate(name, DAY, 100) for name in ("rule", "mpc", "random", "dp")}
    assert scores["random"].score < 0 < scores["mpc"].score < 1
    assert 0.6 < scores["rule"].score_ci[1] < 0.95
    clairvoyant = foresight_costs(dp.problem, scores["dp"].seeds)
    assert all((each.costs >= clairvoyant - 1e-7).all() for each in scores.values())


def test_doubling_the_grid_barely_moves_the_score():
    finer = battenv.make_agent("dp", DAY, charge_levels=81, peak_levels=81, factor_levels=61)
    assert battenv.evaluate(finer, DAY, episodes=5000).score == pytest.approx(1, abs=0.002)


def test_dp_nears_foresight_as_the_noise_vanishes():
    day = {**KNOWN_DAYS["large lossy battery"], "net_std_kw": 0.001}
    found = battenv.evaluate("dp", gym.make(DAY, **day), episodes=20)
    assert found.objective - found.foresight < 0.02 * (found.naive - found.foresight)


def test_dp_predicts_its_cost_over_several_days():
    found = battenv.evaluate("dp", gym.make("battenv/DemandChargeMonth-v0", days=2), 5000)
    slack = 3 * found.stderr
    assert found.certificate.lower - slack < found.objective < found.certificate.upper + slack


@pytest.mark.parametrize("variables", [2, 3])
def test_dp_uses_weather_that_foretells_the_load(variables):
    """The last variable drives the next net load, so seeing it must be worth something."""
    transition = 0.3 * np.eye(variables)
    transition[0, -1] = 0.8
    short_day = {
        "load_kw": [2] * 8,
        "solar_kw": 0,
        "net_std_kw": 1,
        "on_peak_steps": range(2, 8),
        "capacity_kwh": 2,
        "power_kw": 2,
        "weather_transition": transition,
        "weather_noise": np.diag([0.3, *[1.0] * (variables - 1)]),
    }
    env = gym.make(DAY, **short_day)
    dp = battenv.make_agent("dp", env, charge_levels=17, peak_levels=21)

    class Blinkered:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            hidden = np.array(env.observation_names) == f"weather_factor_{variables - 1}"
            return dp.predict(observation * ~hidden)

    seeds = episode_seeds("evaluation", 0, 4000)
    costs = episode_costs(dp, env.problem, seeds)
    lost = episode_costs(Blinkered(), env.problem, seeds) - costs
    slack = 3 * costs.std() / np.sqrt(len(seeds))
    assert dp.certificate.lower - slack < costs.mean() < dp.certificate.upper + slack
    assert lost.mean() > 3 * lost.std() / np.sqrt(len(seeds))


@pytest.mark.parametrize("name", ["dp", "mpc", "rule"])
def test_agents_remember_a_hidden_peak(name):
    shown, hidden = gym.make(DAY), gym.make(DAY, augment=False)
    expected = replay(battenv.make_agent(name, shown), shown, seed=5)
    assert replay(battenv.make_agent(name, hidden), hidden, 5) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "change",
    [
        {"capacity_kwh": 2},
        {"power_kw": 0.5},
        {"charge_efficiency": 0.7},
        {"retention": 0.95},
        {"discharge_efficiency": 0.7},
        {"demand_price": 1},
        {"on_peak_price": 0.1},
        {"export_price": 0},
        {"off_peak_price": 0.06},
        {"on_peak_steps": range(36, 46)},
    ],
    ids=lambda change: next(iter(change)),
)
def test_each_parameter_reaches_the_optimum(change):
    env = gym.make(KNOWN, **change)
    lp = battenv.make_agent("lp", env)
    assert abs(lp.certificate.lower - battenv.make_agent("lp", KNOWN).certificate.lower) > 1e-3
    assert replay(lp, env) == pytest.approx(lp.certificate.lower, abs=1e-5)


def test_impossible_solves_are_refused_by_name():
    with pytest.raises(ValueError, match=r"charge_levels.*GiB"):
        battenv.make_agent("dp", DAY, charge_levels=10**6, peak_levels=10**4)
    four = gym.make(DAY, weather_transition=np.eye(4) / 2, weather_noise=np.eye(4))
    with pytest.raises(ValueError, match="weather_transition"):
        battenv.make_agent("dp", four)


@pytest.mark.parametrize(("money", "energy"), [(1e-6, 1), (1e5, 1), (1, 1e-7), (1e-4, 1e4)])
@pytest.mark.parametrize("day", ["unpaid exports", "negative prices"])
def test_lp_does_not_depend_on_the_units(day, money, energy):
    given = gym.make(KNOWN, **KNOWN_DAYS[day]).unwrapped.problem.parameters
    prices = "on_peak_price", "off_peak_price", "demand_price", "energy_price", "export_price"
    amounts = "load_kw", "solar_kw", "capacity_kwh", "power_kw"
    factors = dict.fromkeys(prices, money) | dict.fromkeys(amounts, energy)
    scaled = {
        name: factor * getattr(given, name)
        for name, factor in factors.items()
        if getattr(given, name) is not None
    }
    expected = battenv.make_agent("lp", gym.make(KNOWN, **KNOWN_DAYS[day])).certificate.lower
    found = battenv.make_agent("lp", gym.make(KNOWN, **scaled)).certificate
    assert found.kind == "exact"
    assert found.lower / (money * energy) == pytest.approx(expected)


@pytest.mark.parametrize("first", [0, 20])
def test_lp_is_exact_through_twelve_hours_of_negative_prices(first):
    negative = (first <= HALF_HOURS) & (first + 24 > HALF_HOURS)
    env = gym.make(KNOWN, energy_price=np.where(negative, -0.1, 0.1))
    lp = battenv.make_agent("lp", env)
    assert lp.certificate.kind == "exact"
    assert replay(lp, env) == pytest.approx(lp.certificate.lower, abs=1e-5)


def test_lp_plans_again_when_it_is_taken_off_its_plan():
    env = gym.make(KNOWN, initial_kwh=3.0)
    optimum = battenv.make_agent("lp", env).certificate.lower
    assert replay(battenv.make_agent("lp", KNOWN), env) == pytest.approx(optimum, abs=1e-5)
