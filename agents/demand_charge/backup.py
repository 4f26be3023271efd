"""The Bellman backup over charge and running peak, compiled.

A table holds the expected cost after a step, by next peak and next charge, and is read by bilinear
interpolation. The power is not put on a grid. The cost bends only where the next charge or the
next peak is a node, where the battery or the meter changes direction, and where the peak starts
to rise, so those powers are the ones tried. A descent finds the best charge node. It also
tries ever longer strides, because interpolating the peak leaves plateaus that would trap it.
Unless the problem is convex, it starts from the best of a scan over the nodes in reach.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, kernel, lean_kernel
from battenv.problem import clip
from battenv.problems.battery import Battery, feasible_kw, next_charge_kwh, power_to_reach_kw
from battenv.problems.demand_charge.kernels import (
    EXPORT_PRICE,
    IMPORT_PRICE,
    MEAN_KW,
    ON_PEAK,
    STD_KW,
    Model,
    energy_cost,
)
from battenv.problems.demand_charge.problem import Situation

from ..common.interpolation import locate_even, locate_from

Tables = NDArray[np.float32]

SCANNED_NODES = 32
STRIDE_GROWTH = 4


class Grid(NamedTuple):
    #: Charge nodes are evenly spaced from zero.
    charge_step_kwh: float
    charge_levels: int
    peaks_kw: Floats
    convex: bool


class _Stage(NamedTuple):
    """What stays fixed while one state's best power is sought."""

    battery: Battery
    import_price: float
    export_price: float
    demand_price: float
    on_peak: bool
    net_kw: float
    peak_kw: float
    #: The peak's cell on the grid, and its share of the way across.
    peak_node: int
    peak_share: float


@inlined
def _stage(model: Model, grid: Grid, step: int, net_kw: float, peak_kw: float) -> _Stage:
    peak_node, peak_share = locate_from(grid.peaks_kw, 0, peak_kw)
    return _Stage(
        battery=model.battery,
        import_price=model.table[step, IMPORT_PRICE],
        export_price=model.table[step, EXPORT_PRICE],
        demand_price=model.demand_price,
        on_peak=model.table[step, ON_PEAK] > 0,
        net_kw=net_kw,
        peak_kw=peak_kw,
        peak_node=peak_node,
        peak_share=peak_share,
    )


@inlined
def _cost(stage: _Stage, grid: Grid, table: Tables, charge_kwh: float, battery_kw: float) -> float:
    """The step's cost at a feasible power, plus the table's value where it leads."""
    battery = stage.battery
    grid_kw = stage.net_kw + battery_kw
    cost = energy_cost(grid_kw, stage.import_price, stage.export_price, battery.step_hours)
    position = next_charge_kwh(battery, charge_kwh, battery_kw) * (1.0 / grid.charge_step_kwh)
    left, share = locate_even(grid.charge_levels, position)
    node, rise = stage.peak_node, stage.peak_share
    if stage.on_peak and grid_kw > stage.peak_kw:
        cost += stage.demand_price * (grid_kw - stage.peak_kw)
        node, rise = locate_from(grid.peaks_kw, node, grid_kw)
    low = table[node, left] * (1.0 - share) + table[node, left + 1] * share
    if rise == 0.0:
        return cost + low
    high = table[node + 1, left] * (1.0 - share) + table[node + 1, left + 1] * share
    return cost + low + rise * (high - low)


@inlined
def _node_kw(battery: Battery, grid: Grid, charge_kwh: float, node: int) -> float:
    """The power that leads to a charge node, or as near as the converter allows."""
    needed_kw = power_to_reach_kw(battery, charge_kwh, node * grid.charge_step_kwh)
    return clip(needed_kw, -battery.power_kw, battery.power_kw)


@lean_kernel
def _best_at_peak_nodes(
    stage: _Stage, grid: Grid, table: Tables, charge_kwh: float, low_kw: float, high_kw: float
) -> tuple[float, float]:
    """The least cost, and its power, among those that hold the peak or raise it to a node."""
    least, best_kw = np.inf, 0.0
    for node in range(stage.peak_node, len(grid.peaks_kw)):
        if node + 1 < len(grid.peaks_kw) and grid.peaks_kw[node + 1] - stage.net_kw <= low_kw:
            continue
        trial_kw = clip(max(grid.peaks_kw[node], stage.peak_kw) - stage.net_kw, low_kw, high_kw)
        cost = _cost(stage, grid, table, charge_kwh, trial_kw)
        if cost < least:
            least, best_kw = cost, trial_kw
        if trial_kw == high_kw:
            break
    return least, best_kw


