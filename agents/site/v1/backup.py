"""The backward pass of the dynamic program over charge, running peaks and the load's state.

A table has a row for each level of charge, and a column for each combination of the peaks' nodes
and the load's states. Every inner loop runs along a row in single precision, so it is vectorised.

A step is first backed up with the peaks held where they are. The option to raise one then comes
from the least value over its higher nodes, since a table's values include the demand charges.
"""

import math
from typing import NamedTuple

import numpy as np

from battenv.arrays import Flags, Floats, Singles
from battenv.jit import inlined, kernel, lean_kernel
from battenv.problems.site.v1.operation import Operation

from .peaks import PeakColumns

_ZERO, _ONE, _UNLIMITED = np.float32(0), np.float32(1), np.float32(np.inf)
#: The cost of what cannot be done.
_NEVER = np.float32(1e30)


class Ahead(NamedTuple):
    """What is expected of each coming step."""

    buy: Floats
    sell: Floats
    #: Steps × peaks.
    charged: Flags
    #: Steps × the load's states.
    net_kw: Floats
    transition: Floats


class _Store(NamedTuple):
    """An `Operation` in single precision, on a grid of charges."""

    power_kw: np.float32
    export_limit_kw: np.float32
    charging_import_kw: np.float32
    discharging_export_kw: np.float32
    #: The powers that move the charge up and down by one level in a step.
    rise_kw: np.float32
    fall_kw: np.float32


class _Prices(NamedTuple):
    """Per kW, for a step."""

    buy: np.float32
    sell: np.float32
    wear: np.float32


class _Rows(NamedTuple):
    """Room for one value a column."""

    net_kw: Singles
    lowest_kw: Singles
    highest_kw: Singles
    #: Of one move: its cost, and its share of the way from one level to the next.
    cost: Singles
    share: Singles
    #: Twice as long, so that it can be read one node higher in any peak.
    reached: Singles


@inlined
def _clip(value: np.float32, low: np.float32, high: np.float32) -> np.float32:
    return min(max(value, low), high)


@inlined
def _added_cost(
    store: _Store, prices: _Prices, net_kw: np.float32, battery_kw: np.float32
) -> np.float32:
    """What a power costs over idling, which stays small enough to round well at a large site."""
    idle_kw = max(net_kw, -store.export_limit_kw)
    grid_kw = max(net_kw + battery_kw, -store.export_limit_kw)
    bought = prices.buy * (max(grid_kw, _ZERO) - max(idle_kw, _ZERO))
    sold = prices.sell * (min(grid_kw, _ZERO) - min(idle_kw, _ZERO))
    return bought + sold + prices.wear * abs(battery_kw)


