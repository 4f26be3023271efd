"""The physics, the market and the rewards, shared by the environments and the solvers.

A *move* is the energy that an hour adds to the store (positive) or takes from it, measured inside
the store. One number cannot charge and discharge at once.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Integers, Keys, Observations
from ...jit import inlined, lean_kernel
from ...noise import normal, uniform
from ...problem import clip, report

# Columns of the state.
HOUR, CHARGE, COST_SO_FAR, PRICE_FACTOR, WIND_FACTOR, DEMAND_FACTOR, PRICE, WIND, DEMAND = range(9)
# Columns of the observation. Only the CVaR and VaR tasks have the last.
SEEN_TIME, SEEN_CLOSING, SEEN_SINE, SEEN_COSINE, SEEN_OUTLOOK, SEEN_CHARGE, SEEN_PRICE = range(7)
SEEN_PRICE_FACTOR, SEEN_WIND_FACTOR, SEEN_DEMAND, SEEN_EXCESS = range(7, 11)
# Columns of the model's table of jumps.
CHANCE_OF_MORE, SHOCK_MEAN, SHOCK_STD = range(3)
# Columns of the model's calendar, which has a row for each hour and one for the end.
SEASONAL_PRICE, SEASONAL_DEMAND, DAY_SINE, DAY_COSINE, OUTLOOK, CLOSING = range(6)
# The forms of the reward.
MEAN, CVAR, VAR = range(3)

OBSERVATION_LIMIT = 10.0
_DRAWS_PER_HOUR = 4
_JUMP_DRAW, _PRICE_DRAW, _WIND_DRAW, _DEMAND_DRAW = range(_DRAWS_PER_HOUR)


class Device(NamedTuple):
    min_mwh: float
    max_mwh: float
    #: The largest moves in an hour.
    charge_mwh: float
    discharge_mwh: float
    charge_efficiency: float
    discharge_efficiency: float
    #: The share of its charge that the device keeps over an hour.
    retention: float


class Farm(NamedTuple):
    mw_per_speed_cubed: float
    rated_mw: float
    cut_out_m_per_s: float
    root_mean: float


class Scales(NamedTuple):
    """What an observation of 1 stands for, and for the price what 0 does."""

    price_centre: float
    price: float
    price_factor: float
    wind_factor: float
    demand_mwh: float
    cost: float


class Model(NamedTuple):
    device: Device
    farm: Farm
    scales: Scales
    initial_mwh: float
    hours: int
    price_log_mean: float
    price_persistence: float
    wind_correlation: float
    wind_shock: float
    demand_correlation: float
    demand_shock_mwh: float
    reward_form: int
    threshold: float
    #: 1 / (1 - risk_level).
    tail_weight: float
    calendar: Floats
    #: Row n: the chance of more than n jumps, and the mean and spread of the shock with just n.
    jumps: Floats


@inlined
def move_limits(device: Device, charge_mwh: float) -> tuple[float, float]:
    """The lowest and the highest move. Leakage at the lowest level forces a positive one."""
    kept_mwh = device.retention * charge_mwh
    lowest = max(-device.discharge_mwh, device.min_mwh - kept_mwh)
    return lowest, min(device.charge_mwh, device.max_mwh - kept_mwh)


@inlined
def next_charge_mwh(device: Device, charge_mwh: float, move_mwh: float) -> float:
    return clip(device.retention * charge_mwh + move_mwh, device.min_mwh, device.max_mwh)


@inlined
def drawn_mwh(device: Device, move_mwh: float) -> float:
    """The energy that a move draws from outside the store; negative if it delivers some."""
    charged = max(move_mwh, 0.0) * (1.0 / device.charge_efficiency)
    return charged + min(move_mwh, 0.0) * device.discharge_efficiency


@inlined
def wind_revenue(price: float, wind_mwh: float) -> float:
    """The rule for curtailment: all of the wind while the price is negative, and else none."""
    return max(price, 0.0) * wind_mwh


@inlined
def farm_output_mwh(farm: Farm, wind_factor: float) -> float:
    root = farm.root_mean + wind_factor
    speed = root * root
    output = min(farm.mw_per_speed_cubed * speed * speed * speed, farm.rated_mw)
    return output if speed <= farm.cut_out_m_per_s else 0.0


@inlined
def price_at(model: Model, hour: int, price_factor: float) -> float:
    return model.calendar[hour, SEASONAL_PRICE] + math.exp(model.price_log_mean + price_factor)


@inlined
def next_price_factor(model: Model, key: np.uint64, hour: int, factor: float) -> float:
    # Given the number of jumps, they and the diffusion add up to one normal shock.
    jumps, chance = model.jumps, uniform(key, _DRAWS_PER_HOUR * hour + _JUMP_DRAW)
    # The first two are counted without a branch, which the processor would mispredict.
    count = int(chance < jumps[0, CHANCE_OF_MORE]) + int(chance < jumps[1, CHANCE_OF_MORE])
    while chance < jumps[count, CHANCE_OF_MORE]:
        count += 1
    draw = normal(key, _DRAWS_PER_HOUR * hour + _PRICE_DRAW)
    shock = jumps[count, SHOCK_MEAN] + jumps[count, SHOCK_STD] * draw
    return model.price_persistence * factor + shock


@inlined
def next_wind_factor(model: Model, key: np.uint64, hour: int, factor: float) -> float:
    shock = model.wind_shock * normal(key, _DRAWS_PER_HOUR * hour + _WIND_DRAW)
    return model.wind_correlation * factor + shock


@inlined
def next_demand_factor(model: Model, key: np.uint64, hour: int, factor: float) -> float:
    shock = model.demand_shock_mwh * normal(key, _DRAWS_PER_HOUR * hour + _DEMAND_DRAW)
    return model.demand_correlation * factor + shock


@inlined
def flows_mwh(
    drawn: float, wind_mwh: float, demand_mwh: float
) -> tuple[float, float, float, float, float, float]:
    """The paper's flows GD, GR, WG, WR, RD and RG. Wind serves demand first, then the store."""
    surplus, shortfall = max(wind_mwh - demand_mwh, 0.0), max(demand_mwh - wind_mwh, 0.0)
    charged, discharged = max(drawn, 0.0), max(-drawn, 0.0)
    wind_to_storage, storage_to_demand = min(surplus, charged), min(shortfall, discharged)
    return (
        shortfall - storage_to_demand,
        charged - wind_to_storage,
        surplus - wind_to_storage,
        wind_to_storage,
        storage_to_demand,
        discharged - storage_to_demand,
    )


