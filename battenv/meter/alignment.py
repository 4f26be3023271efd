"""Putting series on one clock, and comparing them there."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Integers
from ..files.text_files import FileFault
from .resampling import spread
from .series import DAY, MAX_ROWS, MINUTE, TOLERANCE, Series

#: Less power than this is rounding.
TINY_KW = 1e-7
#: Registers take turns if both run in no more than this share of the intervals.
_OVERLAP_SHARE = 0.1
#: A series with less than this share of its energy at night is idle then.
_STANDBY_SHARE = 0.002
#: Sunshine starts and stops at less than this share of its mean. A tariff register does not.
_DAWN_SHARE = 0.75
#: Hardly any sun shines from this hour on.
_DUSK_HOUR = 21


def seconds_of(starts: pd.DatetimeIndex) -> Integers:
    return np.asarray(starts.to_numpy("datetime64[s]").astype(np.int64))


def _keys(seconds: Integers) -> Integers:
    """A number for each start that tells the second pass of a repeated hour from the first."""
    is_repeat = np.append(False, seconds[1:] <= np.maximum.accumulate(seconds)[:-1])
    return 2 * seconds + is_repeat


def aligned(series: Series, starts: pd.DatetimeIndex, step_minutes: float) -> Floats:
    """A series' mean over other intervals of the local clock; NaN where it has no reading."""
    if step_minutes == series.step_minutes and series.starts.equals(starts):
        return series.values
    own_seconds, wanted = seconds_of(series.starts), seconds_of(starts)
    if step_minutes == series.step_minutes:
        own_keys, places = _keys(own_seconds), pd.Index(_keys(wanted))
        if places.is_unique and (slots := places.get_indexer(own_keys)).min() >= 0:
            values = np.full(len(wanted), np.nan)
            values[slots] = series.values
            return values
    own = pd.Series(series.values, own_seconds).dropna().groupby(level=0).mean()
    if own.empty:
        return np.full(len(wanted), np.nan)
    firsts, length = own.index.to_numpy(), round(series.step_minutes * MINUTE)
    lasts = np.minimum(firsts + length, np.append(firsts[1:], firsts[-1] + length))
    edges = np.column_stack([wanted, wanted + round(step_minutes * MINUTE)]).ravel()
    covered = spread(firsts, lasts, (lasts - firsts).astype(float), edges)[::2]
    amounts = spread(firsts, lasts, own.to_numpy() * (lasts - firsts), edges)[::2]
    return np.where(covered > 0.5, amounts / np.maximum(covered, 0.5), np.nan)


