"""Billing as a fold over the months: each takes a `Carried` state, and gives the next one."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats
from .carried import Carried, credit_targets, ends_year, month_floors_kw, opening
from .charges import demand_cost, tiered_energy_cost
from .terms import Terms
from .usage import Usage, month_usage


@dataclass(frozen=True)
class MonthBill:
    """One month's readings and charges. Every charge includes its tax."""

    month: str
    days: float
    import_kwh: float
    export_kwh: float
    peak_kw: float
    #: Less what exports earn, and less any `settlement`.
    energy: float
    #: The charges on all hours, and those on some.
    demand_flat: float
    demand_tou: float
    fixed: float
    minimum_topup: float
    #: Net metering: the credit that is carried on to the next month.
    credit_kwh: float = 0.0
    #: Net metering: the credit that is settled in this month, and what it earns.
    settled_kwh: float = 0.0
    settlement: float = 0.0

    @property
    def demand(self) -> float:
        return self.demand_flat + self.demand_tou

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed + self.minimum_topup


def tier_peak_kw(usage: Usage, floors_kw: Floats) -> float:
    """The billed demand that kWh/kW tiers go by, which is the first slot's."""
    return float(max(usage.peaks_kw[0], floors_kw[0])) if len(floors_kw) else 0.0


def with_charges(
    terms: Terms, month: int, usage: Usage, floors_kw: Floats, energy: float
) -> MonthBill:
    """A month's bill from its energy charge: demand, fixed and monthly minimum are added."""
    flat = time_of_use = 0.0
    for slot, charge in enumerate(terms.charges[month]):
        cost = demand_cost(terms.rates, month, slot, max(usage.peaks_kw[slot], floors_kw[slot]))
        if charge.applies[terms.months[month].month - 1].all() and "time-of-use" not in charge.name:
            flat += cost
        else:
            time_of_use += cost
    fixed, minimum = float(terms.fixed[month]), float(terms.minimum[month])
    shortfall = minimum - energy - flat - time_of_use - fixed
    return MonthBill(
        month=str(terms.months[month]),
        days=float(terms.rates.days[month]),
        import_kwh=float(usage.import_kwh.sum()),
        export_kwh=float(usage.export_kwh.sum()),
        peak_kw=float(usage.peaks_kw[-1]),
        energy=float(energy),
        demand_flat=flat,
        demand_tou=time_of_use,
        fixed=fixed,
        minimum_topup=float(max(shortfall, 0.0)) if minimum else 0.0,
    )


def _energy_charge(
    terms: Terms, carried: Carried, usage: Usage, peak_kw: float
) -> tuple[float, Floats]:
    """The month's energy charge, and the credit that is left in each period."""
    month = carried.month
    if terms.tariff.net_metering:
        owed_kwh = usage.counted_kwh - carried.credit_kwh
        billed_kwh = owed_kwh.clip(0)
        cost = billed_kwh @ terms.period_prices[month]
        cost += tiered_energy_cost(terms.rates, month, billed_kwh, peak_kw)
        return float(cost), billed_kwh - owed_kwh
    cost = usage.listed_cost + tiered_energy_cost(terms.rates, month, usage.counted_kwh, peak_kw)
    if terms.tariff.export == "rate":
        cost -= tiered_energy_cost(terms.export_rates, month, usage.export_kwh, peak_kw)
    return cost, carried.credit_kwh


def _year_ended(terms: Terms, month: int, found: MonthBill, year_paid: float) -> MonthBill:
    """The bill with any shortfall on the yearly minimum, which a part year owes in proportion."""
    minimum = terms.tariff.minimum_per_year * terms.tariff.tax_multiplier
    if not minimum:
        return found
    days = float(terms.rates.days[month - month % 12 : month + 1].sum())
    shortfall = max(minimum * min(days / 365, 1.0) - year_paid, 0.0)
    return replace(found, minimum_topup=found.minimum_topup + shortfall)


def bill_usage(terms: Terms, carried: Carried, usage: Usage) -> tuple[MonthBill, Carried]:
    """The bill of month `carried.month` from its totals, and the state after it."""
    month = carried.month
    floors_kw = month_floors_kw(terms, carried.peaks_kw)
    peak_kw = tier_peak_kw(usage, floors_kw)
    energy, credit_kwh = _energy_charge(terms, carried, usage, peak_kw)
    found = with_charges(terms, month, usage, floors_kw, energy)
    peaks_kw, year_paid = (*carried.peaks_kw, usage.peaks_kw), carried.year_paid + found.total

    if not ends_year(terms, month):
        if credit_kwh.any():
            targets = credit_targets(terms, month)
            credit_kwh = np.bincount(targets, credit_kwh, len(targets)).astype(np.float64)
            found = replace(found, credit_kwh=float(credit_kwh.sum()))
        return found, Carried(peaks_kw, credit_kwh, year_paid)

    # Credit is settled after the minimum charges, so that they cannot erase it.
    found = _year_ended(terms, month, found, year_paid)
    settlement = float(credit_kwh @ [period.export_price for period in terms.tariff.periods])
    settlement += tiered_energy_cost(terms.export_rates, month, credit_kwh, peak_kw)
    found = replace(
        found,
        energy=found.energy - settlement,
        settled_kwh=float(credit_kwh.sum()),
        settlement=settlement,
    )
    return found, Carried(peaks_kw, np.zeros(len(credit_kwh)))


def bill_month(
    terms: Terms, carried: Carried, grid_kw: Floats, sold_kw: Floats
) -> tuple[MonthBill, Carried]:
    """Bill the next month.

    Args:
        terms: The tariff over the whole record.
        carried: The state after the month before, or `opening(terms)`.
        grid_kw: The power through the meter in each interval of month `carried.month`.
        sold_kw: The solar that is sold through its own meter in them.

    Returns:
        The month's bill, and the state after it.
    """
    return bill_usage(terms, carried, month_usage(terms, carried.month, grid_kw, sold_kw))


def bill_months(terms: Terms, grid_kw: Floats, sold_kw: Floats) -> list[MonthBill]:
    """Every month's bill, from the two powers of `metered_kw` over the whole record."""
    carried, bills = opening(terms), []
    for month in range(len(terms.months)):
        span = terms.span(month)
        found, carried = bill_month(terms, carried, grid_kw[span], sold_kw[span])
        bills.append(found)
    return bills
