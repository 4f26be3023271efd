"""A year's saving, and whether it pays for the battery."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...arrays import Flags, Floats
from ...parameters import Parameters, number
from ...tariff.terms import Terms

#: The controllers look back four weeks, and a month with less before it is marked.
HISTORY_DAYS = 28
#: The share of years like the record's months that `Year.saving_range` is to hold.
SPREAD_LEVEL = 0.8
_YEAR_DAYS, YEAR_MONTHS = 365, 12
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
    #: What was taken off the saving for wear.
    wear: float = 0.0


class Monthly(NamedTuple):
    """What a run comes to in each month of the record."""

    #: After wear.
    savings: Floats
    #: The part of `savings` that comes from demand charges.
    demand_savings: Floats
    cycles: Floats
    wear: Floats


def has_history(terms: Terms) -> Flags:
    """By month: whether the weeks that controllers learn from lie before it."""
    return np.cumsum(terms.rates.days) - terms.rates.days >= HISTORY_DAYS


def _is_whole(terms: Terms) -> Flags:
    return terms.rates.days >= _WHOLE_SHARE * terms.months.days_in_month.to_numpy()


def has_split_month(terms: Terms) -> bool:
    """Whether the record is a year from the middle of a month, so that its ends make a twelfth."""
    if len(terms.months) != YEAR_MONTHS + 1 or _is_whole(terms).sum() != YEAR_MONTHS - 1:
        return False
    days = terms.rates.days
    return bool(days[0] + days[-1] >= _WHOLE_SHARE * terms.months[-1].days_in_month)


def _ends_joined(terms: Terms, monthly: Monthly) -> Monthly:
    """The twelve months of a record that has a split month, which comes last."""
    ends = [0, -1]
    days = terms.rates.days[ends]
    to_whole = terms.months[-1].days_in_month / days.sum()
    # Each end is billed a whole month's demand charge, so those savings do not add up.
    demand_saving = np.average(monthly.demand_savings[ends], weights=days)
    other_saving = to_whole * (monthly.savings - monthly.demand_savings)[ends].sum()
    return Monthly(
        savings=np.append(monthly.savings[1:-1], demand_saving + other_saving),
        demand_savings=np.append(monthly.demand_savings[1:-1], demand_saving),
        cycles=np.append(monthly.cycles[1:-1], to_whole * monthly.cycles[ends].sum()),
        wear=np.append(monthly.wear[1:-1], to_whole * monthly.wear[ends].sum()),
    )


def year_months(terms: Terms) -> Flags:
    """The months of the latest whole year or, if there is none, the best to scale up from."""
    is_whole = _is_whole(terms)
    if has_split_month(terms):
        return np.ones_like(is_whole)
    if is_whole.sum() >= YEAR_MONTHS:
        latest: Flags = is_whole & (np.cumsum(is_whole) > is_whole.sum() - YEAR_MONTHS)
        return latest
    choices = is_whole & has_history(terms), is_whole, np.ones_like(is_whole)
    return next(counted for counted in choices if counted.any())


def year_of(terms: Terms, monthly: Monthly) -> Year:
    """A year's figures from those of each month of the record."""
    counted = year_months(terms)
    if has_split_month(terms):
        monthly = _ends_joined(terms, monthly)
        days = np.append(terms.rates.days[1:-1], terms.months[-1].days_in_month)
    else:
        monthly = Monthly(*(values[counted] for values in monthly))
        days = terms.rates.days[counted]
    savings, is_scaled = monthly.savings, bool(counted.sum() < YEAR_MONTHS)
    year_days = _YEAR_DAYS if is_scaled else days.sum()
    scale = year_days / days.sum()
    # A demand charge is paid by the month, whatever its length, and the rest by the day.
    demand_years = YEAR_MONTHS * monthly.demand_savings
    other_savings = savings - monthly.demand_savings
    saving, saving_range = float(demand_years.mean() + scale * other_savings.sum()), None
    if len(savings) > 1:
        years_like_each = demand_years + year_days * other_savings / days
        errors = stats.t.ppf((1 + SPREAD_LEVEL) / 2, len(savings) - 1)
        margin = float(errors * years_like_each.std(ddof=1) / math.sqrt(len(savings)))
        saving_range = saving - margin, saving + margin
    return Year(
        saving=saving,
        saving_range=saving_range,
        lowest_month=float(savings.min()),
        highest_month=float(savings.max()),
        cycles=float(scale * monthly.cycles.sum()),
        months=terms.months[counted].astype(str).tolist(),
        is_scaled=is_scaled,
        wear=float(scale * monthly.wear.sum()),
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
        cycle_life: The full cycles that it lasts. What is paid for wear buys more of them.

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

    def _life_years(self, cost: float, year: Year) -> float:
        """Cycles use the battery up, and what is paid for wear renews it at its own cost."""
        used_share = year.cycles / self.cycle_life
        if year.wear:
            used_share -= year.wear / cost if cost else math.inf
        return min(self.life_years, 1 / used_share) if used_share > 0 else self.life_years

    def appraise(self, capacity_kwh: float, power_kw: float, year: Year) -> Appraisal:
        """The payback and net present value of a battery that saves the same each year."""
        cost = self.battery_cost * capacity_kwh + self.power_cost * power_kw + self.fixed_cost
        if not capacity_kwh:
            cost = 0.0
        life_years = self._life_years(cost, year)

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
