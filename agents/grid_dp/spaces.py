"""Grids, action sets and noise laws."""

import math

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import (
    MAX_ARRAY_VALUES,
    check_array,
    check_integer,
    check_memory,
    check_number,
)

Axes = tuple[Floats, ...]


class Interval:
    """Every number from `low` to `high`, stood for by `levels` evenly spaced nodes."""

    def __init__(self, low: float, high: float, levels: int) -> None:
        low = check_number("low", low)
        high = check_number("high", high, above=low)
        levels = check_integer("levels", levels, at_least=3, at_most=MAX_ARRAY_VALUES)
        self.nodes: Floats = np.linspace(low, high, levels)


def as_axis(name: str, grid: object) -> Floats:
    nodes = check_array(name, grid.nodes if isinstance(grid, Interval) else grid)
    if not nodes.size or (np.diff(nodes) <= 0).any():
        raise InputError(f"{name} must be one or more increasing numbers")
    return nodes


def thinned(nodes: Floats) -> Floats:
    """Every other node, and both ends."""
    return np.append(nodes[:-1:2], nodes[-1])


def same_axes(first: Axes, second: Axes) -> bool:
    return first is second or all(map(np.array_equal, first, second))


def node_count(axes: Axes) -> int:
    return math.prod(map(len, axes))


def grid_points(axes: Axes, start: int, stop: int) -> Floats:
    """Nodes `start` to `stop` of the product in C order, one row for each axis."""
    indices = np.unravel_index(np.arange(start, stop), [len(axis) for axis in axes])
    return np.array([axis[index] for axis, index in zip(axes, indices, strict=True)])


def _all_points(name: str, axes: Axes) -> Floats:
    check_memory(name, 24.0 * len(axes) * node_count(axes))
    return grid_points(axes, 0, node_count(axes))


def action_set(actions: object, coarse: bool) -> tuple[Floats, bool]:
    """The actions along the last axis, and whether they only sample a continuum."""
    if isinstance(actions, Interval):
        return thinned(actions.nodes) if coarse else actions.nodes, True
    if isinstance(actions, list | tuple) and any(isinstance(a, Interval) for a in actions):
        axes = tuple(
            action_set(a, coarse)[0] if isinstance(a, Interval) else as_axis("actions", a)
            for a in actions
        )
        return _all_points("actions", axes), True
    listed = check_array("actions", actions, ndim=(1, 2))
    if not listed.size:
        raise InputError("actions must not be empty")
    return listed.T, False


class Noise:
    """A finite law, drawn afresh at each stage. `values` are numbers, or one row per outcome."""

    #: False if the outcomes only stand for a continuous law.
    is_finite = True

    def __init__(self, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        outcomes = check_array("values", values, ndim=(1, 2))
        if not outcomes.size:
            raise InputError("values must not be empty")
        if probabilities is None:
            probabilities = np.full(len(outcomes), 1 / len(outcomes))
        weights = check_array("probabilities", probabilities, at_least=0)
        if len(weights) != len(outcomes) or abs(weights.sum() - 1) > 1e-9:
            raise InputError(f"probabilities must be {len(outcomes)} numbers that add up to 1")
        #: Outcomes run along the last axis. Those that cannot happen must not forbid an action.
        self.values: Floats = outcomes[weights > 0].T
        self.probabilities: Floats = weights[weights > 0]

    def coarser(self) -> "Noise":
        return self

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        chosen = generator.choice(len(self.probabilities), count, p=self.probabilities)
        return self.values[..., chosen]


class Gaussian(Noise):
    """Standard normal noise: Gauss–Hermite nodes when solving, true draws in rollouts.

    With `size`, it is a vector of that many independent components.
    """

    is_finite = False

    def __init__(self, levels: int = 7, size: int | None = None) -> None:
        self._levels = check_integer("levels", levels, at_least=2, at_most=200)
        self._size = None if size is None else check_integer("size", size, at_least=1, at_most=20)
        nodes, weights = hermegauss(self._levels)
        name, count = "the noise's levels and size", self._size or 1
        outcomes = _all_points(name, (nodes,) * count)
        probabilities = _all_points(name, (weights / weights.sum(),) * count).prod(axis=0)
        super().__init__(outcomes[0] if size is None else outcomes.T, probabilities)

    def coarser(self) -> Noise:
        if self._levels == 2:
            return Noise(np.zeros((1, *self.values.shape[:-1])))
        return Gaussian((self._levels + 1) // 2, self._size)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        return generator.standard_normal((*self.values.shape[:-1], count))
