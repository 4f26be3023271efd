"""A table's readings: a column, a block or an alternating row for each series, or a row a day."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from ..arrays import Integers
from ..files.text_files import FileFault
from .blocks import blocks_of
from .columns import RowWords, classes_of, described, is_other_goods, parsed_columns, stated_above
from .day_intervals import interval_clock, interval_columns
from .labels import role_of, says, shown
from .numbers import MISSING, ends_in_total
from .options import ReadOptions
from .series import DAY, MAX_SERIES, Column, Log, Readings, Unit
from .sheet import Sheet, side_by_side
from .times import times_of
from .units import bare_unit

_MOST_ROWS_AN_HOUR = 12
_FACTOR = re.compile(r"(?:^|[:=] *)(\d{1,6}(?:[.,]\d{1,6})?)$")


def _channels(sheet: Sheet, wall: Integers, labels: list[int]) -> tuple[Integers, list[int]]:
    """Each row's channel, and the columns that tell channels apart, such as import and export."""
    channel = np.zeros(len(wall), dtype=np.int64)
    keys: list[int] = []

    def repeats(codes: Integers) -> int:
        return len(wall) - len(pd.unique(wall * (MAX_SERIES + 1) + codes))

    candidates = []
    for column in labels:
        codes, words = pd.factorize(sheet.cells[:, column])
        if 1 < len(words) <= MAX_SERIES:
            meanings = {(role_of(word), bare_unit(word), is_other_goods(word)) for word in words}
            meanings.discard((None, None, False))
            header = sheet.headers[column]
            is_named = says(header, "channel") or says(header, "way") or len(meanings) > 1
            candidates.append((not meanings, column, codes, is_named))
    # Words with a meaning are tried first, so that a flag does not take their place.
    for _, column, codes, is_named in sorted(candidates):
        joint = pd.factorize(channel * MAX_SERIES + codes)[0]
        if joint.max() >= MAX_SERIES or joint.max() == channel.max():
            continue
        # A clock that goes back repeats an hour of every channel, whatever the labels.
        by_chance = len(wall) / (4 * MAX_SERIES) + _MOST_ROWS_AN_HOUR * (channel.max() + 1)
        if (
            is_named
            or repeats(channel) - repeats(joint) > by_chance
            or (repeats(channel) >= len(wall) / 4 > repeats(joint))
        ):
            channel, keys = joint, [*keys, column]
    return channel, keys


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


def _unit_beside(column: int, numeric: list[int], units: dict[int, Unit]) -> Unit | None:
    """From the next column of units, or the one before in a table whose units come first."""
    if units and min(units) < min(numeric) and max(units) < max(numeric):
        return units[max(at for at in units if at < column)]
    following = [unit for at, unit in units.items() if at > column]
    return following[0] if following else next(reversed(units.values()), None)


def _channel_words(
    sheet: Sheet, rows: Integers, labels: list[int], keys: list[int]
) -> tuple[dict[str, str], dict[int, Unit]]:
    """The words that all of a channel's rows share, by header, and its units, by column."""
    shared, units = {}, {}
    for column in labels:
        words = pd.unique(sheet.cells[rows, column])
        given = [word for word in words[:MAX_SERIES] if word.lower() not in MISSING]
        if len({word.lower() for word in given}) == 1 and (unit := bare_unit(given[0])):
            units[column] = unit
        elif len(words) == 1 and given and column not in keys:
            shared[sheet.name(column)] = given[0]
    return shared, units


def _by_day(days: Readings, headers: list[str], options: ReadOptions) -> Readings:
    """A column for each interval of the day, as one column."""
    values = np.column_stack([column.values for column in days.columns])
    wall = days.wall[:, None] + interval_clock(headers, days.wall, values, options)
    column = replace(
        days.columns[0],
        values=values.ravel(),
        unit=next((each.unit for each in days.columns if each.unit), None),
        fault=next((each.fault for each in days.columns if each.fault), None),
    )
    return Readings(wall.ravel(), np.repeat(days.lines, len(headers)), (column,), marks="start")


def _without_flagged_zeros(
    columns: tuple[Column, ...], sheet: Sheet, labels: list[int], log: Log
) -> tuple[Column, ...]:
    """A zero in a row whose status says "missing" is a gap."""
    is_missing = np.zeros(len(sheet.cells), dtype=bool)
    statuses = [at for at in labels if says(sheet.headers[at], "flag")]
    if len(statuses) == 1:  # of several, it is not known which goes with which column
        codes, words = pd.factorize(sheet.cells[:, statuses[0]])
        if len(words) <= MAX_SERIES:
            is_missing = np.array([says(word, "missing") for word in words])[codes]
    if not any((each.values[is_missing] == 0).any() for each in columns):
        return columns
    log.notes.append(f"zeros that {sheet.name(statuses[0])!r} marks as missing are gaps")
    return tuple(
        replace(each, values=np.where(is_missing & (each.values == 0), np.nan, each.values))
        for each in columns
    )


