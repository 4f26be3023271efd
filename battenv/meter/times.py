"""Which of a table's columns tell the time, and the time of each row."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..errors import unknown_name
from ..files.text_files import FileFault
from .clock_changes import change_days
from .labels import folded, says, shown
from .numbers import parse_numbers
from .options import ReadOptions
from .series import DAY, HOUR, MINUTE, counted
from .sheet import DATE_PARTS, Sheet, is_counted_time
from .stamps import Stamps, dates_from, parse_stamps, stamp_kind

_SAMPLE_ROWS = 60
_INTERVALS_A_DAY = (24, 48, 96, 144, 288, 1440)
_SPREADSHEET_DAYS_TO_1970 = 25569
_NUMBERED_HEADER = re.compile(r"(\D*?)(\d{1,4})")


@dataclass(frozen=True, eq=False)
class Times:
    """The time of each row of a sheet, and the columns that gave it."""

    stamps: Stamps
    columns: tuple[int, ...]
    marks: str | None = None


def sample_of(cells: Any) -> list[str]:
    """Some cells from all over a column that are not empty."""
    given = cells[cells != ""]
    return list(given[np.linspace(0, len(given) - 1, min(len(given), _SAMPLE_ROWS)).astype(int)])


def _kind(sheet: Sheet, column: int) -> str | None:
    header, sample = sheet.headers[column], sample_of(sheet.cells[:, column])
    if 2 * sum(is_counted_time(header, cell) for cell in sample) > len(sample):
        return "count"
    kinds = [kind for cell in sample if (kind := stamp_kind(cell))]
    is_amount = all(map(str.isdigit, sample)) and column and not says(header, "time")
    if 2 * len(kinds) <= len(sample) or is_amount:
        return None
    return max(kinds, key=len) if "datetime" in kinds else kinds[0]


def _counted_stamps(cells: Any) -> Stamps:
    counts = parse_numbers(np.array([cell.replace(",", ".") for cell in cells], object), ".").values
    is_unix = np.nanmedian(counts) > 1e6
    seconds = np.where(counts > 1e11, counts / 1000, counts)
    seconds = seconds if is_unix else (counts - _SPREADSHEET_DAYS_TO_1970) * DAY
    readable = (seconds > 0) & (seconds < 5e9)
    dates, clock = np.divmod(np.rint(np.where(readable, seconds, 0)).astype(np.int64), DAY)
    return Stamps(readable, dates * DAY, clock, 0 * clock if is_unix else None, None)


def _whole_numbers(sheet: Sheet, column: int) -> tuple[Integers, Flags]:
    values = parse_numbers(sheet.cells[:, column], ".").values
    readable = (values % 1 == 0) & (values >= 0) & (values < 10_000)
    return np.where(readable, values, 0).astype(np.int64), readable


def _named_column(sheet: Sheet, names: tuple[str, ...]) -> int | None:
    return next((at for at, header in enumerate(sheet.headers) if folded(header) in names), None)


def _dates_in_parts(sheet: Sheet) -> Times:
    columns = tuple(
        c for names in DATE_PARTS.values() if (c := _named_column(sheet, names)) is not None
    )
    if len(columns) < len(DATE_PARTS):
        raise FileFault("found no column of dates", int(sheet.lines[0]))
    dates, readable = dates_from(*(_whole_numbers(sheet, column)[0] for column in columns))
    return Times(Stamps(readable, dates, 0 * dates, None, None), columns)


def numbered_clock(dates: Integers, numbers: Integers, zone: str | None) -> tuple[Integers, int]:
    """When each day's n-th interval starts, and its length. A day of 23 or 25 hours is seen to."""
    numbers = numbers - (numbers.min() > 0)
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
    return clock + shifts[day_of_row] * (clock >= 2 * HOUR), step


def _add_numbered(sheet: Sheet, times: Times, options: ReadOptions) -> Times:
    """Hours, or a day's intervals, given as whole numbers in a column of their own."""
    stamps = times.stamps
    for column, header in enumerate(sheet.headers):
        if column in times.columns or not says(header, "numbered") or interval_columns(sheet):
            continue
        numbers, readable = _whole_numbers(sheet, column)
        readable &= stamps.readable
        if 2 * readable.sum() <= len(numbers) or not np.ptp(numbers[readable]):
            continue
        clock, columns = np.zeros_like(numbers), (*times.columns, column)
        clock[readable] = numbered_clock(
            stamps.dates[readable], numbers[readable], options.timezone
        )[0]
        if (minutes := _named_column(sheet, ("minute", "minutes", "min"))) is not None:
            clock, columns = clock + MINUTE * _whole_numbers(sheet, minutes)[0], (*columns, minutes)
        marks = "start" if numbers[readable].min() else None
        return Times(replace(stamps, readable=readable, clock=clock), columns, marks)
    return times


