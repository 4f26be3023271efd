"""A table's cells: split from text, and divided into preamble, header and body."""

import csv
import io
import re
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Integers
from ..files.text_files import FileFault
from .labels import bare_unit, folded, says, shown
from .numbers import is_number
from .series import MAX_CELLS, MAX_ROWS, runs_of
from .stamps import stamp_kind

#: The table must begin within this many rows.
HEAD_ROWS = 200
MAX_COLUMNS = 3000
_SEPARATORS = ("\t", ";", "|", ",")
_TIME_COLUMNS = 16
_COUNTED_TIME = re.compile(r"[12]\d{9}(\d{3})?(\.\d*)?|[2-6]\d{4}([.,]\d+)?")
DATE_PARTS = {
    "year": ("year", "jahr", "annee", "ano", "anno", "jaar"),
    "month": ("month", "monat", "mois", "mes", "mese", "maand"),
    "day": ("day", "tag", "jour", "dia", "giorno", "dag"),
}


@dataclass(frozen=True, eq=False)
class Sheet:
    #: The cells above the header.
    preamble: list[str]
    headers: list[str]
    #: Rows × columns of strings, without empty rows.
    cells: Any
    lines: Integers
    separator: str

    def name(self, column: int) -> str:
        return shown(self.headers[column]) or f"column {column + 1}"


def check_size(rows: int, columns: int) -> None:
    for size, limit, what in (
        (rows, MAX_ROWS, "rows"),
        (columns, MAX_COLUMNS, "columns"),
        (rows * columns, MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise FileFault(f"it has {size:,} {what}, and the limit is {limit:,}")


def is_counted_time(header: str, cell: str) -> bool:
    """Unix time, or a spreadsheet's count of days, under a header that speaks of time."""
    return bool(_COUNTED_TIME.fullmatch(cell)) and says(header, "time")


def _is_dated(row: list[str]) -> bool:
    dates = [
        at for at, cell in enumerate(row[:_TIME_COLUMNS]) if "date" in (stamp_kind(cell) or "")
    ]
    return bool(dates) and (len(row) > 1 or "time" in (stamp_kind(row[0]) or ""))


def _heads_undated_rows(header: list[str], row: list[str]) -> bool:
    names = {folded(cell) for cell in header}
    in_parts = all(names.intersection(words) for words in DATE_PARTS.values())
    return in_parts or any(map(is_counted_time, header[:_TIME_COLUMNS], row))


def first_data_row(rows: list[list[str]]) -> tuple[int, int] | None:
    """Where the table's body starts among rows that are not empty, and its rows with a number."""
    dated = np.array([_is_dated(row) for row in rows], dtype=bool)
    full = [
        is_dated and any(map(is_number, row)) for is_dated, row in zip(dated, rows, strict=True)
    ]
    runs = [(int(start), sum(full[start:end])) for start, end in zip(*runs_of(dated), strict=True)]
    # A preamble may hold dates too, but hardly two rows in turn with a date and a number.
    for start, count in runs:
        if count > 1:
            return start, sum(full[start:])
    for start in range(1, len(rows)):
        if _heads_undated_rows(rows[start - 1], rows[start]):
            return start, len(rows) - start
    return max(reversed(runs), key=lambda run: run[1], default=None)


def _head(text: str, separator: str) -> list[list[str]]:
    lines = islice(filter(str.strip, text[: 2**22].split("\n")), HEAD_ROWS)
    try:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
    except csv.Error:
        return []
    return [[cell.strip() for cell in row] for row in rows if any(map(str.strip, row))]


def _separator(text: str) -> str:
    """The one under which most rows show a date and a number. Commas may be decimals."""

    def rank(separator: str) -> tuple[bool, int]:
        found = first_data_row(_head(text, separator)) if separator in text[: 2**22] else None
        return found is not None, found[1] if found else 0

    return max(_SEPARATORS, key=rank)


def _widest_line(content: bytes, separator: str) -> int:
    codes = np.frombuffer(content, dtype=np.uint8)
    ends = np.append(np.flatnonzero(codes == ord("\n")), len(codes))
    before = np.searchsorted(np.flatnonzero(codes == ord(separator)), ends)
    return int(np.diff(before, prepend=0).max()) + 1


def sheet_from_text(text: str) -> Sheet:
    rows = text.count("\n") + 1
    check_size(rows, 1)
    separator = _separator(text)
    check_size(rows, text.count(separator) // rows)
    content = text.encode(errors="replace")
    width = _widest_line(content, separator)
    check_size(rows, width)
    try:
        # A first line of full width keeps pandas from taking a short one for the table's.
        frame = pd.read_csv(
            io.BytesIO(b"x" + separator.encode() * (width - 1) + b"\n" + content), sep=separator,
            header=None, names=range(width), dtype=object, na_filter=False, skip_blank_lines=False,
            skipinitialspace=True, low_memory=False,
        )  # fmt: skip
    except pd.errors.ParserError as error:
        place = re.search(r"(?:row|line) (\d+)", str(error))
        raise FileFault("a quotation mark is never closed", place and int(place[1])) from None
    cells = frame.to_numpy(copy=True)[1:]
    lines = np.arange(1, len(cells) + 1)
    if len(cells) < rows - text.endswith("\n"):  # a quoted cell spans lines
        inside = np.array(["".join(row).count("\n") for row in cells])
        lines = lines + np.cumsum(inside) - inside
        for row in np.flatnonzero(inside):
            swallowed = "".join(cells[row]).split("\n", 1)[1]
            if any(map(_is_dated, _head(swallowed, separator))):
                raise FileFault("a quotation mark takes in the rows below it", int(lines[row]))
    return sheet_from_cells(cells, lines, separator)


def _header_rows(above: list[list[str]]) -> int:
    """One, or two where the lower one gives units or what the upper one leaves open."""
    if len(above) < 2:
        return len(above)
    upper, lower = ([cell for cell in row if cell] for row in above[-2:])
    units = sum(bare_unit(cell) is not None for cell in lower)
    only_units = units and all(bare_unit(c) or c[0] in "[(" or len(c) < 4 for c in lower)
    return 2 if only_units and len(upper) >= len(lower) else 1


def sheet_from_cells(cells: Any, lines: Integers, separator: str) -> Sheet:
    for column in range(cells.shape[1]):
        cells[:, column] = list(map(str.strip, cells[:, column]))
    used = (cells != "").any(axis=1)
    cells, lines = cells[used], lines[used]
    head = cells[:HEAD_ROWS].tolist()
    if (found := first_data_row(head)) is None:
        raise FileFault(
            f"found no table with a date, its year and a number in a row, "
            f"in the first {HEAD_ROWS} rows"
        )
    start = found[0]
    top = start - _header_rows(head[:start])
    headers = [" ".join(parts).strip() for parts in zip(*head[top:start], strict=True)]
    preamble = [cell for row in head[:top] for cell in row if cell]
    return Sheet(
        preamble, headers or [""] * cells.shape[1], cells[start:], lines[start:], separator
    )
