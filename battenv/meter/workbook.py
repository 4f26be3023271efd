"""Excel workbooks, as xlsx or xls."""

import io
import lzma
import re
import zipfile
import zlib
from datetime import datetime, time, timedelta

import numpy as np
from python_calamine import CalamineWorkbook

from ..errors import unknown_name
from ..files.text_files import FileFault
from .headers import NoTable
from .labels import role_of
from .series import MAX_BYTES
from .sheet import Sheet, check_size, sheet_from_cells

ARCHIVE_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    RuntimeError,
    ValueError,
    OSError,
)


def _check_parts(content: bytes) -> None:
    """A sheet is unpacked whole, up to its farthest cell, so its extent is checked first."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise FileFault(f"it unpacks to more than the limit of {MAX_BYTES // 2**20} MiB")
        for member in archive.infolist():
            part = archive.read(member)
            if b"<!ENTITY" in part:
                raise FileFault("it defines XML entities, which are refused")
            if b"sheetData" in part:
                letters = set(re.findall(rb"r=[\"']([A-Za-z]+)\d", part))
                rows = set(re.findall(rb"r=[\"'][A-Za-z]*(\d{1,15})", part))
                check_size(max(map(int, rows), default=1), max(map(_column, letters), default=1))


def _column(letters: bytes) -> int:
    return sum(
        (code - ord("A") + 1) * 26**place for place, code in enumerate(letters[:6].upper()[::-1])
    )


def _text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from looking like a thousand and more.
        text = repr(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text
    if isinstance(value, time):
        value = timedelta(
            0, 3600 * value.hour + 60 * value.minute + value.second, value.microsecond
        )
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime) and value.microsecond and value.year < 9999:
        value = (value + timedelta(seconds=0.5)).replace(microsecond=0)
    return str(value)


def _sheet(book: CalamineWorkbook, name: str) -> Sheet:
    rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False) or [[""]]
    cells = np.array([list(map(_text, row)) for row in rows], dtype=object, ndmin=2)
    return sheet_from_cells(cells, np.arange(1, len(cells) + 1), "")


def _chosen_names(chosen: str | None, names: list[str]) -> list[str]:
    if chosen in names:
        return [name for name in names if name == chosen]
    if chosen in (None, "all"):
        return names
    wanted = list(dict.fromkeys(str(chosen).split("+")))
    for name in wanted:
        if name not in names:
            raise FileFault(str(unknown_name("sheet", name, names)))
    return wanted


def sheets_from_workbook(content: bytes, chosen: str | None) -> dict[str, Sheet]:
    """The sheets chosen as "A+B" or "all"; or else the only one, or one for each named role."""
    sheets, faults = {}, []
    try:
        if zipfile.is_zipfile(io.BytesIO(content)):
            _check_parts(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        for name in _chosen_names(chosen, book.sheet_names):
            try:
                sheets[name] = _sheet(book, name)
            except FileFault as fault:
                if chosen is not None and not (chosen == "all" and isinstance(fault, NoTable)):
                    raise
                faults.append(fault)
    except FileFault:
        raise
    except BaseException as error:  # the Rust library's panics are not Exceptions
        if isinstance(error, ARCHIVE_DAMAGE) or re.search(
            "calamine|pyo3", str(type(error).__mro__)
        ):
            raise FileFault("it is a damaged or locked workbook") from None
        raise
    tables = {name: sheet for name, sheet in sheets.items() if len(sheet.cells) > 1} or sheets
    roles = {role_of(name) for name in tables} & {"load", "solar", "import", "export"}
    if len(tables) > max(len(roles), 1) and chosen is None:
        raise FileFault(
            f"several sheets hold readings: give --sheet with one of {list(tables)}, "
            "or --sheet all (or A+B) if they are parts of one site"
        )
    if not tables:
        raise faults[0] if faults else FileFault("it has no sheets")
    return tables
