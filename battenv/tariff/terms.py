"""A tariff laid over a site's intervals: billing months, prices and demand windows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from ..meter.site import SiteData
from .charges import Rates
from .model import DemandCharge, Tariff
from .prices import export_series
from .rates import charges_in, export_rates_of, period_prices, rates_of

_SUNDAY = 6
#: A month that lacks less than this many days has had a clock change, and is whole.
_CLOCK_CHANGE_DAYS = 0.1
_USUAL_WINDOW_MINUTES = 15
_LISTED_HOLIDAYS = 15


@dataclass(frozen=True, eq=False)
class Terms:
    """All that a bill needs but the power. Tax and holidays are already in the prices."""

    tariff: Tariff
    step_hours: float
    months: pd.PeriodIndex
    #: Month m has the intervals from `bounds[m]` to `bounds[m + 1]`.
    bounds: Integers
    #: Each month's demand charges, by slot, and its standing charges.
    charges: list[list[DemandCharge]]
    fixed: Floats
    minimum: Floats
    rates: Rates
    #: Months × periods: the price per kWh that `listed_import` repeats for each interval.
    period_prices: Floats

    # The rest has an entry for each interval.
    period: Integers
    #: Per kWh, as the tariff lists them. Tiered prices are left out, and come from `rates`.
    listed_import: Floats
    #: A tariff's `export_series` is here.
    listed_export: Floats
    #: What a series adds, which is not known ahead.
    series_price: Floats
    #: Both imported and exported, unless the tariff nets over a longer time.
    two_way_kwh: Floats
    #: Intervals × slots: whether the demand window that it lies in is charged.
    in_window: Flags
    #: Whether a demand window, and a period of netting, ends with it.
    closes_window: Flags
    settles: Flags
    notes: list[str]

    @cached_property
    def import_price(self) -> Floats:
        return self.listed_import + self.series_price

    @cached_property
    def export_price(self) -> Floats:
        if self.tariff.export == "net":
            return self.listed_export + self.series_price
        if self.tariff.export == "series":
            return self.listed_export + self.series_price / self.tariff.tax_multiplier
        return self.listed_export

    @cached_property
    def export_rates(self) -> Rates:
        """For `tiered_energy_cost`: what exports in tiers earn beyond `export_price`."""
        return export_rates_of(self.tariff, self.rates)

    @cached_property
    def two_way_cost(self) -> Floats:
        return self.two_way_kwh * (self.import_price - self.export_price)

    def span(self, month: int) -> slice:
        """A month's intervals."""
        return slice(self.bounds[month], self.bounds[month + 1])


def billing_months(starts: pd.DatetimeIndex, step_hours: float) -> tuple[pd.PeriodIndex, Integers]:
    """Calendar months. Less than a day at either end is billed with the month beside it."""
    numbers = np.maximum.accumulate((starts.year * 12 + starts.month).to_numpy())
    bounds = np.flatnonzero(np.diff(numbers, prepend=0, append=0))
    firsts = bounds[:-1]
    if len(firsts) > 1 and (bounds[-1] - bounds[-2]) * step_hours < 24:
        firsts = firsts[:-1]
    if len(firsts) > 1 and firsts[1] * step_hours < 24:
        firsts = firsts[1:]
    return starts[firsts].to_period("M"), np.array([0, *firsts[1:], len(starts)])


def _block_ends(minutes: Integers, length: float, step_minutes: float, bounds: Integers) -> Flags:
    ends: Flags = (minutes + step_minutes) // length > minutes // length
    ends[bounds[1:] - 1] = True
    return ends


def _window_minutes(tariff: Tariff, step_minutes: float, notes: list[str]) -> float:
    window = tariff.demand_window_minutes
    if window is not None and window > step_minutes and (window % step_minutes or 1440 % window):
        raise InputError(
            f"the demand window of {window:g} minutes must divide a day, "
            f"and be made of whole {step_minutes:g}-minute intervals"
        )
    if tariff.demand and step_minutes > (window or _USUAL_WINDOW_MINUTES):
        notes.append(f"peaks are {step_minutes:g}-minute means, and a meter's own will be higher")
    elif tariff.demand and window is None and step_minutes < _USUAL_WINDOW_MINUTES:
        notes.append(f"the tariff has no demand window, so peaks are {step_minutes:g}-minute means")
    return max(window or 0, step_minutes)


def _check_resolution(tariff: Tariff, step_minutes: float, notes: list[str]) -> None:
    schedules = [tariff.schedule, *(each.applies for each in tariff.demand)]
    changes = np.any([each[..., 1:] != each[..., :-1] for each in schedules], axis=(0, 1, 2))
    if ((np.flatnonzero(changes) + 1) * 15 % step_minutes).any():
        if step_minutes > 60:
            raise InputError(
                f"the tariff changes within the day, and readings {step_minutes:g} minutes apart "
                "cannot show when energy was used"
            )
        notes.append("some periods change within an interval, which is billed by its start")


