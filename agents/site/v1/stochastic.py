"""A month under dynamic programming on the charge, the running peaks and the load's state.

A pass over the rest of the month gives the value at each midnight. Each day is then solved back
from there with the chain as it stands that morning, and again when prices are published.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from battenv.arrays import Flags, Floats, Integers, Singles
from battenv.parameters import check_memory
from battenv.problems.site.kernels import STEP

from .acting import Plan, follow_tables
from .backup import Ahead, back_up
from .controllers import MonthController, holdable_kw
from .loads import STATES, LoadChain
from .outlook import MonthOutlook
from .peaks import Charges, PeakGrid, charges_of, node_counts, peak_grid, peak_nodes_kw
from .quantiles import Fit, highest_kw, usual_ceiling_kw

#: The month is planned again after this many days, or once a load is this far above any before.
_PLAN_DAYS, _OUTDATING_RISE = 10, 1.2
#: Peaks turn on rare days, which take a long memory. Energy alone turns on the season's sun.
_PEAK_HALF_LIFE_WEEKS, _ENERGY_HALF_LIFE_WEEKS = 3.0, 1.0
#: The days of the next month that say what charge is worth at this one's end.
_DAYS_BEYOND = 2
#: A full battery also lets the next month's peaks start low. Per kWh, this share of their prices.
_OPENING_SHARE = 3e-3
#: Wear that keeps rounding from cycling the battery, in demand prices and in mean energy prices.
_FRICTION_OF_DEMAND, _FRICTION_OF_ENERGY = 1e-5, 1e-4
#: By the number of peaks, how many times the cells of `charge_levels` a month can afford.
_CELL_FACTORS = (3, 2, 1, 1)
#: The peaks' nodes reach the load that the chain's top state passes in this share of the hours.
_TOP_SHARE = 0.05
#: Plans that are kept, for episodes that are played side by side.
_KEPT_PLANS = 2


class StochasticMonth(MonthController):
    def __init__(
        self, outlook: MonthOutlook, charge_levels: int, peak_levels: int, caution: float
    ) -> None:
        super().__init__(outlook)
        problem, self._days = self.problem, len(outlook.midnights) - 1
        self._charges = charges = charges_of(outlook.demand_prices)
        self._counts = node_counts(len(charges.prices), peak_levels)
        self._levels = _CELL_FACTORS[len(self._counts)] * (charge_levels - 1) + 1
        tables = _KEPT_PLANS * (problem.base.calendar.slots_per_day + self._days)
        values = tables * self._levels * STATES * math.prod(self._counts)
        check_memory("charge_levels and peak_levels", values * np.float32().nbytes)

        buy, _ = outlook.expected(int(outlook.midnights[0]), outlook.day_steps(0))
        friction = _FRICTION_OF_DEMAND * charges.prices.sum()
        friction += _FRICTION_OF_ENERGY * np.abs(buy).mean()
        wear_per_kwh = float(problem.operation.wear_per_kwh + friction)
        self._operation = problem.operation._replace(wear_per_kwh=wear_per_kwh)
        half_life_weeks = _PEAK_HALF_LIFE_WEEKS if self._counts else _ENERGY_HALF_LIFE_WEEKS
        self._fit = fit = Fit(half_life_weeks, caution, problem.operation.battery.power_kw)
        self._chain = lru_cache(_KEPT_PLANS)(
            lambda day: LoadChain(problem.base, outlook.date(day), fit)
        )
        self._month_plan = lru_cache(_KEPT_PLANS)(self._plan_month)
        self._plan = lru_cache(_KEPT_PLANS)(self._plan_stretch)

    @cached_property
    def _planned_on(self) -> list[int]:
        """By day, the latest on which the month was planned. A short history is soon outdated."""
        site, date, days = self.problem.base, self.outlook.date, [0]
        records_kw = [highest_kw(site, date(day), self._fit) for day in range(self._days)]
        for day in range(1, self._days):
            last = days[-1]
            is_old = day - last >= min(_PLAN_DAYS, date(last))
            has_risen = records_kw[day] > _OUTDATING_RISE * records_kw[last]
            days.append(day if is_old or has_risen else last)
        return days

    def _charged(self, charges: Charges, steps: Integers) -> Flags:
        charged: Flags = self.problem.terms.in_window[steps] @ charges.members.T
        return charged

    def _grid(self, day: int) -> PeakGrid:
        problem, charges, midnights = self.problem, self._charges, self.outlook.midnights
        battery, steps = problem.operation.battery, np.arange(midnights[0], midnights[-1])
        ceiling_kw = usual_ceiling_kw(problem.base, self.outlook.date(day), self._fit)
        held_kw = holdable_kw(problem, self.start.month, int(midnights[day]), ceiling_kw)
        likely_kw = charges.highest_kw(held_kw)
        free_kw = charges.lowest_kw(self.outlook.free_kw)
        highest_loads_kw, axes_kw = self._chain(day).net_kw(steps).max(axis=1).clip(0), []
        for peak, charged in enumerate(self._charged(charges, steps).T):
            top_kw = np.quantile(highest_loads_kw[charged], 1 - _TOP_SHARE) if charged.any() else 0
            axes_kw.append(
                peak_nodes_kw(
                    self._counts[peak], free_kw[peak], likely_kw[peak], top_kw, battery.power_kw
                )
            )
        return peak_grid(charges, axes_kw, self.outlook.demand_tiers)

    def _back_up(
        self, grid: PeakGrid, now: int, steps: Integers, last: Singles, kept: int = 0
    ) -> Singles:
        """The tables of some steps, with the chain and the prices that are known at step `now`."""
        chain = self._chain(self.outlook.day_of(now))
        buy, sell = self.outlook.expected(now, steps)
        ahead = Ahead(
            buy, sell, self._charged(grid.charges, steps), chain.net_kw(steps), chain.transition
        )
        return back_up(self._operation, grid.columns, ahead, last, kept)

    def _at_month_end(self, grid: PeakGrid, now: int) -> Singles:
        """The demand charges, less what the charge is worth in the next month."""
        first, calendar = self.outlook.midnights[-1], self.problem.base.calendar
        end = min(first + _DAYS_BEYOND * calendar.slots_per_day, self.start.end_step)
        beyond = np.zeros((self._levels, STATES), dtype=np.float32)
        if first < end:
            no_peaks = peak_grid(charges_of(np.zeros_like(self.outlook.demand_prices)), [], [])
            beyond = self._back_up(no_peaks, now, np.arange(first, end), beyond)[0]
            usable_kwh = np.linspace(0, self._operation.battery.capacity_kwh, self._levels)
            beyond -= _OPENING_SHARE * grid.charges.prices.sum() * usable_kwh[:, None]
        return np.tile(beyond, math.prod(self._counts)) + grid.demand_costs

    def _plan_month(self, first_day: int) -> tuple[PeakGrid, dict[int, Singles]]:
        """A grid, and on it the costs that are expected after each day from this one."""
        grid, now = self._grid(first_day), int(self.outlook.midnights[first_day])
        after = {self._days - 1: self._at_month_end(grid, now)}
        for day in range(self._days - 1, first_day, -1):
            after[day - 1] = self._back_up(grid, now, self.outlook.day_steps(day), after[day])[0]
        return grid, after

    def _plan_stretch(self, day: int, first: int, end: int) -> Plan:
        outlook, prices = self.outlook, self.problem.prices
        grid, after = self._month_plan(self._planned_on[day])
        # The month's plan has old prices of a series, so go a day beyond the known ones.
        last_day = outlook.day_of(prices.known_until[first] - 1) + 1 if prices.has_series else day
        last_day = min(last_day, self._days - 1)
        last = after[last_day] if last_day < self._days - 1 else self._at_month_end(grid, first)
        ahead, steps = np.arange(first, outlook.midnights[last_day + 1]), np.arange(first, end)
        buy, sell = outlook.actual(steps)
        states, weights = self._chain(day).states(steps)
        return Plan(
            first_step=first,
            operation=self._operation,
            grid=grid,
            buy=buy,
            sell=sell,
            charged=self._charged(grid.charges, steps),
            states=states,
            weights=weights,
            tables=self._back_up(grid, first, ahead, last, kept=len(steps))[1:],
        )

    def follow(self, own: Floats, wanted_kw: Floats) -> None:
        step = int(own[STEP])
        first, end = self.outlook.stretch(step)
        plan = self._plan(self.outlook.day_of(step), first, end)
        follow_tables(self.problem.model, plan, own, wanted_kw[: end - step])

    def play(self) -> Floats:
        wanted_kw = super().play()
        # The caches refer back to this object, so their tables would wait for the collector.
        self._plan.cache_clear()
        self._month_plan.cache_clear()
        return wanted_kw
