import numpy as np
import pytest
from scipy.optimize import linprog

import battenv
from battenv.agents.policy_search import CostFunctionApproximation
from battenv.agents.wind_storage.foresight import foresight_costs, relaxed_trading_costs
from battenv.agents.wind_storage.paths import sample_paths
from battenv.agents.wind_storage.thresholds import (
    ThresholdAgent,
    ThresholdSimulator,
    lines_of_weights,
)
from battenv.env import Env
from battenv.errors import InputError
from battenv.evaluation.rollout import episode_costs
from battenv.problems.wind_storage import kernels
from battenv.problems.wind_storage.problem import Situation
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution
from battenv.vector_env import VectorEnv

SEEDS = episode_seeds("evaluation", 0, 8000)
COARSE = {"price_nodes": 161, "wind_nodes": 81}
PAPERS_STARTS = [[1, 1, 1, 1], [0, 0, 0, 0], [0.0417, 2.5799, 0.0734, 3.8421]]


def papers_policy(problem, theta):
    agent = ThresholdAgent(problem, None, Solution())
    agent.lines = lines_of_weights(problem.model.device, theta)
    return agent


def standard_error(values):
    return values.std() / np.sqrt(values.size)


def four_flow_move(charge, price, weighted_price, wind, demand):
    """The move that minimises (24) plus θ times (31), over the flows GR, GD, RG and WG."""
    surplus, shortfall = max(wind - demand, 0), max(demand - wind, 0)
    # Each is four coefficients and a constant.
    charged, discharged = np.array([1, 0, 0, -1, surplus]), np.array([0, -1, 1, 0, shortfall])
    move = 0.75 * charged - discharged / 0.9
    objective = price * np.array([1, 1, -1, -1, 0]) + weighted_price * (
        discharged - 0.675 * charged
    )
    rows = np.array([0.75 * charged, discharged / 0.9, move, -move])
    limits = np.array([200, 250, 900 - charge, charge - 100]) - rows[:, 4]
    bounds = [(0, None), (0, shortfall), (0, None), (0, surplus)]
    return move @ [*linprog(objective[:4], rows[:, :4], limits, bounds=bounds).x, 1]


def test_the_threshold_rule_agrees_with_the_four_flow_lp(make_problem):
    problem, generator = make_problem(), np.random.default_rng(0)
    theta = generator.uniform(-2, 4, 24)
    hours, factors = generator.integers(0, 24, 300), generator.normal(0.2, 0.4, 300)
    charges, winds, demands = generator.uniform([100, 0, 0], [900, 200, 200], (300, 3)).T.copy()
    prices = problem.price(hours, factors)
    now = Situation(hours, charges, prices, factors, 0 * factors, 0 * factors)
    weighted = theta[hours] * problem.expected_next_price(hours, factors)
    states = np.column_stack([charges, prices, weighted, winds, demands])[prices > 0]
    moves = papers_policy(problem, theta).move_mwh(now)[prices > 0]
    assert moves == pytest.approx([four_flow_move(*state) for state in states], abs=1e-6)
    assert set(np.sign(moves)) == {-1, 0, 1}


@pytest.mark.parametrize("parameters", [{}, {"leakage": 0.02, "price_by_month": -20}])
def test_the_fast_simulator_repeats_the_environment(make_problem, parameters):
    problem, theta = make_problem(**parameters), np.random.default_rng(0).uniform(-2, 4, 24)
    fast = ThresholdSimulator(problem).costs(theta[None, :, None], SEEDS[:200])[0]
    stepped = episode_costs(papers_policy(problem, theta), problem, SEEDS[:200])
    assert fast == pytest.approx(stepped, abs=0.1)


def test_the_fast_simulator_agrees_with_the_general_one(make_problem):
    problem = make_problem(turbines=0, price_by_month=-20)
    device, paths = problem.model.device, sample_paths(problem, SEEDS[:1])
    prices = paths.price[:, 0].copy()
    ahead = problem.expected_next_price(np.arange(24), paths.price_factor[:, 0])
    general = CostFunctionApproximation(
        steps=24,
        start=[100.0],
        decisions=lambda hour, state: (0.0, *kernels.move_limits(device, state[0])),
        cost=lambda hour, state, move: prices[hour] * kernels.drawn_mwh(device, move),
        basis=lambda hour, state, move: (-0.9 * (state[0] + move) * ahead[hour],),
        transition=lambda hour, state, move, key: (state[0] + move,),
    )
    weights = np.random.default_rng(1).uniform(-2, 4, (50, 24, 1))
    fast = ThresholdSimulator(problem).costs(weights, SEEDS[:1])
    assert fast == pytest.approx(general.costs(weights, SEEDS[:1]))


@pytest.mark.parametrize("parameters", [{}, {"price_by_month": -20, "initial_level": 0.5}])
def test_the_closed_form_agrees_with_dp_and_simulation(make_problem, solve, ideal, parameters):
    problem = make_problem(**ideal, **parameters)
    formula, dp = solve("closed-form", problem), solve("dp", problem)
    costs = episode_costs(formula, problem, SEEDS)
    assert formula.certificate.kind == "exact"
    assert dp.solution.facts["expected_cost"] == pytest.approx(formula.certificate.lower, rel=2e-4)
    assert abs(costs.mean() - formula.certificate.lower) < 3 * standard_error(costs)
    assert episode_costs(dp, problem, SEEDS).mean() == pytest.approx(costs.mean(), rel=2e-4)


