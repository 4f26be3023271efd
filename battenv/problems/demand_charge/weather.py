"""Jones and Peet's weather model, equations (33) and (34), for any number of variables.

Each variable is standardised by its mean and deviation at that time of day. The standardised
vector starts at zero and follows w' = A w + B v with v standard normal, where

    A = M1 M0⁻¹,    B Bᵀ = M0 − M1 M0⁻¹ M1ᵀ

keep the data's cross-correlations at lag 0 (M0) and lag 1 (M1).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Flags, Floats
from ...errors import InputError
from ...parameters import check_array, check_integer, check_memory


@dataclass(frozen=True, eq=False)
class WeatherModel:
    #: By step of the day and variable, in the variables' own units.
    mean: Floats
    std: Floats
    #: A and B.
    transition: Floats
    noise: Floats

    @classmethod
    def fit(cls, samples: ArrayLike) -> Self:
        """Fit to an array of days × steps × variables, or days × steps for one variable."""
        values = np.atleast_3d(check_array("samples", samples, ndim=(2, 3)))
        if min(values.shape[:2]) < 2 or not values.size:
            raise InputError(f"samples needs at least 2 days of 2 steps, got shape {values.shape}")
        mean, std = values.mean(axis=0), values.std(axis=0, ddof=1)
        varies = std > 1e-9 * np.abs(values).max(axis=(0, 1))
        std = np.where(varies, std, 0.0)
        standard = (values - mean) / np.where(varies, std, np.inf)
        now, before = standard[:, 1:], standard[:, :-1]
        lag_zero = _correlations(standard, standard, varies, varies)
        np.fill_diagonal(lag_zero, 1.0)
        lag_one = _correlations(now, before, varies[1:], varies[:-1])
        transition = lag_one @ np.linalg.pinv(lag_zero, rcond=1e-9, hermitian=True)
        # Days that differ only by a constant correlate perfectly; the model must stay stationary.
        transition /= max(np.abs(np.linalg.eigvals(transition)).max() / (1 - 1e-6), 1.0)
        spectrum, axes = np.linalg.eigh(lag_zero - transition @ lag_zero @ transition.T)
        return cls(mean, std, transition, axes * np.sqrt(spectrum.clip(0)) @ axes.T)

    def simulate(self, days: int, seed: int = 0) -> Floats:
        """Independent days, as days × steps × variables."""
        days = check_integer("days", days, at_least=1)
        check_memory("days", 3 * days * self.mean.nbytes)
        generator = np.random.default_rng(check_integer("seed", seed, at_least=0))
        factors = np.zeros((days, *self.mean.shape))
        for step in range(1, len(self.mean)):
            shocks = generator.standard_normal((days, len(self.noise))) @ self.noise.T
            factors[:, step] = factors[:, step - 1] @ self.transition.T + shocks
        return self.mean + self.std * factors

    def solar_parameters(self) -> dict[str, Floats]:
        """Keyword arguments for `gym.make`, where the first variable is solar power in kW."""
        signs = np.ones(len(self.noise))
        signs[0] = -1.0  # more sun is less net load
        return {
            "solar_kw": self.mean[:, 0],
            "net_std_kw": self.std[:, 0],
            "weather_transition": signs[:, None] * self.transition * signs,
            "weather_noise": signs[:, None] * self.noise,
        }


def _correlations(left: Floats, right: Floats, left_varies: Flags, right_varies: Flags) -> Floats:
    """Correlations of standardised variables over the steps where both vary (sun: by day)."""
    steps = left_varies.T.astype(float) @ right_varies
    products: Floats = np.einsum("dsi,dsj->ij", left, right)
    return products / (np.maximum(steps, 1.0) * (len(left) - 1))
