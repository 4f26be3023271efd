"""Opening a site's files, and the zips that hold them, and telling each one's format."""

import io
import os
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePath

import numpy as np

from ..errors import InputError
from ..files.store import PathLike
from ..files.text_files import FileFault, decode, read_bytes
from .green_button import green_button_readings
from .headers import NoTable
from .labels import shown
from .nem12 import nem12_readings, nem12_separator
from .options import CHOICES, ReadOptions
from .series import DAY, MAX_BYTES, MAX_CELLS, Log, Readings
from .sheet import sheet_from_text
from .stamps import OpenDateOrder
from .table import table_readings
from .workbook import ARCHIVE_DAMAGE, sheets_from_workbook

Paths = PathLike | Sequence[PathLike]

MAX_FILES = 4000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BINARY_FORMATS = {
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 file",
    b"MATLAB": "a MATLAB file",
    b"\x93NUMPY": "a NumPy file",
    b"\x1f\x8b": "a gzip archive",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!": "a RAR archive",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
}
_TEXT_FORMATS = {
    r'\{\s*["}]|\[\s*[\[{]': "JSON",
    r"(?s)<.*urn:schemas-microsoft-com:office:spreadsheet": "an Excel 2003 XML sheet",
    r"(?is)(?=<).*<(?:!doctype html|html|table)\b": "a web page (HTML)",
    r"UN[AB][:+]": "an EDIFACT (MSCONS) message",
    r"100,NEM13": "NEM13, which has no intervals",
}
#: A zip with one of these members is a document, and no folder of files.
_DOCUMENT_MEMBERS = {
    "xl/workbook.bin": "an xlsb workbook",
    "content.xml": "an OpenDocument file",
    "word/document.xml": "a Word document",
    "Index/Document.iwa": "an Apple Numbers document",
}


@dataclass(frozen=True)
class _Source:
    name: str
    content: bytes
    is_in_zip: bool = False


def as_list(paths: Paths) -> list[PathLike]:
    files = list(paths) if isinstance(paths, list | tuple) else [paths]
    if not 0 < len(files) <= MAX_FILES:
        raise InputError(f"give 1 to {MAX_FILES:,} meter files, got {len(files):,}")
    checked: list[PathLike] = []
    for file in files:
        if not isinstance(file, str | os.PathLike):
            raise InputError(f"a meter file must be given by its name, got {type(file).__name__}")
        checked.append(file)
    return checked


def title_of(paths: Paths) -> str:
    """The files' names, to stand before a message."""
    names = [str(path) for path in as_list(paths)]
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1} more files"


def _not_read(what: str) -> NoTable:
    remedy = "unpack it first" if what.endswith("archive") else "save the readings as CSV or xlsx"
    return NoTable(f"it is {what}, a format that battenv does not read: {remedy}")


def _member_names(content: bytes) -> list[str]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return archive.namelist()
    except ARCHIVE_DAMAGE:
        raise FileFault("it is a damaged workbook or zip") from None


