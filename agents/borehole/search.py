"""The paper's problem (30), by a compiled pattern search over net inflows from several starts."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import compiled, inlined, kernel, lean_kernel
from battenv.problems.borehole.kernels import COOLING, HEATING, Model

from .base import Decisions
from .dispatch import (
    CHARGE_KW,
    HEAT_KW,
    HIGHEST_KW,
    IDLE_C,
    LOWEST_KW,
    Month,
    dispatch,
    new_month,
    open_month,
)

#: Steps, as shares of the widest range of a net inflow. Only the best start takes the fine ones.
FIRST_STEP, COARSE_STEP, FINE_STEP = 0.5, 0.05, 1e-5
NOBODY = -1


class Cuts(NamedTuple):
    """The expected cost after each month, as the largest of some polynomials."""

    #: Months × cuts × monomials of the scaled temperatures.
    coefficients: Floats
    #: Each monomial is an earlier one times one borehole's temperature.
    parents: Integers
    factors: Integers


class _Search(NamedTuple):
    month: Month
    cuts: Cuts
    monomials: Floats
    #: This month's number, and the cut that was largest last time.
    marks: Integers


@compiled(_nrt=False, fastmath={"reassoc", "contract"})
def _largest_cut(cuts: Floats, marks: Integers, monomials: Floats, enough: float) -> float:
    """The largest cut, or any value of at least `enough`. Most trial points need only one cut."""
    largest, month, favourite = -np.inf, marks[0], marks[1]
    for place in range(-1, cuts.shape[1]):
        cut, value = favourite if place < 0 else place, 0.0
        for term in range(len(monomials)):
            value += cuts[month, cut, term] * monomials[term]
        if value > largest:
            largest, marks[1] = value, cut
            if largest >= enough:
                break
    return largest


@lean_kernel
def _total(model: Model, search: _Search, net_kw: Floats, to_beat: float) -> float:
    cuts, monomials, table = search.cuts, search.monomials, search.month.boreholes
    per_c = 2.0 / (model.max_c - model.min_c)
    for term in range(1, len(monomials)):
        borehole = cuts.factors[term]
        left_c = table[borehole, IDLE_C] + model.c_per_kw * net_kw[borehole]
        monomials[term] = monomials[cuts.parents[term]] * ((left_c - model.min_c) * per_c - 1.0)
    cost = dispatch(model, search.month, net_kw)
    return cost + _largest_cut(cuts.coefficients, search.marks, monomials, to_beat - cost)


@inlined
def _move(month: Month, net_kw: Floats, up: int, down: int, step_kw: float) -> None:
    """Raise one net inflow and lower another, as far as their limits and the demands allow."""
    if up != NOBODY:
        net_kw[up] = min(net_kw[up] + step_kw, month.boreholes[up, HIGHEST_KW])
    if down != NOBODY:
        net_kw[down] = max(net_kw[down] - step_kw, month.boreholes[down, LOWEST_KW])
    spare_heating_kw, spare_cooling_kw = month.demand_kw[HEATING], month.demand_kw[COOLING]
    for flow_kw in net_kw:
        spare_heating_kw -= max(-flow_kw, 0.0)
        spare_cooling_kw -= max(flow_kw, 0.0)
    if up != NOBODY:
        net_kw[up] += min(spare_cooling_kw, 0.0)
    if down != NOBODY:
        net_kw[down] -= min(spare_heating_kw, 0.0)


@lean_kernel
def _descend(
    model: Model, search: _Search, net_kw: Floats, step_kw: float, last_kw: float
) -> float:
    """Take every move that pays, halving the step when none does."""
    best, count = _total(model, search, net_kw, np.inf), len(net_kw)
    while step_kw > last_kw:
        before = best
        for up in range(NOBODY, count):
            for down in range(NOBODY, count):
                if up == down:
                    continue
                was_up, was_down = net_kw[up], net_kw[down]
                _move(search.month, net_kw, up, down, step_kw)
                moved = net_kw[up] != was_up or net_kw[down] != was_down
                total = _total(model, search, net_kw, best) if moved else best
                if total < best:
                    best = total
                else:
                    net_kw[up], net_kw[down] = was_up, was_down
        if before - best <= 1e-7 * abs(best):
            step_kw /= 2
    return best


@inlined
def _set_start(month: Month, net_kw: Floats, start: int) -> None:
    """Start 0 is idle. The others fill or empty one borehole, and then fill or empty the rest."""
    count, kind, first = len(net_kw), (start - 1) % 4, (start - 1) // 4
    for borehole in range(count):
        net_kw[borehole] = 0.0
    for turn in range(count if start else 0):
        borehole, fills = (first + turn) % count, kind & (2 if turn else 1)
        _move(month, net_kw, borehole if fills else NOBODY, NOBODY if fills else borehole, np.inf)


@kernel
def best_flows(model: Model, cuts: Cuts, months: Integers, temperatures_c: Floats) -> Decisions:
    rows, count = temperatures_c.shape
    best = Decisions(np.empty((rows, count)), np.empty((rows, count)), np.empty(rows))
    search = _Search(new_month(count), cuts, np.ones(len(cuts.parents)), np.zeros(2, np.int64))
    table, net_kw, leader_kw = search.month.boreholes, np.zeros(count), np.zeros(count)
    for row in range(rows):
        open_month(model, months[row], temperatures_c[row], search.month)
        search.marks[0], search.marks[1] = months[row], 0
        widest_kw, least = 0.0, np.inf
        for borehole in range(count):
            widest_kw = max(widest_kw, table[borehole, HIGHEST_KW] - table[borehole, LOWEST_KW])
        for start in range(1 + (4 * count if count > 1 else 2)):
            _set_start(search.month, net_kw, start)
            total = _descend(model, search, net_kw, FIRST_STEP * widest_kw, COARSE_STEP * widest_kw)
            if total < least:
                least, leader_kw, net_kw = total, net_kw, leader_kw
        steps_kw = COARSE_STEP * widest_kw, FINE_STEP * widest_kw
        best.cost[row] = _descend(model, search, leader_kw, *steps_kw)
        dispatch(model, search.month, leader_kw)
        for borehole in range(count):
            best.heat_kw[row, borehole] = table[borehole, HEAT_KW]
            best.charge_kw[row, borehole] = table[borehole, CHARGE_KW]
    return best
