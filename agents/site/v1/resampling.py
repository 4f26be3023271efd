"""The days on which a guard is tried: the latest ones, and variants of them."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Integers

from .habits import habits_at
from .outlook import MonthOutlook
from .trials import Days


class Variant(NamedTuple):
    #: Added to the net load, in standard deviations of like days at that time of day.
    heavier: float
    later_hours: float
    chance: float


_VARIANTS = (
    Variant(heavier=0.0, later_hours=0.0, chance=0.4),
    Variant(heavier=-0.3, later_hours=1.0, chance=0.2),
    Variant(heavier=0.3, later_hours=-1.0, chance=0.25),
    Variant(heavier=0.6, later_hours=0.5, chance=0.15),
)
#: A day that is this much older is half as likely to come again.
_HALF_LIFE_WEEKS = 3.0
_WEEKS = 4
#: Of weekdays, and of weekend days.
_DAYS_A_WEEK = (5, 2)


def typical_steps(outlook: MonthOutlook, weekend: int, today: int) -> Integers:
    """By slot, the steps of a day with this kind's usual tariff: near today, and no holiday."""
    base, days = outlook.problem.base, np.arange(len(outlook.midnights) - 1)
    firsts, calendar = outlook.midnights[:-1], base.calendar
    is_alike = calendar.weekend[calendar.day[firsts]] == weekend
    is_whole = np.diff(outlook.midnights) == calendar.slots_per_day
    windows = np.add.reduceat(base.terms.in_window[: outlook.midnights[-1]].sum(axis=1), firsts)
    steps = outlook.day_steps(np.lexsort((-np.abs(days - today), windows, is_whole, is_alike))[-1])
    places = np.searchsorted(calendar.slot[steps], np.arange(calendar.slots_per_day))
    typical: Integers = steps[np.minimum(places, len(steps) - 1)]
    return typical


def resampled_days(outlook: MonthOutlook, weekend: int, today: int, caution: float) -> Days:
    """The latest days of a kind before one of the month's days, each in every variant."""
    base = outlook.problem.base
    date = base.calendar.day[outlook.midnights[today]]
    days_kw = base.net_history.like_days(date, weekend, _WEEKS * _DAYS_A_WEEK[weekend])
    weeks_ago = np.arange(len(days_kw))[::-1] / _DAYS_A_WEEK[weekend]
    recency = 0.5 ** (weeks_ago / _HALF_LIFE_WEEKS)
    per_hour = 1 / base.terms.step_hours
    spread_kw = caution * days_kw.std(axis=0)
    variants_kw = [
        np.roll(days_kw + each.heavier * spread_kw, round(each.later_hours * per_hour), axis=1)
        for each in _VARIANTS
    ]
    chances = np.outer([each.chance for each in _VARIANTS], recency).ravel()
    chances *= _DAYS_A_WEEK[weekend] / (7 * chances.sum())
    steps = typical_steps(outlook, weekend, today)
    buy, sell = outlook.expected(int(outlook.midnights[today]), steps)
    return Days(
        net_kw=np.concatenate(variants_kw).T.copy(),
        chances=chances,
        buy=buy,
        sell=sell,
        habits=habits_at(outlook.problem.operation, buy, sell, buy, sell),
        charged=base.terms.in_window[steps],
    )
