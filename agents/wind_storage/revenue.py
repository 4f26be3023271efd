"""The wind's expected revenue, under the environment's own laws and with a bound on its error.

Price and wind are independent, so each hour gives E[max(P, 0)] · E[wind]. With P = X − K, where
X is the exponential part and K minus the seasonal one, E[max(P, 0)] = E[X] − E[min(X, K)], and

    E[min(X, K)] = √K / π · ∫ Re(K^(−iu) E[X^(1/2 + iu)]) / (u² + 1/4) du,    u from 0 to ∞.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from battenv.arrays import Floats
from battenv.problems.wind_storage.kernels import SEASONAL_PRICE
from battenv.problems.wind_storage.problem import WindStorage

#: The trapezoid rule's step in u. Its error is (K + E[X]) · exp(−π / step), below rounding.
_STEP = 0.1
#: Hours × frequencies, which bounds the time where the price has no diffusion.
_MOST_TERMS = 2**23
_MOST_FREQUENCIES = 2**17
#: A normal law holds less than rounding beyond this many standard deviations.
_SCORE_LIMIT = 10.0
_GAUSS_POINTS = 96


class Estimate(NamedTuple):
    value: float
    #: The true value is no further away.
    error: float


def _mean_exponentials(problem: WindStorage) -> Floats:
    factor = problem.price_factor
    steps = factor.step_cumulant(factor.persistence ** np.arange(problem.horizon - 1))
    return np.exp(problem.model.price_log_mean + np.append(0.0, steps.cumsum()))


def mean_prices(problem: WindStorage) -> Floats:
    """Each hour's expected price."""
    return problem.model.calendar[:-1, SEASONAL_PRICE] + _mean_exponentials(problem)


def mean_wind_mwh(problem: WindStorage) -> Floats:
    """Each hour's expected output: a polynomial of a normal draw, up to the rating."""
    farm, factor = problem.model.farm, problem.wind_factor
    means = np.full(problem.horizon, problem.wind_mwh(np.zeros(1))[0])
    if not factor.shock_std or not farm.mw_per_speed_cubed:
        return means
    fading = factor.persistence ** (2 * np.arange(problem.horizon - 1))
    stds = factor.shock_std * np.sqrt(fading.cumsum())
    cut_out = math.sqrt(farm.cut_out_m_per_s)
    rated = min((farm.rated_mw / farm.mw_per_speed_cubed) ** (1 / 6), cut_out)

    def score(root: float) -> Floats:
        return np.clip((root - farm.root_mean) / stds, -_SCORE_LIMIT, _SCORE_LIMIT)

    points, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
    half_width = (score(rated) - score(-rated)) / 2
    scores = score(-rated)[:, None] + np.outer(half_width, points + 1)
    outputs = farm.mw_per_speed_cubed * (farm.root_mean + stds[:, None] * scores) ** 6
    rising = half_width * ((outputs * np.exp(-(scores**2) / 2)) @ weights) / math.sqrt(math.tau)
    at_rating = ndtr(score(cut_out)) - ndtr(score(rated))
    at_rating += ndtr(score(-rated)) - ndtr(score(-cut_out))
    means[1:] = rising + farm.rated_mw * at_rating
    return means


def _mean_positive_prices(problem: WindStorage) -> tuple[Floats, Floats]:
    """Each hour's E[max(P, 0)], and a bound on the error from cutting the integral short."""
    factor, hours, log_mean = problem.price_factor, problem.horizon, problem.model.price_log_mean
    means, errors = np.maximum(mean_prices(problem), 0.0), np.zeros(hours)
    strikes = -problem.model.calendar[:-1, SEASONAL_PRICE]
    if not factor.std(1) or strikes.max() <= 0:
        return means, errors
    count = min(_MOST_TERMS // hours, _MOST_FREQUENCIES)
    if factor.shock_std:
        count = min(count, math.ceil(_SCORE_LIMIT / factor.shock_std / _STEP) + 1)
    frequencies = _STEP * np.arange(count)
    weights = _STEP / math.pi / (frequencies**2 + 0.25)
    weights[0] /= 2
    exponents, exponentials = 0.5 + 1j * frequencies, _mean_exponentials(problem)
    cumulants, highest = exponents * log_mean, frequencies[-1]
    for hour in range(1, hours):
        cumulants += factor.step_cumulant(exponents * factor.persistence ** (hour - 1))
        if strikes[hour] > 0:
            terms = np.exp(cumulants + (1 - exponents) * math.log(strikes[hour])).real
            means[hour] = exponentials[hour] - terms @ weights
            # No later term exceeds the first, damped by the last hour's diffusion.
            damping = math.exp(-((highest * factor.shock_std) ** 2) / 2)
            errors[hour] = terms[0] * damping / (math.pi * highest)
    return means, errors


def expected_wind_revenue(problem: WindStorage) -> Estimate:
    """What the farm earns in an episode on average, whatever the store does."""
    prices, errors = _mean_positive_prices(problem)
    wind_mwh = mean_wind_mwh(problem)
    return Estimate(float(prices @ wind_mwh), float(errors @ wind_mwh))
