"""Dynamic programming on a model of the site's net load, with its running peaks as states.

At a month's start, the chain of the weeks before gives the value at each midnight of the month.
Each day is then solved back from its midnight with the chain as it stands that morning. A month
with more than two demand charges is left to scenario MPC.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.parameters import Parameters, check_memory, integer
from battenv.problems.site.problem import Site, Situation
from battenv.solution import Solution

from .backup import Grid, Prices, back_up, best_power_kw
from .base import Outlook, SiteAgent, rows_of
from .chain import STATES, Chain, fit_chain
from .mpc import ScenarioMpcAgent, ScenarioSettings

MAX_PEAKS = 2
#: The peaks' nodes reach this multiple of the chain's highest load.
_HEADROOM = 1.2
#: Their density is an even part plus a bell of height 1, whose width is a share of their range.
_EVEN_DENSITY, _BELL_WIDTH = 0.15, 0.12


@dataclass(frozen=True, eq=False)
class StochasticSettings(Parameters):
    charge_levels: int = integer(17, at_least=2)
    #: The second peak gets half as many.
    peak_levels: int = integer(14, at_least=4)


def _peak_nodes_kw(top_kw: float, likely_kw: float, levels: int) -> Floats:
    """Nodes from zero to the highest load, most of them near where the peak is likely to end."""
    fine_kw = np.linspace(0, max(top_kw, 1e-6), 200)
    distance = (fine_kw - likely_kw) / (_BELL_WIDTH * fine_kw[-1])
    density = _EVEN_DENSITY + np.exp(-0.5 * distance**2)
    mass = np.cumsum(density) - density[0]
    return np.interp(np.linspace(0, mass[-1], levels), mass, fine_kw)


class _Month:
    """One month's grid, and the passes over its days."""

    def __init__(self, outlook: Outlook, settings: StochasticSettings, month: int) -> None:
        self._outlook, self._month, self._problem = outlook, month, outlook.problem
        problem, span = self._problem, self._problem.terms.span(month)
        days = problem.calendar.day[span]
        #: The first step of each day, and the month's end.
        self.midnights: Integers = span.start + np.flatnonzero(np.diff(days, prepend=-1, append=-1))
        self._first_chain = fit_chain(problem, days[0])
        top_kw, likely_kw = _HEADROOM * self._first_chain.net_kw.max(), outlook.holdable_kw(month)
        top_kw = max(top_kw, 1.001 * problem.model.floors_kw[month].max(initial=0.0))
        nodes = [np.array([0.0, 1.0])] * MAX_PEAKS
        for slot in range(len(problem.terms.charges[month])):
            nodes[slot] = _peak_nodes_kw(top_kw, likely_kw[slot], settings.peak_levels // 2**slot)
        battery = problem.model.battery
        self.grid = Grid(
            battery, max(battery.capacity_kwh, 1e-9) / (settings.charge_levels - 1), *nodes
        )
        self._shape = STATES, *map(len, nodes), settings.charge_levels

    def prices(self, now: int, steps: Integers) -> list[Prices]:
        terms = self._problem.terms
        per_kw = np.zeros((len(steps), MAX_PEAKS))
        demand = self._outlook.margins(self._month).demand * terms.in_window[steps]
        per_kw[:, : demand.shape[1]] = demand[:, :MAX_PEAKS]
        energy = terms.step_hours * np.array(self._outlook.prices(self._month, now, steps))
        return [Prices(*row) for row in np.column_stack([*energy, per_kw]).tolist()]

    def day_tables(self, day: int, at_midnight: Floats, chain: Chain, known_at: int) -> Floats:
        """The value expected after each step of a day, and first, that after the day before."""
        calendar, steps = self._problem.calendar, np.arange(*self.midnights[day : day + 2])
        tables, values = np.empty((len(steps) + 1, *self._shape)), np.empty(self._shape)
        tables[-1], kind = at_midnight, calendar.weekend[calendar.day[steps[0]]]
        for at, prices in reversed(list(enumerate(self.prices(known_at, steps)))):
            net_kw = chain.net_kw[kind, calendar.slot[steps[at]]]
            back_up(self.grid, prices, net_kw, tables[at + 1], values)
            expected = tables[at].reshape(STATES, -1)
            np.matmul(chain.transition, values.reshape(STATES, -1), out=expected)
        return tables

    def midnight_values(self) -> Floats:
        """The value expected after each day."""
        values = np.zeros((len(self.midnights) - 1, *self._shape))
        for day, before in pairwise(reversed(range(len(values)))):
            values[before] = self.day_tables(
                day, values[day], self._first_chain, self.midnights[0]
            )[0]
        return values


def _midnight_values(problem: Site, settings: StochasticSettings, month: int) -> Floats:
    return _Month(Outlook(problem), settings, month).midnight_values()


class StochasticAgent(SiteAgent[StochasticSettings]):
    """The best policy for the fitted model, up to the grid. The real site follows no such model."""

    settings_type = StochasticSettings

    def __init__(self, problem: Site, settings: StochasticSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._outlook = Outlook(problem)
        self._fallback = ScenarioMpcAgent(problem, ScenarioSettings(), Solution())
        self._months: dict[int, tuple[_Month, Floats]] = {}
        #: By month: the day last acted in, with its chain and its tables.
        self._days: dict[int, tuple[int, Chain, Floats]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.settings, self.solution)

    @classmethod
    def solve(cls, problem: Site, settings: StochasticSettings, executor: Executor) -> Solution:
        months = [
            m for m in problem.model.months.tolist() if len(problem.terms.charges[m]) <= MAX_PEAKS
        ]
        states = STATES * settings.charge_levels * settings.peak_levels**2 / 2
        tables = (len(months) + 1) * (32 + problem.calendar.slots_per_day)
        check_memory("charge_levels and peak_levels over these months", 8 * states * tables)
        jobs = {str(m): executor.submit(_midnight_values, problem, settings, m) for m in months}
        return Solution({month: job.result() for month, job in jobs.items()})

    def decide(
        self, month: int, step: int, charge_kwh: float, net_kw: float, peaks_kw: Floats
    ) -> float:
        calendar = self.problem.calendar
        if month not in self._months:
            plan = _Month(self._outlook, self.settings, month)
            stored = self.solution.arrays.get(str(month))
            self._months[month] = plan, plan.midnight_values() if stored is None else stored
        plan, midnight_values = self._months[month]
        day = int(np.searchsorted(plan.midnights, step, side="right")) - 1
        if month not in self._days or self._days[month][0] != day:
            chain = fit_chain(self.problem, calendar.day[step])
            tables = plan.day_tables(day, midnight_values[day], chain, plan.midnights[day])
            self._days[month] = day, chain, tables
        _, chain, tables = self._days[month]
        weights = chain.weights(calendar.weekend[calendar.day[step]], calendar.slot[step], net_kw)
        later = np.tensordot(weights, tables[step - plan.midnights[day] + 1], 1)
        both_kw = np.append(peaks_kw, np.zeros(MAX_PEAKS))[:MAX_PEAKS]
        prices = plan.prices(step, np.array([step]))[0]
        return best_power_kw(plan.grid, prices, later, both_kw, net_kw, charge_kwh)

    def power_kw(self, now: Situation) -> Floats:
        powers_kw = []
        for month, step, charge_kwh, net_kw, peaks_kw in rows_of(now):
            fits = len(self.problem.terms.charges[month]) <= MAX_PEAKS
            decide = self.decide if fits else self._fallback.decide
            powers_kw.append(decide(month, step, charge_kwh, net_kw, peaks_kw))
        return np.array(powers_kw)
