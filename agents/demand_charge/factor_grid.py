"""The weather's factors as a Markov chain on a grid.

The axes are those of z = L⁻¹ w, where B Bᵀ = L D Lᵀ with L unit lower triangular. The first is
still the net load's factor, and the shocks along them are independent.
"""

from functools import reduce
from itertools import product

import numpy as np

from battenv.arrays import Floats, Integers

from ..common.chains import normal_on_nodes
from ..common.interpolation import corners

SPAN_STDS = 4.2
#: Smaller weights would become subnormal numbers in float32 products, which are slow.
_LEAST_WEIGHT = 1e-9
_TRACE_OF_NOISE = 1e-7
#: The factors' spread is taken to have stopped growing after this many steps.
_SETTLING_STEPS = 5000


def _node_weights(nodes: Floats, means: Floats, variance: float) -> Floats:
    """For each mean, a law on evenly spaced nodes with that mean and, if it can, that variance."""
    if nodes.size == 1:
        return np.ones((means.size, 1))
    spacing = nodes[1] - nodes[0]
    # Sharing each point between its two nodes adds spacing² / 6 of variance: take it out first.
    std = max(np.sqrt(max(variance - spacing**2 / 6, 0.0)), 1e-9 * spacing)
    weights = normal_on_nodes(nodes, means, std)
    weights[weights < _LEAST_WEIGHT] = 0.0
    return weights / weights.sum(axis=1, keepdims=True)


def factor_stds(transition: Floats, noise: Floats, steps: int) -> Floats:
    """Steps × factors: each one's standard deviation, which starts at 0 and never falls."""
    stds, spread = np.zeros((steps, len(noise))), np.zeros_like(transition)
    for step in range(1, min(steps, _SETTLING_STEPS)):
        spread = transition @ spread @ transition.T + noise @ noise.T
        stds[step] = np.sqrt(np.diag(spread).clip(0))
    return np.maximum.accumulate(stds)


class FactorLaw:
    """z' = `transition` z + independent normal shocks, for z = `to_axes` w."""

    def __init__(self, transition: Floats, noise: Floats, horizon: int) -> None:
        # A trace of noise, in each factor's own units, gives every axis a width.
        sizes = factor_stds(transition, noise, horizon + 1)[-1]
        sizes[sizes == 0] = sizes[sizes > 0].min(initial=1.0)
        root = np.linalg.cholesky(noise @ noise.T + np.diag((_TRACE_OF_NOISE * sizes) ** 2))
        self.to_axes: Floats = np.linalg.inv(root / np.diag(root))
        self.transition: Floats = self.to_axes @ transition @ np.linalg.inv(self.to_axes)
        self.shock_stds: Floats = np.diag(root)
        #: Of each axis, at the end of the horizon.
        self.stds = factor_stds(self.transition, np.diag(self.shock_stds), horizon + 1)[-1]


class FactorGrid:
    """`levels[i]` nodes along axis i, over the range that the factors reach in `horizon` steps."""

    def __init__(self, transition: Floats, noise: Floats, horizon: int, levels: list[int]) -> None:
        self._law = FactorLaw(transition, noise, horizon)
        self.axes = [
            np.linspace(-SPAN_STDS * std, SPAN_STDS * std, count) if count > 1 else np.zeros(1)
            for std, count in zip(self._law.stds, levels, strict=True)
        ]
        #: One row for each node, in C order.
        self.nodes: Floats = np.array(list(product(*self.axes)))

    def transition_matrix(self) -> Floats:
        """The probability of each next node, from each node."""
        means = self.nodes @ self._law.transition.T
        laws = map(_node_weights, self.axes, means.T, self._law.shock_stds**2)
        return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), laws)

    def corners(self, factors: Floats) -> tuple[Integers, Floats]:
        """For each row of factors, the nodes around it and their multilinear weights."""
        return corners(self.axes, factors @ self._law.to_axes.T)
