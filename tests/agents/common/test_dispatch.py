from dataclasses import replace

import highspy
import numpy as np
import pytest

from battenv.agents.common.dispatch import (
    Conditions,
    DispatchProgram,
    Layout,
    Prices,
    StepLimits,
    Storage,
    cheapest_dispatch,
)
from battenv.problems.battery import Battery

STEPS = 8


def draw(seed, **changes):
    """A small case with up to two peaks, at prices of any sign and order."""
    generator, peaks = np.random.default_rng(seed), seed % 3
    battery = Battery(
        *generator.choice([1.0, 2.0, 3.5], 2), *generator.choice([0.6, 0.9, 1.0], 3), 0.5
    )
    in_window = generator.random((STEPS, peaks)) < 0.6
    layout = Layout(Storage.of_battery(battery), np.full(STEPS, 0.5), in_window, 2.0, **changes)
    buy = generator.choice([-0.3, -0.1, 0.0, 0.2], STEPS)
    sell = buy + generator.choice([-0.1, 0.0, 0.2], STEPS)
    prices = Prices(buy, sell, generator.choice([0.0, 0.1, 0.5], peaks))
    charge_kwh = generator.choice([0.0, 0.4, 1.0]) * battery.capacity_kwh
    net_kw = generator.normal(0.5, 1.5, STEPS)
    return layout, prices, Conditions(net_kw, charge_kwh, generator.random(peaks))


def periods(ends):
    steps = np.arange(STEPS)
    return steps[:, None] if ends is None else np.split(steps, np.flatnonzero(ends)[:-1] + 1)


def integer_optimum(layout, prices, conditions, battery_kw=None):
    """With a binary variable for each direction. Given `battery_kw`, the cost of running it."""
    highs, storage, big_kw = highspy.Highs(), layout.storage, 50.0
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.setOptionValue("mip_feasibility_tolerance", 1e-8)
    charge, grid = conditions.charge_kwh, []
    for step, hours in enumerate(layout.hours):
        put, taken, is_charging = highs.addVariable(), highs.addVariable(), highs.addBinary()
        highs.addConstr(put <= storage.charge_kw * is_charging)
        highs.addConstr(taken <= storage.discharge_kw * (1 - is_charging))
        if battery_kw is not None:
            highs.addConstr(put - taken == battery_kw[step])
        stored = hours * (storage.gain * put - storage.loss * taken)
        before, charge = charge, highs.addVariable(ub=storage.highest_kwh)
        highs.addConstr(charge == stored + storage.retention * before)
        highs.changeColCost(put.index, hours * prices.wear)
        highs.changeColCost(taken.index, hours * prices.wear)
        caught = 0.0
        if layout.limits is not None:
            spilled_kw, catches_all = layout.limits.spilled_kw[step], highs.addBinary()
            caught = highs.addVariable(ub=spilled_kw)
            highs.addConstr(put <= layout.limits.charge_kw[step])
            highs.addConstr(taken <= layout.limits.discharge_kw[step])
            highs.addConstr(caught <= put)
            highs.addConstr(caught >= spilled_kw * catches_all)
            highs.addConstr(put - caught <= big_kw * catches_all)
        grid.append(put - caught - taken + conditions.net_kw[step])
    for steps in periods(layout.settles):
        bought = highs.addVariable(obj=0.5 * prices.buy[steps[-1]])
        sold, is_buying = highs.addVariable(obj=-0.5 * prices.sell[steps[-1]]), highs.addBinary()
        highs.addConstr(bought - sold == sum(grid[step] for step in steps))
        highs.addConstr(bought <= big_kw * is_buying)
        highs.addConstr(sold <= big_kw * (1 - is_buying))
    for slot, price in enumerate(prices.demand):
        peak = highs.addVariable(lb=conditions.peaks_kw[slot], obj=price)
        for steps in periods(layout.closes_window):
            if layout.in_window[steps[-1], slot]:
                highs.addConstr(len(steps) * peak >= sum(grid[step] for step in steps))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def cheapest(layout, prices, conditions, max_passes=None):
    program = DispatchProgram(layout)
    program.set_prices(prices)
    return cheapest_dispatch(program, conditions, max_passes)


@pytest.mark.parametrize("seed", range(30))
def test_plan_is_the_integer_programs_optimum_at_any_prices(seed):
    case = draw(seed)
    plan = cheapest(*case)
    assert plan.is_exact
    assert plan.cost == pytest.approx(integer_optimum(*case), abs=1e-5)
    assert plan.cost == pytest.approx(integer_optimum(*case, plan.battery_kw), abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_plan_is_the_optimum_with_wear_bans_and_spilled_power(seed):
    layout, prices, conditions = draw(seed)
    net_kw = np.where(np.arange(STEPS) == 3, 0.0, conditions.net_kw - 1)
    export_kw, import_kw = [0.0, 0.5][seed % 2], [0.0, 9.0][seed // 2 % 2]
    curtailed_kw = np.maximum(net_kw, -export_kw)
    limits = StepLimits(
        (import_kw - net_kw).clip(0), (export_kw + net_kw).clip(0), curtailed_kw - net_kw
    )
    case = (
        replace(layout, limits=limits),
        prices._replace(wear=0.02),
        conditions._replace(net_kw=curtailed_kw),
    )
    plan = cheapest(*case)
    assert plan.is_exact
    assert plan.cost == pytest.approx(integer_optimum(*case), abs=1e-5)
    assert plan.cost == pytest.approx(integer_optimum(*case, plan.battery_kw), abs=1e-5)


@pytest.mark.parametrize("unsearched", ["no passes", "settles", "closes_window"])
def test_without_a_search_the_plan_can_be_run_and_says_that_it_has_only_a_bound(unsearched):
    pairs, exact = np.arange(STEPS) % 2 == 1, []
    for seed in range(6):
        case = draw(seed) if unsearched == "no passes" else draw(seed, **{unsearched: pairs})
        plan, optimum = (
            cheapest(*case, 0 if unsearched == "no passes" else None),
            integer_optimum(*case),
        )
        assert plan.bound - 1e-5 <= optimum <= plan.cost + 1e-5
        assert plan.cost == pytest.approx(integer_optimum(*case, plan.battery_kw), abs=1e-5)
        exact.append(plan.is_exact)
    assert not all(exact)


def test_scenarios_share_their_first_power():
    """A kWh costs 1 now and 3 later, when it is needed in one scenario of two."""
    storage = Storage.of_battery(Battery(1.0, 1.0, 1.0, 1.0, 1.0, 1.0))
    layout = Layout(storage, np.ones(2), np.empty((2, 0), dtype=bool), 1.0, scenarios=2)
    prices = Prices(np.array([1.0, 3.0]), np.zeros(2), np.empty(0))
    plan = cheapest(layout, prices, Conditions(np.array([[0, 1.0], [0, 0]]), 0.0, np.empty(0)))
    assert plan.cost == pytest.approx(1.0)
    assert plan.battery_kw[::2] == pytest.approx([1.0, 1.0])
