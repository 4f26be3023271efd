"""Any value in any field gives a finite bill or an `InputError`."""

import copy
import json
import math
import random

import pandas as pd
import pytest

from battenv.errors import InputError
from battenv.meter import SiteData
from battenv.tariff import bill, tariff_from

HOURS = pd.date_range("2020-01-30", periods=96, freq="h")
SITE = SiteData(pd.DataFrame({"load_kw": HOURS.hour * 1.0, "solar_kw": 13.0}, HOURS), 60)
TIERS = [
    {"rate": 0, "max": 2, "unit": "kWh/kW"},
    {"rate": 0.2, "adj": 0.1, "max": 30, "unit": "kWh", "sell": 0.1},
    {"rate": 0.1, "max": 4, "unit": "kWh/kW"},
    {"rate": 0.1, "sell": 0},
]
TARIFFS = {
    "URDB": {
        "energyRateStrux": [{"energyRateTiers": TIERS}],
        "flatDemandStrux": [{"flatDemandTiers": [{"rate": 2, "max": 9}, {"rate": 1}]}],
        "flatDemandUnits": "hp daily",
        "lookbackPercent": 0.5,
        "lookbackRange": 3,
        "dgRules": "Net Metering",
        "minCharge": 5,
        "minChargeUnits": "$/year",
        "energyKeyVals": [{"key": "Peak", "val": 1}],
    },
    "short form": {
        "energy": [{"price": 1}, {"price": 2, "months": [1], "days": ["mon"], "hours": "22-6"}],
        "demand": {"tiers": [{"up_to": 5, "price": 1}, {"price": 2}], "ratchet": 0.5},
        "net_metering": True,
        "holidays": ["01-31", "2020-02-01"],
        "tax_multiplier": 1.1,
    },
    "series": {
        "energy": {"price": 1},
        "export_prices": {
            "times": ["2020-01-30T00:00", "2020-02-01T00:00"],
            "price_per_kwh": [1, 2],
            "step_minutes": 2880,
        },
    },
}
ODD_VALUES = [None, True, "", "x", "nan", "kWh", "0001-01-01", "9999-12-31", "2020-01-31T00:00Z"]
ODD_VALUES += [0, -1, 1e12, 1e300, 10**400, math.inf, [], [[]], [None], {}, {"$numberInt": []}]


def places(value):
    """Each container within a value, with each of its keys."""
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", TARIFFS)
def test_a_damaged_field_is_billed_or_refused(name, trials=120):
    generator, refused = random.Random(0), 0
    for _ in range(trials):
        content = copy.deepcopy(TARIFFS[name])
        container, key = generator.choice(list(places(content)))
        container[key] = generator.choice(ODD_VALUES)
        try:
            assert math.isfinite(bill(SITE, tariff_from(content)).total), json.dumps(content)
        except InputError:
            refused += 1
    assert 0 < refused < trials
