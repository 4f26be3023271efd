"""The prices that a month's controllers go by, with net metering as plain prices."""

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.problems.site.v1.problem import SiteV1
from battenv.problems.site.v1.running import Opening
from battenv.tariff.usage import month_peaks_kw

from ..base import margins_at
from ..tiers import DemandTiers, demand_tiers
from .credit import forecast_kwh, unused_shares


class MonthOutlook:
    """Tiers of energy are priced at the totals that are forecast as the month begins."""

    def __init__(self, problem: SiteV1, start: Opening) -> None:
        self.problem, self.start = problem, start
        base, terms, month = problem.base, problem.terms, start.month
        span = terms.span(month)
        #: The first step of each day, and the month's end.
        self.midnights: Integers = span.start + np.flatnonzero(
            np.diff(base.calendar.day[span], prepend=-1, append=-1)
        )
        period_kwh = forecast_kwh(problem, span.start, month) - start.credit_kwh
        peak_kw = 0.0
        if month:
            peak_kw = month_peaks_kw(terms, month - 1, base.net_kw[terms.span(month - 1)])[-1]
        peaks_kw = np.maximum(start.floors_kw, peak_kw)
        margins = margins_at(base, month, period_kwh.clip(0), peaks_kw)
        #: By demand charge, with what its peak adds to energy that is tiered by the kW.
        self.demand_tiers = [demand_tiers(terms.rates, month, slot) for slot in range(base.slots)]
        if self.demand_tiers:
            starts_kw, prices = self.demand_tiers[0]
            self.demand_tiers[0] = DemandTiers(starts_kw, (prices + margins.energy_per_kw).clip(0))
        #: Of each charge's dearest tier.
        self.demand_prices = np.array([tiers.prices.max() for tiers in self.demand_tiers])
        #: By demand charge, the peak that costs nothing more: a ratchet's floor, or a free tier.
        self.free_kw = np.maximum(start.floors_kw, [tiers.free_kw for tiers in self.demand_tiers])
        self.tier_prices = margins.energy
        if terms.tariff.net_metering:
            lost = unused_shares(problem, start) * terms.rates.surplus_loss[month]
            self.tier_prices = margins.energy - lost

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

    def date(self, day: int) -> int:
        """One of the month's days, counted from the record's first."""
        return int(self.problem.base.calendar.day[self.midnights[day]])

    def stretch(self, step: int) -> tuple[int, int]:
        """The steps around this one in which no new day and no new prices arrive."""
        day, prices = self.day_of(step), self.problem.prices
        first, end = self.midnights[day : day + 2].tolist()
        if prices.has_series and not self.problem.parameters.real_time_prices:
            known, today = prices.known_until[step], prices.known_until[first:end]
            sides = np.searchsorted(today, [known, known + 1])
            return first + int(sides[0]), first + int(sides[1])
        return first, end

    def typical_steps(self, weekend: int, today: int) -> Integers:
        """By slot, the steps of a day with this kind's usual tariff: near today, and no holiday."""
        base, days = self.problem.base, np.arange(len(self.midnights) - 1)
        firsts, calendar = self.midnights[:-1], base.calendar
        is_alike = calendar.weekend[calendar.day[firsts]] == weekend
        is_whole = np.diff(self.midnights) == calendar.slots_per_day
        windows = np.add.reduceat(base.terms.in_window[: self.midnights[-1]].sum(axis=1), firsts)
        steps = self.day_steps(np.lexsort((-np.abs(days - today), windows, is_whole, is_alike))[-1])
        places = np.searchsorted(calendar.slot[steps], np.arange(calendar.slots_per_day))
        typical: Integers = steps[np.minimum(places, len(steps) - 1)]
        return typical
