"""The exchange station's parameters. Defaults are the dissertation's first example."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...parameters import Parameters, array, check_distribution, choice, integer, number

MAX_BATTERIES = 100_000
MAX_BARS = 8
MAX_STAGES = 1000
MAX_PRICE_STATES = 20
MAX_ARRIVALS_PER_STAGE = 500
SERVICE_RULES = ("emptiest-first", "first-come")

# Table 4.1, from 6:00 to 2:00.
_PRICES = [
    0.05,
    0.08,
    0.15,
    0.15,
    0.1,
    0.1,
    0.15,
    0.1,
    0.1,
    0.1,
    0.1,
    0.2,
    0.4,
    0.3,
    0.25,
    0.25,
    0.2,
    0.1,
    0.1,
    0.04,
    0.02,
]


@dataclass(frozen=True, eq=False)
class StationParameters(Parameters):
    """A stage is the time that one bar takes to charge, and `prices` sets their number."""

    batteries: int = integer(100, at_least=1, at_most=MAX_BATTERIES)
    bars: int = integer(3, at_least=1, at_most=MAX_BARS)
    kwh_per_bar: float = number(7.0, above=0, at_most=1e4)
    #: Batteries at each level from empty to full, at the start. None is all full.
    initial_levels: Floats | None = array(None, at_least=0)

    #: Mean customers in a stage with each level below full; or a row of them for each stage.
    arrival_rates: Floats = array([4, 9, 2], ndim=(1, 2), at_least=0)
    #: What a customer pays for each bar, and what one who is turned away costs.
    bar_price: float = number(1.5, at_least=0, at_most=1e6)
    penalty: float = number(5.0, at_least=0, at_most=1e6)
    service: str = choice("emptiest-first", SERVICE_RULES)

    #: Per kWh, for each stage.
    prices: Floats = array(_PRICES, at_least=-1e3, at_most=1e3)
    #: The share of a bar's energy that is sold when it is discharged. 0 is no selling.
    sellback_share: float = number(0.0, at_least=0, at_most=1)
    #: What multiplies `prices` in each state of a Markov chain.
    price_factors: Floats = array([1.0], at_least=-1e3, at_most=1e3)
    price_transitions: Floats = array([[1.0]], ndim=2, at_least=0)
    #: The chances of the first price state. None is equal chances.
    initial_price_chances: Floats | None = array(None, at_least=0)

    @property
    def stage_rates(self) -> Floats:
        return np.array(np.broadcast_to(self.arrival_rates, (self.prices.size, self.bars)))

    @property
    def start_levels(self) -> Floats:
        if self.initial_levels is None:
            return np.append(np.zeros(self.bars), self.batteries)
        return self.initial_levels.copy()

    @property
    def transitions(self) -> Floats:
        return check_distribution("price_transitions", self.price_transitions, ndim=2)

    @property
    def start_chances(self) -> Floats:
        if self.initial_price_chances is None:
            return np.full(self.price_factors.size, 1 / self.price_factors.size)
        return check_distribution("initial_price_chances", self.initial_price_chances)

    def check(self) -> None:
        stages, states = self.prices.size, self.price_factors.size
        if not 1 <= stages <= MAX_STAGES:
            raise InputError(f"prices must have 1 to {MAX_STAGES:,} values, got {stages:,}")
        if self.arrival_rates.shape not in ((self.bars,), (stages, self.bars)):
            raise InputError(
                f"arrival_rates must have {self.bars} values, as bars says, or {stages} rows of "
                f"them, as prices says; got shape {self.arrival_rates.shape}"
            )
        if self.arrival_rates.sum(axis=-1).max() > MAX_ARRIVALS_PER_STAGE:
            raise InputError(f"arrival_rates must sum to at most {MAX_ARRIVALS_PER_STAGE} a stage")
        levels = self.start_levels
        if levels.size != self.bars + 1 or (levels % 1).any() or levels.sum() != self.batteries:
            raise InputError(
                f"initial_levels must be {self.bars + 1} whole numbers that sum to "
                f"batteries ({self.batteries})"
            )
        if not 1 <= states <= MAX_PRICE_STATES:
            raise InputError(f"price_factors must have 1 to {MAX_PRICE_STATES} values")
        for name, found, wanted in (
            ("price_transitions", self.transitions.shape, (states, states)),
            ("initial_price_chances", self.start_chances.shape, (states,)),
        ):
            if found != wanted:
                raise InputError(f"{name} must have shape {wanted} for price_factors, got {found}")
