"""What `Site-v1` adds to the site's parameters."""

from dataclasses import dataclass

from ....errors import InputError
from ....parameters import choice, flag, number
from ..parameters import SiteParameters


@dataclass(frozen=True, eq=False)
class SiteV1Parameters(SiteParameters):
    #: "auto" is the training months, from which evaluation turns to the test months.
    split: str = choice("auto", ("auto", "train", "test", "all"))

    #: For each kWh that goes into the battery, and again for each that comes out.
    wear_per_kwh: float = number(0.0, at_least=0)
    #: Kept for outages, and never used.
    reserve_kwh: float = number(0.0, at_least=0)
    #: Solar that would pass this is curtailed.
    export_limit_kw: float | None = number(None, at_least=0)
    #: Without it, the battery takes only what the site would export.
    grid_charging: bool = flag(True)
    #: Without it, the battery gives only what the site would import.
    battery_export: bool = flag(True)

    #: From this hour of the local clock, a series' prices are known to the end of the next day.
    publication_hour: float = number(13.0, at_least=0, at_most=24)
    #: Whether a series' price is known only once its interval has begun.
    real_time_prices: bool = flag(False)

    def check(self) -> None:
        super().check()
        if self.reserve_kwh > self.capacity_kwh:
            raise InputError(
                f"reserve_kwh ({self.reserve_kwh:g}) exceeds capacity_kwh ({self.capacity_kwh:g})"
            )
        needs_solar = self.export_limit_kw is not None or not self.grid_charging
        if needs_solar and self.made_tariff().netting == "none":
            raise InputError(
                "export_limit_kw and grid_charging=false need the solar behind the site's meter, "
                "and this tariff sells all of it through a meter of its own"
            )
