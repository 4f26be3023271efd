"""A few days of a few steps, with a battery that wears out within them."""

from . import multiplied

SETTINGS = {}
PINNED = {
    "a full charge ends on a kink": (
        "BatteryAgingShort-v0",
        {
            "days": 1,
            "season_days": [1],
            "energy_price": [0.4, 0.4, 0.05, 0.05, 0.1, 0.2],
            "net_kw": [[[1.28], [2.56], [0.64], [1.28], [3.2], [1.92]]],
            "sizes_kwh": [6.4],
            "initial_size_kwh": 6.4,
            "charge_efficiency": 1.0,
            "discharge_efficiency": 1.0,
            "health_per_kwh": 4000.0,
            "battery_price": 1.0,
            "price_factors": [1.0],
        },
    ),
    "the life lies between two budgets": (
        "BatteryAgingShort-v0",
        {
            "days": 4,
            "discount_rate": 1.0,
            "energy_price": [0.398, 0.345, 0.127, 0.376, 0.486],
            "season_days": [2],
            "net_kw": [[[-0.0468], [0.2394], [0.0], [-0.3405], [0.3]]],
            "sizes_kwh": [0.3],
            "initial_size_kwh": 0.0,
            "power_per_kwh": 0.27,
            "charge_efficiency": 0.9,
            "discharge_efficiency": 0.955,
            "health_per_kwh": 1.0,
            "battery_price": [0.0, 0.1],
            "forecast_step_days": 2,
            "price_factors": [1.0],
        },
    ),
}


def draw(dice, task):
    steps, seasons = dice.whole(2, 6), dice.whole(1, 2)
    is_noisy = dice.chance(0.6)
    atoms = dice.whole(2, 3) if is_noisy else 1
    sizes_kwh = sorted(set(dice.numbers(dice.whole(1, 2), 1.0, 6.0, 1.0, 2.0, 4.0)))
    net_kw = [
        [dice.numbers(atoms, -3.0, 3.0, -2.0, -1.0, 0.0, 1.0, 2.0) for _ in range(steps)]
        for _ in range(seasons)
    ]
    parameters = {
        "days": dice.whole(1, 4),
        "step_hours": dice.pick(0.5, 1.0, 2.0),
        "discount_rate": dice.pick(0.0, 0.045, 1.0),
        "energy_price": dice.numbers(steps, 0.0, 0.5, 0.0, 0.1, 0.2, 0.5),
        "season_days": [dice.whole(1, 2) for _ in range(seasons)],
        "net_kw": net_kw,
        "sizes_kwh": sizes_kwh,
        "power_per_kwh": dice.number(0.2, 1.5, 0.25, 0.5, 1.0),
        "charge_efficiency": dice.efficiency(),
        "discharge_efficiency": dice.efficiency(),
        "health_per_kwh": dice.number(0.5, 6.0, 1.0, 2.0, 4.0),
        "initial_size_kwh": dice.pick(0.0, *sizes_kwh),
        "initial_health": dice.number(0.0, 1.0, 1.0, 1.0, 0.5),
        "battery_price": dice.numbers(2, 0.0, 0.3, 0.0, 0.05, 0.1),
        "forecast_step_days": 2,
        "price_factors": dice.pick([1.0], [0.5, 1.5]) if is_noisy else [1.0],
    }
    # Round amounts in a unit that binary cannot hold meet each other only up to rounding.
    return rescale(parameters, money=1.0, energy=dice.pick(1.0, 1.6, 0.3))


def rescale(parameters, money, energy):
    priced = multiplied(parameters, money, "energy_price", "battery_price")
    return multiplied(priced, energy, "net_kw", "sizes_kwh", "initial_size_kwh")


def has_noise(problem):
    given = problem.parameters
    return given.net_kw.shape[2] > 1 or given.price_factors.size > 1
