"""What each of a table's columns is: an identifier, a flag, or numbers with a role and a unit."""

import re
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from ..files.text_files import FileFault
from .labels import folded, is_chosen, role_of, says, shown
from .numbers import MISSING, decimal_mark, is_number, parse_numbers
from .options import ReadOptions
from .series import OTHER_UNIT, Column, Unit
from .sheet import Sheet, sample_of
from .units import bare_unit, unit_of

_DECIMAL_EVIDENCE_ROWS = 50_000
_MOST_FLAG_VALUES = 6
#: A serial number, as written or as a spreadsheet has rounded it.
_LONG_NUMBER = re.compile(r"\W{0,2}(?:\d{9,}|\d[.,]\d+[eE]\+(?:09|[1-3]\d))\W?")
_OTHER_GOODS = re.compile(
    r"(?:natural )?(?:gas|water)(?: usage)?|wasser|eau|agua|warmt?e|m3|[gm]j|therms?|ccf|k?varh?"
)


def _is_row_count(cells: list[str]) -> bool:
    if len(cells) < 3 or not re.fullmatch("[0-9]{1,18}", cells[0]):
        return False
    return cells == [str(int(cells[0]) + row) for row in range(len(cells))]


def _class_by_cells(sheet: Sheet, column: int, sample: list[str]) -> str:
    """What a column of numbers is, when its header tells nothing."""
    distinct = set(sample)
    are_codes = says(sheet.headers[column], "way") or all(map(role_of, distinct))
    if len(distinct) <= _MOST_FLAG_VALUES and (are_codes or not all(map(is_number, distinct))):
        return "flag"
    if all(map(_LONG_NUMBER.fullmatch, distinct)) and 2 * len(distinct) <= len(sample):
        return "identifier"
    if _is_row_count(sheet.cells[:50, column].tolist()):
        return "identifier"
    if distinct <= {"0", "1"} or (len(distinct) == 1 and sample[0].isdigit()):
        return "flag"
    return "numbers"


def _class_of(sheet: Sheet, column: int, options: ReadOptions) -> str:
    header = sheet.headers[column]
    sample = [cell for cell in sample_of(sheet.cells[:, column]) if cell.lower() not in MISSING]
    if not sample:  # a column that is seldom used may hide among its dashes
        sample = [cell for cell in pd.unique(sheet.cells[:, column]) if cell.lower() not in MISSING]
    numbers, unit = sum(map(is_number, sample)), unit_of(header)
    if numbers and (is_chosen(sheet.name(column), options) or (unit and unit != OTHER_UNIT)):
        return "numbers"
    if not sample and unit and unit.is_electric:
        return "numbers"
    is_named = says(header, "identifier") or says(header, "channel")
    if not sample or 2 * numbers < len(sample):
        return "identifier" if is_named else "flag"
    if unit is None and (says(header, "flag") or says(header, "multiplier")):
        return "flag"
    if says(header, "identifier") and (role_of(header) is None or len(set(sample)) == 1):
        return "identifier"
    if unit or role_of(header) or says(header, "price"):
        return "numbers"
    return _class_by_cells(sheet, column, sample)


def classes_of(sheet: Sheet, columns: list[int], options: ReadOptions) -> dict[int, str]:
    """Each of these columns as "identifier", "flag" or "numbers"."""
    classes = {column: _class_of(sheet, column, options) for column in columns}
    measures = [at for at in columns if classes[at] == "numbers"]
    if all(unit_of(sheet.headers[at]) == OTHER_UNIT for at in measures):
        # With nothing else to read, constant figures are the readings after all.
        for column in columns:
            sample, header = sample_of(sheet.cells[:, column]), sheet.headers[column]
            is_plain = classes[column] == "flag" and not says(header, "flag")
            if is_plain and sample and all(map(is_number, sample)):
                classes[column] = "numbers"
    return classes


def _shared_mark(sheet: Sheet, columns: list[int], options: ReadOptions) -> str | None:
    """The decimal mark that these columns prove; None if they hold only the likes of 1,234."""
    first = (pd.unique(sheet.cells[:_DECIMAL_EVIDENCE_ROWS, column]) for column in columns)
    later = (sheet.cells[_DECIMAL_EVIDENCE_ROWS:, column] for column in columns)
    try:
        return decimal_mark(chain(*first, *later), sheet.separator, options.decimal)
    except FileFault:
        return None


