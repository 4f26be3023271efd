"""Resource decomposition: an upper bound on a lattice of stocks.

Each morning a budget b is set aside, and written off whether or not the day uses it:

    U_d(x) = min over b ≤ x of  Q_d(b) + E min(γ U_{d+1}(x − b), R_d(ω)).

Stocks and budgets are whole numbers of a unit, a new stock being rounded down. Nothing is
interpolated, so U is the cost of a feasible policy.
"""

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats, Integers
from battenv.errors import InputError
from battenv.jit import inlined, kernel
from battenv.parameters import check_memory

from .model import Calendar, TwoScaleProblem
from .plan import (
    TOP_CODE,
    Decomposition,
    Ledger,
    close_ledger,
    keep_snapshot,
    open_ledger,
    plan_renewals,
)

# A stock this little below a whole number of units is not renewed in place of that number.
ROUNDING_UNITS = 0.01


@kernel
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


@kernel
def _spend(evening: Floats, day_costs: Floats, out: Floats) -> None:
    """The least over budgets of a day's cost and the value of what it leaves."""
    cheapest = day_costs[0]
    for stock in range(len(out)):
        out[stock] = evening[stock] + cheapest
    for budget in range(1, min(len(day_costs), len(out))):
        if day_costs[budget] < cheapest:
            cheapest, able = day_costs[budget], out[budget:]
            for left in range(len(able)):
                able[left] = min(able[left], evening[left] + cheapest)


@inlined
def _best_budget(evening: Floats, day_costs: Floats, stock: int) -> int:
    best = 0
    for budget in range(1, min(len(day_costs), stock + 1)):
        if day_costs[budget] + evening[stock - budget] < day_costs[best] + evening[stock - best]:
            best = budget
    return best


@kernel
def _recurse(calendar: Calendar, tables: Floats, full_units: Integers, ledger: Ledger) -> Floats:
    """The first day's values, by kind and units of stock."""
    values = np.zeros((len(full_units), full_units.max() + 1))
    evening, day_costs = np.empty(values.shape[1]), np.empty(tables.shape[2])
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
                limit = (stretches[offer] - ROUNDING_UNITS) * ledger.plan.signal_unit[kind]
                ledger.plan.renew_below[day, offer, kind] = limit
            _spend(evening, day_costs, row)
            for sample in range(len(ledger.stock_shares)):
                stock = int(ledger.stock_shares[sample] * full_units[kind])
                ledger.latest[kind, sample] = row[stock]
                budget = _best_budget(evening, day_costs, stock)
                ledger.plan.signal_codes[day, kind, sample] = budget
        keep_snapshot(calendar, ledger, day)
    return values


def solve_by_resource(
    problem: TwoScaleProblem, unit: ArrayLike, tables: ArrayLike, *, samples: int = 96
) -> Decomposition:
    """An upper bound on the optimal cost, and a plan whose signal is the day's budget of stock.

    `tables[class, kind, i]` is at least Q(i × `unit`); each kind may have a unit of its own.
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
    values = _recurse(calendar, tables, (in_units * rounding).astype(np.int64), ledger)
    start_units = int(problem.start_stock / unit[problem.start_kind] * rounding)
    return close_ledger(ledger, float(values[problem.start_kind, start_units]))
