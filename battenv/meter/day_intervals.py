"""A day's intervals as numbers (hour 1 to 24), or as the columns of a table of days."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..files.text_files import FileFault
from .clock_changes import change_days
from .labels import folded, says
from .numbers import parse_numbers
from .options import ReadOptions
from .series import DAY, HOUR, MINUTE
from .sheet import Sheet
from .stamps import Stamps, parse_stamps, stamp_kind
from .units import unit_of

_INTERVALS_A_DAY = (24, 48, 96, 144, 288, 1440)
_WRITTEN_HOUR = re.compile(r"(?i)^(?:(?:he?|hr|hour) ?(\d\d?)|(\d\d?) ?[-–] ?\d\d?)$")
_DOTTED_TIME = re.compile(r"\d\d?\.\d\d")
#: An hour may be divided into this many numbered parts.
_PARTS_AN_HOUR = (2, 4, 12)
_NUMBERED_HEADER = re.compile(r"(\D*?)(\d{1,4})")


@dataclass(frozen=True, eq=False)
class Times:
    """The time of each row of a sheet, and the columns that gave it."""

    stamps: Stamps
    columns: tuple[int, ...]
    marks: str | None = None


def whole_numbers(sheet: Sheet, column: int) -> tuple[Integers, Flags]:
    """A column's whole numbers. An hour may be written as HE01, or as 00-01."""
    cells = sheet.cells[:, column]
    if _WRITTEN_HOUR.fullmatch(cells[0]):
        cells = np.array([_WRITTEN_HOUR.sub(r"\1\2", cell) for cell in cells], dtype=object)
    values = parse_numbers(cells, ".").values
    readable = (values % 1 == 0) & (values >= 0) & (values < 10_000)
    return np.where(readable, values, 0).astype(np.int64), readable


def named_column(sheet: Sheet, names: tuple[str, ...]) -> int | None:
    return next((at for at, header in enumerate(sheet.headers) if folded(header) in names), None)


