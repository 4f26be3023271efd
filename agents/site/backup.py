"""One step of the site's dynamic program, over charge and two running peaks."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
from battenv.problems.battery import Battery, feasible_kw, next_charge_kwh, power_to_reach_kw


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


@inlined
def _place(nodes: Floats, lowest: int, value: float) -> tuple[int, float]:
    """The cell of a value that is no lower than node `lowest`, and its share of the way across."""
    cell = min(lowest, len(nodes) - 2)
    while cell < len(nodes) - 2 and nodes[cell + 1] <= value:
        cell += 1
    return cell, min((value - nodes[cell]) / (nodes[cell + 1] - nodes[cell]), 1.0)


@inlined
def _along_charge(later: Floats, first: int, second: int, cell: int, share: float) -> float:
    low = later[first, second, cell]
    return low + share * (later[first, second, cell + 1] - low)


@inlined
def _peaks_cost(
    grid: Grid, prices: Prices, later: Floats, peaks_kw: tuple[float, float],
    lowest: tuple[int, int], grid_kw: float, charge_kwh: float,
) -> float:  # fmt: skip
    """A step's cost and the value after it, at this grid power and next charge."""
    first_kw = max(peaks_kw[0], grid_kw) if prices.first else peaks_kw[0]
    second_kw = max(peaks_kw[1], grid_kw) if prices.second else peaks_kw[1]
    cost = max(grid_kw, 0.0) * prices.buy + min(grid_kw, 0.0) * prices.sell
    cost += prices.first * (first_kw - peaks_kw[0]) + prices.second * (second_kw - peaks_kw[1])
    position = charge_kwh / grid.cell_kwh
    cell = min(int(position), later.shape[2] - 2)
    first, across = _place(grid.first_kw, lowest[0], first_kw)
    second, up = _place(grid.second_kw, lowest[1], second_kw)
    for row in range(1 + (across > 0)):
        value = _along_charge(later, first + row, second, cell, position - cell)
        if up > 0:
            value += up * (
                _along_charge(later, first + row, second + 1, cell, position - cell) - value
            )
        cost += value * (across if row else 1.0 - across)
    return cost


@inlined
def _next_kink_kw(
    grid: Grid, prices: Prices, peaks_kw: tuple[float, float], lowest: tuple[int, int],
    net_kw: float, charge_kwh: float, battery_kw: float,
) -> float:  # fmt: skip
    """The next higher power at which the cost's slope changes."""
    above_kw = battery_kw + 1e-7
    reached_kwh = next_charge_kwh(grid.battery, charge_kwh, above_kw)
    node_kwh = (int(reached_kwh / grid.cell_kwh) + 1) * grid.cell_kwh
    kink_kw = power_to_reach_kw(grid.battery, charge_kwh, node_kwh)
    if above_kw < 0:
        kink_kw = min(kink_kw, 0.0)
    if above_kw < -net_kw:
        kink_kw = min(kink_kw, -net_kw)
    for slot in range(2):
        if prices.second if slot else prices.first:
            nodes = grid.second_kw if slot else grid.first_kw
            level_kw, node = peaks_kw[slot], lowest[slot]
            while level_kw <= net_kw + above_kw:
                node += 1
                level_kw = nodes[node] if node < len(nodes) else np.inf
            kink_kw = min(kink_kw, level_kw - net_kw)
    return max(kink_kw, above_kw)


@inlined
def _best(
    grid: Grid, prices: Prices, later: Floats, peaks_kw: tuple[float, float],
    lowest: tuple[int, int], net_kw: float, charge_kwh: float, convex: bool,
) -> tuple[float, float]:  # fmt: skip
    """Walk up the kinks from the deepest discharge; if the cost is convex, until it rises."""
    battery = grid.battery
    battery_kw = feasible_kw(battery, charge_kwh, -np.inf)
    highest_kw, least, best_kw = feasible_kw(battery, charge_kwh, np.inf), np.inf, 0.0
    while True:
        reached_kwh = next_charge_kwh(battery, charge_kwh, battery_kw)
        cost = _peaks_cost(grid, prices, later, peaks_kw, lowest, net_kw + battery_kw, reached_kwh)
        if cost <= least + 1e-9:
            least, best_kw = cost, battery_kw
        elif convex:
            break
        if battery_kw >= highest_kw:
            break
        kink_kw = _next_kink_kw(grid, prices, peaks_kw, lowest, net_kw, charge_kwh, battery_kw)
        battery_kw = min(kink_kw, highest_kw)
    return least, best_kw


@lean_kernel
def back_up(grid: Grid, prices: Prices, net_kw: Floats, later: Floats, values: Floats) -> None:
    """`later[state]` is the value expected after this step; `values[state]` gets that before it."""
    convex = 0.0 <= prices.sell <= prices.buy
    for state in range(len(net_kw)):
        for first in range(values.shape[1]):
            for second in range(values.shape[2]):
                peaks_kw = grid.first_kw[first], grid.second_kw[second]
                for cell in range(values.shape[3]):
                    values[state, first, second, cell] = _best(
                        grid, prices, later[state], peaks_kw, (first, second), net_kw[state],
                        cell * grid.cell_kwh, convex,
                    )[0]  # fmt: skip


@lean_kernel
def best_power_kw(
    grid: Grid, prices: Prices, later: Floats, first_kw: float, second_kw: float, net_kw: float,
    charge_kwh: float,
) -> float:  # fmt: skip
    lowest = _place(grid.first_kw, 0, first_kw)[0], _place(grid.second_kw, 0, second_kw)[0]
    return _best(grid, prices, later, (first_kw, second_kw), lowest, net_kw, charge_kwh, False)[1]
