"""Green Button (ESPI) XML: blocks of readings, linked to the type that gives their unit."""

import calendar
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ..arrays import Integers
from ..files.text_files import FileFault
from .labels import shown
from .numbers import MAX_SIZE
from .series import DAY, HOUR, MAX_ROWS, MAX_SERIES, Column, Readings, Unit

_ROLES = {"1": "import", "4": "net", "19": "export"}
_UNITS: dict[str, Any] = {"72": ("Wh", "energy"), "38": ("W", "power")}
_RUNNING_TOTALS = ("1", "3", "9")
_MAX_DEPTH = 32
_LAST_SECOND = 5e9


@dataclass
class _Entry:
    links: dict[str, list[str]] = field(default_factory=dict)
    #: The fields of the ReadingType or LocalTimeParameters that it holds.
    kind: str = ""
    values: dict[str, str] = field(default_factory=dict)
    #: Start, duration and value.
    readings: list[tuple[float, ...]] = field(default_factory=list)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _leaves(element: Element) -> dict[str, str]:
    return {_tag(each): (each.text or "").strip() for each in element.iter()}


def _number(fields: dict[str, str], name: str, limit: float, default: str = "") -> float:
    text = fields.get(name) or default
    try:
        if abs(value := float(text)) <= limit:
            return value
    except ValueError:
        pass
    raise FileFault(f"<{name}> must be a number of a usual size, got {shown(text)!r}")


def _entries(text: str) -> Iterator[_Entry]:
    entry, depth, count = _Entry(), 0, 0
    for event, element in iterparse(io.StringIO(text), ("start", "end")):
        depth += 1 if event == "start" else -1
        if depth > _MAX_DEPTH or count > MAX_ROWS:
            raise FileFault(f"it nests over {_MAX_DEPTH} deep or has over {MAX_ROWS:,} readings")
        tag = _tag(element) if event == "end" else ""
        if tag == "IntervalReading":
            fields, count = _leaves(element), count + 1
            start = _number(fields, "start", _LAST_SECOND)
            duration = _number(fields, "duration", _LAST_SECOND, "0")
            value = _number(fields, "value", MAX_SIZE) if fields.get("value") else np.nan
            entry.readings.append((start, duration, value))
            element.clear()
        elif tag == "link":
            entry.links.setdefault(element.get("rel", ""), []).append(element.get("href", ""))
        elif tag in ("ReadingType", "LocalTimeParameters"):
            entry.kind, entry.values = tag, _leaves(element)
        elif tag == "entry" or (tag and not depth):
            yield entry
            entry = _Entry()
            element.clear()


def _type_of(block: _Entry, types: list[_Entry], by_link: dict[str, _Entry]) -> _Entry:
    if len(types) == 1:
        return types[0]
    for link in block.links.get("up", []) + block.links.get("self", []):
        for known in (link, link.partition("/IntervalBlock")[0]):
            if known in by_link:
                return by_link[known]
    raise FileFault("its readings are linked to no ReadingType, so their unit is unknown")


def _rule_moment(rule: int, year: int) -> int:
    """The clock time of a change, which ESPI packs into bits."""
    month, operator, day, weekday = rule >> 28, rule >> 25 & 7, rule >> 20 & 31, rule >> 17 & 7
    first_weekday, length = calendar.monthrange(year, month)
    matching = range((weekday - 1 - first_weekday) % 7 + 1, length + 1, 7)
    if operator == 1:
        day = next((each for each in matching if each >= day), matching[-1])
    elif operator:
        day = matching[min(operator - 2, len(matching) - 1)]
    midnight = calendar.timegm((year, month, 1, 0, 0, 0)) + (day - 1) * DAY
    return midnight + (rule >> 12 & 31) * HOUR + (rule & 0xFFF)


def _offsets(instants: Integers, zone: dict[str, str]) -> Integers:
    standard = int(_number(zone, "tzOffset", 15 * HOUR, "0"))
    saving = int(_number(zone, "dstOffset", 2 * HOUR, "0"))
    offsets = np.full(len(instants), standard)
    years = instants.astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970
    try:
        rules = [int(zone.get(name, ""), 16) for name in ("dstStartRule", "dstEndRule")]
        for year in np.unique(years).tolist():
            begins, ends = (_rule_moment(rule, year) - standard for rule in rules)
            summer = (instants >= begins) ^ (instants >= ends - saving) ^ (ends < begins)
            offsets[(years == year) & summer] += saving
    except (ValueError, OverflowError):  # FFFFFFFF, or none, means no daylight saving
        pass
    return offsets


def _readings(kind: dict[str, str], rows: Any, zone: dict[str, str] | None, name: str) -> Readings:
    starts, durations = rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64)
    unit = Unit("", "other")
    if kind.get("uom") in _UNITS and kind.get("commodity", "1") in ("", "0", "1", "2"):
        scale = 10 ** _number(kind, "powerOfTenMultiplier", 12, "0")
        unit_name, quantity = _UNITS[kind["uom"]]
        unit = Unit(unit_name, quantity, scale / 1000)
    role = _ROLES.get(kind.get("flowDirection", "1"))
    # Utilities label interval data as running totals often enough that only the data can tell.
    cumulative = None if kind.get("accumulationBehaviour") in _RUNNING_TOTALS else False
    column = Column(name, role, unit, rows[:, 2], cumulative)
    offsets = 0 * starts if zone is None else _offsets(starts, zone) if zone else None
    wall = starts if offsets is None else starts + offsets
    return Readings(
        wall, 0 * starts, (column,), offsets, durations if durations.all() else None, "start"
    )


def green_button_readings(text: str, timezone: str | None, notes: list[str]) -> Iterator[Readings]:
    try:
        entries = list(_entries(text))
    except DefusedXmlException:
        raise FileFault("it defines XML entities, which are refused") from None
    except ParseError as error:
        raise FileFault("it is not well-formed XML", error.position[0]) from None
    types = [entry for entry in entries if entry.kind == "ReadingType"]
    by_address = {link: entry for entry in types for link in entry.links.get("self", [])}
    by_link: dict[str, Any] = {}
    for entry in entries:
        related = entry.links.get("related", [])
        if linked := [by_address[link] for link in related if link in by_address]:
            by_link |= dict.fromkeys(related + entry.links.get("self", []), linked[0])
    zone = next((entry.values for entry in entries if entry.kind == "LocalTimeParameters"), None)
    if zone and not timezone and not _number(zone, "tzOffset", 15 * HOUR, "0"):
        zone = {}
        notes.append("tzOffset is 0, so times are taken as the local clock's (see --timezone)")

    blocks: dict[tuple[int, str], tuple[_Entry, list[Any]]] = {}
    for entry in (entry for entry in entries if entry.readings):
        kind = _type_of(entry, types, by_link)
        meter = "".join(entry.links.get("self", [])[:1]).partition("/MeterReading")
        blocks.setdefault((id(kind), meter[0] * bool(meter[1])), (kind, []))[1].extend(
            entry.readings
        )
    if not 0 < len(blocks) <= MAX_SERIES:
        raise FileFault(f"Green Button XML must hold 1 to {MAX_SERIES} series of IntervalReading")
    for kind, rows in blocks.values():
        name = _ROLES.get(kind.values.get("flowDirection", "1"), "readings")
        yield _readings(kind.values, np.array(rows), zone, name)
