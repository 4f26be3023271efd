"""Putting readings in order in real time, each with the interval that it covers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Integers
from ..files.text_files import FileFault
from .clock_changes import clock_changes, offsets_through, zone_offsets
from .options import ReadOptions
from .series import DAY, HOUR, MAX_ROWS, MINUTE, Readings, counted, runs_of, time_text

_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440]) * MINUTE
#: This many equal distances in turn are another interval length, and not so many gaps.
_STEADY_RUN = 12


@dataclass(frozen=True, eq=False)
class Timeline:
    """Readings in order. Instants are seconds of real time; `offsets` lead to the local clock."""

    readings: Readings
    instants: Integers
    offsets: Integers
    step: int
    #: Whether readings come at fixed distances, rather than whenever a value changed.
    is_regular: bool
    marks: str
    zone: str | None

    def intervals(self, marks: str) -> tuple[Integers, Integers]:
        """The start and the end of each reading's interval."""
        instants, forwards = self.instants, marks == "start"
        distances = np.diff(instants)
        room = np.append(distances, 2**40) if forwards else np.append(2**40, distances)
        lengths = self.readings.durations
        if lengths is None and self.is_regular:
            lengths = _steady_lengths(room, self.step)
        elif lengths is None:
            lengths = np.where(room <= max(DAY, 2 * self.step), room, self.step)
        lengths = np.minimum(lengths, room)
        return (instants, instants + lengths) if forwards else (instants - lengths, instants)

    def edges(self, first: int, last: int) -> Integers:
        """Regular intervals' edges that span these instants."""
        phase = self.instants[0] if self.is_regular else -self.offsets[0]
        first -= (first - phase) % self.step
        if (last - first) // self.step > MAX_ROWS:
            row = int(np.argmax(np.diff(self.instants)))
            raise FileFault(
                f"the times span more than {MAX_ROWS:,} intervals; the largest jump follows "
                f"{time_text(self.readings.wall[row])}",
                int(self.readings.lines[row]),
            )
        return np.arange(first, max(last, first + 1) + self.step, self.step)

    def local(self, instants: Integers) -> pd.DatetimeIndex:
        if self.zone is not None:
            offsets = zone_offsets(instants, self.zone)
        else:
            before = np.searchsorted(self.instants, instants, side="right") - 1
            offsets = self.offsets[np.maximum(before, 0)]
        return pd.DatetimeIndex((instants + offsets).astype("datetime64[s]"))


def _steady_lengths(room: Integers, step: int) -> Integers:
    """The interval length in force at each reading: meters are sometimes set to another."""
    lengths = np.full(len(room), np.nan)
    for first, end in zip(
        *runs_of((room[1:] == room[:-1]) & (room[1:] <= max(HOUR, step))), strict=True
    ):
        if end - first >= _STEADY_RUN:
            lengths[first : end + 1] = room[first]
    steady: Integers = pd.Series(lengths).ffill().bfill().fillna(step).to_numpy().astype(np.int64)
    return steady


def _commonest(values: Integers) -> tuple[int, float]:
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[np.argmax(counts)]), counts.max() / len(values)


def _distances(stamps: Integers) -> Integers:
    """Between the distinct stamps. `np.unique` would hash them, which slows with their number."""
    ordered = np.sort(stamps)
    steps = ordered[1:] - ordered[:-1]
    return steps[steps > 0]


def _step_of(stamps: Integers, durations: Integers | None) -> tuple[int, bool]:
    """The usual distance between stamps, and whether they keep to it."""
    if durations is not None and (durations > 0).any():
        return min(_commonest(durations[durations > 0])[0], DAY), True
    distances = _distances(stamps)
    if not len(distances):
        raise FileFault("it takes readings at two times to tell how long an interval is")
    step, share = _commonest(distances)
    if step <= DAY and DAY % step == 0 and (share >= 0.5 or not (distances % step).any()):
        return step, True
    nearest = np.argmin(np.abs(np.log(_USUAL_STEPS / np.median(distances))))
    return int(_USUAL_STEPS[nearest]), False