def numbered_clock(dates: Integers, numbers: Integers, zone: str | None) -> tuple[Integers, int]:
    """When each day's n-th interval starts, and its length. A day of 23 or 25 hours is seen to."""
    if numbers.min() > 0:
        numbers = numbers - 1
    needed = int(numbers.max()) + 1
    per_day = next((count for count in _INTERVALS_A_DAY if needed <= count + count // 24), None)
    if per_day is None:
        raise FileFault(f"a day cannot have {needed:,} intervals")
    step = DAY // per_day
    clock = numbers * step
    forward, _ = change_days(dates, zone)
    days, day_of_row = np.unique(dates, return_inverse=True)
    lengths = np.zeros(len(days), dtype=np.int64)
    np.maximum.at(lengths, day_of_row, clock + step)
    has_two = np.bincount(day_of_row, clock == 2 * HOUR) > 0
    short = (lengths == DAY - HOUR) & np.isin(days, forward) & has_two
    shifts = HOUR * (short.astype(int) - (lengths > DAY))
    return clock + np.where(clock >= 2 * HOUR, shifts[day_of_row], 0), step


def _clock_digits(sheet: Sheet, column: int) -> tuple[Integers, Flags]:
    """930 for both 930 and 09.30. Hours such as 9.50 are no clock: their steps would be uneven."""
    cells = sheet.cells[:, column]
    if not _DOTTED_TIME.fullmatch(cells[0]):
        return whole_numbers(sheet, column)
    readable = np.array([bool(_DOTTED_TIME.fullmatch(cell)) for cell in cells])
    digits = np.rint(100 * np.where(readable, cells, "0").astype(float)).astype(np.int64)
    steps = np.diff(np.unique(digits % 100), append=60)
    return digits, readable & (np.ptp(steps) == 0)


def _parts_of_hours(sheet: Sheet, taken: tuple[int, ...]) -> tuple[int, Integers] | None:
    """The column of minutes, or that which numbers each hour's intervals, and its seconds."""
    if (minutes := named_column(sheet, ("minute", "minutes", "min"))) is not None:
        return minutes, MINUTE * whole_numbers(sheet, minutes)[0]
    for column, header in enumerate(sheet.headers):
        if column not in taken and says(header, "numbered") and unit_of(header) is None:
            numbers, readable = whole_numbers(sheet, column)
            if (count := int(numbers.max())) in _PARTS_AN_HOUR and numbers[readable].min() == 1:
                return column, (numbers - 1) * (HOUR // count)
    return None


def add_digit_clock(sheet: Sheet, times: Times) -> Times | None:
    """Times with no colon in a column of their own, such as 15, 930 and 2400, if there are any."""
    for column, header in enumerate(sheet.headers):
        if column in times.columns or not (says(header, "time") or says(header, "numbered")):
            continue
        numbers, readable = _clock_digits(sheet, column)
        readable &= times.stamps.readable
        hours, minutes = np.divmod(numbers, 100)
        clock = hours * HOUR + minutes * MINUTE
        if not readable.any() or unit_of(header) or minutes[readable].max() >= 60:
            continue
        if DAY - HOUR <= (last := clock[readable].max()) <= DAY:
            marks = "end" if last == DAY or says(header, "end") else None
            stamps = replace(times.stamps, readable=readable, clock=clock)
            return Times(stamps, (*times.columns, column), marks)
    return None


def add_numbered(sheet: Sheet, times: Times, options: ReadOptions) -> Times:
    """Hours, or a day's intervals, given as whole numbers in a column of their own."""
    stamps = times.stamps
    for column, header in enumerate(sheet.headers):
        if column in times.columns or not says(header, "numbered") or interval_columns(sheet):
            continue
        numbers, readable = whole_numbers(sheet, column)
        readable &= stamps.readable
        if 2 * readable.sum() <= len(numbers) or not np.ptp(numbers[readable]):
            continue
        unit = unit_of(header)
        counts_rows = not times.columns and (np.diff(numbers[readable]) > 0).all()
        if counts_rows or (unit and unit.is_electric):
            continue
        clock, columns = np.zeros_like(numbers), (*times.columns, column)
        clock[readable] = numbered_clock(
            stamps.dates[readable], numbers[readable], options.timezone
        )[0]
        if (parts := _parts_of_hours(sheet, columns)) is not None:
            part_column, seconds = parts
            clock, columns = clock + seconds, (*columns, part_column)
        marks = "start" if numbers[readable].min() else None
        return Times(replace(stamps, readable=readable, clock=clock), columns, marks)
    return times


def interval_columns(sheet: Sheet) -> list[int]:
    """The columns of a table with a row for each day and a column for each interval."""
    # Clock times go under None, and numbered headers under the words before their number.
    groups: dict[str | None, list[int]] = {}
    for column, header in enumerate(sheet.headers):
        if stamp_kind(header) == "time":
            groups.setdefault(None, []).append(column)
        elif numbered := _NUMBERED_HEADER.fullmatch(re.sub(r"[ _]*[(\[].*", "", header)):
            groups.setdefault(numbered[1].lower(), []).append(column)
    prefix, columns = max(groups.items(), key=lambda item: len(item[1]), default=("", []))
    fills_day = any(len(columns) in (count, count + count // 24) for count in _INTERVALS_A_DAY)
    return columns if fills_day or (prefix is None and len(columns) > 1) else []


def interval_clock(
    headers: list[str], dates: Integers, values: Floats, options: ReadOptions
) -> Integers:
    """When each cell of a table of days starts, from the headers of its columns."""
    if stamp_kind(headers[0]) != "time":
        numbers = np.array([int(re.findall(r"\d+", header)[0]) for header in headers])
        clock = np.zeros(values.shape, dtype=np.int64)
        # The first day's ends are kept, so that empty cells do not change the count of intervals.
        given = ~np.isnan(values)
        given[0, [0, max(n for n in _INTERVALS_A_DAY if n <= len(headers)) - 1]] = True
        rows, columns = np.nonzero(given)
        clock[given] = numbered_clock(dates[rows], numbers[columns], options.timezone)[0]
        return clock
    labels = parse_stamps(np.array(headers, dtype=object), None, [])
    clock = np.where((labels.clock == 0) & (np.arange(len(headers)) > 0), DAY, labels.clock)
    if labels.durations is None and (options.stamps == "end" or clock[-1] == DAY):
        clock = clock - (clock[1] - clock[0])
    return np.broadcast_to(clock, values.shape)
