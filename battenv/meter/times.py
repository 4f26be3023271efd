"""Which of a table's columns tell the time, and the time of each row."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ..errors import unknown_name
from ..files.text_files import FileFault
from .day_intervals import Times, add_digit_clock, add_numbered, named_column, whole_numbers
from .headers import DATE_PARTS, is_counted_time
from .labels import folded, says
from .numbers import parse_numbers
from .options import ReadOptions
from .series import DAY, HOUR, Cells, Log
from .sheet import Sheet, sample_of
from .stamps import Stamps, dates_from, parse_stamps, stamp_kind
from .undated import undated_times, with_clock

_SPREADSHEET_DAYS_TO_1970 = 25569
#: Columns of times are compared on this many rows.
_VARIETY_ROWS = 3000


def _kind(sheet: Sheet, column: int) -> str | None:
    header, sample = sheet.headers[column], sample_of(sheet.cells[:, column])
    if 2 * sum(is_counted_time(header, cell) for cell in sample) > len(sample):
        return "count"
    kinds = [kind for cell in sample if (kind := stamp_kind(cell))]
    is_amount = all(map(str.isdigit, sample)) and column and not says(header, "time")
    if 2 * len(kinds) <= len(sample) or is_amount:
        return None
    return max(kinds, key=len) if "datetime" in kinds else kinds[0]


def _counted_stamps(cells: Cells) -> Stamps:
    counts = parse_numbers(np.array([cell.replace(",", ".") for cell in cells], object), ".").values
    is_unix = np.nanmedian(counts) > 1e6
    seconds = np.where(counts > 1e11, counts / 1000, counts)
    seconds = seconds if is_unix else (counts - _SPREADSHEET_DAYS_TO_1970) * DAY
    readable = (seconds > 0) & (seconds < 5e9)
    dates, clock = np.divmod(np.rint(np.where(readable, seconds, 0)).astype(np.int64), DAY)
    return Stamps(readable, dates * DAY, clock, np.zeros_like(clock) if is_unix else None, None)


def _dates_in_parts(sheet: Sheet) -> Times | None:
    found = [named_column(sheet, names) for names in DATE_PARTS.values()]
    columns = tuple(column for column in found if column is not None)
    if len(columns) < len(DATE_PARTS):
        return None
    dates, readable = dates_from(*(whole_numbers(sheet, column)[0] for column in columns))
    return Times(Stamps(readable, dates, np.zeros_like(dates), None, None), columns)


def _variety(sheet: Sheet, *columns: int) -> int:
    """How many different times these columns give together. The readings' own give the most."""
    return len(pd.unique(sheet.cells[:_VARIETY_ROWS, list(columns)].sum(axis=1)))


def _start_and_end(sheet: Sheet, columns: list[int]) -> tuple[int | None, int | None]:
    """The columns of each interval's start and end. One that changes too seldom is neither."""
    variety = {column: _variety(sheet, column) for column in columns}
    lively = [column for column in columns if 2 * variety[column] > max(variety.values())]
    ends = [column for column in lively if says(sheet.headers[column], "end")]
    ends = [column for column in ends if not says(sheet.headers[column], "start")]
    starts = [column for column in lively if column not in ends]

    def is_utc(column: int) -> bool:
        is_unix = _kind(sheet, column) == "count" and len(sheet.cells[0, column].split(".")[0]) > 9
        return is_unix or bool(re.search("utc|gmt", folded(sheet.headers[column])))

    start = min(starts, key=is_utc, default=None)
    # An end goes with a start on the same clock.
    ends.sort(key=lambda end: is_utc(end) != (start is not None and is_utc(start)))
    return start, next(iter(ends), None)


def _date_columns(sheet: Sheet, kinds: dict[int, str]) -> tuple[int | None, int | None]:
    """Of several columns with dates, those of the readings, and not of a revision or a bill."""
    dated = [column for column in kinds if kinds[column] != "time"]
    dated = [at for at in dated if not says(sheet.headers[at], "bookkeeping")] or dated
    moments = [column for column in dated if kinds[column] != "date"]
    days = [column for column in dated if kinds[column] == "date"]
    start, end = _start_and_end(sheet, days)
    day = end if start is None else start
    if day is not None and moments:
        clocks = [column for column in kinds if kinds[column] == "time"]
        if _variety(sheet, day, *clocks[:1]) > max(_variety(sheet, at) for at in moments):
            return day, None
    return _start_and_end(sheet, moments) if moments else (day, None)


def _dates_carried_down(sheet: Sheet, column: int) -> Cells:
    """Some exports write the date on a day's first row only."""
    cells = sheet.cells[:, column]
    last_given = np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))
    return np.take(cells, last_given)