@inlined
def _reward(model: Model, cost_before: float, cost: float, ended: bool) -> float:
    """Changes in a loss of the cost so far, which add up to minus the episode's loss."""
    if model.reward_form == MEAN:
        return -cost
    threshold, first_excess = model.threshold, max(-model.threshold, 0.0)
    before, after = max(cost_before - threshold, 0.0), max(cost_before + cost - threshold, 0.0)
    if model.reward_form == VAR and ended:
        after = model.scales.cost if after > 0.0 else 0.0
    # The constant is spread over the episode: paid at once, it would dwarf every other reward.
    constant = (threshold + model.tail_weight * first_excess) * (1.0 / model.hours)
    return model.tail_weight * (before - after) - constant


@inlined
def _reveal(model: Model, state: Floats, row: int) -> None:
    hour = int(state[row, HOUR])
    state[row, PRICE] = price_at(model, hour, state[row, PRICE_FACTOR])
    state[row, WIND] = farm_output_mwh(model.farm, state[row, WIND_FACTOR])
    state[row, DEMAND] = max(model.calendar[hour, SEASONAL_DEMAND] + state[row, DEMAND_FACTOR], 0.0)


@lean_kernel
def start(model: Model, keys: Keys, tickets: Integers, state: Floats) -> None:
    for row in range(len(state)):
        state[row, CHARGE] = model.initial_mwh
        _reveal(model, state, row)


