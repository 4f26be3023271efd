"""Model-predictive control: a day ahead, planned again at every step.

Over blocks of time that grow from one interval to an hour, and for each scenario:

    minimise    mean of Σ hours (buy · import − sell · export) − worth · last charge
                + Σ demand price · peak
    subject to  the battery's balance, and import − export ≤ each peak that applies.

The scenarios share the first action and the peaks, since a month will bring each kind of day.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from battenv.arrays import Flags, Floats, Integers
from battenv.parameters import Parameters, integer
from battenv.problems.site.problem import Site, Situation
from battenv.solution import Solution

from ..common.highs import build_highs, require_optimum
from .base import Outlook, SiteAgent

#: A surprise in the net load is expected to fade over this time.
FADING_HOURS = 2.0


class _Plan:
    """The program for one month, kept so that each solve starts from the last one's basis."""

    def __init__(self, problem: Site, hours: Floats, scenarios: int) -> None:
        self._battery = battery = problem.model.battery
        self._hours, self._scenarios, self._slots = hours, scenarios, problem.slots
        size, one = len(hours) * scenarios, sparse.eye_array(len(hours) * scenarios, format="csr")
        lasting = sparse.diags_array(np.tile(hours, scenarios))
        previous = sparse.kron(sparse.eye_array(scenarios), sparse.eye_array(len(hours), k=-1))
        firsts = one[:: len(hours)]
        shared = firsts[1:] - firsts[:-1]
        gain, loss = battery.charge_efficiency * lasting, lasting / battery.discharge_efficiency
        peak = sparse.csr_array(np.repeat(np.eye(self._slots + 1)[:-1], size, axis=0))
        each_slot = sparse.kron(np.ones((self._slots, 1)), one) if self._slots else one[:0]
        # Columns: charging, discharging, charge, import, export, peaks (and one that is idle).
        matrix = sparse.block_array(
            [
                [-gain, loss, one - previous, None, None, None],
                [-one, one, None, one, -one, None],
                [None, None, None, each_slot, -each_slot, -peak],
                [shared, -shared, None, None, None, None],
            ]
        )
        limits = np.repeat(
            [battery.power_kw, battery.power_kw, battery.capacity_kwh, np.inf, np.inf], size
        )
        upper = np.append(limits, np.full(self._slots + 1, np.inf))
        self._rows, self._columns = (np.arange(count, dtype=np.int32) for count in matrix.shape)
        zeros = np.zeros(matrix.shape[0])
        self._highs = build_highs(
            np.zeros(len(upper)), np.zeros(len(upper)), upper, matrix, zeros, zeros
        )
        self._size = size

    def first_power_kw(
        self, net_kw: Floats, prices: tuple[Floats, Floats], demand_prices: Floats, charged: Flags,
        charge_kwh: float, peaks_kw: Floats, worth: float,
    ) -> float:  # fmt: skip
        highs, size, blocks, count = self._highs, self._size, len(self._hours), self._scenarios
        buy, sell = (np.tile(each * self._hours / count, count) for each in prices)
        cost = np.concatenate([np.zeros(3 * size), buy, -np.minimum(sell, buy), demand_prices, [0]])
        # Of equal plans, the one that is fuller sooner is the safer.
        cost[2 * size : 3 * size] = -1e-4 * np.abs(buy).mean()
        cost[2 * size + blocks - 1 : 3 * size : blocks] -= worth / count
        lower = np.zeros(len(self._rows))
        lower[:size:blocks], lower[size : 2 * size] = charge_kwh, net_kw.ravel()
        upper, peak_rows = lower.copy(), slice(2 * size, (2 + self._slots) * size)
        lower[peak_rows] = -np.inf
        upper[peak_rows] = np.where(np.tile(charged.T, count), 0.0, np.inf).ravel()
        highs.changeColsCost(len(cost), self._columns, cost)
        highs.changeRowsBounds(len(lower), self._rows, lower, upper)
        for slot, peak_kw in enumerate(peaks_kw):
            highs.changeColBounds(5 * size + slot, peak_kw, np.inf)
        highs.run()
        require_optimum(highs, "the site's plan")
        values = highs.getSolution().col_value
        return float(values[0] - values[size])


class MpcAgent(SiteAgent):
    """Plans on the forecast, as if it were certain."""

    #: With a margin for what the forecast misses, a plan expects the month's peak to reach this
    #: share of what the battery could have held in the weeks before, and fights for no less.
    expected_share = 1.0

    def __init__(self, problem: Site, settings: Parameters, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._outlook = Outlook(problem)
        per_hour = round(1 / problem.terms.step_hours)
        first_hour = np.unique(np.linspace(1, per_hour, 4).round().astype(int))
        self._edges = np.concatenate([[0], first_hour, per_hour * np.arange(2, 25)])
        self._plans: dict[int, _Plan] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.settings, self.solution)

    def _scenarios_kw(self, step: int, steps: Integers) -> Floats:
        return self.problem.net_history.forecast(step, steps)[None]

    def decide(
        self, month: int, step: int, charge_kwh: float, net_kw: float, peaks_kw: Floats
    ) -> float:
        terms, edges, battery = self.problem.terms, self._edges, self.problem.model.battery
        ahead, last = step + np.arange(edges[-1]), terms.bounds[month + 1] - 1
        steps, counts, lengths = np.minimum(ahead, last), ahead <= last, np.diff(edges)

        def by_block(values: Floats) -> Floats:
            return np.add.reduceat(values * counts, edges[:-1], axis=-1) / lengths

        paths_kw = self._scenarios_kw(step, steps)
        fading = np.exp(-(ahead - step) * terms.step_hours / FADING_HOURS)
        paths_kw = paths_kw + (net_kw - paths_kw[:, :1]) * fading
        buy, sell = self._outlook.prices(month, step, steps)
        if month not in self._plans or step == terms.bounds[month]:
            self._plans[month] = _Plan(self.problem, lengths * terms.step_hours, len(paths_kw))
        expected_kw = self.expected_share * self._outlook.holdable_kw(month)
        return self._plans[month].first_power_kw(
            by_block(paths_kw),
            (by_block(buy), by_block(sell)),
            self._outlook.margins(month).demand,
            by_block(terms.in_window[steps].T).T > 0,
            charge_kwh,
            np.maximum(peaks_kw, expected_kw),
            max(buy.min(), 0.0) / battery.charge_efficiency * counts[-1],
        )

    def power_kw(self, now: Situation) -> Floats:
        return np.array([self.decide(*row) for row in zip(*now, strict=True)])


@dataclass(frozen=True, eq=False)
class ScenarioSettings(Parameters):
    scenarios: int = integer(3, at_least=1, at_most=30)


class ScenarioMpcAgent(MpcAgent):
    """Plans for several of the latest like days at once, from the heaviest down."""

    settings_type = ScenarioSettings

    def _scenarios_kw(self, step: int, steps: Integers) -> Floats:
        calendar, count = self.problem.calendar, self.settings.scenarios
        by_kind = []
        for kind in (0, 1):
            days_kw = self.problem.net_history.like_days(calendar.day[step], kind, max(10, count))
            order = np.argsort(-days_kw.clip(0).sum(axis=1), kind="stable")
            by_kind.append(days_kw[order[np.arange(count) * len(order) // count]])
        paths_kw: Floats = np.array(by_kind)[
            calendar.weekend[calendar.day[steps]], :, calendar.slot[steps]
        ].T
        return paths_kw
