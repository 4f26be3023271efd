"""Choosing each step's power from the dynamic program's tables, anywhere between their nodes."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Flags, Floats, Integers, Singles
from battenv.jit import inlined, kernel, lean_kernel
from battenv.problem import clip
from battenv.problems.battery import next_charge_kwh, power_to_reach_kw
from battenv.problems.site.kernels import NET_KW, PEAKS, STEP
from battenv.problems.site.v1.kernels import Model
from battenv.problems.site.v1.operation import Operation, applied_kw

from ...common.interpolation import locate, locate_even
from .following import advance, usable_kwh_of
from .peaks import PeakGrid
from .trading import step_cost

#: A peak's value is read from this many nodes.
_SPLINE_NODES = 3
#: A rising peak is tried at this many places in each of its cells.
_TRIES_A_CELL = 8
#: The walk over powers moves on by at least this share of the battery's, whatever the rounding.
_LEAST_STRIDE = 1e-7


class Plan(NamedTuple):
    """What is needed to act in some consecutive steps."""

    first_step: int
    #: The battery as the plan sees it.
    operation: Operation
    grid: PeakGrid
    #: By step.
    buy: Floats
    sell: Floats
    charged: Flags
    states: Integers
    weights: Floats
    #: The costs that are expected after each step.
    tables: Singles


class _Room(NamedTuple):
    #: By peak, before the step.
    peaks_kw: Floats
    #: Peaks × `_SPLINE_NODES`.
    spline: Floats


@inlined
def spline_at(nodes_kw: Floats, peak_kw: float, weights: Floats) -> int:
    """Write the weights of three nodes in a row, and return the first of them.

    They interpolate linearly, with each corner rounded by a parabola. With sharp corners, a peak
    that is worth raising a little would jump to the next node.
    """
    cell, share = locate(nodes_kw, peak_kw)
    middle = min(max(cell + (share >= 0.5), 1), len(nodes_kw) - 2)
    below_kw = nodes_kw[middle] - nodes_kw[middle - 1]
    above_kw = nodes_kw[middle + 1] - nodes_kw[middle]
    past_kw = clip(peak_kw - nodes_kw[middle], -below_kw, above_kw)
    reach_kw = min(below_kw, above_kw) / 2
    ramp_kw = max(past_kw, 0.0)
    if abs(past_kw) < reach_kw:
        ramp_kw = (past_kw + reach_kw) ** 2 / (4 * reach_kw)
    weights[0], weights[2] = (ramp_kw - past_kw) / below_kw, ramp_kw / above_kw
    weights[1] = 1.0 - weights[0] - weights[2]
    return middle - 1


@lean_kernel
def _cost(
    plan: Plan, row: int, net_kw: float, usable_kwh: float, battery_kw: float, room: _Room
) -> float:
    """The step's cost at a feasible power, and the cost that is expected after it."""
    grid, table, battery = plan.grid, plan.tables[row], plan.operation.battery
    counts, strides = grid.columns.counts, grid.columns.strides
    cost = step_cost(plan.operation, plan.buy[row], plan.sell[row], net_kw, battery_kw)
    first_column, corners = 0, 1
    for peak in range(len(counts)):
        peak_kw, nodes_kw = room.peaks_kw[peak], grid.nodes_kw[peak, : counts[peak]]
        if plan.charged[row, peak]:
            peak_kw = max(peak_kw, net_kw + battery_kw)
        first_column += strides[peak] * spline_at(nodes_kw, peak_kw, room.spline[peak])
        cost += grid.charges.prices[peak] * max(peak_kw - nodes_kw[-1], 0.0)
        corners *= _SPLINE_NODES
    position = next_charge_kwh(battery, usable_kwh, battery_kw) / battery.capacity_kwh
    level, share = locate_even(len(table), position * (len(table) - 1))
    for corner in range(corners):
        column, weight, digits = first_column, 1.0, corner
        for peak in range(len(counts)):
            column += strides[peak] * (digits % _SPLINE_NODES)
            weight *= room.spline[peak, digits % _SPLINE_NODES]
            digits //= _SPLINE_NODES
        if weight:
            for near in range(plan.states.shape[1]):
                at = column + plan.states[row, near]
                value = (1.0 - share) * table[level, at] + share * table[level + 1, at]
                cost += weight * plan.weights[row, near] * value
    return cost


@inlined
def _next_power_kw(
    plan: Plan, row: int, net_kw: float, usable_kwh: float, battery_kw: float, peaks_kw: Floats
) -> float:
    """The next higher power to try: a kink of the cost, or a small rise of a peak."""
    operation, battery = plan.operation, plan.operation.battery
    above_kw = battery_kw + _LEAST_STRIDE * battery.power_kw
    cell_kwh = battery.capacity_kwh / (plan.tables.shape[1] - 1)
    level = int(next_charge_kwh(battery, usable_kwh, above_kw) / cell_kwh) + 1
    next_kw = power_to_reach_kw(battery, usable_kwh, level * cell_kwh)
    for kink_kw in (0.0, -net_kw, -net_kw - operation.export_limit_kw):
        if kink_kw > above_kw:
            next_kw = min(next_kw, kink_kw)
    for peak in range(len(peaks_kw)):
        if not plan.charged[row, peak]:
            continue
        if peaks_kw[peak] > net_kw + above_kw:
            next_kw = min(next_kw, peaks_kw[peak] - net_kw)
            continue
        nodes_kw = plan.grid.nodes_kw[peak, : plan.grid.columns.counts[peak]]
        cell, _ = locate(nodes_kw, net_kw + above_kw)
        next_kw = min(next_kw, battery_kw + (nodes_kw[cell + 1] - nodes_kw[cell]) / _TRIES_A_CELL)
    return max(next_kw, above_kw)


@inlined
def _best_power_kw(plan: Plan, row: int, net_kw: float, usable_kwh: float, room: _Room) -> float:
    """Of equals, idling comes first."""
    power_kw = plan.operation.battery.power_kw
    battery_kw = applied_kw(plan.operation, usable_kwh, net_kw, -power_kw)
    highest_kw = applied_kw(plan.operation, usable_kwh, net_kw, power_kw)
    best_kw = 0.0
    least = _cost(plan, row, net_kw, usable_kwh, best_kw, room)
    while True:
        cost = _cost(plan, row, net_kw, usable_kwh, battery_kw, room)
        if cost < least:
            least, best_kw = cost, battery_kw
        if battery_kw >= highest_kw:
            return best_kw
        next_kw = _next_power_kw(plan, row, net_kw, usable_kwh, battery_kw, room.peaks_kw)
        battery_kw = min(next_kw, highest_kw)


@kernel
def follow_tables(model: Model, plan: Plan, own: Floats, wanted_kw: Floats) -> None:
    """Take a step for each value of `wanted_kw`, and write there the cheapest power."""
    members = plan.grid.charges.members
    peaks, charges = members.shape
    room = _Room(np.empty(peaks), np.empty((peaks, _SPLINE_NODES)))
    for at in range(len(wanted_kw)):
        now = int(own[STEP])
        for peak in range(peaks):
            room.peaks_kw[peak] = plan.grid.nodes_kw[peak, 0]
            for charge in range(charges):
                if members[peak, charge]:
                    room.peaks_kw[peak] = max(room.peaks_kw[peak], own[PEAKS + charge])
        net_kw, row = model.site.table[now, NET_KW], now - plan.first_step
        wanted_kw[at] = _best_power_kw(plan, row, net_kw, usable_kwh_of(model, own), room)
        advance(model, own, wanted_kw[at])
