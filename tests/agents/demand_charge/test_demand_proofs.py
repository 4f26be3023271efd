"""The demand-charge proofs against closed forms, a linear program and the environment."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import battenv
from battenv.agents.demand_charge import bounds, proofs
from battenv.agents.demand_charge.cuts import LEVEL, PER_FACTOR
from battenv.agents.demand_charge.factor_cells import FactorCells
from battenv.agents.demand_charge.factor_grid import FactorLaw
from battenv.evaluation.rollout import episode_costs
from battenv.proof import Unproved
from battenv.simulation.seeds import episode_seeds
from battenv.solution import scratch_cache

DAY = "battenv/DemandCharge-v0"
SHORT_DAY = {
    "load_kw": [1.0, 1.0, 2.0, 3.0, 2.0],
    "solar_kw": 0.0,
    "net_std_kw": 0.7,
    "on_peak_steps": [2, 3, 4],
    "capacity_kwh": 1.5,
    "power_kw": 2.0,
}
TWO_FACTORS = {
    "weather_transition": [[0.3, 0.8], [-0.2, 0.5]],
    "weather_noise": [[0.4, 0.2], [0.3, -1.0]],
}


@pytest.fixture(autouse=True)
def small_proofs(monkeypatch):
    monkeypatch.setattr(bounds, "MAX_CUTS", 1_000_000)
    monkeypatch.setattr(proofs, "EPISODE_LIMITS", (50, 3000))
    with scratch_cache():
        yield


def mean_excess(mean, std):
    """E max(X, 0) for a normal X."""
    return mean * stats.norm.cdf(mean / std) + std * stats.norm.pdf(mean / std)


def test_the_bracket_holds_a_newsvendors_optimum():
    """Buy before the load is known; then the store covers what it can of the one on-peak step."""
    price, demand_price, efficiency, retention = 0.3, 1.0, 0.9, 0.95
    day = {"load_kw": [0.0, 2.0], "solar_kw": 0.0, "net_std_kw": 0.5, "correlation": 0.0}
    battery = {"charge_efficiency": efficiency, "discharge_efficiency": efficiency}
    tariff = {"energy_price": [price, 0.0], "demand_price": demand_price, "on_peak_steps": [1]}
    env = gym.make(DAY, **day, **battery, **tariff, retention=retention, step_hours=1.0)

    def cost(bought_kwh):
        covered_kw = bought_kwh * retention * efficiency**2
        return price * bought_kwh + demand_price * mean_excess(2.0 - covered_kw, 0.5)

    optimum = optimize.minimize_scalar(cost, bounds=(0, 4)).fun
    found = battenv.certify(env)
    assert found.kind == "bounded"
    assert found.lower <= optimum <= found.upper
    assert found.share_of(cost(0.0) - optimum) < 0.005


def test_the_bracket_holds_an_optimum_that_no_sampled_episode_shows():
    day = {"load_kw": [0.0, -4.0], "solar_kw": 0.0, "net_std_kw": 1.0, "correlation": 0.0}
    tariff = {"energy_price": 0.0, "demand_price": 1.0, "on_peak_steps": [1]}
    found = battenv.certify(gym.make(DAY, **day, **tariff, capacity_kwh=0.0))
    optimum = mean_excess(-4.0, 1.0)
    assert found.kind == "bounded"
    assert 0.9 * optimum < found.lower <= optimum <= found.upper


@pytest.mark.parametrize(
    "weather",
    [
        TWO_FACTORS,
        {"weather_transition": [[1.2, -0.5], [1.0, 0.0]], "weather_noise": [[3.0, 0], [0, 0]]},
        {"weather_transition": [[0.0, 1.0], [0.0, 0.5]], "weather_noise": [[0, 0], [0, 1.0]]},
    ],
    ids=["mixed shocks", "one shock for two factors", "no shock of its own"],
)
def test_without_a_battery_the_bracket_holds_the_mean_import_of_several_factors(weather):
    env = gym.make(
        DAY, **SHORT_DAY | {"capacity_kwh": 0.0, "demand_price": 0.0}, export_price=0.0, **weather
    )
    transition, noise = env.unwrapped.problem.parameters.weather_matrices()
    spread, optimum = np.zeros((2, 2)), 0.0
    for step, load_kw in enumerate(SHORT_DAY["load_kw"]):
        price = 0.0633 if step in SHORT_DAY["on_peak_steps"] else 0.0423
        optimum += 0.5 * price * mean_excess(load_kw, 0.7 * np.sqrt(spread[0, 0]) + 1e-12)
        spread = transition @ spread @ transition.T + noise @ noise.T
    found = battenv.certify(env)
    assert 0.99 * optimum < found.lower <= optimum <= found.upper < 1.02 * optimum


@pytest.mark.parametrize(
    "change",
    [
        {"export_price": 0.01, "initial_kwh": 0.37, "retention": 0.9},
        {"energy_price": [-0.1, 0.1, -0.2, 0.3, 0.1], "charge_efficiency": 1.0},
    ],
    ids=["cheap exports", "negative prices and no losses"],
)
def test_the_lower_side_meets_the_linear_program_as_the_noise_vanishes(change):
    day = SHORT_DAY | {"discharge_efficiency": 1.0} | change
    optimum = battenv.certify(gym.make(DAY, **day | {"net_std_kw": 0.0}))
    found = battenv.certify(gym.make(DAY, **day | {"net_std_kw": 1e-7}))
    assert (optimum.kind, found.kind) == ("exact", "bounded")
    assert optimum.lower - 1e-3 < found.lower <= optimum.lower + 1e-6 <= found.upper + 2e-6


def test_the_expectation_of_cuts_is_exact():
    cells = FactorCells(FactorLaw(np.array([[0.6]]), np.array([[2.0]]), horizon=9), [7])
    cuts = np.random.default_rng(0).normal(size=(PER_FACTOR + 1, 7, 1, 1))
    nodes = cells.nodes[:, 0]
    edges = [-np.inf, *(nodes[:-1] + nodes[1:]) / 2, np.inf]
    law = stats.norm(0.6 * nodes[4], 2.0)

    def weighted(factor, cell):
        level, slope = cuts[[LEVEL, PER_FACTOR], cell, 0, 0]
        return (level + slope * (factor - nodes[cell])) * law.pdf(factor)

    mean = sum(integrate.quad(weighted, *edges[cell : cell + 2], (cell,))[0] for cell in range(7))
    assert cells.expected(cuts)[LEVEL, 4, 0, 0] == pytest.approx(mean)


@pytest.mark.parametrize("weather", [{}, TWO_FACTORS], ids=["one factor", "two"])
def test_luck_has_mean_zero_even_for_coarse_cuts_and_a_poor_policy(weather):
    problem = gym.make(DAY, **SHORT_DAY, **weather).unwrapped.problem
    seeds = episode_seeds("tuning", 0, 60_000)
    paths = bounds.played_paths(battenv.make_agent("random", problem), problem, seeds)
    levels = [5] * (2 + len(problem.model.weather_transition))
    _, luck = bounds.bound_and_luck(problem, levels, np.array([0.0, 6.0]), paths)
    assert abs(luck.mean()) < 3.5 * stats.sem(luck)
    assert np.std(paths.costs - luck) < paths.costs.std()


@pytest.mark.parametrize("change", [{"augment": False}, TWO_FACTORS], ids=["hidden peak", "two"])
def test_the_reference_plays_within_a_narrow_bracket(change):
    env = gym.make(DAY, **SHORT_DAY, **change)
    reference = battenv.make_agent("reference", env)
    costs = episode_costs(reference, reference.problem, episode_seeds("evaluation", 0, 20_000))
    found, slack = reference.certificate, 3.5 * stats.sem(costs)
    assert found.kind == "bounded"
    assert found.lower - slack < costs.mean() < found.upper + slack
    assert found.relative_gap < 0.02


def test_noise_that_the_bill_is_linear_in_leaves_an_exact_optimum_at_any_prices():
    day = SHORT_DAY | {"demand_price": 0.0, "energy_price": [-0.1, 0.1, -0.2, 0.3, 0.1]}
    known = battenv.certify(gym.make("battenv/DemandChargeKnown-v0", **day | {"net_std_kw": 0}))
    assert battenv.certify(gym.make(DAY, **day)) == known


@pytest.mark.parametrize(
    ("change", "assumption"),
    [
        ({"export_price": [0, 0, 0, 0.5, 0]}, "exports no dearer than imports.*step 3"),
        ({"export_price": -0.01}, "a lossless battery or no negative price.*step 0"),
        ({"days": 70}, "too long for cuts, at 350 steps"),
    ],
)
def test_a_failed_assumption_is_named(change, assumption, monkeypatch):
    monkeypatch.setattr(bounds, "MAX_CUTS", 50_000)
    problem = gym.make(DAY, **SHORT_DAY, **change).unwrapped.problem
    with pytest.raises(Unproved, match=assumption):
        proofs.CutsProof.prove(problem, solvers=None)


def test_dear_exports_leave_an_estimate():
    found = battenv.certify(gym.make(DAY, **SHORT_DAY, export_price=0.5))
    assert found.kind == "estimated"
    assert "exports no dearer than imports" in found.note


@pytest.mark.parametrize("factor_std", [1e-9, 5.0, 40.0])
def test_dp_does_not_depend_on_how_the_variance_is_split(factor_std):
    """The net load's law is the same. At 40, the factor's observation is often cut off."""

    def solved(size):
        weather = {"weather_transition": [[0.6]], "weather_noise": [[0.8 * size]]}
        env = gym.make(DAY, **SHORT_DAY | {"net_std_kw": 2.0 / size, "power_kw": 0.5}, **weather)
        agent = battenv.make_agent("dp", env)
        costs = episode_costs(agent, agent.problem, episode_seeds("evaluation", 0, 500))
        return agent.certificate.lower, agent.certificate.upper, costs.mean()

    assert solved(factor_std) == pytest.approx(solved(1.0), rel=1e-4)


def test_dp_says_when_the_weather_outruns_the_observations():
    env = gym.make(DAY, **SHORT_DAY, weather_transition=[[0.5]], weather_noise=[[100.0]])
    found = battenv.make_agent("dp", env).certificate
    assert not found.converged
    assert "observations' range" in found.note
