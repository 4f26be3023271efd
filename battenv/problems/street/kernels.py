"""The street's physics and its bill. A step is an hour, so its kW are its kWh."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Keys, Observations
from ...jit import inlined, lean_kernel
from ...noise import uniform
from ...problem import report
from ..battery import Battery, feasible_kw, next_charge_kwh
from .homes import Law

# Columns of the state. Every home's charge starts at CHARGE, and every net load follows.
HOUR, PEAK, FACTOR, CHARGE = range(4)
# Columns of an observation: what all see, then every charge, then every net load.
SEEN_TIME, SEEN_PRICE, SEEN_PEAK, SEEN_FACTOR, SEEN_STREET, SEEN_CHARGE = range(6)
# Rows of the model's `homes`. The last two turn a charge and a net load into observations.
CAPACITY, POWER, EFFICIENCY, PER_KWH, PER_KW = range(5)
# Rows of the model's `prices`, which have a column for each hour.
IMPORT_PRICE, EXPORT_PRICE, SEEN_IMPORT_PRICE = range(3)

FACTOR_SCALE = 3.0  # standard deviations that an observation of 1 stands for


class Model(NamedTuple):
    law: Law
    homes: Floats
    prices: Floats
    demand_price: float
    #: What an observation of 1 stands for, in the street's net load and its peak.
    street_scale_kw: float


@inlined
def outcome_at(key: np.uint64, hour: int, outcomes: int) -> int:
    """Which of the law's outcomes an episode meets in this hour."""
    return int(uniform(key, hour) * outcomes)


@inlined
def _reveal_net_loads(law: Law, key: np.uint64, state: Floats, row: int) -> None:
    hour, homes = int(state[row, HOUR]), law.exposure_kw.shape[1]
    drawn = outcome_at(key, hour, len(law.factor_shocks))
    factor = law.correlation * state[row, FACTOR] + law.factor_shocks[drawn]
    state[row, FACTOR] = factor
    for home in range(homes):
        net_kw = law.own_kw[hour, drawn, home] + factor * law.exposure_kw[hour, home]
        state[row, CHARGE + homes + home] = net_kw


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    for row in range(len(state)):
        _reveal_net_loads(model.law, keys[row], state, row)


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    homes, hours = model.homes.shape[1], model.prices.shape[1]
    per_street_kw = 1.0 / model.street_scale_kw
    for row in range(len(state)):
        street_kw = 0.0
        for home in range(homes):
            charge_kwh, net_kw = state[row, CHARGE + home], state[row, CHARGE + homes + home]
            observation[row, SEEN_CHARGE + home] = charge_kwh * model.homes[PER_KWH, home] - 1.0
            observation[row, SEEN_CHARGE + homes + home] = net_kw * model.homes[PER_KW, home]
            street_kw += net_kw
        hour = int(state[row, HOUR])
        observation[row, SEEN_TIME] = 2.0 * hour / hours - 1.0
        observation[row, SEEN_PRICE] = model.prices[SEEN_IMPORT_PRICE, min(hour, hours - 1)]
        observation[row, SEEN_PEAK] = state[row, PEAK] * per_street_kw
        observation[row, SEEN_FACTOR] = state[row, FACTOR] * (1.0 / FACTOR_SCALE)
        observation[row, SEEN_STREET] = street_kw * per_street_kw


@lean_kernel
def step(
    model: Model,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
) -> None:
    table, homes, hours = model.homes, model.homes.shape[1], model.prices.shape[1]
    for row in range(len(state)):
        requested_kw = applied_kw = import_kw = export_kw = stored_kwh = 0.0
        for home in range(homes):
            efficiency = table[EFFICIENCY, home]
            battery = Battery(
                capacity_kwh=table[CAPACITY, home],
                power_kw=table[POWER, home],
                charge_efficiency=efficiency,
                discharge_efficiency=efficiency,
                retention=1.0,
                step_hours=1.0,
            )
            asked_kw = action[row, home] * battery.power_kw
            battery_kw = feasible_kw(battery, state[row, CHARGE + home], asked_kw)
            charge_kwh = next_charge_kwh(battery, state[row, CHARGE + home], battery_kw)
            meter_kw = state[row, CHARGE + homes + home] + battery_kw
            state[row, CHARGE + home] = charge_kwh
            requested_kw += asked_kw
            applied_kw += battery_kw
            import_kw += max(meter_kw, 0.0)
            export_kw += max(-meter_kw, 0.0)
            stored_kwh += charge_kwh

        hour, grid_kw = int(state[row, HOUR]), import_kw - export_kw
        bought = import_kw * model.prices[IMPORT_PRICE, hour]
        energy = bought - export_kw * model.prices[EXPORT_PRICE, hour]
        peak_kw = max(state[row, PEAK], grid_kw)
        demand = model.demand_price * (peak_kw - state[row, PEAK])
        state[row, HOUR], state[row, PEAK] = hour + 1, peak_kw
        ended = hour + 1 == hours
        if not ended:
            _reveal_net_loads(model.law, keys[row], state, row)
        cost = energy + demand
        batteries = requested_kw, applied_kw, stored_kwh
        meters = grid_kw - applied_kw, import_kw, export_kw, grid_kw, peak_kw
        report(outcome, row, -cost, ended, (cost, energy, demand, *batteries, *meters))
    observe(model, state, observation)


@lean_kernel
def fill_outcomes(keys: Keys, outcomes: int, drawn: Integers) -> None:
    """Write each episode's outcome in each hour into `drawn`."""
    for row in range(len(keys)):
        for hour in range(drawn.shape[1]):
            drawn[row, hour] = outcome_at(keys[row], hour, outcomes)
