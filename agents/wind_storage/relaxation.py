"""What both proofs need: played episodes, the true laws on a grid, and the store as a stock."""

from typing import NamedTuple

import numpy as np

from battenv.agent import Policy
from battenv.arrays import Floats, Keys
from battenv.problem import COST
from battenv.problems.wind_storage import kernels
from battenv.problems.wind_storage.factors import Factor
from battenv.problems.wind_storage.kernels import Device, Model
from battenv.problems.wind_storage.problem import WindStorage
from battenv.simulation.batch import Batch

from ..information_relaxation import Points, Shock, Stock, drawn_weights, expected_weights, on_grid
from .levels import charge_levels

#: Numbers of jumps that are less likely than this change no expectation beyond rounding.
_LEAST_CHANCE = 1e-14


class Episodes(NamedTuple):
    """What the environment held before each step, and what the step cost, as hours × episodes."""

    charge_mwh: Floats
    price_factor: Floats
    wind_factor: Floats
    price: Floats
    wind_revenue: Floats
    cost: Floats

    @property
    def trading_cost(self) -> Floats:
        return self.cost + self.wind_revenue

    def visited(self, levels: Floats) -> list[Points]:
        return [on_grid([levels], charges) for charges in self.charge_mwh]


def play(policy: Policy, problem: WindStorage, seeds: Keys) -> Episodes:
    """Step the environment itself under a policy."""
    columns = [kernels.CHARGE, kernels.PRICE_FACTOR, kernels.WIND_FACTOR, kernels.PRICE]
    states = np.empty((len(columns), problem.horizon, len(seeds)))
    revenues, costs = np.empty((2, problem.horizon, len(seeds)))
    batch = Batch(problem, len(seeds))
    batch.start(seeds=seeds)
    for hour in range(problem.horizon):
        states[:, hour] = batch.state[:, columns].T
        revenues[hour] = np.maximum(batch.state[:, kernels.PRICE], 0) * batch.state[:, kernels.WIND]
        batch.set_actions(policy.predict(batch.observation)[0])
        batch.advance()
        costs[hour] = batch.outcome[COST]
    charges, price_factors, wind_factors, prices = states
    return Episodes(charges, price_factors, wind_factors, prices, revenues, costs)


class NodeWeights(NamedTuple):
    """Paths × nodes: the weights that interpolate at a draw, and their mean an hour earlier."""

    drawn: Floats
    expected: Floats


def node_weights(factor: Factor, nodes: Floats, earlier: Floats, drawn: Floats) -> NodeWeights:
    """For a factor that went from `earlier` to `drawn`, under the law that the environment uses."""
    chances = -np.diff(factor.more_jumps_than(), prepend=1.0, append=0.0)
    shocks = [
        Shock(
            chance,
            jumps * factor.jump_mean,
            np.hypot(factor.shock_std, jumps**0.5 * factor.jump_std),
        )
        for jumps, chance in enumerate(chances)
        if chance > _LEAST_CHANCE
    ]
    expected = expected_weights(nodes, factor.persistence * earlier, shocks)
    return NodeWeights(drawn_weights(nodes, drawn), expected)


def store_as_stock(model: Model, at_most: int) -> Stock:
    """On the device's lattice if that has few enough levels, and otherwise on `at_most`."""
    device = model.device
    levels = charge_levels(model, at_most)
    return Stock(levels, device.charge_mwh, device.discharge_mwh, device.retention)


def stock_prices(device: Device, prices: Floats) -> tuple[Floats, Floats]:
    """What a MWh inside the store costs to buy, and what it sells for."""
    return prices / device.charge_efficiency, prices * device.discharge_efficiency


def gross_cost(problem: WindStorage, episodes: Episodes) -> float:
    """The size of the sums that an episode's cost is made of, which sets its rounding error."""
    device = problem.model.device
    fill_cost = np.abs(episodes.price).mean() * device.max_mwh / device.charge_efficiency
    return float(fill_cost + np.abs(episodes.cost).sum(axis=0).mean())
