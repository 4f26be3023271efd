"""A year of one borehole, or of two."""

from . import multiplied

SETTINGS = {}
PINNED = {
    "free energy": ("Borehole-v0", {"electricity_price_per_kwh": 0.0, "gas_price_per_kwh": 0.0}),
}
_MONTHS = 12
_AMOUNTS = (
    "heating_kw",
    "cooling_kw",
    "boiler_kw",
    "chiller_kw",
    "heat_pump_kw",
    "charge_kw",
    "inertia_kwh_per_c",
    "conductivity_kw_per_c",
)


def draw(dice, task):
    low_c = dice.pick(-2.0, 0.0, 4.0)
    high_c = low_c + dice.number(4.0, 20.0, 8.0, 12.0)
    return {
        "boreholes": min(task.parameters.get("boreholes", 1), 2),
        "heating_kw": dice.numbers(_MONTHS, 0.0, 200.0, 0.0, 50.0, 100.0, 200.0),
        "cooling_kw": dice.numbers(_MONTHS, 0.0, 150.0, 0.0, 50.0, 100.0),
        "electricity_price_per_kwh": dice.number(0.0, 0.3, 0.0, 0.1, 0.2),
        "gas_price_per_kwh": dice.number(0.0, 0.2, 0.0, 0.05, 0.1),
        "boiler_kw": 400.0,
        "boiler_efficiency": dice.efficiency(),
        "chiller_kw": 150.0,
        "chiller_cop": dice.number(1.0, 6.0, 1.0, 5.0),
        "heat_pump_kw": dice.number(10.0, 80.0, 25.0, 50.0),
        "cop_at_0_c": dice.number(2.0, 4.0, 2.0, 3.0),
        "cop_per_c": dice.number(0.0, 0.3, 0.0, 0.2),
        "charge_kw": dice.number(10.0, 150.0, 50.0, 100.0),
        "inertia_kwh_per_c": dice.number(5000.0, 30_000.0, 7300.0, 14_600.0),
        "conductivity_kw_per_c": dice.number(0.0, 3.0, 0.0, 1.0),
        "conductivity_spread": dice.pick(0.0, 0.1, 1.0),
        "min_c": low_c,
        "max_c": high_c,
        "ground_c": dice.pick(low_c, high_c, (low_c + high_c) / 2),
        "groundwater_share": dice.pick(0.0, 0.0, 0.0, 0.3, 1.0),
    }


def rescale(parameters, money, energy):
    priced = multiplied(parameters, money, "electricity_price_per_kwh", "gas_price_per_kwh")
    return multiplied(priced, energy, *_AMOUNTS)


def has_noise(problem):
    return True  # the first temperature is always drawn
