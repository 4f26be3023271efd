"""What ties a dispatch's months together, as variables and rows of its linear program."""

import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Integers
from battenv.tariff.carried import credit_targets, ends_year, ratchet_links
from battenv.tariff.terms import Terms

from ..common.dispatch import Account
from .tiers import demand_tiers

#: Pairs of a column and its factor.
Entries = list[tuple[int, float]]


def _matrix(rows: list[Entries], columns: int) -> sparse.coo_array:
    matrix = sparse.lil_array((len(rows), columns))
    for row, entries in enumerate(rows):
        for column, factor in entries:
            matrix[row, column] += factor
    return sparse.coo_array(matrix)


class Books:
    """Builds the `Account` of some consecutive months, whose peaks are `peak(month, column)`."""

    def __init__(self, terms: Terms, months: range) -> None:
        self.terms, self.months = terms, months
        self.span = slice(terms.bounds[months.start], terms.bounds[months.stop])
        #: By step: its month, counted from the first of these.
        self.month_of: Integers = np.repeat(np.arange(len(months)), np.diff(terms.bounds)[months])
        #: As in `month_peaks_kw`: one for each slot, and one for all hours.
        self.peaks_per_month = terms.in_window.shape[1] + 1
        #: The variable that is a ratcheted charge's billed demand, by (month, slot).
        self.billed: dict[tuple[int, int], int] = {}
        #: The variable that is the credit left in a period, by (month, period).
        self.credit: dict[tuple[int, int], int] = {}
        #: Of rising demand tiers: the first's price by (month, slot), and each later one's added
        #: price by the variable that is the demand past its start.
        self.first_prices: dict[tuple[int, int], float] = {}
        self.tier_prices: dict[int, float] = {}
        self.has_falling_tiers = False
        self.variables = 0
        self._own: list[Entries] = []
        self._peaks: list[Entries] = []
        self._grid: list[sparse.coo_array] = []
        self._last_charge: list[float] = []
        self._lower: list[float] = []

    def peak(self, month: int, column: int) -> int:
        return (month - self.months.start) * self.peaks_per_month + column

    def _variable(self) -> int:
        self.variables += 1
        return self.variables - 1

    def _row(
        self,
        own: Entries,
        peaks: Entries | None = None,
        grid: Floats | None = None,
        last_charge: float = 0.0,
        lower: float = 0.0,
    ) -> None:
        self._own.append(own)
        self._peaks.append(peaks or [])
        self._grid.append(sparse.coo_array((1, len(self.month_of)) if grid is None else grid[None]))
        self._last_charge.append(last_charge)
        self._lower.append(lower)

    def add_ratchets(self) -> list[int]:
        """Billed demand is at least the month's own peak, and a share of earlier ones.

        Returns:
            The peaks that set a floor.
        """
        sources = []
        for month in self.months:
            for slot, earlier, column, share in ratchet_links(self.terms, month):
                if (month, slot) not in self.billed:
                    self.billed[month, slot] = self._variable()
                    self._row([(self.billed[month, slot], 1.0)], [(self.peak(month, slot), -1.0)])
                sources.append(self.peak(earlier, column))
                self._row([(self.billed[month, slot], 1.0)], [(sources[-1], -share)])
        return sources

    def add_rising_tiers(self) -> None:
        """A tier that costs more than the one before charges the rest on the demand past its start.

        Call it after `add_ratchets`. Tiers that fall anywhere are not convex, and are left out.
        """
        for month in self.months:
            for slot in range(len(self.terms.charges[month])):
                tiers = demand_tiers(self.terms.rates, month, slot)
                if not tiers.is_rising:
                    self.has_falling_tiers = True
                    continue
                self.first_prices[month, slot] = float(tiers.prices[0])
                for start_kw, added in zip(tiers.starts_kw[1:], np.diff(tiers.prices), strict=True):
                    past = self._variable()
                    self.tier_prices[past] = float(added)
                    if (month, slot) in self.billed:
                        self._row([(past, 1.0), (self.billed[month, slot], -1.0)], lower=-start_kw)
                    else:
                        self._row([(past, 1.0)], [(self.peak(month, slot), -1.0)], lower=-start_kw)

    def add_credit(self, net_kw: Floats, capacity_kwh: float, is_carried: bool) -> None:
        """What is billed in a period, its net kWh less credit brought in plus credit left, is ≥ 0.

        That lets the program buy credit where a later month pays more for it. So credit is held to
        what a battery could bring about, by coming full to each stretch of the period.
        """
        terms, periods = self.terms, self.terms.period[self.span]
        brought: dict[int, Entries] = {}
        most_brought_kwh = np.zeros(len(terms.tariff.periods))
        for place, month in enumerate(self.months):
            most_kwh = np.zeros_like(most_brought_kwh)
            for period, brought_kwh in enumerate(most_brought_kwh.tolist()):
                counts = (self.month_of == place) & (periods == period)
                hours = np.where(counts, terms.step_hours, 0.0)
                stretches = int(np.count_nonzero(np.diff(hours, prepend=0.0) > 0))
                most_kwh[period] = max(
                    brought_kwh - float(hours @ net_kw) + stretches * capacity_kwh, 0.0
                )
                if most_kwh[period]:
                    left = self.credit[month, period] = self._variable()
                    self._row([(left, 1.0), *brought.get(period, [])], grid=-hours)
                    self._row([(left, -1.0)], lower=-most_kwh[period])
            brought, most_brought_kwh = {}, np.zeros_like(most_kwh)
            if is_carried and not ends_year(terms, month):
                targets = credit_targets(terms, month).tolist()
                for period in np.flatnonzero(most_kwh).tolist():
                    brought.setdefault(targets[period], []).append(
                        (self.credit[month, period], -1.0)
                    )
                    most_brought_kwh[targets[period]] += most_kwh[period]

    def add_owed_charge(self, first_kwh: float) -> int:
        """The variable that is how far the last charge falls short of this."""
        owed = self._variable()
        self._row([(owed, 1.0)], last_charge=1.0, lower=first_kwh)
        return owed

    def account(self) -> Account | None:
        if not self.variables:
            return None
        return Account(
            own=_matrix(self._own, self.variables),
            on_peaks=_matrix(self._peaks, self.peaks_per_month * len(self.months)),
            on_last_charge=np.array(self._last_charge),
            lower=np.array(self._lower),
            on_grid=sparse.vstack(self._grid, format="coo"),
        )
