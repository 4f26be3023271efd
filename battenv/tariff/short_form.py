"""The short form of a tariff, which people write by hand in TOML."""

import re
from collections.abc import Iterable

import numpy as np

from ..arrays import Flags, Integers
from ..errors import InputError
from ..meter.labels import shown
from ..parameters import check_integer, check_number
from .fields import (
    Table,
    check_keys,
    checked_flag,
    checked_list,
    checked_tables,
    checked_tiers,
    checked_word,
)
from .model import (
    TIER_UNITS,
    WEEK_SHAPE,
    DemandCharge,
    EnergyPeriod,
    ExportRule,
    Netting,
    Ratchet,
    Tariff,
    Tiers,
)

#: Keys that a URDB record may have too. `reading` applies them.
ADDED_KEYS = ("holidays", "tax_multiplier", "export_prices")
_KEYS = (
    "name",
    "fixed_per_month",
    "fixed_per_day",
    "minimum_per_month",
    "minimum_per_day",
    "minimum_per_year",
    "export",
    "net_metering",
    "netting",
    "demand_window_minutes",
    "energy",
    "demand",
    "prices",
    *ADDED_KEYS,
)
_SHARED_KEYS = ("name", "price", "tiers", "months", "days", "hours")
_ENERGY_KEYS = (*_SHARED_KEYS, "tier_unit", "export_price")
_DEMAND_KEYS = (*_SHARED_KEYS, "per_day", "ratchet", "ratchet_months_back", "ratchet_source_months")
_EXPORT_WORDS: tuple[ExportRule, ...] = ("net", "series")
_NETTINGS: tuple[Netting, ...] = ("instantaneous", "hourly", "none")
_DAY_NAMES = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAYS = {"all": range(7), "weekdays": range(5), "weekends": range(5, 7)} | {
    name: range(day, day + 1) for day, name in enumerate(_DAY_NAMES)
}
_HOURS = re.compile(r"([0-9]{1,2})(?::(00|15|30|45))? ?[-–] ?([0-9]{1,2})(?::(00|15|30|45))?")
_QUARTERS = 96


def _items(name: str, value: object) -> list[object]:
    return checked_list(name, value if isinstance(value, list) else [value])


def _months(name: str, value: object) -> list[int]:
    months = range(1, 13) if value is None else _items(name, value)
    return [check_integer(name, month, at_least=1, at_most=12) for month in months]


def _quarter(hour: str, minute: str | None) -> int:
    return 4 * int(hour) + int(minute or 0) // 15


def _quarters(name: str, text: object) -> list[int]:
    """The quarter-hours of a range such as "22:00-06:30", which may pass midnight."""
    found = _HOURS.fullmatch(text.strip()) if isinstance(text, str) else None
    if found:
        first, end = _quarter(found[1], found[2]), _quarter(found[3], found[4])
        if first != end and max(first, end) <= _QUARTERS:
            length = (end - first) % _QUARTERS or _QUARTERS
            return [(first + step) % _QUARTERS for step in range(length)]
    raise InputError(
        f'{name} must be a range of quarter-hours such as "16:00-21:00", got {shown(str(text))!r}'
    )


def _applies(where: str, entry: Table) -> Flags:
    months = [month - 1 for month in _months(f"{where}.months", entry.get("months"))]
    names = _items(f"{where}.days", entry.get("days", "all"))
    days = [day for name in names for day in _DAYS[checked_word(f"{where}.days", name, _DAYS)]]
    ranges = _items(f"{where}.hours", entry.get("hours", "0-24"))
    quarters = [quarter for text in ranges for quarter in _quarters(f"{where}.hours", text)]
    applies = np.zeros(WEEK_SHAPE, dtype=bool)
    applies[np.ix_(sorted(set(months)), sorted(set(days)), sorted(set(quarters)))] = True
    return applies


def _tiers(where: str, entry: Table) -> Tiers:
    if ("price" in entry) == ("tiers" in entry):
        raise InputError(f"{where} needs either price or tiers")
    if "price" in entry:
        return checked_tiers(where, [(None, check_number(f"{where}.price", entry["price"]))])
    pairs: list[tuple[float | None, float]] = []
    tiers = checked_tables(f"{where}.tiers", entry["tiers"])
    for at, tier in enumerate(tiers):
        name = f"{where}.tiers[{at}]"
        check_keys(name, tier, ("up_to", "price"))
        limit = check_number(f"{name}.up_to", tier["up_to"], above=0) if "up_to" in tier else None
        pairs.append((limit, check_number(f"{name}.price", tier.get("price"))))
    if "up_to" in tiers[-1]:
        raise InputError(f"{where}.tiers: the last tier must have no up_to")
    return checked_tiers(f"{where}.tiers", pairs)


