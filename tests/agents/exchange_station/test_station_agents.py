from functools import cache
from itertools import permutations, product

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import battenv
from battenv.agents import ace, grid_dp
from battenv.agents.exchange_station import statement
from battenv.agents.exchange_station.episodes import episode_noise, visit
from battenv.agents.exchange_station.luck import luck
from battenv.evaluation.rollout import episode_costs
from battenv.simulation.seeds import episode_seeds

PLAIN, SELLBACK, MARKET = (
    f"battenv/ExchangeStation{kind}-v0" for kind in ("", "Sellback", "Market")
)
CHAIN = {"price_factors": [0.5, 2.0], "price_transitions": [[0.8, 0.2], [0.3, 0.7]]}
SMALL = {
    "batteries": 12,
    "arrival_rates": [0.6, 1.2, 0.4],
    "prices": [0.05, 0.3, 0.1, 0.4, 0.2, 0.1],
}
VARIANTS = [{}, {"service": "first-come"}, {"sellback_share": 0.9}, CHAIN]


def problem_with(**parameters):
    return battenv.get_task(PLAIN).make_problem(**parameters)


def enumerated_optimum(given):
    """Every decision against every queue, for a station with two bars."""

    @cache
    def served_chances(stock):
        found = {}
        for come in product(range(14), repeat=2):
            chance = stats.poisson.pmf(come, given.arrival_rates).prod()
            taken = min(stock, sum(come))
            for empty in range(taken + 1):
                odds = float(empty == min(stock, come[0]))
                if given.service == "first-come" and taken:
                    odds = stats.hypergeom.pmf(empty, sum(come), come[0], taken)
                key = empty, taken - empty, sum(come) - taken
                found[key] = found.get(key, 0.0) + chance * odds
        return [(key, chance) for key, chance in found.items() if chance > 0]

    @cache
    def value(stage, levels, state):
        if stage == len(given.prices):
            return 0.0
        best, sells = np.inf, given.sellback_share > 0
        limits = levels[0], levels[1], levels[1] * sells, levels[2] * sells
        for up0, up1, down1, down2 in product(*(range(limit + 1) for limit in limits)):
            if up1 + down1 > levels[1]:
                continue
            price = given.prices[stage] * given.price_factors[state] * given.kwh_per_bar
            cost = price * (up0 + up1 - given.sellback_share * (down1 + down2))
            for (empty, half, lost), chance in served_chances(levels[2] - down2):
                low = levels[0] - up0 + down1 + empty
                full = levels[2] - down2 + up1 - empty - half
                after = low, given.batteries - low - full, full
                later = sum(
                    odds * value(stage + 1, after, following)
                    for following, odds in enumerate(given.price_transitions[state])
                )
                cost += chance * (
                    given.penalty * lost - given.bar_price * (2 * empty + half) + later
                )
            best = min(best, cost)
        return best

    return np.mean([value(0, (1, 1, 2), state) for state in range(len(given.price_factors))])


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_dp_matches_enumeration(variant):
    tiny = {"batteries": 4, "bars": 2, "arrival_rates": [0.5, 0.8], "initial_levels": [1, 1, 2]}
    problem = problem_with(**tiny, prices=[0.1, 0.5, 0.05, 0.3], **variant)
    certificate = battenv.make_agent("dp", problem).certificate
    assert certificate.kind == "exact"
    assert certificate.lower == pytest.approx(enumerated_optimum(problem.parameters), abs=1e-8)


@pytest.mark.parametrize("variant", VARIANTS, ids=str)
def test_integer_optimum_is_earned_and_lies_inside_both_brackets(variant):
    problem = problem_with(**SMALL, **variant)
    exact = battenv.make_agent("dp", problem)
    optimum, seeds = exact.certificate.lower, episode_seeds("evaluation", 0, 20_000)
    costs = episode_costs(exact, problem, seeds)
    assert costs.mean() == pytest.approx(optimum, abs=4 * costs.std() / len(seeds) ** 0.5)
    for name in ("ace", "ace-guided"):
        agent = battenv.make_agent(name, problem, tolerance=0.3 if name == "ace" else 0.01)
        assert agent.certificate.kind == "bounded"
        assert agent.certificate.lower <= optimum <= agent.certificate.upper
        assert (episode_costs(agent, problem, seeds) - costs).mean() < 0.01 * abs(optimum)
    foresight = battenv.load_entry(problem.task.foresight)(problem, seeds[:200])
    assert (foresight <= costs[:200] + 1e-7).all()


def test_envelope_is_within_its_tolerance_at_random_states():
    solved = battenv.make_agent("ace", problem_with(**SMALL), tolerance=0.3).envelopes
    states = 12 * np.random.default_rng(0).dirichlet([0.7] * 4, 100)[:, :3]
    errors = [solved.backup(t, x).value - solved.value(t, x) for t in range(6) for x in states]
    assert -1e-6 <= min(errors) < max(errors) <= 0.3


