"""Green Button (ESPI) XML: blocks of readings, linked to the type that gives their unit."""

import calendar
import io
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ..arrays import Floats, Integers
from ..files.text_files import FileFault
from .headers import NoTable
from .labels import shown
from .numbers import MAX_SIZE
from .series import DAY, HOUR, MAX_ROWS, MAX_SERIES, OTHER_UNIT, Column, Readings, Unit

_ROLES = {"1": "import", "4": "net", "19": "export"}
_UNITS = {"72": Unit("Wh", "energy", 1e-3), "38": Unit("W", "power", 1e-3)}
_ELECTRICITY = ("", "0", "1", "2")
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


def _type_in_words(fields: dict[str, str]) -> dict[str, str]:
    """A ReadingType's fields for a block that names its own unit, as Duke Energy's do."""
    power = {"wh": "0", "kwh": "3", "mwh": "6"}.get(fields["unitOfMeasure"].lower())
    if power is None or fields.get("serviceType", "electric").lower() != "electric":
        return {}
    return {"uom": "72", "powerOfTenMultiplier": power}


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
        elif tag == "interval" and "unitOfMeasure" in (fields := _leaves(element)):
            entry.kind, entry.values = "ReadingType", _type_in_words(fields)
        elif tag == "entry" or (tag and not depth):
            yield entry
            entry = _Entry()
            element.clear()


def _type_of(block: _Entry, types: list[_Entry], by_link: dict[str, _Entry]) -> _Entry:
    if block.kind == "ReadingType":
        return block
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


def _unit(kind: dict[str, str]) -> Unit:
    if kind.get("uom") not in _UNITS or kind.get("commodity", "1") not in _ELECTRICITY:
        return OTHER_UNIT
    unit = _UNITS[kind["uom"]]
    return replace(unit, factor=unit.factor * 10 ** _number(kind, "powerOfTenMultiplier", 12, "0"))


def _readings(
    kind: dict[str, str], rows: Floats, zone: dict[str, str] | None, has_energy: bool
) -> Readings:
    starts, durations = rows.T[:2].astype(np.int64)
    unit, role = _unit(kind), _ROLES.get(kind.get("flowDirection", "1"))
    name = role if role and unit.is_electric else "readings"
    if unit.quantity == "power" and has_energy:
        name, unit = "peak demand", OTHER_UNIT
    elif has_energy and durations.min() > DAY + HOUR:
        name, unit = "billed total", OTHER_UNIT
    # Utilities label interval data as running totals often enough that only the data can tell.
    cumulative = None if kind.get("accumulationBehaviour") in _RUNNING_TOTALS else False
    column = Column(name, role, unit, rows[:, 2], cumulative)
    offsets = None
    if zone is None:
        offsets = np.zeros_like(starts)
    elif zone:
        offsets = _offsets(starts, zone)
    wall = starts if offsets is None else starts + offsets
    return Readings(
        wall,
        np.zeros_like(starts),
        (column,),
        offsets,
        durations if durations.all() else None,
        "start",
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
    by_link: dict[str, _Entry] = {}
    for entry in entries:
        related = entry.links.get("related", [])
        if linked := [by_address[link] for link in related if link in by_address]:
            by_link |= dict.fromkeys(related + entry.links.get("self", []), linked[0])
    zone = next((entry.values for entry in entries if entry.kind == "LocalTimeParameters"), None)
    if zone and not timezone and not _number(zone, "tzOffset", 15 * HOUR, "0"):
        zone = {}
        notes.append("tzOffset is 0, so times are taken as the local clock's (see --timezone)")

    blocks: dict[tuple[int, str], tuple[_Entry, list[tuple[float, ...]]]] = {}
    for entry in (entry for entry in entries if entry.readings):
        kind = _type_of(entry, types, by_link)
        link = entry.links.get("self", [""])[0]
        meter = link.partition("/MeterReading")[0] if "/MeterReading" in link else ""
        _, rows = blocks.setdefault((id(kind), meter), (kind, []))
        rows.extend(entry.readings)
    if not blocks:
        raise NoTable("it is XML with no IntervalReading, and only Green Button XML is read")
    if len(blocks) > MAX_SERIES:
        raise FileFault(f"it has {len(blocks):,} series, and the limit is {MAX_SERIES}")
    has_energy = any(
        _unit(kind.values).quantity == "energy" and any(length <= DAY for _, length, _ in rows)
        for kind, rows in blocks.values()
    )
    for kind, rows in blocks.values():
        yield _readings(kind.values, np.array(rows), zone, has_energy)
