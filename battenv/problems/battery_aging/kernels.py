"""The physics and the bill, shared by the environments and the solvers."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Keys, Observations
from ...jit import inlined, lean_kernel
from ...noise import uniform
from ...problem import clip, report
from ..battery import Battery, feasible_kw, next_charge_kwh

# Columns of the state. SIZE indexes `Model.sizes_kwh`; WITHDRAWN is charge taken out today.
DAY, STEP, SEASON, SIZE, CAPACITY, CHARGE, HEALTH, WITHDRAWN = range(8)
NET, FORECAST, FACTOR, DISCOUNT, RECORD = range(8, 13)
# Columns of the observation.
SEEN_STEP, SEEN_DAY, SEEN_SEASON, SEEN_TARIFF, SEEN_SIZE, SEEN_CHARGE, SEEN_HEALTH = range(7)
SEEN_WITHDRAWN, SEEN_NET, SEEN_OPEN, SEEN_PRICE, SEEN_SURPRISE = range(7, 12)

OBSERVATION_LIMIT = 10.0


class Model(NamedTuple):
    days: int
    step_hours: float
    daily_discount: float
    power_per_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    health_per_kwh: float
    initial_size: int
    initial_health_kwh: float
    forecast_step_days: float
    #: Observations of net demand, tariff, battery price and price surprise are these multiples.
    per_kw: float
    per_tariff: float
    per_price: float
    per_surprise: float
    #: The first size is 0: no battery.
    sizes_kwh: Floats
    per_size_kwh: Floats
    tariff: Floats
    #: For one round of the seasons.
    season_of_day: Integers
    #: By season, step and atom.
    net_kw: Floats
    net_probabilities: Floats
    net_cumulative: Floats
    forecast: Floats
    price_factors: Floats
    price_probabilities: Floats
    price_cumulative: Floats
    #: No rows unless real days are drawn.
    recorded_net_kw: Floats
    first_recorded_rows: Integers


@inlined
def battery_of(model: Model, capacity_kwh: float) -> Battery:
    return Battery(
        capacity_kwh,
        capacity_kwh * model.power_per_kwh,
        model.charge_efficiency,
        model.discharge_efficiency,
        1.0,
        model.step_hours,
    )


@inlined
def applied_kw(
    battery: Battery, charge_kwh: float, health_kwh: float, requested_kw: float
) -> float:
    """The nearest power that the converter, the charge and the health allow."""
    bearable_kw = health_kwh * (1.0 / battery.step_hours)
    return clip(feasible_kw(battery, charge_kwh, requested_kw), -bearable_kw, bearable_kw)


@inlined
def forecast_price(model: Model, day: int) -> float:
    last = len(model.forecast) - 1
    position = min(day / model.forecast_step_days, last)
    before = int(position)
    rise = model.forecast[min(before + 1, last)] - model.forecast[before]
    return model.forecast[before] + (position - before) * rise


@inlined
def chosen_size(model: Model, action: float) -> int:
    """Up to 0 keeps the battery, and is size 0. The sizes share the rest equally."""
    return math.ceil(clip(action, 0.0, 1.0) * (len(model.sizes_kwh) - 1))


@inlined
def size_action(model: Model, size: int) -> float:
    """The middle of the actions that buy this size, or that keep the battery."""
    return (size - 0.5) / (len(model.sizes_kwh) - 1) if size > 0 else -0.5


@inlined
def _open_day(model: Model, key: np.uint64, state: Floats, row: int, day: int) -> None:
    season = model.season_of_day[day % len(model.season_of_day)]
    state[row, DAY], state[row, STEP], state[row, SEASON] = day, 0, season
    state[row, FORECAST], state[row, FACTOR] = forecast_price(model, day), 1.0
    state[row, WITHDRAWN] = 0.0
    if len(model.recorded_net_kw):
        first, end = model.first_recorded_rows[season], model.first_recorded_rows[season + 1]
        draw = uniform(key, 2 * day * len(model.tariff))
        state[row, RECORD] = first + int(draw * (end - first))


@inlined
def _reveal(model: Model, key: np.uint64, state: Floats, row: int) -> None:
    """Draw the step's net demand and, on the day's last step, the battery price."""
    now, season = int(state[row, STEP]), int(state[row, SEASON])
    counter = 2 * (int(state[row, DAY]) * len(model.tariff) + now)
    if len(model.recorded_net_kw):
        state[row, NET] = model.recorded_net_kw[int(state[row, RECORD]), now]
    else:
        draw, atom = uniform(key, counter), 0
        for below in range(model.net_kw.shape[2] - 1):
            atom += draw > model.net_cumulative[season, now, below]
        state[row, NET] = model.net_kw[season, now, atom]
    if now + 1 == len(model.tariff):
        draw, offer = uniform(key, counter + 1), 0
        for below in range(len(model.price_factors) - 1):
            offer += draw > model.price_cumulative[below]
        state[row, FACTOR] = model.price_factors[offer]


@inlined
def advance(
    model: Model, key: np.uint64, state: Floats, row: int, requested_kw: float, size: int
) -> tuple[float, float, float, float]:
    """One step. Returns the discounted costs of energy and purchase, kW applied and kWh bought."""
    now, charge_kwh, health_kwh = int(state[row, STEP]), state[row, CHARGE], state[row, HEALTH]
    battery, discount = battery_of(model, state[row, CAPACITY]), state[row, DISCOUNT]
    battery_kw = applied_kw(battery, charge_kwh, health_kwh, requested_kw)
    bought_kw = max(state[row, NET] + battery_kw, 0.0)
    energy_cost = discount * model.tariff[now] * model.step_hours * bought_kw
    state[row, CHARGE] = next_charge_kwh(battery, charge_kwh, battery_kw)
    state[row, HEALTH] = max(health_kwh - model.step_hours * abs(battery_kw), 0.0)
    state[row, WITHDRAWN] += max(charge_kwh - state[row, CHARGE], 0.0)
    state[row, STEP] = now + 1

    purchase_cost = new_kwh = 0.0
    if now + 1 == len(model.tariff):
        if size > 0:
            new_kwh = model.sizes_kwh[size]
            purchase_cost = discount * state[row, FORECAST] * state[row, FACTOR] * new_kwh
            state[row, SIZE], state[row, CAPACITY] = size, new_kwh
            state[row, CHARGE], state[row, HEALTH] = 0.0, model.health_per_kwh * new_kwh
        state[row, DISCOUNT] = discount * model.daily_discount
        _open_day(model, key, state, row, int(state[row, DAY]) + 1)
    _reveal(model, key, state, row)
    return energy_cost, purchase_cost, battery_kw, new_kwh


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    """Begin at the day and step that the state holds, which are 0 unless a user sets them."""
    for row in range(len(state)):
        day, now = int(state[row, DAY]), state[row, STEP]
        state[row, SIZE] = model.initial_size
        state[row, CAPACITY] = model.sizes_kwh[model.initial_size]
        state[row, HEALTH], state[row, DISCOUNT] = model.initial_health_kwh, 1.0
        _open_day(model, keys[row], state, row, day)
        state[row, STEP] = now
        _reveal(model, keys[row], state, row)


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    steps, limit = len(model.tariff), OBSERVATION_LIMIT
    per_step, per_day, per_season = 2.0 / steps, 2.0 / model.days, 2.0 / len(model.net_kw)
    per_size, per_health = 2.0 / (len(model.sizes_kwh) - 1), 2.0 / model.health_per_kwh
    per_withdrawn = 2.0 / (steps * model.step_hours * model.power_per_kwh)
    per_withdrawn *= model.discharge_efficiency
    for row in range(len(state)):
        now, size = int(state[row, STEP]), int(state[row, SIZE])
        per_kwh, factor = model.per_size_kwh[size], state[row, FACTOR]
        observation[row, SEEN_STEP] = now * per_step - 1.0
        observation[row, SEEN_DAY] = state[row, DAY] * per_day - 1.0
        observation[row, SEEN_SEASON] = (state[row, SEASON] + 0.5) * per_season - 1.0
        observation[row, SEEN_TARIFF] = 2.0 * model.tariff[now] * model.per_tariff - 1.0
        observation[row, SEEN_SIZE] = size * per_size - 1.0
        observation[row, SEEN_CHARGE] = 2.0 * state[row, CHARGE] * per_kwh - 1.0
        observation[row, SEEN_HEALTH] = state[row, HEALTH] * per_kwh * per_health - 1.0
        observation[row, SEEN_WITHDRAWN] = state[row, WITHDRAWN] * per_kwh * per_withdrawn
        observation[row, SEEN_NET] = clip(state[row, NET] * model.per_kw, -limit, limit)
        observation[row, SEEN_OPEN] = now + 1 == steps
        observation[row, SEEN_PRICE] = 2.0 * state[row, FORECAST] * factor * model.per_price - 1.0
        observation[row, SEEN_SURPRISE] = (factor - 1.0) * model.per_surprise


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
        net_kw, discount = state[row, NET], state[row, DISCOUNT]
        requested_kw = action[row, 0] * model.power_per_kwh * state[row, CAPACITY]
        size = chosen_size(model, action[row, 1])
        energy, purchase, battery_kw, new_kwh = advance(
            model, keys[row], state, row, requested_kw, size
        )
        cost, grid_kw = energy + purchase, max(net_kw + battery_kw, 0.0)
        flows = requested_kw, battery_kw, net_kw, grid_kw, state[row, CHARGE], state[row, HEALTH]
        info = (cost, energy, purchase, discount, *flows, new_kwh)
        report(outcome, row, -cost, state[row, DAY] == model.days, info)
    observe(model, state, observation)
