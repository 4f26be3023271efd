"""Dynamic programming on a lattice of charge and allowance, the charge that may yet be withdrawn.

Both are counted in cells, a whole number of which fill the battery. Charging moves along the first
axis and withdrawing along the diagonal, so a move that ends between nodes ends on an edge, and
interpolation there can only overestimate a convex value. The allowance is a day's budget for the
resource decomposition, and the battery's whole life for `dp`.
"""

import math

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, kernel
from battenv.problems.battery_aging.intraday import FILL, KEEP, reach_kwh
from battenv.problems.battery_aging.kernels import Model

from ..common.interpolation import locate_even


@inlined
def interpolate(values: Floats, charge: float, allowance: float) -> float:
    """Linearly, on the triangles that the diagonals cut."""
    row, up = locate_even(values.shape[0], charge)
    column, across = locate_even(values.shape[1], allowance)
    side = values[row + 1, column] if up > across else values[row, column + 1]
    near, far = values[row, column], values[row + 1, column + 1]
    return near + max(up, across) * (side - near) + min(up, across) * (far - side)


@kernel
def _try_move(later: Floats, cells: float, cost: float, best: Floats) -> None:
    """Lower `best` wherever this move is possible and better. Negative `cells` withdraw."""
    near, far = int(abs(cells)), math.ceil(abs(cells))
    along = abs(cells) - near
    for charge in range(len(later) - far):
        if cells >= 0:
            row, close, beyond = best[charge], later[charge + near], later[charge + far]
        else:
            row, close = best[charge + far, far:], later[charge + far - near, far - near :]
            beyond = later[charge]
        for allowance in range(len(row)):
            value = close[allowance] + along * (beyond[allowance] - close[allowance])
            row[allowance] = min(row[allowance], value + cost)


@kernel
def back_up(model: Model, season: int, step: int, capacity_kwh: float, later: Floats) -> Floats:
    """The expected cost before a step's net demand is seen, given the cost after the step."""
    tariff, cells = model.tariff[step], len(later) - 1
    cell_kwh = capacity_kwh / cells if capacity_kwh > 0 else 1.0
    buying = tariff / model.charge_efficiency * cell_kwh
    serving = tariff * model.discharge_efficiency * cell_kwh
    expected, best = np.zeros_like(later), np.empty_like(later)
    for atom in range(model.net_kw.shape[2]):
        net_kw = model.net_kw[season, step, atom]
        up, free, down = reach_kwh(model, capacity_kwh, net_kw)
        up, free, down = min(up / cell_kwh, cells), free / cell_kwh, min(down / cell_kwh, cells)
        best.fill(np.inf)
        for whole in range(-int(down), int(up) + 1):
            cost = buying * max(whole - free, 0.0) + serving * min(whole, 0)
            _try_move(later, float(whole), cost, best)
        for move in (-down, min(free, up), up):
            if move != int(move):
                _try_move(
                    later, move, buying * max(move - free, 0.0) + serving * min(move, 0), best
                )
        idle_cost = tariff * model.step_hours * max(net_kw, 0.0)
        probability = model.net_probabilities[season, step, atom]
        total, found = expected.ravel(), best.ravel()
        for node in range(len(total)):
            total[node] += probability * (found[node] + idle_cost)
    return expected


def _levels_in_cells(later: Floats, buying: float, serving: float) -> Floats:
    """FILL by allowance, and KEEP by allowance less charge, offset by a full battery."""
    cells, widest = len(later) - 1, later.shape[1] - 1
    charge, column = np.arange(cells + 1)[:, None], np.arange(cells + widest + 1)
    tie = 1e-9 * buying * charge  # of equal levels, the lowest
    levels = np.empty((len(column), 2))
    levels[:, FILL] = (later[:, np.minimum(column, widest)] + buying * charge + tie).argmin(axis=0)
    allowance = column - cells + charge
    kept = later[charge, np.clip(allowance, 0, widest)] + serving * charge + tie
    levels[:, KEEP] = np.where(allowance >= 0, kept, np.inf).argmin(axis=0)
    return levels


def budgeted_day(
    model: Model, cells: int, widest: int, season: int, size: int
) -> tuple[Floats, Floats]:
    """A day that starts empty: its cost for allowances up to `widest` cells, and its levels."""
    capacity_kwh = model.sizes_kwh[size]
    later, cell_kwh = np.zeros((cells + 1, widest + 1)), capacity_kwh / cells
    levels = np.empty((len(model.tariff), cells + widest + 1, 2))
    for step in reversed(range(len(model.tariff))):
        per_cell = model.tariff[step] * cell_kwh
        worth = per_cell / model.charge_efficiency, per_cell * model.discharge_efficiency
        levels[step] = cell_kwh * _levels_in_cells(later, *worth)
        later = back_up(model, season, step, capacity_kwh, later)
    return later[0], levels
