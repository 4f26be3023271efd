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


class FactorGrid:
    """`levels[i]` nodes along axis i, over the range that the factors reach in `horizon` steps."""

    def __init__(self, transition: Floats, noise: Floats, horizon: int, levels: list[int]) -> None:
        covariance = noise @ noise.T
        root = np.linalg.cholesky(covariance + 1e-14 * np.eye(len(noise)))
        self._to_axes = np.linalg.inv(root / np.diag(root))
        self._transition = self._to_axes @ transition @ np.linalg.inv(self._to_axes)
        self._shock_variances = np.diag(root) ** 2
        spread = np.zeros_like(covariance)
        for _ in range(min(horizon, 5000)):
            spread = self._transition @ spread @ self._transition.T + np.diag(self._shock_variances)
        self.axes = [
            np.linspace(-SPAN_STDS * std, SPAN_STDS * std, count) if count > 1 else np.zeros(1)
            for std, count in zip(np.sqrt(np.diag(spread)), levels, strict=True)
        ]
        #: One row for each node, in C order.
        self.nodes: Floats = np.array(list(product(*self.axes)))

    def transition_matrix(self) -> Floats:
        """The probability of each next node, from each node."""
        means = self.nodes @ self._transition.T
        laws = map(_node_weights, self.axes, means.T, self._shock_variances)
        return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), laws)

    def corners(self, factors: Floats) -> tuple[Integers, Floats]:
        """For each row of factors, the nodes around it and their multilinear weights."""
        return corners(self.axes, factors @ self._to_axes.T)
