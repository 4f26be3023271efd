"""What a decision is judged by: its power, the stage's customers, and the envelope after them.

The customers are served by the station's own rule, whether or not that pays.
"""

from typing import NamedTuple, Self

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
from battenv.problems.exchange_station.kernels import LEVEL, Model, move_batteries


class Outlook(NamedTuple):
    """One stage at one price. Costs are in money, and the last four are the problem's own."""

    bar_cost: float
    probabilities: Floats
    customers: Floats
    #: The hyperplanes of the cost after this stage.
    intercepts: Floats
    slopes: Floats
    bar_price: float
    penalty: float
    sellback_share: float
    first_come: bool


class Work(NamedTuple):
    """Scratch for one outlook. The swaps are kept, since most trial decisions share a stock."""

    #: The batteries at each level below full, after the decision.
    left: Floats
    #: One number: the stock that the next three were worked out for.
    stock: Floats
    #: Levels × scenarios; each scenario's penalty less revenue; hyperplanes × scenarios.
    served: Floats
    swap_costs: Floats
    swap_heights: Floats
    highest: Floats
    #: More stock than this serves nobody else.
    most_customers: float

    @classmethod
    def for_outlook(cls, outlook: Outlook) -> Self:
        scenarios, bars = outlook.customers.shape
        return cls(
            left=np.empty(bars),
            stock=np.full(1, -1.0),
            served=np.empty((bars, scenarios)),
            swap_costs=np.empty(scenarios),
            swap_heights=np.empty((len(outlook.intercepts), scenarios)),
            highest=np.empty(scenarios),
            most_customers=float(outlook.customers.sum(axis=1).max()),
        )


@inlined
def _serve(outlook: Outlook, work: Work, stock: float) -> None:
    scenarios, bars = outlook.customers.shape
    for scenario in range(scenarios):
        waiting, spare = 0.0, stock
        for level in range(bars):
            waiting += outlook.customers[scenario, level]
        cost = outlook.penalty * max(waiting - stock, 0.0)
        for level in range(bars):
            come = outlook.customers[scenario, level]
            served = min(come, spare)
            if outlook.first_come:
                served = come if waiting <= stock else come * (stock / waiting)
            work.served[level, scenario] = served
            spare -= served
            cost -= outlook.bar_price * (bars - level) * served
        work.swap_costs[scenario] = cost
    for plane in range(len(outlook.intercepts)):
        for scenario in range(scenarios):
            work.swap_heights[plane, scenario] = outlook.intercepts[plane]
        for level in range(bars):
            slope = outlook.slopes[plane, level]
            for scenario in range(scenarios):
                work.swap_heights[plane, scenario] += slope * work.served[level, scenario]


@lean_kernel
def cost_after(outlook: Outlook, work: Work, stock: float) -> float:
    """The expected cost from the customers' arrival on, with `work.left` below full."""
    stock = min(stock, work.most_customers)
    if stock != work.stock[0]:
        work.stock[0] = stock
        _serve(outlook, work, stock)
    swaps, highest, left, slopes = work.swap_heights, work.highest, work.left, outlook.slopes
    for scenario in range(len(highest)):
        highest[scenario] = -np.inf
    for plane in range(len(swaps)):
        height = 0.0
        for level in range(len(left)):
            height += slopes[plane, level] * left[level]
        for scenario in range(len(highest)):
            candidate, best = swaps[plane, scenario] + height, highest[scenario]
            highest[scenario] = candidate if candidate > best else best
    total = 0.0
    for scenario in range(len(highest)):
        total += outlook.probabilities[scenario] * (highest[scenario] + work.swap_costs[scenario])
    return total


class Decided(NamedTuple):
    """Each row's batteries below full, its stock to serve from, and its bars bought less sold."""

    left: Floats
    stock: Floats
    bought: Floats


@lean_kernel
def _decide(model: Model, state: Floats, actions: Floats, stock: Floats, bought: Floats) -> None:
    for row in range(len(state)):
        stock[row], _, charged, _, discharged = move_batteries(model, state, actions, row)
        bought[row] = charged - model.sellback_share * discharged


def after_decisions(model: Model, levels: Floats, actions: Floats) -> Decided:
    """Where each row's action leaves the station, by the environment's own rules."""
    state = np.pad(levels, ((0, 0), (LEVEL, 0)))
    stock, bought = np.empty(len(levels)), np.empty(len(levels))
    _decide(model, state, np.ascontiguousarray(actions), stock, bought)
    return Decided(state[:, LEVEL:-1], stock, bought)


@lean_kernel
def _add_costs_after(
    outlook: Outlook, work: Work, left: Floats, stock: Floats, costs: Floats
) -> None:
    for row in range(len(costs)):
        for level in range(len(work.left)):
            work.left[level] = left[row, level]
        costs[row] += cost_after(outlook, work, stock[row])


def action_costs(model: Model, outlook: Outlook, levels: Floats, actions: Floats) -> Floats:
    """The expected cost from here on of each row's action."""
    decided = after_decisions(model, levels, actions)
    costs = outlook.bar_cost * decided.bought
    _add_costs_after(outlook, Work.for_outlook(outlook), decided.left.copy(), decided.stock, costs)
    return costs