def _without_dated_total(
    columns: tuple[Column, ...], lines: Integers, log: Log
) -> tuple[Column, ...]:
    """A first or last row of totals may have a date, such as that of the download."""
    for direction, line in ((1, lines[-1]), (-1, lines[0])):
        if line and any(ends_in_total(each.values[::direction]) for each in columns):
            log.notes.append(f"skipped line {line}, which holds the totals")
            return tuple(
                replace(each, values=np.where(lines == line, np.nan, each.values))
                for each in columns
            )
    return columns


def _block_readings(
    sheet: Sheet,
    rows: Readings,
    title: str,
    time_columns: tuple[int, ...],
    options: ReadOptions,
    log: Log,
) -> Iterator[Readings]:
    """The readings of a sheet that holds one block. `rows` has its times."""
    by_day = [] if (rows.wall % DAY).any() else interval_columns(sheet)
    others = [at for at in range(len(sheet.headers)) if at not in time_columns]
    classes = classes_of(sheet, [at for at in others if at not in by_day], options)
    numeric = by_day or [at for at in classes if classes[at] == "numbers"]
    labels = [at for at in classes if classes[at] != "numbers"]
    if not numeric:
        raise FileFault("found no column of numbers beside the times", int(sheet.lines[0]))
    if not by_day and len(numeric) > MAX_SERIES:
        raise FileFault(f"it has {len(numeric):,} series, and the limit is {MAX_SERIES}")
    _check_width(sheet, numeric)
    log.columns |= {sheet.name(at): classes[at] for at in labels if sheet.headers[at]}
    parsed = _without_dated_total(parsed_columns(sheet, numeric, options), sheet.lines, log)
    rows = replace(rows, columns=_without_flagged_zeros(parsed, sheet, labels, log))
    channel, keys = _channels(sheet, rows.wall, labels)
    above = stated_above(sheet)
    for code in range(channel.max() + 1):
        members = np.flatnonzero(channel == code)
        part, places = rows.take(members), numeric
        key_words = list(filter(None, [title, *sheet.cells[members[0], keys]]))
        shared, units = _channel_words(sheet, members, labels, keys)
        name = shown(" ".join(key_words))
        if by_day:
            part = _by_day(part, [sheet.headers[at] for at in by_day], options)
            places, name = by_day[:1], name or "value"
        columns = []
        for at, column in zip(places, part.columns, strict=True):
            own = name if name and len(places) == 1 else f"{name} {sheet.name(at)}".strip()
            words = RowWords(key_words, shared, _unit_beside(at, places, units))
            columns.append(described(replace(column, name=own), sheet.headers[at], words, above))
        yield replace(part, columns=tuple(columns))


def _warn_of_multiplier(sheet: Sheet, log: Log) -> None:
    """A meter behind transformers states a factor, and the file does not say if it is applied."""
    stated = list(pairwise([*sheet.preamble, ""]))
    stated += zip(sheet.headers, sheet.cells[0], strict=True)
    for label, beside in stated:
        if not says(label, "multiplier"):
            continue
        found = _FACTOR.search(label) or _FACTOR.fullmatch(beside)
        if found and (factor := float(found[1].replace(",", "."))) not in (0, 1):
            log.warnings.append(
                f"the file states a multiplier of {factor:g}, which is not applied: if the "
                f"readings lack it, give it with their unit, as --unit 'NAME={factor:g}*kWh'"
            )


def _one_tables_readings(sheet: Sheet, options: ReadOptions, log: Log) -> list[Readings]:
    times = times_of(sheet, options, log)
    stamps = times.stamps
    rows = Readings(
        stamps.dates + stamps.clock, sheet.lines, (), stamps.offsets, stamps.durations, times.marks
    )
    blocks = blocks_of(sheet, times, options.duplicates is not None, log)
    log.columns |= {sheet.name(column): "time" for column in times.columns}
    if "*" not in (options.unit or ""):
        _warn_of_multiplier(sheet, log)
    found: list[Readings] = []
    for block in blocks:
        own = replace(sheet, headers=block.headers, preamble=block.preamble)
        if len(block.rows) < len(sheet.cells) or (np.diff(block.rows) < 0).any():
            own = replace(own, cells=sheet.cells[block.rows], lines=sheet.lines[block.rows])
        found += _block_readings(
            own, rows.take(block.rows), block.title, times.columns, options, log
        )
    return found


def table_readings(sheet: Sheet, options: ReadOptions, log: Log) -> list[Readings]:
    """The readings of every table, block and channel of a sheet."""
    tables = side_by_side(sheet)
    return [each for table in tables for each in _one_tables_readings(table, options, log)]
