"""What a kWh is worth under net metering, where a surplus counts only if a later month uses it."""

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.problems.site.v1.problem import SiteV1
from battenv.problems.site.v1.running import Opening
from battenv.tariff.carried import credit_targets, ends_year
from battenv.tariff.usage import month_totals

#: A forecast is made of the two weeks or so before its day, and so describes the week before.
_FORECAST_AGE_DAYS = 7
_SOLSTICE_DAYS_BEFORE_NEW_YEAR = 10


def _sun_height(problem: SiteV1, days: Integers) -> Floats:
    """From −1 at one solstice to 1 at the other, on these days of the record."""
    first = problem.base.site.frame.index[0].day_of_year + _SOLSTICE_DAYS_BEFORE_NEW_YEAR
    return -np.cos(2 * np.pi * (first + days) / 365.25)


def forecast_kwh(problem: SiteV1, now: int, month: int) -> Floats:
    """A month's kWh by period, as forecast at step `now`.

    A later month is taken to be like the past weeks in which the sun stood most nearly as high.
    """
    base, span = problem.base, problem.terms.span(month)
    steps, calendar, made_on = (
        np.arange(span.start, span.stop),
        base.calendar,
        base.calendar.day[now],
    )
    if now < span.start and made_on > 2 * _FORECAST_AGE_DAYS:
        days = np.arange(made_on, 2 * _FORECAST_AGE_DAYS, -1)
        wanted = _sun_height(problem, calendar.day[steps]).mean()
        made_on = days[np.abs(_sun_height(problem, days - _FORECAST_AGE_DAYS) - wanted).argmin()]
    profiles_kw = base.net_history.profiles[made_on]
    net_kw = profiles_kw[calendar.weekend[calendar.day[steps]], calendar.slot[steps]]
    return month_totals(problem.terms, month, net_kw)[1]


def unused_shares(problem: SiteV1, start: Opening) -> Floats:
    """By period, how likely one more kWh of credit is to be left at the settlement.

    It is used if the period runs out of credit in this month or a later one. Within the reach of
    a cycle a day, the battery itself decides that, so the share changes gradually.
    """
    terms, now = problem.terms, int(problem.terms.bounds[start.month])
    owed_kwh, reach_kwh = -start.credit_kwh, 1e-9
    passed_to, shares = np.arange(len(owed_kwh)), np.ones(len(owed_kwh))
    for month in range(start.month, len(terms.months)):
        owed_kwh = owed_kwh + forecast_kwh(problem, now, month)
        reach_kwh += problem.operation.battery.capacity_kwh * terms.rates.days[month]
        shares = np.minimum(shares, np.clip(0.5 - owed_kwh[passed_to] / (2 * reach_kwh), 0.0, 1.0))
        if ends_year(terms, month) or terms.bounds[month + 1] >= start.end_step:
            break
        targets = credit_targets(terms, month)
        passed_to = targets[passed_to]
        owed_kwh = np.bincount(targets, np.minimum(owed_kwh, 0.0), len(targets)).astype(np.float64)
    return shares
