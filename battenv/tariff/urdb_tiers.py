"""The tiers of one period of a URDB record."""

import math
import re

from ..errors import InputError
from ..meter.labels import shown
from .fields import Table, checked_tables, checked_tiers, checked_word
from .model import TIER_UNITS, EnergyPeriod, Tiers
from .urdb_fields import is_blank, number

KW_PER_HP = 0.7457
_KEYS = ("rate", "adj", "sell", "max", "unit")


def _named_tiers(name: str, value: object) -> list[tuple[str, Table]]:
    tiers = [(f"{name}[{at}]", tier) for at, tier in enumerate(checked_tables(name, value))]
    for where, tier in tiers:
        for key in tier:
            if key not in _KEYS:
                raise InputError(f"{where} has the field {shown(key)!r}, which is not modelled")
    return tiers


def _has_price(tier: Table) -> bool:
    return not (is_blank(tier.get("rate")) and is_blank(tier.get("adj")))


def _price(where: str, tier: Table) -> float:
    if not _has_price(tier):
        raise InputError(f'{where} has no rate: give "rate": 0 if it is free')
    return number(f"{where}.rate", tier.get("rate")) + number(f"{where}.adj", tier.get("adj"))


def _limit(where: str, tier: Table) -> float | None:
    if is_blank(tier.get("max")):
        return None
    return number(f"{where}.max", tier["max"], at_least=0, at_most=1e300)


def demand_tiers(name: str, value: object, kw_per_unit: float) -> Tiers:
    """A demand charge's tiers in kW, from a record whose unit is `kw_per_unit` kW."""
    pairs = [(_limit(*tier), _price(*tier)) for tier in _named_tiers(name, value)]
    tiers = checked_tiers(name, pairs)
    return tuple((limit * kw_per_unit, price / kw_per_unit) for limit, price in tiers)


def _export_prices(tiers: list[tuple[str, Table]], notes: list[str]) -> list[float]:
    """Each tier's `sell`. One that has none takes the last before it, or else the first."""
    stated = {
        where: number(f"{where}.sell", tier["sell"])
        for where, tier in tiers
        if not is_blank(tier.get("sell"))
    }
    if any(stated.values()) and len(stated) < len(tiers):
        notes.append("a tier with no sell price pays exports as the tier beside it does")
    prices, price = [], next(iter(stated.values()), 0.0)
    for where, _ in tiers:
        price = stated.get(where, price)
        prices.append(price)
    return prices


def _nested(
    tiers: list[tuple[str, Table]], units: list[str], notes: list[str]
) -> tuple[list[tuple[str, Table]], list[float | None], list[float]]:
    """The tiers that are billed, each with its limit in kWh/kW and its cap in kWh.

    As in SAM, a kWh/kW tier that kWh tiers follow is a block, which those tiers divide.
    """
    billed, limits = [], []
    caps_kwh: list[float] = []
    block: float | None = None
    for at, (where, tier) in enumerate(tiers):
        limit = _limit(where, tier)
        if units[at] == "kWh":
            if units[at - 1] == "kWh" and limit is not None and limit < caps_kwh[-1]:
                raise InputError(f"{where}: the limits of kWh tiers in one block must rise")
            billed.append((where, tier))
            limits.append(block)
            caps_kwh.append(math.inf if limit is None else limit)
        elif units[at + 1 : at + 2] == ["kWh"]:
            block = math.inf if limit is None else limit
            if _has_price(tier) and _price(where, tier) not in (0, _price(*tiers[at + 1])):
                notes.append(f"the rate of {where} is not billed: the kWh tiers after it divide it")
        else:
            billed.append((where, tier))
            limits.append(limit)
            caps_kwh.append(math.inf)
    caps_kwh[-1] = math.inf
    return billed, limits, caps_kwh


def _per_kw(where: str, tier: Table, notes: list[str]) -> Table:
    """A tier in kWh/hp or kWh/kVA, as one in kWh/kW."""
    found = re.fullmatch(r"(?i)kwh/(hp|kva)( daily)?", str(tier.get("unit")))
    if found is None:
        return tier
    limit = _limit(where, tier)
    if found[1].lower() == "kva":
        notes.append("tiers in kWh/kVA are billed as kWh/kW: a power factor of 1")
    elif limit is not None:
        limit /= KW_PER_HP
    return tier | {"unit": f"kWh/kW{found[2] or ''}", "max": limit}


def energy_period(name: str, value: object, notes: list[str]) -> EnergyPeriod:
    """One entry of `energyratestructure`. What was assumed is added to `notes`."""
    tiers = [(where, _per_kw(where, tier, notes)) for where, tier in _named_tiers(name, value)]
    stated = [str(tier.get("unit") or "") for _, tier in tiers]
    if len(tiers) > 1 and not any(stated[:-1]) and stated[-1].lower() not in ("", "kwh"):
        notes.append(f"{name}: limits with no unit are taken as kWh, not {shown(stated[-1])}")
    units = [
        checked_word(f"{where}.unit", tier.get("unit") or "kWh", TIER_UNITS)
        for where, tier in tiers[:-1]
    ]
    # The last tier is open, so its unit says nothing, and records often leave it out.
    units.append(units[0] if units else "kWh")
    caps_kwh: list[float] = []
    if len(set(units)) == 1:
        limits = [_limit(*tier) for tier in tiers]
    elif "/kW" in units[0] and set(units) == {units[0], "kWh"}:
        tiers, limits, caps_kwh = _nested(tiers, units, notes)
    else:
        raise InputError(
            f"{name}: its tiers must have one unit, or be kWh tiers inside a first tier in kWh/kW"
        )
    prices = [_price(*tier) for tier in tiers]
    export_prices = _export_prices(tiers, notes)
    return EnergyPeriod(
        tiers=checked_tiers(name, list(zip(limits, prices, strict=True))),
        tier_unit=units[0],
        export_price=export_prices[0],
        export_prices=tuple(export_prices) if len(set(export_prices)) > 1 else (),
        caps_kwh=tuple(caps_kwh),
    )
