"""Blanks that mean zero, and gaps that must be filled."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..files.text_files import FileFault
from .alignment import TINY_KW, aligned, is_idle, seconds_of, take_turns
from .candidates import MAX_COMPARED, Part
from .labels import register_stem
from .series import DAY, HOUR, MINUTE, TOLERANCE, Log, Meter, Series, counted, runs_of

#: Larger gaps are filled only if the user asks.
MAX_GAP_DAYS, MAX_GAP_SHARE = 7, 0.1
#: Kinds that stand idle for part of each day, when many loggers write nothing.
_INTERMITTENT = ("solar", "export", "charge", "discharge", "flow")


def filled(
    name: str,
    values: Floats,
    starts: pd.DatetimeIndex,
    step_minutes: float,
    policy: str | None,
    notes: list[str],
    is_energy: bool = True,
) -> Floats:
    """Gaps filled from the past alone, so that no controller learns of the future through one."""
    missing, step = np.isnan(values), step_minutes * MINUTE
    if not missing.any():
        return values
    firsts, ends = runs_of(missing)
    longest = np.argmax(ends - firsts)
    seconds = (ends - firsts)[longest] * step
    is_large = seconds > MAX_GAP_DAYS * DAY or (missing.mean() > MAX_GAP_SHARE and seconds > HOUR)
    if missing.all() or (is_large and policy is None):
        remedy = "give --gaps fill to copy earlier readings, or --gaps zero"
        if missing.all():
            remedy = "it covers another time"
        elif firsts[longest] == 0:
            remedy = "add the file for that time, or give --gaps zero"
        raise FileFault(
            f"{name!r} lacks {missing.mean():.0%} of the intervals, with {seconds / DAY:.1f} days "
            f"from {starts[firsts[longest]]:%Y-%m-%d %H:%M}: {remedy}"
        )
    values = np.nan_to_num(values)
    day = max(round(DAY / step), 1)
    if policy != "zero":
        for first, end in zip(firsts, ends, strict=True):
            lags = (7 * day, day, 1) if (end - first) * step > HOUR else (1,)
            if lag := next((lag for lag in lags if lag <= first), 0):
                values[first:end] = np.resize(values[first - lag : first], end - first)
    note = f"{name!r}: filled {counted(missing.sum(), 'interval')} "
    note += "with zero" if policy == "zero" else "from earlier readings"
    if is_energy:
        note += f", which adds {values[missing].sum() * step / HOUR:,.3f} kWh"
    notes.append(note)
    return values


def _in_short_runs(flags: Flags, longest: float) -> Flags:
    firsts, ends = runs_of(flags)
    short = flags.copy()
    short[flags] = np.repeat(ends - firsts <= longest, ends - firsts)
    return short


def _idle_hours(values: Floats, starts: pd.DatetimeIndex, step_minutes: float) -> Flags:
    """The blanks of under a day, at times of day when the series seldom runs in that month."""
    blank = np.isnan(values)
    if not blank.any():
        return blank
    slots = (12 * starts.year + starts.month).to_numpy(np.int64) * DAY + seconds_of(starts) % DAY
    running = pd.Series(np.abs(values) > TINY_KW).groupby(slots).transform("mean").to_numpy()
    idle: Flags = _in_short_runs(blank, DAY / MINUTE / step_minutes - 1) & (running < 0.5)
    return idle


@dataclass
class PartFiller:
    """Puts the parts of a plan on the site's clock, with nothing missing."""

    meter: Meter
    starts: pd.DatetimeIndex
    step_minutes: float
    policy: str | None
    log: Log
    #: The intervals in which any series was filled or estimated.
    was_filled: Flags = field(init=False)

    def __post_init__(self) -> None:
        self.was_filled = np.zeros(len(self.starts), dtype=bool)

    def total(self, part: Part, blank_beside: Part = ()) -> Floats:
        """The sum of a part's series, in kW. `blank_beside` is the grid's opposite direction."""
        powers_kw = (self._complete(each, blank_beside) for each in part)
        return sum(powers_kw, np.zeros(len(self.starts)))

    def one_way(self, part: Part, blank_beside: Part = ()) -> Floats:
        """The same for a flow that runs one way, which some files write as negative."""
        total_kw = np.zeros(len(self.starts))
        for each in part:
            values = self._complete(each, blank_beside)
            if values.sum() < 0 and values.clip(0).sum() <= -TOLERANCE * values.sum():
                values = -values
                self.log.notes.append(
                    f"{each.name!r} is written as negative, and is taken as positive"
                )
            total_kw += values
        return total_kw

    def _on_clock(self, series: Series) -> Floats:
        return aligned(series, self.starts, self.step_minutes)

    def _zero_blanks(self, series: Series, values: Floats, opposite: Part) -> Flags:
        """The blanks that mean zero: another register runs, or the series is idle at that hour."""
        blank = np.isnan(values)
        is_zero = np.zeros(len(values), dtype=bool)
        alike = [each for each in self.meter.series if each.kind == series.kind]
        for other in alike[:MAX_COMPARED]:
            counts = not is_idle(other) or register_stem(other.name, numbered=True) is not None
            if other.name != series.name and counts and take_turns(series, other):
                is_zero |= ~np.isnan(self._on_clock(other))
        if not (series.values == 0).any():  # the file leaves out its zeros
            short = _in_short_runs(blank, MAX_GAP_DAYS * DAY / MINUTE / self.step_minutes)
            for other in opposite:
                is_zero |= short & (np.abs(self._on_clock(other)) > TINY_KW)
        if series.kind in _INTERMITTENT:
            is_zero |= _idle_hours(values, self.starts, self.step_minutes)
        return blank & is_zero

    def _complete(self, series: Series, opposite: Part) -> Floats:
        name, measured_kwh = series.name, series.total_kwh
        if series.kind in _INTERMITTENT and series.step_minutes < self.step_minutes:
            idle = _idle_hours(series.values, series.starts, series.step_minutes)
            series = replace(series, values=np.where(idle, 0.0, series.values))
        values = self._on_clock(series)
        self._account_for_outside(series, measured_kwh - np.nansum(values) * self.step_minutes / 60)
        if series.estimated.any():
            marked = replace(series, values=series.estimated.astype(float))
            self.was_filled |= self._on_clock(marked) > 0.5
        if (
            np.isnan(values).any()
            and (is_zero := self._zero_blanks(series, values, opposite)).any()
        ):
            values = np.where(is_zero, 0.0, values)
            self.log.notes.append(
                f"{name!r}: took {counted(is_zero.sum(), 'blank')} as zero, when it is idle"
            )
        missing = np.isnan(values)
        self.was_filled |= missing
        if missing.all():
            raise FileFault(
                f"{name!r} covers {series.starts[0]:%Y-%m-%d} to {series.starts[-1]:%Y-%m-%d}, and "
                f"the load {self.starts[0]:%Y-%m-%d} to {self.starts[-1]:%Y-%m-%d}: give files of "
                "the same time (--year and --start place a file that has no dates)"
            )
        values = filled(name, values, self.starts, self.step_minutes, self.policy, self.log.notes)
        added_kwh = values[missing].sum() * self.step_minutes / 60
        gross_kwh = np.abs(values[~missing]).sum() * self.step_minutes / 60  # a net may sum to zero
        if abs(added_kwh) > TOLERANCE * gross_kwh or missing.mean() > TOLERANCE:
            self.log.warnings.append(
                f"{name!r} has no reading for {missing.mean():.1%} of the time: filling that adds "
                f"{added_kwh:,.1f} kWh to the {measured_kwh:,.1f} that were measured "
                "(--gaps fill or zero)"
            )
        return values

    def _account_for_outside(self, series: Series, lost_kwh: float) -> None:
        total_kwh = np.nansum(np.abs(series.values)) * series.step_minutes / 60
        if abs(lost_kwh) > 1e-6 * total_kwh:
            remarks = self.log.warnings if abs(lost_kwh) > TOLERANCE * total_kwh else self.log.notes
            remarks.append(
                f"{lost_kwh:,.3f} kWh of {series.name!r} lie outside the load's intervals"
            )