@inlined
def _bounded(value: float) -> float:
    return clip(value, -OBSERVATION_LIMIT, OBSERVATION_LIMIT)


@lean_kernel
def observe(model: Model, state: Floats, observation: Observations) -> None:
    device, scales, calendar = model.device, model.scales, model.calendar
    per_hour, per_mwh = 2.0 / model.hours, 2.0 / (device.max_mwh - device.min_mwh)
    for row in range(len(state)):
        hour, above_centre = int(state[row, HOUR]), state[row, PRICE] - scales.price_centre
        observation[row, SEEN_TIME] = hour * per_hour - 1.0
        observation[row, SEEN_CLOSING] = calendar[hour, CLOSING]
        observation[row, SEEN_SINE] = calendar[hour, DAY_SINE]
        observation[row, SEEN_COSINE] = calendar[hour, DAY_COSINE]
        observation[row, SEEN_OUTLOOK] = calendar[hour, OUTLOOK]
        observation[row, SEEN_CHARGE] = (state[row, CHARGE] - device.min_mwh) * per_mwh - 1.0
        observation[row, SEEN_PRICE] = _bounded(above_centre * (1.0 / scales.price))
        price_factor = state[row, PRICE_FACTOR] * (1.0 / scales.price_factor)
        wind_factor = state[row, WIND_FACTOR] * (1.0 / scales.wind_factor)
        demand = state[row, DEMAND] * (1.0 / scales.demand_mwh) - 1.0
        observation[row, SEEN_PRICE_FACTOR] = _bounded(price_factor)
        observation[row, SEEN_WIND_FACTOR] = _bounded(wind_factor)
        observation[row, SEEN_DEMAND] = _bounded(demand)
        if model.reward_form != MEAN:
            excess = state[row, COST_SO_FAR] - model.threshold
            observation[row, SEEN_EXCESS] = _bounded(excess * (1.0 / scales.cost))


@lean_kernel
def step(
    model: Model,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
) -> None:
    device = model.device
    for row in range(len(state)):
        hour, charge_mwh, price = int(state[row, HOUR]), state[row, CHARGE], state[row, PRICE]
        asked, wind_mwh, demand_mwh = action[row, 0], state[row, WIND], state[row, DEMAND]
        requested_mwh = max(asked, 0.0) * device.charge_mwh + min(asked, 0.0) * device.discharge_mwh
        lowest, highest = move_limits(device, charge_mwh)
        move_mwh = clip(requested_mwh, lowest, highest)
        drawn = drawn_mwh(device, move_mwh)
        cost = price * drawn - wind_revenue(price, wind_mwh)
        used_mwh = wind_mwh if price >= 0.0 else 0.0
        ended = hour + 1 == model.hours
        reward = _reward(model, state[row, COST_SO_FAR], cost, ended)
        flows = flows_mwh(drawn, used_mwh, demand_mwh)
        info = cost, requested_mwh, move_mwh, *flows, wind_mwh - used_mwh
        report(outcome, row, reward, ended, info)
        state[row, CHARGE] = next_charge_mwh(device, charge_mwh, move_mwh)
        state[row, COST_SO_FAR] += cost
    # Short loops let the processor overlap the rows' long chains of arithmetic.
    for row in range(len(state)):
        hour, factor = int(state[row, HOUR]), state[row, PRICE_FACTOR]
        state[row, PRICE_FACTOR] = next_price_factor(model, keys[row], hour, factor)
    for row in range(len(state)):
        hour, key = int(state[row, HOUR]), keys[row]
        state[row, WIND_FACTOR] = next_wind_factor(model, key, hour, state[row, WIND_FACTOR])
        state[row, DEMAND_FACTOR] = next_demand_factor(model, key, hour, state[row, DEMAND_FACTOR])
    for row in range(len(state)):
        state[row, HOUR] += 1.0
        _reveal(model, state, row)
    observe(model, state, observation)
