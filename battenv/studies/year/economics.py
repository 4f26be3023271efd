"""A year's saving, and whether it pays for the battery."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import stats

from ...arrays import Flags, Floats
from ...parameters import Parameters, number
from ...tariff.terms import Terms

#: The controllers look back four weeks, and a month with less before it is marked.
HISTORY_DAYS = 28
#: The share of years like the record's months that `Year.saving_range` is to hold.
SPREAD_LEVEL = 0.8
_YEAR_DAYS, _YEAR_MONTHS = 365, 12
#: A month is whole with this share of its days.
_WHOLE_SHARE = 0.9


@dataclass(frozen=True)
class Year:
    """What a year saves, after wear."""

    saving: float
    #: From the spread over months. None if there is only one.
    saving_range: tuple[float, float] | None
    lowest_month: float
    highest_month: float
    cycles: float
    #: The months that it is made of. Fewer than twelve are scaled up to a year.
    months: list[str]
    is_scaled: bool


def has_history(terms: Terms) -> Flags:
    """By month: whether the weeks that controllers learn from lie before it."""
    return np.cumsum(terms.rates.days) - terms.rates.days >= HISTORY_DAYS


def year_months(terms: Terms) -> Flags:
    """The latest twelve whole months or, if there are fewer, the best to scale up from."""
    is_whole = terms.rates.days >= _WHOLE_SHARE * terms.months.days_in_month.to_numpy()
    if is_whole.sum() >= _YEAR_MONTHS:
        latest: Flags = is_whole & (np.cumsum(is_whole) > is_whole.sum() - _YEAR_MONTHS)
        return latest
    choices = is_whole & has_history(terms), is_whole, np.ones_like(is_whole)
    return next(counted for counted in choices if counted.any())


def year_of(terms: Terms, savings: Floats, cycles: Floats) -> Year:
    """A year's figures from those of each month of the record."""
    counted = year_months(terms)
    savings, is_scaled = savings[counted], bool(counted.sum() < _YEAR_MONTHS)
    scale = _YEAR_DAYS / terms.rates.days[counted].sum() if is_scaled else 1.0
    saving, saving_range = float(scale * savings.sum()), None
    if len(savings) > 1:
        errors = stats.t.ppf((1 + SPREAD_LEVEL) / 2, len(savings) - 1)
        margin = float(errors * scale * savings.std(ddof=1) * math.sqrt(len(savings)))
        saving_range = saving - margin, saving + margin
    return Year(
        saving=saving,
        saving_range=saving_range,
        lowest_month=float(savings.min()),
        highest_month=float(savings.max()),
        cycles=float(scale * cycles[counted].sum()),
        months=terms.months[counted].astype(str).tolist(),
        is_scaled=is_scaled,
    )


@dataclass(frozen=True)
class Appraisal:
    """One size as an investment. A payback is None if nothing is saved."""

    cost: float
    life_years: float
    payback_years: float | None
    npv: float
    #: At the two ends of the year's `saving_range`, the better last.
    payback_range: tuple[float | None, float | None] | None
    npv_range: tuple[float, float] | None


@dataclass(frozen=True, eq=False)
class Investment(Parameters):
    """What a battery costs, installed, and how its savings are counted.

    Args:
        battery_cost: Per kWh of capacity.
        power_cost: Per kW, on top.
        fixed_cost: For a battery of any size, on top.
        life_years: How long it lasts, unless its cycles are used up sooner.
        discount_rate: A year, after inflation: 0.06 for 6%.
        cycle_life: The full cycles that it lasts. If wear has a price, that is paid instead.

    Raises:
        InputError: If a value is out of its range.
    """

    battery_cost: float = number(0.0, at_least=0)
    power_cost: float = number(0.0, at_least=0)
    fixed_cost: float = number(0.0, at_least=0)
    life_years: float = number(15.0, above=0, at_most=100)
    discount_rate: float = number(0.06, at_least=0, below=1)
    cycle_life: float = number(6000.0, above=0)

    def _annuity(self, years: float) -> float:
        """What 1 at the end of each year is worth today."""
        rate = self.discount_rate
        return -math.expm1(-years * math.log1p(rate)) / rate if rate else years

    def appraise(
        self, capacity_kwh: float, power_kw: float, year: Year, is_wear_priced: bool
    ) -> Appraisal:
        """The payback and net present value of a battery that saves the same each year."""
        cost = self.battery_cost * capacity_kwh + self.power_cost * power_kw + self.fixed_cost
        if not capacity_kwh:
            cost = 0.0
        life_years = self.life_years
        if year.cycles and not is_wear_priced:
            life_years = min(life_years, self.cycle_life / year.cycles)

        def payback_years(saving: float) -> float | None:
            return cost / saving if round(saving, 2) > 0 else None

        def npv(saving: float) -> float:
            return saving * self._annuity(life_years) - cost

        payback_range = npv_range = None
        if year.saving_range is not None:
            low, high = year.saving_range
            payback_range, npv_range = (
                (payback_years(low), payback_years(high)),
                (npv(low), npv(high)),
            )
        return Appraisal(
            cost=cost,
            life_years=life_years,
            payback_years=payback_years(year.saving),
            npv=npv(year.saving),
            payback_range=payback_range,
            npv_range=npv_range,
        )
