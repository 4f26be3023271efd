"""A month's cheapest dispatch with its readings known in advance.

Tiers are priced at the last plan's totals, in a few rounds, which proves nothing. Without tiers
the plan is the cheapest, or else it comes with a lower bound.
"""

from dataclasses import dataclass

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.problems.site.problem import Site
from battenv.tariff.billing import month_bill, month_peaks_kw, month_totals

from ..common.dispatch import (
    Conditions,
    Dispatch,
    DispatchProgram,
    Layout,
    Prices,
    Storage,
    cheapest_dispatch,
)
from .accounts import Books
from .base import margins_at

_TIER_ROUNDS = 4
#: One pass settles a month without demand charges, and each takes longer than its LP.
_MAX_PASSES = 1


@dataclass(frozen=True, eq=False)
class Foresight:
    #: The plan's bill, or if no tiers hide it, a lower bound that the plan does not reach.
    cost: float
    #: A plan that the battery can run. Positive when charging.
    battery_kw: Floats
    #: Whether the plan is proved to be the cheapest.
    is_exact: bool = False


def _plan(problem: Site, month: int, earlier_kw: Floats, max_passes: int) -> Dispatch:
    """The cheapest dispatch, with tiers priced at the totals of an earlier one."""
    terms, span = problem.terms, problem.terms.span(month)
    net_kw, floors_kw = problem.net_kw[span], problem.model.floors_kw[month]
    grid_kw = net_kw + earlier_kw
    peaks_kw = np.maximum(month_peaks_kw(terms, month, grid_kw)[:-1], floors_kw)
    period_kwh = month_totals(terms, month, grid_kw)[1]
    books = Books(terms, range(month, month + 1))
    if terms.tariff.net_metering:  # energy is priced as an import, and a surplus pays its loss
        period_kwh = period_kwh.clip(0)
        books.add_credit(net_kw, problem.model.battery.capacity_kwh, is_carried=False)
    margins = margins_at(problem, month, period_kwh, peaks_kw)
    surplus_loss = np.array([terms.rates.surplus_loss[place] for place in books.credit])
    tier = margins.energy[terms.period[span]]
    buy, sell = terms.import_price[span] + tier, terms.export_price[span]
    if terms.tariff.export == "net":
        sell = sell + tier
    layout = Layout(
        storage=Storage.of_battery(problem.model.battery),
        hours=np.full(len(net_kw), terms.step_hours),
        in_window=terms.in_window[span],
        load_kw=problem.scale_kw,
        has_one_price=np.array_equal(buy, sell),
        settles=terms.settles[span],
        closes_window=terms.closes_window[span],
        account=books.account(),
    )
    program = DispatchProgram(layout, f"the dispatch of {terms.months[month]}")
    program.set_prices(Prices(buy, sell, margins.demand, account=surplus_loss))
    conditions = Conditions(net_kw, problem.model.initial_kwh, floors_kw)
    return cheapest_dispatch(program, conditions, max_passes)


def _tiered_foresight(problem: Site, month: int) -> Foresight:
    terms, span = problem.terms, problem.terms.span(month)
    net_kw, sold_kw = problem.net_kw[span], problem.sold_kw[span]

    def billed(battery_kw: Floats) -> Foresight:
        floors_kw = problem.model.floors_kw[month]
        bill = month_bill(terms, month, net_kw + battery_kw, sold_kw, floors_kw)
        return Foresight(bill.total, battery_kw)

    plans = [billed(np.zeros(len(net_kw)))]
    for _ in range(_TIER_ROUNDS):
        plans.append(billed(_plan(problem, month, plans[-1].battery_kw, max_passes=0).battery_kw))
        if np.isclose(plans[-1].cost, plans[-2].cost):
            break
    return min(plans, key=lambda plan: plan.cost)


def month_foresight(problem: Site, month: int) -> Foresight:
    """The cheapest dispatch of a billing month, counted from the record's first, and its cost."""
    if problem.terms.tariff.has_any_tiers:
        return _tiered_foresight(problem, month)
    terms, span = problem.terms, problem.terms.span(month)
    plan = _plan(problem, month, np.zeros_like(problem.net_kw[span]), _MAX_PASSES)
    income = terms.step_hours * problem.sold_kw[span] @ terms.export_price[span]
    least = plan.bound + terms.fixed[month] - income + terms.two_way_cost[span].sum()
    if terms.minimum[month]:
        least = max(least, terms.minimum[month])
    return Foresight(float(least), plan.battery_kw, plan.is_exact)


def foresight_costs(problem: Site, seeds: Keys) -> Floats:
    months = problem.model.months[seeds % np.uint64(len(problem.model.months))].tolist()
    costs = {month: month_foresight(problem, month).cost for month in set(months)}
    return np.array([costs[month] for month in months])
