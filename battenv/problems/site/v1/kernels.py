"""A step of `Site-v1`. Its bill, and its first states and observations, are `Site-v0`'s."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats, Integers, Keys, Observations
from ....jit import inlined, lean_kernel
from ....problem import report
from ...battery import next_charge_kwh
from .. import kernels as billing
from ..kernels import BILL, CHARGE, MONTH, NET_KW, STEP, added_demand_cost, added_energy_cost
from .operation import Operation, applied_kw, curtailed_grid_kw

# The last columns of the state: the episode's bounds, and the charge that it began with.
FIRST_STEP, END_STEP, FIRST_CHARGE = -3, -2, -1
#: Observations after those of `Site-v0`, and before the coming prices.
EPISODE_OBSERVATIONS = ("time_left", "first_charge")


class Model(NamedTuple):
    site: billing.Model
    operation: Operation
    #: By month: what it costs to end a kWh short of the charge at the start.
    charge_price: Floats
    #: The observations of coming prices, by interval.
    coming_prices: NDArray[np.float32]


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    billing.start(model.site, keys, tickets, state)
    for row in range(len(state)):
        state[row, FIRST_STEP] = state[row, STEP]
        state[row, END_STEP] = model.site.bounds[int(state[row, MONTH]) + 1]
        state[row, FIRST_CHARGE] = state[row, CHARGE]


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    site, prices = model.site, model.coming_prices.shape[1]
    billing.observe(site, state, observation)
    first_price = observation.shape[1] - prices
    per_kwh = 2.0 / site.battery.capacity_kwh if site.battery.capacity_kwh > 1e-300 else 0.0
    for row in range(len(state)):
        month = int(state[row, MONTH])
        month_steps = site.bounds[month + 1] - site.bounds[month]
        observation[row, first_price - 2] = (state[row, END_STEP] - state[row, STEP]) / month_steps
        observation[row, first_price - 1] = state[row, FIRST_CHARGE] * per_kwh - 1.0
        now = min(int(state[row, STEP]), site.bounds[month + 1] - 1)
        for column in range(prices):
            observation[row, first_price + column] = model.coming_prices[now, column]


@inlined
def _standing_cost(site: billing.Model, own: Floats, month: int, ended: bool, paid: float) -> float:
    """Fixed charges evenly, and at the end any shortfall on the episode's share of the minimum."""
    month_steps = site.bounds[month + 1] - site.bounds[month]
    cost = site.fixed[month] / month_steps
    if ended and site.minimum[month]:
        minimum = site.minimum[month] * (own[END_STEP] - own[FIRST_STEP]) / month_steps
        cost = max(cost, minimum - paid)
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
    site, operation, battery = model.site, model.operation, model.operation.battery
    for row in range(len(state)):
        own = state[row]
        month, end = int(own[MONTH]), int(own[END_STEP])
        now = min(int(own[STEP]), end - 1)
        ended = now + 1 == end

        requested_kw, net_kw = action[row, 0] * battery.power_kw, site.table[now, NET_KW]
        usable_kwh = max(own[CHARGE] - operation.reserve_kwh, 0.0)
        battery_kw = applied_kw(operation, usable_kwh, net_kw, requested_kw)
        grid_kw = curtailed_grid_kw(operation, net_kw, battery_kw)
        curtailed_kw = grid_kw - (net_kw + battery_kw)
        own[CHARGE] = operation.reserve_kwh + next_charge_kwh(battery, usable_kwh, battery_kw)

        demand = added_demand_cost(site, own, month, now, grid_kw)
        energy = added_energy_cost(site, own, month, now, grid_kw)
        standing = _standing_cost(site, own, month, ended, own[BILL] + energy + demand)
        wear = operation.wear_per_kwh * abs(battery_kw) * battery.step_hours
        owed_kwh = max(own[FIRST_CHARGE] - own[CHARGE], 0.0) if ended else 0.0
        charge_cost = model.charge_price[month] * owed_kwh
        own[STEP] = now + 1
        own[BILL] += energy + demand + standing

        cost = energy + demand + standing + wear + charge_cost
        costs = cost, energy, demand, standing, wear, charge_cost
        flows = requested_kw, battery_kw, net_kw, grid_kw, curtailed_kw, own[CHARGE]
        report(outcome, row, -cost, ended, (*costs, *flows))
    observe(model, state, observation)
