"""The hidden factors that move the price and the wind.

A factor starts at zero and follows x' = persistence · x + shock + jumps, with a normal shock and a
Poisson number of normal jumps. The price's is the paper's Y less its long-run mean μ.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import pdtrc

from ...arrays import Floats

_EXPONENTS = np.geomspace(1e-2, 1e4, 120)


class Factor(NamedTuple):
    persistence: float
    shock_std: float
    jump_rate: float = 0.0
    jump_mean: float = 0.0
    jump_std: float = 0.0

    def step_cumulant(self, exponent: Any) -> Any:
        """log E[exp(exponent · (shock + jumps))], for real or complex exponents."""
        diffusion = (exponent * self.shock_std) ** 2 / 2
        if not self.jump_rate:
            return diffusion
        jump = exponent * self.jump_mean + (exponent * self.jump_std) ** 2 / 2
        return diffusion + self.jump_rate * np.expm1(jump)

    def cumulant(self, exponent: Any, hours: int) -> Any:
        """log E[exp(exponent · x)] after so many hours."""
        faded = np.multiply.outer(exponent, self.persistence ** np.arange(hours))
        return self.step_cumulant(faded).sum(axis=-1)

    def std(self, hours: int) -> float:
        """The standard deviation after so many hours."""
        variance = self.shock_std**2 + self.jump_rate * (self.jump_mean**2 + self.jump_std**2)
        return math.sqrt(variance * np.sum(self.persistence ** (2 * np.arange(hours))))

    def span(self, hours: int, tail: float, growth: float = 0.0) -> tuple[float, float]:
        """Chernoff limits with P(x < low) <= tail and E[exp(growth · x); x > high] <= tail."""
        with np.errstate(over="ignore"):
            low = -np.min((self.cumulant(-_EXPONENTS, hours) - math.log(tail)) / _EXPONENTS)
            high = np.min((self.cumulant(growth + _EXPONENTS, hours) - math.log(tail)) / _EXPONENTS)
        return min(float(low), -1e-3), max(float(high), 1e-3)

    def widest_span(self, hours: int, tail: float, growth: float = 0.0) -> tuple[float, float]:
        """Limits as `span`'s that hold in every hour: drifting jumps leave early values behind."""
        fading = self.persistence ** np.arange(hours)[:, None]

        def limit(exponents: Floats) -> float:
            with np.errstate(over="ignore"):
                cumulants = self.step_cumulant(fading * exponents).cumsum(axis=0)
            return max(float(((cumulants - math.log(tail)) / _EXPONENTS).min(axis=1).max()), 1e-3)

        return -limit(-_EXPONENTS), limit(growth + _EXPONENTS)

    def mean(self, hours: int) -> float:
        """The mean after so many hours."""
        return self.jump_rate * self.jump_mean * float(np.sum(self.persistence ** np.arange(hours)))

    def more_jumps_than(self) -> Floats:
        """The chance of more than 0, 1, 2, ... jumps in an hour, until a draw cannot resolve it."""
        chances: Floats = pdtrc(np.arange(40), self.jump_rate)
        return chances[chances > 2.0**-54]


def price_factor(values: Mapping[str, Any]) -> Factor:
    """The hourly form of the mean-reverting jump diffusion with these parameters."""
    reversion = values["price_reversion"]
    shock_std = values["price_volatility"] * math.sqrt(-math.expm1(-2 * reversion) / 2 / reversion)
    jumps = values["jump_rate"], values["jump_mean"], values["jump_std"]
    return Factor(math.exp(-reversion), shock_std, *jumps)
