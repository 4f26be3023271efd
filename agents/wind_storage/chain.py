"""The market as a finite Markov chain, for dynamic programming."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.problems.wind_storage.factors import Factor
from battenv.problems.wind_storage.problem import WindStorage

from ..common.chains import normal_on_nodes

#: Stands for no variance.
_LEAST_VARIANCE = 1e-24


class Axis(NamedTuple):
    """A factor's nodes, of which the one at zero is the start, and the chances between them."""

    nodes: Floats
    transition: Floats

    @property
    def start(self) -> int:
        return int(np.abs(self.nodes).argmin())


class Chain(NamedTuple):
    price_axis: Axis
    wind_axis: Axis
    #: Hours × price nodes.
    prices: Floats
    wind_mwh: Floats


def transition_on(factor: Factor, nodes: Floats) -> Floats:
    """The chance of each node an hour later, from each node."""
    chances = -np.diff(factor.more_jumps_than(), prepend=1.0, append=0.0)
    transition = np.zeros((len(nodes), len(nodes)))
    for count in np.flatnonzero(chances > 1e-12):
        means = factor.persistence * nodes + count * factor.jump_mean
        variance = factor.shock_std**2 + count * factor.jump_std**2
        weights = normal_on_nodes(nodes, means, np.sqrt(max(variance, _LEAST_VARIANCE)))
        # Interpolation adds variance. Taking as much from the shock removes most of the error.
        added = weights @ nodes**2 - (weights @ nodes) ** 2 - variance
        narrowed = np.maximum(variance - np.maximum(added, 0.0), _LEAST_VARIANCE)
        transition += chances[count] * normal_on_nodes(nodes, means, np.sqrt(narrowed))
    return transition / transition.sum(axis=1, keepdims=True)


def factor_axis(factor: Factor, low: float, high: float, count: int, core: float) -> Axis:
    """Nodes that are evenly spaced within `core` of zero, and spread out beyond it."""
    first, last = np.arcsinh(np.array([low, high]) / core)
    below = int(np.clip(round((count - 1) * first / (first - last)), 1, count - 2))
    stretched = np.append(
        np.linspace(first, 0, below + 1)[:-1], np.linspace(0, last, count - below)
    )
    nodes = core * np.sinh(stretched)
    return Axis(nodes, transition_on(factor, nodes))


def market_chain(problem: WindStorage, price_nodes: int, wind_nodes: int, tail: float) -> Chain:
    """A chain whose nodes leave out no more than about `tail` of either factor's law."""
    hours, price, wind = problem.horizon, problem.price_factor, problem.wind_factor
    price_span = price.widest_span(hours, tail, growth=1.0)
    core = max(price.std(hours), abs(price.mean(hours)), 1e-3)
    price_axis = factor_axis(price, *price_span, price_nodes, core)
    wind_span = wind.span(hours, tail)
    wind_axis = factor_axis(wind, *wind_span, wind_nodes, wind_span[1])
    prices = problem.price(np.arange(hours)[:, None], price_axis.nodes)
    return Chain(price_axis, wind_axis, prices, problem.wind_mwh(wind_axis.nodes))