def _is_folder_of_files(content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return False
    return not {"xl/workbook.xml", *_DOCUMENT_MEMBERS}.intersection(_member_names(content))


def _members(path: PathLike, content: bytes) -> Iterator[_Source]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = [
                member
                for member in archive.infolist()
                if not member.filename.endswith("/")
                and not re.search(r"(?:^|/)(?:\.[^./]|__MACOSX)", member.filename)
            ]
            if len(members) > MAX_FILES or sum(each.file_size for each in members) > MAX_BYTES:
                raise FileFault(
                    f"it unpacks to more than the limit of {MAX_BYTES // 2**20} MiB "
                    f"or {MAX_FILES:,} files"
                )
            for member in sorted(members, key=lambda each: each.filename):
                with archive.open(member) as stream:
                    unpacked = stream.read(member.file_size)
                yield _Source(f"{path}/{shown(member.filename)}", unpacked, is_in_zip=True)
    except FileFault:
        raise
    except ARCHIVE_DAMAGE:
        raise FileFault("it is a damaged or locked zip") from None


def _sources(paths: Paths) -> Iterator[_Source]:
    for path in as_list(paths):
        content = read_bytes(path, MAX_BYTES)
        try:
            if _is_folder_of_files(content):
                yield from _members(path, content)
            else:
                yield _Source(str(path), content)
        except FileFault as fault:
            raise fault.named(path) from None


def _workbook_format(content: bytes) -> str | None:
    if content.startswith(_OLD_EXCEL):
        return "xls"
    if not content.startswith(_ZIP):
        return None
    names = _member_names(content)
    if "xl/workbook.xml" in names:
        return "xlsx"
    documents = (what for member, what in _DOCUMENT_MEMBERS.items() if member in names)
    raise _not_read(next(documents, "an archive inside an archive"))


def _workbook_readings(content: bytes, options: ReadOptions, log: Log) -> list[Readings]:
    """Several sheets are read as so many files, each under its sheet's name."""
    sheets = sheets_from_workbook(content, options.sheet)
    return [
        replace(readings, source=shown(name) if len(sheets) > 1 else "")
        for name, sheet in sheets.items()
        for readings in table_readings(sheet, options, log)
    ]


def _readings(content: bytes, options: ReadOptions, log: Log) -> tuple[str, list[Readings]]:
    if kind := _workbook_format(content):
        return kind, _workbook_readings(content, options, log)
    for opening, what in _BINARY_FORMATS.items():
        if content.startswith(opening):
            raise _not_read(what)
    text, guessed = decode(content, options.encoding)
    if guessed:
        log.notes.append(
            f"the text is not UTF-8, and is read as {guessed} (--encoding changes this)"
        )
    if not text or text.isspace():
        raise NoTable("it is empty")
    head = text[:2000].lstrip()
    for pattern, what in _TEXT_FORMATS.items():
        if re.match(pattern, head):
            raise _not_read(what)
    if head.startswith("<"):
        found = green_button_readings(text.lstrip(), options.timezone, log.notes)
        return "Green Button", list(found)
    if separator := nem12_separator(text):
        return "NEM12", list(nem12_readings(text, separator, options.timezone, log.notes))
    return "text table", table_readings(sheet_from_text(text), options, log)


def from_source(readings: Readings, name: str) -> Readings:
    """The readings with their file's name, in their columns' faults too."""
    if readings.source:
        name = f"{name}/{readings.source}"
    columns = tuple(
        replace(each, fault=each.fault.named(name)) if isinstance(each.fault, FileFault) else each
        for each in readings.columns
    )
    return replace(readings, columns=columns, source=name)


def _shared_order(paths: Paths, options: ReadOptions) -> str | None:
    """The one order of day and month in which all the files' days follow each other."""
    fitting = []
    for order in CHOICES["date_order"]:
        with suppress(InputError):
            groups = read_sources(paths, replace(options, date_order=order), Log())[1]
            days = {day for each in groups for day in np.unique(each.wall // DAY).tolist()}
            if days and max(days) - min(days) == len(days) - 1:
                fitting.append(order)
    return fitting[0] if len(fitting) == 1 else None


def read_sources(paths: Paths, options: ReadOptions, log: Log) -> tuple[str, list[Readings]]:
    """The formats of these files, in words, and the readings of them all."""
    formats: list[str] = []
    groups: list[Readings] = []
    skipped: list[InputError] = []
    values = 0
    for source in _sources(paths):
        own = Log(columns=log.columns)
        try:
            kind, found = _readings(source.content, options, own)
        except FileFault as fault:
            if isinstance(fault, OpenDateOrder) and (order := _shared_order(paths, options)):
                log.notes[:] = [f"dates are read as {order}, in which the files' days follow on"]
                log.warnings.clear()
                return read_sources(paths, replace(options, date_order=order), log)
            if not (source.is_in_zip and isinstance(fault, NoTable)):
                raise fault.named(source.name) from None
            skipped.append(fault.named(source.name))
            continue
        values += sum(len(each.wall) * len(each.columns) for each in found)
        if values > MAX_CELLS:
            raise FileFault(f"there are more than the limit of {MAX_CELLS:,} values")
        is_alone = not source.is_in_zip and len(as_list(paths)) == 1
        prefix = "" if is_alone else f"{PurePath(source.name).name}: "
        log.notes += [prefix + note for note in own.notes]
        log.warnings += [prefix + warning for warning in own.warnings]
        formats.append(kind)
        groups += [from_source(each, source.name) for each in found]
    if skipped and not groups:
        raise skipped[0]
    log.warnings += [f"left out {fault}" for fault in skipped]
    return " and ".join(dict.fromkeys(formats)), groups
