"""One step back for cuts: planes that lie below the cost to go, at every state.

Here the whole peak is paid for at the end. A table of cuts has one for each node of a lattice, as
terms × factor nodes × peak nodes × charge nodes. Each holds everywhere, so the lattice only says
where to look for a tight one.

With the next charge y as the decision, the step's cost plus a cut is the largest of a few planes in
y and the state. A mix of two planes whose slopes in y cancel is below the least cost over y, and so
is one plane at a limit on y from which it rises. The search for them may therefore stop anywhere.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
from battenv.problems.battery import Battery
from battenv.problems.demand_charge.kernels import (
    EXPORT_PRICE,
    IMPORT_PRICE,
    MEAN_KW,
    ON_PEAK,
    STD_KW,
)

from ..common.interpolation import locate_even, locate_from

# A cut's terms: its value at its own factor node with no charge and no peak, and its slopes. Those
# in the factors start at PER_FACTOR.
LEVEL, PER_CHARGE, PER_PEAK, PER_FACTOR = range(4)
MAX_TRIALS = 20


class Lattice(NamedTuple):
    #: Charge nodes are evenly spaced from zero.
    charge_step_kwh: float
    peaks_kw: Floats
    #: The net load's factor at each factor node.
    net_factors: Floats
    #: A search stops when it could gain no more than this cost.
    tolerance: float


class _State(NamedTuple):
    factor_node: int
    peak_node: int
    charge_kwh: float
    net_kw: float


class _Plane(NamedTuple):
    """Below the step's cost plus the cost after it, for every state and next charge."""

    next_kwh: float
    #: At this state and that next charge.
    value: float
    per_next_kwh: float
    per_charge_kwh: float
    per_peak_kw: float
    per_net_kw: float
    #: The nodes of the cut that it rests on.
    peak_node: int
    charge_node: int


@inlined
def _plane(
    battery: Battery, row: Floats, lattice: Lattice, cuts: Floats, state: _State, next_kwh: float
) -> _Plane:
    """The plane at a next charge, on the highest of the cuts around the state that it leads to."""
    per_retained, per_hour = 1.0 / battery.retention, 1.0 / battery.step_hours
    stored_kwh = next_kwh * per_retained - state.charge_kwh
    charging, discharging = 1.0 / battery.charge_efficiency, battery.discharge_efficiency
    kw_per_kwh = per_hour * (charging if stored_kwh > 0 else discharging)
    grid_kw = state.net_kw + kw_per_kwh * stored_kwh
    per_grid_kw = battery.step_hours * (row[IMPORT_PRICE] if grid_kw > 0 else row[EXPORT_PRICE])
    energy = per_grid_kw * grid_kw

    peak_kw = lattice.peaks_kw[state.peak_node]
    first_peak = last_peak = state.peak_node
    raises_peak = row[ON_PEAK] > 0 and grid_kw > peak_kw
    if raises_peak:
        first_peak, _ = locate_from(lattice.peaks_kw, first_peak, grid_kw)
        peak_kw, last_peak = grid_kw, first_peak + 1
    left, _ = locate_even(cuts.shape[3], next_kwh * (1.0 / lattice.charge_step_kwh))
    factor, highest, best_peak, best_charge = state.factor_node, -np.inf, first_peak, left
    for peak in range(first_peak, last_peak + 1):
        for charge in range(left, left + 2):
            value = cuts[LEVEL, factor, peak, charge]
            value += cuts[PER_CHARGE, factor, peak, charge] * next_kwh
            value += cuts[PER_PEAK, factor, peak, charge] * peak_kw
            if value > highest:
                highest, best_peak, best_charge = value, peak, charge

    per_peak_kw = cuts[PER_PEAK, factor, best_peak, best_charge]
    if raises_peak:
        per_grid_kw, per_peak_kw = per_grid_kw + per_peak_kw, 0.0
    per_stored_kwh = per_grid_kw * kw_per_kwh
    per_next_kwh = per_stored_kwh * per_retained + cuts[PER_CHARGE, factor, best_peak, best_charge]
    return _Plane(
        next_kwh=next_kwh,
        value=energy + highest,
        per_next_kwh=per_next_kwh,
        per_charge_kwh=-per_stored_kwh,
        per_peak_kw=per_peak_kw,
        per_net_kw=per_grid_kw,
        peak_node=best_peak,
        charge_node=best_charge,
    )


