"""A small made-up site and its tariffs."""

import gymnasium as gym
import numpy as np
import pandas as pd

PEAK_HOURS = {"days": "weekdays", "hours": "15:00-20:00"}
TARIFFS = {
    "two peaks": {
        "fixed_per_month": 30,
        "export": 0.03,
        "energy": [{"price": 0.1}, {"price": 0.25, **PEAK_HOURS}],
        "demand": [{"price": 10}, {"price": 8, **PEAK_HOURS}],
    },
    "three peaks": {
        "energy": {"price": 0.1},
        "demand": [{"price": 9}, {"price": 4, **PEAK_HOURS}, {"price": 3, "hours": "8-12"}],
    },
    "tiers and a window": {
        "export": "net",
        "demand_window_minutes": 120,
        "energy": {"tiers": [{"up_to": 500, "price": 0.1}, {"price": 0.2}]},
        "demand": {"tiers": [{"up_to": 20, "price": 12}, {"price": 6}]},
    },
    "tiers on imports": {"energy": {"tiers": [{"up_to": 500, "price": 0.1}, {"price": 0.2}]}},
    "minimum": {
        "minimum_per_month": 9000,
        "energy": {"price": 0.1},
        "netting": "none",
        "export": 0.2,
    },
    "price series": {"prices": {}, "export": "series"},
}


def readings(start="2021-01-08", days=32):
    """Hours of a workshop with solar panels: most of January, and the start of February."""
    times = pd.date_range(start, periods=24 * days, freq="h")
    generator, hours = np.random.default_rng(0), times.hour.to_numpy()
    shift = (hours >= 7) & (hours < 19) & (times.day_of_week < 5)
    return {
        "times": times,
        "load_kw": (10 + 30 * shift) * generator.lognormal(0, 0.15, len(times)),
        "solar_kw": 25
        * np.sin((hours - 6) / 12 * np.pi).clip(0)
        * generator.random(days).repeat(24),
        "two_way_kw": 0.3 * (hours == 9),
        "price_per_kwh": 0.1 + 0.1 * np.sin(hours / 4) + generator.normal(0, 0.03, len(times)),
    }


def make(tariff="two peaks", task="Site-v0", **changes):
    fields = TARIFFS[tariff] if isinstance(tariff, str) else tariff
    return gym.make(f"battenv/{task}", **readings() | {"tariff": fields} | changes)


def make_v1(tariff="two peaks", **changes):
    return make(tariff, "Site-v1", **changes)


def steady(days=61, start="2025-09-01", load_kw=1.0):
    """Hours of a constant load."""
    times = pd.date_range(start, periods=24 * days, freq="h")
    blank = dict.fromkeys(("solar_kw", "two_way_kw", "price_per_kwh"))
    return blank | {"times": times, "load_kw": np.full(len(times), load_kw)}