def _with_end(times: Times, end: Stamps, has_date: bool) -> Times:
    start = times.stamps
    durations = (end.clock - start.clock - 1) % DAY + 1
    if has_date:
        durations = end.dates + end.clock - start.dates - start.clock
    if start.offsets is not None and end.offsets is not None:
        durations = durations + start.offsets - end.offsets
    stamps = replace(start, readable=start.readable & end.readable, durations=durations)
    return replace(times, stamps=stamps, marks="start")


def _marks(header: str, stamps: Stamps) -> str | None:
    if stamps.durations is not None or says(header, "start"):
        return "start"
    return "end" if says(header, "end") or (stamps.clock[stamps.readable] == DAY).any() else None


def _with_closing_midnights(times: Times) -> Times:
    """A day that runs from 00:15 to 00:00 under one date ends at 24:00."""
    stamps = times.stamps
    rows = np.flatnonzero(stamps.readable)
    dates, clock = stamps.dates[rows], stamps.clock[rows]
    is_new = (np.diff(dates, prepend=-1) != 0) | (np.diff(clock, prepend=-1) != 0)
    dates, clock = dates[is_new], clock[is_new]
    follows_evening = (np.diff(dates, prepend=-1) == 0) & (np.roll(clock, 1) >= DAY - HOUR)
    closes_day = (clock == 0) & follows_evening & (np.diff(dates, append=-1) != 0)
    if stamps.durations is not None or 2 * closes_day.sum() <= (clock == 0).sum():
        return times
    moved = stamps.clock.copy()
    moved[rows[stamps.clock[rows] == 0]] = DAY
    return replace(times, stamps=replace(stamps, clock=moved), marks="end")


def _is_stated_as_utc(sheet: Sheet, column: int) -> bool:
    """By its header, by a line above the table, or by a column of zones."""
    labelled = [*pairwise([*sheet.preamble, ""]), *zip(sheet.headers, sheet.cells[0], strict=True)]
    zones = [folded(f"{label} {beside}") for label, beside in labelled if says(label, "zone")]
    header = folded(sheet.headers[column])
    if "local" not in header and any(re.search(r"zone\W+utc(?:$| \D)", zone) for zone in zones):
        return True
    return bool(re.search(r"(utc|gmt)\b(?! ?[+\d])", header))


def times_of(sheet: Sheet, options: ReadOptions, log: Log) -> Times:
    kinds = {at: kind for at in range(len(sheet.headers)) if (kind := _kind(sheet, at))}

    def parse(column: int, cells: Cells | None = None) -> Stamps:
        cells = sheet.cells[:, column] if cells is None else cells
        if kinds[column] == "count":
            return _counted_stamps(cells)
        stamps = parse_stamps(cells, options.date_order, log.notes)
        is_utc = stamps.offsets is None and _is_stated_as_utc(sheet, column)
        return replace(stamps, offsets=np.zeros_like(stamps.clock)) if is_utc else stamps

    start, end = _date_columns(sheet, kinds)
    if options.time is not None:
        names = {sheet.name(column): column for column in kinds if kinds[column] != "time"}
        if options.time not in names:
            raise FileFault(str(unknown_name("time column", options.time, names)))
        start, end = names[options.time], None
    if (dated := end if start is None else start) is None:
        if (in_parts := _dates_in_parts(sheet)) is None:
            return undated_times(sheet, options, log)
        return with_clock(sheet, in_parts, options)

    stamps, header = parse(dated), sheet.headers[dated]
    has_clock, end_has_date = bool(stamps.clock[stamps.readable].any()), True
    clocks = [column for column in kinds if kinds[column] == "time"]
    if clocks and not has_clock:
        (start, end), end_has_date = _start_and_end(sheet, clocks), False
        clocked = next(column for column in (start, end) if column is not None)
        days, clock = parse(dated, _dates_carried_down(sheet, dated)), parse(clocked)
        offsets = clock.offsets if days.offsets is None else days.offsets
        stamps = Stamps(
            days.readable & clock.readable, days.dates, clock.clock, offsets, clock.durations
        )
        header, has_clock = sheet.headers[clocked], True
    marks = _marks(header, stamps)
    if marks is None and any(says(cell, "stamps end") for cell in sheet.preamble):
        marks = "end"
    times = Times(stamps, (dated, *(at for at in kinds if at != dated)), marks)
    if start is not None and end is not None:
        return _with_end(times, parse(end), end_has_date)
    timed = times if has_clock else add_digit_clock(sheet, times)
    return _with_closing_midnights(timed) if timed else add_numbered(sheet, times, options)
