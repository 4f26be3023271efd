"""One hour of the dynamic program whose state holds the cost so far.

Values are arrays of price nodes × wind nodes × levels × excesses, where the excess is the cost so
far less the threshold, on an even grid. A value never falls as the excess grows. A move shifts a
whole row of excesses by the same amount, so the inner loops compile to vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, kernel, lean_kernel
from battenv.problem import clip
from battenv.problems.wind_storage.kernels import Device, drawn_mwh, move_limits, wind_revenue

from ..common.interpolation import locate, locate_even

#: Where the risk-neutral price of a level changes the loss by less than this share of the loss's
#: scale, that price stands.
INDIFFERENCE = 1e-7


class Moves(NamedTuple):
    """Every move worth trying from each level. It ends `share` of the way above `target`."""

    source: Integers
    target: Integers
    share: Floats
    drawn_mwh: Floats


class Tail(NamedTuple):
    """The spacing of the excesses, and how a value goes on above the highest of them."""

    spacing: float
    rise_per_node: float
    ceiling: float


def list_moves(device: Device, levels: Floats) -> Moves:
    """The moves to each level in reach, to either limit, and nowhere."""
    rows = set()
    for source, charge_mwh in enumerate(levels):
        kept_mwh, (lowest, highest) = device.retention * charge_mwh, move_limits(device, charge_mwh)
        for move in np.unique(np.clip(np.append(levels - kept_mwh, 0.0), lowest, highest)):
            position = round((kept_mwh + move - levels[0]) / (levels[1] - levels[0]), 9)
            rows.add((source, min(max(position, 0), len(levels) - 1), round(move, 9)))
    sources, positions, moves = np.array(sorted(rows)).T
    drawn = np.array([drawn_mwh(device, move) for move in moves])
    return Moves(sources.astype(np.int64), positions.astype(np.int64), positions % 1, drawn)


@lean_kernel
def _pad(values: Floats, tail: Tail, padded: Floats) -> None:
    """Continue each row by its own length and two more, on both sides."""
    size = values.shape[1]
    for level in range(len(values)):
        row, wide = values[level], padded[level]
        lowest, highest, middle, above = row[0], row[-1], wide[size + 2 :], wide[2 * size + 2 :]
        for node in range(size + 2):
            wide[node] = lowest
        for node in range(size):
            middle[node] = row[node]
        for node in range(size + 2):
            above[node] = min(highest + (node + 1) * tail.rise_per_node, tail.ceiling)


@lean_kernel
def _lower_to_shifted(least: Floats, window: Floats, part: float, extra: float) -> None:
    """Lower `least` to the values `part` of a node beyond those of `window[1:]`, plus `extra`.

    Cubic interpolation: a linear one would add variance each hour, and so overstate the risk.
    """
    outer, inner = part * (part - 1.0) / 6.0, (part + 1.0) * (part - 2.0) / 2.0
    w0, w1, w2, w3 = outer * (2.0 - part), inner * (part - 1.0), -inner * part, outer * (part + 1.0)
    for node in range(len(least)):
        below, above = window[node + 1], window[node + 2]
        cubic = w0 * window[node] + w1 * below + w2 * above + w3 * window[node + 3]
        least[node] = min(least[node], clip(cubic, below, above) + extra)


@kernel
def back_up_tail(
    after: Floats, moves: Moves, prices: Floats, wind_mwh: Floats, tail: Tail, before: Floats
) -> None:
    """Fill `before` with the least value that a move leads to."""
    size = after.shape[3]
    padded, blend = np.empty((after.shape[2], 3 * size + 4)), np.empty(size + 3)
    for price_node, price in enumerate(prices):
        for wind_node in range(len(wind_mwh)):
            _pad(after[price_node, wind_node], tail, padded)
            least, revenue = before[price_node, wind_node], wind_revenue(price, wind_mwh[wind_node])
            least.fill(tail.ceiling)
            for move in range(len(moves.source)):
                shift = (price * moves.drawn_mwh[move] - revenue) / tail.spacing
                extra = max(shift - size, 0.0) * tail.rise_per_node
                shift = clip(shift, -size, size)
                first, target = size + 1 + math.floor(shift), moves.target[move]
                window = padded[target, first:]
                if moves.share[move] > 0.0:
                    share, upper = moves.share[move], padded[target + 1, first:]
                    for node in range(size + 3):
                        blend[node] = window[node] + share * (upper[node] - window[node])
                    window = blend
                _lower_to_shifted(least[moves.source[move]], window, shift % 1.0, extra)


@inlined
def _value_at(row: Floats, tail: Tail, position: float) -> float:
    beyond = position - (len(row) - 1)
    if beyond >= 0.0:
        return min(row[-1] + beyond * tail.rise_per_node, tail.ceiling)
    low, share = locate_even(len(row), position)
    return row[low] + share * (row[low + 1] - row[low])


@inlined
def _position_of(row: Floats, tail: Tail, value: float) -> float:
    if value >= row[-1]:
        return len(row) - 1 + (value - row[-1]) / tail.rise_per_node
    low, share = locate(row, value)
    return low + (share if row[low + 1] > row[low] else 0.0)


@inlined
def _premium_nodes(row: Floats, tail: Tail, value: float, neutral: float) -> float:
    """How far from the position `neutral` the row reaches `value`."""
    tolerance = INDIFFERENCE * min(tail.rise_per_node * len(row), tail.ceiling)
    there = _value_at(row, tail, neutral)
    if abs(there - value) <= tolerance:
        return 0.0
    nearest = value + tolerance if there > value else value - tolerance
    return _position_of(row, tail, nearest) - neutral


@kernel
def risk_premiums(
    after: Floats, neutral: Floats, kept: tuple[Integers, Integers, Integers], tail: Tail
) -> Floats:
    """How much more one more level is worth under the risk than in expectation, in currency.

    Its worth under the risk is the payment that would leave the value as it is. The result is for
    the `kept` price nodes × wind nodes × excesses, and for each gap between levels.
    """
    price_nodes, wind_nodes, excess_nodes = kept
    gaps = after.shape[2] - 1
    premiums = np.empty((len(price_nodes), len(wind_nodes), len(excess_nodes), gaps))
    for price, price_node in enumerate(price_nodes):
        for wind, wind_node in enumerate(wind_nodes):
            values = after[price_node, wind_node]
            for gap in range(gaps):
                worth = (neutral[price_node, gap] - neutral[price_node, gap + 1]) / tail.spacing
                fuller = values[gap + 1]
                for excess, node in enumerate(excess_nodes):
                    nodes = _premium_nodes(fuller, tail, values[gap, node], node + worth)
                    premiums[price, wind, excess, gap] = nodes * tail.spacing
    return premiums
