"""One month of each controller. What it does depends only on the step, the charge and the peaks."""

from abc import ABC, abstractmethod
from functools import lru_cache

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.problems.site.history import LIKE_DAYS
from battenv.problems.site.kernels import CHARGE, MONTH, PEAKS, STEP
from battenv.problems.site.v1.problem import SiteV1

from ..base import Outlook
from ..chain import Chain, fit_chain
from .following import Rule, Trades, follow_plan, follow_rule
from .guard import Guard, needs_of
from .habits import habits_at
from .outlook import MonthOutlook
from .resampling import resampled_days, typical_steps
from .search import GuardSearch
from .trading import Ahead, back_up

#: The chain is fitted, and the guard is searched for, once in this many days.
REFIT_DAYS = 3
#: The guard is searched for again when a peak has risen by this share of the battery's power.
_STALE_SHARE = 0.1
#: Under demand charges, charging may be held back later. So of equal plans the fuller one wins,
#: by this share of the mean price an hour.
_HOLDING_SHARE = 1e-5
#: Plans that are kept, for episodes that are played side by side.
_KEPT_PLANS = 8
_PARTING_KW = 1e-9


class MonthController(ABC):
    def __init__(self, outlook: MonthOutlook) -> None:
        self.outlook, self.problem, self.start = outlook, outlook.problem, outlook.start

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
        if self.problem.operation.battery.capacity_kwh:
            self.follow(self._state(step, charge_kwh, peaks_kw), wanted_kw)
        return float(wanted_kw[0])

    def play(self) -> Floats:
        """The power that is wanted in each step of the month."""
        operation, span = self.problem.operation, self.problem.terms.span(self.start.month)
        charge_kwh = operation.reserve_kwh + self.start.usable_kwh
        own = self._state(span.start, charge_kwh, self.start.floors_kw)
        wanted_kw = np.zeros(span.stop - span.start)
        while own[STEP] < span.stop and operation.battery.capacity_kwh:
            self.follow(own, wanted_kw[int(own[STEP]) - span.start :])
        return wanted_kw


def holdable_kw(problem: SiteV1, month: int) -> Floats:
    """The lowest peak of each demand charge that could have been held in the weeks before."""
    return Outlook(problem.base, problem.operation.battery).holdable_kw(month)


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