@pytest.mark.parametrize("rates", [[4, 9, 2], [0, 0.01], [0, 0], [200, 100, 0, 30]])
def test_scenarios_keep_the_mean_and_never_overstate_a_convex_cost(rates):
    chances, customers = statement.conditional_means(np.array(rates, float), 10, 3)
    assert chances.sum() == pytest.approx(1)
    assert chances @ customers == pytest.approx(rates)
    for weights in permutations(range(len(rates))):
        assert chances @ ((customers - rates) @ weights) ** 2 <= np.square(weights) @ rates + 1e-9
    assert chances @ (customers.sum(axis=1) - sum(rates)) ** 2 >= 0.9 * sum(rates)


def test_luck_has_mean_zero_and_explains_most_of_the_spread():
    problem = problem_with(**SMALL, **CHAIN)
    agent = battenv.make_agent("ace-guided", problem, tolerance=0.01)
    seeds = episode_seeds("tuning", 99, 50_000)
    visits = visit(agent, problem, seeds)
    found = luck(problem, agent.envelopes, visits, episode_noise(problem, seeds))
    assert abs(found.mean()) < 3.5 * found.std() / len(seeds) ** 0.5
    assert (visits.costs - found).std() < 0.25 * visits.costs.std()


def test_fullest_first_loses_on_two_batteries():
    """One lacks a bar and one lacks two; power costs 10 and then nothing; then two customers."""
    problem = problem_with(
        batteries=2,
        initial_levels=[0, 1, 1, 0],
        prices=[10, 0, 0],
        kwh_per_bar=1,
        bar_price=0,
        penalty=1000,
        arrival_rates=[[0, 0, 0], [0, 0, 0], [2, 0, 0]],
    )
    certain = [statement.Scenarios(np.ones(1), row[None]) for row in problem.parameters.stage_rates]
    best = ace.solve(statement.station_model(problem, certain), 1e-3).backup(0, [0, 1, 1])
    assert best.value == pytest.approx(10)
    assert best.decisions == pytest.approx([0, 1, 0])
    # With Poisson customers too; fullest first has to charge both to get there.
    for name, energy_cost in (("dp", 10), ("ace-guided", 10), ("rule", 20)):
        env = gym.make(PLAIN, **problem.changed_parameters())
        action = battenv.make_agent(name, env).predict(env.reset(seed=0)[0])[0]
        assert env.step(action)[4]["energy_cost"] == energy_cost


@pytest.mark.parametrize(("env_id", "profit"), [(PLAIN, 634.90), (SELLBACK, 750.0)])
def test_published_profits(env_id, profit):
    certificate = battenv.make_agent("ace-guided", env_id).certificate
    assert [-certificate.lower, -certificate.upper] == pytest.approx([profit] * 2, rel=0.01)
    assert certificate.converged
    assert certificate.relative_gap < 0.01


def test_six_o_clock_row_of_table_4_1():
    for levels, profit in (([10, 20, 30, 40], 590.1), ([25] * 4, 560.6), ([40, 30, 20, 10], 496.6)):
        env = gym.make(PLAIN, initial_levels=levels)
        agent = battenv.make_agent("ace-guided", env, certifying_episodes=30)
        assert -agent.certificate.lower == pytest.approx(profit, rel=0.01)
        assert (agent.predict(env.reset(seed=0)[0])[0] == 1).all()


def test_market_bracket_is_under_two_percent_after_a_few_rounds():
    agent = battenv.make_agent("ace-guided", MARKET, max_rounds=12, certifying_episodes=500)
    assert agent.certificate.relative_gap < 0.02
    assert not agent.certificate.converged


def test_rule_leaves_a_gap_that_regret_finds():
    found = battenv.evaluate("rule", PLAIN, 1000, regret=True)
    assert 0.5 < found.score < 0.98
    paired = (found.costs - found.reference_costs).mean()
    assert found.regret.gap.value == pytest.approx(paired, rel=0.05)


def test_dp_refuses_what_it_cannot_solve():
    with pytest.raises(ValueError, match="batteries and bars would need"):
        battenv.make_agent("dp", SELLBACK)
    with pytest.raises(ValueError, match="prices of at least 0"):
        battenv.make_agent("dp", problem_with(batteries=3, prices=[-1], sellback_share=0.9))


def test_dp_matches_the_general_solver():
    """Batteries of one bar, so the state is the number that are full."""
    prices, counts = [0.05, 0.3, 0.1, 0.4, 0.2], np.arange(30)
    chances = stats.poisson.pmf(counts, 1.5)
    problem = problem_with(batteries=4, bars=1, arrival_rates=[1.5], prices=prices)
    given = problem.parameters

    def cost(full, charged, t):
        served = np.minimum(full[..., None], counts) @ chances
        lost = counts @ chances - served
        energy = prices[t] * given.kwh_per_bar * charged
        return energy - given.bar_price * served + given.penalty * lost

    general = grid_dp.ControlProblem(
        horizon=len(prices),
        initial_state=4,
        states=np.arange(5),
        actions=np.arange(5),
        dynamics=lambda full, charged, customers: np.maximum(full - customers, 0) + charged,
        feasible=lambda full, charged: full + charged <= 4,
        objective=grid_dp.Sum(cost),
        noise=grid_dp.Noise(counts, chances),
    )
    found = battenv.make_agent("dp", problem).certificate.lower
    assert found == pytest.approx(grid_dp.solve(general).value)
