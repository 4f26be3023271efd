"""The augmented-state program, against every policy of a tiny tree and against simulation."""

from itertools import product

import numpy as np
import pytest

from battenv.agents.wind_storage import tail
from battenv.agents.wind_storage.chain import Axis, Chain
from battenv.agents.wind_storage.dp import solve_store
from battenv.agents.wind_storage.tail_dp import tail_moves
from battenv.evaluation.rollout import episode_costs
from battenv.problems.wind_storage.problem import Situation
from battenv.risk import statistic
from battenv.simulation.seeds import episode_seeds

LEVEL = 0.75
# A store of 0, 1 or 2 MWh that moves 1 MWh an hour, and draws 2 to store it: costs are whole.
TINY = {
    "capacity_mwh": 2,
    "min_level": 0,
    "max_level": 1,
    "initial_level": 0.5,
    "charge_rate": 0.5,
    "discharge_rate": 0.5,
    "charge_efficiency": 0.5,
    "discharge_efficiency": 1,
}
LEVELS = np.arange(3.0)


def tiny_chain(seed, hours, windy):
    generator, nodes = np.random.default_rng(seed), np.arange(2.0)
    prices = generator.integers([-1, 5], [5, 16], (hours, 2)).astype(float)
    price_axis = Axis(nodes, np.array([[0.6, 0.4], [0.3, 0.7]]))
    wind_axis = Axis(nodes, np.array([[0.5, 0.5], [0.2, 0.8]]) if windy else np.eye(2))
    return Chain(price_axis, wind_axis, prices, np.array([1.0, 3.0]))


def outcomes(chain, choose, hour=0, price=0, wind=0, charge=1, so_far=0.0):
    """The final costs of every policy that `choose` allows, as rows, and their probabilities."""
    rows, now = [], chain.prices[hour, price]
    so_far -= max(now, 0) * chain.wind_mwh[wind]
    for move in choose(hour, price, wind, charge, so_far):
        cost = so_far + now * (2 * move if move > 0 else move)
        if hour + 1 == len(chain.prices):
            rows.append([cost])
            continue
        law = np.outer(chain.price_axis.transition[price], chain.wind_axis.transition[wind])
        nodes = np.argwhere(law)
        below = [outcomes(chain, choose, hour + 1, *node, charge + move, cost) for node in nodes]
        rows += [np.concatenate(parts) for parts in product(*(costs for costs, _ in below))]
    if hour + 1 == len(chain.prices):  # in the last hour only the cheapest move can be best
        return np.array([min(rows)]), np.ones(1)
    chances = [law[tuple(node)] * part for node, (_, part) in zip(nodes, below, strict=True)]
    return np.array(rows), np.concatenate(chances)


def every_move(hour, price, wind, charge, so_far):
    return [move for move in (-1, 0, 1) if 0 <= charge + move <= 2]


def cvars(costs, chances):
    excess = np.maximum(costs[:, None, :] - costs[:, :, None], 0) @ chances
    return (costs + excess / (1 - LEVEL)).min(axis=1)


@pytest.mark.parametrize(("hours", "windy"), [(3, True), (4, False)])
def test_value_and_policy_match_enumeration(make_problem, monkeypatch, hours, windy):
    monkeypatch.setattr(tail, "KEPT_NODES", (2, 2, 1000))
    model, risk_matters = make_problem(hours=hours, **TINY).model, 0
    for seed in range(15):
        chain, excesses = tiny_chain(seed, hours, windy), np.arange(-150.0, 300.0)
        costs, chances = outcomes(chain, every_move)
        best = cvars(costs, chances).min()
        solution = tail.solve_tail(model, LEVELS, chain, excesses, "cvar", LEVEL)
        assert solution.risk == pytest.approx(best, abs=1e-9)

        def policy(hour, price, wind, charge, so_far, chain=chain, solution=solution):
            state = np.array([charge, chain.prices[hour, price], price, wind, 0.0])[:, None]
            now, excess = Situation(np.array([hour]), *state), [so_far - solution.threshold]
            neutral = solve_store(model.device, LEVELS, chain)
            return [round(tail_moves(model.device, neutral, solution.premiums, now, excess)[0])]

        assert cvars(*outcomes(chain, policy))[0] == pytest.approx(best, abs=1e-9)
        risk_matters += cvars(costs, chances)[(costs @ chances).argmin()] > best + 0.1

        exceeded = (costs[:, None, :] > costs[:, :, None]) @ chances
        least_var = costs[exceeded <= 1 - LEVEL].min()
        found = tail.solve_tail(model, LEVELS, chain, excesses + 0.5, "var", LEVEL).risk
        assert found == pytest.approx(least_var, abs=0.5)
    assert risk_matters >= 3


@pytest.mark.parametrize(
    ("objective", "parameters"),
    [("cvar", {}), ("cvar", {"turbines": 0, "leakage": 0.01, "risk_level": 0.8}), ("var", {})],
)
def test_the_policy_earns_its_value_and_beats_the_others(
    make_problem, solve, objective, parameters
):
    name = {"cvar": "WindStorageCVaR-v0", "var": "WindStorageVaR-v0"}[objective]
    problem, seeds = make_problem(name, **parameters), episode_seeds("evaluation", 0, 10_000)

    def risk(agent):
        return statistic(objective, episode_costs(agent, problem, seeds), problem.risk_level)

    agent = solve("reference", problem, price_nodes=41, wind_nodes=15, cost_nodes=161)
    earned = risk(agent)
    assert earned == pytest.approx(agent.solution.facts["risk"], abs=300)
    assert agent.certificate.converged
    assert earned < risk(solve("dp", problem)) - 100
    assert earned < risk(solve("policy-search", problem, tau=3, paths=1000)) - 100


def test_a_value_that_the_policy_does_not_earn_is_marked(make_problem, solve):
    problem = make_problem("WindStorageCVaR-v0")
    agent = solve("cvar-dp", problem, price_nodes=9, wind_nodes=5, cost_nodes=17)
    assert not agent.certificate.converged
    assert agent.certificate.upper > agent.solution.facts["risk"] + agent.certificate.residual


def test_the_policy_stays_cautious_at_prices_far_beyond_its_grid_of_costs(make_problem, solve):
    problem = make_problem("WindStorageCVaR-v0", price_reversion=1e-6)
    agent = solve("cvar-dp", problem, price_nodes=41, wind_nodes=15, cost_nodes=129)
    costs = episode_costs(agent, problem, episode_seeds("evaluation", 0, 10_000))
    assert statistic("cvar", costs, 0.95) == pytest.approx(agent.solution.facts["risk"], abs=500)
