"""Monthly bills for a site's measured power."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..meter.site import SiteData
from .carried import month_floors_kw
from .charges import tiered_energy_cost
from .ledger import MonthBill, bill_months, tier_peak_kw, with_charges
from .model import Tariff
from .notes import bill_notes, billing_notes
from .prices import price_series
from .terms import Terms, terms_of
from .usage import blocks_of, metered_kw, month_peaks_kw, month_totals, month_usage

__all__ = [
    "Bill",
    "MonthBill",
    "bill",
    "billing_notes",
    "blocks_of",
    "metered_kw",
    "month_bill",
    "month_peaks_kw",
    "month_totals",
    "price_series",
    "ratchet_floors_kw",
]


@dataclass(frozen=True)
class Bill:
    """A site's bill under a tariff, month by month."""

    months: tuple[MonthBill, ...]
    #: What was assumed, and what the tariff has that is not in the bill.
    notes: list[str]

    @property
    def total(self) -> float:
        return sum(month.total for month in self.months)


def bill(site: SiteData, tariff: Tariff) -> Bill:
    """What a site pays in each calendar month, as its meter ran.

    Args:
        site: The readings, as `battenv.meter.read_site` gives them.
        tariff: From `read_tariff` or `tariff_from`.

    Returns:
        The months' bills, with notes on what was assumed.

    Raises:
        InputError: If the readings are too coarse for the tariff, or its prices do not cover them.
    """
    frame, notes = site.frame, list(site.notes)
    terms = terms_of(tariff, site, price_series(tariff, site, notes))
    load_kw = frame["load_kw"] - frame.get("battery_kw", 0.0)  # one that the site already has
    grid_kw, sold_kw = metered_kw(tariff, load_kw.to_numpy(), frame["solar_kw"].to_numpy())
    months = bill_months(terms, grid_kw, sold_kw)
    return Bill(tuple(months), notes + bill_notes(terms, months))


def ratchet_floors_kw(terms: Terms, grid_kw: Floats) -> Floats:
    """Months × slots: the least demand that is billed, given the whole record's power."""
    months = range(len(terms.months))
    peaks_kw = [month_peaks_kw(terms, month, grid_kw[terms.span(month)]) for month in months]
    return np.array([month_floors_kw(terms, peaks_kw[:month]) for month in months])


def month_bill(
    terms: Terms, month: int, grid_kw: Floats, sold_kw: Floats, floors_kw: Floats
) -> MonthBill:
    """One month billed on its own, as Site-v0 does. `ledger.bill_month` gives the real bill.

    The ratchets' floors are given, a net-metering surplus is settled at once, exports earn their
    first tier's price, and there is no yearly minimum.
    """
    usage = month_usage(terms, month, grid_kw, sold_kw)
    peak_kw = tier_peak_kw(usage, floors_kw)
    energy = usage.listed_cost + tiered_energy_cost(terms.rates, month, usage.counted_kwh, peak_kw)
    return with_charges(terms, month, usage, floors_kw, energy)
