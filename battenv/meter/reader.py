"""Reading a site's files into series, each with its unit, its kind and a regular clock."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..files.text_files import FileFault
from .joining import joined
from .options import MeterWarning, ReadOptions
from .plan import plan_of
from .registers import is_net_register, is_register, never_falls, resets_daily
from .resampling import interval_series, register_series
from .roles import with_roles
from .series import (
    MAX_CELLS,
    OTHER_UNIT,
    Column,
    Log,
    Meter,
    Readings,
    Series,
    Unit,
    counted,
    listed,
    runs_of,
)
from .sources import Paths, read_sources, title_of
from .summaries import without_summaries
from .timeline import Timeline, by_step, timeline_of, with_marks
from .units import UNIT_HINT, with_units


def _timelines(groups: list[Readings], options: ReadOptions, log: Log) -> list[Timeline]:
    """The timelines of one file. Rows that make none stop the reader only if all do."""
    lines, faults = [], []
    for group in (part for each in groups for part in by_step(each)):
        columns = tuple(each for each in group.columns if not np.isnan(each.values).all())
        if empty := [repr(each.name) for each in group.columns if each not in columns]:
            log.notes.append(f"there is no number under {listed(empty)}")
        if not columns:
            continue
        try:
            lines.append(timeline_of(replace(group, columns=columns), options, log))
        except FileFault as fault:
            faults.append(fault)
            remarks = log.notes if all(c.unit == OTHER_UNIT for c in columns) else log.warnings
            remarks.append(f"left out {listed(repr(each.name) for each in columns)}: {fault}")
    if faults and not lines:
        raise faults[0].named(groups[0].source)
    span = min(each.wall.min() for each in groups), max(each.wall.max() for each in groups)
    return with_marks(lines, span, log.notes)


def _series(column: Column, line: Timeline, is_total: bool | None, log: Log) -> Series:
    name = column.name
    if is_total is None:
        question = FileFault(
            f"{name!r} only rises, and may be a running total: give --cumulative or --no-cumulative"
        )
        column = replace(column, fault=column.fault or question.named(line.readings.source))
    # With no unit, whole numbers may well be Wh.
    if not is_total or (column.unit is None and not (np.nan_to_num(column.values) % 1).any()):
        return interval_series(column, line)
    if column.unit is None:
        column = replace(column, unit=Unit("kWh", "energy"))
        log.notes.append(f"{name!r} is taken to count kWh (--unit changes this)")
    return register_series(column, line, log.notes)


def _file_series(groups: list[Readings], options: ReadOptions, log: Log) -> Iterator[Series]:
    lines = _timelines(groups, options, log)
    columns = {column: line for line in lines for column in line.readings.columns}
    totals = {
        column: is_register(column, line.instants, options.cumulative)
        for column, line in columns.items()
    }
    for column, line in columns.items():
        is_total = totals[column]
        registers = [each for each in columns if totals[each] and each.unit == column.unit]
        if registers and (never_falls(column) or is_net_register(column, registers)):
            is_total = True  # beside running totals, so is one that stands still or runs back
        is_open = is_total is False and options.cumulative is None and column.cumulative is None
        is_energy = column.unit is not None and column.unit.quantity == "energy"
        if is_open and is_energy and resets_daily(column, line.instants):
            log.warnings.append(
                f"{column.name!r} rises through each day and then drops: if it counts the day's "
                "total so far, give --cumulative"
            )
        yield _series(column, line, is_total, log)


def _check_units(series: list[Series], log: Log) -> None:
    unitless = [repr(each.name) for each in series if each.quantity == "unknown"]
    if unitless:
        message = f"no unit is stated for {listed(unitless)}: {UNIT_HINT}"
        if all(each.kind == "other" for each in series) and 2 * len(unitless) >= len(series):
            raise FileFault(message)
        log.notes.append(message)


def load_meter(paths: Paths, options: ReadOptions) -> Meter:
    """The series of these files, with any fault of a single series kept in it for later."""
    log = Log()
    kind, groups = read_sources(paths, options, log)
    if not groups:
        raise FileFault("it holds no readings")
    by_source: dict[str, list[Readings]] = {}
    for group in with_units(joined(groups, options.duplicates is not None, log), options):
        by_source.setdefault(group.source, []).append(group)
    series, cells = [], 0
    for own in by_source.values():
        for each in _file_series(own, options, log):
            series.append(each)
            if (cells := cells + len(each.values)) > MAX_CELLS:
                raise FileFault(f"its series span more than the limit of {MAX_CELLS:,} intervals")
    if not series:
        raise FileFault("it holds no readings")
    _check_units(series, log)
    series = with_roles(without_summaries(series, options, log), options, log)
    notes, doubts = (list(dict.fromkeys(each)) for each in (log.notes, log.warnings))
    return Meter(kind, tuple(series), notes, doubts, log.columns)


def _gap_notes(series: Iterable[Series]) -> Iterator[str]:
    for each in series:
        firsts, ends = runs_of(np.isnan(each.values))
        if len(firsts) and each.kind != "other":
            yield (
                f"{each.name!r} has no reading for {counted((ends - firsts).sum(), 'interval')}, "
                f"in {counted(len(firsts), 'gap')} from {each.starts[firsts[0]]:%Y-%m-%d %H:%M}; "
                "its total leaves them out"
            )


def for_listing(meter: Meter, options: ReadOptions) -> Meter:
    """The meter with a word on each gap and fault. The fault of a series in use is raised."""
    faulty = [each for each in meter.series if each.fault and each.kind != "other"]
    needed = faulty
    if faulty:
        with suppress(FileFault):
            needed = [each for part in plan_of(meter, options).parts.values() for each in part]
    for each in needed:
        if each.fault is not None:
            raise each.fault
    doubts = [f"the figures for {each.name!r} are not reliable: {each.fault}" for each in faulty]
    notes = [*meter.notes, *_gap_notes(meter.series)]
    return replace(meter, notes=notes, warnings=meter.warnings + doubts)


def warn_of(paths: Paths, messages: Iterable[str]) -> None:
    """Issue each message as a `MeterWarning`, at the line that called the public function."""
    for message in messages:
        warnings.warn(f"{title_of(paths)}: {message}", MeterWarning, stacklevel=3)


def read_meter(path: Paths, options: ReadOptions | None = None) -> Meter:
    """Every series in CSV, TSV, Excel, Green Button or NEM12 files, with its gaps left open.

    Args:
        path: A meter file, a zip of them, or a list of one site's files.
        options: What the files leave open.

    Returns:
        The series, and what was assumed or repaired. Each of its `warnings` is also issued as a
        `MeterWarning`.

    Raises:
        InputError: A file cannot be read, or leaves open something that an option settles.
    """
    options = options or ReadOptions()
    try:
        meter = for_listing(load_meter(path, options), options)
    except FileFault as fault:
        raise fault.named(title_of(path)) from None
    warn_of(path, meter.warnings)
    return meter
