"""The short form of a tariff, which people write by hand in TOML."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arrays import Flags
from ..errors import InputError, unknown_name
from ..meter.labels import shown
from ..parameters import check_integer, check_number
from .model import (
    TIER_UNITS,
    WEEK_SHAPE,
    DemandCharge,
    EnergyPeriod,
    Ratchet,
    Tariff,
    Tiers,
    checked_list,
    checked_tiers,
)

_AMOUNTS = (
    "fixed_per_month", "fixed_per_day", "minimum_per_month", "minimum_per_day", "minimum_per_year",
)  # fmt: skip
_KEYS = (
    "name",
    *_AMOUNTS,
    "export",
    "netting",
    "demand_window_minutes",
    "energy",
    "demand",
    "prices",
)
_SHARED_KEYS = ("name", "price", "tiers", "months", "days", "hours")
_ENERGY_KEYS = (*_SHARED_KEYS, "tier_unit", "export_price")
_DEMAND_KEYS = (*_SHARED_KEYS, "per_day", "ratchet", "ratchet_months_back", "ratchet_source_months")
_DAY_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAYS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)} | {
    name: range(day, day + 1) for day, name in enumerate(_DAY_NAMES)
}
_HOURS = re.compile(r"([0-9]{1,2})(?::(00|15|30|45))? ?[-–] ?([0-9]{1,2})(?::(00|15|30|45))?")
Table = dict[str, Any]


def check_keys(where: str, table: Table, known: Iterable[str]) -> None:
    for key in table:
        if key not in known:
            raise unknown_name(f"key in {where}", shown(key), known)


def _word(name: str, value: Any, known: Iterable[str]) -> Any:
    for word in known:
        if isinstance(value, str) and value.strip().lower() == word.lower():
            return word
    raise unknown_name(name, shown(str(value)), known)


def _items(name: str, value: Any) -> list[Any]:
    return checked_list(name, value if isinstance(value, list) else [value])


def _months(name: str, value: Any) -> list[int]:
    months = range(1, 13) if value is None else _items(name, value)
    return [check_integer(name, month, at_least=1, at_most=12) for month in months]


def _quarters(name: str, text: Any) -> list[int]:
    """The quarter-hours of a range such as "22:00-06:30", which may pass midnight."""
    found = _HOURS.fullmatch(text.strip()) if isinstance(text, str) else None
    first, end = (
        (4 * int(found[at]) + int(found[at + 1] or 0) // 15 for at in (1, 3)) if found else (0, 0)
    )
    if first == end or max(first, end) > 96:
        raise InputError(
            f'{name} must be a range of quarter-hours such as "16:00-21:00", '
            f"got {shown(str(text))!r}"
        )
    return [quarter % 96 for quarter in range(first, end if end > first else end + 96)]


def _applies(where: str, entry: Table) -> Flags:
    months = [month - 1 for month in _months(f"{where}.months", entry.get("months"))]
    names = (
        _word(f"{where}.days", each, _DAYS) for each in _items(where, entry.get("days", "all"))
    )
    ranges = _items(f"{where}.hours", entry.get("hours", "0-24"))
    quarters = [quarter for text in ranges for quarter in _quarters(f"{where}.hours", text)]
    applies = np.zeros(WEEK_SHAPE, dtype=bool)
    applies[np.ix_(months, [day for name in names for day in _DAYS[name]], quarters)] = True
    return applies


def _tiers(where: str, entry: Table) -> Tiers:
    if ("price" in entry) == ("tiers" in entry):
        raise InputError(f"{where} needs either price or tiers")
    if "price" in entry:
        return checked_tiers(where, [(None, check_number(f"{where}.price", entry["price"]))])
    pairs: list[tuple[float | None, float]] = []
    for at, tier in enumerate(checked_list(f"{where}.tiers", entry["tiers"], dict)):
        check_keys(name := f"{where}.tiers[{at}]", tier, ("up_to", "price"))
        limit = check_number(f"{name}.up_to", tier["up_to"], above=0) if "up_to" in tier else None
        pairs.append((limit, check_number(f"{name}.price", tier.get("price"))))
    if pairs[-1][0] is not None:
        raise InputError(f"{where}.tiers: the last tier must have no up_to")
    return checked_tiers(f"{where}.tiers", pairs)


def _entries(content: Table, kind: str, keys: Iterable[str]) -> list[tuple[str, Table]]:
    given = content.get(kind, [])
    tables = (
        checked_list(kind, [given] if isinstance(given, dict) else given, dict)
        if given != []
        else []
    )
    entries = [(f"{kind}[{at}]", table) for at, table in enumerate(tables)]
    for where, table in entries:
        check_keys(where, table, keys)
    return entries


def _demand_charge(where: str, entry: Table) -> DemandCharge:
    share = check_number(f"{where}.ratchet", entry.get("ratchet", 0), at_least=0, at_most=1)
    back = entry.get("ratchet_months_back", 11)
    ratchet = Ratchet(
        (share,) * 12,
        check_integer(f"{where}.ratchet_months_back", back, at_least=1, at_most=120),
        tuple(_months(f"{where}.ratchet_source_months", entry.get("ratchet_source_months"))),
    )
    if not share and any(key.startswith("ratchet_") for key in entry):
        raise InputError(f"{where} needs ratchet, the share of the earlier peak")
    if not isinstance(per_day := entry.get("per_day", False), bool):
        raise InputError(f"{where}.per_day must be true or false")
    name = shown(str(entry.get("name", where)))
    return DemandCharge(
        name, _tiers(where, entry), _applies(where, entry), per_day, (ratchet,) * bool(share)
    )


def short_form_tariff(content: Table) -> Tariff:
    check_keys("the tariff", content, _KEYS)
    export, has_series = content.get("export", 0.0), "prices" in content
    rule: Any = _word("export", export, ("net", "series")) if isinstance(export, str) else "rate"
    export_price = check_number("export", export) if rule == "rate" else 0.0
    if rule == "series" and not has_series:
        raise InputError('export = "series" needs a [prices] table')
    entries = _entries(content, "energy", _ENERGY_KEYS)
    if has_series:
        entries.insert(0, ("prices", {"price": 0.0}))
    periods, schedule = [], np.full(WEEK_SHAPE, -1)
    for at, (where, entry) in enumerate(entries):
        if rule != "rate" and "export_price" in entry:
            raise InputError(f'{where}.export_price cannot go with export = "{rule}"')
        unit = _word(f"{where}.tier_unit", entry.get("tier_unit", "kWh"), TIER_UNITS)
        sell = check_number(f"{where}.export_price", entry.get("export_price", export_price))
        periods.append(EnergyPeriod(_tiers(where, entry), unit, sell))
        schedule[_applies(where, entry)] = at
    for month, day, quarter in np.argwhere(schedule < 0)[:1]:
        raise InputError(
            f"no [[energy]] entry covers {_DAY_NAMES[day]} {quarter // 4:02}:{quarter % 4 * 15:02} "
            f"in month {month + 1}: begin with one that has only a price"
        )
    for at, (where, _) in enumerate(entries):
        if where != "prices" and not (schedule == at).any():
            raise InputError(f"{where} never applies, since later entries win: put it after them")
    window = content.get("demand_window_minutes")
    if window is not None:
        window = check_number("demand_window_minutes", window, at_least=1, at_most=1440)
    amounts: dict[str, Any] = {
        name: check_number(name, content.get(name, 0.0)) for name in _AMOUNTS
    }
    return Tariff(
        name=shown(str(content.get("name", "tariff"))),
        periods=tuple(periods),
        schedule=schedule,
        demand=tuple(_demand_charge(*each) for each in _entries(content, "demand", _DEMAND_KEYS)),
        demand_window_minutes=window,
        export=rule,
        netting=_word(
            "netting", content.get("netting", "instantaneous"), ("instantaneous", "hourly", "none")
        ),
        has_price_series=has_series,
        states_export="export" in content or any(period.export_price for period in periods),
        definition=content | ({"prices": {}} if has_series else {}),
        **amounts,
    )
