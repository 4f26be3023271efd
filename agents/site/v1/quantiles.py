"""How the net load is spread at each time of day, with a tail beyond what the weeks have shown."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from battenv.arrays import Floats
from battenv.jit import kernel
from battenv.problems.site.problem import Site

#: The standard normal scores at which quantiles are given.
SCORES = np.linspace(-2.0, 5.0, 29)
#: Up to this score, quantiles are those of the readings.
_LAST_SEEN_SCORE = 2.0
_WEEKS = 8
#: Of weekdays, and of weekend days.
_DAYS_A_WEEK = (5, 2)
#: A time of day borrows the deviations at these distances, with these weights.
_NEIGHBOURS = {-0.75: 0.3, -0.25: 0.9, 0.0: 1.0, 0.25: 0.9, 0.75: 0.3}
#: A chain keeps a load high for longer than sites do, which a narrower spread makes up for.
_NARROWING = 0.88
#: The tail's slope, in spreads of that time of day and of the whole day.
_OWN_TAIL, _SHARED_TAIL = 1.0, 0.7
#: Past the highest reading, the tail keeps this share of its slope.
_RECORD_TAIL = 0.2
#: Between these scores, a day turns into one with no sun at all.
_DARKENING_SCORES = (0.25, 2.25)
#: But the sun fails by no more than so many times its usual spread.
_DARKEST_SPREADS = 6.0
#: A freak is this many times the highest load of all but so many days.
_FREAK_FACTOR, _FREAK_DAYS, _FEWEST_DAYS_FOR_FREAKS = 1.5, 2, 14
#: Quantiles rise by at least this share of the load a score, so that they can be inverted.
_LEAST_SLOPE = 1e-7


class Fit(NamedTuple):
    #: A day that is this much older counts half as much.
    half_life_weeks: float
    #: Scales the tail.
    caution: float
    #: The battery's. A spike that it could shave is no freak.
    power_kw: float


@kernel
def _weighted_quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    """For each row of values, whose weights add up to 1."""
    quantiles = np.empty((len(values), len(shares)))
    for row in range(len(values)):
        order = np.argsort(values[row])
        below, at = weights[order[0]] / 2, 0
        for column in range(len(shares)):
            width = 0.0
            while at + 1 < len(order):
                width = (weights[order[at]] + weights[order[at + 1]]) / 2
                if below + width > shares[column]:
                    break
                below, at = below + width, at + 1
            low, high = values[row, order[at]], values[row, order[min(at + 1, len(order) - 1)]]
            share = max(shares[column] - below, 0.0) / width if high > low else 0.0
            quantiles[row, column] = low + share * (high - low)
    return quantiles


def _seen_kw(days_kw: Floats, weights: Floats, step_hours: float) -> Floats:
    """Slots × scores: the quantiles of some days, which stay level past the last seen score."""
    mean_kw = weights @ days_kw
    deviations_kw = np.concatenate(
        [np.roll(days_kw - mean_kw, round(hours / step_hours), axis=1) for hours in _NEIGHBOURS]
    )
    pooled = np.outer([*_NEIGHBOURS.values()], weights).ravel()
    shares = ndtr(np.minimum(SCORES, _LAST_SEEN_SCORE))
    found_kw = _weighted_quantiles(deviations_kw.T.copy(), pooled / pooled.sum(), shares)
    seen_kw: Floats = mean_kw[:, None] + found_kw
    return seen_kw


def usual_ceiling_kw(site: Site, today: int, fit: Fit) -> float:
    """The load past which a reading of the last weeks is a freak, and is cut.

    Taken at its size, one freak would make the next weeks' peaks seem lost in any case.
    """
    tops_kw = np.sort(site.load_history.daily_tops(today, 7 * _WEEKS))
    if len(tops_kw) < _FEWEST_DAYS_FOR_FREAKS:
        return np.inf
    usual_kw = max(float(tops_kw[-_FREAK_DAYS - 1]), 0.0)
    return max(_FREAK_FACTOR * usual_kw, usual_kw + fit.power_kw)


def _kind_quantiles_kw(site: Site, today: int, weekend: int, fit: Fit, ceiling_kw: float) -> Floats:
    count = _WEEKS * _DAYS_A_WEEK[weekend]
    net_kw = site.net_history.like_days(today, weekend, count).clip(max=ceiling_kw)
    load_kw = site.load_history.like_days(today, weekend, count).clip(max=ceiling_kw)
    weights = 0.5 ** (np.arange(len(net_kw))[::-1] / _DAYS_A_WEEK[weekend] / fit.half_life_weeks)
    weights /= weights.sum()
    quantiles_kw = _seen_kw(net_kw, weights, site.terms.step_hours)

    median_kw = quantiles_kw[:, np.searchsorted(SCORES, 0.0)]
    quantiles_kw = median_kw[:, None] + _NARROWING * (quantiles_kw - median_kw[:, None])
    spread_kw = (quantiles_kw[:, -1] - median_kw) / _LAST_SEEN_SCORE
    slope_kw = _OWN_TAIL * spread_kw + _SHARED_TAIL * np.sqrt(np.mean(spread_kw**2))
    quantiles_kw += fit.caution * np.outer(slope_kw, (SCORES - _LAST_SEEN_SCORE).clip(0))

    solar_spread_kw = (load_kw - net_kw).std(axis=0)
    dark_kw = np.minimum(weights @ load_kw, median_kw + _DARKEST_SPREADS * solar_spread_kw)
    darkness = np.interp(SCORES, _DARKENING_SCORES, (0.0, min(fit.caution, 1.0)))
    quantiles_kw += darkness * (dark_kw[:, None] - quantiles_kw).clip(0)
    return quantiles_kw


def highest_kw(site: Site, today: int, fit: Fit) -> float:
    """The highest net load of the weeks that the quantiles come from, less any freak; or 0."""
    first, now = np.searchsorted(site.calendar.day, [today - 7 * _WEEKS, today])
    return min(float(site.net_kw[first:now].max(initial=0.0)), usual_ceiling_kw(site, today, fit))


def net_quantiles_kw(site: Site, today: int, fit: Fit) -> Floats:
    """(weekday, weekend) × slots × `SCORES`, strictly rising, from the days before `today`."""
    ceiling_kw = usual_ceiling_kw(site, today, fit)
    quantiles_kw = np.array(
        [_kind_quantiles_kw(site, today, kind, fit, ceiling_kw) for kind in (0, 1)]
    )
    quantiles_kw -= (1 - _RECORD_TAIL) * (quantiles_kw - highest_kw(site, today, fit)).clip(0)
    size_kw = np.abs(quantiles_kw).max() or 1.0
    rising_kw: Floats = np.maximum.accumulate(quantiles_kw, axis=-1)
    return rising_kw + _LEAST_SLOPE * size_kw * SCORES
