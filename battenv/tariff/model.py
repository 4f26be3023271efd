"""A tariff, whichever form it was written in."""

from dataclasses import dataclass, field
from typing import Literal

from ..arrays import Flags, Integers
from ..meter.series import Series
from .holidays import Holidays

#: A schedule has an entry for each month, day of the week (from Monday) and quarter-hour.
WEEK_SHAPE = (12, 7, 96)
#: What a tier's limit is counted in.
TIER_UNITS = ("kWh", "kWh daily", "kWh/kW", "kWh/kW daily")

#: Pairs of a cumulative upper limit, infinite in the last, and a price.
Tiers = tuple[tuple[float, float], ...]
ExportRule = Literal["rate", "net", "series"]
Netting = Literal["instantaneous", "hourly", "none"]


@dataclass(frozen=True)
class EnergyPeriod:
    """The prices per kWh of one time-of-use period."""

    tiers: Tiers
    tier_unit: str = "kWh"
    #: In the first tier. Under net metering, it is what a surplus is settled at.
    export_price: float = 0.0
    #: By tier, if they differ. Exports fill the same tiers as imports, and apart from them.
    export_prices: tuple[float, ...] = ()
    #: By tier, for kWh tiers inside kWh/kW tiers: a tier ends here or at its limit, if sooner.
    caps_kwh: tuple[float, ...] = ()

    @property
    def is_per_kw(self) -> bool:
        return "/kW" in self.tier_unit

    @property
    def pays_exports(self) -> bool:
        return any((self.export_price, *self.export_prices))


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
    """Prices and rules, before any readings. `read_tariff` and `tariff_from` make one."""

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
    export: ExportRule = "rate"
    #: Over what time imports and exports cancel. With "none", all solar is sold.
    netting: Netting = "instantaneous"
    #: Whether a series of prices is added; `prices` is None if the meter file holds it.
    has_price_series: bool = False
    prices: Series | None = None
    #: What was read, as JSON, which `tariff_from` takes back.
    definition: dict[str, object] = field(default_factory=dict)
    #: What affects the bill and is not in it.
    notes: tuple[str, ...] = ()
    #: False if the tariff does not say what exports earn.
    states_export: bool = True
    #: With `export` "net": a month's surplus is carried forward as kWh, and not paid out.
    net_metering: bool = False
    #: With `export` "rate": what exports earn, in place of the periods' export prices.
    export_series: Series | None = None
    #: On the peak that kWh/kW tiers go by, in a month with no demand charge on all hours.
    tier_ratchets: tuple[Ratchet, ...] = ()
    holidays: Holidays = field(default_factory=Holidays)
    #: On every charge. Payments for exports are not taxed.
    tax_multiplier: float = 1.0

    @property
    def has_any_tiers(self) -> bool:
        """Whether the price of energy, or of any demand charge, depends on the amount."""
        return self.is_tiered or any(len(charge.tiers) > 1 for charge in self.demand)

    @property
    def is_tiered(self) -> bool:
        return any(len(period.tiers) > 1 for period in self.periods)
