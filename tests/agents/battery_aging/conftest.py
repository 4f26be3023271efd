"""Small instances, and their exact optimum from a scenario tree in the paper's own variables."""

from itertools import product

import highspy
import pytest

import battenv

SMALL = {
    "days": 3,
    "step_hours": 8.0,
    "discount_rate": 1.0,
    "energy_price": [0.1, 0.2, 0.6],
    "season_days": [1],
    "net_kw": [[[1.0, 1.0], [-2.0, 1.0], [3.0, 3.0]]],
    "net_weights": [[[1, 0], [1, 1], [1, 0]]],
    "sizes_kwh": [10, 30],
    "power_per_kwh": 0.1,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.8,
    "health_per_kwh": 2.5,
    "battery_price": 0.15,
    "price_factors": [0.6, 1.4],
}


@pytest.fixture(scope="session")
def small():
    def make(task="BatteryAgingShort-v0", **changes):
        return battenv.get_task(task).make_problem(**{**SMALL, **changes})

    return make


def _tree_optimum(problem, path=None, keep_charge_overnight=True):
    """A mixed-integer program over every history, or over one known `path` of demand and offers."""
    given, highs = problem.parameters, highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 1e-9)
    (atoms, chances), prices = given.net_law(), problem.forecast_prices()
    steps, hours, sizes = len(given.energy_price), given.step_hours, given.sizes_kwh.tolist()
    seasons = [season for season, n in enumerate(given.season_days) for _ in range(int(n))]

    def outcomes(day, step, renews):
        if path is not None:
            return [((path[0][day, step], 1.0), (path[1][day], 1.0))]
        at = seasons[day % len(seasons)], step
        offers = zip(*given.offer_law(), strict=True) if renews else [(1.0, 1.0)]
        return product(zip(atoms[at], chances[at], strict=True), offers)

    def renewed(state, cost_per_kwh):
        # More charge, health or capacity never hurts, so upper limits are enough.
        buys = [highs.addBinary(obj=cost_per_kwh * size) for size in sizes]
        highs.addConstr(sum(buys) <= 1)
        after = [highs.addVariable() for _ in state]
        for new, old, per_kwh in zip(after, state, (0.0, given.health_per_kwh, 1.0), strict=True):
            most = max(per_kwh, 1.0) * sizes[-1]
            bought = sum(per_kwh * size * buy for size, buy in zip(sizes, buys, strict=True))
            highs.addConstr(new <= old + bought)
            highs.addConstr(new <= bought + most * (1 - sum(buys)))
        if not keep_charge_overnight:
            highs.addConstr(after[0] <= 0)
        return after

    def grow(clock, reached, charge, health, capacity):
        day, step = divmod(clock, steps)
        if day == given.days:
            return
        renews = step + 1 == steps and day + 1 < given.days
        for (net_kw, chance), (factor, offer_chance) in outcomes(day, step, renews):
            if not (probability := reached * chance * offer_chance):
                continue
            weight = probability * (1 + given.discount_rate) ** (-day / 365)
            put, taken = highs.addVariable(), highs.addVariable()
            imported = highs.addVariable(obj=weight * given.energy_price[step])
            stored = (
                charge + given.charge_efficiency * put - taken * (1 / given.discharge_efficiency)
            )
            state = stored, health - put - taken, capacity
            highs.addConstr(imported >= hours * net_kw + put - taken)
            highs.addConstr(put + taken <= hours * given.power_per_kwh * capacity)
            for slack in (stored, capacity - stored, state[1]):
                highs.addConstr(slack >= 0)
            if renews:
                state = renewed(state, weight * prices[day] * factor)
            grow(clock + 1, probability, *state)

    size = given.initial_size_kwh
    grow(0, 1.0, 0.0, size * given.health_per_kwh * given.initial_health, size)
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


@pytest.fixture(scope="session")
def tree_optimum():
    return _tree_optimum
