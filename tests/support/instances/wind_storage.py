"""A few hours or a few days of a small store, on its lattice or off it."""

import math

from . import multiplied

_COARSE_TAIL = {"price_nodes": 21, "wind_nodes": 9, "cost_nodes": 65}
SETTINGS = {
    "rule": {"paths": 200},
    "policy-search": {"paths": 200},
    "cvar-dp": _COARSE_TAIL,
    "var-dp": _COARSE_TAIL,
}
_HOURS_PER_DAY = 24
_FIXED = {
    "turbines": 5,
    "rated_mw": 4.0,
    "air_density_kg_per_m3": 1.3,
    "price_by_day": 0.0,
    "price_by_month": 0.0,
    "demand_by_day_mwh": 0.0,
    "demand_by_month_mwh": 0.0,
}
_PLAIN = {
    **_FIXED,
    "capacity_mwh": 100.0,
    "price_by_hour": -3.0,
    "price_log_mean": 4.0,
    "demand_by_hour_mwh": 5.0,
    "demand_shock_mwh": 1.0,
}
_IDEAL = dict.fromkeys(
    ("charge_efficiency", "discharge_efficiency", "charge_rate", "discharge_rate"), 1.0
)
_FALLING = {
    "price_reversion": 0.05,
    "price_volatility": 0.05,
    "jump_rate": 1.0,
    "jump_mean": -0.1,
    "jump_std": 0.01,
}
PINNED = {
    "jumps drift out of the last hour's range": (
        "WindStorage-v0",
        {**_PLAIN, **_IDEAL, **_FALLING, "hours": 40},
    ),
}


def _device(dice):
    low, high = dice.pick(0.0, 0.1, 0.25), dice.pick(0.75, 0.9, 1.0)
    is_quick = dice.chance(0.3)  # fills or empties in an hour, which has a closed form
    device = {
        "capacity_mwh": dice.number(1.0, 100.0, 10.0, 100.0),
        "min_level": low,
        "max_level": high,
        "initial_level": dice.pick(None, high, dice.number(low, high, 0.5)),
        "charge_rate": 1.0 if is_quick else dice.number(0.1, 1.0, 0.25, 0.5),
        "discharge_rate": 1.0 if is_quick else dice.number(0.1, 1.0, 0.25, 0.5),
        "charge_efficiency": dice.efficiency(),
        "discharge_efficiency": dice.efficiency(),
        "leakage": dice.pick(0.0, 0.0, 0.0, 0.01, 0.1),
    }
    if dice.chance(0.15):  # a full move is a fraction of the gap between a grid's levels
        return device | {"charge_rate": 0.027, "discharge_rate": 0.017}
    return device | _IDEAL | {"leakage": 0.0} if is_quick and dice.chance(0.5) else device


def _noise(dice):
    if dice.chance(0.3):
        return dict.fromkeys(("price_volatility", "jump_rate", "wind_shock", "demand_shock_mwh"), 0)
    if dice.chance(0.25):
        drift = {"jump_rate": dice.pick(1.0, 2.0), "jump_mean": dice.pick(-0.1, -0.05, 0.05)}
        return {**_FALLING, **drift, "wind_shock": 0.3, "demand_shock_mwh": 1.0}
    return {
        "price_reversion": dice.number(0.01, 1.0, 0.01, 0.1, 1.0),
        "price_volatility": dice.number(0.0, 0.3, 0.0, 0.1),
        "jump_rate": dice.pick(0.0, 0.05, 0.5),
        "jump_mean": dice.number(-0.5, 0.5, 0.0, 0.5),
        "jump_std": dice.number(0.0, 0.3, 0.0),
        "wind_shock": dice.number(0.0, 0.4, 0.0),
        "demand_shock_mwh": dice.pick(0.0, 1.0),
    }


def draw(dice, task):
    longest = 72 if task.objective == "mean" else 24
    hours = dice.whole(7, longest) if dice.chance(0.2) else dice.whole(1, 6)
    priced_hours = min(hours, _HOURS_PER_DAY)
    lowest = -60.0 if dice.chance(0.3) else 0.0
    by_hour = dice.numbers(priced_hours, lowest, 60.0, lowest, 0.0, 20.0, 60.0)
    return {
        **_FIXED,
        "hours": hours,
        "turbines": dice.pick(0, 1, 5),
        "price_by_hour": by_hour + [0.0] * (_HOURS_PER_DAY - priced_hours),
        "price_log_mean": dice.number(2.0, 4.0, 3.0),
        "demand_by_hour_mwh": dice.pick(0.0, 5.0, 50.0),
        "risk_level": dice.pick(0.5, 0.8, 0.9),
        "threshold": dice.pick(0.0, -500.0),
        **_device(dice),
        **_noise(dice),
    }


def rescale(parameters, money, energy):
    priced = multiplied(parameters, money, "price_by_hour", "threshold")
    priced["price_log_mean"] += math.log(money)
    farm = "rated_mw", "air_density_kg_per_m3"
    demand = "demand_by_hour_mwh", "demand_shock_mwh"
    return multiplied(priced, energy, "capacity_mwh", "threshold", *farm, *demand)


def has_noise(problem):
    return problem.distinct_episodes != 1
