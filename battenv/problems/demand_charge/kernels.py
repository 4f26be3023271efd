"""The physics and the bill, shared by the environments and the solvers."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Keys, Observations
from ...jit import inlined, lean_kernel
from ...noise import normal
from ...problem import clip, report
from ..battery import Battery, feasible_kw, next_charge_kwh

# Columns of the state. The weather's factors start at FACTOR.
DAY, STEP, CHARGE, PEAK, NET, FIRST_RECORD, FACTOR = range(7)
# Columns of the observation. The factors start at SEEN_FACTOR; the day and the peak may follow.
SEEN_STEP, SEEN_ON_PEAK, SEEN_ON_PEAK_LEFT, SEEN_CHARGE, SEEN_NET, SEEN_FACTOR = range(6)
# Columns of the model's table, which has a row for each step of the day.
MEAN_KW, STD_KW, IMPORT_PRICE, EXPORT_PRICE, ON_PEAK, ON_PEAK_LEFT = range(6)

OBSERVATION_LIMIT = 10.0
FACTOR_SCALE = 3.0  # standard deviations that an observation of 1 stands for


class Model(NamedTuple):
    battery: Battery
    initial_kwh: float
    demand_price: float
    days: int
    augment: bool
    #: What an observation of 1 stands for, in the net load and the peak.
    scale_kw: float
    table: Floats
    weather_transition: Floats
    weather_noise: Floats
    weather_scratch: Floats
    #: No rows unless real days are replayed.
    recorded_net_kw: Floats


@inlined
def energy_cost(grid_kw: float, import_price: float, export_price: float, hours: float) -> float:
    return hours * (max(grid_kw, 0.0) * import_price + min(grid_kw, 0.0) * export_price)


@inlined
def next_peak_kw(peak_kw: float, grid_kw: float, on_peak: bool) -> float:
    return max(peak_kw, grid_kw) if on_peak else peak_kw


@inlined
def _reveal_net_load(model: Model, state: Floats, row: int) -> None:
    step = int(state[row, STEP])
    mean_kw, std_kw = model.table[step, MEAN_KW], model.table[step, STD_KW]
    if len(model.recorded_net_kw):
        net_kw = model.recorded_net_kw[int(state[row, FIRST_RECORD] + state[row, DAY]), step]
        state[row, NET] = net_kw
        state[row, FACTOR] = (net_kw - mean_kw) / std_kw if std_kw > 0 else 0.0
    else:
        state[row, NET] = mean_kw + std_kw * state[row, FACTOR]


@inlined
def _advance_weather(model: Model, key: np.uint64, state: Floats, row: int, clock: int) -> None:
    transition, noise = model.weather_transition, model.weather_noise
    size = len(transition)
    if size == 1:
        shock = noise[0, 0] * normal(key, clock)
        state[row, FACTOR] = transition[0, 0] * state[row, FACTOR] + shock
        return
    previous = model.weather_scratch
    for factor in range(size):
        previous[factor], state[row, FACTOR + factor] = state[row, FACTOR + factor], 0.0
    for source in range(size):
        draw = normal(key, clock * size + source)
        for target in range(size):
            state[row, FACTOR + target] += (
                transition[target, source] * previous[source] + noise[target, source] * draw
            )


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    replays = len(model.recorded_net_kw) // model.days
    for row in range(len(state)):
        state[row, CHARGE] = model.initial_kwh
        state[row, FIRST_RECORD] = tickets[row] % replays * model.days if replays else 0
        _reveal_net_load(model, state, row)


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    table, limit = model.table, OBSERVATION_LIMIT
    per_step, per_day, per_kw = 2.0 / len(table), 2.0 / model.days, 1.0 / model.scale_kw
    per_kwh = 2.0 / model.battery.capacity_kwh if model.battery.capacity_kwh > 1e-300 else 0.0
    for row in range(len(state)):
        step = int(state[row, STEP])
        observation[row, SEEN_STEP] = step * per_step - 1.0
        observation[row, SEEN_ON_PEAK] = 2.0 * table[step, ON_PEAK] - 1.0
        observation[row, SEEN_ON_PEAK_LEFT] = 2.0 * table[step, ON_PEAK_LEFT] - 1.0
        observation[row, SEEN_CHARGE] = state[row, CHARGE] * per_kwh - 1.0
        observation[row, SEEN_NET] = clip(state[row, NET] * per_kw, -limit, limit)
        column = SEEN_FACTOR
        for factor in range(FACTOR, state.shape[1]):
            observation[row, column] = clip(state[row, factor] * (1 / FACTOR_SCALE), -limit, limit)
            column += 1
        if model.days > 1:
            observation[row, column] = state[row, DAY] * per_day - 1.0
            column += 1
        if model.augment:
            observation[row, column] = min(state[row, PEAK] * per_kw, limit)


@lean_kernel
def step(
    model: Model,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
) -> None:
    battery, table = model.battery, model.table
    for row in range(len(state)):
        day, now = int(state[row, DAY]), int(state[row, STEP])
        charge_kwh, peak_kw, net_kw = state[row, CHARGE], state[row, PEAK], state[row, NET]
        requested_kw = action[row, 0] * battery.power_kw
        battery_kw = feasible_kw(battery, charge_kwh, requested_kw)
        grid_kw = net_kw + battery_kw
        new_peak_kw = next_peak_kw(peak_kw, grid_kw, table[now, ON_PEAK] > 0)
        energy = energy_cost(
            grid_kw, table[now, IMPORT_PRICE], table[now, EXPORT_PRICE], battery.step_hours
        )
        demand = model.demand_price * (new_peak_kw - peak_kw)
        new_charge_kwh = next_charge_kwh(battery, charge_kwh, battery_kw)

        midnight = now + 1 == len(table)
        ended = midnight and day + 1 == model.days
        state[row, DAY] = day + 1 if midnight else day
        state[row, STEP] = 0 if midnight else now + 1
        state[row, CHARGE], state[row, PEAK] = new_charge_kwh, new_peak_kw
        if not ended:
            _advance_weather(model, keys[row], state, row, day * len(table) + now)
            _reveal_net_load(model, state, row)
        cost = energy + demand
        flows = requested_kw, battery_kw, net_kw, grid_kw, new_charge_kwh, new_peak_kw
        report(outcome, row, -cost, ended, (cost, energy, demand, *flows))
    observe(model, state, observation)