def _billed_days_of_week(tariff: Tariff, starts: pd.DatetimeIndex, notes: list[str]) -> Integers:
    """Each interval's day of the week, from Monday, with holidays as Sundays."""
    days_of_week: Integers = starts.day_of_week.to_numpy(np.int64)
    if not tariff.holidays.entries:
        return days_of_week
    is_holiday = tariff.holidays.among(starts)
    dates = starts[is_holiday].normalize().unique().strftime("%Y-%m-%d").tolist()
    if not dates:
        notes.append("none of the tariff's holidays falls within the readings")
    else:
        listing = ", ".join(dates[:_LISTED_HOLIDAYS])
        if len(dates) > _LISTED_HOLIDAYS:
            listing += f" and {len(dates) - _LISTED_HOLIDAYS} more"
        notes.append(f"holidays are billed as Sundays: {listing}")
    return np.where(is_holiday, _SUNDAY, days_of_week)


def _in_window(
    charges: list[list[DemandCharge]], bounds: Integers, at: tuple[Integers, ...], closes: Flags
) -> Flags:
    """A window is charged if it opens while the charge applies. `at` indexes the schedules."""
    opened = np.maximum.accumulate(np.where(np.roll(closes, 1), np.arange(len(closes)), 0))
    in_window = np.zeros((len(closes), max(map(len, charges))), dtype=bool)
    for month, in_force in enumerate(charges):
        span = slice(bounds[month], bounds[month + 1])
        for slot, each in enumerate(in_force):
            in_window[span, slot] = each.applies[tuple(axis[opened[span]] for axis in at)]
    return in_window


def terms_of(tariff: Tariff, site: SiteData, series: Floats | None) -> Terms:
    """Lay a tariff over a site's intervals.

    Args:
        tariff: The tariff.
        site: The readings, of which the times and `two_way_kw` are used.
        series: The price per kWh of each interval before tax, for a tariff that adds one.

    Raises:
        InputError: If the intervals do not fit the tariff's periods, window or export prices.
    """
    starts, step_minutes = site.frame.index, site.step_minutes
    notes, step_hours, tax = list(tariff.notes), step_minutes / 60, tariff.tax_multiplier
    _check_resolution(tariff, step_minutes, notes)
    months, bounds = billing_months(starts, step_hours)
    lengths, month_days = np.diff(bounds), months.days_in_month.to_numpy()
    days = lengths * step_hours / 24
    days = np.where(days > month_days - _CLOCK_CHANGE_DAYS, month_days, days)
    share = days / month_days
    charges = [charges_in(tariff, month) for month in months.month]
    prices = period_prices(tariff, months.month)

    minutes = (starts.hour * 60 + starts.minute).to_numpy(np.int64)
    days_of_week = _billed_days_of_week(tariff, starts, notes)
    at = np.repeat(months.month.to_numpy() - 1, lengths), days_of_week, minutes // 15
    period = tariff.schedule[at]
    window_minutes = _window_minutes(tariff, step_minutes, notes)
    closes_window = _block_ends(minutes, window_minutes, step_minutes, bounds)
    netting_minutes = 60 if tariff.netting == "hourly" else step_minutes

    buy = prices[np.repeat(np.arange(len(months)), lengths), period]
    sell = export_series(tariff, site, notes)
    if sell is None:
        sell = np.array([each.export_price for each in tariff.periods])[period]
    two_way_kwh = np.zeros(len(starts))
    if tariff.netting == "instantaneous" and "two_way_kw" in site.frame:
        two_way_kwh = site.frame["two_way_kw"].to_numpy(np.float64) * step_hours
    return Terms(
        tariff=tariff,
        step_hours=step_hours,
        months=months,
        bounds=bounds,
        charges=charges,
        fixed=tax * (tariff.fixed_per_month * share + tariff.fixed_per_day * days),
        minimum=tax * np.maximum(tariff.minimum_per_month * share, tariff.minimum_per_day * days),
        rates=rates_of(tariff, charges, days, prices),
        period_prices=prices,
        period=period,
        listed_import=buy,
        listed_export=buy if tariff.export == "net" else sell,
        series_price=np.zeros(len(starts)) if series is None else tax * series,
        two_way_kwh=two_way_kwh,
        in_window=_in_window(charges, bounds, at, closes_window),
        closes_window=closes_window,
        settles=_block_ends(minutes, netting_minutes, step_minutes, bounds),
        notes=notes,
    )
