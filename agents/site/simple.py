"""No battery, and a tuned rule."""

from concurrent.futures import Executor
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from battenv.arrays import Floats, Observations
from battenv.evaluation.rollout import play
from battenv.parameters import Parameters
from battenv.problem import COST
from battenv.problems.site.parameters import SiteParameters
from battenv.problems.site.problem import Site, Situation
from battenv.simulation.batch import Batch
from battenv.solution import Solution

from .base import Outlook, SiteAgent

_TUNING_MONTHS = 12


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
        shares = (0.0, 0.3, 0.6, 0.8, 1.0)
        rules = [
            (margin, reserve, fill)
            for margin, reserve, fill in product((0.8, 1.0, 1.15, 1.3, 1.6, 2.2), shares, shares)
            if reserve <= fill
        ]
        changes: dict[str, Any] = {"split": "all", "test_months": problem.parameters.test_months}
        training = Site(problem.task, SiteParameters(**(vars(problem.parameters) | changes)))
        # The first month has no weeks before it, so it counts only if it is the only one.
        months = np.arange(min(1, problem.first_test_month - 1), problem.first_test_month)[
            -_TUNING_MONTHS:
        ]
        names, batch = ("margin", "reserve", "fill"), Batch(training, len(rules) * len(months))
        every = dict(zip(names, np.repeat(rules, len(months), axis=0).T, strict=True))
        batch.start(seeds=np.tile(months, len(rules)).astype(np.uint64))
        costs = sum(
            batch.outcome[COST].copy()
            for _ in play(cls(training, settings, Solution(facts=every)), batch)
        )
        best = np.argmin(np.reshape(costs, (len(rules), -1)).sum(axis=1).round(6))
        return Solution(facts=dict(zip(names, rules[best], strict=True)))

    def _extreme_prices(self, month: int, day: int) -> tuple[float, float]:
        """The day's lowest and highest import price, as expected at its start."""
        steps = np.arange(*np.searchsorted(self.problem.calendar.day, [day, day + 1]))
        buy = self._outlook.prices(month, int(steps[0]), steps)[0]
        return float(buy.min()), float(buy.max())

    def _circumstances(self, month: int, step: int) -> list[float]:
        buy, sell = self._outlook.prices(month, step, np.array([step]))
        extremes = self._day_prices(month, self.problem.calendar.day[step])
        return [buy[0], sell[0], *extremes, *self._outlook.holdable_kw(month)]

    def power_kw(self, now: Situation) -> Floats:
        battery, rule = self.problem.model.battery, self.solution.facts
        steps, firsts, rows = np.unique(now.step, return_index=True, return_inverse=True)
        known = np.array([*map(self._circumstances, now.month[firsts].tolist(), steps.tolist())])[
            rows
        ]
        buy, sell, lowest, highest = known[:, :4].T
        limits_kw = np.maximum(np.reshape(rule["margin"], (-1, 1)) * known[:, 4:], now.peaks_kw)
        charged = self.problem.terms.in_window[now.step]
        room_kw = np.where(charged, limits_kw, np.inf).min(axis=1, initial=np.inf) - now.net_kw

        def reaching_kw(share: Any) -> Any:
            return (share * battery.capacity_kwh - now.charge_kwh) / battery.step_hours

        round_trip = battery.charge_efficiency * battery.discharge_efficiency
        is_cheap = buy <= lowest + 0.25 * (highest - lowest)
        is_dear = (buy >= highest - 0.25 * (highest - lowest)) & (buy * round_trip > lowest)
        stores_surplus = sell < highest * round_trip
        wanted_kw = reaching_kw(np.where(is_cheap, rule["fill"], rule["reserve"]))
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