@inlined
def _crossing_kwh(falling: _Plane, rising: _Plane) -> float:
    width_kwh = rising.next_kwh - falling.next_kwh
    gap = falling.value - (rising.value - rising.per_next_kwh * width_kwh)
    return falling.next_kwh + gap / (rising.per_next_kwh - falling.per_next_kwh)


@inlined
def _supports(
    battery: Battery, row: Floats, lattice: Lattice, cuts: Floats, state: _State
) -> tuple[_Plane, _Plane, float, float]:
    """Two planes, the first one's weight, and what a limit adds to the mix's slope in charge."""
    full_kwh = battery.step_hours * battery.power_kw
    least_kwh = battery.retention * (state.charge_kwh - full_kwh / battery.discharge_efficiency)
    most_kwh = battery.retention * (state.charge_kwh + full_kwh * battery.charge_efficiency)
    falling = _plane(battery, row, lattice, cuts, state, max(least_kwh, 0.0))
    if falling.per_next_kwh >= 0:
        follows_charge = battery.retention if least_kwh > 0 else 0.0
        return falling, falling, 1.0, follows_charge * falling.per_next_kwh
    rising = _plane(battery, row, lattice, cuts, state, min(most_kwh, battery.capacity_kwh))
    if rising.per_next_kwh <= 0:
        follows_charge = battery.retention if most_kwh < battery.capacity_kwh else 0.0
        return rising, rising, 1.0, follows_charge * rising.per_next_kwh
    for _ in range(MAX_TRIALS):
        next_kwh = _crossing_kwh(falling, rising)
        if not falling.next_kwh < next_kwh < rising.next_kwh:
            break
        trial = _plane(battery, row, lattice, cuts, state, next_kwh)
        bound = falling.value + falling.per_next_kwh * (next_kwh - falling.next_kwh)
        if trial.value - bound <= lattice.tolerance:
            break
        if trial.per_next_kwh < 0:
            falling = trial
        else:
            rising = trial
    weight = rising.per_next_kwh / (rising.per_next_kwh - falling.per_next_kwh)
    return falling, rising, weight, 0.0


@inlined
def _mix(weight: float, first: float, second: float) -> float:
    return weight * first + (1.0 - weight) * second


@lean_kernel
def cut_back(
    battery: Battery,
    row: Floats,
    lattice: Lattice,
    charges_kwh: Floats,
    after: Floats,
    before: Floats,
) -> None:
    """Fill `before` with cuts at these charges, from the cuts `after` the step with this row."""
    for factor in range(len(lattice.net_factors)):
        net_kw = row[MEAN_KW] + row[STD_KW] * lattice.net_factors[factor]
        for peak in range(len(lattice.peaks_kw)):
            for charge in range(len(charges_kwh)):
                state = _State(factor, peak, charges_kwh[charge], net_kw)
                one, other, weight, from_limit = _supports(battery, row, lattice, after, state)
                per_charge = _mix(weight, one.per_charge_kwh, other.per_charge_kwh) + from_limit
                per_peak = _mix(weight, one.per_peak_kw, other.per_peak_kw)
                from_slopes = per_charge * state.charge_kwh + per_peak * lattice.peaks_kw[peak]
                # Their slopes in the next charge cancel, so both are read at the first one's.
                other_value = other.value + other.per_next_kwh * (one.next_kwh - other.next_kwh)
                level = _mix(weight, one.value, other_value) - from_slopes
                before[LEVEL, factor, peak, charge] = level
                before[PER_CHARGE, factor, peak, charge] = per_charge
                before[PER_PEAK, factor, peak, charge] = per_peak
                for term in range(PER_FACTOR, len(after)):
                    before[term, factor, peak, charge] = _mix(
                        weight,
                        after[term, factor, one.peak_node, one.charge_node],
                        after[term, factor, other.peak_node, other.charge_node],
                    )
                per_net_kw = _mix(weight, one.per_net_kw, other.per_net_kw)
                before[PER_FACTOR, factor, peak, charge] += per_net_kw * row[STD_KW]
