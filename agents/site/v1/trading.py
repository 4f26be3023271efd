"""Trading energy on a forecast, by dynamic programming over the charge."""

from typing import NamedTuple

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
from battenv.problem import clip
from battenv.problems.battery import next_charge_kwh, power_to_reach_kw
from battenv.problems.site.v1.operation import Operation, applied_kw, curtailed_grid_kw

from ...common.interpolation import locate_even
from .guard import guarded_kw

#: Costs are equal within this share of what a full battery costs.
_TIE = 1e-10


class Forecast(NamedTuple):
    """What is expected of each coming step."""

    buy: Floats
    sell: Floats
    net_kw: Floats
    #: The guard: the charge to have after each step, and the most to import in it.
    reserve_kwh: Floats
    limit_kw: Floats


@inlined
def step_cost(
    operation: Operation, buy: float, sell: float, net_kw: float, battery_kw: float
) -> float:
    grid_kw = curtailed_grid_kw(operation, net_kw, battery_kw)
    per_hour = buy * max(grid_kw, 0.0) + sell * min(grid_kw, 0.0)
    return (per_hour + operation.wear_per_kwh * abs(battery_kw)) * operation.battery.step_hours


@inlined
def best_trade(
    operation: Operation,
    buy: float,
    sell: float,
    net_kw: float,
    usable_kwh: float,
    reserve_kwh: float,
    room_kw: float,
    later: Floats,
) -> tuple[float, float]:
    """The least of a step's cost plus `later` at the charge it leaves, and the power that gives it.

    Powers are as `guarded_kw` allows. Both costs are piecewise linear, so it is enough to try
    every kink. Of equals, idling comes first.
    """
    battery, levels = operation.battery, len(later)
    cell_kwh = battery.capacity_kwh / (levels - 1)
    per_kwh, tie = 1.0 / cell_kwh, _TIE * (abs(buy) + abs(sell)) * battery.capacity_kwh
    lowest_kw = guarded_kw(battery, usable_kwh, -battery.power_kw, reserve_kwh, room_kw)
    lowest_kw = applied_kw(operation, usable_kwh, net_kw, lowest_kw)
    highest_kw = applied_kw(operation, usable_kwh, net_kw, room_kw)
    least, best_kw = 1e300, 0.0
    for kink_kw in (0.0, -net_kw, -net_kw - operation.export_limit_kw, lowest_kw, highest_kw):
        battery_kw = clip(kink_kw, lowest_kw, highest_kw)
        reached_kwh = next_charge_kwh(battery, usable_kwh, battery_kw)
        cell, share = locate_even(levels, reached_kwh * per_kwh)
        cost = step_cost(operation, buy, sell, net_kw, battery_kw)
        cost += later[cell] + share * (later[cell + 1] - later[cell])
        if cost < least - tie:
            least, best_kw = cost, battery_kw
    first = int(next_charge_kwh(battery, usable_kwh, lowest_kw) * per_kwh) + 1
    last = min(int(next_charge_kwh(battery, usable_kwh, highest_kw) * per_kwh), levels - 1)
    for level in range(first, last + 1):
        battery_kw = power_to_reach_kw(battery, usable_kwh, level * cell_kwh)
        cost = step_cost(operation, buy, sell, net_kw, battery_kw) + later[level]
        if cost < least - tie:
            least, best_kw = cost, battery_kw
    return least, best_kw


@lean_kernel
def back_up(operation: Operation, forecast: Forecast, holding: float, values: Floats) -> None:
    """Fill zeroed `values[step, level]` with the cost after each step.

    `holding` is paid for each kWh that is held after a step. It only decides between equal plans.
    """
    levels = values.shape[1]
    cell_kwh = operation.battery.capacity_kwh / (levels - 1)
    for step in range(len(values) - 1, 0, -1):
        buy, sell, net_kw = forecast.buy[step], forecast.sell[step], forecast.net_kw[step]
        reserve_kwh, room_kw = forecast.reserve_kwh[step], forecast.limit_kw[step] - net_kw
        for level in range(levels):
            usable_kwh = level * cell_kwh
            least, _ = best_trade(
                operation, buy, sell, net_kw, usable_kwh, reserve_kwh, room_kw, values[step]
            )
            values[step - 1, level] = least - holding * usable_kwh
