"""Fitting the price chain to a record of hourly prices."""

from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...parameters import check_array, check_integer

#: Quantiles between the states. The narrow top ones keep the spikes.
BAND_EDGES = (0.25, 0.6, 0.88, 0.98)


def fit_price_chain(
    times: Any, prices: Any, *, first_hour: int = 6, stages: int = 21, edges: Any = BAND_EDGES
) -> dict[str, Any]:
    """Parameters for `gym.make`: each hour's mean price, and a chain on the ratio to that mean."""
    clock, values = pd.DatetimeIndex(times), check_array("prices", prices)
    first_hour = check_integer("first_hour", first_hour, at_least=0, at_most=23)
    edges = np.unique(check_array("edges", edges, above=0, below=1))
    if len(clock) != len(values):
        raise InputError(f"times and prices differ in length: {len(clock)} and {len(values)}")
    hourly = pd.Series(values).groupby(clock.hour).mean()
    if len(hourly) < 24 or (hourly <= 0).any():
        raise InputError("prices must have a positive mean in each of the 24 hours")
    ratios = values / hourly.to_numpy()[clock.hour]
    states = np.searchsorted(np.quantile(ratios, edges), ratios)
    follows = np.asarray(clock[1:] - clock[:-1] == pd.Timedelta(hours=1))
    counts = np.zeros((len(edges) + 1,) * 2)
    np.add.at(counts, (states[:-1][follows], states[1:][follows]), 1.0)
    if not counts.sum(axis=1).all():
        raise InputError(f"prices must be hourly, and vary enough to fill {len(counts)} states")
    hours = (first_hour + np.arange(check_integer("stages", stages, at_least=1))) % 24
    return {
        "prices": hourly.to_numpy()[hours],
        "price_factors": np.bincount(states, ratios) / np.bincount(states),
        "price_transitions": counts / counts.sum(axis=1, keepdims=True),
        "initial_price_chances": np.bincount(states) / len(states),
    }
