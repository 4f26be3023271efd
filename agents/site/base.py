"""What the site's agents share: physical units, and prices and days as they were known."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from battenv.agent import Agent, SettingsT
from battenv.arrays import Flags, Floats, Integers, Observations
from battenv.jit import kernel
from battenv.problems.battery import Battery, feasible_kw, next_charge_kwh
from battenv.problems.site.problem import Site, Situation
from battenv.tariff.billing import month_peaks_kw, month_totals
from battenv.tariff.charges import demand_cost, tiered_energy_cost

#: Plans look back this far.
RECENT_DAYS = 28
#: The step, in kWh or kW, over which a tier's slope is measured.
_NUDGE = 1e-3
_BISECTIONS = 12


class Margins(NamedTuple):
    """A month's tiers as plain prices: per kWh by period, and per kW by slot."""

    energy: Floats
    demand: Floats
    #: The part of the first slot's price that comes from energy that is tiered by the kW.
    energy_per_kw: float = 0.0


def margins_at(problem: Site, month: int, period_kwh: Floats, peaks_kw: Floats) -> Margins:
    """What a little more energy or peak would cost, at these totals."""
    rates, first_kw = problem.terms.rates, peaks_kw[:1].sum()
    now = tiered_energy_cost(rates, month, period_kwh, first_kw)
    more_kwh = period_kwh + _NUDGE * np.eye(len(period_kwh))
    energy = np.array([tiered_energy_cost(rates, month, kwh, first_kw) - now for kwh in more_kwh])
    demand = np.zeros(len(peaks_kw))
    for slot, peak_kw in enumerate(peaks_kw):
        higher = demand_cost(rates, month, slot, peak_kw + _NUDGE)
        demand[slot] = higher - demand_cost(rates, month, slot, peak_kw)
    through_energy = tiered_energy_cost(rates, month, period_kwh, first_kw + _NUDGE) - now
    demand[:1] += through_energy
    return Margins(energy / _NUDGE, demand.clip(0) / _NUDGE, through_energy / _NUDGE)


@kernel
def _holds(battery: Battery, net_kw: Floats, charged: Flags, limit_kw: float) -> bool:
    charge_kwh = battery.capacity_kwh
    for step in range(len(net_kw)):
        room_kw = limit_kw - net_kw[step] if charged[step] else battery.power_kw
        battery_kw = feasible_kw(battery, charge_kwh, room_kw)
        if battery_kw > room_kw + 1e-9:
            return False
        charge_kwh = next_charge_kwh(battery, charge_kwh, battery_kw)
    return True


class Outlook:
    """What can be said of the coming intervals from the past ones and the tariff."""

    def __init__(self, problem: Site, battery: Battery | None = None) -> None:
        self.problem, self._battery = problem, battery or problem.model.battery
        self.margins = cache(self._margins)
        self.holdable_kw = cache(self._holdable_kw)

    def _margins(self, month: int) -> Margins:
        """Tiers are priced at the month before's totals."""
        terms = self.problem.terms
        period_kwh, peak_kw = np.zeros(len(terms.tariff.periods)), 0.0
        if month:
            before_kw = self.problem.net_kw[terms.span(month - 1)]
            period_kwh = month_totals(terms, month - 1, before_kw)[1]
            period_kwh *= terms.rates.days[month] / terms.rates.days[month - 1]
            peak_kw = month_peaks_kw(terms, month - 1, before_kw)[-1]
        return margins_at(self.problem, month, period_kwh, np.full(self.problem.slots, peak_kw))

    def prices(self, month: int, now: int, steps: Integers) -> tuple[Floats, Floats]:
        """Import and export prices; a series' future ones are forecast from earlier days."""
        problem, terms = self.problem, self.problem.terms
        tier = self.margins(month).energy[terms.period[steps]]
        buy, sell = terms.listed_import[steps] + tier, terms.listed_export[steps]
        if terms.tariff.export == "net":
            sell = sell + tier
        if problem.price_history is not None:
            usual = problem.price_history.forecast(now, steps)
            series = np.where(steps <= now, terms.series_price[np.minimum(steps, now)], usual)
            buy = buy + series
            if terms.tariff.export != "rate":
                sell = sell + series
        return buy, sell

    def _holdable_kw(
        self, month: int, now: int | None = None, ceiling_kw: float = np.inf
    ) -> Floats:
        """The lowest peak of each slot that the battery could have held in the weeks before.

        They end at step `now`, or by default as the month begins. Loads are cut at `ceiling_kw`.
        """
        problem, terms, calendar = self.problem, self.problem.terms, self.problem.calendar
        first = terms.bounds[month] if now is None else now
        past = np.arange(max(first - RECENT_DAYS * calendar.slots_per_day, 0), first)
        starts, net_kw = problem.site.frame.index[past], problem.net_kw[past].clip(max=ceiling_kw)
        at = (
            terms.months[month].month - 1,
            starts.day_of_week,
            starts.hour * 4 + starts.minute // 15,
        )
        levels_kw = np.zeros(problem.slots)
        for slot, charge in enumerate(terms.charges[month]):
            low_kw, levels_kw[slot] = 0.0, net_kw.max(initial=0.0)
            for _ in range(_BISECTIONS):
                middle_kw = (low_kw + levels_kw[slot]) / 2
                if _holds(self._battery, net_kw, charge.applies[at], middle_kw):
                    levels_kw[slot] = middle_kw
                else:
                    low_kw = middle_kw
        return levels_kw


def rows_of(now: Situation) -> Iterator[tuple[int, int, float, float, Floats]]:
    """Each situation's month, step, charge, net load and peaks."""
    return zip(now.month, now.step, now.charge_kwh, now.net_kw, now.peaks_kw, strict=True)


class SiteAgent(Agent[Site, SettingsT]):
    """Decides in kW."""

    @abstractmethod
    def power_kw(self, now: Situation) -> Floats:
        """The battery's power in each situation, positive when charging."""

    def act(self, observations: Observations) -> Floats:
        power_kw = self.power_kw(self.problem.read(observations))
        return power_kw[:, None] / (self.problem.parameters.power_kw or 1.0)
