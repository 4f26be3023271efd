"""The battery behind the meter, and the bill as it builds up."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Integers, Keys, Observations
from ...jit import inlined, lean_kernel
from ...problem import clip, report
from ...tariff.charges import Rates, demand_cost, tiered_energy_cost
from ..battery import Battery, feasible_kw, next_charge_kwh

# Columns of the state. One peak for each slot follows, and then the kWh of each tiered period.
MONTH, STEP, CHARGE, WINDOW_SUM, WINDOW_STEPS, UNSETTLED, TIERED_COST, DEMAND_COST, BILL, PEAKS = (
    range(10)
)
# Columns of the table, which has a row for each interval. No action changes FIXED_INCOME.
NET_KW, IMPORT_PRICE, EXPORT_PRICE, FIXED_INCOME, TWO_WAY_KWH, PERIOD = range(6)
CLOSES_WINDOW, SETTLES = range(6, 8)

OBSERVATION_LIMIT = 10.0


class Model(NamedTuple):
    battery: Battery
    initial_kwh: float
    rates: Rates
    #: Whether exports count against a tier's energy.
    nets_tiers: bool
    #: The months that are replayed.
    months: Integers
    bounds: Integers
    fixed: Floats
    minimum: Floats
    floors_kw: Floats
    table: Floats
    in_window: Flags
    #: The observations that no action changes, by interval.
    shown: NDArray[np.float32]
    #: What an observation of 1 stands for.
    scale_kw: float
    scale_kwh: float
    #: How many periods' energy is observed: all if their prices are tiered, and else none.
    shown_periods: int
    shows_unsettled: bool
    shows_window: bool


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    for row in range(len(state)):
        month = model.months[tickets[row] % len(model.months)]
        state[row, MONTH], state[row, STEP] = month, model.bounds[month]
        state[row, CHARGE] = model.initial_kwh
        for slot in range(model.floors_kw.shape[1]):
            state[row, PEAKS + slot] = model.floors_kw[month, slot]


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    limit, per_kw, fixed = OBSERVATION_LIMIT, 1.0 / model.scale_kw, model.shown.shape[1]
    per_kwh = 2.0 / model.battery.capacity_kwh if model.battery.capacity_kwh > 1e-300 else 0.0
    slots = model.floors_kw.shape[1]
    for row in range(len(state)):
        step = min(int(state[row, STEP]), model.bounds[int(state[row, MONTH]) + 1] - 1)
        for column in range(fixed):
            observation[row, column] = model.shown[step, column]
        observation[row, fixed] = state[row, CHARGE] * per_kwh - 1.0
        column = fixed + 1
        for total in range(slots + model.shown_periods):
            scale = per_kw if total < slots else 1.0 / model.scale_kwh
            observation[row, column] = clip(state[row, PEAKS + total] * scale, -limit, limit)
            column += 1
        if model.shows_window:
            mean_kw = state[row, WINDOW_SUM] / max(state[row, WINDOW_STEPS], 1.0)
            observation[row, column] = clip(mean_kw * per_kw, -limit, limit)
            column += 1
        if model.shows_unsettled:
            observation[row, column] = clip(state[row, UNSETTLED] * per_kw, -limit, limit)


@inlined
def added_demand_cost(model: Model, own: Floats, month: int, now: int, grid_kw: float) -> float:
    """What this step adds to the demand charges."""
    own[WINDOW_SUM], own[WINDOW_STEPS] = own[WINDOW_SUM] + grid_kw, own[WINDOW_STEPS] + 1.0
    if not model.table[now, CLOSES_WINDOW]:
        return 0.0
    mean_kw, before, cost = own[WINDOW_SUM] / own[WINDOW_STEPS], own[DEMAND_COST], 0.0
    for slot in range(model.floors_kw.shape[1]):
        if model.in_window[now, slot]:
            own[PEAKS + slot] = max(own[PEAKS + slot], mean_kw)
        cost += demand_cost(model.rates, month, slot, own[PEAKS + slot])
    own[WINDOW_SUM], own[WINDOW_STEPS], own[DEMAND_COST] = 0.0, 0.0, cost
    return cost - before


@inlined
def added_energy_cost(model: Model, own: Floats, month: int, now: int, grid_kw: float) -> float:
    """What this step adds to the energy charges."""
    table, slots = model.table, model.floors_kw.shape[1]
    own[UNSETTLED] += grid_kw * model.battery.step_hours
    cost = -table[now, FIXED_INCOME]
    if not table[now, SETTLES]:
        return cost
    kwh, own[UNSETTLED] = own[UNSETTLED], 0.0
    cost += max(kwh, 0.0) * table[now, IMPORT_PRICE] + min(kwh, 0.0) * table[now, EXPORT_PRICE]
    if len(model.rates.energy_tiers):
        counted_kwh = kwh if model.nets_tiers else max(kwh, 0.0) + table[now, TWO_WAY_KWH]
        own[PEAKS + slots + int(table[now, PERIOD])] += counted_kwh
        peak_kw, before = own[PEAKS] if slots else 0.0, own[TIERED_COST]
        own[TIERED_COST] = tiered_energy_cost(model.rates, month, own[PEAKS + slots :], peak_kw)
        cost += own[TIERED_COST] - before
    return cost


@lean_kernel
def step(
    model: Model,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
) -> None:
    battery = model.battery
    for row in range(len(state)):
        own = state[row]
        month, end = int(own[MONTH]), model.bounds[int(own[MONTH]) + 1]
        now = min(int(own[STEP]), end - 1)
        requested_kw, net_kw = action[row, 0] * battery.power_kw, model.table[now, NET_KW]
        battery_kw = feasible_kw(battery, own[CHARGE], requested_kw)
        grid_kw, ended = net_kw + battery_kw, now + 1 == end
        demand = added_demand_cost(model, own, month, now, grid_kw)
        energy = added_energy_cost(model, own, month, now, grid_kw)
        standing = model.fixed[month] / (end - model.bounds[month])
        if ended and model.minimum[month]:
            standing = max(standing, model.minimum[month] - own[BILL] - energy - demand)
        cost = energy + demand + standing
        own[STEP], own[BILL] = now + 1, own[BILL] + cost
        own[CHARGE] = next_charge_kwh(battery, own[CHARGE], battery_kw)
        flows = requested_kw, battery_kw, net_kw, grid_kw, own[CHARGE]
        report(outcome, row, -cost, ended, (cost, energy, demand, standing, *flows))
    observe(model, state, observation)