def _entries(content: Table, kind: str, keys: Iterable[str]) -> list[tuple[str, Table]]:
    given = content.get(kind, [])
    if given == []:
        return []
    tables = checked_tables(kind, [given] if isinstance(given, dict) else given)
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
    return DemandCharge(
        name=shown(str(entry.get("name", where))),
        tiers=_tiers(where, entry),
        applies=_applies(where, entry),
        per_day=checked_flag(f"{where}.per_day", entry.get("per_day", False)),
        ratchets=(ratchet,) if share else (),
    )


def _energy_period(where: str, entry: Table, rule: ExportRule, export: float) -> EnergyPeriod:
    if rule != "rate" and "export_price" in entry:
        raise InputError(f'{where}.export_price cannot go with export = "{rule}"')
    return EnergyPeriod(
        tiers=_tiers(where, entry),
        tier_unit=checked_word(f"{where}.tier_unit", entry.get("tier_unit", "kWh"), TIER_UNITS),
        export_price=check_number(f"{where}.export_price", entry.get("export_price", export)),
    )


def _schedule(entries: list[tuple[str, Table]]) -> Integers:
    schedule = np.full(WEEK_SHAPE, -1)
    for at, (where, entry) in enumerate(entries):
        schedule[_applies(where, entry)] = at
    if (schedule < 0).any():
        month, day, quarter = np.argwhere(schedule < 0)[0]
        raise InputError(
            f"no [[energy]] entry covers {_DAY_NAMES[day]} {quarter // 4:02}:{quarter % 4 * 15:02} "
            f"in month {month + 1}: begin with one that has only a price"
        )
    for at, (where, _) in enumerate(entries):
        if where != "prices" and not (schedule == at).any():
            raise InputError(f"{where} never applies, since later entries win: put it after them")
    return schedule


def _export(content: Table) -> tuple[ExportRule, float]:
    """The rule for exports, and their price where it is one number."""
    export = content.get("export", 0.0)
    if not isinstance(export, str):
        return "rate", check_number("export", export)
    if "meter" in export.lower():
        raise InputError("export: for net metering, write net_metering = true")
    rule = checked_word("export", export, _EXPORT_WORDS)
    if rule == "series" and "prices" not in content:
        raise InputError('export = "series" needs a [prices] table')
    return rule, 0.0


def _net_metering(content: Table, rule: ExportRule, netting: Netting) -> bool:
    if not checked_flag("net_metering", content.get("net_metering", False)):
        return False
    if rule != "rate":
        raise InputError(
            f'net_metering cannot go with export = "{rule}": '
            "give the price that credit is settled at, or leave export out"
        )
    if "prices" in content:
        raise InputError('net_metering cannot go with [prices]: use export = "net"')
    if netting == "none":
        raise InputError('net_metering cannot go with netting = "none"')
    return True


def short_form_tariff(content: Table) -> Tariff:
    """The tariff that these keys state, without its series and the `ADDED_KEYS`.

    Raises:
        InputError: If a key is unknown or wrong, or some hour has no price.
    """

    def amount(name: str) -> float:
        return check_number(name, content.get(name, 0.0))

    check_keys("the tariff", content, _KEYS)
    rule, export_price = _export(content)
    netting = checked_word("netting", content.get("netting", "instantaneous"), _NETTINGS)
    net_metering = _net_metering(content, rule, netting)
    entries = _entries(content, "energy", _ENERGY_KEYS)
    if "prices" in content:
        entries.insert(0, ("prices", {"price": 0.0}))
    periods = tuple(_energy_period(where, entry, rule, export_price) for where, entry in entries)
    window = content.get("demand_window_minutes")
    if window is not None:
        window = check_number("demand_window_minutes", window, at_least=1, at_most=1440)
    pays_exports = any(period.pays_exports for period in periods)
    return Tariff(
        name=shown(str(content.get("name", "tariff"))),
        periods=periods,
        schedule=_schedule(entries),
        demand=tuple(_demand_charge(*each) for each in _entries(content, "demand", _DEMAND_KEYS)),
        demand_window_minutes=window,
        fixed_per_month=amount("fixed_per_month"),
        fixed_per_day=amount("fixed_per_day"),
        minimum_per_month=amount("minimum_per_month"),
        minimum_per_day=amount("minimum_per_day"),
        minimum_per_year=amount("minimum_per_year"),
        export="net" if net_metering else rule,
        net_metering=net_metering,
        netting=netting,
        has_price_series="prices" in content,
        states_export="export" in content or net_metering or pays_exports,
    )