class PlannedMonth(MonthController):
    """Trades by a plan to the end of tomorrow, or a day beyond the known prices, within a guard."""

    def __init__(self, outlook: MonthOutlook, charge_levels: int) -> None:
        super().__init__(outlook)
        self._levels = charge_levels
        self._trades = lru_cache(_KEPT_PLANS)(self._plan_trades)
        self._chain = lru_cache(_KEPT_PLANS)(self.chain_on)
        self._guard = lru_cache(_KEPT_PLANS)(self._find_guard)
        self._stale_kw = max(_STALE_SHARE * self.problem.operation.battery.power_kw, _PARTING_KW)

    @abstractmethod
    def chain_on(self, day: int) -> Chain:
        """The model of the net load, as of one of the month's days."""

    @abstractmethod
    def guard_on(self, day: int, peaks_kw: Floats) -> Guard:
        """The guard from one of the month's days on, at these running peaks."""

    def _find_guard(self, day: int, peak_steps: tuple[float, ...]) -> Guard:
        if self.outlook.demand_prices.any() and self.problem.operation.battery.power_kw:
            return self.guard_on(day, self._stale_kw * np.array(peak_steps))
        needed_kwh = np.zeros((2, self.problem.base.calendar.slots_per_day + 1))
        return Guard(np.full(len(peak_steps), np.inf), 0.0, 0.0, 0.0, needed_kwh)

    def _stretch(self, day: int, step: int) -> tuple[int, int]:
        """The steps around this one in which no new day and no new prices arrive."""
        first, end = self.outlook.midnights[day : day + 2].tolist()
        prices = self.problem.prices
        if prices.has_series and not self.problem.parameters.real_time_prices:
            known, today = prices.known_until[step], prices.known_until[first:end]
            sides = np.searchsorted(today, [known, known + 1])
            return first + int(sides[0]), first + int(sides[1])
        return first, end

    def _plan_trades(self, day: int, first: int, end: int, peak_steps: tuple[float, ...]) -> Trades:
        problem, calendar = self.problem, self.problem.base.calendar
        known_until = self.outlook.midnights[day + 1]
        if problem.prices.has_series:
            known_until = max(known_until, problem.prices.known_until[first])
        steps = np.arange(first, min(known_until + calendar.slots_per_day, self.start.end_step))
        chain = self._chain(day - day % REFIT_DAYS)
        weekend, slot = calendar.weekend[calendar.day[steps]], calendar.slot[steps]
        states = len(chain.transition)
        net_kw = chain.net_kw[weekend, slot] + _PARTING_KW * np.arange(states)
        buy, sell = self.outlook.expected(first, steps)
        holding = 0.0
        if self.outlook.demand_prices.any():
            holding = _HOLDING_SHARE * float(np.abs(buy).mean()) * problem.terms.step_hours
        values = np.zeros((len(steps), states, self._levels))
        guard = self._guard(day - day % REFIT_DAYS, peak_steps)
        reserve_kwh = np.maximum(guard.needed_kwh[weekend, slot + 1], guard.kept_kwh)
        limits_kw = np.maximum(guard.limits_kw, self._stale_kw * np.array(peak_steps))
        limits_kw = np.where(problem.terms.in_window[steps], limits_kw, np.inf)
        limit_kw = limits_kw.min(axis=1, initial=np.inf)
        ahead = Ahead(buy, sell, net_kw, chain.transition, reserve_kwh, limit_kw, holding)
        back_up(problem.operation, ahead, np.empty((states, self._levels)), values)
        buy, sell = self.outlook.actual(steps[: end - first])
        later = np.empty(self._levels)
        return Trades(first, int(weekend[0]), slot, buy, sell, net_kw, values, later)

    def follow(self, own: Floats, wanted_kw: Floats) -> None:
        step = int(own[STEP])
        day = self.outlook.day_of(step)
        first, end = self._stretch(day, step)
        peak_steps = own[PEAKS : PEAKS + self.problem.base.slots] // self._stale_kw
        guard = self._guard(day - day % REFIT_DAYS, tuple(peak_steps.tolist()))
        trades = self._trades(day, first, end, tuple(peak_steps.tolist()))
        stale_kw = self._stale_kw * (peak_steps + 1)
        follow_plan(self.problem.model, trades, guard, stale_kw, own, wanted_kw[: end - step])

    def _date(self, day: int) -> int:
        return int(self.problem.base.calendar.day[self.outlook.midnights[day]])


class ForecastMonth(PlannedMonth):
    """Trades on the forecast, and keeps the charge that the latest days would have needed."""

    def __init__(self, outlook: MonthOutlook, charge_levels: int) -> None:
        super().__init__(outlook, charge_levels)
        self._limits_kw = holdable_kw(self.problem, self.start.month)

    def chain_on(self, day: int) -> Chain:
        profiles_kw = self.problem.base.net_history.profiles[self._date(day)]
        return Chain(profiles_kw[..., None], np.ones((1, 1)))

    def guard_on(self, day: int, peaks_kw: Floats) -> Guard:
        history, in_window = self.problem.base.net_history, self.problem.terms.in_window
        kinds = [
            (
                history.like_days(self._date(day), weekend, count).T.copy(),
                in_window[typical_steps(self.outlook, weekend, day)],
            )
            for weekend, count in enumerate(LIKE_DAYS)
        ]
        needed_kwh = needs_of(self.problem.operation, kinds, self._limits_kw, peaks_kw)
        return Guard(self._limits_kw, 0.0, 0.0, 0.0, needed_kwh)


class StochasticMonth(PlannedMonth):
    """Trades on a chain fitted to the latest weeks, within the guard that does best on them."""

    def __init__(self, outlook: MonthOutlook, charge_levels: int, caution: float) -> None:
        super().__init__(outlook, charge_levels)
        self._days = lru_cache(_KEPT_PLANS)(
            lambda day: (
                resampled_days(outlook, 0, day, caution),
                resampled_days(outlook, 1, day, caution),
            )
        )

    def chain_on(self, day: int) -> Chain:
        return fit_chain(self.problem.base, self._date(day))

    def guard_on(self, day: int, peaks_kw: Floats) -> Guard:
        days_left = max(len(self.outlook.midnights) - 1 - day - (REFIT_DAYS - 1) / 2, 1.0)
        prices = self.outlook.demand_prices
        search = GuardSearch(self.problem.operation, self._days(day), prices, peaks_kw, days_left)
        return search.best()
