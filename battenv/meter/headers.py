"""Finding where a table's body starts, and which of the rows above it name its columns."""

import re

import numpy as np

from ..files.text_files import FileFault
from .labels import folded, role_of, says
from .numbers import MISSING, is_number
from .series import runs_of
from .stamps import stamp_kind, with_year
from .units import bare_unit

Rows = list[list[str]]

DATE_PARTS = {
    "year": ("year", "jahr", "annee", "ano", "anno", "jaar", "yyyy", "yr"),
    "month": ("month", "monat", "mois", "mes", "mese", "maand", "mm", "mo"),
    "day": ("day", "day of month", "tag", "jour", "dia", "giorno", "dag", "dd", "dy"),
}
_TIME_COLUMNS = 16
#: A row of more numbers than this names the intervals of a day, and is no row of totals.
_MOST_TOTALS = 23
_COUNTED_TIME = re.compile(r"[12]\d{9}(\d{3})?(\.\d*)?|[2-6]\d{4}([.,]\d+)?")
_RULE = re.compile(r"[-=_–—+:* ]*")
_TIME_FORMAT = re.compile(
    r"(?i)yy|hh?:mm|^(?:utc|local(?: time)?)$"
    r"|^(?:africa|america|asia|atlantic|australia|europe|indian|pacific)/"
)
_CHANNEL_TYPE = re.compile(
    r"(?i)analog|counter|status|digital|avg|smp|float|double|zähler|type?|mittelwert"
)
_OTHER_UNIT = re.compile(r"(?i)[km]?va(?:r|rh|h)?|deg ?[cf]|w/m.*|volts?|amps?|therms?")


class NoTable(FileFault):
    """The file holds no readings at all, as a zip's "read me" does not."""


def is_counted_time(header: str, cell: str) -> bool:
    """Unix time, or a spreadsheet's count of days, under a header that speaks of time."""
    return bool(_COUNTED_TIME.fullmatch(cell)) and says(header, "time")


def is_dated(row: list[str]) -> bool:
    kinds = [stamp_kind(cell) for cell in row[:_TIME_COLUMNS]]
    return "datetime" in kinds or ("date" in kinds and len(row) > 1)


def _heads_counted_rows(header: list[str], row: list[str]) -> bool:
    names = {folded(cell) for cell in header}
    in_parts = all(names.intersection(words) for words in DATE_PARTS.values())
    return in_parts or any(map(is_counted_time, header[:_TIME_COLUMNS], row))


def first_dated_row(rows: Rows) -> tuple[int, int] | None:
    """Where a body with dates starts among rows that are not empty, and its rows with a number."""
    dated = np.array([is_dated(row) for row in rows], dtype=bool)
    full = [
        has_date and any(map(is_number, row)) for has_date, row in zip(dated, rows, strict=True)
    ]
    runs = [(int(start), sum(full[start:end])) for start, end in zip(*runs_of(dated), strict=True)]
    # A preamble may hold dates too, but hardly two rows in turn with a date and a number.
    for start, count in runs:
        if count > 1:
            return start, sum(full[start:])
    for start in range(1, len(rows)):
        if _heads_counted_rows(rows[start - 1], rows[start]):
            return start, len(rows) - start
    return max(reversed(runs), key=lambda run: run[1], default=None)


def first_undated_row(rows: Rows) -> int | None:
    """Where the rows start that open with a number, a time, or a date with no year."""

    def is_reading(row: list[str]) -> bool:
        first = next(filter(None, row))
        if len(row) == 1 and first.lower() in MISSING - {"--", "---"}:
            return True
        opens = is_number(first) or stamp_kind(first) == "time" or with_year(first, 2000)
        return bool(opens) and any(is_number(cell) or cell.lower() in MISSING for cell in row)

    starts, ends = runs_of(np.array([is_reading(row) for row in rows], dtype=bool))
    return next((int(at) for at, end in zip(starts, ends, strict=True) if end - at > 2), None)


def _filled(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def _is_totals(row: list[str]) -> bool:
    figures = _filled(row[1:])
    has_no_name = not row[0] or says(row[0], "total")
    return has_no_name and 0 < len(figures) <= _MOST_TOTALS and all(map(is_number, figures))


def _is_units(row: list[str]) -> bool:
    def fits(cell: str) -> bool:
        is_short = cell[0] in "[(" or len(cell) < 4
        is_known = bare_unit(cell) or _OTHER_UNIT.fullmatch(cell) or _TIME_FORMAT.search(cell)
        return is_short or bool(is_known)

    return any(map(bare_unit, _filled(row))) and all(map(fits, _filled(row)))


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Two rows as one. A lone A reads as amperes only in brackets."""
    units = ["" if _RULE.fullmatch(cell) else cell for cell in units]
    units = [f"[{cell}]" if cell == "A" else cell for cell in units]
    return [" ".join(pair).strip() for pair in zip(names, units, strict=True)]


def _heads_groups(row: list[str], names: list[str]) -> bool:
    """Whether a row such as ",Import,,Export," tells apart the like names below it."""
    roles = {role_of(cell) for cell in row[1:]} - {None}
    return len(roles) > 1 and len(set(_filled(names))) < len(_filled(names))


def header_of(above: Rows) -> tuple[int, list[str]]:
    """Where the header starts in the rows above a body, and each column's name with its unit.

    Rules, totals and rows of channel types may stand between the names and the body.
    """
    rows = [
        at
        for at, row in enumerate(above)
        if not all(_RULE.fullmatch(cell) or _CHANNEL_TYPE.fullmatch(cell) for cell in row)
    ]
    if len(rows) > 1 and _is_totals(above[rows[-1]]) and not says(above[rows[-2]][0], "total"):
        has_names = len(_filled(above[rows[-2]])) > len(_filled(above[rows[-1]][1:]))
        rows = rows[:-1] if has_names else rows
    if not rows:
        return len(above), []
    last = above[rows[-1]]
    if len(rows) == 1:
        return rows[-1], last
    before = above[rows[-2]]
    if _heads_groups(before, last):
        groups = before[:1]
        for cell in before[1:]:
            groups.append(cell or groups[-1])
        return rows[-2], _with_units(groups, last)
    units = [cell for cell in _filled(last) if not _TIME_FORMAT.search(cell)]
    if _is_units(last) and len(_filled(before)) >= len(units):
        return rows[-2], _with_units(before, last)
    if _is_units(before) and not before[0] and len(_filled(before)) > 1:
        return rows[-2], _with_units(last, before)
    return rows[-1], last