@inlined
def _best_at_charge_nodes(
    stage: _Stage, grid: Grid, table: Tables, charge_kwh: float, origin: int
) -> tuple[float, float, int]:
    """The least cost, its power and its node, searching both ways from `origin`."""
    battery, per_kwh = stage.battery, 1.0 / grid.charge_step_kwh
    last = int(next_charge_kwh(battery, charge_kwh, battery.power_kw) * per_kwh) + 1
    last = min(last, grid.charge_levels - 1)
    first = min(int(next_charge_kwh(battery, charge_kwh, -battery.power_kw) * per_kwh), last)
    node = min(max(origin, first), last)
    best_kw = _node_kw(battery, grid, charge_kwh, node)
    least = _cost(stage, grid, table, charge_kwh, best_kw)
    if not grid.convex:
        for trial in range(first, last + 1, (last - first) // SCANNED_NODES + 1):
            trial_kw = _node_kw(battery, grid, charge_kwh, trial)
            cost = _cost(stage, grid, table, charge_kwh, trial_kw)
            if cost < least:
                least, best_kw, node = cost, trial_kw, trial
    while True:
        origin = node
        for direction in (1, -1):
            while first <= node + direction <= last:
                trial_kw = _node_kw(battery, grid, charge_kwh, node + direction)
                cost = _cost(stage, grid, table, charge_kwh, trial_kw)
                if cost >= least:
                    break
                least, best_kw, node = cost, trial_kw, node + direction
            if node != origin:
                break
        origin = node
        for direction, end in ((1, last), (-1, first)):
            trial, stride = origin, STRIDE_GROWTH
            while trial != end:
                trial = min(max(origin + direction * stride, first), last)
                trial_kw = _node_kw(battery, grid, charge_kwh, trial)
                cost = _cost(stage, grid, table, charge_kwh, trial_kw)
                if cost < least:
                    least, best_kw, node = cost, trial_kw, trial
                stride *= STRIDE_GROWTH
        if node == origin:
            return least, best_kw, node


@inlined
def _best(
    stage: _Stage, grid: Grid, table: Tables, charge_kwh: float, guess: int
) -> tuple[float, float, int]:
    """The least cost, its power, and a charge node near it. `guess` is a likely node."""
    battery = stage.battery
    low_kw = feasible_kw(battery, charge_kwh, -battery.power_kw)
    high_kw = feasible_kw(battery, charge_kwh, battery.power_kw)
    least, best_kw, node = _best_at_charge_nodes(stage, grid, table, charge_kwh, guess)
    if stage.on_peak:
        # Interpolation leaves a hump between peak nodes, which the descent cannot cross.
        cost, trial_kw = _best_at_peak_nodes(stage, grid, table, charge_kwh, low_kw, high_kw)
        if cost < least:
            least, best_kw = cost, trial_kw
            node = int(next_charge_kwh(battery, charge_kwh, trial_kw) / grid.charge_step_kwh)
            cost, trial_kw, node = _best_at_charge_nodes(stage, grid, table, charge_kwh, node)
            if cost < least:
                least, best_kw = cost, trial_kw
    for trial_kw in (0.0, -stage.net_kw):
        if low_kw <= trial_kw <= high_kw:
            cost = _cost(stage, grid, table, charge_kwh, trial_kw)
            if cost < least:
                least, best_kw = cost, trial_kw
    return least, best_kw, node


@lean_kernel
def back_up(
    model: Model, grid: Grid, step: int, factors: Floats, tables: Tables, values: Floats
) -> None:
    """Fill `values` (factor × peak × charge) for a step of the day, from the tables after it."""
    for factor in range(len(factors)):
        net_kw = model.table[step, MEAN_KW] + model.table[step, STD_KW] * factors[factor]
        table = tables[factor]
        for peak in range(len(grid.peaks_kw)):
            stage = _stage(model, grid, step, net_kw, grid.peaks_kw[peak])
            node = 0
            for charge in range(grid.charge_levels):
                values[factor, peak, charge], _, node = _best(
                    stage, grid, table, charge * grid.charge_step_kwh, node
                )


@inlined
def _blend(tables: Tables, nodes: Integers, weights: Floats, first_peak: int, out: Tables) -> None:
    for peak in range(first_peak, out.shape[0]):
        for charge in range(out.shape[1]):
            out[peak, charge] = 0.0
        for corner in range(len(nodes)):
            source, weight = tables[nodes[corner], peak], np.float32(weights[corner])
            for charge in range(out.shape[1]):
                out[peak, charge] += weight * source[charge]


@kernel
def decide(
    model: Model,
    grid: Grid,
    tables: Tables,
    now: Situation,
    nodes: Integers,
    weights: Floats,
    requested_kw: Floats,
) -> tuple[Floats, Floats]:
    """Costs and powers off the grid: of the best power or, where it is a number, the requested."""
    costs, powers_kw = np.empty(len(nodes)), np.empty(len(nodes))
    table = np.empty(tables.shape[2:], dtype=np.float32)
    for row in range(len(nodes)):
        clock, charge_kwh, peak_kw = now.clock[row], now.charge_kwh[row], now.peak_kw[row]
        stage = _stage(model, grid, clock % len(model.table), now.net_kw[row], peak_kw)
        _blend(tables[clock], nodes[row], weights[row], stage.peak_node, table)
        if np.isnan(requested_kw[row]):
            idle_node = int(charge_kwh / grid.charge_step_kwh)
            costs[row], powers_kw[row], _ = _best(stage, grid, table, charge_kwh, idle_node)
        else:
            powers_kw[row] = feasible_kw(model.battery, charge_kwh, requested_kw[row])
            costs[row] = _cost(stage, grid, table, charge_kwh, powers_kw[row])
    return costs, powers_kw
