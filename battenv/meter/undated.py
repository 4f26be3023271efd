"""Times for tables that have no dates, or no year, as simulation tools write them."""

import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from ..arrays import Flags, Integers
from ..files.text_files import FileFault
from .day_intervals import Times, add_numbered, named_column, whole_numbers
from .headers import DATE_PARTS
from .labels import says
from .numbers import cells_end_in_total
from .options import ReadOptions
from .series import DAY, HOUR, MINUTE, Log, time_text
from .sheet import Sheet, sample_of
from .stamps import Stamps, dates_from, parse_stamps, stamp_kind, with_year

#: The minutes of a row, for each number of rows that makes a year.
_YEAR_ROWS = {
    days * DAY // MINUTE // each: each for days in (365, 366) for each in (1, 5, 10, 15, 30, 60)
}
_LEAP_YEAR = 2000


def _year(options: ReadOptions) -> int:
    if options.year is not None:
        return int(options.year)
    if options.start is not None:
        return datetime.fromisoformat(options.start).year
    raise FileFault("its dates have no year: give that of the first row, as --year 2023")


def _start(options: ReadOptions) -> int:
    if options.start is None and options.year is None:
        raise FileFault(
            "found no dates: if it has none, give the first row's, as --start 2023-01-01"
        )
    moment = datetime.fromisoformat(options.start or f"{options.year}-01-01")
    return int(moment.replace(tzinfo=UTC).timestamp())


def _dates_in_year(
    sheet: Sheet, months: Integers, days: Integers, options: ReadOptions
) -> tuple[Integers, Flags]:
    """Dates from the first row's year, which moves on where December gives way to January."""
    years = np.full(len(months), _year(options))
    years[1:] += np.cumsum((months[:-1] == 12) & (months[1:] == 1))
    dates, readable = dates_from(years, months, days)
    if (is_lost := (months == 2) & (days == 29) & ~readable).any():
        raise FileFault(
            "it has a 29 February: give a leap year with --year", int(sheet.lines[is_lost][0])
        )
    return dates, readable


def _from_yearless_stamps(sheet: Sheet, column: int, options: ReadOptions, log: Log) -> Times:
    cells = [with_year(cell, _LEAP_YEAR) or "" for cell in sheet.cells[:, column]]
    stamps = parse_stamps(np.array(cells, dtype=object), options.date_order, log.notes)
    days = (stamps.dates // DAY).astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    dates, readable = _dates_in_year(
        sheet, months.astype(np.int64) % 12 + 1, (days - months).astype(np.int64) + 1, options
    )
    marks = "end" if (stamps.clock == DAY).any() else None
    return Times(
        replace(stamps, dates=dates, readable=stamps.readable & readable), (column,), marks
    )


def with_clock(sheet: Sheet, times: Times, options: ReadOptions) -> Times:
    """Adds the time of day from a column of clock times, or of numbered hours."""
    for column in range(len(sheet.headers)):
        if _mostly(sheet, column, "time"):
            clock = parse_stamps(sheet.cells[:, column], None, [])
            readable = times.stamps.readable & clock.readable
            stamps = replace(clock, dates=times.stamps.dates, readable=readable)
            return Times(stamps, (*times.columns, column))
    return add_numbered(sheet, times, options)


def _mostly(sheet: Sheet, column: int, kind: str) -> bool:
    sample = sample_of(sheet.cells[:, column])
    if kind == "yearless":
        return 2 * sum(bool(with_year(cell, _LEAP_YEAR)) for cell in sample) > len(sample)
    return 2 * sum(stamp_kind(cell) == kind for cell in sample) > len(sample)


def _days_from_months(months: Integers, days: Integers) -> Integers:
    """Each row's day of its month, from a count of days. The first month may lack its beginning."""
    is_new = np.append(True, np.diff(months) != 0)
    day_numbers: Integers = days - np.maximum.accumulate(np.where(is_new, days, 0)) + 1
    if is_new[1:].any():
        second = int(np.argmax(is_new[1:])) + 1
        length = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)[(months[0] - 1) % 12]
        day_numbers[:second] += max(length - days[second], 0)
    return day_numbers


