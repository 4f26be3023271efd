"""Three days of readings to fit on, and the first day of the next month to play."""

import numpy as np

from . import multiplied

SETTINGS = {}
PINNED = {}
_FITTED_HOURS = 72
_FIRST_SECOND = int(np.datetime64("2023-01-29T00:00:00").astype(np.int64))


def draw(dice, task):
    hours = _FITTED_HOURS + dice.pick(24, 30)
    capacity_kwh = dice.number(1.0, 20.0, 0.0, 4.0, 10.0)
    lowest = -0.1 if dice.chance(0.3) else 0.0
    night_price, day_price = dice.numbers(2, lowest, 0.4, lowest, 0.1, 0.2)
    parameters = {
        "times": [_FIRST_SECOND + 3600 * hour for hour in range(hours)],
        "load_kw": dice.numbers(hours, 0.0, 8.0, 0.0, 2.0, 4.0),
        "solar_kw": dice.pick(None, dice.numbers(hours, 0.0, 6.0, 0.0, 0.0, 4.0)),
        "capacity_kwh": capacity_kwh,
        "initial_kwh": capacity_kwh * dice.pick(0.0, 0.0, 0.5, 1.0),
        "power_kw": dice.number(1.0, 6.0, 2.0, 4.0),
        "charge_efficiency": dice.efficiency(),
        "discharge_efficiency": dice.efficiency(),
        "tariff": {
            "export": dice.pick("net", 0.0, 0.05, 0.3),
            "energy": [{"price": night_price}, {"price": day_price, "hours": "04:00-18:00"}],
            "demand": [{"name": "all hours", "price": dice.number(0.1, 15.0, 1.0, 10.0)}],
        },
    }
    if task.name == "Site-v0":
        return parameters
    parameters["tariff"]["demand"] = dice.pick([], parameters["tariff"]["demand"])
    return parameters | {
        "split": "test",
        "export": dice.pick(None, None, "net-metering"),
        "wear_per_kwh": dice.number(0.0, 0.05, 0.0),
        "reserve_kwh": capacity_kwh * dice.pick(0.0, 0.25),
        "export_limit_kw": dice.pick(None, 0.0, 1.0),
        "grid_charging": dice.chance(0.7),
        "battery_export": dice.chance(0.7),
    }


def rescale(parameters, money, energy):
    tariff = dict(parameters["tariff"])
    for charges in ("energy", "demand"):
        tariff[charges] = [multiplied(charge, money, "price") for charge in tariff[charges]]
    if tariff["export"] != "net":
        tariff["export"] *= money
    amounts = "load_kw", "solar_kw", "capacity_kwh", "initial_kwh", "power_kw"
    parameters = multiplied(parameters, energy, *amounts, "reserve_kwh", "export_limit_kw")
    return multiplied(parameters, money, "wear_per_kwh") | {"tariff": tariff}


def has_noise(problem):
    return problem.distinct_episodes != 1
