"""The least expected cost, bracketed by information relaxation.

No move changes the wind's revenue, so its exact mean is set aside. The store's penalty is `dp`'s
value at the price that came, less that value's exact mean an hour earlier.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from battenv.agent import Policy
from battenv.arrays import Floats
from battenv.certificate import Certificate, Simulated, bracket
from battenv.problems.wind_storage.problem import WindStorage
from battenv.proof import Proof, Solvers
from battenv.simulation.seeds import episode_seeds

from .. import information_relaxation as relaxation
from .chain import transition_on
from .dp import DpAgent, StoreValues
from .levels import best_moves
from .relaxation import Episodes, gross_cost, node_weights, play, stock_prices, store_as_stock
from .revenue import expected_wind_revenue

#: Hours × episodes, within these numbers of episodes. Long episodes average their own noise.
_EPISODE_HOURS = 60_000
_FEWEST_EPISODES, _MOST_EPISODES = 32, 500
#: Off the lattice, the levels of the best plan. Their cost grows with their square.
_FINE_LEVELS, _COARSE_LEVELS = 321, 81
_MOST_HOURS_ON_FINE_LEVELS = 500
#: The penalty uses every second price node of `dp`'s.
_NODE_STRIDE = 2
#: A penalty's error is measured against `dp`'s values, whose own is allowed for by this factor.
_ERROR_FACTOR = 2.0


@dataclass(frozen=True, eq=False)
class _Trading:
    """The store's problem on known prices, as a `relaxation.SampledProblem`."""

    problem: WindStorage
    values: StoreValues
    stock: relaxation.Stock
    episodes: Episodes

    @cached_property
    def _onto_levels(self) -> Floats:
        return relaxation.drawn_weights(self.values.levels, self.stock.levels).T

    def penalty(self, stage: int) -> Floats:
        problem, levels, factors = self.problem, self.stock.levels, self.episodes.price_factor
        if stage == 0 or not problem.price_factor.std(1):
            return np.zeros((factors.shape[1], len(levels)))
        nodes = self.values.price_nodes[::_NODE_STRIDE].copy()
        after = self.values.after[stage, ::_NODE_STRIDE] @ self._onto_levels
        prices = stock_prices(problem.model.device, problem.price(stage, nodes))
        weights = node_weights(problem.price_factor, nodes, factors[stage - 1], factors[stage])
        return (weights.drawn - weights.expected) @ self.stock.least_costs(levels, after, *prices)

    def back_up(self, stage: int, after: Floats) -> Floats:
        prices = stock_prices(self.problem.model.device, self.episodes.price[stage])
        return self.stock.back_up(after, *prices)


def has_one_price_path(problem: WindStorage) -> bool:
    return problem.horizon == 1 or not problem.price_factor.std(1)


def _penalty_errors(problem: WindStorage, values: StoreValues, hour: int) -> Floats:
    """Around each price node, how far the penalty's interpolation is from `dp`'s value."""
    nodes, levels = values.price_nodes, values.levels
    device, prices = problem.model.device, problem.price(hour, nodes)
    errors = np.zeros(len(nodes))
    for level in (levels[0], levels[-1]):
        charges = np.full(len(nodes), level)
        _, costs = best_moves(device, levels, values.after[hour], charges, prices)
        interpolated = np.interp(nodes, nodes[::_NODE_STRIDE], costs[::_NODE_STRIDE])
        errors = np.maximum(errors, np.abs(interpolated - costs))
    return np.interp(nodes, nodes[1::_NODE_STRIDE], errors[1::_NODE_STRIDE])


def _rare_price_cost(problem: WindStorage, values: StoreValues, episodes: Episodes) -> float:
    """The penalties' expected error at prices beyond the sample's.

    A penalty's mean holds that error in every episode, and only such a draw takes it out.
    """
    nodes, seen = values.price_nodes, episodes.price_factor
    is_unseen = (nodes < seen.min()) | (nodes > seen.max())
    transition = transition_on(problem.price_factor, nodes)
    chances, total = np.eye(len(nodes))[np.abs(nodes).argmin()], 0.0
    for hour in range(1, problem.horizon):
        chances = chances @ transition
        total += chances[is_unseen] @ _penalty_errors(problem, values, hour)[is_unseen]
    return _ERROR_FACTOR * float(total)


def mean_bracket(problem: WindStorage, values: StoreValues, policy: Policy) -> Certificate:
    """The least expected cost, between the relaxation and what a policy costs.

    Args:
        problem: What is stepped.
        values: Any values give a true bracket, and `dp`'s a narrow one.
        policy: If there is one price path, its moves must be the same in every episode.
    """
    hours, exhaustive = problem.horizon, has_one_price_path(problem)
    count = min(max(_EPISODE_HOURS // hours, _FEWEST_EPISODES), _MOST_EPISODES)
    episodes = play(policy, problem, episode_seeds("certifying", 1, 1 if exhaustive else count))
    levels = _FINE_LEVELS if hours <= _MOST_HOURS_ON_FINE_LEVELS else _COARSE_LEVELS
    stock = store_as_stock(problem.model, levels)
    relaxed = relaxation.solve(
        _Trading(problem, values, stock, episodes),
        episodes.visited(stock.levels),
        episodes.trading_cost.sum(axis=0),
    )
    scale, revenue = gross_cost(problem, episodes), expected_wind_revenue(problem)
    relaxed.check(scale)
    lower = relaxed.lower - revenue.value - revenue.error
    upper = relaxed.upper - revenue.value + revenue.error
    rare = 0.0 if exhaustive else _rare_price_cost(problem, values, episodes)
    how = "the reference's cost, less the same penalties"
    return bracket(
        Simulated(lower, "information relaxation", exhaustive=exhaustive, rare=rare),
        Simulated(upper, how, exhaustive=exhaustive, rare=rare),
        scale=scale,
    )


class RelaxedMean(Proof[WindStorage]):
    """No policy beats the best plan that sees the prices and pays for the sight."""

    revision = 2

    @classmethod
    def prove(cls, problem: WindStorage, solvers: Solvers) -> Certificate:
        dp = solvers.agent("dp")
        assert isinstance(dp, DpAgent)
        return mean_bracket(problem, dp.values, dp)