def common_clock(series: Sequence[Series]) -> tuple[pd.DatetimeIndex, float]:
    """The starts and the minutes of the finest intervals, over all the time that these cover."""
    finest = min(series, key=lambda each: each.step_minutes)
    if all(each.starts.equals(finest.starts) for each in series):
        return finest.starts, finest.step_minutes
    step = round(finest.step_minutes * MINUTE)
    changes: dict[int, tuple[int, int]] = {}
    for each in sorted(series, key=lambda each: each.step_minutes):
        ends = seconds_of(each.starts) + round(each.step_minutes * MINUTE)
        moves = seconds_of(each.starts)[1:] - ends[:-1]
        for at in np.flatnonzero(moves):
            changes.setdefault(ends[at] // DAY, (ends[at], moves[at]))
    start = min(int(each.starts[0].timestamp()) for each in series)
    end = max(int(each.end.timestamp()) for each in series)
    if (end - start) // step > MAX_ROWS:
        raise FileFault(f"its series span more than the limit of {MAX_ROWS:,} intervals")
    pieces = []
    for moment, move in sorted(changes.values()):
        pieces.append(np.arange(start, moment, step))
        start = moment + move
    seconds = np.concatenate([*pieces, np.arange(start, end, step)])
    return pd.DatetimeIndex(seconds.astype("datetime64[s]")), finest.step_minutes


def _stacked(series: Sequence[Series]) -> tuple[Series, Floats]:
    """The first series on the clock of them all, and every one's values there."""
    starts, minutes = common_clock(series)
    rows = np.array([aligned(each, starts, minutes) for each in series])
    estimated = np.zeros(len(starts), dtype=bool)
    return replace(series[0], starts=starts, step_minutes=minutes, estimated=estimated), rows


def added(series: Sequence[Series]) -> Series:
    """The sum, wherever any of them has a reading."""
    if len(series) == 1:
        return series[0]
    first, rows = _stacked(series)
    values = np.where(np.isnan(rows).all(axis=0), np.nan, np.nansum(rows, axis=0))
    return replace(first, values=values)


def completed(best: Series, other: Series) -> Series:
    """A series with its gaps, and the time beyond its ends, taken from another of the same thing.

    Where the other has longer intervals, a gap gets what the readings beside it leave over.
    """
    whole, (values, known) = _stacked([best, other])
    is_open = np.isnan(values) & ~np.isnan(known)
    if not is_open.any():
        return best

    def on_others_clock(own: Floats) -> Floats:
        return aligned(replace(whole, values=own), other.starts, other.step_minutes)

    left_kw = other.values - on_others_clock(np.nan_to_num(values))
    open_share = on_others_clock(np.isnan(values).astype(float))
    rest = replace(other, values=left_kw / np.where(open_share > 1e-6, open_share, np.nan))
    rest_kw = aligned(rest, whole.starts, whole.step_minutes)
    return replace(whole, values=np.where(is_open, rest_kw, values))


def negated(series: Series) -> Series:
    return replace(series, values=-series.values)


def paired(one: Series, other: Series) -> tuple[Floats, Floats]:
    """Both series' values wherever both have one, on the intervals of the coarser."""
    coarser = max(one, other, key=lambda each: each.step_minutes)
    first, second = (aligned(each, coarser.starts, coarser.step_minutes) for each in (one, other))
    both = ~np.isnan(first) & ~np.isnan(second)
    return first[both], second[both]


def agree(one: Series, other: Series) -> bool:
    """Whether these measure the same thing. A power and an energy need only agree in total."""
    first, second = paired(one, other)
    allowed = TOLERANCE * np.abs(first).sum()
    if one.quantity != other.quantity:
        return bool(abs(first.sum() - second.sum()) < allowed)
    return bool(np.abs(first - second).sum() < allowed)


def take_turns(one: Series, other: Series) -> bool:
    """Whether one is idle or blank while the other runs, as day and night registers are."""
    first, second = paired(one, other)
    both_run = (np.abs(first) > TINY_KW) & (np.abs(second) > TINY_KW)
    minutes = max(one.step_minutes, other.step_minutes)
    running = (np.sum(np.abs(each.values) > TINY_KW) * each.step_minutes for each in (one, other))
    return bool(both_run.sum() * minutes <= _OVERLAP_SHARE * min(running))


def is_idle(series: Series) -> bool:
    return series.fault is None and not (np.abs(series.values) > TINY_KW).any()


def at_night(starts: pd.DatetimeIndex) -> Flags:
    """Which intervals start from 23:00 to 03:00."""
    return np.asarray((starts.hour >= 23) | (starts.hour < 3))


def night_share(series: Series) -> float:
    """The share of its energy that falls from 23:00 to 03:00."""
    sizes = np.abs(np.nan_to_num(series.values))
    return float(sizes[at_night(series.starts)].sum() / max(sizes.sum(), TINY_KW))


def runs_by_day(series: Series) -> bool:
    is_fine_enough = series.step_minutes <= 60
    return is_fine_enough and not is_idle(series) and night_share(series) <= _STANDBY_SHARE


def follows_sun(series: Series) -> bool:
    """Whether it runs by day alone, and fades in and out."""
    if not runs_by_day(series):
        return False
    sizes_kw = np.abs(np.nan_to_num(series.values))
    running_kw = pd.Series(sizes_kw, seconds_of(series.starts) // DAY)[sizes_kw > TINY_KW]
    days = running_kw.groupby(level=0)
    fades = (days.first() + days.last()).mean() / 2 < _DAWN_SHARE * running_kw.mean()
    is_late = series.starts.hour >= _DUSK_HOUR
    return bool(fades and sizes_kw[is_late].sum() < TOLERANCE * sizes_kw.sum())


def is_negative(series: Series) -> bool:
    return series.total_kwh < 0 and not has_both_signs(series)


def has_both_signs(series: Series) -> bool:
    above, below = (np.nansum(np.maximum(sign * series.values, 0)) for sign in (1, -1))
    return bool(min(above, below) > TOLERANCE * max(above, below))
