"""Fitting the demand-charge problem to measured load and solar."""

from typing import Any

import numpy as np

from ...arrays import Floats
from .weather import WeatherModel


def fit_profile(load_kw: Floats, solar_kw: Floats, repeats: int = 1) -> dict[str, Any]:
    """The profile and noise parameters, from arrays of days × steps.

    Each measured step spans `repeats` of the problem's: it is repeated, and the correlation is
    the one that compounds to the measured one over that span.
    """
    net = WeatherModel.fit(load_kw - solar_kw)
    correlation = float(net.transition[0, 0])
    return {
        "load_kw": np.repeat(load_kw.mean(axis=0), repeats),
        "solar_kw": np.repeat(solar_kw.mean(axis=0), repeats),
        "net_std_kw": np.repeat(net.std[:, 0], repeats),
        "correlation": correlation if repeats == 1 else max(correlation, 0.0) ** (1 / repeats),
    }