def _tidied(readings: Readings, notes: list[str]) -> Readings:
    """Without empty rows, oldest first, and with stamps such as 00:59 and 01:00:02 made round."""
    given = np.any([~np.isnan(column.values) for column in readings.columns], axis=0)
    if not given.any():
        raise FileFault(f"{readings.columns[0].name!r} holds no number")
    readings = readings.take(given)
    moves = np.diff(readings.wall)
    if (moves < 0).sum() > (moves > 0).sum():
        readings = readings.take(slice(None, None, -1))
    if (lengths := readings.durations) is not None:
        lengths = lengths + (lengths % MINUTE == 59) + MINUTE * (lengths % 300 == 240)
        usual = _commonest(lengths)[0]
        # An end on the other side of a clock change is an hour out.
        is_out = (lengths <= 0) | (np.abs((lengths - usual + HOUR) % DAY - HOUR) == HOUR)
        lengths = np.where(is_out, usual, lengths)
        return replace(readings, durations=lengths if usual > 0 else None)
    step, is_regular = _step_of(readings.wall, None)
    rounded = (readings.wall + step // 2) // step * step
    slips = rounded - readings.wall
    is_near = slips.any() and np.abs(slips).max() <= min(step // 10, 5 * MINUTE)
    if is_near and len(_distances(rounded)) == len(_distances(readings.wall)):
        notes.append(f"times are rounded to the interval, by at most {np.abs(slips).max()} s")
        closes = is_regular and set(np.unique(slips).tolist()) in ({1}, {MINUTE})
        return replace(readings, wall=rounded, marks="end" if closes else readings.marks)
    return readings


def _marks(wall: Integers, step: int, changes: list[tuple[int, int]]) -> tuple[str, str]:
    """Which end of its interval a stamp marks, where the file does not say, and the evidence."""
    if changes and step < HOUR:
        return "end" if changes[0][0] % HOUR == step else "start", "as the clock change shows"
    if step < DAY and wall.min() % DAY == step and wall.max() % DAY == 0:
        return "end", "since they then make whole days"
    return "start", "since nothing says otherwise"


def _without_duplicates(
    readings: Readings, instants: Integers, policy: str | None, notes: list[str]
) -> tuple[Readings, Integers]:
    """Sorted readings with one row for each instant, and the rows that were kept."""
    is_first = np.diff(instants, prepend=instants[0] - 1) > 0
    kept = np.flatnonzero(is_first)
    if is_first.all():
        return readings, kept
    table = pd.DataFrame({at: column.values for at, column in enumerate(readings.columns)})
    groups = table.groupby(instants)
    differs = (groups.transform("max") > groups.transform("min")).any(axis=1).to_numpy()
    if differs.any() and policy is None:
        row = np.argmax(differs)
        other = f" here and on line {readings.lines[row + 1]}" * bool(readings.lines[row])
        raise FileFault(
            f"{time_text(readings.wall[row])} has different readings{other}: "
            "give --duplicates first, last, mean or sum",
            int(readings.lines[row]),
        )
    merged = groups.sum(min_count=1) if policy == "sum" else groups.agg(policy or "first")
    row = np.argmin(is_first)
    fate = f"merged by --duplicates {policy}" if policy else "dropped as exact duplicates"
    notes.append(
        f"{counted(len(instants) - len(kept), 'row')} repeated a time and were {fate}, "
        f"the first at {time_text(readings.wall[row])}"
    )
    columns = tuple(
        replace(c, values=merged[at].to_numpy()) for at, c in enumerate(readings.columns)
    )
    return replace(readings.take(kept), columns=columns), kept


def timeline_of(readings: Readings, options: ReadOptions, notes: list[str]) -> Timeline:
    readings = _tidied(readings, notes)
    wall, offsets, changes = readings.wall, readings.offsets, []
    step, is_regular = _step_of(wall if offsets is None else wall - offsets, readings.durations)
    zone = options.timezone if offsets is not None else None
    if offsets is None:
        changes = clock_changes(wall, step, options.timezone) if is_regular else []
        offsets = offsets_through(wall, changes)
        if changes:
            days = ", ".join(time_text(first)[:10] for first, _ in changes[:4])
            notes.append(
                f"the clock changes on {days}{' and later' * (len(changes) > 4)}: "
                "a skipped hour is no gap, and a repeated one counts twice"
            )
    elif zone is None and not offsets.any():
        notes.append("times are in UTC (--timezone gives the local clock, which tariffs follow)")

    marks = "start" if readings.durations is not None else options.stamps or readings.marks
    if marks is None:
        marks, reason = _marks(wall, step, changes)
        if is_regular:
            notes.append(f"stamps mark each interval's {marks}, {reason} (--stamps changes this)")
    if step >= DAY:
        offsets, zone = 0 * wall, None  # every day counts as 24 hours
    instants = wall - offsets
    if (np.diff(instants) < 0).any():
        notes.append("the rows were not in order of time, and are sorted")
    order = np.argsort(instants, kind="stable")
    readings, kept = _without_duplicates(
        readings.take(order), instants[order], options.duplicates, notes
    )
    instants, offsets = instants[order][kept], offsets[order][kept]
    line = Timeline(readings, instants, offsets, step, is_regular, marks, zone)
    if not is_regular:
        notes.append(
            f"readings come at uneven times, and are put on {step / MINUTE:g}-minute steps"
        )
        return line
    starts, ends = line.intervals(marks)
    lengths = np.unique(ends - starts)
    if len(lengths) > 1:
        notes.append(
            f"intervals last from {lengths[0] / MINUTE:g} to {lengths[-1] / MINUTE:g} minutes, "
            f"and are put on {step / MINUTE:g}-minute steps"
        )
    return line
