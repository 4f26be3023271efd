"""The agents of `Site-v1`. Each controls any month of the record from the readings before it."""

from abc import abstractmethod
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from battenv.agent import Agent, SettingsT
from battenv.arrays import Floats, Integers, Observations
from battenv.parameters import Parameters, integer, number
from battenv.problems.site.v1.problem import SiteV1
from battenv.problems.site.v1.running import Opening, episode_opening, run_on
from battenv.solution import Solution

from ...common import tuning
from .controllers import (
    ForecastMonth,
    MonthController,
    RuleMonth,
    holdable_kw,
    month_habits,
)
from .following import Rule
from .outlook import MonthOutlook
from .stochastic import StochasticMonth

_TUNING_MONTHS = 12
_MARGINS = (1.15, 0.8, 1.0, 1.3, 1.6, 2.2)
_SHARES = (1.0, 0.8, 0.6, 0.3, 0.0)


class NaiveAgent(Agent[SiteV1]):
    """Leaves the battery idle."""

    def act(self, observations: Observations) -> Floats:
        return np.zeros((len(observations), 1))

    def play_month(self, start: Opening) -> Floats:
        return np.zeros(np.diff(self.problem.terms.bounds)[start.month])


class MonthlyAgent(Agent[SiteV1, SettingsT]):
    """Has a controller for each month, which steps from observations or plays the month at once."""

    def __init__(self, problem: SiteV1, settings: SettingsT, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._in_episode = cache(
            lambda month: self.controller(MonthOutlook(problem, episode_opening(problem, month)))
        )

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.settings, self.solution)

    @abstractmethod
    def controller(self, outlook: MonthOutlook) -> MonthController:
        """The controller of the outlook's month."""

    def play_month(self, start: Opening) -> Floats:
        """The power that it wants in each step of a month that begins so."""
        return self.controller(MonthOutlook(self.problem, start)).play()

    def act(self, observations: Observations) -> Floats:
        now = self.problem.read(observations)
        rows = zip(now.month.tolist(), now.step.tolist(), now.charge_kwh, now.peaks_kw, strict=True)
        power_kw = np.array([self._in_episode(month).decide(*state) for month, *state in rows])
        return power_kw[:, None] / (self.problem.parameters.power_kw or 1.0)


class _RuleBook:
    """Makes the rule's controllers, and keeps what they have in common."""

    def __init__(self, problem: SiteV1) -> None:
        self._problem = problem
        self._holdable_kw = cache(partial(holdable_kw, problem))
        self._trial_habits: dict[int, Integers] = {}

    def controller(
        self, outlook: MonthOutlook, numbers: tuning.Rule, habits: Integers
    ) -> RuleMonth:
        capacity_kwh, month = self._problem.operation.battery.capacity_kwh, outlook.start.month
        rule = Rule(
            limits_kw=numbers["margin"] * self._holdable_kw(month),
            kept_kwh=numbers["reserve"] * capacity_kwh,
            fill_kwh=numbers["fill"] * capacity_kwh,
            habits=habits,
        )
        return RuleMonth(outlook, rule)

    def play(self, numbers: tuning.Rule, start: Opening) -> Floats:
        """A trial of these numbers. All trials of a month take the habits of the first."""
        outlook = MonthOutlook(self._problem, start)
        if start.month not in self._trial_habits:
            self._trial_habits[start.month] = month_habits(outlook)
        return self.controller(outlook, numbers, self._trial_habits[start.month]).play()


class RuleAgent(MonthlyAgent[Parameters]):
    """Holds imports under a limit, and trades by habit with whatever charge exceeds a reserve.

    The limit is `margin` times what the battery could have held in the weeks before. Each month
    takes the numbers that would have cost least in the months before it.
    """

    def __init__(self, problem: SiteV1, settings: Parameters, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._book = _RuleBook(problem)

    @classmethod
    def solve(cls, problem: SiteV1, settings: Parameters, executor: Executor) -> Solution:
        has_peaks = any(problem.terms.charges)
        grid = tuning.combinations(
            margin=_MARGINS if has_peaks else _MARGINS[:1],
            reserve=_SHARES if has_peaks else _SHARES[-1:],
            fill=_SHARES,
        )
        rules, book = [each for each in grid if each["reserve"] <= each["fill"]], _RuleBook(problem)
        costs = np.array([run_on(problem, partial(book.play, each)).costs for each in rules])
        chosen = []
        for month in range(costs.shape[1]):
            # The first month has no weeks before it, so it counts only if it is the only one.
            first = max(month - _TUNING_MONTHS, 1 if month > 1 else 0)
            chosen.append(rules[int(costs[:, first:month].sum(axis=1).argmin())])
        return Solution(facts={"by_month": chosen})

    def controller(self, outlook: MonthOutlook) -> MonthController:
        numbers = self.solution.facts["by_month"][outlook.start.month]
        return self._book.controller(outlook, numbers, month_habits(outlook))


@dataclass(frozen=True, eq=False)
class PlanSettings(Parameters):
    charge_levels: int = integer(33, at_least=2, at_most=1000)


class MpcAgent(MonthlyAgent[PlanSettings]):
    """Plans on the forecast as if it were certain, each day and when new prices are published."""

    settings_type = PlanSettings

    def controller(self, outlook: MonthOutlook) -> MonthController:
        return ForecastMonth(outlook, self.settings.charge_levels)


@dataclass(frozen=True, eq=False)
class StochasticSettings(Parameters):
    #: A month with one peak has twice the cells, and one with none three times.
    charge_levels: int = integer(13, at_least=2, at_most=1000)
    #: Of a month's only peak. Two or three peaks get fewer each.
    peak_levels: int = integer(32, at_least=4, at_most=1000)
    #: Scales the tail of loads that are heavier than the last weeks have shown.
    caution: float = number(1.0, at_least=0, at_most=10)


class StochasticAgent(MonthlyAgent[StochasticSettings]):
    """Dynamic programming on the charge, the running peaks and a chain fitted to the last weeks."""

    settings_type = StochasticSettings
    revision = 2

    def controller(self, outlook: MonthOutlook) -> MonthController:
        given = self.settings
        return StochasticMonth(outlook, given.charge_levels, given.peak_levels, given.caution)
