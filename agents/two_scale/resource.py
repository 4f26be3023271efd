"""Resource decomposition: an upper bound on a lattice of stocks.

Each morning a budget b is set aside, and written off whether or not the day uses it:

    U_d(x) = Q_d(b) + E min(γ U_{d+1}(x − b), R_d(ω)).

Stocks and budgets are whole numbers of a unit, a stock being rounded down. b is the budget that the
plan gives, which is the best one wherever a sample stands for one stock alone. A day that leaves
some of its budget leads to a higher stock, so U is then raised until it never rises with the stock.
Nothing is interpolated, so following the plan costs at most U.
"""

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats, Integers
from battenv.errors import InputError
from battenv.jit import inlined, kernel, lean_kernel
from battenv.parameters import check_memory

from .model import Calendar, TwoScaleProblem
from .plan import (
    STOCK_ROUNDING,
    TOP_CODE,
    Decomposition,
    Ledger,
    Plan,
    close_ledger,
    keep_snapshot,
    next_sample,
    open_ledger,
    plan_renewals,
)


@inlined
def _expect_renewal(
    values: Floats, renewal_values: Floats, probabilities: Floats, stretches: Integers, out: Floats
) -> None:
    """E min(values, R). Values fall with the stock, so each offer is taken on a first stretch."""
    for stock in range(len(values)):
        out[stock] = values[stock]
    for offer in range(len(probabilities)):
        renewed, probability = renewal_values[offer], probabilities[offer]
        taken, kept = 0, len(values)
        while taken < kept:
            middle = (taken + kept) >> 1
            taken, kept = (middle + 1, kept) if values[middle] > renewed else (taken, middle)
        stretches[offer] = taken
        for stock in range(taken):
            out[stock] -= probability * (values[stock] - renewed)


@inlined
def _best_budget(evening: Floats, sums: Floats, day_costs: Floats, first: int, end: int) -> int:
    """The best on average for these stocks. `sums[n]` is that of the first n evening values."""
    best, least, spent_whole = 0, np.inf, 0.0
    for budget in range(min(len(day_costs), end)):
        if budget > first:
            spent_whole += day_costs[budget - 1] + evening[0]
        able = max(first, budget)
        left = sums[end - budget] - sums[able - budget]
        total = spent_whole + (end - able) * day_costs[budget] + left
        if total < least:
            best, least = budget, total
    return best


@inlined
def _spend(evening: Floats, day_costs: Floats, budget: int, first: int, out: Floats) -> None:
    """The cost of one budget for the stocks from `first` on. A smaller stock is spent whole."""
    short = min(max(budget - first, 0), len(out))
    for offset in range(short):
        out[offset] = day_costs[first + offset] + evening[0]
    able, left = out[short:], evening[max(first - budget, 0) :]
    for offset in range(len(able)):
        able[offset] = day_costs[budget] + left[offset]


@lean_kernel
def _count_stocks(plan: Plan, full_units: Integers, counts: Integers) -> None:
    """Count, by kind and sample, the whole stocks that `planned_budget` looks up there."""
    for kind in range(len(full_units)):
        for stock in range(full_units[kind] + 1):
            counts[kind, next_sample(plan, kind, stock * plan.signal_unit[kind])] += 1


@kernel
def _recurse(
    calendar: Calendar, tables: Floats, full_units: Integers, counts: Integers, ledger: Ledger
) -> Floats:
    """The first day's values, by kind and units of stock."""
    values, plan = np.zeros((len(full_units), full_units.max() + 1)), ledger.plan
    evening, day_costs = np.empty(values.shape[1]), np.empty(tables.shape[2])
    sums = np.zeros(len(evening) + 1)
    stretches = np.empty(len(ledger.renewal_values), dtype=np.int64)
    for day in range(len(calendar.classes) - 1, -1, -1):
        plan_renewals(calendar, ledger, day)
        for kind in range(len(full_units)):
            row = values[kind, : full_units[kind] + 1]
            for budget in range(len(day_costs)):
                cost = tables[calendar.classes[day], kind, budget]
                day_costs[budget] = calendar.weights[day] * cost
            _expect_renewal(
                row, ledger.renewal_values, calendar.offer_probabilities, stretches, evening
            )
            for offer in range(len(stretches)):  # the lattice knows better than the samples
                limit = stretches[offer] * plan.signal_unit[kind]
                rounding = STOCK_ROUNDING * plan.full_stock[kind]
                plan.renew_below[day, offer, kind] = limit - rounding if limit > 0 else -np.inf
            for stock in range(len(row)):
                sums[stock + 1] = sums[stock] + evening[stock]
            first = 0
            for sample in range(len(ledger.stock_shares)):
                end = first + counts[kind, sample]
                budget = _best_budget(evening, sums, day_costs, first, end)
                plan.signal_codes[day, kind, sample] = budget
                _spend(evening, day_costs, budget, first, row[first:end])
                first = end
            highest = -np.inf
            for stock in range(len(row) - 1, -1, -1):
                highest = max(highest, row[stock])
                row[stock] = highest
            for sample in range(len(ledger.stock_shares)):
                stock = int(ledger.stock_shares[sample] * full_units[kind])
                ledger.latest[kind, sample] = row[stock]
        keep_snapshot(calendar, ledger, day)
    return values


def solve_by_resource(
    problem: TwoScaleProblem, unit: ArrayLike, tables: ArrayLike, *, samples: int = 96
) -> Decomposition:
    """A plan that gives each day a budget of stock, and an upper bound on that plan's cost.

    Args:
        problem: The days, the kinds of asset and the offers.
        unit: Of the budgets, for all kinds or for each.
        tables: By class, kind and number of units: at least Q.
        samples: Stocks at which the plan and the values are held.

    Returns:
        The bound, the plan, and the values on some days.

    Raises:
        InputError: If an argument is out of range, or the unit needs too much memory.
    """
    tables, unit = problem.check_tables(tables), problem.check_per_kind("unit", unit)
    if tables.shape[2] > TOP_CODE + 1:
        raise InputError(f"tables may have {TOP_CODE + 1} budgets, got {tables.shape[2]}")
    if (unit[problem.full_stock > 0] == 0).any():
        raise InputError("unit must be above 0 for every kind that has a stock")
    unit[unit == 0] = 1.0
    in_units = problem.full_stock / unit
    check_memory("unit", 8.0 * (len(unit) + 1) * in_units.max())

    calendar = problem.calendar()
    ledger = open_ledger(calendar, unit, samples)
    rounding = 1.0 + 1e-14  # a stock that is a whole number of units must not lose one
    full_units = (in_units * rounding).astype(np.int64)
    counts = np.zeros(ledger.latest.shape, dtype=np.int64)
    _count_stocks(ledger.plan, full_units, counts)
    values = _recurse(calendar, tables, full_units, counts, ledger)
    start_units = int(problem.start_stock / unit[problem.start_kind] * rounding)
    return close_ledger(ledger, float(values[problem.start_kind, start_units]))