def _start_and_end(sheet: Sheet, columns: list[int]) -> tuple[int | None, int | None]:
    ends = [column for column in columns if says(sheet.headers[column], "end")]
    ends = [column for column in ends if not says(sheet.headers[column], "start")]
    starts = [column for column in columns if column not in ends]

    def variety(column: int) -> tuple[bool, bool]:
        header = folded(sheet.headers[column])
        return len(set(sample_of(sheet.cells[:, column]))) > 1, not re.search("utc|gmt", header)

    return max(starts, key=variety, default=None), next(iter(ends), None)


def _dates_carried_down(sheet: Sheet, column: int) -> Any:
    """Some exports write the date on a day's first row only."""
    cells = sheet.cells[:, column]
    return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]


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


def times_of(sheet: Sheet, options: ReadOptions, notes: list[str]) -> Times:
    kinds = {at: kind for at in range(len(sheet.headers)) if (kind := _kind(sheet, at))}

    def parse(column: int, cells: Any = None) -> Stamps:
        cells = sheet.cells[:, column] if cells is None else cells
        if kinds[column] == "count":
            return _counted_stamps(cells)
        stamps = parse_stamps(cells, options.date_order, notes)
        is_utc = stamps.offsets is None and re.search(
            r"\b(utc|gmt)\b(?! ?[+\d])", folded(sheet.headers[column])
        )
        return replace(stamps, offsets=0 * stamps.clock) if is_utc else stamps

    def of_kind(*wanted: str) -> tuple[int | None, int | None]:
        return _start_and_end(sheet, [column for column in kinds if kinds[column] in wanted])

    start, end = of_kind("datetime", "count")
    if start is None and end is None:
        start, end = of_kind("date")[0], None
        start = of_kind("date")[1] if start is None else start
    if options.time is not None:
        names = {sheet.name(column): column for column in kinds if kinds[column] != "time"}
        if options.time not in names:
            raise FileFault(str(unknown_name("time column", options.time, names)))
        start, end = names[options.time], None
    if (dated := end if start is None else start) is None:
        return _add_numbered(sheet, _dates_in_parts(sheet), options)

    stamps, header = parse(dated), sheet.headers[dated]
    has_clock, end_has_date = bool(stamps.clock[stamps.readable].any()), True
    if not has_clock and any(column is not None for column in of_kind("time")):
        (start, end), end_has_date = of_kind("time"), False
        clocked = next(column for column in (start, end) if column is not None)
        days, clock = parse(dated, _dates_carried_down(sheet, dated)), parse(clocked)
        offsets = clock.offsets if days.offsets is None else days.offsets
        stamps = Stamps(
            days.readable & clock.readable, days.dates, clock.clock, offsets, clock.durations
        )
        header, has_clock = sheet.headers[clocked], True
    times = Times(stamps, (dated, *(at for at in kinds if at != dated)), _marks(header, stamps))
    if start is not None and end is not None:
        return _with_end(times, parse(end), end_has_date)
    return times if has_clock else _add_numbered(sheet, times, options)


def timed_rows(sheet: Sheet, times: Times, notes: list[str]) -> Flags:
    """The rows that have a time. Totals, remarks and repeated headers are all that may lack one."""
    readable = times.stamps.readable
    for row in np.flatnonzero(~readable):
        cells = sheet.cells[row]
        stamp = " ".join(cells[list(times.columns)]).strip()
        has_figures = any(re.match(r"[-+$€£(]?\s?[.,]?\d", cell) for cell in cells)
        is_header = all(cell in header for cell, header in zip(cells, sheet.headers, strict=True))
        is_total = any(says(cell, "total") for cell in cells[: times.columns[0] + 2])
        is_remark = not readable[row:].any() and re.match(r"[^\W\d]|[*#]", stamp)
        if has_figures and not (is_header or is_total or is_remark):
            raise FileFault(f"cannot read the time {shown(stamp)!r}", int(sheet.lines[row]))
    if not readable.any():
        raise FileFault("no row has a time that can be read", int(sheet.lines[0]))
    if not readable.all():
        notes.append(
            f"skipped {counted((~readable).sum(), 'row')} with no time (totals, headers or "
            f"remarks), the first on line {sheet.lines[np.argmin(readable)]}"
        )
    return readable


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
    ends = labels.durations is None and (options.stamps == "end" or clock[-1] == DAY)
    return np.broadcast_to(clock - ends * (clock[1] - clock[0]), values.shape)
