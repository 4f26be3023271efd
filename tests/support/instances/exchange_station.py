"""A few batteries for a few stages, which `dp` solves exactly."""

from . import multiplied

SETTINGS = {"ace": {"max_hyperplanes": 60}}
PINNED = {
    "charging and selling at once": (
        "ExchangeStation-v0",
        {
            "batteries": 4,
            "bars": 1,
            "kwh_per_bar": 7.0,
            "initial_levels": [2, 2],
            "arrival_rates": [[5], [0]],
            "prices": [0.9, 2.0],
            "sellback_share": 0.95,
            "bar_price": 1.5,
            "penalty": 0.0,
        },
    ),
    "wasting energy at a negative price": (
        "ExchangeStation-v0",
        {
            "batteries": 6,
            "bars": 2,
            "kwh_per_bar": 5.0,
            "initial_levels": [2, 2, 2],
            "arrival_rates": [0.0, 0.0],
            "prices": [-0.2, -0.2, -0.2, 0.1],
            "sellback_share": 0.5,
            "bar_price": 1.0,
            "penalty": 5.0,
        },
    ),
}


def _market(dice):
    stay_low, stay_high = dice.pick(0.0, 0.5, 0.75, 1.0), dice.pick(0.25, 0.5, 1.0)
    return {
        "price_factors": [dice.number(-0.5, 1.0, 0.0, 0.5, 1.0), dice.number(1.0, 3.0, 2.0)],
        "price_transitions": [[stay_low, 1 - stay_low], [1 - stay_high, stay_high]],
        "initial_price_chances": dice.pick([0.5, 0.5], [1.0, 0.0], [0.25, 0.75]),
    }


def draw(dice, task):
    batteries, bars = dice.whole(1, 5), dice.whole(1, 3)
    levels = [dice.whole(0, bars) for _ in range(batteries)]
    lowest = -0.2 if dice.chance(0.3) else 0.0
    rates = [0.0] * bars if dice.chance(0.25) else dice.numbers(bars, 0.0, 2.0, 0.0, 0.5, 1.0)
    parameters = {
        "batteries": batteries,
        "bars": bars,
        "kwh_per_bar": dice.number(1.0, 10.0, 1.0, 5.0),
        "initial_levels": dice.pick(None, [levels.count(level) for level in range(bars + 1)]),
        "arrival_rates": rates,
        "bar_price": dice.number(0.0, 5.0, 0.0, 1.0, 2.0),
        "penalty": dice.number(0.0, 20.0, 0.0, 5.0, 100.0),
        "service": dice.pick("emptiest-first", "first-come"),
        "prices": dice.numbers(
            dice.whole(1, 5), lowest, dice.pick(0.5, 2.0), lowest, 0.0, 0.1, 0.5, 2.0
        ),
    }
    if "sellback_share" in task.parameters or dice.chance(0.2):
        parameters["sellback_share"] = dice.efficiency()
    if "price_factors" in task.parameters:
        parameters |= _market(dice)
    return parameters


def rescale(parameters, money, energy):
    priced = multiplied(parameters, money, "prices", "bar_price", "penalty")
    return multiplied(priced, energy, "kwh_per_bar", "bar_price", "penalty")


def has_noise(problem):
    given = problem.parameters
    return bool(given.arrival_rates.any()) or given.price_factors.size > 1
