"""A table's readings: a column or an alternating row for each quantity, or a row for each day."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Integers
from ..files.text_files import FileFault
from .labels import bare_unit, role_of, says, shown, unit_of
from .numbers import MISSING, decimal_mark, is_number, parse_numbers
from .options import ReadOptions
from .series import MAX_SERIES, Column, Readings, Unit
from .sheet import Sheet
from .times import interval_clock, interval_columns, sample_of, timed_rows, times_of

_DECIMAL_EVIDENCE_ROWS = 50_000


def _holds_numbers(cells: Any) -> bool:
    sample = [cell for cell in sample_of(cells) if cell.lower() not in MISSING]
    return bool(sample) and 2 * sum(map(is_number, sample)) >= len(sample)


def _is_other(header: str) -> bool:
    unit = unit_of(header)
    return unit is not None and unit.quantity == "other"


def _numbers(sheet: Sheet, column: int, mark: str) -> tuple[Floats, Unit | None]:
    """A column's values, and the unit that its cells write after them."""
    cells, name = sheet.cells[:, column], sheet.name(column)
    numbers = parse_numbers(cells, mark)
    if numbers.unreadable.any() and not _is_other(sheet.headers[column]):
        row = np.argmax(numbers.unreadable)
        fault = f"{shown(cells[row])!r} under {name!r} is not a number"
        hint = f" with {mark!r} as the decimal mark (see --decimal)" * is_number(cells[row])
        raise FileFault(fault + hint, int(sheet.lines[row]))
    units = {unit for suffix in numbers.suffixes if (unit := bare_unit(suffix))}
    if len(units) > 1:
        raise FileFault(f"{name!r} mixes the units {sorted(unit.name for unit in units)}")
    return numbers.values, next(iter(units), None)


def _channels(sheet: Sheet, wall: Integers, labels: list[int]) -> tuple[Integers, list[int]]:
    """Each row's channel, and the columns that tell channels apart, such as import and export."""
    channel = np.zeros(len(wall), dtype=np.int64)
    keys: list[int] = []

    def repeats(codes: Integers) -> int:
        return len(wall) - len(pd.unique(wall * (MAX_SERIES + 1) + codes))

    for column in labels:
        codes, words = pd.factorize(sheet.cells[:, column])
        if not 1 < len(words) <= MAX_SERIES:
            continue
        joint = pd.factorize(channel * len(words) + codes)[0]
        if joint.max() >= MAX_SERIES or joint.max() == channel.max():
            continue
        meanings = {(role_of(word), bare_unit(word)) for word in words}
        is_named = says(sheet.headers[column], "channel") or len(meanings - {(None, None)}) > 1
        if (
            is_named
            or repeats(channel) - repeats(joint) > len(wall) / (4 * MAX_SERIES) + 12
            or (repeats(channel) >= len(wall) / 4 > repeats(joint))
        ):
            channel, keys = joint, [*keys, column]
    return channel, keys


def _stated_above(sheet: Sheet) -> tuple[str | None, Unit | None]:
    """The role and the unit that the lines above the header give, if they give just one."""
    units = {unit for cell in sheet.preamble if (unit := bare_unit(cell))}
    if not units:
        titled = (unit_of(cell) for cell in sheet.preamble)
        units = {
            unit for unit in titled if unit and unit.quantity != "other" and len(unit.name) > 1
        }
    roles = {role_of(cell) for cell in sheet.preamble if cell.isalpha()} - {None}
    if roles == {"export"}:
        roles = set()  # as a title, the word means the file
    return roles.pop() if len(roles) == 1 else None, units.pop() if len(units) == 1 else None


def _described(
    sheet: Sheet, header: str, name: str, words: list[str], values: Floats, unit: Unit | None
) -> Column:
    """A column with what its header, its rows' own words or the preamble say of it."""
    role_above, unit_above = _stated_above(sheet)
    in_rows = next(filter(None, map(bare_unit, words)), None)
    in_names = next((u for u in map(unit_of, words) if u and u.quantity != "other"), None)
    unit = unit or unit_of(header) or in_rows or in_names or unit_above
    if says(header, "price") and unit and unit.quantity != "price":
        unit = None
    role = next(filter(None, map(role_of, [*words[:1], header, *words[1:]])), role_above)
    if not words or (role_of(header) and name == shown(header)):
        role = role_of(header) or role
    is_register = any(says(text, "register") for text in (header, *words))
    return Column(name, role, unit, values, is_register or None)


