"""A made-up workshop with solar panels, and its tariff, for when no file is given."""

from functools import cache

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...jit import uncompiled
from ...noise import normal_quantile, uniform

TARIFF = {
    "name": "example tariff",
    "fixed_per_month": 40.0,
    "export": 0.05,
    "energy": [{"price": 0.11}, {"price": 0.24, "days": "weekdays", "hours": "16:00-21:00"}],
    "demand": [
        {"name": "all hours", "price": 14.0},
        {"name": "evening", "price": 8.0, "days": "weekdays", "hours": "16:00-21:00"},
    ],
}


def _wandering(key: int, size: int, correlation: float) -> Floats:
    """Standard normal values with memory. battenv's own generator is the same in any NumPy."""
    quantile = uncompiled(normal_quantile)  # compiling it would take longer than all its calls
    stream, shock, values = np.uint64(key), (1 - correlation**2) ** 0.5, [0.0]
    for at in range(1, size):
        values.append(correlation * values[-1] + shock * quantile(uniform(stream, at)))
    return np.array(values)


@cache
def example_site() -> tuple[Floats, Floats, Floats]:
    """The hours of 2023 in seconds, with their load and solar in kW."""
    starts = pd.date_range("2023-01-01", "2023-12-31 23:00", freq="h", unit="s")
    hours = starts.hour.to_numpy()
    summer = -np.cos(2 * np.pi * (starts.day_of_year.to_numpy() + 10) / 365)
    busy = _wandering(key=1, size=len(starts), correlation=0.85)
    cloud = _wandering(key=2, size=len(starts), correlation=0.95)
    shift = np.interp(hours, [5, 8, 12, 13, 17, 19, 22], [0, 1, 0.9, 0.7, 1, 0.7, 0])
    load_kw = (14 + 42 * shift * (starts.day_of_week < 5)) * np.exp(0.12 * busy)
    sun = np.cos(np.pi * ((hours - 12) / (12 + 3 * summer)).clip(-0.5, 0.5))
    solar_kw = (45 + 12 * summer) * sun / (1 + np.exp(-1 - 1.5 * cloud))
    return starts.to_numpy().astype(np.int64).astype(float), load_kw.round(3), solar_kw.round(3)
