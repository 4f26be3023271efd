"""Monthly bills for a site's measured power."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from ..files.text_files import FileFault
from ..meter.site import SiteData, aligned, filled
from .charges import demand_cost, tiered_energy_cost
from .model import Tariff
from .terms import Terms, terms_of


@dataclass(frozen=True)
class MonthBill:
    month: str
    days: float
    import_kwh: float
    export_kwh: float
    peak_kw: float
    #: Less what exports earn.
    energy: float
    #: The charges on all hours, and those on some.
    demand_flat: float
    demand_tou: float
    fixed: float
    minimum_topup: float

    @property
    def demand(self) -> float:
        return self.demand_flat + self.demand_tou

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed + self.minimum_topup


@dataclass(frozen=True)
class Bill:
    months: tuple[MonthBill, ...]
    #: What was assumed, and what the tariff has that is not in the bill.
    notes: list[str]

    @property
    def total(self) -> float:
        return sum(month.total for month in self.months)


def blocks_of(ends: Flags) -> tuple[Integers, Integers]:
    """The first and the last interval of each block that these flags close."""
    lasts = np.flatnonzero(ends)
    return np.append(0, lasts[:-1] + 1), lasts


def metered_kw(tariff: Tariff, load_kw: Floats, solar_kw: Floats) -> tuple[Floats, Floats]:
    """The power through the site's meter, and the solar that is sold through its own."""
    if tariff.netting == "none":
        return load_kw, solar_kw
    return load_kw - solar_kw, np.zeros(len(load_kw))


def month_peaks_kw(terms: Terms, month: int, grid_kw: Floats) -> Floats:
    """The highest demand under each slot's charge and, last, over all hours."""
    span = terms.span(month)
    firsts, lasts = blocks_of(terms.closes_window[span])
    means_kw = np.add.reduceat(grid_kw, firsts) / (lasts - firsts + 1)
    charged = np.column_stack([terms.in_window[span][lasts], np.ones(len(lasts))])
    peaks_kw: Floats = (means_kw[:, None] * charged).max(axis=0).clip(0)
    return peaks_kw


def ratchet_floors_kw(terms: Terms, grid_kw: Floats) -> Floats:
    """Months × slots: the least demand that is billed, given the earlier months' peaks."""
    peaks_kw = [month_peaks_kw(terms, m, grid_kw[terms.span(m)]) for m in range(len(terms.months))]
    floors_kw = np.zeros(terms.rates.demand_tiers.shape[:2])
    for month, in_force in enumerate(terms.charges):
        number = terms.months[month].month
        for slot, charge in enumerate(in_force):
            for ratchet in charge.ratchets:
                for earlier in range(max(month - ratchet.months_back, 0), month):
                    if terms.months[earlier].month not in ratchet.source_months:
                        continue
                    if charge.applies[number - 1].all():
                        peak_kw = peaks_kw[earlier][-1]
                    elif charge in terms.charges[earlier]:
                        peak_kw = peaks_kw[earlier][terms.charges[earlier].index(charge)]
                    else:
                        continue
                    floor_kw = ratchet.shares[number - 1] * peak_kw
                    floors_kw[month, slot] = max(floors_kw[month, slot], floor_kw)
    return floors_kw


def month_totals(terms: Terms, month: int, grid_kw: Floats) -> tuple[Floats, Floats]:
    """The energy of each period of netting, and by tariff period the energy that tiers price."""
    span = terms.span(month)
    firsts, lasts = blocks_of(terms.settles[span])
    settled_kwh = np.add.reduceat(grid_kw, firsts) * terms.step_hours
    imported_kwh = settled_kwh.clip(0) + terms.two_way_kwh[span][lasts]
    counted_kwh = settled_kwh if terms.tariff.export == "net" else imported_kwh
    periods = terms.period[span][lasts]
    return settled_kwh, np.bincount(periods, counted_kwh, len(terms.tariff.periods)).astype(float)