def _check_width(sheet: Sheet, numeric: list[int]) -> None:
    named = [column for column, header in enumerate(sheet.headers) if header]
    for column in numeric:
        if len(named) > 1 and column > named[-1] and sheet.separator == ",":
            row = np.argmax(sheet.cells[:, column] != "")
            raise FileFault(
                "it has more numbers than the header has names; "
                "a decimal comma needs quotes or another separator",
                int(sheet.lines[row]),
            )


def _by_day(
    sheet: Sheet, days: Readings, columns: list[int], name: str, words: list[str],
    options: ReadOptions,
) -> Readings:  # fmt: skip
    headers = [sheet.headers[column] for column in columns]
    values = np.column_stack([column.values for column in days.columns])
    wall = days.wall[:, None] + interval_clock(headers, days.wall, values, options)
    unit = next((column.unit for column in days.columns if column.unit), None)
    column = _described(sheet, headers[0], name or "value", words, values.ravel(), unit)
    return Readings(wall.ravel(), np.repeat(days.lines, len(columns)), (column,), marks="start")


def table_readings(sheet: Sheet, options: ReadOptions, notes: list[str]) -> Iterator[Readings]:
    times = times_of(sheet, options, notes)
    stamps, timed = times.stamps, timed_rows(sheet, times, notes)
    rows = Readings(
        stamps.dates + stamps.clock, sheet.lines, (), stamps.offsets, stamps.durations, times.marks
    ).take(timed)
    sheet = replace(sheet, cells=sheet.cells[timed], lines=rows.lines)
    others = [column for column in range(len(sheet.headers)) if column not in times.columns]
    by_day = [] if stamps.clock[timed].any() else interval_columns(sheet)
    numeric = by_day or [column for column in others if _holds_numbers(sheet.cells[:, column])]
    if not numeric:
        raise FileFault("found no column of numbers beside the times", int(sheet.lines[0]))
    if not by_day and len(numeric) > MAX_SERIES:
        raise FileFault(f"it has {len(numeric):,} series, and the limit is {MAX_SERIES}")
    _check_width(sheet, numeric)

    # Numbers may name a meter, too, but words are tried first.
    labels = [at for at in others if at not in numeric and not _holds_numbers(sheet.cells[:, at])]
    identifiers = [
        at for at in others if at not in labels and says(sheet.headers[at], "identifier")
    ]
    channel, keys = _channels(sheet, rows.wall, labels + identifiers)
    numeric = [column for column in numeric if column not in identifiers] or numeric
    evidence = (pd.unique(sheet.cells[:_DECIMAL_EVIDENCE_ROWS, column]) for column in numeric)
    later = (sheet.cells[_DECIMAL_EVIDENCE_ROWS:, column] for column in numeric)
    mark = decimal_mark(chain(*evidence, *later), sheet.separator, options.decimal)
    parsed = [
        Column("", None, unit, values)
        for values, unit in (_numbers(sheet, at, mark) for at in numeric)
    ]
    rows = replace(rows, columns=tuple(parsed))

    for code in range(channel.max() + 1):
        members = np.flatnonzero(channel == code)
        part, first = rows.take(members), sheet.cells[members[0]]
        constant = [at for at in labels if (sheet.cells[members, at] == first[at]).all()]
        words = [first[column] for column in dict.fromkeys(keys + constant) if first[column]]
        name = shown(" ".join(first[column] for column in keys))
        if by_day:
            yield _by_day(sheet, part, by_day, name, words, options)
            continue
        columns = []
        for at, column in zip(numeric, part.columns, strict=True):
            own = name if name and len(numeric) == 1 else f"{name} {sheet.name(at)}".strip()
            columns.append(
                _described(sheet, sheet.headers[at], own, words, column.values, column.unit)
            )
        yield replace(part, columns=tuple(columns))
