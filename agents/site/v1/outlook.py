"""The prices that a month's controllers go by, with tiers and net metering as plain prices."""

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.problems.site.v1.problem import SiteV1
from battenv.problems.site.v1.running import Opening
from battenv.tariff.usage import month_peaks_kw, month_totals

from ..base import margins_at


class MonthOutlook:
    """Tiers are priced at the totals that are forecast as the month begins."""

    def __init__(self, problem: SiteV1, start: Opening) -> None:
        self.problem, self.start = problem, start
        base, terms, month = problem.base, problem.terms, start.month
        span = terms.span(month)
        #: The first step of each day, and the month's end.
        self.midnights: Integers = span.start + np.flatnonzero(
            np.diff(base.calendar.day[span], prepend=-1, append=-1)
        )
        forecast_kw = base.net_history.forecast(span.start, np.arange(span.start, span.stop))
        period_kwh = month_totals(terms, month, forecast_kw)[1] - start.credit_kwh
        peak_kw = 0.0
        if month:
            peak_kw = month_peaks_kw(terms, month - 1, base.net_kw[terms.span(month - 1)])[-1]
        peaks_kw = np.maximum(start.floors_kw, peak_kw)
        margins = margins_at(base, month, period_kwh.clip(0), peaks_kw)
        self.demand_prices = margins.demand
        self.tier_prices = margins.energy - self._surplus_loss(period_kwh)

    def _surplus_loss(self, period_kwh: Floats) -> Floats:
        """By period, how much less than its price a kWh is worth under net metering.

        A period that ends in surplus earns only the settlement's price. Within the reach of a
        cycle a day, the battery itself decides that, so the loss sets in gradually.
        """
        rates, month = self.problem.terms.rates, self.start.month
        reach_kwh = max(self.problem.operation.battery.capacity_kwh * rates.days[month], 1e-9)
        chance = np.clip(0.5 - period_kwh / (2 * reach_kwh), 0.0, 1.0)
        loss: Floats = chance * rates.surplus_loss[month]
        return loss

    def _with_tiers(self, buy: Floats, sell: Floats, steps: Integers) -> tuple[Floats, Floats]:
        terms = self.problem.terms
        # A period of the next season has no margin of its own yet, and takes this month's.
        per_day = self.problem.base.calendar.slots_per_day
        beyond = np.ceil((steps - self.midnights[-1] + 1).clip(0) / per_day).astype(np.int64)
        tier = self.tier_prices[terms.period[(steps - beyond * per_day).clip(0)]]
        return buy + tier, sell + tier if terms.tariff.export == "net" else sell

    def expected(self, now: int, steps: Integers) -> tuple[Floats, Floats]:
        """The import and export prices of these steps, as they are known at step `now`."""
        return self._with_tiers(*self.problem.prices.expected(now, steps), steps)

    def actual(self, steps: Integers) -> tuple[Floats, Floats]:
        """The prices of these steps, each as it is known when it comes."""
        terms = self.problem.terms
        return self._with_tiers(terms.import_price[steps], terms.export_price[steps], steps)

    def day_steps(self, day: int) -> Integers:
        """The steps of one of the month's days, counted from its first."""
        return np.arange(self.midnights[day], self.midnights[day + 1])

    def day_of(self, step: int) -> int:
        return int(np.searchsorted(self.midnights, step, side="right")) - 1
