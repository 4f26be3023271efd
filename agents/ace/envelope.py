"""The supporting hyperplanes of one stage's value functions."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from battenv.arrays import Floats, Integers

#: Bounds the memory of states × hyperplanes heights.
_STATES_AT_ONCE = 256


class Planes(NamedTuple):
    """A convex function: the largest of intercept + slope·state."""

    intercepts: Floats
    slopes: Floats

    def heights(self, states: Floats) -> Floats:
        """Every plane at every state, along a new last axis."""
        return states @ self.slopes.T + self.intercepts

    def __call__(self, states: Floats) -> Floats:
        if states.ndim == 1 or len(states) <= _STATES_AT_ONCE:
            return self.heights(states).max(axis=-1)
        firsts = range(0, len(states), _STATES_AT_ONCE)
        return np.concatenate([self(states[first : first + _STATES_AT_ONCE]) for first in firsts])


@dataclass(eq=False)
class Envelope:
    """A value and a slope at each point, for each price state.

    The price states share their points. So their mean at a point is a tangent of the expected
    value function, and a stage's LP is no larger than with known prices.
    """

    #: Points × state; price states × points; price states × points × state.
    points: Floats
    values: Floats
    slopes: Floats
    #: The most that the envelope lies below its stage's LP, anywhere. Infinite if not measured.
    error: float = np.inf
    #: Whether a next state of one of the points that `error` rests on lay outside the corners.
    escapes: bool = False

    @classmethod
    def empty(cls, state_size: int, price_states: int) -> Self:
        shape = price_states, 0
        return cls(np.empty((0, state_size)), np.empty(shape), np.empty((*shape, state_size)))

    def __len__(self) -> int:
        return len(self.points)

    def add(self, point: Floats, values: Floats, slopes: Floats) -> None:
        """Add one point, with a value and a slope for each price state."""
        self.extend(Envelope(point[None], values[:, None], slopes[:, None]))

    def extend(self, other: "Envelope") -> None:
        """Add all of another envelope's points."""
        self.points = np.vstack([self.points, other.points])
        self.values = np.hstack([self.values, other.values])
        self.slopes = np.concatenate([self.slopes, other.slopes], axis=1)

    def part(self, chosen: Integers) -> "Envelope":
        """The envelope of these points alone. Its error is not known."""
        return Envelope(self.points[chosen], self.values[:, chosen], self.slopes[:, chosen])

    def planes(self, weights: Floats) -> Planes:
        """The envelope of this mixture of the price states' value functions."""
        if not len(self):  # after the last stage
            return Planes(np.zeros(1), np.zeros((1, self.points.shape[1])))
        slopes = np.einsum("i,ijk->jk", weights, self.slopes)
        return Planes(weights @ self.values - np.einsum("jk,jk->j", slopes, self.points), slopes)