@inlined
def _find_limits(
    store: _Store, peaks: PeakColumns, charged: Flags, net_kw: Singles, rows: _Rows
) -> None:
    """The powers that each column allows. The highest is below the lowest if a peak must rise."""
    states, loads_kw, highest_kw = len(net_kw), rows.net_kw, rows.highest_kw
    for combination in range(len(loads_kw) // states):
        for state in range(states):
            loads_kw[combination * states + state] = net_kw[state]
    for at in range(len(loads_kw)):
        rows.lowest_kw[at] = _clip(
            -store.discharging_export_kw - loads_kw[at], -store.power_kw, _ZERO
        )
        highest_kw[at] = _clip(store.charging_import_kw - loads_kw[at], _ZERO, store.power_kw)
    for peak in range(len(charged)):
        if charged[peak]:
            node_kw = peaks.node_kw[peak]
            for at in range(len(loads_kw)):
                highest_kw[at] = min(highest_kw[at], node_kw[at] - loads_kw[at])


@inlined
def _discharge_fully(
    store: _Store,
    prices: _Prices,
    peaks: PeakColumns,
    charged: Flags,
    rows: _Rows,
    later: Singles,
    level: int,
    values: Singles,
) -> None:
    """Write one level's values under the deepest discharge, with any rise that it cannot prevent.

    A rise past the next node is ruled out here, and comes from that node's own value.
    """
    emptying_kw, per_kw = np.float32(-level) * store.fall_kw, _ONE / store.fall_kw
    reached, lowest_kw, columns = rows.reached, rows.lowest_kw, len(values)
    own = later[level]
    for at in range(columns):
        reached[at] = own[at]
    for passed in range(min(math.ceil(store.power_kw * per_kw), level)):
        above, below = later[level - passed], later[level - passed - 1]
        for at in range(columns):
            share = _clip(-lowest_kw[at] * per_kw - np.float32(passed), _ZERO, _ONE)
            reached[at] += share * (below[at] - above[at])
    for at in range(columns):
        battery_kw = max(lowest_kw[at], emptying_kw)
        values[at] = reached[at] + _added_cost(store, prices, rows.net_kw[at], battery_kw)
    for peak in range(len(charged)):
        if charged[peak]:
            node_kw, cell_per_kw = peaks.node_kw[peak], peaks.cell_per_kw[peak]
            next_node, price_beyond = reached[peaks.strides[peak] :], peaks.price_beyond[peak]
            for at in range(columns):
                grid_kw = rows.net_kw[at] + max(lowest_kw[at], emptying_kw)
                rise_kw = max(grid_kw - node_kw[at], _ZERO)
                share = rise_kw * cell_per_kw[at]
                cost = share * (next_node[at] - reached[at]) + rise_kw * price_beyond[at]
                values[at] += cost if share <= _ONE else _NEVER


@lean_kernel
def _try_move(
    store: _Store,
    prices: _Prices,
    rows: _Rows,
    later: Singles,
    cells: int,
    aim_kw: np.float32,
    values: Singles,
) -> None:
    """Lower the values by a move into the cell so many above, with the grid nearest `aim_kw`.

    A finite aim is a kink of the cost. It counts only inside the cell, whose ends are tried anyway.
    """
    width_kw = store.fall_kw if cells < 0 else store.rise_kw
    first_kw, per_kw, inside = np.float32(cells) * width_kw, _ONE / width_kw, 0
    cost, share, levels = rows.cost, rows.share, len(values)
    for at in range(len(cost)):
        low_kw = max(first_kw, rows.lowest_kw[at])
        high_kw = min(first_kw + width_kw, rows.highest_kw[at])
        battery_kw = _clip(aim_kw - rows.net_kw[at], low_kw, high_kw)
        added = _added_cost(store, prices, rows.net_kw[at], battery_kw)
        cost[at] = added if low_kw <= high_kw else _NEVER
        share[at] = _clip((battery_kw - first_kw) * per_kw, _ZERO, _ONE)
        inside += int((low_kw < battery_kw) & (battery_kw < high_kw))
    if aim_kw < _UNLIMITED and not inside:
        return
    for level in range(max(-cells, 0), min(levels, levels - 1 - cells)):
        own, below, above = values[level], later[level + cells], later[level + cells + 1]
        for at in range(len(cost)):
            own[at] = min(own[at], cost[at] + below[at] + share[at] * (above[at] - below[at]))


@inlined
def _allow_rises(peaks: PeakColumns, charged: Flags, values: Singles) -> None:
    for peak in range(len(charged)):
        if charged[peak]:
            stride, nodes = peaks.strides[peak], peaks.counts[peak]
            for level in range(len(values)):
                for first in range(0, values.shape[1], nodes * stride):
                    for node in range(nodes - 2, -1, -1):
                        own = values[level, first + node * stride :]
                        higher = values[level, first + (node + 1) * stride :]
                        for at in range(stride):
                            own[at] = min(own[at], higher[at])


@lean_kernel
def _back_up_step(
    store: _Store,
    prices: _Prices,
    peaks: PeakColumns,
    charged: Flags,
    net_kw: Singles,
    rows: _Rows,
    later: Singles,
    values: Singles,
) -> None:
    """From the values expected after a step, write those before it, once its load is known."""
    levels = len(values)
    _find_limits(store, peaks, charged, net_kw, rows)
    for level in range(levels):
        _discharge_fully(store, prices, peaks, charged, rows, later, level, values[level])
    falls = min(math.ceil(store.power_kw / store.fall_kw), levels - 1)
    rises = min(math.ceil(store.power_kw / store.rise_kw), levels - 1)
    for cells in range(-falls, rises):
        _try_move(store, prices, rows, later, cells, _UNLIMITED, values)
        if prices.buy != prices.sell:
            _try_move(store, prices, rows, later, cells, _ZERO, values)
        if store.export_limit_kw < _UNLIMITED:
            _try_move(store, prices, rows, later, cells, -store.export_limit_kw, values)
    _allow_rises(peaks, charged, values)


@kernel
def _back_up_steps(
    store: _Store,
    prices: Singles,
    peaks: PeakColumns,
    charged: Flags,
    net_kw: Singles,
    expectation: Singles,
    rows: _Rows,
    values: Singles,
    tables: Singles,
) -> None:
    states, last = len(expectation), len(tables) - 1
    for step in range(len(net_kw) - 1, -1, -1):
        own = _Prices(prices[step, 0], prices[step, 1], prices[step, 2])
        later, earlier = tables[min(step + 1, last)], tables[min(step, last)]
        _back_up_step(store, own, peaks, charged[step], net_kw[step], rows, later, values)
        # A level at a time is too small a product for BLAS to start threads for.
        for level in range(len(values)):
            by_state = values[level].reshape(-1, states)
            np.dot(by_state, expectation, earlier[level].reshape(-1, states))


def back_up(
    operation: Operation, peaks: PeakColumns, ahead: Ahead, last: Singles, kept: int = 0
) -> Singles:
    """The costs that are expected from the first step on, and after each of the first `kept` steps.

    Each table is by the state of the step before. `last` is that after the last step.
    """
    battery, (levels, columns) = operation.battery, last.shape
    cell_kw = battery.capacity_kwh / (levels - 1) / battery.step_hours
    store = _Store(
        power_kw=np.float32(battery.power_kw),
        export_limit_kw=np.float32(operation.export_limit_kw),
        charging_import_kw=np.float32(operation.charging_import_kw),
        discharging_export_kw=np.float32(operation.discharging_export_kw),
        rise_kw=np.float32(cell_kw / battery.charge_efficiency),
        fall_kw=np.float32(cell_kw * battery.discharge_efficiency),
    )
    wear = np.full(len(ahead.buy), operation.wear_per_kwh)
    prices = battery.step_hours * np.column_stack([ahead.buy, ahead.sell, wear])
    rows = _Rows(*(np.zeros(columns, dtype=np.float32) for _ in _Rows._fields))
    rows = rows._replace(reached=np.zeros(2 * columns, dtype=np.float32))
    tables = np.empty((kept + 1, levels, columns), dtype=np.float32)
    # Only differences count, and small numbers keep more of their digits.
    tables[-1] = last - last[0, 0]
    _back_up_steps(
        store,
        prices.astype(np.float32, order="C"),
        peaks,
        np.ascontiguousarray(ahead.charged),
        ahead.net_kw.astype(np.float32, order="C"),
        ahead.transition.T.astype(np.float32, order="C"),
        rows,
        np.empty_like(last),
        tables,
    )
    return tables
