"""A day or two of a few steps."""

from . import multiplied

SETTINGS = {}
PINNED = {
    "tiny prices": (
        "DemandChargeKnown-v0",
        {
            "load_kw": [1.0, 2.0, 4.0, 1.0],
            "solar_kw": 0.0,
            "on_peak_steps": [1, 2],
            "energy_price": [4e-8, 6e-8, 6e-8, 4e-8],
            "demand_price": 3e-7,
            "capacity_kwh": 2.0,
            "power_kw": 2.0,
        },
    ),
    "dear exports, which plans search for": (
        "DemandChargeKnown-v0",
        {
            "load_kw": [2.0, 1.0, 0.0, 1.0],
            "solar_kw": 0.0,
            "on_peak_steps": [1, 3],
            "energy_price": [0.2, 0.01, 0.16, 0.24],
            "export_price": [0.33, 0.3, 0.15, 0.32],
            "demand_price": 0.5,
            "capacity_kwh": 1.6,
            "power_kw": 3.7,
            "charge_efficiency": 0.66,
            "step_hours": 1.0,
        },
    ),
    "a factor of large variance": (
        "DemandCharge-v0",
        {
            "load_kw": [1.0, 2.0, 2.0],
            "solar_kw": 0.0,
            "on_peak_steps": [1, 2],
            "net_std_kw": 0.5,
            "weather_transition": [[0.5]],
            "weather_noise": [[8.0]],
            "energy_price": 0.05,
            "export_price": None,
            "demand_price": 1.0,
            "capacity_kwh": 1.0,
            "power_kw": 1.0,
        },
    ),
}


def _prices(dice, steps):
    lowest = -0.2 if dice.chance(0.3) else 0.0
    buying = dice.numbers(steps, lowest, 0.4, lowest, 0.0, 0.1, 0.2, 0.4)
    cheaper = [min(price, 0.05) for price in buying]
    selling = dice.pick(None, None, 0.0, cheaper, dice.numbers(steps, lowest, 0.4))
    return {"energy_price": buying, "export_price": selling}


def _noise(dice, steps):
    if dice.chance(0.3):
        return {"net_std_kw": 0.0}
    spread = {"net_std_kw": dice.numbers(steps, 0.0, 1.0, 0.0, 0.5, 1.0)}
    correlation = dice.number(-0.8, 0.95, 0.0, 0.5)
    if dice.chance(0.8):
        return spread | {"correlation": correlation}
    shock = dice.number(0.1, 3.0, 1.0, 2.0)
    if dice.chance(0.3):
        transition = [[correlation, dice.number(-1.0, 1.0, 0.0, 1.0)], [0.0, 0.5]]
        noise = [[dice.pick(0.0, shock), 0.0], dice.numbers(2, -1.0, 1.0, 0.0, 1.0)]
        return spread | {"weather_transition": transition, "weather_noise": noise}
    return spread | {"weather_transition": [[correlation]], "weather_noise": [[shock]]}


def draw(dice, task):
    steps, capacity_kwh = dice.whole(1, 5), dice.number(0.5, 10.0, 0.0, 2.0, 4.0, 8.0)
    parameters = {
        "load_kw": dice.numbers(steps, 0.0, 5.0, 0.0, 1.0, 2.0, 4.0),
        "solar_kw": dice.pick(0.0, dice.numbers(steps, 0.0, 5.0, 0.0, 2.0, 4.0)),
        "capacity_kwh": capacity_kwh,
        "initial_kwh": capacity_kwh * dice.number(0.0, 1.0, 0.0, 0.0, 0.5, 1.0),
        "power_kw": dice.number(0.5, 6.0, 1.0, 2.0, 4.0),
        "charge_efficiency": dice.efficiency(),
        "discharge_efficiency": dice.efficiency(),
        "retention": dice.pick(1.0, 1.0, 0.99, 0.9),
        "demand_price": dice.number(0.0, 2.0, 0.0, 0.5, 1.0),
        "on_peak_steps": [step for step in range(steps) if dice.chance(0.6)],
        "step_hours": dice.pick(0.25, 0.5, 1.0, 2.0),
        "days": 2 if task.parameters.get("days", 1) > 1 else 1,
        **_prices(dice, steps),
    }
    if not task.parameters.get("known"):
        parameters |= _noise(dice, steps)
    return parameters | {"augment": dice.chance(0.8)}


def rescale(parameters, money, energy):
    priced = multiplied(parameters, money, "energy_price", "export_price", "demand_price")
    amounts = "load_kw", "solar_kw", "net_std_kw", "capacity_kwh", "initial_kwh", "power_kw"
    return multiplied(priced, energy, *amounts)


def has_noise(problem):
    return problem.distinct_episodes != 1
