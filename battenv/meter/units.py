"""The units that headers and cells state, and those that the user gives."""

import re
from dataclasses import replace

from ..errors import InputError, unknown_name
from ..files.text_files import FileFault
from .labels import folded, is_chosen, says
from .options import ReadOptions
from .series import OTHER_UNIT, Column, Readings, Unit

UNIT_HINT = "give --unit with W, kW, MW, Wh, kWh or MWh, or for a price /kWh, /MWh or c/kWh"

_OTHER_SPELLINGS = {
    "квт": "kw",
    "мвт": "mw",
    "wч": "wh",
    "千瓦时": " kwh",
    "千瓦": " kw",
    "kilowatt": "kw",
    "megawatt": "mw",
    "watt": "w",
}
_PER_ENERGY = re.compile(r"(?:/|\bper|\bpro|\bpar|\bpor) ?(?P<prefix>[km]?)wh[re]?s?\b")
_AMOUNT = re.compile(r"(?P<prefix>k|\bm|\b)w(?P<hours>hr?)?s?\b(?! ?(?:/|per\b) ?(?:m|k?w))")
_CENTS = re.compile(r"¢|\b(?:c|ct|cts|cents?|centimes?|p|pence|rp|rappen|ore|øre|snt)\b")
_CURRENCY = re.compile(r"[$€£¥]|\b(?:usd|eur|euro|gbp|chf|aud|cad|nzd|sek|nok|dkk|pln|jpy)\b")
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3}
_JOULES_PER_KWH = 3.6e6
_PREFIXES = {"": "", "k": "k", "m": "M"}
_MULTIPLIED = re.compile(r"\s*(?P<times>-?\d{1,9}(?:\.\d{1,15})?)\s*[*x]?\s*(?P<unit>\D.*)")
_UNIT_LABEL = re.compile(r"^(?:units?|uom|unite|einheit|unidad|eenheid|values in)\b:?")


def _price_unit(prefix: str, words: str) -> Unit:
    if _CENTS.search(words):
        return Unit(f"cents/{_PREFIXES[prefix]}Wh", "price", 0.01 / _KILO[prefix])
    return Unit(f"/{_PREFIXES[prefix]}Wh", "price", 1 / _KILO[prefix])


def unit_of(text: str) -> Unit | None:
    """The unit that a header states. One that is not of electricity or its price is `other`."""
    words = folded(text)
    for spelling, usual in _OTHER_SPELLINGS.items():
        words = words.replace(spelling, usual)
    words = re.sub(r"ws? ?(?:hours?|stunden?|h|ч)\b", "wh", words)
    words = re.sub(r"\b([km]) (?=wh?\b)", r"\1", words)
    words = re.sub(r"wh ?/ ?h\b", "w", words)
    per, amount = _PER_ENERGY.search(words), _AMOUNT.search(words)
    is_money = says(text, "price") or _CURRENCY.search(words)
    if per:
        return OTHER_UNIT if "co2" in words else _price_unit(per["prefix"], words)
    if amount and amount["hours"] and is_money:
        return _price_unit(amount["prefix"], words)
    if says(text, "price"):
        return None
    if says(text, "not electricity"):
        return OTHER_UNIT
    if "[j]" in words:  # as EnergyPlus writes it
        return Unit("J", "energy", 1 / _JOULES_PER_KWH)
    if amount:
        name, factor = f"{_PREFIXES[amount['prefix']]}W", _KILO[amount["prefix"]]
        if amount["hours"]:
            return Unit(f"{name}h", "energy", factor)
        return Unit(name, "power", factor)
    return OTHER_UNIT if is_money or says(text, "other") else None


def bare_unit(text: str) -> Unit | None:
    """The unit of a cell that holds little else: "kWh", "[W]", "Unit: kW", "EUR/MWh"."""
    words = _UNIT_LABEL.sub("", folded(text)).strip(" :[]()")
    unit = unit_of(words) if len(words) <= 16 else None
    if unit is None or unit.quantity == "other":
        return None
    return unit if unit.quantity == "price" or len(words) <= 4 or "watt" in words else None


def _given_unit(text: str) -> Unit:
    """A unit such as kWh, or a multiple of one: 4*W for watts per kW of a 4 kW array."""
    multiple = _MULTIPLIED.fullmatch(text)
    if (unit := bare_unit(multiple["unit"] if multiple else text)) is None:
        raise InputError(f"unknown unit {text!r}: {UNIT_HINT}")
    if multiple is None:
        return unit
    times = multiple["times"]
    return Unit(f"{times}*{unit.name}", unit.quantity, float(times) * unit.factor)


def _given_units(text: str | None, columns: list[Column]) -> tuple[dict[str, Unit], Unit | None]:
    """The units of `--unit` by folded name, and the one for columns that state none."""
    by_name: dict[str, Unit] = {}
    general = None
    names = {folded(column.name): column.name for column in columns}
    rest = text or ""
    while rest:
        # A name may hold commas, so the longest known name that fits is taken first.
        name, equals, tail = rest.partition("=")
        if not equals or ("," in name and folded(name) not in names):
            spelled, _, rest = rest.partition(",")
            general = _given_unit(spelled)
            continue
        if folded(name) not in names:
            raise FileFault(str(unknown_name("series in --unit", name, names.values())))
        spelled, _, rest = tail.partition(",")
        by_name[folded(name)] = _given_unit(spelled)
    if general and all(column.unit not in (None, general) for column in columns):
        raise FileFault(
            f"every series states its unit, and none is {general.name}: "
            f"to overrule one, give --unit '{columns[0].name}={general.name}'"
        )
    return by_name, general


def _suits(unit: Unit, column: Column, twice: set[str | None]) -> bool:
    """Whether a unit for all columns can be meant for this one.

    `twice` has the roles with both a column that is named as a power and one that is not.
    """
    if unit.quantity == "energy" and column.role in twice and says(column.name, "power"):
        return False
    if unit.quantity == "price":
        return says(column.name, "price") or column.role is None
    return not says(column.name, "price")


def _is_side_measure(column: Column) -> bool:
    """A peak demand, or an inverter's DC input: in watts, but no flow through the site."""
    if column.unit is None or not column.unit.is_electric:
        return False
    if says(column.name, "direct current"):
        return column.role != "load"
    return column.unit.quantity == "power" and says(column.name, "peak")


def with_units(groups: list[Readings], options: ReadOptions) -> list[Readings]:
    """The readings with the user's units, and with side measures marked as `other`."""
    columns = [column for group in groups for column in group.columns]
    by_name, general = _given_units(options.unit, columns)

    unitless = [column for column in columns if column.unit is None and column.role is not None]
    powers = {column.role for column in unitless if says(column.name, "power")}
    twice = powers & {column.role for column in unitless if not says(column.name, "power")}

    def given(column: Column) -> Column:
        unit = by_name.get(folded(column.name), column.unit)
        if unit is None and general and (len(columns) == 1 or _suits(general, column, twice)):
            unit = general
        return replace(column, unit=unit)

    has_flows = any(
        column.unit and column.unit.is_electric and not _is_side_measure(column)
        for column in map(given, columns)
    )

    def settled(column: Column) -> Column:
        column = given(column)
        if has_flows and _is_side_measure(column) and not is_chosen(column.name, options):
            return replace(column, unit=OTHER_UNIT)
        return column

    return [replace(group, columns=tuple(map(settled, group.columns))) for group in groups]
