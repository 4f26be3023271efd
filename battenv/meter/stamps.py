"""Dates, times and ranges of them, in any usual writing.

Cells are grouped by shape, which is the cell with every digit as 0. A pattern is matched once for
each shape, and the digits are then read from their places for all of its cells together.
"""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Flags, Integers
from ..files.text_files import FileFault
from .labels import folded, shown
from .options import FIRST_YEAR, LAST_YEAR
from .series import DAY, HOUR, MINUTE, Cells

_MAX_LENGTH = 96
_MONTHS = (
    "jan|ene|gen",
    "feb|fev",
    "mar|mrz|mrt|maa|maer",
    "apr|avr|abr",
    "may|mai|mei|mag|maj",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|dic",
)
_NAME, _YEAR = r"(?P<name>[^\W\d]{3,10})\.?", r"(?P<year>0000|00)"
_DATES = [
    re.compile(rf"(?:[^\W\d]{{2,10}}\.?,? )??{date}")
    for date in (
        r"(?P<year>0000)[-/.年] ?(?P<month>00?)[-/.月] ?(?P<day>00?)(?!0)日?",
        rf"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?{_YEAR}(?![0:])",
        rf"(?P<day>00?)(?:st|nd|rd|th)?[-./ ]{{0,2}}{_NAME}[-/, ]{{0,2}}{_YEAR}(?![0:])",
        rf"{_NAME}[- ](?P<day>00?)(?:st|nd|rd|th)?[-, ]{{1,2}}{_YEAR}(?![0:])",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)(?!0)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=$|[ t]|0000(?:00)?$)",
    )
]
_HALF = r"\s?(?P<half>[ap])\.? ?m\b\.?"
_CLOCK = rf"(?P<hour>00?)[:h](?P<minute>00)(?::(?P<sec>00)(?:[.,]0+)?)?(?:{_HALF}| ?uhr| ?h\b)?"
_TIMES = [re.compile(_CLOCK), re.compile(rf"(?P<hour>00?){_HALF}")]
_TIMES_AFTER_DATE = [
    *_TIMES,
    re.compile(r"(?P<hour>00?)[.-](?P<minute>00)(?:[.-](?P<sec>00))?(?!0)"),
    re.compile(r"(?P<hour>00)(?P<minute>00)(?P<sec>00)?(?!0)"),
    re.compile(r"(?P<hour>00)$"),
]
_BETWEEN = re.compile(r"(?:t|,?\s+(?:at |um |- )?|_|:|)")
_ZONE = re.compile(
    r" ?(?:(?:utc|gmt)?(?P<sign>[+-])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?![0:./])"
    r"|(?P<utc>z|utc)\b|\(?(?:[a-z]{1,4}t|me?s?z)(?:/[a-z]{3,4})?\b\)?)"
)
_UNTIL = re.compile(r"\s*(?:[-–—~/]|to|bis|a|à)\s*")
_FIELDS = (
    "year",
    "month",
    "day",
    "first",
    "second",
    "hour",
    "minute",
    "sec",
    "zone_hour",
    "zone_minute",
)
_YEARLESS = re.compile(
    r"(?P<date>\d\d?(?P<mark>[-/]|\.(?=\d\d?[. ]))\d\d?|[^\W\d]{3,9}\.? +\d\d?"
    r"|\d\d?[- ][^\W\d]{3,9})"
    r"\.?(?:,? +(?P<time>\d\d?(?::\d\d| ?[apAP]).*))?"
)
_Field = NDArray[np.int32] | Integers
_AS_ZERO = str.maketrans("123456789\u00a0\u202f", "000000000  ")


class OpenDateOrder(FileFault):
    """The dates of one file fit both orders. Those of the site's other files may not."""


@dataclass(frozen=True)
class _Layout:
    """Where a moment's digits lie in a cell, by field, and the words that go with them."""

    places: dict[str, tuple[int, int]] = field(default_factory=dict)
    words: dict[str, str] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.places)

    @property
    def has_date(self) -> bool:
        return "year" in self.places

    def extended(self, match: re.Match[str]) -> "_Layout":
        found = {name: text for name, text in match.groupdict().items() if text}
        places = {name: match.span(name) for name in found if name in _FIELDS}
        words = {name: text for name, text in found.items() if name not in _FIELDS}
        return _Layout(self.places | places, self.words | words)


def _month_named(name: str) -> int | None:
    names = enumerate(_MONTHS, 1)
    return next((month for month, starts in names if re.match(starts, folded(name))), None)


