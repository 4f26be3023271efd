"""A compiled dual simplex method for LPs of a few variables and many hyperplanes:

    minimise  cost·x + θ   such that   0 <= x <= high,   rows x <= limits,
    and θ is above every hyperplane at the state, origin + effect x.

A basis is as many tight constraints as there are variables. What callers take from it is a mixture
of the hyperplanes, which lies below their maximum however well the LP was solved.
"""

from typing import NamedTuple, Self

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import inlined

#: Kinds of tight constraint. One of `rows` has its own number.
_HYPERPLANE, _BOUND = -1, -2
_LEAST_PIVOT, _LEAST_VIOLATION = 1e-9, 1e-8
#: Ends a cycle among tied bases.
_MAX_PIVOTS = 200


class SmallLp(NamedTuple):
    """The caller fills `high`, `limits` and `origin`. The arrays after them are the method's."""

    cost: Floats
    rows: Floats
    effect: Floats
    high: Floats
    limits: Floats
    origin: Floats
    #: x and then θ; and the state that they lead to.
    point: Floats
    state: Floats
    #: Of the tight constraints, each written as coefficients·point >= side.
    inverse: Floats
    sides: Floats
    prices: Floats
    kinds: Integers
    #: Each tight hyperplane's slopes and then its intercept.
    tight_planes: Floats
    #: Scratch: a constraint that enters, and it as a sum of the tight ones.
    entering: Floats
    shares: Floats

    @classmethod
    def of(cls, cost: Floats, rows: Floats, effect: Floats) -> Self:
        size, states = len(cost) + 1, len(effect)
        return cls(
            cost=cost,
            rows=np.ascontiguousarray(rows),
            effect=np.ascontiguousarray(effect),
            high=np.zeros(len(cost)),
            limits=np.zeros(len(rows)),
            origin=np.zeros(states),
            point=np.zeros(size),
            state=np.zeros(states),
            inverse=np.zeros((size, size)),
            sides=np.zeros(size),
            prices=np.zeros(size),
            kinds=np.zeros(size, np.int64),
            tight_planes=np.zeros((size, states + 1)),
            entering=np.zeros(size),
            shares=np.zeros(size),
        )


@inlined
def _highest(planes: Floats, count: int, state: Floats, heights: Floats) -> int:
    for plane in range(count):
        heights[plane] = planes[-1, plane]
    for axis in range(len(state)):
        coordinate = state[axis]
        for plane in range(count):
            heights[plane] += planes[axis, plane] * coordinate
    best, best_height = 0, heights[0]
    for plane in range(count):
        if heights[plane] > best_height:
            best, best_height = plane, heights[plane]
    return best


@inlined
def _write_plane(lp: SmallLp, planes: Floats, plane: int) -> float:
    """Put a hyperplane's constraint in `entering`, and return its side."""
    side = planes[-1, plane]
    for axis in range(len(lp.origin)):
        side += planes[axis, plane] * lp.origin[axis]
    for column in range(len(lp.cost)):
        lp.entering[column] = 0.0
        for axis in range(len(lp.origin)):
            lp.entering[column] -= planes[axis, plane] * lp.effect[axis, column]
    lp.entering[-1] = 1.0
    return float(side)


@inlined
def _write_most_violated(lp: SmallLp) -> tuple[float, float, int]:
    """Put the worst bound or row in `entering`. Returns its violation, its side and its kind."""
    size = len(lp.cost)
    worst, side, kind, bounded, sign = 0.0, 0.0, _BOUND, 0, 0.0
    for column in range(size):
        if -lp.point[column] > worst:
            worst, side, bounded, sign = -lp.point[column], 0.0, column, 1.0
        if lp.point[column] - lp.high[column] > worst:
            worst, side = lp.point[column] - lp.high[column], -lp.high[column]
            bounded, sign = column, -1.0
    for row in range(len(lp.rows)):
        excess = -lp.limits[row]
        for column in range(size):
            excess += lp.rows[row, column] * lp.point[column]
        if excess > worst:
            worst, side, kind = excess, -lp.limits[row], row
    for column in range(size):
        lp.entering[column] = 0.0 if kind == _BOUND else -lp.rows[kind, column]
    if kind == _BOUND:
        lp.entering[bounded] = sign
    lp.entering[size] = 0.0
    return worst, side, kind


