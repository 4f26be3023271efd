"""A month's choice, reduced to one number for each borehole: its net inflow of heat.

The net inflows fix the next temperatures. What remains is how much heat to pass straight through
each borehole, in as cooling and out as heating, and that is best given to the warmest first.
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, kernel
from battenv.problems.borehole.kernels import COOLING, HEATING, Model, cop, idle_c

# Columns of `Month.boreholes`.
IDLE_C, LOWEST_KW, HIGHEST_KW, RATING_KW, HEAT_SAVING, HEAT_KW, CHARGE_KW = range(7)


class Month(NamedTuple):
    """Room to work on one decision at a time."""

    #: Heating and cooling.
    demand_kw: Floats
    boreholes: Floats
    warmest_first: Integers


@kernel
def new_month(count: int) -> Month:
    return Month(np.zeros(2), np.zeros((count, 7)), np.arange(count))


@inlined
def open_month(model: Model, number: int, temperatures_c: Floats, month: Month) -> None:
    """Work out each borehole's limits, and what a kW of its heat saves."""
    heating_kw, cooling_kw = model.calendar[number, HEATING], model.calendar[number, COOLING]
    month.demand_kw[HEATING], month.demand_kw[COOLING] = heating_kw, cooling_kw
    table, order = month.boreholes, month.warmest_first
    for borehole in range(len(table)):
        now_c = temperatures_c[borehole]
        idle, rating_kw = idle_c(model, borehole, now_c), model.heat_pump_kw * cop(model, now_c)
        stored_kw = max(idle - model.min_c, 0.0) / model.c_per_kw
        room_kw = max(model.max_c - idle, 0.0) / model.c_per_kw
        table[borehole, IDLE_C], table[borehole, RATING_KW] = idle, rating_kw
        table[borehole, LOWEST_KW] = -min(stored_kw, rating_kw, heating_kw)
        table[borehole, HIGHEST_KW] = min(room_kw, model.charge_kw, cooling_kw)
        pump_cost = model.electricity_per_kw / cop(model, now_c)
        table[borehole, HEAT_SAVING] = model.gas_per_kw * model.boiler_input - pump_cost
        place = borehole
        while place > 0 and temperatures_c[order[place - 1]] < now_c:
            order[place] = order[place - 1]
            place -= 1
        order[place] = borehole


@inlined
def dispatch(model: Model, month: Month, net_kw: Floats) -> float:
    """The least cost of feasible net inflows. Its flows are left in `month`."""
    table = month.boreholes
    heating_kw, cooling_kw = month.demand_kw[HEATING], month.demand_kw[COOLING]
    chiller_cost = model.electricity_per_kw * model.chiller_input
    cost = model.gas_per_kw * model.boiler_input * heating_kw + chiller_cost * cooling_kw
    for borehole in range(len(table)):
        heating_kw -= max(-net_kw[borehole], 0.0)
        cooling_kw -= max(net_kw[borehole], 0.0)
    unmet_kw = max(min(heating_kw, cooling_kw), 0.0)
    for borehole in month.warmest_first:
        heat_kw, charge_kw = max(-net_kw[borehole], 0.0), max(net_kw[borehole], 0.0)
        saving = table[borehole, HEAT_SAVING]
        if saving + chiller_cost > 0.0:
            spare_kw = min(table[borehole, RATING_KW] - heat_kw, model.charge_kw - charge_kw)
            through_kw = min(spare_kw, unmet_kw)
            heat_kw, charge_kw = heat_kw + through_kw, charge_kw + through_kw
            unmet_kw -= through_kw
        table[borehole, HEAT_KW], table[borehole, CHARGE_KW] = heat_kw, charge_kw
        cost -= saving * heat_kw + chiller_cost * charge_kw
    return cost
