"""A tariff laid over a site's intervals: billing months, prices and demand windows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Integers
from ..errors import InputError
from ..meter.site import SiteData
from .charges import PER_DAY, PER_KW, PRICE, Rates
from .model import WEEK_SHAPE, DemandCharge, Tariff, Tiers

_ALL_HOURS = DemandCharge("all hours", ((np.inf, 0.0),), np.ones(WEEK_SHAPE, dtype=bool))


@dataclass(frozen=True, eq=False)
class Terms:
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

    # The rest has an entry for each interval.
    period: Integers
    #: Per kWh, as the tariff lists them. Tiered prices are left out, and come from `rates`.
    listed_import: Floats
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
        return self.listed_export + self.series_price * (self.tariff.export != "rate")

    @cached_property
    def two_way_cost(self) -> Floats:
        return self.two_way_kwh * (self.import_price - self.export_price)

    def span(self, month: int) -> slice:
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


def _padded(tiers: list[Tiers], depth: int) -> Floats:
    table = np.zeros((len(tiers), depth, 2))
    table[..., 0] = np.inf
    for row, each in enumerate(tiers):
        table[row, : len(each)] = each
    return table


def _month_charges(tariff: Tariff, month: int) -> list[DemandCharge]:
    """The charges in force, those on all hours first: tiers per kW go by the first slot's peak."""
    priced = [
        each for each in tariff.demand
        if each.applies[month].any() and any(price for _, price in each.tiers)
    ]  # fmt: skip
    priced.sort(key=lambda each: not each.applies[month].all())
    needs_peak = tariff.is_tiered and any("kW" in each.tier_unit[3:] for each in tariff.periods)
    return [_ALL_HOURS] * (needs_peak and not (priced and priced[0].applies[month].all())) + priced


def _rates(tariff: Tariff, charges: list[list[DemandCharge]], days: Floats) -> Rates:
    periods = tariff.periods * tariff.is_tiered
    ladders = [each.tiers for each in tariff.periods] + [each.tiers for each in tariff.demand]
    depth = max(map(len, ladders))
    demand = np.zeros((len(days), max(map(len, charges)), depth, 2))
    for month, in_force in enumerate(charges):
        demand[month, : len(in_force)] = _padded([each.tiers for each in in_force], depth)
        for slot, each in enumerate(in_force):
            demand[month, slot, :, PRICE] *= days[month] if each.per_day else 1.0
    basis = [PER_DAY * ("daily" in p.tier_unit) + PER_KW * ("/kW" in p.tier_unit) for p in periods]
    energy = _padded([period.tiers for period in periods], depth)
    return Rates(energy, np.array(basis, dtype=np.int64), demand, days)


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
    if tariff.demand and step_minutes > (window or 15):
        notes.append(f"peaks are {step_minutes:g}-minute means, and a meter's own will be higher")
    elif tariff.demand and window is None and step_minutes < 15:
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


def terms_of(tariff: Tariff, site: SiteData, series: Floats | None) -> Terms:
    """`series` is the price per kWh of each interval, for a tariff that adds one."""
    starts, step_minutes = site.frame.index, site.step_minutes
    notes, step_hours = list(tariff.notes), step_minutes / 60
    _check_resolution(tariff, step_minutes, notes)
    months, bounds = billing_months(starts, step_hours)
    lengths, month_days = np.diff(bounds), months.days_in_month.to_numpy()
    days = lengths * step_hours / 24
    days = np.where(days > month_days - 0.1, month_days, days)  # a clock change is no part month
    charges = [_month_charges(tariff, month - 1) for month in months.month]
    rates = _rates(tariff, charges, days)

    minutes = (starts.hour * 60 + starts.minute).to_numpy(np.int64)
    at = np.repeat(months.month - 1, lengths), starts.day_of_week.to_numpy(), minutes // 15
    period = tariff.schedule[at]
    closes = _block_ends(
        minutes, _window_minutes(tariff, step_minutes, notes), step_minutes, bounds
    )
    opened = np.maximum.accumulate(np.where(np.roll(closes, 1), np.arange(len(starts)), 0))
    in_window = np.zeros((len(starts), rates.demand_tiers.shape[1]), dtype=bool)
    for month, in_force in enumerate(charges):
        span = slice(bounds[month], bounds[month + 1])
        for slot, each in enumerate(in_force):
            in_window[span, slot] = each.applies[tuple(axis[opened[span]] for axis in at)]

    series = np.zeros(len(starts)) if series is None else series
    flat = np.array([each.tiers[0][1] for each in tariff.periods]) * (not tariff.is_tiered)
    buy = flat[period] + np.array(tariff.monthly_adders)[at[0]]
    sell = np.array([each.export_price for each in tariff.periods])[period]
    share = days / month_days
    two_way_kw = np.broadcast_to(site.frame.get("two_way_kw", 0.0), len(starts))
    return Terms(
        tariff,
        step_hours,
        months,
        bounds,
        charges,
        fixed=tariff.fixed_per_month * share + tariff.fixed_per_day * days,
        minimum=np.maximum(tariff.minimum_per_month * share, tariff.minimum_per_day * days),
        rates=rates,
        period=period,
        two_way_kwh=two_way_kw * step_hours * (tariff.netting == "instantaneous"),
        listed_import=buy,
        listed_export=buy if tariff.export == "net" else sell,
        series_price=series,
        in_window=in_window,
        closes_window=closes,
        settles=_block_ends(
            minutes, 60 if tariff.netting == "hourly" else step_minutes, step_minutes, bounds
        ),
        notes=notes,
    )