@inlined
def _start(lp: SmallLp, side: float) -> int:
    """The basis of the entering hyperplane, with each variable at the bound that it favours."""
    last = len(lp.cost)
    for row in range(last + 1):
        for column in range(last + 1):
            lp.inverse[row, column] = 0.0
    for column in range(last):
        rise = lp.cost[column] - lp.entering[column]
        sign = 1.0 if rise >= 0 else -1.0
        lp.inverse[column, column], lp.inverse[last, column] = sign, -sign * lp.entering[column]
        lp.sides[column] = 0.0 if rise >= 0 else -lp.high[column]
        lp.prices[column], lp.kinds[column] = abs(rise), _BOUND
    lp.inverse[last, last], lp.prices[last] = 1.0, 1.0
    lp.sides[last], lp.kinds[last] = side, _HYPERPLANE
    return last


@inlined
def _pivot(lp: SmallLp, side: float, kind: int) -> int:
    """Make the entering constraint tight. Returns its place in the basis, or -1 if it has none."""
    size, place, step = len(lp.point), -1, np.inf
    for tight in range(size):
        share = 0.0
        for row in range(size):
            share += lp.entering[row] * lp.inverse[row, tight]
        lp.shares[tight] = share
        if share > _LEAST_PIVOT and lp.prices[tight] < step * share:
            place, step = tight, lp.prices[tight] / share
    if place >= 0:
        for row in range(size):
            scaled = lp.inverse[row, place] / lp.shares[place]
            for tight in range(size):
                lp.inverse[row, tight] -= lp.shares[tight] * scaled
            lp.inverse[row, place] = scaled
            lp.prices[row] = max(lp.prices[row] - step * lp.shares[row], 0.0)
        lp.prices[place], lp.sides[place], lp.kinds[place] = step, side, kind
    return place


@inlined
def _locate(lp: SmallLp) -> None:
    for row in range(len(lp.point)):
        total = 0.0
        for tight in range(len(lp.point)):
            total += lp.inverse[row, tight] * lp.sides[tight]
        lp.point[row] = total


@inlined
def _move_state(lp: SmallLp) -> bool:
    """Bring the state up to date, and say whether it moved."""
    has_moved = False
    for axis in range(len(lp.state)):
        coordinate = lp.origin[axis]
        for column in range(len(lp.cost)):
            coordinate += lp.effect[axis, column] * lp.point[column]
        has_moved |= abs(coordinate - lp.state[axis]) > _LEAST_VIOLATION
        lp.state[axis] = coordinate
    return has_moved


@inlined
def settle(
    lp: SmallLp, planes: Floats, count: int, heights: Floats, tolerance: float, is_new: bool
) -> None:
    """Solve until θ is within `tolerance` of the hyperplanes.

    Args:
        lp: If `is_new`, its state is a guess at the answer; otherwise it goes on from its basis.
        planes: A column of slopes and then an intercept for each. The first `count` are used.
        count: At least 1.
        heights: Scratch, as long as `count`.
        tolerance: In the costs' unit.
        is_new: Whether `high`, `limits` or `origin` has changed.
    """
    violation, side, kind, plane, height = 0.0, 0.0, _BOUND, 0, 0.0
    for _ in range(_MAX_PIVOTS):
        if violation <= _LEAST_VIOLATION:
            plane = _highest(planes, count, lp.state, heights)
            height = heights[plane]
            if not is_new and height <= lp.point[-1] + tolerance:
                return
            side, kind = _write_plane(lp, planes, plane), _HYPERPLANE
        place = _start(lp, side) if is_new else _pivot(lp, side, kind)
        if place < 0:
            return
        if kind == _HYPERPLANE:
            for axis in range(len(planes)):
                lp.tight_planes[place, axis] = planes[axis, plane]
        is_new = False
        _locate(lp)
        violation, side, kind = _write_most_violated(lp)
        is_feasible = violation <= _LEAST_VIOLATION
        if is_feasible and not _move_state(lp) and height <= lp.point[-1] + tolerance:
            return


@inlined
def mix_planes(lp: SmallLp, mixed: Floats) -> float:
    """Write the tight hyperplanes' mean, weighed by their prices. Returns the first row's price."""
    total, row_price = 0.0, 0.0
    for axis in range(len(mixed)):
        mixed[axis] = 0.0
    for tight in range(len(lp.kinds)):
        if lp.kinds[tight] == _HYPERPLANE:
            total += lp.prices[tight]
            for axis in range(len(mixed)):
                mixed[axis] += lp.prices[tight] * lp.tight_planes[tight, axis]
        elif lp.kinds[tight] == 0:
            row_price = lp.prices[tight]
    for axis in range(len(mixed)):
        mixed[axis] /= total
    return row_price
