"""Bounded probability laws of one number, for initial states and noise."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_array, check_number

from .polynomial import Monomial


class Law(ABC):
    """Subclass this for another law: the solver needs its range and moments, a rollout draws."""

    #: The least and the greatest value that can occur.
    low: float
    high: float

    @abstractmethod
    def moment(self, power: int, centre: float, radius: float) -> float:
        """The mean of ((value - centre) / radius) ** power."""

    @abstractmethod
    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        """Independent draws."""


class Uniform(Law):
    """Every value from `low` to `high` is as likely."""

    def __init__(self, low: float, high: float) -> None:
        self.low = check_number("low", low)
        self.high = check_number("high", high, at_least=self.low)

    def moment(self, power: int, centre: float, radius: float) -> float:
        low, high = (self.low - centre) / radius, (self.high - centre) / radius
        return sum(low**k * high ** (power - k) for k in range(power + 1)) / (power + 1)

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return generator.uniform(self.low, self.high, count)


class Discrete(Law):
    """A few values, or a sample. They are equally likely unless `probabilities` is given."""

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        values = check_array("values", values)
        if not values.size:
            raise InputError("values must not be empty")
        even = np.full(values.size, 1 / values.size)
        given = even if probabilities is None else probabilities
        weights = check_array("probabilities", given, at_least=0)
        if weights.size != values.size or abs(weights.sum() - 1) > 1e-9:
            raise InputError(f"probabilities must be {values.size} numbers that add up to 1")
        self.values, self.probabilities = values[weights > 0], weights[weights > 0] / weights.sum()
        self.low, self.high = float(self.values.min()), float(self.values.max())

    def moment(self, power: int, centre: float, radius: float) -> float:
        return float(self.probabilities @ ((self.values - centre) / radius) ** power)

    def sample(self, generator: np.random.Generator, count: int) -> Floats:
        return generator.choice(self.values, count, p=self.probabilities)


#: A law or a number for each variable. With one variable, it need not be in a list.
Laws = Law | float | Sequence[Law | float] | Floats


def check_laws(name: str, given: Laws) -> list[Law]:
    """One law for each variable. A number stands for itself."""
    entries = (
        given if isinstance(given, Sequence) else np.atleast_1d(np.asarray(given, dtype=object))
    )
    return [
        entry if isinstance(entry, Law) else Discrete([check_number(f"{name}[{place}]", entry)])
        for place, entry in enumerate(entries)
    ]


@dataclass(frozen=True)
class Box:
    """Ranges of variables, and the map between them and [-1, 1]."""

    centre: Floats
    radius: Floats

    @classmethod
    def between(cls, low: ArrayLike, high: ArrayLike) -> "Box":
        radius = np.subtract(high, low) / 2
        return cls(np.add(low, radius), np.where(radius > 0, radius, 1.0))

    def __len__(self) -> int:
        return len(self.centre)

    def to_unit(self, values: ArrayLike) -> Floats:
        return (np.asarray(values) - self.centre) / self.radius

    def from_unit(self, units: ArrayLike) -> Floats:
        return np.asarray(units) * self.radius + self.centre

    def moment(self, laws: Sequence[Law] | Mapping[int, Law], monomial: Monomial) -> float:
        """The mean of a monomial of independent variables, scaled to the unit box."""
        return prod(
            laws[variable].moment(power, self.centre[variable], self.radius[variable])
            for variable, power in Counter(monomial).items()
        )