def _parsed(sheet: Sheet, column: int, mark: str | None, options: ReadOptions) -> Column:
    cells, name, fault = sheet.cells[:, column], sheet.name(column), None
    try:
        mark = mark or decimal_mark(pd.unique(cells), sheet.separator, None)
    except FileFault as question:
        mark, fault = ".", question
    numbers = parse_numbers(cells, mark)
    if numbers.unreadable.any() and options.decimal is None and fault is None:
        # One column may be written by another program than the rest.
        own_mark = _shared_mark(sheet, [column], options) or mark
        if own_mark != mark and not (again := parse_numbers(cells, own_mark)).unreadable.any():
            numbers = again
    if numbers.unreadable.any() and fault is None:
        row = np.argmax(numbers.unreadable)
        message = f"{shown(cells[row])!r} under {name!r} is not a number"
        if is_number(cells[row]) and re.search("[.,]", cells[row]):
            message += f" with {mark!r} as the decimal mark (see --decimal)"
        fault = FileFault(message, int(sheet.lines[row]))
    units = {unit for suffix in numbers.suffixes if (unit := bare_unit(suffix))}
    if len(units) > 1:
        fault = FileFault(f"{name!r} mixes the units {sorted(unit.name for unit in units)}")
    unit = next(iter(units), OTHER_UNIT if "%" in numbers.suffixes else None)
    values = np.where(numbers.unreadable, 0.0, numbers.values)
    return Column(name, None, unit, values, fault=fault)


def parsed_columns(sheet: Sheet, columns: list[int], options: ReadOptions) -> tuple[Column, ...]:
    """The values of these columns, each with the unit that its cells write, and with any fault."""
    electricity_first = sorted(columns, key=lambda at: unit_of(sheet.headers[at]) == OTHER_UNIT)
    mark = _shared_mark(sheet, electricity_first, options)
    return tuple(_parsed(sheet, column, mark, options) for column in columns)


@dataclass(frozen=True)
class RowWords:
    """What the rows of one channel say of their numbers."""

    #: The cells that tell this channel from the others.
    keys: list[str]
    #: The other cells that all its rows share, by their column's header.
    shared: dict[str, str]
    #: From the column of units that goes with the numbers.
    unit: Unit | None


def stated_above(sheet: Sheet) -> tuple[str | None, Unit | None]:
    """The role and the unit that the lines above the header give, if they give just one."""
    units = {unit for cell in sheet.preamble if (unit := bare_unit(cell))}
    if not units:
        titled = (unit_of(cell) for cell in sheet.preamble)
        units = {unit for unit in titled if unit and len(unit.name) > 1}
    roles = {role_of(cell) for cell in sheet.preamble if cell.isalpha()} - {None}
    if roles == {"export"}:
        roles = set()  # as a title, the word means the file
    return roles.pop() if len(roles) == 1 else None, units.pop() if len(units) == 1 else None


def is_other_goods(word: str) -> bool:
    return bool(_OTHER_GOODS.fullmatch(folded(word)))


def _role(header: str, words: RowWords) -> str | None:
    own = role_of(header)
    if own in ("import", "export"):
        return own
    directions = [word for name, word in words.shared.items() if says(name, "direction")]
    directions = [word for word in directions if role_of(word) in ("import", "export")]
    texts = [*directions, *words.keys, header, *words.shared.values()]
    roles = [role for role in map(role_of, texts) if role]
    if roles[:1] == ["load"] and own not in (None, "load"):
        return own
    return next(iter(roles), None)


def described(
    column: Column, header: str, words: RowWords, above: tuple[str | None, Unit | None]
) -> Column:
    """A column with what its header, its rows' own words or the preamble say of it."""
    role_above, unit_above = above
    texts = [*words.keys, *words.shared.values()]
    in_names = next((unit for unit in map(unit_of, texts) if unit and unit != OTHER_UNIT), None)
    unit = column.unit or unit_of(header) or words.unit or in_names or unit_above
    is_other = any(unit_of(key) == OTHER_UNIT for key in words.keys) and unit is None
    is_other |= any(says(key, "not electricity") for key in words.keys)
    if is_other or any(map(is_other_goods, texts)):
        unit = OTHER_UNIT
    elif says(header, "price") and unit and unit.quantity != "price":
        unit = None
    is_register = any(says(text, "register") for text in (header, *texts))
    role = _role(header, words) or role_above
    return replace(column, role=role, unit=unit, cumulative=is_register or None)
