"""The borehole problem's parameters. Defaults are the paper's Table 1 where it gives them."""

import calendar
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...parameters import Parameters, array, integer, number

MONTHS = 12
HOURS_PER_MONTH = 730.0
MONTH_NAMES = tuple(calendar.month_name[(4 + month) % 12 + 1] for month in range(MONTHS))
MAX_BOREHOLES = 100

# For each borehole. The paper only plots its demands, so these are battenv's own.
_HEATING_KW = np.array([45.0, 25, 15, 15, 40, 85, 130, 170, 195, 175, 125, 80])
_COOLING_KW = np.array([80.0, 110, 140, 135, 90, 70, 60, 55, 55, 55, 60, 65])
_BOILER_KW, _CHILLER_KW = 285.0, 150.0


@dataclass(frozen=True, eq=False)
class BoreholeParameters(Parameters):
    """Demands, boiler and chiller are the whole site's; left at None, they grow with the field."""

    boreholes: int = integer(1, at_least=1, at_most=MAX_BOREHOLES)
    #: Mean demands, from May to April.
    heating_kw: Floats | None = array(None, at_least=0, at_most=1e9)
    cooling_kw: Floats | None = array(None, at_least=0, at_most=1e9)
    electricity_price_per_kwh: float = number(0.096, at_least=0, at_most=1e6)
    gas_price_per_kwh: float = number(0.063, at_least=0, at_most=1e6)

    #: The ratings of the boiler, the chiller and each heat pump are for what they consume.
    boiler_kw: float | None = number(None, at_least=0)
    boiler_efficiency: float = number(0.7, at_least=1e-3, at_most=2)
    chiller_kw: float | None = number(None, at_least=0)
    chiller_cop: float = number(5.0, at_least=1e-3, at_most=100)
    heat_pump_kw: float = number(60.0, at_least=1e-3, at_most=1e9)
    cop_at_0_c: float = number(3.0, at_least=-100, at_most=100)
    cop_per_c: float = number(0.2, at_least=0, at_most=10)

    #: The most heat that each borehole takes in.
    charge_kw: float = number(100.0, at_least=1e-3, at_most=1e9)
    inertia_kwh_per_c: float = number(14805.0, at_least=1e-3)
    conductivity_kw_per_c: float = number(0.621, at_least=0)
    #: A field's conductivities are spaced evenly, from this share below to this share above.
    conductivity_spread: float = number(0.1, at_least=0, at_most=1)
    ground_c: float = number(12.0, at_least=-100, at_most=1000)
    min_c: float = number(0.0, at_least=-100, at_most=1000)
    max_c: float = number(12.0, at_least=-100, at_most=1000)
    #: The noise: each month a share of a borehole's gap to `ground_c` closes, uniform up to this.
    groundwater_share: float = number(0.0, at_least=0, at_most=1)

    @property
    def site_heating_kw(self) -> Floats:
        return self.boreholes * _HEATING_KW if self.heating_kw is None else self.heating_kw

    @property
    def site_cooling_kw(self) -> Floats:
        return self.boreholes * _COOLING_KW if self.cooling_kw is None else self.cooling_kw

    @property
    def conductivities_kw_per_c(self) -> Floats:
        spread = self.conductivity_spread if self.boreholes > 1 else 0.0
        return self.conductivity_kw_per_c * np.linspace(1 - spread, 1 + spread, self.boreholes)

    def check(self) -> None:
        self._check_ground()
        boiler_kw = self.boreholes * _BOILER_KW if self.boiler_kw is None else self.boiler_kw
        chiller_kw = self.boreholes * _CHILLER_KW if self.chiller_kw is None else self.chiller_kw
        _check_demand("heating", self.site_heating_kw, "boiler", boiler_kw * self.boiler_efficiency)
        _check_demand("cooling", self.site_cooling_kw, "chiller", chiller_kw * self.chiller_cop)

    def _check_ground(self) -> None:
        if self.max_c - self.min_c < 1e-3:
            raise InputError(f"max_c ({self.max_c:g}) must exceed min_c ({self.min_c:g})")
        if not self.min_c <= self.ground_c <= self.max_c:
            raise InputError(
                f"ground_c must be from min_c ({self.min_c:g}) to max_c ({self.max_c:g}), "
                f"or an idle borehole would drift out of range; got {self.ground_c:g}"
            )
        coldest_cop = self.cop_at_0_c + self.cop_per_c * self.min_c
        if coldest_cop < 1:
            raise InputError(
                f"cop_at_0_c and cop_per_c give a COP of {coldest_cop:g} at min_c; "
                "it must be at least 1"
            )
        if self.conductivities_kw_per_c.max() * HOURS_PER_MONTH > self.inertia_kwh_per_c:
            raise InputError(
                "conductivity_kw_per_c is too large for inertia_kwh_per_c: "
                "a borehole would overshoot ground_c within a month"
            )


def _check_demand(kind: str, demand_kw: Floats, plant: str, limit_kw: float) -> None:
    if demand_kw.size != MONTHS:
        raise InputError(f"{kind}_kw must be 12 numbers, from May to April, got {demand_kw.size}")
    for month, kw in zip(MONTH_NAMES, demand_kw, strict=True):
        if kw > limit_kw * (1 + 1e-12):
            raise InputError(
                f"{kind}_kw is {kw:g} in {month}, but with the ground spent the plant "
                f"delivers at most {limit_kw:g} kW; raise {plant}_kw"
            )
