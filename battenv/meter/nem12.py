"""NEM12, the Australian market's format: a 200 record names a channel, and 300 records are days."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Floats
from ..files.text_files import FileFault
from .labels import shown
from .numbers import parse_numbers
from .series import (
    DAY,
    HOUR,
    MAX_ROWS,
    MAX_SERIES,
    MINUTE,
    OTHER_UNIT,
    Column,
    Readings,
    Unit,
    counted,
)
from .stamps import parse_stamps
from .units import bare_unit

_ROLES = {"E": "import", "B": "export"}
_CHANNEL_FIELDS = (
    "kind",
    "nmi",
    "setup",
    "register",
    "suffix",
    "stream",
    "meter",
    "unit",
    "minutes",
)
_MARKET_OFFSET = 10 * HOUR
_OPENING = re.compile(
    r'^"?(?:100"?([,;\t]) ?"?NEM12|200"?([,;\t])(?:.*\n)+?"?300\W+\d{8})', re.I | re.M
)


@dataclass
class _Channel:
    suffix: str
    unit: Unit
    days: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)


def nem12_separator(text: str) -> str | None:
    found = _OPENING.search("\n".join(text[:4096].split("\n")[:12]))
    return (found[1] or found[2]) if found else None


def _day_values(record: list[str], count: int, line: int) -> Floats:
    cells = np.array([cell.replace(",", ".") for cell in record[2 : 2 + count]], dtype=object)
    quality = "".join(record[2 + count : 3 + count])
    numbers = parse_numbers(cells, ".") if len(cells) == count else None
    if numbers is None or numbers.unreadable.any() or re.match(r"[\d.]", quality):
        raise FileFault(f"a 300 record of this channel must hold {count} numbers", line)
    return numbers.values * np.nan if quality.upper() == "N" else numbers.values


def _readings(name: str, channel: _Channel) -> Readings:
    stamps = parse_stamps(np.array(channel.days, dtype=object), "dmy", [])
    if not stamps.readable.all():
        row = int(np.argmin(stamps.readable))
        raise FileFault(f"cannot read the date {shown(channel.days[row])!r}", channel.lines[row])
    counts = np.array([len(day) for day in channel.values])
    durations = np.repeat(DAY // counts, counts)
    wall = np.repeat(stamps.dates, counts) + durations * np.concatenate([*map(np.arange, counts)])
    role = _ROLES.get(channel.suffix[:1].upper())
    column = Column(name, role, channel.unit, np.concatenate(channel.values), cumulative=False)
    return Readings(wall, np.repeat(channel.lines, counts), (column,), None, durations, "start")


def nem12_readings(
    text: str, separator: str, zone: str | None, notes: list[str]
) -> Iterator[Readings]:
    if text.count(separator) > MAX_ROWS * 4:
        raise FileFault(f"it has more than the limit of {MAX_ROWS * 4:,} values")
    channels: dict[tuple[str, str], _Channel] = {}
    channel, count, estimated = None, 0, 0
    for line, content in enumerate(text.split("\n"), 1):
        try:
            record = [cell.strip() for cell in next(csv.reader([content], delimiter=separator))]
        except csv.Error:
            raise FileFault("it is not a NEM12 record", line) from None
        kind = record[0] if record else ""
        if kind == "200":
            details = dict(zip(_CHANNEL_FIELDS, record, strict=False))
            minutes = details.get("minutes", "")
            if not re.fullmatch(r"0{0,2}[1-9][0-9]?", minutes) or DAY % (int(minutes) * MINUTE):
                raise FileFault("a 200 record's ninth field must be the interval in minutes", line)
            unit, count = bare_unit(details["unit"]) or OTHER_UNIT, DAY // MINUTE // int(minutes)
            suffix = details["suffix"]
            channel = channels.setdefault((details["nmi"], suffix), _Channel(suffix, unit))
            if channel.unit != unit or len(channels) > MAX_SERIES:
                raise FileFault("a channel changes its unit, or there are too many", line)
        elif kind == "300":
            if channel is None:
                raise FileFault("a 300 record comes before any 200 record", line)
            channel.values.append(_day_values(record, count, line))
            channel.days.append(record[1])
            channel.lines.append(line)
            estimated += "".join(record[2 + count : 3 + count])[:1].upper() in ("E", "F", "S", "V")
        elif kind == "400" and channel and channel.values and record[3:4] == ["N"]:
            if not all(re.fullmatch("[0-9]{1,4}", cell) for cell in record[1:3]):
                raise FileFault("a 400 record must give a first and a last interval", line)
            channel.values[-1][max(int(record[1]) - 1, 0) : int(record[2])] = np.nan
        elif kind[:1].isdigit() and kind not in ("100", "400", "500", "900"):
            raise FileFault(f"{shown(kind)!r} is not a kind of NEM12 record", line)
    if estimated:
        notes.append(f"the file marks readings on {counted(estimated, 'day')} as not actual")
    if zone is None:
        notes.append("times are market time, UTC+10 all year (--timezone gives the local clock)")
    several = len({meter for meter, _ in channels}) > 1
    for (meter, suffix), channel in channels.items():
        if channel.days:
            found = _readings(shown(f"{meter} {suffix}" if several else suffix), channel)
            yield (
                replace(found, offsets=np.full_like(found.wall, _MARKET_OFFSET)) if zone else found
            )