def _from_clock(sheet: Sheet, times: Times, options: ReadOptions) -> Times:
    """Rows with a time of day alone: a day passes whenever the clock turns back."""
    stamps, month_column = times.stamps, named_column(sheet, DATE_PARTS["month"])
    rows = np.flatnonzero(stamps.readable)
    days = np.append(0, np.cumsum(np.diff(stamps.clock[rows]) < -HOUR))
    dates, readable = np.zeros_like(stamps.dates), stamps.readable.copy()
    if month_column is not None and options.start is None:
        months = whole_numbers(sheet, month_column)[0][rows]
        timed = replace(sheet, lines=sheet.lines[rows])
        found = _dates_in_year(timed, months, _days_from_months(months, days), options)
        dates[rows], readable[rows] = found
    else:
        dates[rows] = _start(options) // DAY * DAY + days * DAY
    return replace(times, stamps=replace(stamps, dates=dates, readable=readable))


def _row_minutes(sheet: Sheet, count: int, options: ReadOptions, log: Log) -> int:
    if options.interval is not None:
        return int(options.interval)
    if any(re.search(r"(?i)(?<!half.)(?<!quarter.)hourly", header) for header in sheet.headers):
        return HOUR // MINUTE
    if count not in _YEAR_ROWS:
        raise FileFault(
            f"it has no times, and its {count:,} rows do not make a year: "
            "give the minutes from one row to the next, as --interval 60"
        )
    log.notes.append(
        f"{count:,} rows make a year of {_YEAR_ROWS[count]}-minute intervals "
        "(--interval changes this)"
    )
    return _YEAR_ROWS[count]


def _from_positions(sheet: Sheet, options: ReadOptions, log: Log) -> Times:
    start = _start(options)
    is_reading = np.ones(len(sheet.cells), dtype=bool)
    is_reading[-3:] = [not says(" ".join(row), "total") for row in sheet.cells[-3:]]
    if len(sheet.cells) not in _YEAR_ROWS and cells_end_in_total(sheet.cells):
        is_reading[-1] = False
    positions = np.arange(len(sheet.cells))
    if is_reading.sum() not in _YEAR_ROWS:  # an empty line may stand for a missing reading
        positions = sheet.lines - sheet.lines[0]
        positions //= max(int(np.median(np.diff(positions))), 1)
    count = positions[is_reading].max(initial=0) + 1
    step = MINUTE * _row_minutes(sheet, count, options, log)
    if count * step % DAY:
        log.warnings.append(
            f"the {count:,} rows from line {sheet.lines[0]} are not whole days: "
            "if one is missing or extra, all that follow it are at the wrong time"
        )
    days, clock = np.divmod(start + step * positions, DAY)
    return Times(Stamps(is_reading, days * DAY, clock, None, None), (), "start")


def _unlabelled_times(sheet: Sheet, options: ReadOptions, log: Log) -> Times:
    zeros = np.zeros(len(sheet.cells), dtype=np.int64)
    month, day = (named_column(sheet, DATE_PARTS[part]) for part in ("month", "day"))
    if month is not None and day is not None:
        months, days = whole_numbers(sheet, month)[0], whole_numbers(sheet, day)[0]
        dates, readable = _dates_in_year(sheet, months, days, options)
        dated = Times(Stamps(readable, dates, zeros, None, None), (month, day))
        return with_clock(sheet, dated, options)
    for column in range(len(sheet.headers)):
        if _mostly(sheet, column, "yearless"):
            times = _from_yearless_stamps(sheet, column, options, log)
            return times if times.stamps.clock.any() else with_clock(sheet, times, options)
    times = with_clock(sheet, Times(Stamps(zeros == 0, zeros, zeros, None, None), ()), options)
    clock = times.stamps.clock[times.stamps.readable]
    if np.any(np.diff(clock)) and np.all(np.diff(clock[:4])) and options.interval is None:
        return _from_clock(sheet, times, options)
    return _from_positions(sheet, options, log)


def undated_times(sheet: Sheet, options: ReadOptions, log: Log) -> Times:
    """The time of each row of a table with no full dates, from `--start` or `--year`."""
    times = _unlabelled_times(sheet, options, log)
    stamps = times.stamps
    if stamps.readable.any():
        first = time_text((stamps.dates + stamps.clock)[stamps.readable][0])
        log.notes.append(f"the first row is dated {first}, which sets the weekdays")
    return times
