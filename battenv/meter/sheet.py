"""A table's cells: split from text, and divided into preamble, header and body."""

import csv
import io
import re
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np
import pandas as pd

from ..arrays import Integers
from ..files.text_files import FileFault
from .headers import NoTable, Rows, first_dated_row, first_undated_row, header_of, is_dated
from .labels import shown
from .numbers import is_number
from .series import MAX_CELLS, MAX_ROWS, MAX_SERIES, Cells
from .stamps import stamp_kind

#: The table must begin within this many rows.
HEAD_ROWS = 200
MAX_COLUMNS = 3000
_HEAD_CHARACTERS = 2**22
_SAMPLE_ROWS = 60
_SEPARATORS = ("\t", ";", "|", ",")


@dataclass(frozen=True, eq=False)
class Sheet:
    #: The cells above the header.
    preamble: list[str]
    headers: list[str]
    #: Rows × columns of strings, without empty rows.
    cells: Cells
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


def sample_of(cells: Cells) -> list[str]:
    """Some cells from all over a column that are not empty."""

    def spaced(some: Cells) -> list[str]:
        return list(some[np.linspace(0, len(some) - 1, min(len(some), _SAMPLE_ROWS)).astype(int)])

    sample = spaced(cells)
    return sample if all(sample) else spaced(cells[cells != ""])


def side_by_side(sheet: Sheet) -> list[Sheet]:
    """The tables that a sheet holds beside each other, each with times of its own."""
    timed = [at for at, cell in enumerate(sheet.cells[0]) if stamp_kind(cell) == "datetime"]
    if len(timed) < 2 or len({sheet.headers[at] for at in timed}) > 1:
        return [sheet]
    spans = [slice(*pair) for pair in pairwise([0, *timed[1:], len(sheet.headers)])]
    have_numbers = all(any(map(is_number, sheet.cells[0, span])) for span in spans)
    if not have_numbers or (sheet.cells[:, timed] == sheet.cells[:, timed[:1]]).all():
        return [sheet]
    tables = []
    for span in spans:
        used = (sheet.cells[:, span] != "").any(axis=1)
        cells, lines = sheet.cells[used, span], sheet.lines[used]
        tables.append(replace(sheet, headers=sheet.headers[span], cells=cells, lines=lines))
    return tables


def _head(text: str, separator: str) -> Rows:
    lines = islice(filter(str.strip, text[:_HEAD_CHARACTERS].split("\n")), HEAD_ROWS)
    try:
        rows = [
            next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines
        ]
    except csv.Error:
        return []
    return [[cell.strip() for cell in row] for row in rows if any(map(str.strip, row))]


def _separator(text: str) -> str:
    """The one under which most rows show a date and a number. Commas may be decimals."""
    heads = {each: _head(text, each) for each in _SEPARATORS if each in text[:_HEAD_CHARACTERS]}
    dated = {each: found[1] for each, rows in heads.items() if (found := first_dated_row(rows))}
    if max(dated.values(), default=0) <= 1:
        for separator, rows in heads.items():
            start = first_undated_row(rows)
            # The header is split too, unless the commas are those of a bare column's decimals.
            if start is not None and min(len(rows[start]), len(rows[max(start - 1, 0)])) > 1:
                return separator
    return max(dated, key=lambda each: dated[each], default=_SEPARATORS[0])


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
            io.BytesIO(b"x" + separator.encode() * (width - 1) + b"\n" + content),
            sep=separator,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        place = re.search(r"(?:row|line) (\d+)", str(error))
        raise FileFault(
            "a quotation mark is never closed", int(place[1]) if place else None
        ) from None
    cells = frame.to_numpy(copy=True)[1:]
    lines = np.arange(1, len(cells) + 1)
    if len(cells) < text.removesuffix("\n").count("\n") + 1:  # a quoted cell spans lines
        inside = np.array(["".join(row).count("\n") for row in cells])
        lines = lines + np.cumsum(inside) - inside
        for row in np.flatnonzero(inside):
            swallowed = "".join(cells[row]).split("\n", 1)[1]
            if any(map(is_dated, _head(swallowed, separator))):
                raise FileFault("a quotation mark takes in the rows below it", int(lines[row]))
    return sheet_from_cells(cells, lines, separator, _may_be_padded(text, separator))


def _times_down(cells: Cells) -> Cells | None:
    """A table with a row for each series and its times across the top, turned the usual way."""
    is_time = np.array([stamp_kind(cell) == "datetime" for cell in cells[0]])
    first = int(np.argmax(is_time))
    if not first or is_time.sum() < 6 or not is_time[first:].all() or len(cells) > MAX_SERIES:
        return None
    names = [" ".join(row[:first]) for row in cells[1:]]
    return np.vstack([np.array(["time", *names], dtype=object), cells[:, first:].T])


def _days_down(cells: Cells) -> Cells | None:
    """A table with a column for each day and a row for each time of day, as a row a day."""
    has_days = cells.shape[1] > 2 and all(stamp_kind(cell) == "date" for cell in cells[0, 1:])
    has_times = has_days and all(stamp_kind(cell) == "time" for cell in cells[1:25, 0])
    return cells.T if has_times and len(cells) <= MAX_COLUMNS else None


def _body_start(head: Rows) -> int:
    dated = first_dated_row(head)
    if dated is not None and dated[1] > 1:
        return dated[0]
    if (undated := first_undated_row(head)) is not None:
        return undated
    if dated is None:
        raise NoTable(f"found no table of times and numbers in the first {HEAD_ROWS} rows")
    return dated[0]


def _may_be_padded(text: str, separator: str) -> bool:
    """Whether a cell may have white space to strip. Most large files have none."""
    signs = {'"', "\t", "\v", "\f", f" {separator}", " \n"} - {separator}
    return not text.isascii() or text.endswith(" ") or any(sign in text for sign in signs)


def sheet_from_cells(cells: Cells, lines: Integers, separator: str, strip: bool = True) -> Sheet:
    if strip:
        for column in range(cells.shape[1]):
            cells[:, column] = list(map(str.strip, cells[:, column]))
    used = cells[:, 0] != ""
    if not used.all():
        used[~used] = (cells[~used] != "").any(axis=1)
        cells, lines = cells[used], lines[used]
    for turn in (_times_down, _days_down):
        if len(cells) > 1 and (turned := turn(cells)) is not None:
            cells, lines = turned, np.zeros(len(turned), dtype=np.int64)
    head = cells[:HEAD_ROWS].tolist()
    start = _body_start(head)
    top, headers = header_of(head[:start])
    preamble = [cell for row in head[:top] for cell in row if cell]
    return Sheet(
        preamble, headers or [""] * cells.shape[1], cells[start:], lines[start:], separator
    )
