"""Records of OpenEI's Utility Rate Database."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ..arrays import Integers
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

KW_PER_HP = 0.7457
#: Fields that say who may take the tariff or where it is from, and not what it costs.
_DESCRIPTIVE = re.compile(
    r"label|uri|revisions|approved|is_default|utility|eiaid|name|(start|end)date|super[sc]edes"
    r"|sector|servicetype|description|source(parent)?|country|phasewiring|voltage\w+|\w+comments"
    r"|peakkwh?(capacity|usage)\w+|demandunits|latest_update|_id"
)
_MODELLED = re.compile(
    r"(energy|demand)(ratestructure|week(day|end)schedule)|flatdemand(structure|months|unit)"
    r"|demand(rateunit|window|ratchetpercentage)|lookback(percent|range|months)|dgrules"
    r"|fixedcharge(firstmeter|units)|mincharge(units)?|(fixed|min)monthlycharge|annualmincharge"
    r"|fueladjustmentsmonthly|usenetmetering|coincidentrate(unit|schedule)"
)
_LEFT_OUT = {
    "demandreactivepowercharge": "it needs reactive power, which is not read",
    "fixedchargeeaaddl": "the bill is for one meter",
}
_EXPORT_RULES: dict[str, Any] = {
    "net metering": ("net", "instantaneous"),
    "net billing instantaneous": ("rate", "instantaneous"),
    "net billing hourly": ("rate", "hourly"),
    "buy all sell all": ("rate", "none"),
}
Record = dict[str, Any]


def _is_set(value: Any) -> bool:
    """Whether a field holds anything but zeros."""
    if isinstance(value, dict):
        return any(_is_set(item) for name, item in value.items() if name != "unit")
    return any(map(_is_set, value)) if isinstance(value, list) else value not in (0, None, "", "0")


def _number(name: str, value: Any, **limits: float) -> float:
    if isinstance(value, str):  # the database's own downloads quote some numbers
        with suppress(ValueError):
            value = float(value)
    return check_number(name, 0.0 if value in (None, "") else value, **limits)


def _word(record: Record, name: str, known: Any, default: str) -> str:
    given = " ".join(str(record.get(name) or default).split())
    found = next((word for word in known if word.lower() == given.lower()), None)
    if found is None:
        raise unknown_name(name, shown(given), known)
    return str(found)


def _tiers(name: str, tiers: list[Record], kw_per_unit: float = 1.0) -> Tiers:
    pairs: list[tuple[float | None, float]] = []
    for at, tier in enumerate(checked_list(name, tiers, dict)):
        where = f"{name}[{at}]"
        for key in tier.keys() - {"rate", "adj", "sell", "max", "unit"}:
            raise InputError(f"{where} has the field {shown(key)!r}, which is not modelled")
        if tier.keys().isdisjoint({"rate", "adj", "sell"}):
            raise InputError(f"{where} has no rate")
        price = sum(_number(f"{where}.{key}", tier.get(key)) for key in ("rate", "adj"))
        limit = tier.get("max")
        if limit is not None:
            limit = _number(f"{where}.max", limit, at_least=0, at_most=1e300) * kw_per_unit
        pairs.append((limit, price / kw_per_unit))
    return checked_tiers(name, pairs)


def _indices(name: str, value: Any, length: int, periods: int) -> list[int]:
    entries = enumerate(checked_list(name, value, length=length))
    return [
        check_integer(f"{name}[{at}]", _number(f"{name}[{at}]", index), at_least=0, below=periods)
        for at, index in entries
    ]


def _schedule(record: Record, kind: str, periods: int) -> Integers:
    schedule = np.zeros(WEEK_SHAPE, dtype=np.int64)
    for days, part in (("weekday", slice(0, 5)), ("weekend", slice(5, 7))):
        name = f"{kind}{days}schedule"
        if record.get(name) is None and periods == 1:
            continue
        for month, hours in enumerate(checked_list(name, record.get(name), list, 12)):
            schedule[month, part] = np.repeat(_indices(f"{name}[{month}]", hours, 24, periods), 4)
    return schedule


def _energy(record: Record) -> Iterator[EnergyPeriod]:
    name = "energyratestructure"
    for at, tiers in enumerate(checked_list(name, record.get(name) or [[{"rate": 0}]], list)):
        where = f"{name}[{at}]"
        prices = _tiers(where, tiers)
        units = {_word(tier, "unit", TIER_UNITS, "kWh") for tier in tiers[:-1]} or {"kWh"}
        sells = {_number(f"{where}.sell", tier["sell"]) for tier in tiers if "sell" in tier}
        if len(units) > 1 or len(sells) > 1:
            raise InputError(f"{where}: tiers with different `unit` or `sell` are not modelled")
        yield EnergyPeriod(prices, units.pop(), sells.pop() if sells else 0.0)


def _share(name: str, value: Any) -> float:
    share = _number(name, value, at_least=0, at_most=100)
    return share / 100 if share > 1 else share  # records use both


def _ratchets(record: Record) -> Iterator[Ratchet]:
    if _is_set(record.get(name := "demandratchetpercentage")):
        yield Ratchet(
            tuple(_share(name, each) for each in checked_list(name, record[name], length=12))
        )
    if share := _share("lookbackpercent", record.get("lookbackpercent")):
        months_back = _number("lookbackrange", record.get("lookbackrange"), at_least=0, at_most=120)
        flags = checked_list("lookbackmonths", record.get("lookbackmonths") or [0] * 12, length=12)
        months = [month for month, flag in enumerate(flags, 1) if _is_set(flag)] or range(1, 13)
        yield Ratchet((share,) * 12, int(months_back) or 11, tuple(months))


def _demand(record: Record, notes: list[str]) -> Iterator[DemandCharge]:
    ratchets = tuple(_ratchets(record))
    has_flat = _is_set(record.get("flatdemandstructure"))
    for name, unit_name in (
        ("flatdemandstructure", "flatdemandunit"),
        ("demandratestructure", "demandrateunit"),
    ):
        if not _is_set(record.get(name)):
            continue
        units = [f"{unit}{per}" for unit in ("kW", "hp", "kVA") for per in ("", " daily")]
        unit, periods = (
            _word(record, unit_name, units, "kW"),
            checked_list(name, record[name], list),
        )
        if unit.startswith("kVA"):
            notes.append(f"{unit_name} is kVA, which is billed as kW: a power factor of 1")
        if is_flat := name == "flatdemandstructure":
            months = record.get("flatdemandmonths") or ([0] * 12 if len(periods) == 1 else None)
            by_month = np.array(_indices("flatdemandmonths", months, 12, len(periods)))
            schedule = np.broadcast_to(by_month[:, None, None], WEEK_SHAPE)
        else:
            schedule = _schedule(record, "demand", len(periods))
        for at, tiers in enumerate(periods):
            yield DemandCharge(
                f"{'flat' if is_flat else 'time-of-use'} {at}",
                _tiers(f"{name}[{at}]", tiers, KW_PER_HP if unit.startswith("hp") else 1.0),
                schedule == at, unit.endswith("daily"), ratchets if is_flat or not has_flat else (),
            )  # fmt: skip


def _standing_charges(record: Record) -> dict[str, float]:
    def amounts(name: str, unit_name: str, **older: str) -> dict[str, float]:
        found = {per: _number(old, record.get(old)) for per, old in older.items()}
        if _is_set(record.get(name)):  # the newer field restates an older one of its period
            per = _word(record, unit_name, ("$/day", "$/month", "$/year"), "$/month")[2:]
            found = (found if name == "mincharge" else {}) | {per: _number(name, record[name])}
        return dict.fromkeys(("day", "month", "year"), 0.0) | found

    fixed = amounts("fixedchargefirstmeter", "fixedchargeunits", month="fixedmonthlycharge")
    least = amounts("mincharge", "minchargeunits", month="minmonthlycharge", year="annualmincharge")
    charges = {
        "fixed_per_month": fixed["month"] + fixed["year"] / 12,
        "fixed_per_day": fixed["day"],
    }
    return charges | {f"minimum_per_{per}": amount for per, amount in least.items()}


def _unmodelled(record: Record) -> Iterator[str]:
    for name, value in record.items():
        if _DESCRIPTIVE.fullmatch(name) or _MODELLED.fullmatch(name) or not _is_set(value):
            continue
        if name == "coincidentratestructure":
            raise InputError(
                f"{name} is not modelled, since it needs the times of the grid's own peaks: "
                "delete the field to bill without it"
            )
        reason = _LEFT_OUT.get(name, "battenv does not model it")
        yield f"{shown(name)} is not in the bill: {reason}"
    if re.search(r"\$ ?\d|minimum (charge|bill)", str(record.get("description")), re.IGNORECASE):
        yield "the description speaks of charges, and only the record's fields are billed"


def is_urdb(content: Record) -> bool:
    return any(_MODELLED.fullmatch(name.lower()) for name in content)


def urdb_tariff(content: Record) -> Tariff:
    record = {name.strip().lower(): value for name, value in content.items()}
    notes, periods = list(_unmodelled(record)), tuple(_energy(record))
    if not record.get("energyratestructure"):
        notes.append("there is no energyratestructure, so energy costs nothing")
    older_rule = "net metering" if _is_set(record.get("usenetmetering")) else ""
    export, netting = _EXPORT_RULES[
        _word(record, "dgrules", _EXPORT_RULES, older_rule or "net billing instantaneous")
    ]
    adders = checked_list(name := "fueladjustmentsmonthly", record.get(name) or [0] * 12, length=12)
    window = _number("demandwindow", record.get("demandwindow"), at_least=0, at_most=1440)
    standing: dict[str, Any] = _standing_charges(record)
    demand = tuple(_demand(record, notes))
    return Tariff(
        name=shown(str(record.get("name") or "URDB tariff")),
        periods=periods,
        schedule=_schedule(record, "energy", len(periods)),
        monthly_adders=tuple(_number(name, each) for each in adders),
        demand=demand,
        demand_window_minutes=window or None,
        export=export,
        netting=netting,
        states_export=export == "net" or any(period.export_price for period in periods),
        definition=content,
        notes=tuple(notes),
        **standing,
    )
