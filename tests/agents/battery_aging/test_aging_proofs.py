"""The proofs against the optimum of a whole scenario tree, and their parts on their own."""

import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.agents.battery_aging import proofs
from battenv.agents.battery_aging.bounds import BoundSettings, price_decomposition
from battenv.agents.battery_aging.dp import solve_lattice
from battenv.agents.battery_aging.lattice import interpolate
from battenv.agents.battery_aging.lower_lattice import back_up_below
from battenv.agents.battery_aging.luck import dp_costs_less_luck, price_costs_less_luck
from battenv.evaluation.rollout import episode_costs
from battenv.parallel import InlineExecutor
from battenv.problems.battery_aging.intraday import HEIGHT, SLOPE, priced_day
from battenv.simulation.seeds import episode_seeds

FULL, SHORT, DAILY = "BatteryAging-v0", "BatteryAgingShort-v0", "BatteryAgingDaily-v0"
INSTANCES = {
    "plain": {},
    "overnight": {"energy_price": [0.6, 0.3, 0.1], "initial_size_kwh": 10, "power_per_kwh": 0.037},
    "half worn": {"initial_size_kwh": 30, "initial_health": 0.4, "battery_price": 0.25},
}


def certified(problem):
    return battenv.certify(problem, cache=False, executor=InlineExecutor())


def solved(name, problem):
    return battenv.make_agent(name, problem, cache=False, executor=InlineExecutor())


@pytest.mark.parametrize("name", INSTANCES)
def test_proofs_bracket_the_optimum_of_the_tree(small, tree_optimum, name):
    problem = small(**INSTANCES[name])
    best = tree_optimum(problem)
    for cells in (2, 3, 7):
        assert solve_lattice(problem, cells, back_up_below)[1] <= best + 1e-7
    for task in (FULL, DAILY, SHORT):
        certificate = certified(small(task, **INSTANCES[name]))
        assert certificate.kind == "bounded"
        assert certificate.lower - 1e-6 <= best <= certificate.upper + 1e-5
    assert certificate.relative_gap < 0.01


@pytest.mark.parametrize("seed", range(12))
def test_lower_lattice_is_below_every_move_between_its_nodes(small, seed):
    """The values after the step are noise, so the bound owes nothing to their shape."""
    rng, cells, widest = np.random.default_rng(seed), 5, 7
    net_kw, power_per_kwh = rng.uniform(-0.7, 0.7), rng.uniform(0.01, 0.13)
    site = small(
        net_kw=np.full((1, 3, 1), net_kw), net_weights=None, power_per_kwh=power_per_kwh
    ).site
    later = rng.uniform(0, 0.3, (cells + 1, widest + 1)) - 0.4 * np.arange(cells + 1)[:, None]
    table = back_up_below(site, 0, 1, 10.0, later)
    cell_kwh, step_kwh = 10.0 / cells, 8 * 10.0 * power_per_kwh
    lowest_kwh = -min(max(8 * net_kw, 0.0), step_kwh)
    for charge, allowance in rng.uniform(0, 1, (60, 2)) * [cells, widest]:
        for kwh in [*np.linspace(lowest_kwh, step_kwh, 15), min(max(-8 * net_kw, 0), step_kwh)]:
            move = (0.9 * kwh if kwh > 0 else kwh / 0.8) / cell_kwh
            after = charge + move, allowance + min(move, 0.0)
            if min(after) >= 0 and after[0] <= cells:
                cost = 0.2 * max(8 * net_kw + kwh, 0.0) + interpolate(later, *after)
                assert interpolate(table, charge, allowance) <= cost + 1e-12


