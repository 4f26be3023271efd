"""One month of each controller. What it does depends only on the step, the charge and the peaks."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.problems.site.history import LIKE_DAYS
from battenv.problems.site.kernels import CHARGE, MONTH, PEAKS, STEP
from battenv.problems.site.v1.problem import SiteV1

from ..base import Outlook
from .following import Rule, Trades, follow_rule, follow_trades
from .guard import Guard, needs_of
from .habits import habits_at
from .outlook import MonthOutlook
from .trading import Forecast, back_up

#: The forecast and the guard are renewed once in this many days.
_REFIT_DAYS = 3
#: The guard is also renewed when a peak has risen by this share of the battery's power.
_STALE_SHARE = 0.1
#: Under demand charges, charging may be held back later. So of equal plans the fuller one wins,
#: by this share of the mean price an hour.
_HOLDING_SHARE = 1e-5
#: Plans that are kept, for episodes that are played side by side.
_KEPT_PLANS = 8


class MonthController(ABC):
    def __init__(self, outlook: MonthOutlook) -> None:
        self.outlook, self.problem, self.start = outlook, outlook.problem, outlook.start
        battery = self.problem.operation.battery
        self._can_move = battery.capacity_kwh > 0 and battery.power_kw > 0

    @abstractmethod
    def follow(self, own: Floats, wanted_kw: Floats) -> None:
        """Advance a state by one step or more, up to one for each value that is to be written."""

    def _state(self, step: int, charge_kwh: float, peaks_kw: Floats) -> Floats:
        own = np.zeros(len(self.problem.state_names))
        own[MONTH], own[STEP], own[CHARGE] = self.start.month, step, charge_kwh
        own[PEAKS : PEAKS + len(peaks_kw)] = peaks_kw
        return own

    def decide(self, step: int, charge_kwh: float, peaks_kw: Floats) -> float:
        """The power that is wanted in one step."""
        wanted_kw = np.zeros(1)
        if self._can_move:
            self.follow(self._state(step, charge_kwh, peaks_kw), wanted_kw)
        return float(wanted_kw[0])

    def play(self) -> Floats:
        """The power that is wanted in each step of the month."""
        operation, span = self.problem.operation, self.problem.terms.span(self.start.month)
        charge_kwh = operation.reserve_kwh + self.start.usable_kwh
        own = self._state(span.start, charge_kwh, self.start.floors_kw)
        wanted_kw = np.zeros(span.stop - span.start)
        while own[STEP] < span.stop and self._can_move:
            self.follow(own, wanted_kw[int(own[STEP]) - span.start :])
        return wanted_kw


def holdable_kw(
    problem: SiteV1, month: int, now: int | None = None, ceiling_kw: float = np.inf
) -> Floats:
    """The lowest peak of each demand charge that could have been held in the weeks before."""
    return Outlook(problem.base, problem.operation.battery).holdable_kw(month, now, ceiling_kw)


def month_habits(outlook: MonthOutlook) -> Integers:
    """Each step's habit, from its own prices and those that were expected at midnight."""
    habits = []
    for day in range(len(outlook.midnights) - 1):
        steps = outlook.day_steps(day)
        prices = *outlook.actual(steps), *outlook.expected(int(steps[0]), steps)
        habits.append(habits_at(outlook.problem.operation, *prices))
    return np.concatenate(habits)


class RuleMonth(MonthController):
    def __init__(self, outlook: MonthOutlook, rule: Rule) -> None:
        super().__init__(outlook)
        self._rule = rule

    def follow(self, own: Floats, wanted_kw: Floats) -> None:
        follow_rule(self.problem.model, self._rule, own, wanted_kw)


class ForecastMonth(MonthController):
    """Trades on the forecast, and keeps the charge that the latest days would have needed.

    It plans to the end of tomorrow, or a day beyond the known prices.
    """

    def __init__(self, outlook: MonthOutlook, charge_levels: int) -> None:
        super().__init__(outlook)
        self._levels = charge_levels
        free_kw = [tiers.free_kw for tiers in outlook.demand_tiers]
        self._limits_kw = np.maximum(holdable_kw(self.problem, self.start.month), free_kw)
        self._trades = lru_cache(_KEPT_PLANS)(self._plan_trades)
        self._guard = lru_cache(_KEPT_PLANS)(self._find_guard)
        self._stale_kw = _STALE_SHARE * self.problem.operation.battery.power_kw

    def _find_guard(self, day: int, peak_steps: tuple[float, ...]) -> Guard:
        outlook, base = self.outlook, self.problem.base
        if not outlook.demand_prices.any():
            needed_kwh = np.zeros((len(LIKE_DAYS), base.calendar.slots_per_day + 1))
            return Guard(np.full(len(peak_steps), np.inf), needed_kwh)
        kinds = [
            (
                base.net_history.like_days(outlook.date(day), weekend, count).T.copy(),
                base.terms.in_window[outlook.typical_steps(weekend, day)],
            )
            for weekend, count in enumerate(LIKE_DAYS)
        ]
        peaks_kw = self._stale_kw * np.array(peak_steps)
        needed_kwh = needs_of(self.problem.operation, kinds, self._limits_kw, peaks_kw)
        return Guard(self._limits_kw, needed_kwh)

    def _plan_trades(self, day: int, first: int, end: int, peak_steps: tuple[float, ...]) -> Trades:
        problem, calendar = self.problem, self.problem.base.calendar
        known_until = self.outlook.midnights[day + 1]
        if problem.prices.has_series:
            known_until = max(known_until, problem.prices.known_until[first])
        steps = np.arange(first, min(known_until + calendar.slots_per_day, self.start.end_step))
        weekend, slot = calendar.weekend[calendar.day[steps]], calendar.slot[steps]
        fitted_on = day - day % _REFIT_DAYS
        net_kw = problem.base.net_history.profiles[self.outlook.date(fitted_on), weekend, slot]
        buy, sell = self.outlook.expected(first, steps)
        holding = 0.0
        if self.outlook.demand_prices.any():
            holding = _HOLDING_SHARE * float(np.abs(buy).mean()) * problem.terms.step_hours
        guard = self._guard(fitted_on, peak_steps)
        limits_kw = np.maximum(guard.limits_kw, self._stale_kw * np.array(peak_steps))
        limits_kw = np.where(problem.terms.in_window[steps], limits_kw, np.inf)
        limit_kw = limits_kw.min(axis=1, initial=np.inf)
        forecast = Forecast(buy, sell, net_kw, guard.needed_kwh[weekend, slot + 1], limit_kw)
        values = np.zeros((len(steps), self._levels))
        back_up(problem.operation, forecast, holding, values)
        buy, sell = self.outlook.actual(steps[: end - first])
        return Trades(first, buy, sell, forecast.reserve_kwh, guard.limits_kw, values)

    def follow(self, own: Floats, wanted_kw: Floats) -> None:
        step = int(own[STEP])
        first, end = self.outlook.stretch(step)
        peak_steps = own[PEAKS : PEAKS + self.problem.base.slots] // self._stale_kw
        trades = self._trades(self.outlook.day_of(step), first, end, tuple(peak_steps.tolist()))
        stale_kw = self._stale_kw * (peak_steps + 1)
        follow_trades(self.problem.model, trades, stale_kw, own, wanted_kw[: end - step])