def _moment(shape: str, at: int, zoned: bool) -> tuple[_Layout, int]:
    layout = _Layout()
    for pattern in _DATES:
        if (date := pattern.match(shape, at)) and _month_named(date.groupdict().get("name", "jan")):
            layout, at = layout.extended(date), date.end()
            break
    gap = _BETWEEN.match(shape, at) if layout else None
    for pattern in _TIMES_AFTER_DATE if layout else _TIMES:
        if time := pattern.match(shape, gap.end() if gap else at):
            layout, at = layout.extended(time), time.end()
            if zoned and layout.has_date and (zone := _ZONE.match(shape, at)):
                layout, at = layout.extended(zone), zone.end()
            break
    return layout, at


@lru_cache(4096)
def _layouts(shape: str, zoned: bool = True) -> tuple[_Layout, _Layout] | None:
    """A cell's moment and, if it is a range, its end."""
    start, at = _moment(shape, 0, zoned)
    end = _Layout()
    if start and (until := _UNTIL.match(shape, at)):
        end, at = _moment(shape, until.end(), zoned)
        at = at if end else 0
    if start and at == len(shape):
        return start, end
    return _layouts(shape, False) if zoned else None


def _shape(text: str) -> str:
    lowered = text.lower()
    return (lowered if len(lowered) == len(text) else text).translate(_AS_ZERO)


def stamp_kind(cell: str) -> str | None:
    """Whether a cell holds a "datetime", a "date" or a "time"."""
    found = _layouts(_shape(cell)) if 3 <= len(cell) <= _MAX_LENGTH else None
    if found is None or (cell.isdigit() and not re.match(r"(19|20)\d\d(0[1-9]|1[0-2])", cell)):
        return None
    if not found[0].has_date:
        return "time"
    return "datetime" if "hour" in found[0].places else "date"


def with_year(cell: str, year: int) -> str | None:
    """A stamp such as "01/31 24:00:00" or "Jan 1, 12:00 am", with the year that it lacks."""
    found = _YEARLESS.fullmatch(cell) if len(cell) <= _MAX_LENGTH else None
    if found is None:
        return None
    dated = f"{found['date']}{found['mark'] or ' '}{year} {found['time'] or ''}".strip()
    return dated if stamp_kind(dated) else None


@dataclass(frozen=True, eq=False)
class Stamps:
    """A column's moments in seconds: from 1970 with a date, and from midnight without."""

    readable: Flags
    dates: Integers
    clock: Integers
    offsets: Integers | None
    #: Of cells that are ranges.
    durations: Integers | None


