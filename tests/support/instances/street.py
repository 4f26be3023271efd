"""A few homes for a few hours."""

from . import multiplied

SETTINGS = {"scenario-mpc": {"scenarios": 2}}
PINNED = {}


def draw(dice, task):
    hours = dice.whole(1, 3)
    homes = dice.whole(3, 5) if "homes" in task.parameters else dice.whole(1, 2)
    prices = dice.numbers(hours, 0.0, 0.5, 0.0, 0.1, 0.2)
    return {
        "homes": homes,
        "street_seed": dice.whole(0, 1000),
        "load_kw": dice.numbers(hours, 0.0, 4.0, 0.0, 1.0, 2.0),
        "solar_kw": dice.numbers(hours, 0.0, 3.0, 0.0, 0.0, 2.0),
        "net_std_kw": 0.0 if dice.chance(0.25) else dice.numbers(hours, 0.0, 1.5, 0.0, 0.5, 1.0),
        "capacity_kwh": dice.numbers(homes, 0.0, 8.0, 0.0, 1.0, 4.0),
        "power_kw": dice.numbers(homes, 0.0, 4.0, 0.0, 1.0, 2.0),
        "efficiency": dice.pick(None, dice.efficiency()),
        "correlation": dice.number(-0.9, 0.99, 0.0, 0.8),
        "shared_variance": dice.number(0.0, 1.0, 0.0, 0.36, 1.0),
        "outcomes": dice.pick(3, 4, 16),
        "energy_price": prices,
        "export_price": dice.pick(0.0, min(prices), prices, [price / 2 for price in prices]),
        "demand_price": dice.number(0.0, 2.0, 0.0, 0.5),
    }


def rescale(parameters, money, energy):
    priced = multiplied(parameters, money, "energy_price", "export_price", "demand_price")
    sizes = "load_kw", "solar_kw", "net_std_kw", "capacity_kwh", "power_kw"
    return multiplied(priced, energy, *sizes)


def has_noise(problem):
    return problem.distinct_episodes != 1
