"""The demand-charge problem's parameters."""

import json
import math
import warnings
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...parameters import Parameters, array, flag, integer, number

MAX_STEPS = 1_000_000

# Written by scripts/fit_demand_charge.py.
_PROFILE = json.loads(files(__package__).joinpath("profile.json").read_text())
_PER_STEP = ("solar_kw", "net_std_kw", "energy_price", "export_price")


@dataclass(frozen=True, eq=False)
class DemandChargeParameters(Parameters):
    """`load_kw` sets the number of steps in a day; other profiles match it or are one number."""

    load_kw: Floats = array(_PROFILE["load_kw"])
    solar_kw: Floats = array(_PROFILE["solar_kw"], ndim=(0, 1))
    net_std_kw: Floats = array(_PROFILE["net_std_kw"], ndim=(0, 1), at_least=0)
    correlation: float = number(_PROFILE["correlation"], above=-1, below=1)
    #: A and B of w' = A w + B v, in place of `correlation`. The first factor moves the net load.
    weather_transition: Floats | None = array(None, ndim=2)
    weather_noise: Floats | None = array(None, ndim=2)
    #: Real net load, one row per day, replayed in place of the model's noise.
    recorded_net_kw: Floats | None = array(None, ndim=2)
    known: bool = flag(False)

    capacity_kwh: float = number(8.0, at_least=0)
    power_kw: float = number(4.0, at_least=0)
    charge_efficiency: float = number(math.sqrt(0.92), at_least=1e-3, at_most=1)
    discharge_efficiency: float = number(math.sqrt(0.92), at_least=1e-3, at_most=1)
    retention: float = number(0.999791667, at_least=1e-3, at_most=1)
    initial_kwh: float = number(0.0, at_least=0)

    #: Per kW of the episode's highest on-peak import. The other prices are per kWh.
    demand_price: float = number(0.2973, at_least=0)
    on_peak_price: float = number(0.0633)
    off_peak_price: float = number(0.0423)
    #: In place of the two prices above.
    energy_price: Floats | None = array(None, ndim=(0, 1))
    #: None pays exports at the energy price.
    export_price: Floats | None = array(None, ndim=(0, 1))
    on_peak_steps: Floats = array(range(27, 41), ndim=(0, 1), at_least=0)
    step_hours: float = number(0.5, at_least=1e-4, at_most=24)
    days: int = integer(1, at_least=1)
    augment: bool = flag(True)

    def check(self) -> None:
        self._check_day()
        self._check_weather()
        if self.initial_kwh > self.capacity_kwh:
            raise InputError(
                f"initial_kwh ({self.initial_kwh:g}) exceeds capacity_kwh ({self.capacity_kwh:g})"
            )
        if self.known and self.net_std_kw.any():
            warnings.warn("net_std_kw is set to 0, because the day is known", stacklevel=2)
            self._settle("net_std_kw", np.zeros(()))

    def _check_day(self) -> None:
        steps = self.load_kw.size
        if not 1 <= steps * self.days <= MAX_STEPS:
            raise InputError(
                f"days times the length of load_kw must be 1 to {MAX_STEPS:,} steps, "
                f"got {steps * self.days:,}"
            )
        for name in _PER_STEP:
            values = getattr(self, name)
            if values is not None and values.ndim and values.size != steps:
                raise InputError(f"{name} has {values.size} values, but load_kw has {steps}")
        if (self.on_peak_steps % 1).any() or (self.on_peak_steps >= steps).any():
            raise InputError(f"on_peak_steps must be whole numbers from 0 to {steps - 1}")
        recorded = self.recorded_net_kw
        if recorded is not None and (recorded.shape[1] != steps or len(recorded) < self.days):
            raise InputError(
                f"recorded_net_kw needs at least {self.days} rows of {steps} values, "
                f"got shape {recorded.shape}"
            )

    def _check_weather(self) -> None:
        transition, noise = self.weather_transition, self.weather_noise
        if transition is None and noise is None:
            return
        if transition is None or noise is None:
            raise InputError("weather_transition and weather_noise must be given together")
        size = len(transition)
        if not size or transition.shape != (size, size) or noise.shape != (size, size):
            raise InputError(
                "weather_transition and weather_noise must be square and of one size, "
                f"got {transition.shape} and {noise.shape}"
            )
        if np.abs(np.linalg.eigvals(transition)).max() >= 1:
            raise InputError("weather_transition must have every eigenvalue below 1 in size")
        if self.recorded_net_kw is not None and size > 1:
            raise InputError("recorded_net_kw cannot replay weather_transition's other variables")

    def weather_matrices(self) -> tuple[Floats, Floats]:
        """A and B, from `correlation` unless they were given."""
        if self.weather_transition is not None and self.weather_noise is not None:
            return self.weather_transition.copy(), self.weather_noise.copy()
        return np.array([[self.correlation]]), np.array([[math.sqrt(1 - self.correlation**2)]])
