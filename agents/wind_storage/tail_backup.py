"""One hour of the dynamic program whose state holds the cost so far.

Values are arrays of price nodes × wind nodes × levels × excesses, where the excess is the cost so
far less the threshold, on an even grid. A value never falls as the excess grows. A move shifts a
whole row of excesses by the same amount, so the inner loops compile to vector instructions.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, kernel, lean_kernel, uncompiled
from battenv.problem import clip
from battenv.problems.wind_storage.kernels import Device, drawn_mwh, move_limits, wind_revenue

from ..common.interpolation import locate, locate_even

#: Where the risk-neutral price of a level changes the loss by less than this share of the loss's
#: scale, that price stands.
INDIFFERENCE = 1e-7
#: Values that differ by less than this share of themselves may do so by rounding alone.
_ROUNDING = 1e-6

#: In single or double precision.
Values = NDArray[np.floating]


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
        kept_mwh = device.retention * charge_mwh
        lowest, highest = uncompiled(move_limits)(device, charge_mwh)
        for move in np.unique(np.clip(np.append(levels - kept_mwh, 0.0), lowest, highest)):
            position = round((kept_mwh + move - levels[0]) / (levels[1] - levels[0]), 9)
            rows.add((source, min(max(position, 0), len(levels) - 1), round(move, 9)))
    sources, positions, moves = np.array(sorted(rows)).T
    drawn = np.array([uncompiled(drawn_mwh)(device, move) for move in moves])
    return Moves(sources.astype(np.int64), positions.astype(np.int64), positions % 1, drawn)


class Scratch(NamedTuple):
    """Buffers in the values' precision."""

    padded: Values
    #: A move's values at the levels below and above where it ends.
    blended: Values
    #: Numbers pass through here to take that precision, which keeps the inner loops in it.
    factors: Values


@inlined
def _pad(values: Values, tail: Tail, padded: Values) -> None:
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


@inlined
def _lower_to_shifted(least: Values, wide: Values, shift: float, tail: Tail, cast: Values) -> None:
    """Lower `least` to a padded row's values, `shift` nodes further on.

    Cubic interpolation: a linear one would add variance each hour, and so overstate the risk.
    """
    size = len(least)
    cast[4] = max(shift - size, 0.0) * tail.rise_per_node
    shift = clip(shift, -float(size), float(size))
    whole = math.floor(shift)
    window, part = wide[size + 1 + whole :], shift - whole
    outer, inner = part * (part - 1.0) / 6.0, (part + 1.0) * (part - 2.0) / 2.0
    cast[0], cast[1] = outer * (2.0 - part), inner * (part - 1.0)
    cast[2], cast[3] = -inner * part, outer * (part + 1.0)
    w0, w1, w2, w3, extra = cast[0], cast[1], cast[2], cast[3], cast[4]
    for node in range(size):
        below, above = window[node + 1], window[node + 2]
        cubic = w0 * window[node] + w1 * below + w2 * above + w3 * window[node + 3]
        least[node] = min(least[node], min(max(cubic, below), above) + extra)


@inlined
def _fill(rows: Values, value: float) -> None:
    for row in range(rows.shape[0]):
        for node in range(rows.shape[1]):
            rows[row, node] = value


@lean_kernel
def _back_up_tail(
    after: Values,
    neutral: Floats,
    moves: Moves,
    prices: Floats,
    wind_mwh: Floats,
    tail: Tail,
    scratch: Scratch,
    before: Values,
) -> None:
    padded, blended, cast = scratch.padded, scratch.blended, scratch.factors
    for price_node in range(len(prices)):
        price = prices[price_node]
        for wind_node in range(len(wind_mwh)):
            _pad(after[price_node, wind_node], tail, padded)
            least, revenue = before[price_node, wind_node], wind_revenue(price, wind_mwh[wind_node])
            _fill(least, tail.ceiling)
            for move in range(len(moves.source)):
                shift = (price * moves.drawn_mwh[move] - revenue) / tail.spacing
                row, target, share = (
                    least[moves.source[move]],
                    moves.target[move],
                    moves.share[move],
                )
                if share == 0.0:
                    _lower_to_shifted(row, padded[target], shift, tail, cast)
                    continue
                # Each neighbouring level is paired with the payment that makes it as good. Without
                # that, blending them would be a gamble on the charge, and overstate the risk.
                gap = (neutral[price_node, target] - neutral[price_node, target + 1]) / tail.spacing
                _fill(blended, tail.ceiling)
                for side in range(2):
                    paid = shift + (side - share) * gap
                    _lower_to_shifted(blended[side], padded[target + side], paid, tail, cast)
                cast[0] = share
                weight, below, above = cast[0], blended[0], blended[1]
                for node in range(len(row)):
                    row[node] = min(row[node], below[node] + weight * (above[node] - below[node]))


def back_up_tail(
    after: Values,
    neutral: Floats,
    moves: Moves,
    prices: Floats,
    wind_mwh: Floats,
    tail: Tail,
    before: Values,
) -> None:
    """Fill `before` with the least value that a move leads to.

    `neutral` is the expected cost after the move, as price nodes × levels.
    """
    levels, size = after.shape[2:]
    scratch = Scratch(
        padded=np.empty((levels, 3 * size + 4), after.dtype),
        blended=np.empty((2, size), after.dtype),
        factors=np.empty(5, after.dtype),
    )
    _back_up_tail(after, neutral, moves, prices, wind_mwh, tail, scratch, before)


@inlined
def _value_at(row: Values, tail: Tail, position: float) -> float:
    beyond = position - (len(row) - 1)
    if beyond >= 0.0:
        return min(row[-1] + beyond * tail.rise_per_node, tail.ceiling)
    low, share = locate_even(len(row), position)
    return row[low] + share * (row[low + 1] - row[low])


@inlined
def _position_of(row: Values, tail: Tail, value: float) -> float:
    if value >= row[-1]:
        return len(row) - 1 + (value - row[-1]) / tail.rise_per_node
    low, share = locate(row, value)  # type: ignore[arg-type]  # either precision compiles
    return low + (share if row[low + 1] > row[low] else 0.0)


@inlined
def _premium_nodes(row: Values, tail: Tail, value: float, neutral: float) -> float:
    """How far from the position `neutral` the row reaches `value`."""
    scale = min(tail.rise_per_node * len(row), tail.ceiling)
    tolerance = max(INDIFFERENCE * scale, _ROUNDING * value)
    there = _value_at(row, tail, neutral)
    if abs(there - value) <= tolerance:
        return 0.0
    nearest = value + tolerance if there > value else value - tolerance
    return _position_of(row, tail, nearest) - neutral


@kernel
def risk_premiums(
    after: Values, neutral: Floats, kept: tuple[Integers, Integers, Integers], tail: Tail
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
