"""The market's paths for given seeds, exactly as the environment draws them."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.jit import kernel
from battenv.noise import episode_keys
from battenv.parameters import check_memory
from battenv.problems.wind_storage.kernels import (
    Model,
    farm_output_mwh,
    next_price_factor,
    next_wind_factor,
    wind_revenue,
)
from battenv.problems.wind_storage.problem import WindStorage


class Paths(NamedTuple):
    """Arrays of hours × paths."""

    price_factor: Floats
    price: Floats
    wind_revenue: Floats


@kernel
def _price_factors(model: Model, keys: Keys) -> Floats:
    factors = np.zeros((model.hours, len(keys)))
    for hour in range(model.hours - 1):
        for path in range(len(keys)):
            factor = next_price_factor(model, keys[path], hour, factors[hour, path])
            factors[hour + 1, path] = factor
    return factors


@kernel
def _wind_revenues(model: Model, keys: Keys, prices: Floats) -> Floats:
    revenues, factors = np.empty_like(prices), np.zeros(len(keys))
    for hour in range(model.hours):
        for path in range(len(keys)):
            wind_mwh = farm_output_mwh(model.farm, factors[path])
            revenues[hour, path] = wind_revenue(prices[hour, path], wind_mwh)
            factors[path] = next_wind_factor(model, keys[path], hour, factors[path])
    return revenues


def check_paths(problem: WindStorage, paths: int) -> None:
    """Refuse more paths than memory holds."""
    check_memory("paths and hours", 64 * paths * problem.horizon)


def sample_paths(problem: WindStorage, seeds: Keys) -> Paths:
    check_paths(problem, len(seeds))
    keys = episode_keys(seeds)
    factors = _price_factors(problem.model, keys)
    prices = problem.price(np.arange(problem.horizon)[:, None], factors)
    return Paths(factors, prices, _wind_revenues(problem.model, keys, prices))
