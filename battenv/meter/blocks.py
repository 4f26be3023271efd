"""The rows of a table that have no time: totals, remarks, and the headers of stacked blocks."""

import re
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Integers
from ..files.text_files import FileFault
from .day_intervals import Times
from .headers import Rows, header_of
from .labels import role_of, says, shown
from .numbers import MISSING, cells_end_in_total, is_number
from .series import MAX_SERIES, Log, counted, runs_of
from .sheet import Sheet
from .units import bare_unit, unit_of

#: A block's header is sought in this many rows above it.
_HEADER_ROWS = 30
#: A block that gives other readings for this share of its times is another series.
_CONFLICT_SHARE = 0.1
_FIGURE = re.compile(r"[-+$€£(]?\s?[.,]?\d")
_WORD = re.compile(r"[^\W\d]|[*#=]")


@dataclass
class Block:
    """The rows under one header, which may be spread over the table, as a day at a time."""

    headers: list[str]
    #: The line above the header that says what the block holds, if blocks differ in it.
    title: str
    #: The cells above the header, or above an earlier one if these state no unit.
    preamble: list[str]
    parts: list[Integers] = field(default_factory=list)

    @property
    def rows(self) -> Integers:
        return np.concatenate(self.parts)


def _title(cells: list[str]) -> str:
    telling = [cell for cell in cells if role_of(cell) or says(cell, "not electricity")]
    telling = [cell for cell in telling if not says(cell, "total")]
    return shown(re.sub(r"\d+[-/.:][-/.:\d]*", "", telling[-1])) if telling else ""


def _repeats_header(row: list[str], sheet: Sheet) -> bool:
    """Whether a row is the first header, or one of its rows. Whole words count: kW is not kWh."""
    pairs = zip(row, sheet.headers, strict=True)
    return all(not cell or f" {cell} " in f" {header} " for cell, header in pairs)


def _new_headers(above: Rows, sheet: Sheet, times: Times) -> list[str] | None:
    """The header in the rows between two runs of readings, if there is one."""
    headers = header_of(above)[1]
    names = [cell for at, cell in enumerate(headers) if at not in times.columns]
    names = [cell for cell in names if cell.lower() not in MISSING]
    if not names or _repeats_header(headers, sheet):
        return sheet.headers if names else None
    is_named = any(role_of(name) or unit_of(name) for name in names)
    return headers if is_named and not any(map(is_number, names)) else None


def _check_untimed(sheet: Sheet, times: Times, rows: range, has_header: bool) -> None:
    """Totals, remarks and headers are all that may lack a time."""
    is_last = rows.stop == len(sheet.cells)
    for row in rows:
        cells = sheet.cells[row]
        stamp = " ".join(cells[list(times.columns)]).strip()
        is_header = _repeats_header(cells.tolist(), sheet)
        is_total = any(says(cell, "total") for cell in cells[: min(times.columns, default=0) + 2])
        is_aside = (is_last or has_header) and (not stamp or _WORD.match(stamp))
        if any(map(_FIGURE.match, cells)) and not (is_header or is_total or is_aside):
            raise FileFault(f"cannot read the time {shown(stamp)!r}", int(sheet.lines[row]))
    # One row of figures at the end is a total. Several are readings that have lost their times.
    bare = [row for row in rows if not any(sheet.cells[row, list(times.columns)])]
    bare = [row for row in bare if all(is_number(cell) for cell in sheet.cells[row] if cell)]
    if len(bare) > 1:
        raise FileFault("it has readings with no time", int(sheet.lines[bare[0]]))


def _runs(sheet: Sheet, times: Times) -> list[Block]:
    """Each unbroken run of readings, with the header and the title in force."""
    headers, title, preamble = sheet.headers, _title(sheet.preamble), sheet.preamble
    runs: list[Block] = []
    previous_end = 0
    readable = times.stamps.readable
    for start, end in zip(*runs_of(readable), strict=True):
        if start > previous_end:
            above = sheet.cells[max(previous_end, start - _HEADER_ROWS) : start].tolist()
            found = _new_headers(above, sheet, times)
            _check_untimed(sheet, times, range(previous_end, start), found is not None)
            lines = above[: header_of(above)[0]] if found else above
            cells = [cell for row in lines for cell in row if cell]
            title = _title(cells) or title
            preamble = cells if found and any(map(bare_unit, cells)) else preamble
            headers = found or headers
        runs.append(Block(headers, title, preamble, [np.arange(start, end)]))
        has_total = end < len(readable) and cells_end_in_total(sheet.cells[start : end + 1])
        previous_end = end + 1 if has_total else end
    _check_untimed(sheet, times, range(previous_end, len(sheet.cells)), False)
    return runs


def _gathered(runs: list[Block], sheet: Sheet, wall: Integers, by_title: bool) -> list[Block]:
    """Runs with the same header make one block, unless they disagree about the same times."""
    blocks: list[tuple[Block, set[int], set[tuple[str, ...]]]] = []
    for run in runs:
        title = run.title if by_title else ""
        stamps, rows = wall[run.rows].tolist(), list(map(tuple, sheet.cells[run.rows]))
        for block, seen_stamps, seen_rows in blocks:
            if (block.headers, block.title) != (run.headers, title):
                continue
            pairs = zip(stamps, rows, strict=True)
            conflicts = sum(stamp in seen_stamps and row not in seen_rows for stamp, row in pairs)
            if conflicts <= _CONFLICT_SHARE * len(rows):
                break
        else:
            if len(blocks) == MAX_SERIES:
                raise FileFault(f"it has more than the limit of {MAX_SERIES} blocks")
            block, seen_stamps, seen_rows = Block(run.headers, title, run.preamble), set(), set()
            blocks.append((block, seen_stamps, seen_rows))
        block.parts += run.parts
        seen_stamps.update(stamps)
        seen_rows.update(rows)
    return [block for block, _, _ in blocks]


def _titled_by_time_header(blocks: list[Block], times: Times) -> list[Block]:
    """Blocks may differ only in the header of their times, as "Energy received time period"."""
    if len({block.headers[at] for block in blocks for at in times.columns[:1]}) < 2:
        return blocks
    for block in blocks:
        named = [name for at, name in enumerate(block.headers) if at not in times.columns]
        if not {"import", "export"} & set(map(role_of, [block.title, *named])):
            block.title = _title([block.headers[times.columns[0]]]) or block.title
    return blocks


def blocks_of(sheet: Sheet, times: Times, merges_conflicts: bool, log: Log) -> list[Block]:
    """The table's rows that have a time, in blocks. Most tables are one block."""
    readable = times.stamps.readable
    runs = _runs(sheet, times)
    if not runs:
        raise FileFault("no row has a time that can be read", int(sheet.lines[0]))
    if not readable.all():
        log.notes.append(
            f"skipped {counted((~readable).sum(), 'row')} with no time (totals, headers or "
            f"remarks), the first on line {sheet.lines[np.argmin(readable)]}"
        )
    has_titles = len({role_of(run.title) for run in runs}) > 1
    headers = {tuple(run.headers) for run in runs}
    if len(runs) == 1 or (merges_conflicts and len(headers) == 1 and not has_titles):
        return [Block(runs[0].headers, "", sheet.preamble, [np.flatnonzero(readable)])]
    wall = times.stamps.dates + times.stamps.clock
    blocks = _gathered(runs, sheet, wall, by_title=False)
    if len({run.title for run in runs}) > 1 and len(blocks) > len(headers):
        blocks = _gathered(runs, sheet, wall, by_title=True)
    return _titled_by_time_header(blocks, times)