@pytest.mark.parametrize("money", [1.0, 1e-12])
def test_tangents_stay_below_the_cost_where_moves_end_on_corners(small, money):
    """Round amounts in a unit that binary cannot hold; a full step is a whole number of nodes."""
    rng = np.random.default_rng(0)
    for _ in range(150):
        unit_kwh = rng.choice([0.16, 0.03, 0.7])
        tariff, net_kwh = rng.choice([0.05, 0.1, 0.2, 0.4], 6), rng.integers(-3, 9, 6)
        site = small(
            energy_price=money * tariff,
            net_kw=unit_kwh * net_kwh.reshape(1, 6, 1),
            net_weights=None,
            step_hours=1.0,
            power_per_kwh=0.125,
            charge_efficiency=1,
            discharge_efficiency=1,
        ).site
        tangents = priced_day(site, 0, 24 * unit_kwh, 0.0, np.zeros((2, 49)))[0]
        charges, exact = np.arange(25), np.zeros(25)
        moves = charges - charges[:, None]
        for price, demand in zip(tariff[::-1], net_kwh[::-1], strict=True):
            costs = price * np.maximum(demand + moves, 0) + exact
            exact = np.where(np.abs(moves) <= 3, costs, np.inf).min(axis=1)
        lines = tangents[HEIGHT] + np.outer(unit_kwh * charges, tangents[SLOPE])
        assert lines.max(axis=1) / (money * unit_kwh) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize("task", [FULL, DAILY, SHORT])
def test_taking_out_luck_keeps_the_mean_and_narrows_the_spread(small, task):
    slow_wear = {"days": 60, "health_per_kwh": 30.0, "battery_price": 3.0, "sizes_kwh": [10]}
    problem = small(task, **slow_wear, price_factors=[0.2, 1.2], price_weights=[1, 7])
    agent, seeds = solved(problem.task.reference, problem), episode_seeds("evaluation", 0, 1000)
    if task == SHORT:
        steadied = dp_costs_less_luck(agent, seeds)
    else:
        found = price_decomposition(problem, BoundSettings(), InlineExecutor())[0]
        steadied = price_costs_less_luck(agent, found, seeds)
    costs = episode_costs(agent, problem, seeds)
    luck = costs - steadied
    assert abs(luck.mean()) < 4 * luck.std() / np.sqrt(len(seeds))
    assert steadied.std() < 0.6 * costs.std()


@pytest.mark.parametrize("task", [FULL, DAILY])
def test_a_policy_that_never_buys_has_an_exact_cost(small, tree_optimum, task):
    certificate = certified(small(task, battery_price=50.0))
    assert (certificate.kind, certificate.confidence) == ("bounded", None)
    assert certificate.upper == pytest.approx(tree_optimum(small(battery_price=50.0)))


def test_a_lattice_too_large_leaves_the_price_decomposition(small, monkeypatch):
    monkeypatch.setattr(proofs, "LATTICE_WORK", 0)
    certificate = certified(small())
    assert certificate.kind == "bounded"
    assert certificate.basis("lower") == "price decomposition"


@pytest.mark.parametrize("task", [FULL, DAILY, SHORT])
def test_real_days_are_not_proved(small, task):
    certificate = certified(small(task, recorded_net_kw=[[1.0, -2.0, 3.0], [2.0, 1.0, 0.0]]))
    assert certificate.kind == "estimated"
    assert "independent steps" in certificate.note


TWO_STEPS_A_DAY = {
    "days": 2,
    "season_days": [1],
    "energy_price": [0.05, 0.4],
    "step_hours": 1.0,
    "sizes_kwh": [1.0],
    "power_per_kwh": 1.0,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "health_per_kwh": 8.0,
    "discount_rate": 0.0,
}
RARE_DRAWS = {
    "an evening without demand": {
        "net_kw": [[[0, 0, 0], [0.999, 1, 0]]],
        "net_weights": [[[1, 1, 1], [1, 1, 0.0004]]],
        "initial_size_kwh": 1.0,
        "battery_price": 10.0,
        "price_factors": [1.0],
    },
    "a dear offer": {
        "net_kw": [[[0, 0], [0.999, 1]]],
        "battery_price": 0.1,
        "price_factors": [1.0, 3.0],
        "price_weights": [1, 0.004],
    },
}


@pytest.mark.parametrize("name", RARE_DRAWS)
def test_draws_too_rare_for_the_sample_widen_the_upper_side(tree_optimum, name):
    env = gym.make(f"battenv/{FULL}", **TWO_STEPS_A_DAY, **RARE_DRAWS[name])
    problem = env.unwrapped.problem
    for certificate in (solved("price", problem).certificate, certified(problem)):
        assert certificate.kind == "bounded"
        assert certificate.lower - 1e-6 <= tree_optimum(problem) <= certificate.upper
