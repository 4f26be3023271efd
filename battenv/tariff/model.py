"""A tariff, whichever form it was written in."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from ..arrays import Flags, Integers
from ..errors import InputError
from ..meter.series import Series

#: A schedule has an entry for each month, day of the week (from Monday) and quarter-hour.
WEEK_SHAPE = (12, 7, 96)
MAX_ENTRIES = 64
#: What a tier's limit is counted in.
TIER_UNITS = ("kWh", "kWh daily", "kWh/kW", "kWh/kW daily")

#: Pairs of a cumulative upper limit, infinite in the last, and a price.
Tiers = tuple[tuple[float, float], ...]
Netting = Literal["instantaneous", "hourly", "none"]


@dataclass(frozen=True)
class EnergyPeriod:
    tiers: Tiers
    tier_unit: str = "kWh"
    export_price: float = 0.0


@dataclass(frozen=True)
class Ratchet:
    """A floor under billed demand: a share of the highest peak of earlier months."""

    #: By the month billed.
    shares: tuple[float, ...]
    months_back: int = 11
    #: The months, from 1, whose peaks count.
    source_months: tuple[int, ...] = tuple(range(1, 13))


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A price for each kW of the month's highest import while the charge applies."""

    name: str
    tiers: Tiers
    applies: Flags
    per_day: bool = False
    ratchets: tuple[Ratchet, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Tariff:
    name: str
    periods: tuple[EnergyPeriod, ...]
    #: The index of the period in force.
    schedule: Integers
    #: Per kWh imported, by month, on top of the periods' prices.
    monthly_adders: tuple[float, ...] = (0.0,) * 12
    demand: tuple[DemandCharge, ...] = ()
    #: Peaks are means over windows of this length; None takes the data's intervals.
    demand_window_minutes: float | None = None
    fixed_per_month: float = 0.0
    fixed_per_day: float = 0.0
    minimum_per_month: float = 0.0
    minimum_per_day: float = 0.0
    minimum_per_year: float = 0.0
    #: Exports earn the periods' export prices, the energy price, or the series' price.
    export: Literal["rate", "net", "series"] = "rate"
    #: Over what time imports and exports cancel. With "none", all solar is sold.
    netting: Netting = "instantaneous"
    #: Whether a series of prices is added; `prices` is None if the meter file holds it.
    has_price_series: bool = False
    prices: Series | None = None
    #: What was read, as JSON, which `tariff_from` takes back.
    definition: dict[str, Any] = field(default_factory=dict)
    #: What affects the bill and is not in it.
    notes: tuple[str, ...] = ()
    #: False if the tariff does not say what exports earn.
    states_export: bool = True

    @property
    def is_tiered(self) -> bool:
        return any(len(period.tiers) > 1 for period in self.periods)


def checked_tiers(name: str, tiers: list[tuple[float | None, float]]) -> Tiers:
    """Tiers whose limits rise. The last is open, whatever limit it states."""
    limits = [limit for limit, _ in tiers[:-1]]
    if any(limit is None for limit in limits):
        raise InputError(f"{name}: every tier but the last needs an upper limit")
    edges = [0.0, *(limit or 0.0 for limit in limits), math.inf]
    if edges != sorted(edges):
        raise InputError(f"{name}: the tiers' limits must rise")
    return tuple(zip(edges[1:], (price for _, price in tiers), strict=True))


def checked_list(
    name: str, value: Any, kind: type = object, length: int | None = None
) -> list[Any]:
    """A list of this many items of this kind, or of a sensible number of them."""
    wanted = f"{length}" if length else f"1 to {MAX_ENTRIES}"
    fits = isinstance(value, list) and (
        len(value) == length if length else 0 < len(value) <= MAX_ENTRIES
    )
    if not fits or not all(isinstance(item, kind) for item in value):
        items = {"dict": "tables", "list": "lists"}.get(kind.__name__, "entries")
        raise InputError(f"{name} must be a list of {wanted} {items}")
    return list(value)
