"""The paper's Proposition 3: the optimal policy and its cost, for an ideal device.

Without losses or limits on its rates, the store's cost to go falls by the price for each MWh that
it holds. So it fills when the price is expected to rise and empties otherwise, which is θ = 1, and

    optimum = -P_0 (R_0 - R_min) + (R_max - R_min) Σ_t E[min(P_t - E_t[P_{t+1}], 0)]
              - Σ_t E[max(P_t, 0)] E[wind_t],

with E_t[P_{t+1}] read as 0 in the last hour. The paper's (29) sums the positive parts of
P_t - E_t[P_{t+1}] in place of the negative ones.
"""

import math
from collections.abc import Iterator
from concurrent.futures import Executor

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import Certificate
from battenv.parameters import Parameters
from battenv.problems.wind_storage.factors import Factor
from battenv.problems.wind_storage.kernels import Device
from battenv.problems.wind_storage.problem import WindStorage
from battenv.solution import Solution

from .base import for_task
from .revenue import expected_wind_revenue, mean_prices
from .thresholds import ThresholdAgent, lines_of_weights

QUADRATURE_POINTS = 2**14
#: The relative error of quadrature up to which the formula's value counts as exact.
QUADRATURE_TOLERANCE = 1e-5


def is_ideal(device: Device) -> bool:
    lossless = device.charge_efficiency == device.discharge_efficiency == device.retention == 1
    slowest_mwh = min(device.charge_mwh, device.discharge_mwh)
    return lossless and slowest_mwh >= (device.max_mwh - device.min_mwh) * (1 - 1e-12)


def _laws(factor: Factor, hours: int, points: int) -> Iterator[tuple[Floats, Floats]]:
    """Values and their probabilities for each hour, by inverting the characteristic function."""
    low, high = factor.widest_span(hours, tail=1e-10, growth=1.0)
    spacing = (high - low) / (points - 2)
    below = math.ceil(-low / spacing)
    values: Floats = (np.arange(points, dtype=np.float64) - below) * spacing
    frequencies = -2j * np.pi * np.fft.rfftfreq(points, spacing)
    log_transform = np.zeros_like(frequencies)
    yield np.zeros(1), np.ones(1)
    for hour in range(hours - 1):
        log_transform += factor.step_cumulant(frequencies * factor.persistence**hour)
        yield values, np.roll(np.fft.irfft(np.exp(log_transform), points), below)


def ideal_trading_cost(problem: WindStorage, points: int) -> tuple[float, float]:
    """The least expected cost of an ideal store of this size, and a check on the quadrature.

    The check is how far its mean prices, which have a closed form, would move that cost.
    """
    device, hours = problem.model.device, problem.horizon
    range_mwh, exact_means, misfit = device.max_mwh - device.min_mwh, mean_prices(problem), 0.0
    total = -problem.price(0, 0.0) * (problem.model.initial_mwh - device.min_mwh)
    for hour, (factors, chances) in enumerate(_laws(problem.price_factor, hours, points)):
        prices = problem.price(hour, factors)
        ahead = problem.expected_next_price(hour, factors) if hour + 1 < hours else 0.0
        total += range_mwh * chances @ np.minimum(prices - ahead, 0.0)
        misfit += range_mwh * abs(chances @ prices - exact_means[hour])
    return float(total), float(misfit)


def ideal_cost(problem: WindStorage, points: int = QUADRATURE_POINTS) -> float:
    """The least expected cost with an ideal device of this problem's size."""
    return ideal_trading_cost(problem, points)[0] - expected_wind_revenue(problem).value


class ClosedFormAgent(ThresholdAgent):
    """θ = 1. It is optimal, and has a certificate, only if the device is ideal."""

    revision = 2

    def __init__(self, problem: WindStorage, settings: Parameters, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        theta = np.append(np.ones(problem.horizon - 1), 0.0)
        self.lines = lines_of_weights(problem.model.device, theta)

    @classmethod
    def solve(cls, problem: WindStorage, settings: Parameters, executor: Executor) -> Solution:
        if not is_ideal(problem.model.device):
            return Solution()
        trading, misfit = ideal_trading_cost(problem, QUADRATURE_POINTS)
        rough, _ = ideal_trading_cost(problem, QUADRATURE_POINTS // 2)
        revenue = expected_wind_revenue(problem)
        value, error = trading - revenue.value, max(abs(trading - rough), misfit) + revenue.error
        how = "Proposition 3, with its expectations by quadrature"
        if error <= QUADRATURE_TOLERANCE * abs(value):
            certificate = Certificate(value, value, "exact", residual=error, note=how)
        else:
            note = f"{how}, give or take that quadrature's error"
            sides = value - error, value + error
            certificate = Certificate(*sides, "estimated", residual=error, note=note)
        return Solution(certificate=for_task(certificate, "mean", problem))
