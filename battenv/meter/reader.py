"""Reading any meter file into series: choosing its format, and settling its units."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..errors import InputError, unknown_name
from ..files.store import PathLike
from ..files.text_files import FileFault, decode, read_bytes
from .green_button import green_button_readings
from .labels import bare_unit, folded, says
from .nem12 import nem12_readings, nem12_separator
from .options import ReadOptions
from .registers import is_register
from .resampling import interval_series, register_series
from .series import MAX_BYTES, MAX_CELLS, Column, Meter, Readings, Series, Unit
from .sheet import sheet_from_text
from .table import table_readings
from .timeline import timeline_of
from .workbook import sheet_from_workbook

UNIT_HINT = "give --unit with W, kW, MW, Wh, kWh or MWh, or for a price /kWh, /MWh or c/kWh"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def _readings(
    content: bytes, options: ReadOptions, notes: list[str]
) -> tuple[str, Iterable[Readings]]:
    if content.startswith(b"PK\x03\x04"):
        return "xlsx", table_readings(sheet_from_workbook(content, options.sheet), options, notes)
    if content.startswith(_OLD_EXCEL):
        raise FileFault("it is an old or locked Excel file: save it as xlsx or CSV")
    text, guessed = decode(content, options.encoding)
    if guessed:
        notes.append(f"the text is not UTF-8, and is read as {guessed} (--encoding changes this)")
    if not text or text.isspace():
        raise FileFault("it is empty")
    if text[:1000].lstrip().startswith("<"):
        return "Green Button", green_button_readings(text.lstrip(), options.timezone, notes)
    if separator := nem12_separator(text):
        return "NEM12", nem12_readings(text, separator, options.timezone, notes)
    return "text table", table_readings(sheet_from_text(text), options, notes)


def _given_units(text: str | None) -> dict[str | None, Unit]:
    """The units of `--unit`, by column; under None, the one for columns that state none."""
    units: dict[str | None, Unit] = {}
    for item in text.split(",") if text else ():
        name, _, spelled = item.rpartition("=")
        if (unit := bare_unit(spelled)) is None:
            raise InputError(f"unknown unit {spelled!r}: {UNIT_HINT}")
        units[folded(name) or None] = unit
    return units


def _with_units(groups: list[Readings], text: str | None) -> Iterator[Readings]:
    """Columns with distinct names, and with the units that the user gave."""
    units, seen = _given_units(text), Counter[str]()
    columns = [column for group in groups for column in group.columns]
    names = {folded(column.name): column.name for column in columns}
    for name in units.keys() - names.keys() - {None}:
        raise FileFault(str(unknown_name("series in --unit", name, names.values())))
    if None in units and all(column.unit not in (None, units[None]) for column in columns):
        raise FileFault(
            f"every series states its unit, and none is {units[None].name}: "
            f"to overrule one, give --unit '{columns[0].name}={units[None].name}'"
        )

    def settled(column: Column) -> Column:
        seen[column.name] += 1
        name = column.name + f" {seen[column.name]}" * (seen[column.name] > 1)
        general = units.get(None)
        is_priced = says(column.name, "price")
        if general and (general.quantity == "price") != is_priced and (is_priced or column.role):
            general = None if len(columns) > 1 else general
        return replace(column, name=name, unit=units.get(folded(name)) or column.unit or general)

    for group in groups:
        yield replace(group, columns=tuple(map(settled, group.columns)))


def _series(
    group: Readings, options: ReadOptions, notes: list[str], unitless: list[str]
) -> Iterator[Series]:
    if all(np.isnan(column.values).all() for column in group.columns):
        notes.append(f"{group.columns[0].name!r} holds no number")
        return
    line = timeline_of(group, options, notes)
    for column in line.readings.columns:
        if np.isnan(column.values).all():
            continue
        if not is_register(column, line.instants, options.cumulative):
            unitless += [column.name] * (column.unit is None)
            yield interval_series(column, line, notes)
        elif column.unit is None and not (np.nan_to_num(column.values) % 1).any():
            unitless.append(column.name)  # whole numbers may well be Wh
            yield interval_series(column, line, notes)
        else:
            if column.unit is None:
                column = replace(column, unit=Unit("kWh", "energy"))
                notes.append(f"{column.name!r} is taken to count kWh (--unit changes this)")
            yield register_series(column, line, notes)


def _meter(content: bytes, options: ReadOptions) -> Meter:
    notes: list[str] = []
    unitless: list[str] = []
    kind, groups = _readings(content, options, notes)
    series, cells = [], 0
    for group in _with_units(list(groups), options.unit):
        for each in _series(group, options, notes, unitless):
            series.append(each)
            if (cells := cells + len(each.values)) > MAX_CELLS:
                raise FileFault(f"its series span more than the limit of {MAX_CELLS:,} intervals")
    if not series:
        raise FileFault("it holds no readings")
    if unitless:
        message = f"no unit is stated for {', '.join(map(repr, unitless[:6]))}: {UNIT_HINT}"
        if all(each.kind == "other" for each in series) and 2 * len(unitless) >= len(series):
            raise FileFault(message)
        notes.append(message)
    return Meter(kind, tuple(series), list(dict.fromkeys(notes)))


def read_meter(path: PathLike, options: ReadOptions | None = None) -> Meter:
    """Every series in a CSV, TSV, xlsx, Green Button or NEM12 file."""
    try:
        return _meter(read_bytes(path, MAX_BYTES), options or ReadOptions())
    except FileFault as fault:
        raise fault.named(path) from None
