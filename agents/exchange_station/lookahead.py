"""The envelopes' policy in whole batteries, under the service rule that the station really uses.

A decision is a net flow across each boundary between levels: up if positive, down if negative.
Its cost is convex but for the service rule, so a compiled pattern search over whole numbers finds
it in a fraction of an LP's time, and leaves nothing to round.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import kernel, lean_kernel
from battenv.problems.exchange_station.kernels import LEVEL, Model, move_batteries


class Outlook(NamedTuple):
    """What a decision at one stage and price is judged by."""

    bar_cost: float
    probabilities: Floats
    customers: Floats
    #: The hyperplanes of the cost after this stage.
    intercepts: Floats
    slopes: Floats


class _Work(NamedTuple):
    #: Each hyperplane's rise from each scenario's swaps, and their own cost, at `stock[0]`.
    swaps: Floats
    swap_costs: Floats
    stock: Floats
    served: Floats
    highest: Floats
    left: Floats


@kernel
def _new_work(outlook: Outlook) -> _Work:
    scenarios, bars = outlook.customers.shape
    swaps = np.empty((len(outlook.intercepts), scenarios))
    return _Work(
        swaps,
        np.empty(scenarios),
        np.array([-1.0, outlook.customers.sum(axis=1).max()]),
        np.empty((bars, scenarios)),
        np.empty(scenarios),
        np.empty(bars),
    )


@lean_kernel
def _serve(model: Model, outlook: Outlook, work: _Work, stock: float) -> None:
    stock = min(stock, work.stock[1])  # more than any scenario needs is all the same
    if stock == work.stock[0]:
        return
    work.stock[0], (scenarios, bars) = stock, outlook.customers.shape
    for scenario in range(scenarios):
        waiting, spare = 0.0, stock
        for level in range(bars):
            waiting += outlook.customers[scenario, level]
        cost, share = model.penalty * max(waiting - stock, 0.0), stock / max(waiting, stock, 1e-300)
        for level in range(bars):
            come = outlook.customers[scenario, level]
            served = min(come, spare)
            if model.first_come:
                served = come if waiting <= stock else come * share
            work.served[level, scenario], spare = served, spare - served
            cost -= model.bar_price * (bars - level) * served
        work.swap_costs[scenario] = cost
    for plane in range(len(outlook.intercepts)):
        for scenario in range(scenarios):
            work.swaps[plane, scenario] = outlook.intercepts[plane]
        for level in range(bars):
            slope = outlook.slopes[plane, level]
            for scenario in range(scenarios):
                work.swaps[plane, scenario] += slope * work.served[level, scenario]


@lean_kernel
def _cost_after(model: Model, outlook: Outlook, work: _Work, stock: float) -> float:
    """The expected cost from the customers' arrival on, with `work.left` below full."""
    _serve(model, outlook, work, stock)
    swaps, highest, left, slopes = work.swaps, work.highest, work.left, outlook.slopes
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


@lean_kernel
def _cost(model: Model, outlook: Outlook, work: _Work, levels: Integers, flows: Integers) -> float:
    bought, below = 0.0, 0
    for level in range(len(flows)):
        flow = flows[level]
        work.left[level], below = levels[level] - flow + below, flow
        bought += flow if flow > 0 else model.sellback_share * flow
    stock = float(levels[-1] + min(below, 0))
    return outlook.bar_cost * bought + _cost_after(model, outlook, work, stock)


@lean_kernel
def _moved(
    model: Model, levels: Integers, flows: Integers, move: Integers, stride: int, trial: Integers
) -> bool:
    """Put the nearest feasible flows in `trial`, and say whether they are new."""
    is_new, going_down = False, 0
    for level in range(len(flows)):
        least = -levels[level + 1] if model.sellback_share > 0 else 0
        flow = min(max(flows[level] + stride * move[level], least), levels[level] - going_down)
        trial[level], going_down = flow, max(-flow, 0)
        is_new |= flow != flows[level]
    return is_new


def search_moves(bars: int) -> Integers:
    """Each boundary alone, each run of them, and each pair in opposition; both ways."""
    unit = np.eye(bars, dtype=np.int64)
    pairs = [(low, high) for low in range(bars) for high in range(low + 1, bars)]
    runs = [unit[low : high + 1].sum(axis=0) for low, high in pairs]
    moves = np.array([*unit, *runs, *(unit[low] - unit[high] for low, high in pairs)])
    return np.vstack([moves, -moves])


@kernel
def best_flows(model: Model, outlook: Outlook, moves: Integers, levels: Integers) -> Integers:
    """The flows for each row of `levels`."""
    work, trial = _new_work(outlook), np.zeros(model.bars, np.int64)
    found = np.zeros((len(levels), model.bars), np.int64)
    for row in range(len(levels)):
        held, flows = levels[row], found[row]
        best, stride = _cost(model, outlook, work, held, flows), model.batteries
        while stride:
            # Long strides only have to get near, so they keep to the simple moves.
            improved = False
            for move in moves:
                is_tried = stride <= 3 or np.abs(move).sum() == 1
                while is_tried and _moved(model, held, flows, move, stride, trial):
                    cost = _cost(model, outlook, work, held, trial)
                    if cost >= best - 1e-9:
                        break
                    best, improved = cost, True
                    flows[:] = trial
            if not improved or stride > 3:
                stride = 0 if stride == 1 else max(stride // 3, 1)
    return found


@kernel
def after_decisions(model: Model, levels: Floats, actions: Floats) -> tuple[Floats, Floats, Floats]:
    """The batteries below full, the stock to serve from, and the bars bought less those sold."""
    state = np.zeros((len(levels), LEVEL + model.bars + 1))
    stock, bought = np.empty(len(levels)), np.empty(len(levels))
    state[:, LEVEL:] = levels
    for row in range(len(levels)):
        stock[row], _, charged, _, discharged = move_batteries(model, state, actions, row)
        bought[row] = charged - model.sellback_share * discharged
    return state[:, LEVEL:-1].copy(), stock, bought


@kernel
def action_costs(model: Model, outlook: Outlook, levels: Floats, actions: Floats) -> Floats:
    """The expected cost from here on of each row's action."""
    work, (left, stock, bought) = _new_work(outlook), after_decisions(model, levels, actions)
    costs = outlook.bar_cost * bought
    for row in range(len(levels)):
        work.left[:] = left[row]
        costs[row] += _cost_after(model, outlook, work, stock[row])
    return costs
