"""What one month's bill hands to the next: peaks, net-metering credit and the year's payments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from .terms import Terms

#: The hours of a Monday by which credit finds its period in the next month. They are SAM's.
_MATCHED_HOURS = (0, 5, 11, 17)
_MONDAY = 0


@dataclass(frozen=True, eq=False)
class Carried:
    """The state of an account as a month begins. It is never changed, so it can be reused."""

    #: Of each month so far, as `month_peaks_kw` gives them.
    peaks_kw: tuple[Floats, ...]
    #: Net-metering credit, by the energy period that it can be used in.
    credit_kwh: Floats
    #: What counts towards the yearly minimum, since the billing year began.
    year_paid: float = 0.0

    @property
    def month(self) -> int:
        """The month that is billed next, counted from the first of the readings."""
        return len(self.peaks_kw)


def opening(terms: Terms) -> Carried:
    """The state before the first reading: no peak and no credit."""
    return Carried(peaks_kw=(), credit_kwh=np.zeros(len(terms.tariff.periods)))


def ends_year(terms: Terms, month: int) -> bool:
    """Whether credit and the yearly minimum are settled: each twelve months, and at the end."""
    return month % 12 == 11 or month == len(terms.months) - 1


def ratchet_links(terms: Terms, month: int) -> list[tuple[int, int, int, float]]:
    """Every floor under a month's billed demand, as (slot, earlier month, column, share).

    The slot is billed at least that share of that column of the earlier month's peaks.
    """
    links, calendar_months = [], terms.months.month.tolist()
    row = calendar_months[month] - 1
    for slot, charge in enumerate(terms.charges[month]):
        for ratchet in charge.ratchets:
            for earlier in range(max(month - ratchet.months_back, 0), month):
                if calendar_months[earlier] not in ratchet.source_months:
                    continue
                if charge.applies[row].all():
                    links.append((slot, earlier, terms.in_window.shape[1], ratchet.shares[row]))
                elif charge in terms.charges[earlier]:
                    column = terms.charges[earlier].index(charge)
                    links.append((slot, earlier, column, ratchet.shares[row]))
    return links


def month_floors_kw(terms: Terms, earlier_peaks_kw: Sequence[Floats]) -> Floats:
    """By slot, the least demand that is billed in the month after those with these peaks."""
    floors_kw = np.zeros(terms.in_window.shape[1])
    for slot, earlier, column, share in ratchet_links(terms, len(earlier_peaks_kw)):
        floors_kw[slot] = max(floors_kw[slot], share * earlier_peaks_kw[earlier][column])
    return floors_kw


def credit_targets(terms: Terms, month: int) -> Integers:
    """For each energy period, the period of the next month that its credit goes to.

    Credit keeps its time of day when the season changes. A period that is in force at none of
    the matched hours keeps its credit if it goes on, or else gives it to the period that takes
    most of its hours.
    """
    before, after = (terms.tariff.schedule[terms.months[at].month - 1] for at in (month, month + 1))
    targets = np.arange(len(terms.tariff.periods))
    for period in np.unique(before):
        matched = [4 * hour for hour in _MATCHED_HOURS if before[_MONDAY, 4 * hour] == period]
        if matched:
            targets[period] = after[_MONDAY, matched[0]]
        elif period not in after:
            targets[period] = np.bincount(after[before == period]).argmax()
    return targets
