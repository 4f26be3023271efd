"""Model-predictive control: a day ahead, in blocks that grow from one interval to an hour.

Scenarios share the first action and the peaks, since a month will bring each kind of day.
"""

from dataclasses import dataclass

import numpy as np

from battenv.agent import SettingsT
from battenv.arrays import Floats, Integers
from battenv.parameters import Parameters, integer
from battenv.problems.site.problem import Site, Situation
from battenv.solution import Solution

from ..common.dispatch import Conditions, DispatchProgram, Layout, Prices, Storage
from ..common.mpc import RecedingHorizon
from .base import Outlook, SiteAgent, rows_of

LOOKAHEAD_HOURS = 24
#: A surprise in the net load is expected to fade over this time.
FADING_HOURS = 2.0
_BLOCKS_IN_FIRST_HOUR = 4
#: Of equal plans, the one that is fuller sooner is the safer. So each block pays for the charge
#: that it holds: this share of what a kW costs over a mean block.
_HOLDING_SHARE = 1e-4
#: Scenarios are chosen among at least this many like days.
_LIKE_DAYS = 10


class MpcAgent(SiteAgent[SettingsT]):
    """Plans on the forecast, as if it were certain."""

    #: With a margin for what the forecast misses, a plan expects the month's peak to reach this
    #: share of what the battery could have held in the weeks before, and fights for no less.
    expected_share = 1.0

    def __init__(self, problem: Site, settings: SettingsT, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._outlook = Outlook(problem)
        per_hour = round(1 / problem.terms.step_hours)
        first_hour = np.unique(np.linspace(1, per_hour, _BLOCKS_IN_FIRST_HOUR).round().astype(int))
        later_hours = per_hour * np.arange(2, LOOKAHEAD_HOURS + 1)
        self._edges = np.concatenate([[0], first_hour, later_hours])
        self._block_steps = np.diff(self._edges)
        self._hours = self._block_steps * problem.terms.step_hours
        self._planner = RecedingHorizon(self._new_program, max_passes=0)

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.settings, self.solution)

    def _scenario_count(self) -> int:
        return 1

    def _scenarios_kw(self, step: int, steps: Integers) -> Floats:
        return self.problem.net_history.forecast(step, steps)[None]

    def _new_program(self, month: int) -> DispatchProgram:
        layout = Layout(
            storage=Storage.of_battery(self.problem.model.battery),
            hours=self._hours,
            in_window=np.ones((len(self._hours), self.problem.slots), dtype=bool),
            load_kw=self.problem.scale_kw,
            scenarios=self._scenario_count(),
        )
        return DispatchProgram(layout, f"the site's plan in {self.problem.terms.months[month]}")

    def decide(
        self, month: int, step: int, charge_kwh: float, net_kw: float, peaks_kw: Floats
    ) -> float:
        terms, edges = self.problem.terms, self._edges
        ahead, last = step + np.arange(edges[-1]), terms.bounds[month + 1] - 1
        steps, in_month = np.minimum(ahead, last), ahead <= last

        def by_block(values: Floats) -> Floats:
            return np.add.reduceat(values * in_month, edges[:-1], axis=-1) / self._block_steps

        paths_kw = self._scenarios_kw(step, steps)
        fading = np.exp(-(ahead - step) * terms.step_hours / FADING_HOURS)
        paths_kw = paths_kw + (net_kw - paths_kw[:, :1]) * fading
        step_buy, step_sell = self._outlook.prices(month, step, steps)
        buy, sell = by_block(step_buy), by_block(step_sell)
        holding = np.full(len(buy), _HOLDING_SHARE * (np.abs(buy) @ self._hours) / len(buy))
        if in_month[-1]:  # what is left saves charging at the cheapest price
            holding[-1] += max(step_buy.min(), 0.0) / self.problem.model.battery.charge_efficiency
        prices = Prices(
            buy=buy,
            sell=np.minimum(sell, buy),
            demand=self._outlook.margins(month).demand,
            in_window=by_block(terms.in_window[steps].T).T > 0,
            holding=holding,
        )
        expected_kw = self.expected_share * self._outlook.holdable_kw(month)
        conditions = Conditions(by_block(paths_kw), charge_kwh, np.maximum(peaks_kw, expected_kw))
        if step == terms.bounds[month]:
            self._planner.forget(month)
        return self._planner.first_power_kw(month, conditions, prices)

    def power_kw(self, now: Situation) -> Floats:
        return np.array([self.decide(*row) for row in rows_of(now)])


@dataclass(frozen=True, eq=False)
class ScenarioSettings(Parameters):
    scenarios: int = integer(3, at_least=1, at_most=30)


class ScenarioMpcAgent(MpcAgent[ScenarioSettings]):
    """Plans for several of the latest like days at once, from the heaviest down."""

    settings_type = ScenarioSettings

    def _scenario_count(self) -> int:
        return self.settings.scenarios

    def _scenarios_kw(self, step: int, steps: Integers) -> Floats:
        calendar, count = self.problem.calendar, self.settings.scenarios
        history, by_kind = self.problem.net_history, []
        for weekend in (0, 1):
            days_kw = history.like_days(calendar.day[step], weekend, max(_LIKE_DAYS, count))
            order = np.argsort(-days_kw.clip(0).sum(axis=1), kind="stable")
            by_kind.append(days_kw[order[np.arange(count) * len(order) // count]])
        kinds, slots = calendar.weekend[calendar.day[steps]], calendar.slot[steps]
        paths_kw: Floats = np.array(by_kind)[kinds, :, slots].T
        return paths_kw
