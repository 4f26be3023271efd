"""The physics of a field of boreholes, compiled. Powers are a month's means."""

from typing import NamedTuple

from ...arrays import Floats, Integers, Keys, Observations
from ...jit import inlined, lean_kernel
from ...noise import uniform
from ...problem import clip, report
from .parameters import MONTHS

# Columns of the state and of the observation. Each borehole's temperature follows them.
MONTH, FIRST_STATE = 0, 1
SEEN_TIME, SEEN_HEATING, SEEN_COOLING, FIRST_OBSERVED = range(4)
# Columns of the calendar.
HEATING, COOLING, SHOWN_TIME, SHOWN_HEATING, SHOWN_COOLING = range(5)


class Model(NamedTuple):
    heat_pump_kw: float
    charge_kw: float
    cop_at_0_c: float
    cop_per_c: float
    #: What a month of one kW does to a borehole's temperature.
    c_per_kw: float
    ground_c: float
    min_c: float
    max_c: float
    groundwater_share: float
    #: What a month of one kW costs.
    electricity_per_kw: float
    gas_per_kw: float
    #: What the boiler and the chiller consume for each kW that they deliver.
    boiler_input: float
    chiller_input: float
    #: The share of its gap to `ground_c` that each borehole closes in a month, by conduction.
    recovery: Floats
    calendar: Floats


@inlined
def cop(model: Model, temperature_c: float) -> float:
    return model.cop_at_0_c + model.cop_per_c * temperature_c


@inlined
def idle_c(model: Model, borehole: int, temperature_c: float) -> float:
    """Where a month of conduction alone takes a borehole."""
    return temperature_c + model.recovery[borehole] * (model.ground_c - temperature_c)


@inlined
def _requested_kw(action: float, rating_kw: float) -> float:
    return (clip(action, -1.0, 1.0) + 1.0) * (0.5 * rating_kw)


@inlined
def _share_within(total_kw: float, demand_kw: float) -> float:
    return demand_kw / max(total_kw, demand_kw, 1e-300)


@inlined
def run_month(
    model: Model, state: Floats, action: Floats, row: int
) -> tuple[float, float, float, float, float, float, float, float, float, float]:
    """Project one row's action and move its temperatures, noise aside. Returns the info."""
    count, month = len(model.recovery), int(state[row, MONTH])
    heating_kw, cooling_kw = model.calendar[month, HEATING], model.calendar[month, COOLING]
    asked_pump_kw = asked_heat_kw = asked_charge_kw = 0.0
    for borehole in range(count):
        pump = _requested_kw(action[row, borehole], model.heat_pump_kw)
        asked_pump_kw += pump
        asked_heat_kw += pump * cop(model, state[row, FIRST_STATE + borehole])
        asked_charge_kw += _requested_kw(action[row, count + borehole], model.charge_kw)
    heat_share = _share_within(asked_heat_kw, heating_kw)
    charge_share = _share_within(asked_charge_kw, cooling_kw)

    pump_kw = heat_kw = charge_kw = 0.0
    kw_per_c = 1.0 / model.c_per_kw
    for borehole in range(count):
        now_c = state[row, FIRST_STATE + borehole]
        heat = heat_share * _requested_kw(action[row, borehole], model.heat_pump_kw)
        heat *= cop(model, now_c)
        charge = charge_share * _requested_kw(action[row, count + borehole], model.charge_kw)
        asked_c = idle_c(model, borehole, now_c) + model.c_per_kw * (charge - heat)
        # An idle borehole stays in range, so cutting the flow that is at fault always suffices.
        heat = max(heat - max(model.min_c - asked_c, 0.0) * kw_per_c, 0.0)
        charge = max(charge - max(asked_c - model.max_c, 0.0) * kw_per_c, 0.0)
        state[row, FIRST_STATE + borehole] = clip(asked_c, model.min_c, model.max_c)
        pump_kw += heat / cop(model, now_c)
        heat_kw += heat
        charge_kw += charge

    boiler_kw = max(heating_kw - heat_kw, 0.0) * model.boiler_input
    chiller_kw = max(cooling_kw - charge_kw, 0.0) * model.chiller_input
    electricity = model.electricity_per_kw * (pump_kw + chiller_kw)
    gas = model.gas_per_kw * boiler_kw
    return (
        electricity + gas,
        electricity,
        gas,
        asked_pump_kw,
        pump_kw,
        asked_charge_kw,
        charge_kw,
        heat_kw,
        boiler_kw,
        chiller_kw,
    )


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    for borehole in range(len(model.recovery)):
        for row in range(len(state)):
            above_c = (model.max_c - model.min_c) * uniform(keys[row], borehole)
            state[row, FIRST_STATE + borehole] = model.min_c + above_c


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    calendar, per_c = model.calendar, 2.0 / (model.max_c - model.min_c)
    for row in range(len(state)):
        month = int(state[row, MONTH])
        observation[row, SEEN_TIME] = calendar[month, SHOWN_TIME]
        observation[row, SEEN_HEATING] = calendar[month, SHOWN_HEATING]
        observation[row, SEEN_COOLING] = calendar[month, SHOWN_COOLING]
    for borehole in range(len(model.recovery)):
        for row in range(len(state)):
            above_c = state[row, FIRST_STATE + borehole] - model.min_c
            observation[row, FIRST_OBSERVED + borehole] = above_c * per_c - 1.0


@lean_kernel
def _let_groundwater_flow(model: Model, keys: Keys, state: Floats) -> None:
    count = len(model.recovery)
    for borehole in range(count):
        for row in range(len(state)):
            draw = uniform(keys[row], int(state[row, MONTH]) * count + borehole)
            gap_c = model.ground_c - state[row, FIRST_STATE + borehole]
            state[row, FIRST_STATE + borehole] += model.groundwater_share * draw * gap_c


@lean_kernel
def step(
    model: Model,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
) -> None:
    for row in range(len(state)):
        info = run_month(model, state, action, row)
        cost = info[0]  # every problem's first info
        state[row, MONTH] += 1.0
        report(outcome, row, -cost, state[row, MONTH] == MONTHS, info)
    if model.groundwater_share > 0.0:
        _let_groundwater_flow(model, keys, state)
    observe(model, state, observation)
