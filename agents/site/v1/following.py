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

from ...common.interpolation import locate
from .guard import Guard, given_way_kw, guarded_kw, limit_kw, room_under_kw
from .habits import habitual_kw
from .trading import best_trade


class Rule(NamedTuple):
    limits_kw: Floats
    kept_kwh: float
    fill_kwh: float
    #: By step of the month.
    habits: Integers


class Trades(NamedTuple):
    """The values of `trading.back_up` for some steps of one day, and those steps' own prices."""

    first_step: int
    weekend: int
    slot: Integers
    buy: Floats
    sell: Floats
    #: Steps × states, rising.
    net_kw: Floats
    values: Floats
    #: Room for one value a level.
    later: Floats


@inlined
def _usable_kwh(model: Model, own: Floats) -> float:
    return max(own[CHARGE] - model.operation.reserve_kwh, 0.0)


@inlined
def _advance(model: Model, own: Floats, wanted_kw: float) -> None:
    operation, now, usable_kwh = model.operation, int(own[STEP]), _usable_kwh(model, own)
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
        now, usable_kwh = int(own[STEP]), _usable_kwh(model, own)
        net_kw, habit = site.table[now, NET_KW], rule.habits[now - site.bounds[int(own[MONTH])]]
        traded_kw = habitual_kw(operation, habit, usable_kwh, net_kw, rule.fill_kwh)
        room_kw = limit_kw(site.in_window[now], rule.limits_kw, peaks_kw, 0.0) - net_kw
        wanted_kw[at] = guarded_kw(operation.battery, usable_kwh, traded_kw, rule.kept_kwh, room_kw)
        _advance(model, own, wanted_kw[at])


@inlined
def _traded_kw(model: Model, trades: Trades, row: int, net_kw: float, usable_kwh: float) -> float:
    values, later = trades.values[row], trades.later
    low, high, share = 0, 0, 0.0
    if len(values) > 1:
        low, share = locate(trades.net_kw[row], net_kw)
        high = low + 1
    for level in range(len(later)):
        later[level] = values[low, level] + share * (values[high, level] - values[low, level])
    buy, sell = trades.buy[row], trades.sell[row]
    return best_trade(model.operation, buy, sell, net_kw, usable_kwh, 0.0, np.inf, later)[1]


@lean_kernel
def follow_plan(
    model: Model, trades: Trades, guard: Guard, stale_kw: Floats, own: Floats, wanted_kw: Floats
) -> None:
    """As `follow_rule`, but stop once a peak reaches `stale_kw` and outdates the guard."""
    site, battery, peaks_kw = model.site, model.operation.battery, own[PEAKS:]
    needed_kwh = guard.needed_kwh[trades.weekend]
    for at in range(len(wanted_kw)):
        now, usable_kwh = int(own[STEP]), _usable_kwh(model, own)
        net_kw, row = site.table[now, NET_KW], now - trades.first_step
        slot = trades.slot[row]
        raised_kw = given_way_kw(guard.give_kw, needed_kwh[slot], usable_kwh)
        own_kw = limit_kw(site.in_window[now], guard.limits_kw, peaks_kw, 0.0)
        given_kw = limit_kw(site.in_window[now], guard.limits_kw, peaks_kw, raised_kw)
        room_kw = room_under_kw(own_kw, given_kw, net_kw)
        reserve_kwh = max(needed_kwh[slot + 1], guard.kept_kwh)
        traded_kw = _traded_kw(model, trades, row, net_kw, usable_kwh)
        eased_kw = limit_kw(site.in_window[now], guard.limits_kw, peaks_kw, -guard.ease_kw) - net_kw
        traded_kw = guarded_kw(battery, usable_kwh, traded_kw, reserve_kwh, max(eased_kw, 0.0))
        wanted_kw[at] = guarded_kw(battery, usable_kwh, traded_kw, needed_kwh[slot + 1], room_kw)
        _advance(model, own, wanted_kw[at])
        for charge in range(len(stale_kw)):
            if peaks_kw[charge] >= stale_kw[charge]:
                return