def month_bill(
    terms: Terms, month: int, grid_kw: Floats, sold_kw: Floats, floors_kw: Floats
) -> MonthBill:
    """The bill for one month's intervals."""
    span, in_force = terms.span(month), terms.charges[month]
    settled_kwh, period_kwh = month_totals(terms, month, grid_kw)
    buy, sell, settles = terms.import_price[span], terms.export_price[span], terms.settles[span]
    two_way_kwh = terms.two_way_kwh[span][settles]
    import_kwh, export_kwh = settled_kwh.clip(0) + two_way_kwh, (-settled_kwh).clip(0) + two_way_kwh
    energy = (
        import_kwh @ buy[settles] - export_kwh @ sell[settles] - terms.step_hours * sold_kw @ sell
    )
    peaks_kw = month_peaks_kw(terms, month, grid_kw)
    billed_kw = np.maximum(peaks_kw[:-1], floors_kw)
    if terms.tariff.is_tiered:
        energy += tiered_energy_cost(terms.rates, month, period_kwh, billed_kw[:1].sum())
    demand = [0.0, 0.0]
    for slot, charge in enumerate(in_force):
        is_flat = (
            charge.applies[terms.months[month].month - 1].all() and "time-of-use" not in charge.name
        )
        demand[not is_flat] += demand_cost(terms.rates, month, slot, billed_kw[slot])
    fixed, minimum = float(terms.fixed[month]), float(terms.minimum[month])
    return MonthBill(
        str(terms.months[month]), float(terms.rates.days[month]), float(import_kwh.sum()),
        float(export_kwh.sum() + terms.step_hours * sold_kw.sum()), float(peaks_kw[-1]),
        float(energy), demand[0], demand[1], fixed,
        float(max(minimum - energy - sum(demand) - fixed, 0.0)) if minimum else 0.0,
    )  # fmt: skip


def price_series(tariff: Tariff, site: SiteData, notes: list[str]) -> Floats | None:
    """The series that a tariff adds, over a site's intervals."""
    if not tariff.has_price_series:
        return None
    clock = site.frame.index, site.step_minutes
    if tariff.prices is not None:
        name, prices = tariff.prices.name, aligned(tariff.prices, *clock)
    elif "price_per_kwh" in site.frame:
        name, prices = "price", site.frame["price_per_kwh"].to_numpy()
    else:
        raise InputError(
            "the tariff's [prices] names no file, and the site has no one price series"
        )
    try:
        return filled(name, prices, *clock, None, notes, is_energy=False)
    except FileFault as fault:
        raise InputError(
            f"prices must cover the readings: {str(fault).rpartition(': ')[0]}"
        ) from None


def _with_annual_minimum(months: list[MonthBill], minimum: float) -> list[MonthBill]:
    """Each twelve months' shortfall, or that of what is left, is billed in the last of them."""
    for first in range(0, len(months) * bool(minimum), 12):
        year = months[first : first + 12]
        due = minimum * min(sum(month.days for month in year) / 365, 1.0)
        topup = year[-1].minimum_topup + max(due - sum(month.total for month in year), 0.0)
        months[first + len(year) - 1] = replace(year[-1], minimum_topup=topup)
    return months


def billing_notes(terms: Terms, exports: bool) -> list[str]:
    notes = list(terms.notes)
    if exports and not terms.tariff.states_export:
        notes.append("the tariff gives exports no price, so they earn nothing (see --export)")
    if any(charge.ratchets for charge in terms.tariff.demand):
        notes.append("the ratchet knows no peak from before the first reading")
    if parts := terms.months[terms.rates.days < terms.months.days_in_month].astype(str).tolist():
        notes.append(
            f"{' and '.join(parts)}: part of a month, with fixed and minimum charges in proportion"
        )
    return notes


def bill(site: SiteData, tariff: Tariff) -> Bill:
    """What a site pays in each calendar month, with no battery."""
    frame, notes = site.frame, list(site.notes)
    terms = terms_of(tariff, site, price_series(tariff, site, notes))
    grid_kw, sold_kw = metered_kw(tariff, frame["load_kw"].to_numpy(), frame["solar_kw"].to_numpy())
    floors_kw = ratchet_floors_kw(terms, grid_kw)
    months = [
        month_bill(terms, month, grid_kw[span], sold_kw[span], floors_kw[month])
        for month, span in enumerate(map(terms.span, range(len(terms.months))))
    ]
    notes += billing_notes(terms, any(month.export_kwh for month in months))
    return Bill(tuple(_with_annual_minimum(months, tariff.minimum_per_year)), notes)
