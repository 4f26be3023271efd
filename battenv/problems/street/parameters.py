"""The street's parameters."""

import json
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...parameters import Parameters, array, integer, number
from .. import demand_charge

MAX_HOMES = 128
MAX_HOURS = 48
MAX_OUTCOMES = 64

_PROFILE = json.loads(files(demand_charge).joinpath("profile.json").read_text())
_PER_HOUR = ("solar_kw", "net_std_kw", "energy_price", "export_price")
_PER_HOME = ("load_scale", "solar_scale", "shift_hours", "capacity_kwh", "power_kw", "efficiency")
_EVENING = range(16, 21)


def _hourly(name: str) -> Floats:
    """One of the demand-charge problem's profiles, which are by the half-hour."""
    return np.reshape(_PROFILE[name], (24, 2)).mean(axis=1)


@dataclass(frozen=True, eq=False)
class StreetParameters(Parameters):
    """`load_kw` sets the number of hours; the other profiles match it or are one number."""

    homes: int = integer(8, at_least=1, at_most=MAX_HOMES)
    #: Draws the homes and the law of their shocks. An episode's own seed draws from that law.
    street_seed: int = integer(0, at_least=0, below=2**32)

    #: The profiles of a typical home.
    load_kw: Floats = array(_hourly("load_kw"))
    solar_kw: Floats = array(_hourly("solar_kw"), ndim=(0, 1))
    net_std_kw: Floats = array(_hourly("net_std_kw"), ndim=(0, 1), at_least=0)

    #: Each is one number, or one for each home. None draws them from `street_seed`.
    load_scale: Floats | None = array(None, ndim=(0, 1), at_least=0, at_most=1e6)
    solar_scale: Floats | None = array(None, ndim=(0, 1), at_least=0, at_most=1e6)
    shift_hours: Floats | None = array(None, ndim=(0, 1), at_least=-MAX_HOURS, at_most=MAX_HOURS)
    capacity_kwh: Floats | None = array(None, ndim=(0, 1), at_least=0)
    power_kw: Floats | None = array(None, ndim=(0, 1), at_least=0)
    #: Of charging, and again of discharging.
    efficiency: Floats | None = array(None, ndim=(0, 1), at_least=0.1, at_most=1)

    #: Of the shared factor, from one hour to the next.
    correlation: float = number(0.8, above=-1, below=1)
    #: The share of a home's variance that the shared factor explains.
    shared_variance: float = number(0.36, at_least=0, at_most=1)
    #: How many equally likely shocks an hour can bring.
    outcomes: int = integer(16, at_least=3, at_most=MAX_OUTCOMES)

    #: Per kWh, at each home's meter.
    energy_price: Floats = array(
        [0.22 if hour in _EVENING else 0.14 for hour in range(24)], ndim=(0, 1), at_least=0
    )
    export_price: Floats = array(0.04, ndim=(0, 1), at_least=0)
    #: Per kW of the street's highest import.
    demand_price: float = number(0.6, at_least=0)

    def check(self) -> None:
        hours = self.load_kw.size
        if not 1 <= hours <= MAX_HOURS:
            raise InputError(f"load_kw must have 1 to {MAX_HOURS} values, got {hours:,}")
        for name in _PER_HOUR:
            values = getattr(self, name)
            if values.ndim and values.size != hours:
                raise InputError(f"{name} has {values.size} values, but load_kw has {hours}")
        for name in _PER_HOME:
            values = getattr(self, name)
            if values is not None and values.ndim and values.size != self.homes:
                raise InputError(f"{name} has {values.size} values, but homes is {self.homes}")
        if self.shift_hours is not None and (self.shift_hours % 1).any():
            raise InputError("shift_hours must be whole numbers")
        # With this, and no price below zero, a bill is convex in the battery's change of charge.
        if (self.export_price > self.energy_price).any():
            raise InputError("export_price must not exceed energy_price in any hour")
