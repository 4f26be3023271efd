"""The lattice of charge and allowance again, with values that are never too high.

Charging leaves the allowance alone, and withdrawing leaves allowance less charge. Round that
quantity, the charge before a move and the charge after it, all at one random threshold. Both states
become nodes, with the weights of `lattice.interpolate`, and the move becomes one of the two whole
moves beside it, with the true move as its mean. So if those two are priced on a line below the true
cost, the best whole move at each node gives a table whose interpolant is below the true value.

The cost is convex in the move, and linear but for its kinks: the limits, and the end of the free
surplus. The two whole moves round a kink are priced on a line through the kink. Any slope between
those on its two sides will do, and each square of the lattice may have its own. The one that loses
least is the worth of charge there, which leaves an error of the second order in the cell.
"""

import math
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
from battenv.problem import clip
from battenv.problems.battery_aging.intraday import reach_kwh
from battenv.problems.battery_aging.kernels import Model

#: Stands for the value after a move that leaves the lattice, and for the slope beyond a limit.
_BARRED = 1e150


class _Kink(NamedTuple):
    """A move at which the cost bends. Moves are in cells, and negative ones withdraw."""

    move: float
    cost: float
    slope_before: float
    slope_after: float


class _Scratch(NamedTuple):
    #: By whole move from the lowest, charge and allowance: the value after that move.
    moved: Floats
    #: By charge and allowance.
    best: Floats
    worths: Floats
    #: By square, with a border that repeats the outermost ones.
    slopes: Floats


@inlined
def _move_whole(later: Floats, move: int, moved: Floats) -> None:
    withdrawn = max(-move, 0)
    for charge in range(len(later)):
        row = moved[charge]
        for allowance in range(len(row)):
            row[allowance] = _BARRED
        if 0 <= charge + move < len(later):
            able, reached = row[withdrawn:], later[charge + move]
            for allowance in range(len(able)):
                able[allowance] = reached[allowance]


@inlined
def _choose_slopes(kink: _Kink, below: Floats, above: Floats, scratch: _Scratch) -> None:
    """For each square, the slope that loses as little at its dearest corner as at its cheapest."""
    worths, slopes, share = scratch.worths, scratch.slopes, kink.move - math.floor(kink.move)
    rows, columns = worths.shape
    for charge in range(rows):
        for allowance in range(columns):
            low, high = below[charge, allowance], above[charge, allowance]
            # Of two moves that leave the lattice, the longer one leaves it first.
            if kink.move < 0:
                worth = _BARRED if low == _BARRED else low - high
            else:
                worth = -_BARRED if high == _BARRED else low - high
            worths[charge, allowance] = clip(worth, kink.slope_before, kink.slope_after)
    for square in range(rows + 1):
        first = min(max(square - 1, 0), rows - 2)
        near, far, row = worths[first], worths[first + 1], slopes[square]
        for left in range(columns - 1):
            least = min(min(near[left], near[left + 1]), min(far[left], far[left + 1]))
            most = max(max(near[left], near[left + 1]), max(far[left], far[left + 1]))
            row[left + 1] = most + share * (least - most)
        row[0], row[columns] = row[1], row[columns - 1]


@lean_kernel
def _try_kink(kink: _Kink, lowest: int, scratch: _Scratch) -> None:
    """Lower `best` by the two whole moves round a kink, at the least price of any square beside."""
    whole = math.floor(kink.move)
    share = kink.move - whole
    if share == 0:
        return
    below, above = scratch.moved[whole - lowest], scratch.moved[whole + 1 - lowest]
    _choose_slopes(kink, below, above, scratch)
    for charge in range(len(below)):
        near, far, best = scratch.slopes[charge], scratch.slopes[charge + 1], scratch.best[charge]
        for node in range(len(best)):
            least = min(min(near[node], near[node + 1]), min(far[node], far[node + 1]))
            most = max(max(near[node], near[node + 1]), max(far[node], far[node + 1]))
            rounded_down = below[charge, node] - share * most
            rounded_up = above[charge, node] + (1.0 - share) * least
            best[node] = min(best[node], kink.cost + min(rounded_down, rounded_up))


@lean_kernel
def _back_up(
    model: Model,
    season: int,
    step: int,
    capacity_kwh: float,
    later: Floats,
    scratch: _Scratch,
    expected: Floats,
) -> None:
    tariff, cells, best = model.tariff[step], len(later) - 1, scratch.best
    cell_kwh = capacity_kwh / cells if capacity_kwh > 0 else 1.0
    buying = tariff / model.charge_efficiency * cell_kwh
    serving = tariff * model.discharge_efficiency * cell_kwh
    lowest = -(len(scratch.moved) // 2)
    for index in range(len(scratch.moved)):
        _move_whole(later, lowest + index, scratch.moved[index])
    for atom in range(model.net_kw.shape[2]):
        net_kw = model.net_kw[season, step, atom]
        probability = model.net_probabilities[season, step, atom]
        if probability == 0:
            continue
        up, free, down = reach_kwh(model, capacity_kwh, net_kw)
        up, down = min(up / cell_kwh, cells), min(down / cell_kwh, cells)
        free = min(free / cell_kwh, up)
        for charge in range(cells + 1):
            row = best[charge]
            for allowance in range(len(row)):
                row[allowance] = _BARRED
            for move in range(-int(down), int(up) + 1):
                cost = buying * max(move - free, 0.0) + serving * min(move, 0)
                after = scratch.moved[move - lowest, charge]
                for allowance in range(len(row)):
                    row[allowance] = min(row[allowance], after[allowance] + cost)
        _try_kink(_Kink(-down, -serving * down, -_BARRED, serving), lowest, scratch)
        if free < up:
            _try_kink(_Kink(free, 0.0, 0.0, buying), lowest, scratch)
            _try_kink(_Kink(up, buying * (up - free), buying, _BARRED), lowest, scratch)
        else:
            _try_kink(_Kink(up, 0.0, 0.0, _BARRED), lowest, scratch)
        idle_cost = tariff * model.step_hours * max(net_kw, 0.0)
        for charge in range(cells + 1):
            total, found = expected[charge], best[charge]
            for allowance in range(len(total)):
                total[allowance] += probability * (found[allowance] + idle_cost)


def longest_move(model: Model, cells: int) -> int:
    """A whole number of cells that no step can charge or withdraw more than."""
    share = model.power_per_kwh * model.step_hours / model.discharge_efficiency
    return min(math.floor(share * cells) + 2, cells)


def back_up_below(
    model: Model, season: int, step: int, capacity_kwh: float, later: Floats
) -> Floats:
    """As `lattice.back_up`, but below the true cost everywhere if `later`'s interpolant is."""
    rows, columns = later.shape
    scratch = _Scratch(
        moved=np.empty((2 * longest_move(model, rows - 1) + 1, rows, columns)),
        best=np.empty_like(later),
        worths=np.empty_like(later),
        slopes=np.empty((rows + 1, columns + 1)),
    )
    expected = np.zeros_like(later)
    _back_up(model, season, step, capacity_kwh, later, scratch, expected)
    return expected
