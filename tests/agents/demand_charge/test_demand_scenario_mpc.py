import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.evaluation.rollout import episode_costs
from battenv.simulation.seeds import episode_seeds

MONTH = "battenv/DemandChargeMonth-v0"


def mean_cost(name, env, episodes, **settings):
    agent = battenv.make_agent(name, env, **settings)
    return episode_costs(agent, agent.problem, episode_seeds("tuning", 9, episodes)).mean()


def test_it_saves_most_of_what_dp_does_where_mpc_does_not():
    env = gym.make(MONTH, days=4)
    costs = {name: mean_cost(name, env, 6) for name in ("naive", "mpc", "scenario-mpc", "dp")}
    saved = {name: costs["naive"] - cost for name, cost in costs.items()}
    assert saved["mpc"] < 0.6 * saved["dp"]
    assert saved["scenario-mpc"] > 0.8 * saved["dp"]


def test_it_is_optimal_on_the_known_day():
    assert battenv.evaluate("scenario-mpc", "DemandChargeKnown-v0").score == pytest.approx(1, 1e-5)


def test_it_buys_for_the_highest_scenario():
    """The peak is dear, so the store is filled to cover one deviation above the mean of 2 kW."""
    day = {"load_kw": [0.0, 2.0], "solar_kw": 0.0, "net_std_kw": 0.5, "correlation": 0.6}
    battery = {"charge_efficiency": 1.0, "discharge_efficiency": 1.0, "retention": 1.0}
    tariff = {"energy_price": [0.1, 0.0], "on_peak_steps": [1]}
    env = gym.make(MONTH, days=1, **day, **battery, **tariff)
    agent = battenv.make_agent("scenario-mpc", env, reach_stds=1.0, reserve_share=0.0)
    action = agent.predict(env.reset(seed=0)[0])[0]
    assert 4.0 * action == pytest.approx([2.0 + 0.5 * np.sqrt(1 - 0.6**2)])


def test_a_fan_too_large_for_memory_is_refused():
    with pytest.raises(ValueError, match="scenarios"):
        battenv.make_agent("scenario-mpc", MONTH, scenarios=10**8)
