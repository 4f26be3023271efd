"""Fitting the price, demand and wind models to hourly records.

Each function returns keyword arguments for `gym.make`. A NaN is a missing hour.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import norm, poisson

from ...arrays import Floats, Integers
from ...errors import InputError, SolverError
from .factors import price_factor

MIN_HOURS = 336
#: The share of prices, at each end, that is too extreme to set the seasons.
OUTLIER_SHARE = 0.002
#: The share of prices that are raised before their logarithm is taken.
FLOORED_SHARE = 0.1
MAX_CORRELATION = 0.9999
_JUMP_COUNTS = np.arange(8)[:, None]


def _checked_values(name: str, values: Any) -> Floats:
    try:
        checked = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of numbers") from None
    if checked.ndim != 1 or np.isinf(checked).any():
        raise InputError(f"{name} must be a list of finite numbers, with NaN for a missing hour")
    if np.isfinite(checked[1:] + checked[:-1]).sum() < MIN_HOURS - 1:
        raise InputError(f"{name} needs at least {MIN_HOURS} consecutive hours")
    return checked


def _hourly(name: str, times: Any, values: Any) -> pd.Series:
    """The values on an unbroken hourly clock; an hour that a clock change repeats is averaged."""
    checked = _checked_values(name, values)
    try:
        index = pd.DatetimeIndex(times).tz_localize(None)
    except (TypeError, ValueError):
        raise InputError("times must be dates with times of day") from None
    if len(index) != len(checked) or index.hasnans:
        raise InputError(f"times must give a time for each of the {len(checked)} values of {name}")
    series = pd.Series(checked, index).resample("h").mean()
    _checked_values(name, series)
    return series


def _seasons(series: pd.Series) -> tuple[list[Floats], Floats]:
    """Least-squares effects of hour, weekday and month, and their sum at each time.

    The hourly effects hold the level. A month that the record lacks has no effect.
    """
    index, known = series.index, series.notna().to_numpy()
    labels: list[Integers] = [np.array(v) for v in (index.hour, index.day_of_week, index.month - 1)]
    sizes = (24, 7, 12)
    design = np.hstack([np.eye(size)[label] for size, label in zip(sizes, labels, strict=True)])
    level = series.mean()
    weights = np.linalg.lstsq(design[known], series.to_numpy()[known] - level)[0]
    by_hour, by_day, by_month = np.split(weights, [24, 31])
    return [by_hour + level, by_day, by_month], design @ weights + level


def _consecutive(values: Floats) -> tuple[Floats, Floats]:
    both_known = np.isfinite(values[:-1] + values[1:])
    return values[:-1][both_known], values[1:][both_known]


def _autoregression(deviations: Floats) -> tuple[float, float]:
    """The correlation, and the standard deviation of the hourly shock."""
    before, after = _consecutive(deviations)
    slope = float(before @ after) / max(float(before @ before), 1e-300)
    correlation = float(np.clip(slope, -MAX_CORRELATION, MAX_CORRELATION))
    return correlation, float(np.std(after - correlation * before))


def fit_jump_diffusion(log_price: Floats) -> dict[str, float]:
    """Maximum-likelihood parameters of an hourly mean-reverting process with normal jumps."""
    before, after = _consecutive(log_price)
    correlation, spread = _autoregression(log_price - before.mean())

    def misfit(point: Floats) -> float:
        mean, persistence, shock_std, rate, jump_mean, jump_std = point
        shocks = after - mean - persistence * (before - mean)
        stds = np.sqrt(shock_std**2 + _JUMP_COUNTS * jump_std**2)
        terms = norm.logpdf(shocks, _JUMP_COUNTS * jump_mean, stds)
        return float(-logsumexp(terms + poisson.logpmf(_JUMP_COUNTS, rate), axis=0).mean())

    guess = [before.mean(), np.clip(correlation, 0.1, 0.99), spread / 2, 0.1, 0.0, 2 * spread]
    limits = [(None, None), (1e-3, MAX_CORRELATION), (1e-3, 2), (1e-6, 1), (-2, 2), (1e-3, 2)]
    result = minimize(misfit, guess, bounds=limits, method="SLSQP", options={"ftol": 1e-11})
    if not result.success:
        raise SolverError(f"the fit of the price's jumps did not converge: {result.message}")
    mean, persistence, shock_std, rate, jump_mean, jump_std = result.x.tolist()
    reversion = -math.log(persistence)
    return {
        "price_log_mean": mean,
        "price_reversion": reversion,
        "price_volatility": shock_std * math.sqrt(2 * reversion / (1 - persistence**2)),
        "jump_rate": rate,
        "jump_mean": jump_mean,
        "jump_std": jump_std,
    }


def fit_price(times: Any, price: Any) -> dict[str, Any]:
    """The price's parameters, from prices per MWh and the local times at which their hours begin.

    The model's price never falls below its seasonal part, and real prices have no such floor. So
    the lowest tenth of the residuals is raised to that tenth's top, and the floor is put twice as
    far down. The level is then set so that the model's long-run mean is the record's.
    """
    series = _hourly("price", times, price)
    tamed = series.clip(*series.quantile([OUTLIER_SHARE, 1 - OUTLIER_SHARE]))
    (by_hour, by_day, by_month), seasonal = _seasons(tamed)
    residual = series.to_numpy() - seasonal
    lowest = float(np.nanquantile(residual, FLOORED_SHARE))
    if lowest > -1e-6:
        raise InputError("price must vary about its seasonal pattern")
    dynamics = fit_jump_diffusion(np.log(np.maximum(residual, lowest) - 2 * lowest))
    log_mean = dynamics["price_log_mean"] + price_factor(dynamics).cumulant(1.0, len(series))
    return {
        "price_by_hour": by_hour + np.nanmean(residual) - np.exp(log_mean),
        "price_by_day": by_day,
        "price_by_month": by_month,
        **dynamics,
    }


def fit_demand(times: Any, demand_mwh: Any) -> dict[str, Any]:
    """The demand's parameters, from each hour's energy and the local time at which it begins."""
    series = _hourly("demand_mwh", times, demand_mwh)
    (by_hour, by_day, by_month), seasonal = _seasons(series)
    correlation, shock_std = _autoregression(series.to_numpy() - seasonal)
    return {
        "demand_by_hour_mwh": by_hour,
        "demand_by_day_mwh": by_day,
        "demand_by_month_mwh": by_month,
        "demand_correlation": correlation,
        "demand_shock_mwh": shock_std,
    }


def fit_wind(speed_m_per_s: Any) -> dict[str, Any]:
    """The wind's parameters, from consecutive hourly speeds."""
    speeds = _checked_values("speed_m_per_s", speed_m_per_s)
    if np.nanmin(speeds) < 0:
        raise InputError(f"speed_m_per_s must be at least 0, got {np.nanmin(speeds):g}")
    roots = np.sqrt(speeds)
    mean = float(np.nanmean(roots))
    correlation, shock_std = _autoregression(roots - mean)
    return {"wind_root_mean": mean, "wind_correlation": correlation, "wind_shock": shock_std}