def test_certificates_claim_only_what_holds(make_problem, solve, ideal):
    assert solve("closed-form", make_problem()).certificate is None
    assert solve("closed-form", make_problem(**ideal, leakage=0.01)).certificate is None
    assert not solve("dp", make_problem("WindStorageCVaR-v0"), **COARSE).certificate.applies
    assert solve("dp", make_problem(), **COARSE).certificate.kind == "estimated"


def test_search_from_the_papers_starts_recovers_the_ideal_value(make_problem, solve, ideal):
    problem = make_problem(**ideal, hours=168)
    agent = solve("policy-search", problem, tau=3, start_knots=PAPERS_STARTS, paths=2000)
    best = np.append(np.ones(167), 0)[None, :, None]
    value = ThresholdSimulator(problem).costs(best, episode_seeds("tuning", 0, 4000)[2000:]).mean()
    assert agent.solution.arrays["fresh_values"] == pytest.approx([value] * 3, rel=0.005)
    assert agent.solution.facts["value"] == pytest.approx(value, rel=2e-3)
    assert agent.theta == pytest.approx(best.ravel(), abs=0.05)


def test_search_takes_a_users_risk(make_problem, solve):
    problem, small = make_problem("WindStorageCVaR-v0"), {"tau": 1, "paths": 200, "starts": 2}
    own = solve("policy-search", problem, risk=lambda costs: np.sort(costs)[-10:].mean(), **small)
    assert own.theta == pytest.approx(solve("policy-search", problem, **small).theta)
    assert own.theta != pytest.approx(solve("policy-search", problem, risk="mean", **small).theta)


def test_search_on_a_dask_cluster_gives_the_same_policy(make_problem, solve):
    distributed = pytest.importorskip("distributed")
    problem, small = make_problem(), {"tau": 1, "paths": 200, "starts": 2, "max_iterations": 4}
    here = solve("policy-search", problem, **small)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "n_workers": 1}
    with distributed.Client(**local, set_as_default=False) as client:
        executor = client.get_executor(pure=False)
        there = battenv.make_agent(
            "policy-search", problem, cache=False, executor=executor, **small
        )
    np.testing.assert_equal(there.solution.arrays, here.solution.arrays)


@pytest.mark.parametrize("parameters", [{}, {"leakage": 0.01, "charge_rate": 0.173, "month": 10}])
def test_dp_earns_its_value_and_no_agent_does_better(make_problem, solve, parameters):
    problem = make_problem(**parameters)
    dp = solve("dp", problem, **COARSE)
    costs = episode_costs(dp, problem, SEEDS)
    assert abs(costs.mean() - dp.solution.facts["expected_cost"]) < 3 * standard_error(costs)
    assert (foresight_costs(problem, SEEDS[:100]) <= costs[:100] + 0.1).all()
    means = {
        name: episode_costs(solve(name, problem, **settings), problem, SEEDS).mean()
        for name, settings in (("rule", {"paths": 500}), ("myopic", {}), ("naive", {}))
    }
    assert costs.mean() < means["rule"] < means["myopic"] < means["naive"]


def test_dp_without_noise_is_the_plan_with_foresight(make_problem, solve):
    steady = {"price_volatility": 0, "jump_rate": 0, "wind_shock": 0}
    problem = make_problem(**steady, price_by_month=-12, hours=48)
    dp, best = solve("dp", problem, **COARSE), foresight_costs(problem, SEEDS[:1])[0]
    assert dp.solution.facts["expected_cost"] == pytest.approx(best)
    assert episode_costs(dp, problem, SEEDS[:1])[0] == pytest.approx(best, rel=1e-5)


def test_regrets_add_up_to_the_excess_over_the_optimum(make_problem, solve):
    problem = make_problem()
    dp, envs = solve("dp", problem, **COARSE), VectorEnv(problem, 8000)
    observations, _ = envs.reset(seed=0)
    surprise, generator = -dp.cost_to_go(observations), np.random.default_rng(0)
    assert -surprise[0] == pytest.approx(dp.solution.facts["expected_cost"])
    for _ in range(24):
        actions = generator.uniform(-1.5, 1.5, (8000, 1))
        regret = dp.action_cost(observations, actions) - dp.cost_to_go(observations)
        assert regret.min() > -1e-6
        observations, rewards, *_ = envs.step(actions)
        surprise -= rewards + regret
    assert abs(surprise.mean()) < 3 * standard_error(surprise)


def test_foresight_matches_the_lp_unless_prices_are_negative(make_problem):
    problem = make_problem(turbines=0, price_by_month=-10)
    prices, exact = sample_paths(problem, SEEDS[:60]).price, foresight_costs(problem, SEEDS[:60])
    relaxed, positive = relaxed_trading_costs(problem.model, prices), prices.min(axis=0) > 0
    assert 5 < positive.sum() < 55
    assert exact[positive] == pytest.approx(relaxed[positive])
    assert (exact >= relaxed - 1e-6).all()
    assert (exact > relaxed + 1).any()


def test_one_observation_at_a_time_gives_the_batchs_cost(make_problem, solve):
    problem = make_problem()
    agent, env = solve("dp", problem, **COARSE), Env(problem)
    observation, _ = env.reset(seed=int(SEEDS[0]))
    for _ in range(24):
        observation, *_ = env.step(agent.predict(observation)[0])
    assert env.episode_cost == pytest.approx(episode_costs(agent, problem, SEEDS[:1])[0])


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("cvar-dp", {"cost_nodes": 100_000, "price_nodes": 4000}),
        ("policy-search", {"paths": 8_000_000}),
        ("policy-search", {"tau": 23}),
        ("policy-search", {"risk": "worst"}),
    ],
)
def test_impossible_settings_are_refused(make_problem, solve, name, settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        solve(name, make_problem("WindStorageCVaR-v0"), **settings)
