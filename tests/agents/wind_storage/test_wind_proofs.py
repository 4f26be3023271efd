"""The proofs and the expectations that they rest on, against independent answers."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, stats

import battenv
from battenv.agents.wind_storage import tail_proof
from battenv.agents.wind_storage.chain import market_chain
from battenv.agents.wind_storage.dp import StoreValues
from battenv.agents.wind_storage.foresight import foresight_costs
from battenv.agents.wind_storage.proof import mean_bracket
from battenv.agents.wind_storage.relaxation import NodeWeights
from battenv.agents.wind_storage.revenue import expected_wind_revenue, mean_wind_mwh
from battenv.agents.wind_storage.tail_outlook import Outlook, Reference, reveal
from battenv.evaluation.rollout import episode_costs
from battenv.parallel import InlineExecutor
from battenv.proof import Unproved
from battenv.risk import cvar_terms
from battenv.simulation.seeds import episode_seeds

SEEDS = episode_seeds("evaluation", 0, 20_000)
STEADY = {"price_volatility": 0, "jump_rate": 0, "wind_shock": 0}
OFF_LATTICE = {"charge_rate": 0.013, "discharge_rate": 0.017, "leakage": 0.01}
FALLING = {
    "price_log_mean": 4.0,
    "price_reversion": 0.02,
    "price_volatility": 0.05,
    "jump_rate": 1.0,
    "jump_mean": -0.05,
    "jump_std": 0.01,
}
RISING = {
    "price_log_mean": 0.0,
    "price_reversion": 0.1,
    "price_volatility": 0.2,
    "jump_rate": 2.0,
    "jump_mean": 0.25,
    "jump_std": 0.0,
}
COARSE_TAIL = {"price_nodes": 31, "wind_nodes": 13, "cost_nodes": 129}


def certify(problem):
    return battenv.certify(problem, executor=InlineExecutor())


def margin(values):
    return 3.5 * values.std() / np.sqrt(values.size)


def test_the_mean_wind_matches_adaptive_quadrature(make_problem):
    problem = make_problem(hours=3, wind_shock=2.0)
    std = problem.wind_factor.std(2)

    def weighted(factor):
        return problem.wind_mwh(np.array([factor]))[0] * stats.norm.pdf(factor, scale=std)

    ends = np.array([-5.0, 5.0]) - problem.model.farm.root_mean
    assert mean_wind_mwh(problem)[2] == pytest.approx(integrate.quad(weighted, *ends)[0], rel=1e-7)


@pytest.mark.parametrize("volatility", [0.0, 0.3])
def test_the_wind_revenue_matches_a_sum_of_call_prices(make_problem, volatility):
    seasons = {"price_by_hour": -20, "price_by_day": 0, "price_by_month": 0}
    problem = make_problem(hours=2, price_volatility=volatility, **seasons)
    factor, jumps = problem.price_factor, np.arange(20)
    means = problem.model.price_log_mean + jumps * factor.jump_mean
    stds = np.sqrt(factor.shock_std**2 + jumps * factor.jump_std**2) + 1e-12
    scores = (means - np.log(20)) / stds
    calls = np.exp(means + stds**2 / 2) * stats.norm.cdf(scores + stds)
    calls -= 20 * stats.norm.cdf(scores)
    expected = stats.poisson.pmf(jumps, factor.jump_rate) @ calls * mean_wind_mwh(problem)[1]
    found = expected_wind_revenue(problem)
    assert abs(found.value - expected) <= found.error + 1e-9 < 1e-3 * expected


@pytest.mark.parametrize("market", [FALLING, RISING])
def test_under_drifting_jumps_the_formula_dp_and_play_agree(make_problem, solve, ideal, market):
    problem = make_problem(hours=96, **ideal, **market)
    formula = solve("closed-form", problem)
    costs, exact = episode_costs(formula, problem, SEEDS[:2000]), formula.certificate.lower
    assert formula.certificate.kind == "exact"
    assert abs(costs.mean() - exact) < margin(costs)
    by_dp = solve("dp", problem).solution.facts["expected_cost"]
    assert by_dp == pytest.approx(exact, rel=2e-3)


def test_the_price_grid_holds_the_early_hours_of_a_drift(make_problem):
    nodes = market_chain(make_problem(hours=168, **FALLING), 21, 5, 1e-8).price_axis.nodes
    assert nodes[-1] > 0.3


def test_the_mean_proof_holds_the_closed_form(make_problem, solve, ideal):
    problem = make_problem(**ideal, price_by_month=-20, initial_level=0.5)
    proved, exact = certify(problem), solve("closed-form", problem).certificate.lower
    assert proved.kind == "bounded"
    assert proved.lower <= exact <= proved.upper < proved.lower + 1e-3 * abs(exact)


def test_wrong_values_widen_the_mean_proof_and_do_not_break_it(make_problem, solve):
    problem = make_problem(hours=12, leakage=0.01, charge_rate=0.173)
    dp = solve("dp", problem)
    levels, nodes, after = dp.values
    proved, poor = (
        certify(problem),
        mean_bracket(problem, StoreValues(levels, nodes, after / 2), dp),
    )
    assert poor.lower < proved.lower < proved.upper < poor.upper


@pytest.mark.parametrize("name", ["WindStorage-v0", "WindStorageCVaR-v0"])
def test_without_noise_the_proof_holds_the_best_plan(make_problem, name):
    problem = make_problem(name, hours=8, price_by_month=-19, **STEADY)
    proved, best = certify(problem), foresight_costs(problem, SEEDS[:1])[0]
    assert (proved.kind, proved.confidence) == ("bounded", None)
    assert [proved.lower, proved.upper] == pytest.approx([best, best], rel=1e-4)


def test_any_tables_give_a_martingale_and_penalties_of_mean_zero():
    generator, levels = np.random.default_rng(0), np.arange(3.0)
    outlook = Outlook(
        excess=np.sort(generator.normal(size=(3, 2, 3, 15)).astype(np.float32)),
        risk_to_go=generator.normal(size=(3, 2, 15, 3)).astype(np.float32),
        neutral=generator.normal(size=(3, 3)),
    )
    by_price, by_wind = np.array([0.7, 0.29, 0.01]), np.array([0.4, 0.6])
    price = NodeWeights(np.repeat(np.eye(3), 2, axis=0), np.tile(by_price, (6, 1)))
    wind = NodeWeights(np.tile(np.eye(2), (3, 1)), np.tile(by_wind, (6, 1)))
    law = np.outer(by_price, by_wind).ravel()
    for excess in (-9.0, 0.3, 9.0):
        for earlier in (0.0, 1e-6, 0.05, 0.999, 1.0):
            reference = Reference(np.full(6, 0.7), np.full(6, excess))
            chances, penalties = reveal(
                outlook, levels, reference, price, wind, np.full(6, earlier)
            )
            assert law @ chances == pytest.approx(earlier, abs=1e-14)
            assert law @ penalties == pytest.approx(np.zeros(3), abs=1e-12)


def test_the_cvar_proof_holds_what_its_policy_plays(make_problem, solve):
    problem = make_problem("WindStorageCVaR-v0", hours=12, risk_level=0.8)
    agent = solve("cvar-dp", problem, **COARSE_TAIL)
    proved = tail_proof.cvar_bracket(agent)
    terms = cvar_terms(episode_costs(agent, problem, SEEDS), 0.8)
    with_foresight = cvar_terms(foresight_costs(problem, SEEDS), 0.8)
    assert proved.kind == "bounded"
    assert proved.lower - margin(terms) < terms.mean() < proved.upper + margin(terms)
    assert proved.lower > with_foresight.mean()


def test_a_tail_too_thin_to_sample_is_left_estimated(make_problem):
    certificate = certify(make_problem("WindStorageCVaR-v0", hours=2, risk_level=0.99999))
    assert certificate.kind == "estimated"
    assert "risk_level leaves fewer" in certificate.note


def test_a_long_episode_is_refused_by_the_cvar_proof(make_problem, solve):
    with pytest.raises(Unproved, match="at most 400 hours"):
        tail_proof.cvar_bracket(solve("naive", make_problem("WindStorageCVaR-v0", hours=401)))


@pytest.mark.parametrize("parameters", [OFF_LATTICE, STEADY])
def test_cvar_dp_plays_within_its_estimate(make_problem, solve, parameters):
    problem = make_problem("WindStorageCVaR-v0", **parameters)
    agent = solve("cvar-dp", problem, **COARSE_TAIL)
    terms, estimate = (
        cvar_terms(episode_costs(agent, problem, SEEDS[:8000]), 0.95),
        agent.certificate,
    )
    assert estimate.lower - margin(terms) <= terms.mean() <= estimate.upper + margin(terms)


def ideal_optimum(problem):
    """Proposition 3 for a store alone. Given each hour's jumps, the price's factor is normal."""
    factor, device, total = problem.price_factor, problem.model.device, 0.0
    scores = np.linspace(-11, 11, 4001)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    for hour in range(problem.horizon):
        fading = factor.persistence ** np.arange(hour)
        for jumps in map(np.array, product(range(5), repeat=hour)):
            variance = fading**2 @ (factor.shock_std**2 + jumps * factor.jump_std**2)
            factors = factor.jump_mean * (fading @ jumps) + np.sqrt(variance) * scores
            is_last = hour + 1 == problem.horizon
            ahead = 0.0 if is_last else problem.expected_next_price(hour, factors)
            falls = problem.price(hour, factors) - ahead
            chance = stats.poisson.pmf(jumps, factor.jump_rate).prod()
            total += chance * weights @ np.minimum(falls, 0.0)
    return total * (device.max_mwh - device.min_mwh)


@pytest.mark.parametrize(
    "market",
    [
        {"jump_rate": 0.01, "jump_mean": 0.0, "jump_std": 1.5, "price_volatility": 0.1},
        {"jump_rate": 1e-4, "jump_mean": -2.0, "jump_std": 0.3, "price_volatility": 0.01},
    ],
)
def test_prices_too_rare_for_the_sample_widen_the_bracket(make_problem, market):
    rates = ("charge_efficiency", "discharge_efficiency", "charge_rate", "discharge_rate")
    ideal = dict.fromkeys(rates, 1.0)
    problem = make_problem(hours=4, turbines=0, **ideal, **market)
    certificate = certify(problem)
    assert certificate.kind == "bounded"
    assert certificate.lower <= ideal_optimum(problem) <= certificate.upper
