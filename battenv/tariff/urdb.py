"""Records of OpenEI's Utility Rate Database."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Integers
from ..errors import InputError
from ..meter.labels import shown
from ..parameters import check_integer
from .fields import Table, checked_list, checked_tables, checked_word
from .model import WEEK_SHAPE, DemandCharge, EnergyPeriod, Netting, Ratchet, Tariff
from .urdb_fields import api_record, field_notes, is_set, number, unbilled_fields
from .urdb_tiers import KW_PER_HP, demand_tiers, energy_period

_DEMAND_UNITS = ("kW", "kW daily", "hp", "hp daily", "kVA", "kVA daily")
_NETTING: dict[str, Netting] = {
    "Net Metering": "instantaneous",
    "Net Billing Instantaneous": "instantaneous",
    "Net Billing Hourly": "hourly",
    "Buy All Sell All": "none",
}
_CHARGE_FIELDS = (
    "flatdemandstructure",
    "demandratestructure",
    "fixedchargefirstmeter",
    "fixedmonthlycharge",
    "mincharge",
    "minmonthlycharge",
    "annualmincharge",
    "fueladjustmentsmonthly",
)
#: These show that a tariff prices energy.
_ENERGY_FIELDS = ("energyweekdayschedule", "energyweekendschedule", "energycomments")


def _indices(name: str, value: object, length: int, periods: int) -> list[int]:
    return [
        check_integer(f"{name}[{at}]", number(f"{name}[{at}]", index), at_least=0, below=periods)
        for at, index in enumerate(checked_list(name, value, length))
    ]


def _by_month(record: Table, name: str) -> list[object]:
    return checked_list(name, record.get(name) or [0] * 12, length=12)


def _schedule(record: Table, kind: str, periods: int) -> Integers:
    schedule = np.zeros(WEEK_SHAPE, dtype=np.int64)
    for days, part in (("weekday", slice(0, 5)), ("weekend", slice(5, 7))):
        name = f"{kind}{days}schedule"
        if not record.get(name) and periods == 1:
            continue
        for month, hours in enumerate(checked_list(name, record.get(name), length=12)):
            schedule[month, part] = np.repeat(_indices(f"{name}[{month}]", hours, 24, periods), 4)
    return schedule


def _energy(record: Table, notes: list[str]) -> tuple[EnergyPeriod, ...]:
    name = "energyratestructure"
    if record.get(name):
        periods = enumerate(checked_list(name, record[name]))
        return tuple(energy_period(f"{name}[{at}]", tiers, notes) for at, tiers in periods)
    signs = [field for field in _ENERGY_FIELDS if record.get(field)] + unbilled_fields(record)
    if signs or not any(is_set(record.get(field)) for field in _CHARGE_FIELDS):
        found = f"{shown(signs[0])!r}, but" if signs else "no other charge, and"
        raise InputError(
            f'the record has {found} no {name}: if energy is free, give it as [[{{"rate": 0}}]]'
        )
    notes.append(f"there is no {name}, so energy costs nothing")
    return (energy_period(name, [{"rate": 0}], notes),)


def _share(name: str, value: object) -> float:
    share = number(name, value, at_least=0, at_most=100)
    return share / 100 if share > 1 else share  # records use both


def _ratchets(record: Table) -> Iterator[Ratchet]:
    if is_set(record.get(name := "demandratchetpercentage")):
        yield Ratchet(tuple(_share(name, each) for each in _by_month(record, name)))
    if share := _share("lookbackpercent", record.get("lookbackpercent")):
        months_back = number("lookbackrange", record.get("lookbackrange"), at_least=0, at_most=120)
        flags = _by_month(record, "lookbackmonths")
        months = [month for month, flag in enumerate(flags, 1) if is_set(flag)] or range(1, 13)
        yield Ratchet((share,) * 12, int(months_back) or 11, tuple(months))


def _demand_unit(record: Table, name: str, unit_name: str) -> str:
    """The unit of a table of demand charges, which its tiers may state too."""
    stated = (
        {checked_word(unit_name, record[unit_name], _DEMAND_UNITS)}
        if record.get(unit_name)
        else set()
    )
    for at, tiers in enumerate(checked_list(name, record[name])):
        units = (tier.get("unit") for tier in checked_tables(f"{name}[{at}]", tiers))
        stated.update(str(unit) for unit in units if unit in _DEMAND_UNITS and unit != "kW")
    if len(stated) > 1:
        raise InputError(f"{name} and {unit_name} must have one unit, got {sorted(stated)}")
    return stated.pop() if stated else "kW"


def _demand_charges(record: Table, kind: str, notes: list[str]) -> Iterator[DemandCharge]:
    """The charges of one kind, "flat" or "time-of-use", without their ratchets."""
    prefix = "flatdemand" if kind == "flat" else "demandrate"
    name, unit_name = f"{prefix}structure", f"{prefix}unit"
    if not is_set(record.get(name)):
        return
    periods = checked_list(name, record[name])
    unit = _demand_unit(record, name, unit_name)
    if unit.startswith("kVA"):
        notes.append(f"{unit_name} is kVA, which is billed as kW: a power factor of 1")
    if kind == "flat":
        months = record.get("flatdemandmonths") or ([0] * 12 if len(periods) == 1 else None)
        by_month = np.array(_indices("flatdemandmonths", months, 12, len(periods)))
        schedule = np.broadcast_to(by_month[:, None, None], WEEK_SHAPE)
    else:
        schedule = _schedule(record, "demand", len(periods))
    for at, tiers in enumerate(periods):
        yield DemandCharge(
            name=f"{kind} {at}",
            tiers=demand_tiers(f"{name}[{at}]", tiers, KW_PER_HP if unit.startswith("hp") else 1.0),
            applies=schedule == at,
            per_day=unit.endswith("daily"),
        )


def _demand(
    record: Table, ratchets: tuple[Ratchet, ...], notes: list[str]
) -> tuple[DemandCharge, ...]:
    """A record does not say which charges its ratchet is on: the flat one, if it has one."""
    flat = list(_demand_charges(record, "flat", notes))
    time_of_use = list(_demand_charges(record, "time-of-use", notes))
    if not flat:
        return tuple(replace(charge, ratchets=ratchets) for charge in time_of_use)
    if ratchets and time_of_use:
        notes.append(
            "the ratchet is on the flat demand charge alone; the record does not say whether it "
            "is on the time-of-use ones too, so check the rate sheet"
        )
    return (*(replace(charge, ratchets=ratchets) for charge in flat), *time_of_use)


def _amount_by_unit(record: Table, name: str, unit_name: str) -> dict[str, float]:
    if not is_set(record.get(name)):
        return {}
    given = record.get(unit_name) or "$/month"
    unit = checked_word(unit_name, given, ("$/day", "$/month", "$/year"))
    return {unit: number(name, record[name])}


def _with_standing_charges(tariff: Tariff, record: Table) -> Tariff:
    """A newer field restates the older fixed charge, or the older minimum with its unit."""
    older_fixed = {"$/month": number("fixedmonthlycharge", record.get("fixedmonthlycharge"))}
    fixed = _amount_by_unit(record, "fixedchargefirstmeter", "fixedchargeunits") or older_fixed
    minimum = {
        "$/month": number("minmonthlycharge", record.get("minmonthlycharge")),
        "$/year": number("annualmincharge", record.get("annualmincharge")),
        **_amount_by_unit(record, "mincharge", "minchargeunits"),
    }
    return replace(
        tariff,
        fixed_per_month=fixed.get("$/month", 0.0) + fixed.get("$/year", 0.0) / 12,
        fixed_per_day=fixed.get("$/day", 0.0),
        minimum_per_day=minimum.get("$/day", 0.0),
        minimum_per_month=minimum["$/month"],
        minimum_per_year=minimum["$/year"],
    )


def _export_rule(record: Table) -> str:
    older = "Net Metering" if is_set(record.get("usenetmetering")) else "Net Billing Instantaneous"
    return checked_word("dgrules", record.get("dgrules") or older, _NETTING)


def urdb_tariff(content: Table) -> Tariff:
    """The tariff in a record, in the API's form or that of the database's export.

    Raises:
        InputError: If a field is wrong, or prices are missing or not understood.
    """
    record = api_record(content)
    notes = field_notes(record)
    periods, ratchets = _energy(record, notes), tuple(_ratchets(record))
    demand, rule = _demand(record, ratchets, notes), _export_rule(record)
    net_metering = rule == "Net Metering"
    adders = _by_month(record, "fueladjustmentsmonthly")
    window = number("demandwindow", record.get("demandwindow"), at_least=0, at_most=1440)
    tariff = Tariff(
        name=shown(str(record.get("name") or record.get("ratename") or "URDB tariff")),
        periods=periods,
        schedule=_schedule(record, "energy", len(periods)),
        monthly_adders=tuple(number("fueladjustmentsmonthly", each) for each in adders),
        demand=demand,
        demand_window_minutes=window or None,
        tier_ratchets=ratchets,
        export="net" if net_metering else "rate",
        net_metering=net_metering,
        netting=_NETTING[rule],
        states_export=net_metering or any(period.pays_exports for period in periods),
        notes=tuple(dict.fromkeys(notes)),
    )
    return _with_standing_charges(tariff, record)
