"""The wind-and-storage problem's parameters."""

import json
from dataclasses import dataclass
from importlib.resources import files

from ...arrays import Floats
from ...errors import InputError
from ...parameters import Parameters, array, integer, number
from .factors import price_factor

MAX_HOURS = 8784
#: The log price may stray this far from its mean; the exponential of more would swamp any cost.
MAX_LOG_PRICE_MOVE = 25.0

# Written by scripts/fit_wind_storage.py.
_MARKET = json.loads(files(__package__).joinpath("market.json").read_text())
_SEASON_LENGTHS = {
    "price_by_hour": 24,
    "price_by_day": 7,
    "price_by_month": 12,
    "demand_by_hour_mwh": 24,
    "demand_by_day_mwh": 7,
    "demand_by_month_mwh": 12,
}


@dataclass(frozen=True, eq=False)
class WindStorageParameters(Parameters):
    """Levels and hourly rates are shares of `capacity_mwh`. Prices are per MWh."""

    #: An episode starts at midnight on a Monday, and stays in one month.
    hours: int = integer(168, at_least=1, at_most=MAX_HOURS)
    month: int = integer(6, at_least=1, at_most=12)

    capacity_mwh: float = number(1000.0, at_least=1e-6)
    min_level: float = number(0.1, at_least=0, at_most=1)
    max_level: float = number(0.9, at_least=0, at_most=1)
    #: None starts at `min_level`.
    initial_level: float | None = number(None, at_least=0, at_most=1)
    charge_rate: float = number(0.2, at_least=1e-6, at_most=1)
    discharge_rate: float = number(0.25, at_least=1e-6, at_most=1)
    charge_efficiency: float = number(0.75, at_least=1e-3, at_most=1)
    discharge_efficiency: float = number(0.9, at_least=1e-3, at_most=1)
    #: The share of the charge that is lost each hour.
    leakage: float = number(0.0, at_least=0, at_most=1)

    turbines: int = integer(50, at_least=0, at_most=1e6)
    rated_mw: float = number(4.0, above=0, at_most=1e3)
    rotor_radius_m: float = number(50.0, above=0, at_most=1e3)
    power_coefficient: float = number(0.5, above=0, at_most=1)
    air_density_kg_per_m3: float = number(1.3, above=0, at_most=1e4)
    cut_out_m_per_s: float = number(25.0, above=0)
    #: The mean, hourly correlation and hourly shock of the square root of the speed in m/s.
    wind_root_mean: float = number(_MARKET["wind_root_mean"], at_least=0, at_most=10)
    wind_correlation: float = number(_MARKET["wind_correlation"], above=-1, below=1)
    wind_shock: float = number(_MARKET["wind_shock"], at_least=0, at_most=10)

    #: A seasonal effect is one number, or one for each hour, day (from Monday) or month.
    price_by_hour: Floats = array(_MARKET["price_by_hour"], ndim=(0, 1))
    price_by_day: Floats = array(_MARKET["price_by_day"], ndim=(0, 1))
    price_by_month: Floats = array(_MARKET["price_by_month"], ndim=(0, 1))
    price_log_mean: float = number(_MARKET["price_log_mean"], at_least=-20, at_most=20)
    #: These three are per hour, or per root of an hour for the volatility.
    price_reversion: float = number(_MARKET["price_reversion"], at_least=1e-9, at_most=100)
    price_volatility: float = number(_MARKET["price_volatility"], at_least=0, at_most=10)
    jump_rate: float = number(_MARKET["jump_rate"], at_least=0, at_most=2)
    jump_mean: float = number(_MARKET["jump_mean"], at_least=-5, at_most=5)
    jump_std: float = number(_MARKET["jump_std"], at_least=0, at_most=5)

    demand_by_hour_mwh: Floats = array(_MARKET["demand_by_hour_mwh"], ndim=(0, 1))
    demand_by_day_mwh: Floats = array(_MARKET["demand_by_day_mwh"], ndim=(0, 1))
    demand_by_month_mwh: Floats = array(_MARKET["demand_by_month_mwh"], ndim=(0, 1))
    demand_correlation: float = number(_MARKET["demand_correlation"], above=-1, below=1)
    demand_shock_mwh: float = number(_MARKET["demand_shock_mwh"], at_least=0)

    risk_level: float = number(0.95, above=0, below=1)
    #: The cost of an episode above which the rewards of the CVaR and VaR tasks count a loss.
    threshold: float = number(0.0)

    def check(self) -> None:
        self._check_device()
        for name, length in _SEASON_LENGTHS.items():
            values = getattr(self, name)
            if values.ndim and values.size != length:
                raise InputError(f"{name} must be one number or {length}, got {values.size}")
        low, high = price_factor(vars(self)).span(self.hours, tail=1e-6, growth=1.0)
        if max(-low, high) > MAX_LOG_PRICE_MOVE:
            raise InputError(
                "price_volatility, jump_rate, jump_mean and jump_std are too large for "
                f"price_reversion: the log price would stray by more than {MAX_LOG_PRICE_MOVE:g}"
            )

    def _check_device(self) -> None:
        if self.max_level - self.min_level < 1e-6:
            raise InputError(
                f"max_level ({self.max_level:g}) must exceed min_level ({self.min_level:g})"
            )
        initial = self.initial_level
        if initial is not None and not self.min_level <= initial <= self.max_level:
            raise InputError(
                f"initial_level must be from min_level ({self.min_level:g}) "
                f"to max_level ({self.max_level:g}), got {initial:g}"
            )
        if self.leakage * self.min_level > self.charge_rate:
            raise InputError("charge_rate is too small to hold min_level against leakage")
