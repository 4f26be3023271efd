"""The aging problem's parameters."""

import json
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from ...arrays import Floats, Integers
from ...errors import InputError
from ...parameters import Parameters, array, integer, number

MAX_DAYS = 36_500
MAX_SIZES = 100
MAX_STEPS_PER_DAY = 1440
MAX_OFFERS = 100

# Written by scripts/fit_battery_aging.py.
_SITE = json.loads(files(__package__).joinpath("site.json").read_text())
# Off-peak until 7:00, shoulder until 17:00, peak until 22:00.
_TARIFF = [0.0255] * 14 + [0.0644] * 20 + [0.2485] * 10 + [0.0255] * 4
# NREL's Annual Technology Baseline 2024, advanced case, 2025 to 2045, in dollars of 2022.
_FORECAST = [355.8, 221.5, 202.0, 182.4, 163.3]
# A binomial law, close to a normal one with a standard deviation of 7%.
_FACTORS = [0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.15, 1.2]
_FACTOR_WEIGHTS = [1, 8, 28, 56, 70, 56, 28, 8, 1]


def _shares(name: str, weights: Floats | None, shape: tuple[int, ...], of: str) -> Floats:
    """Weights scaled to sum to 1 along the last axis; None is equal weights."""
    weights = np.ones(shape) if weights is None else weights
    if weights.shape != shape:
        raise InputError(f"{name} must have the shape of {of}, {shape}, got {weights.shape}")
    totals = weights.sum(axis=-1, keepdims=True)
    if not totals.all():
        raise InputError(f"{name} must not all be 0")
    return weights / totals


@dataclass(frozen=True, eq=False)
class AgingParameters(Parameters):
    """`energy_price` sets the number of steps in a day, and `season_days` that of seasons."""

    days: int = integer(7300, at_least=1, at_most=MAX_DAYS)
    step_hours: float = number(0.5, at_least=1e-4, at_most=24)
    #: Per year of 365 days.
    discount_rate: float = number(0.045, at_least=0, at_most=1)
    #: Per kWh, for each step of the day.
    energy_price: Floats = array(_TARIFF, at_least=0)

    #: The seasons' lengths; they repeat in this order.
    season_days: Floats = array([90, 91, 92, 92], at_least=1, at_most=MAX_DAYS)
    #: By season, step and atom. None is the fitted site, with its own weights.
    net_kw: Floats | None = array(None, ndim=3)
    net_weights: Floats | None = array(None, ndim=3, at_least=0)
    #: Real days to draw in place of independent steps, as rows in the order of the seasons.
    recorded_net_kw: Floats | None = array(None, ndim=2)
    #: Rows of `recorded_net_kw` in each season. None shares them out as `season_days` does.
    recorded_season_rows: Floats | None = array(None, at_least=1)

    sizes_kwh: Floats = array(range(100, 1501, 100), at_least=1e-6)
    #: The power limit, in kW for each kWh of capacity.
    power_per_kwh: float = number(0.25, at_least=1e-6)
    charge_efficiency: float = number(0.95, at_least=1e-3, at_most=1)
    discharge_efficiency: float = number(0.95, at_least=1e-3, at_most=1)
    #: The kWh that a new battery can take in and give out, for each kWh of capacity.
    health_per_kwh: float = number(4000.0, at_least=1e-3, at_most=1e6)
    #: 0, or one of `sizes_kwh`. It starts empty, with this share of a new one's health.
    initial_size_kwh: float = number(0.0, at_least=0)
    initial_health: float = number(1.0, at_least=0, at_most=1)

    #: Per kWh of capacity, `forecast_step_days` apart. The last value holds from then on.
    battery_price: Floats = array(_FORECAST, ndim=(0, 1), at_least=0)
    forecast_step_days: float = number(1825.0, at_least=1)
    #: Each day's offer is the forecast times one of these. None is the default law.
    price_factors: Floats | None = array(None, at_least=0, at_most=10)
    price_weights: Floats | None = array(None, at_least=0)

    def check(self) -> None:
        for name, limit in (
            ("energy_price", MAX_STEPS_PER_DAY),
            ("season_days", 366),
            ("sizes_kwh", MAX_SIZES),
            ("battery_price", MAX_DAYS),
            ("price_factors", MAX_OFFERS),
        ):
            values = getattr(self, name)
            if values is not None and not 1 <= values.size <= limit:
                raise InputError(f"{name} must have 1 to {limit:,} values, got {values.size:,}")
        if (self.season_days % 1).any() or self.season_days.sum() > MAX_DAYS:
            raise InputError(f"season_days must be whole numbers that sum to at most {MAX_DAYS:,}")
        if (np.diff(self.sizes_kwh) <= 0).any():
            raise InputError("sizes_kwh must rise")
        if self.initial_size_kwh and self.initial_size_kwh not in self.sizes_kwh:
            raise InputError(
                f"initial_size_kwh must be 0 or one of sizes_kwh, got {self.initial_size_kwh:g}"
            )
        self.net_law()
        self.offer_law()
        self.first_recorded_rows()

    def net_law(self) -> tuple[Floats, Floats]:
        """Atoms of net demand and their probabilities, by season, step and atom."""
        atoms, weights = self.net_kw, self.net_weights
        if atoms is None:
            atoms = np.array(_SITE["net_kw"])
            weights = np.array(_SITE["net_weights"]) if weights is None else weights
        expected = self.season_days.size, self.energy_price.size
        if atoms.shape[:2] != expected or not atoms.size:
            raise InputError(
                f"net_kw must have shape ({expected[0]}, {expected[1]}, atoms) to match "
                f"season_days and energy_price, got {atoms.shape}"
            )
        return atoms.copy(), _shares("net_weights", weights, atoms.shape, "net_kw")

    def offer_law(self) -> tuple[Floats, Floats]:
        """Factors on the forecast battery price, and their probabilities."""
        factors, weights = self.price_factors, self.price_weights
        if factors is None:
            factors = np.array(_FACTORS)
            weights = np.array(_FACTOR_WEIGHTS) if weights is None else weights
        return factors.copy(), _shares("price_weights", weights, factors.shape, "price_factors")

    def first_recorded_rows(self) -> Integers:
        """Where each season's real days start, and where the last one's end."""
        recorded, rows = self.recorded_net_kw, self.recorded_season_rows
        if recorded is None:
            if rows is not None:
                raise InputError("recorded_season_rows needs recorded_net_kw")
            return np.zeros(0, dtype=np.int64)
        seasons, steps = self.season_days.size, self.energy_price.size
        if rows is not None and (
            rows.size != seasons or (rows % 1).any() or rows.sum() != len(recorded)
        ):
            raise InputError(
                f"recorded_season_rows must be {seasons} whole numbers that sum to {len(recorded)}"
            )
        ends = np.cumsum(self.season_days if rows is None else rows)
        firsts = np.rint(np.append(0.0, ends) / ends[-1] * len(recorded)).astype(np.int64)
        if recorded.shape[1] != steps or not np.diff(firsts).all():
            raise InputError(
                f"recorded_net_kw needs rows of {steps} values, at least one for each season, "
                f"got shape {recorded.shape}"
            )
        return firsts
