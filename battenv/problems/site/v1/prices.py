"""Prices as they were known: a series as far as it was published, and its usual shape beyond."""

import numpy as np

from ....arrays import Floats, Integers
from ..history import History
from ..problem import Site, listed_prices
from .parameters import SiteV1Parameters

#: Prices published at noon reach this far.
SHOWN_HOURS = 36
_SAMPLES_PER_HOUR = 4


class KnownPrices:
    """What can be known at one interval of the prices of later ones."""

    def __init__(self, site: Site, given: SiteV1Parameters) -> None:
        self._site, terms, calendar = site, site.terms, site.calendar
        #: By interval: the first interval whose price is not yet known.
        self.known_until: Integers = np.arange(1, len(calendar.day) + 1)
        if not given.real_time_prices:
            is_published = calendar.slot * terms.step_hours >= given.publication_hour
            last_day = calendar.day + is_published.astype(np.int64)
            until = np.searchsorted(calendar.day, last_day, side="right")
            self.known_until = np.maximum.accumulate(until)  # the clock may go back
        self._export_history = None
        if terms.tariff.export_series is not None:
            self._export_history = History(calendar, terms.listed_export)
        self.has_series = site.price_history is not None or self._export_history is not None

    def _known(
        self, history: History, series: Floats, now: Integers | int, later: Integers
    ) -> Floats:
        return np.where(later < self.known_until[now], series[later], history.forecast(now, later))

    def expected(self, now: Integers | int, later: Integers) -> tuple[Floats, Floats]:
        """The import and export prices of intervals `later`, as expected at interval `now`.

        Tiered prices are left out, as in `Terms.import_price`.
        """
        terms, tariff = self._site.terms, self._site.terms.tariff
        buy, sell = terms.listed_import[later], terms.listed_export[later]
        if self._export_history is not None:
            sell = self._known(self._export_history, terms.listed_export, now, later)
        if self._site.price_history is not None:
            series = self._known(self._site.price_history, terms.series_price, now, later)
            buy = buy + series
            if tariff.export == "net":
                sell = sell + series
            elif tariff.export == "series":
                sell = sell + series / tariff.tax_multiplier
        return buy, sell

    def observations(self, training: slice) -> dict[str, Floats]:
        """By interval, the mean expected price of each coming hour, for each series there is."""
        terms = self._site.terms
        if not self.has_series:
            return {}
        first_tier = listed_prices(terms)[0] - terms.import_price
        scale = float(np.abs(listed_prices(terms)[0][training]).max()) or 1.0
        now, per_hour = np.arange(len(first_tier)), round(1 / terms.step_hours)
        leads = np.unique(np.linspace(1, per_hour, _SAMPLES_PER_HOUR).round().astype(np.int64))
        imports, exports = {}, {}
        for hour in range(SHOWN_HOURS):
            buy, sell = np.zeros(len(now)), np.zeros(len(now))
            for lead in leads:
                later = np.minimum(now + hour * per_hour + lead, now[-1])
                expected_buy, expected_sell = self.expected(now, later)
                buy += expected_buy + first_tier[later]
                sell += expected_sell
            if self._site.price_history is not None:
                imports[f"import_price_{hour + 1}h"] = buy / (len(leads) * scale)
            if self._export_history is not None:
                exports[f"export_price_{hour + 1}h"] = sell / (len(leads) * scale)
        return imports | exports
