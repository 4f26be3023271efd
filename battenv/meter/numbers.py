"""Numbers as people write them: either decimal mark, grouped digits, currency signs and units."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..files.text_files import FileFault
from .labels import shown
from .series import Cells

MAX_SIZE = 1e15
#: A total may differ by this share from the sum of its rounded parts.
_ROUNDED_SHARE = 0.005
#: It is at least this many times the largest of them.
_TOTAL_TIMES = 3
_DASHES = {"", "-", "--", "---", "–", "—", "?"}
MISSING = _DASHES | {"na", "n/a", "n/e", "n.a.", "n.v.t.", "#n/a", "#nv", "nan", "none", "null"}
MISSING |= {"missing", "no data", "unavailable", "unknown"}
_SIGN = r"(?:[A-Z]{0,2}[$€£¥₹¢]|USD|EUR|GBP|CHF|AUD|kr\.?|zł)"
_NUMBER = re.compile(
    rf"(?P<bracket>\()?(?P<sign>[-+])?{_SIGN}?(?P<inner>-)?"
    r"(?P<digits>[.,]?\d[\d.,]{0,40})(?P<exponent>[eE][-+]?\d{1,3})?(?P<trailing>-)?"
    rf"(?P<unit>(?:{_SIGN}|c|ct|p)?/?(?i:[km]?wh?)|{_SIGN}|%)?(?(bracket)\))",
    re.ASCII,
)
_SPACING = {**dict.fromkeys(map(ord, " \t\u00a0\u2009\u202f'’")), 0x2212: "-", 0x2013: "-"}
_OTHER_MARK = {".": ",", ",": "."}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}
_PLAIN = {mark: re.compile(rf"[-+\d\{mark}eE\n]*", re.ASCII) for mark in ".,"}


def _parts(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell.translate(_SPACING).removeprefix("=").strip('"'))


def is_number(cell: str) -> bool:
    return _parts(cell) is not None


def ends_in_total(values: Floats) -> bool:
    """Whether the last figure stands out above the others, and is their sum."""
    if len(values) < 2 or np.isnan(values[-1]):
        return False
    total, rest = values[-1], np.nan_to_num(values[:-1])
    is_near = abs(total - rest.sum()) < _ROUNDED_SHARE * abs(total)
    return bool(is_near and abs(total) > _TOTAL_TIMES * np.abs(rest).max())


def cells_end_in_total(cells: Cells) -> bool:
    """The same for any column of a table's cells, with either decimal mark."""
    columns = (cells[:, at] for at, last in enumerate(cells[-1]) if is_number(last))
    return any(ends_in_total(parse_numbers(each, mark).values) for each in columns for mark in ".,")


def _mark_shown_by(digits: str) -> str | None:
    """The decimal mark that these digits prove, "?" if they could be read two ways."""
    marks = [sign for sign in digits if sign in ".,"]
    if len(set(marks)) == 2:
        return marks[-1]
    if len(marks) > 1:
        return _OTHER_MARK[marks[0]] if _GROUPED[marks[0]].fullmatch(digits) else None
    if not marks:
        return None
    return "?" if _GROUPED[marks[0]].fullmatch(digits) else marks[0]


def decimal_mark(cells: Iterable[str], separator: str, chosen: str | None) -> str:
    """The first mark that a cell proves. "1,234" alone proves nothing."""
    if chosen:
        return {"point": ".", "comma": ","}[chosen]
    doubtful = ""
    for cell in cells:
        if ("." in cell or "," in cell) and (parts := _parts(cell)):
            mark = _mark_shown_by(parts["digits"])
            if mark == "?":
                doubtful = doubtful or cell
            elif mark:
                return mark
    if doubtful and ("," in doubtful or separator == ";"):
        raise FileFault(
            f"the mark in {shown(doubtful)!r} could set off decimals or thousands: "
            "give --decimal point or --decimal comma"
        )
    return "."


def _value(cell: str, mark: str) -> tuple[float, str] | None:
    if cell.strip().lower() in MISSING:
        return np.nan, ""
    if (parts := _parts(cell)) is None:
        return None
    grouping = _OTHER_MARK[mark]
    whole, _, fraction = parts["digits"].partition(mark)
    if (grouping in whole and not _GROUPED[grouping].fullmatch(whole)) or (
        fraction and not fraction.isdigit()
    ):
        return None
    size = float(f"{whole.replace(grouping, '')}.{fraction}{parts['exponent'] or ''}")
    negative = parts["sign"] == "-" or parts["inner"] or parts["trailing"] or parts["bracket"]
    return -size if negative else size, parts["unit"] or ""


@dataclass(frozen=True, eq=False)
class Numbers:
    values: Floats
    #: Cells that are neither a number nor a usual sign for none.
    unreadable: Flags
    #: What the cells write after their numbers.
    suffixes: frozenset[str]


def _plain_values(cells: Cells, mark: str) -> Floats | None:
    """The quick way, for cells that are nothing but numbers."""
    text = "\n".join(cells)
    if not _PLAIN[mark].fullmatch(text) or text.count("\n") != len(cells) - 1:
        return None
    try:
        return np.array([float(cell or "nan") for cell in text.replace(mark, ".").split("\n")])
    except ValueError:
        return None


def parse_numbers(cells: Cells, mark: str) -> Numbers:
    codes, distinct = pd.factorize(cells)
    values, suffixes = _plain_values(distinct, mark), set[str]()
    unreadable = np.zeros(len(distinct), dtype=bool)
    if values is None:
        parsed = [_value(cell, mark) for cell in distinct]
        values = np.array([each[0] if each else np.nan for each in parsed], dtype=float)
        unreadable = np.array([each is None for each in parsed], dtype=bool)
        suffixes = {each[1] for each in parsed if each and each[1]}
    unreadable |= np.abs(values) > MAX_SIZE
    values[unreadable] = np.nan
    return Numbers(values[codes], unreadable[codes], frozenset(suffixes))
