"""The envelopes' policy in whole batteries, under the service rule that the station really uses.

A decision's cost is convex but for the service rule, so a compiled pattern search over whole
numbers finds it in a fraction of an LP's time, and leaves nothing to round.

The search is over a plan: the net flow across each boundary between levels, upward if positive,
and last the number of trades at the top. A trade charges one battery and discharges another across
the same boundary, which leaves the levels as they were. It can pay in two ways. At the top it keeps
a full battery from a customer who would cost money; and at a negative price it wastes energy, so
the plan then makes as many trades lower down as its idle batteries allow.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, lean_kernel

from .outlook import Outlook, Work, cost_after

#: Longer strides only have to get near, so they keep to the moves that change one number.
_SHORT_STRIDE = 3
_STRIDE_RATIO = 3


class Decisions(NamedTuple):
    """Rows × boundaries: the batteries charged from below each, and discharged from above it."""

    charged: Integers
    discharged: Integers


class _Moves(NamedTuple):
    steps: Integers
    is_simple: Integers


@inlined
def _unfold(outlook: Outlook, levels: Integers, plan: Integers, made: Decisions, row: int) -> None:
    """Write the plan as batteries charged and discharged."""
    top = len(plan) - 2
    for level in range(top + 1):
        made.charged[row, level] = max(plan[level], 0)
        made.discharged[row, level] = max(-plan[level], 0)
    made.charged[row, top] += plan[-1]
    made.discharged[row, top] += plan[-1]
    if outlook.bar_cost < 0 and 0 < outlook.sellback_share < 1:
        # Pairing from the bottom up gives the most trades, as in any matching along a path.
        going_down = 0
        for level in range(top):
            idle = levels[level] - made.charged[row, level] - going_down
            busy_above = made.charged[row, level + 1] + made.discharged[row, level]
            trades = min(idle, levels[level + 1] - busy_above)
            made.charged[row, level] += trades
            made.discharged[row, level] += trades
            going_down = made.discharged[row, level]


@lean_kernel
def _cost(
    outlook: Outlook, work: Work, levels: Integers, plan: Integers, made: Decisions, row: int
) -> float:
    _unfold(outlook, levels, plan, made, row)
    bought, from_below = 0.0, 0
    for level in range(len(work.left)):
        work.left[level] = levels[level] - plan[level] + from_below
        from_below = plan[level]
        bought += made.charged[row, level] - outlook.sellback_share * made.discharged[row, level]
    stock = float(levels[-1] - made.discharged[row, -1])
    return outlook.bar_cost * bought + cost_after(outlook, work, stock)


@inlined
def _moved(
    is_selling: bool, levels: Integers, plan: Integers, step: Integers, stride: int, trial: Integers
) -> bool:
    """Put the nearest feasible plan in `trial`, and say whether it is new."""
    is_new, going_down, idle = False, 0, 0
    for level in range(len(plan) - 1):
        least = -levels[level + 1] if is_selling else 0
        flow = min(max(plan[level] + stride * step[level], least), levels[level] - going_down)
        idle = levels[level] - going_down - max(flow, 0)
        trial[level], going_down = flow, max(-flow, 0)
        is_new |= flow != plan[level]
    most_trades = min(idle, levels[-1] - going_down)
    trial[-1] = min(max(plan[-1] + stride * step[-1], 0), most_trades)
    return is_new or trial[-1] != plan[-1]


@lean_kernel
def _improve(
    outlook: Outlook,
    work: Work,
    moves: _Moves,
    least_gain: float,
    levels: Integers,
    plans: Integers,
    trial: Integers,
    made: Decisions,
) -> None:
    """Move each row's plan for as long as that pays, and write its decision in `made`."""
    is_selling = outlook.sellback_share > 0
    for row in range(len(levels)):
        held, plan = levels[row], plans[row]
        best, stride = _cost(outlook, work, held, plan, made, row), 0
        for level in range(len(held)):
            stride += held[level]
        while stride:
            improved = False
            for move in range(len(moves.steps)):
                is_tried = stride <= _SHORT_STRIDE or moves.is_simple[move]
                while is_tried and _moved(is_selling, held, plan, moves.steps[move], stride, trial):
                    cost = _cost(outlook, work, held, trial, made, row)
                    if cost >= best - least_gain:
                        break
                    best, improved = cost, True
                    for index in range(len(plan)):
                        plan[index] = trial[index]
            if not improved or stride > _SHORT_STRIDE:
                stride = 0 if stride == 1 else max(stride // _STRIDE_RATIO, 1)
        _cost(outlook, work, held, plan, made, row)


@cache
def _moves(bars: int, with_trades: bool) -> _Moves:
    """Each boundary alone, each run of them, and each pair in opposition; both ways."""
    unit = np.eye(bars + 1, dtype=np.int64)
    pairs = [(low, high) for low in range(bars) for high in range(low + 1, bars)]
    runs = [unit[low : high + 1].sum(axis=0) for low, high in pairs]
    steps = np.array([*unit[:bars], *runs, *(unit[low] - unit[high] for low, high in pairs)])
    if with_trades:
        trade = unit[bars]
        steps = np.vstack([trade, steps, steps + trade, steps - trade])
    steps = np.vstack([steps, -steps])
    return _Moves(steps, (np.count_nonzero(steps, axis=1) == 1).astype(np.int64))


def _top_trades_may_pay(outlook: Outlook) -> bool:
    """They cannot while power costs money and every customer is worth serving."""
    if outlook.sellback_share == 0:
        return False
    bars_gained = np.arange(outlook.slopes.shape[1], 0, -1)
    worth: Floats = outlook.penalty + outlook.bar_price * bars_gained
    return outlook.bar_cost < 0 or bool((outlook.slopes > worth).any())


@cache
def _first_trades(bars: int) -> _Moves:
    """One more trade at the top: by itself, by charging alone, and by discharging alone."""
    top, trade = np.eye(bars + 1, dtype=np.int64)[-2:]
    return _Moves(np.array([trade, trade + top, trade - top]), np.ones(3, np.int64))


def _searched(
    outlook: Outlook, moves: _Moves, least_gain: float, levels: Integers, plans: Integers
) -> Decisions:
    """Improve `plans` in place, and return them as decisions."""
    shape, trial = (len(levels), levels.shape[1] - 1), np.zeros(levels.shape[1], np.int64)
    made = Decisions(np.empty(shape, np.int64), np.empty(shape, np.int64))
    _improve(outlook, Work.for_outlook(outlook), moves, least_gain, levels, plans, trial, made)
    return made


def best_decisions(outlook: Outlook, levels: Integers, least_gain: float) -> Decisions:
    """The decision for each row of `levels`. Gains below `least_gain` count as ties."""
    bars, plans = levels.shape[1] - 1, np.zeros_like(levels)
    made = _searched(outlook, _moves(bars, False), least_gain, levels, plans)
    if not _top_trades_may_pay(outlook):
        return made
    # The moves with trades are many, so they are kept for the rows that show a use for them.
    made = _searched(outlook, _first_trades(bars), least_gain, levels, plans)
    rows = (plans[:, -1] > 0) | (outlook.bar_cost < 0)
    if rows.any():
        traded = _searched(outlook, _moves(bars, True), least_gain, levels[rows], plans[rows])
        made.charged[rows], made.discharged[rows] = traded.charged, traded.discharged
    return made
