"""One step of the site's dynamic program, over charge and two running peaks."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
from battenv.problems.battery import Battery, feasible_kw, next_charge_kwh, power_to_reach_kw

from ..common.interpolation import locate_even, locate_from

#: The walk over powers moves on by at least this, so that rounding cannot hold it at a kink.
_LEAST_STRIDE_KW = 1e-7
#: Of powers whose costs are this close, the highest is taken: a fuller battery is safer.
_TIE = 1e-9


class Grid(NamedTuple):
    battery: Battery
    cell_kwh: float
    #: The nodes of the two peaks, from zero.
    first_kw: Floats
    second_kw: Floats


class Prices(NamedTuple):
    """A step's prices: per kW of grid power, and of each peak's rise (0 outside its window)."""

    buy: float
    sell: float
    first: float
    second: float


class _State(NamedTuple):
    net_kw: float
    charge_kwh: float
    first_kw: float
    second_kw: float
    #: For each peak, a node that is not above it.
    first_node: int
    second_node: int


@inlined
def _along_charge(later: Floats, first: int, second: int, cell: int, share: float) -> float:
    low = later[first, second, cell]
    return low + share * (later[first, second, cell + 1] - low)


@inlined
def _cost(grid: Grid, prices: Prices, later: Floats, now: _State, battery_kw: float) -> float:
    """A step's cost at a feasible power, and the value after it."""
    grid_kw = now.net_kw + battery_kw
    first_kw = max(now.first_kw, grid_kw) if prices.first else now.first_kw
    second_kw = max(now.second_kw, grid_kw) if prices.second else now.second_kw
    cost = max(grid_kw, 0.0) * prices.buy + min(grid_kw, 0.0) * prices.sell
    cost += prices.first * (first_kw - now.first_kw) + prices.second * (second_kw - now.second_kw)
    reached_kwh = next_charge_kwh(grid.battery, now.charge_kwh, battery_kw)
    cell, share = locate_even(later.shape[2], reached_kwh / grid.cell_kwh)
    first, across = locate_from(grid.first_kw, now.first_node, first_kw)
    second, up = locate_from(grid.second_kw, now.second_node, second_kw)
    for row in range(2 if across > 0 else 1):
        value = _along_charge(later, first + row, second, cell, share)
        if up > 0:
            value += up * (_along_charge(later, first + row, second + 1, cell, share) - value)
        cost += value * (across if row else 1.0 - across)
    return cost


@inlined
def _next_level_kw(nodes: Floats, node: int, peak_kw: float, grid_kw: float) -> float:
    """The first that lies above `grid_kw`, of the peak and the nodes after it."""
    level_kw = peak_kw
    while level_kw <= grid_kw:
        node += 1
        level_kw = nodes[node] if node < len(nodes) else np.inf
    return level_kw


@inlined
def _next_kink_kw(grid: Grid, prices: Prices, now: _State, battery_kw: float) -> float:
    """The next higher power at which the cost's slope changes."""
    above_kw = battery_kw + _LEAST_STRIDE_KW
    grid_kw = now.net_kw + above_kw
    reached_kwh = next_charge_kwh(grid.battery, now.charge_kwh, above_kw)
    node_kwh = (int(reached_kwh / grid.cell_kwh) + 1) * grid.cell_kwh
    kink_kw = power_to_reach_kw(grid.battery, now.charge_kwh, node_kwh)
    if above_kw < 0:
        kink_kw = min(kink_kw, 0.0)
    if grid_kw < 0:
        kink_kw = min(kink_kw, -now.net_kw)
    if prices.first:
        level_kw = _next_level_kw(grid.first_kw, now.first_node, now.first_kw, grid_kw)
        kink_kw = min(kink_kw, level_kw - now.net_kw)
    if prices.second:
        level_kw = _next_level_kw(grid.second_kw, now.second_node, now.second_kw, grid_kw)
        kink_kw = min(kink_kw, level_kw - now.net_kw)
    return max(kink_kw, above_kw)


@inlined
def _best(
    grid: Grid, prices: Prices, later: Floats, now: _State, convex: bool
) -> tuple[float, float]:
    """Walk up the kinks from the deepest discharge; if the cost is convex, until it rises."""
    battery_kw = feasible_kw(grid.battery, now.charge_kwh, -np.inf)
    highest_kw, least, best_kw = feasible_kw(grid.battery, now.charge_kwh, np.inf), np.inf, 0.0
    while True:
        cost = _cost(grid, prices, later, now, battery_kw)
        if cost <= least + _TIE:
            least, best_kw = cost, battery_kw
        elif convex:
            break
        if battery_kw >= highest_kw:
            break
        battery_kw = min(_next_kink_kw(grid, prices, now, battery_kw), highest_kw)
    return least, best_kw


@lean_kernel
def back_up(grid: Grid, prices: Prices, net_kw: Floats, later: Floats, values: Floats) -> None:
    """`later[state]` is the value expected after this step; `values[state]` gets that before it."""
    convex = 0.0 <= prices.sell <= prices.buy
    for state in range(len(net_kw)):
        for first in range(values.shape[1]):
            for second in range(values.shape[2]):
                first_kw, second_kw = grid.first_kw[first], grid.second_kw[second]
                for cell in range(values.shape[3]):
                    charge_kwh = cell * grid.cell_kwh
                    now = _State(net_kw[state], charge_kwh, first_kw, second_kw, first, second)
                    least, _ = _best(grid, prices, later[state], now, convex)
                    values[state, first, second, cell] = least


@lean_kernel
def best_power_kw(
    grid: Grid, prices: Prices, later: Floats, peaks_kw: Floats, net_kw: float, charge_kwh: float
) -> float:
    """The best power off the grid, given both peaks and the value expected after this step."""
    first, _ = locate_from(grid.first_kw, 0, peaks_kw[0])
    second, _ = locate_from(grid.second_kw, 0, peaks_kw[1])
    now = _State(net_kw, charge_kwh, peaks_kw[0], peaks_kw[1], first, second)
    return _best(grid, prices, later, now, False)[1]
