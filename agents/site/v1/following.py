"""The controllers' compiled loops, which run a stretch of a month on from a state.

The state is a row of the environment's. Only its step, charge and peaks are kept up.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, lean_kernel
from battenv.problems.battery import next_charge_kwh
from battenv.problems.site.kernels import CHARGE, MONTH, NET_KW, PEAKS, STEP, added_demand_cost
from battenv.problems.site.v1.kernels import Model
from battenv.problems.site.v1.operation import applied_kw, curtailed_grid_kw

from .guard import guarded_kw, limit_kw
from .habits import habitual_kw
from .trading import best_trade


class Rule(NamedTuple):
    limits_kw: Floats
    kept_kwh: float
    fill_kwh: float
    #: By step of the month.
    habits: Integers


class Trades(NamedTuple):
    """The values of `trading.back_up` for some steps, their own prices, and their guard."""

    first_step: int
    buy: Floats
    sell: Floats
    reserve_kwh: Floats
    #: By demand charge.
    limits_kw: Floats
    values: Floats


@inlined
def usable_kwh_of(model: Model, own: Floats) -> float:
    return max(own[CHARGE] - model.operation.reserve_kwh, 0.0)


@inlined
def advance(model: Model, own: Floats, wanted_kw: float) -> None:
    operation, now, usable_kwh = model.operation, int(own[STEP]), usable_kwh_of(model, own)
    net_kw = model.site.table[now, NET_KW]
    battery_kw = applied_kw(operation, usable_kwh, net_kw, wanted_kw)
    grid_kw = curtailed_grid_kw(operation, net_kw, battery_kw)
    added_demand_cost(model.site, own, int(own[MONTH]), now, grid_kw)
    own[CHARGE] = operation.reserve_kwh + next_charge_kwh(operation.battery, usable_kwh, battery_kw)
    own[STEP] = now + 1


@lean_kernel
def follow_rule(model: Model, rule: Rule, own: Floats, wanted_kw: Floats) -> None:
    """Take a step for each value of `wanted_kw`, and write there what the rule wants."""
    site, operation, peaks_kw = model.site, model.operation, own[PEAKS:]
    for at in range(len(wanted_kw)):
        now, usable_kwh = int(own[STEP]), usable_kwh_of(model, own)
        net_kw, habit = site.table[now, NET_KW], rule.habits[now - site.bounds[int(own[MONTH])]]
        traded_kw = habitual_kw(operation, habit, usable_kwh, net_kw, rule.fill_kwh)
        room_kw = limit_kw(site.in_window[now], rule.limits_kw, peaks_kw) - net_kw
        wanted_kw[at] = guarded_kw(operation.battery, usable_kwh, traded_kw, rule.kept_kwh, room_kw)
        advance(model, own, wanted_kw[at])


@lean_kernel
def follow_trades(
    model: Model, trades: Trades, stale_kw: Floats, own: Floats, wanted_kw: Floats
) -> None:
    """As `follow_rule`, but stop once a peak reaches `stale_kw` and outdates the guard."""
    site, operation, peaks_kw = model.site, model.operation, own[PEAKS:]
    for at in range(len(wanted_kw)):
        now, usable_kwh = int(own[STEP]), usable_kwh_of(model, own)
        net_kw, row = site.table[now, NET_KW], now - trades.first_step
        buy, sell, later = trades.buy[row], trades.sell[row], trades.values[row]
        _, traded_kw = best_trade(operation, buy, sell, net_kw, usable_kwh, 0.0, np.inf, later)
        room_kw = limit_kw(site.in_window[now], trades.limits_kw, peaks_kw) - net_kw
        reserve_kwh = trades.reserve_kwh[row]
        wanted_kw[at] = guarded_kw(operation.battery, usable_kwh, traded_kw, reserve_kwh, room_kw)
        advance(model, own, wanted_kw[at])
        for charge in range(len(stale_kw)):
            if peaks_kw[charge] >= stale_kw[charge]:
                return
