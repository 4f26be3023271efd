import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import battenv
from battenv.agents.battery_aging.foresight import episode_noise, foresight_costs
from battenv.agents.battery_aging.lattice import budgeted_day
from battenv.evaluation.rollout import episode_costs
from battenv.parallel import InlineExecutor
from battenv.problems.battery_aging.intraday import HEIGHT, priced_day
from battenv.simulation.seeds import episode_seeds

# Energy is cheap in the evening and dear in the morning.
OVERNIGHT = {"energy_price": [0.6, 0.3, 0.1], "initial_size_kwh": 10, "health_per_kwh": 4.0}
INSTANCES = {
    "plain": {},
    "overnight": OVERNIGHT,
    "half worn": {"initial_size_kwh": 30, "initial_health": 0.4, "battery_price": 0.25},
    "lossless": {"charge_efficiency": 1, "discharge_efficiency": 1, "discount_rate": 0},
    "too dear": {"battery_price": 5.0},
    "two seasons": {
        "days": 4,
        "season_days": [1, 2],
        "net_kw": [[[2.0, 0.5], [-3.0, -3.0], [1.0, 1.0]], [[1.0, 1.0], [1.0, 1.0], [4.0, 0.0]]],
        "net_weights": [[[1, 3], [1, 0], [1, 0]], [[1, 0], [1, 0], [2, 1]]],
        "battery_price": [0.3, 0.05],
        "forecast_step_days": 3,
        "price_factors": [1.0],
    },
}


def solved(name, problem, **chosen):
    return battenv.make_agent(name, problem, cache=False, executor=InlineExecutor(), **chosen)


@pytest.mark.parametrize("name", INSTANCES)
def test_bounds_bracket_the_optimum_and_no_policy_beats_them(small, tree_optimum, name):
    problem = small(**INSTANCES[name])
    best = tree_optimum(problem)
    agents = {name: solved(name, problem) for name in problem.task.agents}
    bracket = agents["resource"].certificate
    assert bracket.kind == "bounded"
    assert bracket.lower - 1e-7 <= best <= bracket.upper + 1e-7
    assert agents["price"].certificate.lower == bracket.lower
    assert agents["dp"].solution.facts["value"] == pytest.approx(best, rel=0.002)
    for values in (
        agents["price"].solution.arrays["values"],
        agents["resource"].solution.arrays["values"],
        agents["dp"].solution.arrays["mornings"],
    ):
        assert (np.diff(values, axis=-1) <= 1e-9).all()  # the last axis is health

    seeds = episode_seeds("evaluation", 0, 2000)
    for name, agent in agents.items():
        costs = episode_costs(agent, problem, seeds)
        margin = 3 * costs.std() / np.sqrt(len(seeds)) + 1e-6
        assert costs.mean() + margin >= best, name
        if name == "dp":
            assert costs.mean() - margin <= 1.002 * best
        if name == "resource":
            assert costs.mean() - margin <= bracket.upper


def test_lower_bound_pays_for_charge_held_over_midnight(small, tree_optimum):
    problem = small(**OVERNIGHT)
    best, emptied = tree_optimum(problem), tree_optimum(problem, keep_charge_overnight=False)
    assert emptied > 1.1 * best  # so a bound that drops the charge would be no bound
    assert 0.9 * best < solved("price", problem).certificate.lower <= best


@pytest.mark.parametrize("nodes", [2, 5, 200])
def test_intraday_tables_close_in_on_a_days_linear_program(small, tree_optimum, nodes):
    one_day = {
        "days": 1,
        "initial_size_kwh": 30,
        "energy_price": [0.1, 0.3, 0.2, 0.6, 0.4],
        "net_kw": [[[1.0, -0.7], [-2.0, 1.1], [0.3, 2.0], [0.4, 2.9], [0.0, 1.3]]],
        "net_weights": None,
    }
    problem = small(**one_day, health_per_kwh=100.0)
    best, site = tree_optimum(problem), problem.site
    lower = priced_day(site, 0, 30.0, 0.0, np.zeros((2, nodes)))[0][HEIGHT, 0]
    upper = budgeted_day(site, nodes, 3 * nodes, 0, 2)[0][-1]
    assert lower - 1e-9 <= best <= upper + 1e-9
    if nodes == 200:
        assert upper - lower < 1e-3 * best


@settings(max_examples=12)
@given(
    tariff=st.lists(st.floats(0, 1), min_size=3, max_size=3),
    net_kw=st.lists(st.floats(-4, 4), min_size=4, max_size=4),
    efficiencies=st.tuples(st.floats(0.5, 1), st.floats(0.5, 1)),
    power_per_kwh=st.floats(0.02, 0.3),
    health_per_kwh=st.floats(0.3, 12),
    battery_price=st.floats(0, 0.5),
    initial_size_kwh=st.sampled_from([0, 10, 30]),
    nodes=st.integers(2, 12),
)
def test_bounds_hold_for_any_parameters_and_grid(
    small, tree_optimum, tariff, net_kw, efficiencies, nodes, **others
):
    problem = small(
        energy_price=np.round(tariff, 3),
        net_kw=np.round(net_kw, 3)[[[[0, 0], [1, 2], [3, 3]]]],
        charge_efficiency=efficiencies[0],
        discharge_efficiency=efficiencies[1],
        price_factors=[1.0],
        **others,
    )
    coarse = {"charge_nodes": nodes, "aging_prices": nodes, "budgets_per_cycle": nodes // 2}
    resource = solved("resource", problem, **coarse)
    assert resource.certificate.lower - 1e-5 <= tree_optimum(problem)
    assert tree_optimum(problem) <= resource.certificate.upper + 1e-5

    seeds = episode_seeds("evaluation", 0, 2)
    known = np.array([tree_optimum(problem, episode_noise(problem, seed)) for seed in seeds])
    assert (foresight_costs(problem, seeds) <= known + 1e-5).all()
    for agent in (resource, solved("random", problem)):
        assert (episode_costs(agent, problem, seeds) >= known - 1e-5).all()


def test_foresight_is_exact_for_one_day_of_an_ample_battery(small, tree_optimum):
    problem = small(days=1, initial_size_kwh=30, health_per_kwh=100.0, energy_price=[0, 0.2, 0.6])
    seeds = episode_seeds("evaluation", 0, 4)
    known = [tree_optimum(problem, episode_noise(problem, seed)) for seed in seeds]
    assert foresight_costs(problem, seeds) == pytest.approx(known)


def test_price_policy_is_within_a_percent_of_its_bound_over_twenty_years():
    problem = battenv.get_task("BatteryAging-v0").make_problem(sizes_kwh=[500, 800])
    agent = solved("price", problem, episodes=16)
    assert 0 < agent.certificate.relative_gap < 0.01
    assert agent.certificate.upper < 0.85 * agent.solution.facts["no_battery_cost"]