class _Moments:
    """The fields of every cell's start, or of its end."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.fields: dict[str, NDArray[np.int32]] = {}

    def __getitem__(self, name: str) -> NDArray[np.int32]:
        return self.fields.setdefault(name, np.zeros(self.size, dtype=np.int32))

    def fill(
        self, layout: _Layout, rows: Integers, digits: NDArray[np.uint8], firsts: Integers
    ) -> None:
        for name, span in layout.places.items():
            value = np.zeros(len(rows), dtype=np.int32)
            for place in range(*span):
                value = 10 * value + (digits[firsts + place] - ord("0"))
            self[name][rows] = value
        if layout.has_date:
            self["dated"][rows] = 1
            if np.ptp(layout.places["year"]) == 2:
                self["year"][rows] += np.where(self["year"][rows] < 70, 2000, 1900)
        if "name" in layout.words:
            self["month"][rows] = _month_named(layout.words["name"]) or 0
        if "mark" in layout.words:
            self["mark"][rows] = ord(layout.words["mark"])
        if "half" in layout.words:
            hours = self["hour"][rows]
            half_start = 12 if layout.words["half"] == "p" else 0
            self["hour"][rows] = np.where(hours > 12, hours, hours % 12 + half_start)
        if "sign" in layout.words or "utc" in layout.words:
            self["zone_sign"][rows] = -1 if layout.words.get("sign") == "-" else 1

    def clock(self) -> tuple[Integers, Flags]:
        seconds = self["hour"].astype(np.int64) * HOUR + self["minute"] * MINUTE + self["sec"]
        return seconds, (self["minute"] < 60) & (self["sec"] <= 60) & (seconds <= DAY)

    def zone(self) -> Integers:
        seconds: Integers = self["zone_hour"].astype(np.int64) * HOUR + self["zone_minute"] * MINUTE
        return self["zone_sign"] * seconds

    def dates(self, order: str) -> tuple[Integers, Flags]:
        day, month = self["first"], self["second"]
        if order == "mdy":
            day, month = month, day
        seconds, valid = dates_from(self["year"], self["month"] + month, self["day"] + day)
        return np.where(self["dated"], seconds, 0), valid | (self["dated"] == 0)


def dates_from(year: _Field, month: _Field, day: _Field) -> tuple[Integers, Flags]:
    """Each date's midnight in seconds, and whether there is such a date."""
    months = ((year.astype(np.int64) - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    return days.astype(np.int64) * DAY, valid & (days.astype("datetime64[M]") == months)


def _date_order(start: _Moments, cells: Cells, notes: list[str]) -> str:
    open_rows = start["mark"] > 0
    first, second = start["first"][open_rows], start["second"][open_rows]
    if (first == second).all():
        return "dmy"
    if (first > 12).any() or (second > 12).any():
        return "dmy" if (first > 12).sum() >= (second > 12).sum() else "mdy"
    if (start["mark"][open_rows] == ord(".")).all():
        return "dmy"  # no country puts the month first between points
    days = {order: np.unique(start.dates(order)[0][open_rows]) for order in ("dmy", "mdy")}
    unbroken = [order for order in days if np.ptp(days[order]) == (len(days[order]) - 1) * DAY]
    if len(unbroken) == 1:
        notes.append(
            f"dates are read with the {'day' if unbroken == ['dmy'] else 'month'} first, the one "
            "order in which the days follow each other (--date-order changes this)"
        )
        return unbroken[0]
    example = cells[np.flatnonzero(open_rows)[np.argmax(first != second)]]
    raise OpenDateOrder(
        f"the day or the month could come first in {shown(example)!r}: "
        "give --date-order dmy or --date-order mdy"
    )


def _read_fields(cells: Cells, zoned: bool) -> tuple[_Moments, _Moments, Flags]:
    texts = cells.tolist()
    joined = "\n".join(texts)
    if joined.count("\n") >= len(texts) or max(map(len, texts), default=0) > _MAX_LENGTH:
        texts = [cell if len(cell) <= _MAX_LENGTH and "\n" not in cell else "?" for cell in texts]
        joined = "\n".join(texts)
    digits = np.frombuffer(joined.encode("ascii", "replace"), dtype=np.uint8)
    firsts = np.append(0, np.flatnonzero(digits == ord("\n")) + 1)
    codes, shapes = pd.factorize(np.array(_shape(joined).split("\n"), dtype=object))
    start, end, readable = _Moments(len(texts)), _Moments(len(texts)), np.zeros(len(texts), bool)
    by_shape = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    for shape, rows in zip(shapes, by_shape, strict=True):
        if layouts := _layouts(shape, zoned):
            readable[rows], end["given"][rows] = True, bool(layouts[1])
            start.fill(layouts[0], rows, digits, firsts[rows])
            end.fill(layouts[1], rows, digits, firsts[rows])
    return start, end, readable


def _zones_are_ends(start: _Moments) -> bool:
    """Whether the tail of "2024-01-01 00:15-00:30" moves with the clock, as no offset does."""
    behind = start["zone_sign"] < 0
    tails, clock = -start.zone()[behind], start.clock()[0][behind]
    lengths = np.unique((tails - clock) % DAY)
    return len(lengths) < len(np.unique(tails))


def parse_stamps(cells: Cells, date_order: str | None, notes: list[str]) -> Stamps:
    """The moments in a column. A cell that is the same as the one above is parsed once."""
    is_new = np.append(True, cells[1:] != cells[:-1])[: len(cells)]
    stamps, rows = _parse_distinct(cells[is_new], date_order, notes), np.cumsum(is_new) - 1
    return Stamps(
        readable=stamps.readable[rows],
        dates=stamps.dates[rows],
        clock=stamps.clock[rows],
        offsets=None if stamps.offsets is None else stamps.offsets[rows],
        durations=None if stamps.durations is None else stamps.durations[rows],
    )


def _parse_distinct(cells: Cells, date_order: str | None, notes: list[str]) -> Stamps:
    start, end, readable = _read_fields(cells, zoned=True)
    if _zones_are_ends(start):
        start, end, readable = _read_fields(cells, zoned=False)
    order = date_order or _date_order(start, cells, notes)
    (dates, real_date), (clock, real_time) = start.dates(order), start.clock()
    readable &= real_date & real_time
    if start["dated"].any():
        readable &= start["dated"] > 0
    offsets = durations = None
    if start["zone_sign"].any():
        offsets = start.zone()
        readable &= (start["zone_sign"] != 0) & (np.abs(offsets) <= 15 * HOUR)
    if readable.any() and end["given"][readable].all():
        durations = (end.clock()[0] - clock - 1) % DAY + 1
        if end["dated"][readable].all():
            durations = end.dates(order)[0] + end.clock()[0] - dates - clock
        if end["zone_sign"][readable].all():
            durations = durations + start.zone() - end.zone()
    return Stamps(readable, dates, clock, offsets, durations)
