"""The Bellman backup for grids on which a step reaches few charge nodes.

It tries the powers that `backup` searches among, but all of them, and each for every peak node at
once: a power leads to one charge whatever the peak, and to one peak from all the peaks below it.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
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

from ..common.interpolation import locate, locate_even
from .backup import Grid, Tables

#: With more charge nodes than this in reach of a step, a search is quicker than trying them all.
MAX_NODES_IN_REACH = 200


class _Scratch(NamedTuple):
    #: One factor node's table, as charge × peak.
    table: Floats
    #: By peak node: the least cost that leaves the peak there.
    holding: Floats
    #: By peak node: the least cost, with the whole new peak paid for, that ends in the cell above.
    raising: Floats


def suits(battery: Battery, grid: Grid) -> bool:
    """Whether a sweep is the quicker backup on this grid."""
    swing = battery.charge_efficiency + 1 / battery.discharge_efficiency
    reach = battery.step_hours * battery.power_kw * swing / grid.charge_step_kwh
    return min(reach, grid.charge_levels) <= MAX_NODES_IN_REACH


@inlined
def _outcome(
    battery: Battery, grid: Grid, prices: Floats, charge_kwh: float, net_kw: float, power_kw: float
) -> tuple[float, int, float]:
    """A power's energy cost, and the next charge's cell and share of the way across it."""
    import_price, export_price = prices[IMPORT_PRICE], prices[EXPORT_PRICE]
    cost = energy_cost(net_kw + power_kw, import_price, export_price, battery.step_hours)
    position = next_charge_kwh(battery, charge_kwh, power_kw) * (1.0 / grid.charge_step_kwh)
    left, share = locate_even(grid.charge_levels, position)
    return cost, left, share


@inlined
def _between(table: Floats, left: int, share: float, peak: int) -> float:
    return table[left, peak] * (1.0 - share) + table[left + 1, peak] * share


@inlined
def _try_powers(
    model: Model, grid: Grid, row: Floats, charge_kwh: float, net_kw: float, scratch: _Scratch
) -> None:
    """Fill the scratch's `holding` and `raising` for one charge and net load."""
    battery, peaks_kw, per_kwh = model.battery, grid.peaks_kw, 1.0 / grid.charge_step_kwh
    table, holding, raising = scratch.table, scratch.holding, scratch.raising
    for peak in range(len(peaks_kw)):
        holding[peak] = raising[peak] = np.inf
    low_kw = feasible_kw(battery, charge_kwh, -battery.power_kw)
    high_kw = feasible_kw(battery, charge_kwh, battery.power_kw)
    first = int(next_charge_kwh(battery, charge_kwh, low_kw) * per_kwh)
    last = min(int(next_charge_kwh(battery, charge_kwh, high_kw) * per_kwh) + 1, len(table) - 1)
    # After the nodes come the powers that idle the battery and the meter.
    for trial in range(min(first, last), last + 3):
        if trial <= last:
            power_kw = power_to_reach_kw(battery, charge_kwh, trial * grid.charge_step_kwh)
        else:
            power_kw = 0.0 if trial == last + 1 else -net_kw
        power_kw = clip(power_kw, low_kw, high_kw)
        cost, left, share = _outcome(battery, grid, row, charge_kwh, net_kw, power_kw)
        grid_kw, first_held = net_kw + power_kw, 0
        if row[ON_PEAK] > 0 and grid_kw > 0:
            cell, rise = locate(peaks_kw, grid_kw)
            low, high = _between(table, left, share, cell), _between(table, left, share, cell + 1)
            if grid_kw > peaks_kw[cell + 1]:
                cell += 1
            raised = cost + model.demand_price * grid_kw + low + rise * (high - low)
            raising[cell], first_held = min(raising[cell], raised), cell + 1
        # Unsigned indices cannot wrap round, so the compiler runs several peaks at a time.
        for held in range(np.uint64(first_held), np.uint64(len(peaks_kw))):
            holding[held] = min(holding[held], cost + _between(table, left, share, held))
    if row[ON_PEAK] > 0:
        for peak in range(len(peaks_kw)):
            power_kw = peaks_kw[peak] - net_kw
            if low_kw <= power_kw <= high_kw:
                cost, left, share = _outcome(battery, grid, row, charge_kwh, net_kw, power_kw)
                cost += model.demand_price * peaks_kw[peak] + _between(table, left, share, peak)
                raising[peak] = min(raising[peak], cost)


@lean_kernel
def _sweep(
    model: Model,
    grid: Grid,
    step: int,
    factors: Floats,
    tables: Tables,
    values: Floats,
    scratch: _Scratch,
) -> None:
    row, peaks_kw = model.table[step], grid.peaks_kw
    for factor in range(len(factors)):
        net_kw = row[MEAN_KW] + row[STD_KW] * factors[factor]
        for peak in range(len(peaks_kw)):
            for charge in range(grid.charge_levels):
                scratch.table[charge, peak] = tables[factor, peak, charge]
        for charge in range(grid.charge_levels):
            _try_powers(model, grid, row, charge * grid.charge_step_kwh, net_kw, scratch)
            least_raising = np.inf
            for peak in range(len(peaks_kw) - 1, -1, -1):
                least_raising = min(least_raising, scratch.raising[peak])
                raising = least_raising - model.demand_price * peaks_kw[peak]
                values[factor, peak, charge] = min(scratch.holding[peak], raising)


def sweep_up(
    model: Model, grid: Grid, step: int, factors: Floats, tables: Tables, values: Floats
) -> None:
    """As `backup.back_up`. The first peak node must be 0."""
    peaks = len(grid.peaks_kw)
    scratch = _Scratch(np.empty((grid.charge_levels, peaks)), np.empty(peaks), np.empty(peaks))
    _sweep(model, grid, step, factors, tables, values, scratch)
