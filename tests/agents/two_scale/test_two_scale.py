"""The general solver on a machine whose tool wears: each job done in-house uses a unit of it."""

from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from battenv import InputError
from battenv.agents.two_scale import (
    TwoScaleProblem,
    intraday_tables,
    planned_budget,
    planned_renewal,
    planned_signal,
    solve_by_price,
    solve_by_resource,
)

# By class, what each of a day's jobs costs if it is sent out; kind k can do k of them.
JOBS = np.array([[5.0, 2.0], [3.0, 1.0]])
PRICES = np.linspace(0.0, 5.0, 11)


def budgeted(day_class, kind):
    return [JOBS[day_class, min(budget, kind) :].sum() for budget in range(3)]


def priced(day_class, kind):
    return np.min(np.add(budgeted(day_class, kind), np.outer(PRICES, range(3))), axis=1)


def workshop(days=30, stocks=(6, 10), cost=1.5, discount=0.99, **others):
    return TwoScaleProblem(
        classes=np.arange(days) // 4 % 2,
        full_stock=[0, *stocks],
        renewal_costs=[np.outer([0.7, 1.2], [0, *stocks]) * cost],
        offer_probabilities=[0.25, 0.75],
        discount=discount,
        **others,
    )


def bracket(problem, **settings):
    lower = solve_by_price(problem, PRICES, intraday_tables(problem, priced), 2.0, **settings)
    return lower, solve_by_resource(problem, 1.0, intraday_tables(problem, budgeted))


def optimum(problem):
    """By enumeration; with whole stocks, whole jobs are best."""
    full = problem.full_stock.astype(int)
    values = np.zeros((3, full.max() + 1))
    for day_class in problem.classes[::-1].astype(int):
        values *= problem.discount
        renewed = (problem.renewal_costs[0] + values[range(3), full])[:, 1:].min(axis=1)
        evening = np.minimum(values[..., None], renewed) @ problem.offer_probabilities
        values[:] = np.inf
        for kind, use in product(range(3), repeat=2):
            cost = budgeted(day_class, kind)[use] + evening[kind, : values.shape[1] - use]
            values[kind, use:] = np.minimum(values[kind, use:], cost)
    return values[problem.start_kind, int(problem.start_stock)]


def whole_jobs(day_class, budget):
    return round(budget)


def plan_cost(problem, plan, jobs_done, signal=planned_signal):
    """The exact expected cost of following a plan."""
    total, chances = 0.0, {(problem.start_kind, problem.start_stock): 1.0}
    for day, day_class in enumerate(problem.classes.astype(int)):
        today, chances = chances, defaultdict(float)
        for ((kind, stock), chance), offer in product(today.items(), range(2)):
            wanted = jobs_done(day_class, signal(plan, day, kind, stock))
            use, chance = min(wanted, kind, int(stock)), chance * problem.offer_probabilities[offer]
            new = planned_renewal(plan, day, offer, kind, stock - use)
            chances[(kind, stock - use) if new < 0 else (new, problem.full_stock[new])] += chance
            paid = 0.0 if new < 0 else problem.renewal_costs[0, offer, new]
            total += chance * problem.discount**day * (budgeted(day_class, kind)[use] + paid)
    return total


@given(
    days=st.integers(1, 25),
    stocks=st.tuples(st.integers(1, 12), st.integers(1, 20)),
    cost=st.floats(0.0, 4.0),
    discount=st.floats(0.7, 1.0),
    start_stock=st.integers(0, 1),
    bands=st.integers(1, 12),
    slopes=st.integers(3, 60),
)
def test_bounds_hold_on_any_grid(days, stocks, cost, discount, start_stock, bands, slopes):
    problem = workshop(days, stocks, cost, discount, start_kind=2, start_stock=start_stock)
    lower, upper = bracket(problem, bands=bands, slopes=slopes)
    assert lower.bound <= optimum(problem) + 1e-9
    assert upper.bound == pytest.approx(optimum(problem))  # no noise within a day, so no waste
    for found in (lower, upper):
        assert (np.diff(found.values, axis=2) <= 1e-9).all()
    assert (lower.values <= upper.values + 1e-9).all()


def test_bands_tighten_the_bound_and_both_plans_are_near_it():
    problem = workshop(days=300, stocks=(100, 160), cost=1.2, discount=0.997)
    best, (lower, upper) = optimum(problem), bracket(problem)
    assert bracket(problem, bands=1)[0].bound < lower.bound - 0.005 * best
    assert 0.97 * best < lower.bound <= best
    by_price = plan_cost(problem, lower.plan, lambda day, price: (JOBS[day] > price).sum())
    by_budget = plan_cost(problem, upper.plan, whole_jobs, planned_budget)
    assert best - 1e-9 <= by_price < 1.03 * best
    assert best - 1e-9 <= by_budget < 1.01 * best


@pytest.mark.parametrize("samples", [2, 4, 9, 96])
def test_resource_plan_earns_its_bound_however_few_its_samples(samples):
    problem = workshop(days=40, stocks=(7.9, 17.6), cost=1.2)
    upper = solve_by_resource(problem, 1.0, intraday_tables(problem, budgeted), samples=samples)
    cost = plan_cost(problem, upper.plan, whole_jobs, planned_budget)
    assert optimum(problem) - 1e-9 <= cost <= upper.bound + 1e-9
    assert planned_budget(upper.plan, 39, 2, 1.9) == 1.0


def test_tables_do_not_depend_on_the_executor():
    with ThreadPoolExecutor(2) as pool:
        tables = intraday_tables(workshop(), priced, pool)
    for day_class, kind in product(range(2), range(3)):
        assert np.array_equal(tables[day_class, kind], priced(day_class, kind))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (partial(workshop, start_kind=3), "start_kind"),
        (partial(workshop, start_stock=1.0), "start_stock"),
        (partial(workshop, days=2000, discount=0.5), "discount"),
        (partial(TwoScaleProblem, classes=[0.5]), "classes"),
        (partial(TwoScaleProblem, offer_probabilities=[0.5]), "offer_probabilities"),
        (partial(TwoScaleProblem, full_stock=[1, 2]), "renewal_costs"),
        (partial(solve_by_price, workshop(), [1, 2], np.zeros((2, 3, 2)), 1), "prices"),
        (partial(solve_by_price, workshop(), [0, 2], np.zeros((1, 3, 2)), 1), "tables"),
        (partial(solve_by_price, workshop(), [0, 2], np.zeros((2, 3, 2)), [1, 1]), "max_use"),
        (partial(solve_by_resource, workshop(), 0, np.zeros((2, 3, 2))), "unit"),
        (partial(solve_by_resource, workshop(), 1e-11, np.zeros((2, 3, 2))), "memory"),
    ],
)
def test_bad_input_is_named(call, name):
    with pytest.raises(InputError, match=name):
        call()
