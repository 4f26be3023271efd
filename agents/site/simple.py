"""No battery, and a tuned rule."""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cache

import numpy as np

from battenv.arrays import Floats, Observations
from battenv.evaluation.rollout import play
from battenv.parameters import Parameters
from battenv.problem import COST
from battenv.problems.site.problem import Site, Situation
from battenv.simulation.batch import Batch
from battenv.solution import Solution

from ..common.tuning import Rule, combinations, tune_rule
from .base import Outlook, SiteAgent

_TUNING_MONTHS = 12
_MARGINS = 0.8, 1.0, 1.15, 1.3, 1.6, 2.2
_SHARES = 0.0, 0.3, 0.6, 0.8, 1.0
#: A price is cheap or dear within this share of the day's range from its lowest or highest.
_PRICE_BAND = 0.25


class NaiveAgent(SiteAgent):
    """Leaves the battery idle."""

    def power_kw(self, now: Situation) -> Floats:
        return np.zeros(len(now.step))

    def act(self, observations: Observations) -> Floats:
        return np.zeros((len(observations), 1))


class RuleAgent(SiteAgent):
    """Holds imports under a limit, and trades with whatever charge exceeds a reserve.

    The limit is `margin` times what the battery could have held in the weeks before. It fills to
    `fill` of its capacity from the grid when that is cheap, and beyond from surplus solar.
    """

    def __init__(self, problem: Site, settings: Parameters, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._outlook = Outlook(problem)
        self._day_prices = cache(self._extreme_prices)

    @classmethod
    def solve(cls, problem: Site, settings: Parameters, executor: Executor) -> Solution:
        every = combinations(margin=_MARGINS, reserve=_SHARES, fill=_SHARES)
        candidates = [rule for rule in every if rule["reserve"] <= rule["fill"]]
        training = Site(problem.task, replace(problem.parameters, split="all"))
        # The first month has no weeks before it, so it counts only if it is the only one.
        first = min(1, problem.first_test_month - 1)
        months = np.arange(first, problem.first_test_month, dtype=np.uint64)[-_TUNING_MONTHS:]

        def total_costs(rules: list[Rule]) -> Floats:
            """All rules play all months side by side, each in a row of one batch."""
            by_row = {
                name: np.repeat([rule[name] for rule in rules], len(months)) for name in rules[0]
            }
            batch = Batch(training, len(rules) * len(months))
            batch.start(seeds=np.tile(months, len(rules)))
            agent = cls(training, settings, Solution(facts=by_row))
            costs = sum(batch.outcome[COST].copy() for _ in play(agent, batch))
            return np.reshape(costs, (len(rules), -1)).sum(axis=1).round(6)

        return Solution(facts=tune_rule(total_costs, [candidates]))

    def _extreme_prices(self, month: int, day: int) -> tuple[float, float]:
        """The day's lowest and highest import price, as expected at its start."""
        steps = np.arange(*np.searchsorted(self.problem.calendar.day, [day, day + 1]))
        buy = self._outlook.prices(month, int(steps[0]), steps)[0]
        return float(buy.min()), float(buy.max())

    def _prices(self, month: int, step: int) -> tuple[float, float, float, float]:
        """The step's import and export price, and the day's lowest and highest import price."""
        buy, sell = self._outlook.prices(month, step, np.array([step]))
        return buy[0], sell[0], *self._day_prices(month, self.problem.calendar.day[step])

    def power_kw(self, now: Situation) -> Floats:
        battery, rule = self.problem.model.battery, self.solution.facts
        steps, firsts, rows = np.unique(now.step, return_index=True, return_inverse=True)
        months = now.month[firsts].tolist()
        buy, sell, lowest, highest = np.array([*map(self._prices, months, steps.tolist())])[rows].T
        holdable_kw = np.array([self._outlook.holdable_kw(month) for month in months])[rows]
        limits_kw = np.maximum(np.reshape(rule["margin"], (-1, 1)) * holdable_kw, now.peaks_kw)
        charged = self.problem.terms.in_window[now.step]
        room_kw = np.where(charged, limits_kw, np.inf).min(axis=1, initial=np.inf) - now.net_kw
        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        is_cheap = buy <= lowest + _PRICE_BAND * (highest - lowest)
        is_dear = (buy >= highest - _PRICE_BAND * (highest - lowest)) & (buy * round_trip > lowest)
        stores_surplus = sell < highest * round_trip
        target_kwh = np.where(is_cheap, rule["fill"], rule["reserve"]) * battery.capacity_kwh
        wanted_kw = (target_kwh - now.charge_kwh) / battery.step_hours
        # Above its target it serves the site, and exports only where that pays.
        lowest_kw = np.where(is_dear & (sell * round_trip > lowest), -np.inf, -now.net_kw.clip(0))
        wanted_kw = np.maximum(
            wanted_kw,
            np.where(is_dear | stores_surplus & (sell < buy * round_trip), lowest_kw, 0.0),
        )
        wanted_kw = np.where(
            (now.net_kw < 0) & stores_surplus & ~(is_dear & (sell >= buy)),
            np.maximum(wanted_kw, -now.net_kw),
            wanted_kw,
        )
        power_kw: Floats = np.minimum(wanted_kw, room_kw)
        return power_kw
