"""Putting readings in order in real time, each with the interval that it covers."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Integers
from ..files.text_files import FileFault
from .clock_changes import clock_changes, offsets_through, zone_offsets
from .duplicates import without_duplicates
from .options import ReadOptions
from .series import DAY, HOUR, MAX_ROWS, MINUTE, Column, Log, Readings, listed, runs_of, time_text

_USUAL_STEPS = np.array([1, 2, 5, 10, 15, 20, 30, 60, 120, 180, 240, 360, 720, 1440]) * MINUTE
#: This many equal distances in turn are another interval length, and not so many gaps.
_STEADY_RUN = 12
#: A column has an interval of its own if this share of its readings keep to it.
_STEADY_SHARE = 0.9


@dataclass(frozen=True, eq=False)
class Timeline:
    """Readings in order. Instants are seconds of real time; `offsets` lead to the local clock."""

    readings: Readings
    instants: Integers
    offsets: Integers
    step: int
    #: Whether readings come at fixed distances, rather than whenever a value changed.
    is_regular: bool
    #: Which end of its interval a stamp marks; None until `with_marks` has settled it.
    marks: str | None
    #: Whether a clock change falls one step after the hour, as it does between stamps of ends.
    changes_late: bool
    zone: str | None

    @property
    def is_utc(self) -> bool:
        """Whether the stamps are in UTC, with no zone to put them on a local clock."""
        offsets = self.readings.offsets
        return offsets is not None and not offsets.any() and self.zone is None and self.step < DAY

    def intervals(self, marks: str | None) -> tuple[Integers, Integers]:
        """The start and the end of each reading's interval."""
        instants, forwards = self.instants, marks != "end"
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
    ordered = np.sort(stamps, kind="stable")  # quick on stamps that are nearly in order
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
        # Some intervals are written to end a second, or a minute, before the next one starts.
        lengths = np.where(lengths % MINUTE == MINUTE - 1, lengths + 1, lengths)
        lengths = np.where(lengths % (5 * MINUTE) == 4 * MINUTE, lengths + MINUTE, lengths)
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


def _clock_offsets(
    wall: Integers, step: int, zone: str | None, notes: list[str]
) -> tuple[Integers, bool]:
    """How far the local clock has moved by each stamp, and whether it moves a step late."""
    changes = clock_changes(wall, step, zone)
    if changes:
        days = listed(time_text(first)[:10] for first, _ in changes)
        notes.append(
            f"the clock changes on {days}: "
            "a skipped hour is no gap, and a repeated one counts twice"
        )
    return offsets_through(wall, changes), any(first % HOUR == step for first, _ in changes[:1])


def timeline_of(readings: Readings, options: ReadOptions, log: Log) -> Timeline:
    readings = _tidied(readings, log.notes)
    wall, offsets, changes_late = readings.wall, readings.offsets, False
    step, is_regular = _step_of(wall if offsets is None else wall - offsets, readings.durations)
    zone = options.timezone if offsets is not None else None
    if offsets is None and is_regular:
        offsets, changes_late = _clock_offsets(wall, step, options.timezone, log.notes)
    elif offsets is not None and zone is None and not offsets.any():
        log.notes.append(
            "times are in UTC (--timezone gives the local clock, which tariffs follow)"
        )
    if offsets is None or step >= DAY:
        offsets, zone = np.zeros_like(wall), None  # every day counts as 24 hours
    instants = wall - offsets
    if (np.diff(instants) < 0).any():
        log.notes.append("the rows were not in order of time, and are sorted")
    order = np.argsort(instants, kind="stable")
    readings, kept = without_duplicates(
        readings.take(order), instants[order], options.duplicates, log
    )
    instants, offsets = instants[order][kept], offsets[order][kept]
    if changes_late:  # the stamp at the change is on the old clock, and what follows on the new
        offsets = np.append(offsets[1:], offsets[-1])
    marks = "start" if readings.durations is not None else options.stamps or readings.marks
    line = Timeline(readings, instants, offsets, step, is_regular, marks, changes_late, zone)
    starts, ends = line.intervals(marks)
    shortest, longest = (ends - starts).min() / MINUTE, (ends - starts).max() / MINUTE
    steps = f"and are put on {step / MINUTE:g}-minute steps"
    if not is_regular:
        log.notes.append(f"readings come at uneven times, {steps}")
    elif shortest < longest:
        log.notes.append(f"intervals last from {shortest:g} to {longest:g} minutes, {steps}")
    return line


def with_marks(lines: list[Timeline], span: tuple[int, int], notes: list[str]) -> list[Timeline]:
    """One file's timelines, with the same end of the interval for all that do not state theirs.

    Args:
        lines: The file's timelines.
        span: Its first and its last stamp.
        notes: Takes the choice, with its reason.
    """
    unstated = [line for line in lines if line.marks is None and line.is_regular]
    first, last = span
    marks, reason = "start", "since nothing says otherwise"
    if any(line.changes_late for line in unstated):
        marks, reason = "end", "as the clock change shows"
    elif -last % DAY <= MINUTE and any(first % DAY == line.step for line in unstated):
        marks, reason = "end", "since they then make whole days"
    if unstated:
        notes.append(f"stamps mark each interval's {marks}, {reason} (--stamps changes this)")
    return [replace(line, marks=marks) if line in unstated else line for line in lines]


def by_step(readings: Readings) -> list[Readings]:
    """The columns grouped by their own interval, as an hourly one beside quarter-hours needs."""
    table_step: int | None = None
    groups: dict[int | None, list[Column]] = {}
    for column in readings.columns:
        given, own_step = ~np.isnan(column.values), None
        if not given.all() and len(distances := _distances(readings.wall[given])) > 1:
            table_step = table_step or _step_of(readings.wall, readings.durations)[0]
            step, share = _commonest(distances)
            if step != table_step and share >= _STEADY_SHARE and step in _USUAL_STEPS:
                own_step = step
        groups.setdefault(own_step, []).append(column)
    return [
        replace(readings, columns=tuple(columns), durations=None if step else readings.durations)
        for step, columns in groups.items()
    ]
