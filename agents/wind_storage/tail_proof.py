"""The least CVaR, bracketed by fixing its dual weights and relaxing what is left.

Let W_t be a martingale from 1, within 0 and 1 / (1 − β), that depends on the noise alone. Every
policy's CVaR is at least E[W_T C] = E[Σ W_t c_t], and information relaxation bounds that. W_t
follows the chance that the reference's own episode ends in its tail, which loses least.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import Certificate, Simulated, bracket
from battenv.problems.wind_storage.kernels import Device
from battenv.problems.wind_storage.problem import WindStorage
from battenv.proof import Proof, Solvers, Unproved
from battenv.simulation.seeds import episode_seeds

from .. import information_relaxation as relaxation
from .chain import Chain, market_chain
from .levels import charge_levels
from .proof import has_one_price_path, mean_bracket
from .relaxation import Episodes, gross_cost, node_weights, play, stock_prices, store_as_stock
from .tail_dp import CvarDpAgent, excess_span
from .tail_outlook import Reference, outlooks, reveal

#: The tables of a longer episode would pass 1 GB.
MAX_HOURS = 400
#: Price nodes and wind nodes.
_FINE_MARKET, _COARSE_MARKET = (41, 17), (31, 13)
_MOST_HOURS_ON_FINE_MARKET = 200
_COST_NODES = 193
_SPAN_WIDENING = 0.5
#: The share of each factor's law that may lie off the grid. It widens the bracket, and no more.
_TAIL = 1e-4
#: Hours × episodes, and the fewest episodes that are expected in the tail.
_EPISODE_HOURS = 350_000
_FEWEST_IN_TAIL = 20
#: A short horizon gets no more episodes than put this many in the tail.
_AMPLE_IN_TAIL = 200
_PLAN_LEVELS = 81


class Weighting(NamedTuple):
    """CVaR's dual weights as hours × paths, and penalties as hours × paths × levels."""

    weights: Floats
    penalties: Floats


def weigh(agent: CvarDpAgent, chain: Chain, levels: Floats, episodes: Episodes) -> Weighting:
    """Follow the chance that each of the agent's episodes ends in its tail."""
    problem, tail_share = agent.problem, 1 - agent.problem.risk_level
    low, high = excess_span(problem, agent.neutral)
    # The relaxed plan may hold a full store where the agent holds none.
    excesses = np.linspace(low, high + _SPAN_WIDENING * (high - low), _COST_NODES)
    tables = outlooks(problem.model, levels, chain, excesses)
    chances = np.full(episodes.cost.shape, tail_share)
    penalties = np.zeros((*chances.shape, len(levels)))
    excess_after = episodes.cost.cumsum(axis=0) - agent.threshold
    for hour in range(1, problem.horizon):
        prices, winds = episodes.price_factor, episodes.wind_factor
        chances[hour], penalties[hour] = reveal(
            tables[hour],
            levels,
            Reference(episodes.charge_mwh[hour], excess_after[hour - 1]),
            node_weights(
                problem.price_factor, chain.price_axis.nodes, prices[hour - 1], prices[hour]
            ),
            node_weights(problem.wind_factor, chain.wind_axis.nodes, winds[hour - 1], winds[hour]),
            chances[hour - 1],
        )
    penalties /= tail_share
    return Weighting(chances / tail_share, penalties)


@dataclass(frozen=True, eq=False)
class _WeightedTrading:
    """The store's problem on known, weighted prices, as a `relaxation.SampledProblem`."""

    device: Device
    stock: relaxation.Stock
    prices: Floats
    penalties: Floats
    #: Interpolates from the penalties' levels to the stock's.
    onto_levels: Floats

    def penalty(self, stage: int) -> Floats:
        return self.penalties[stage] @ self.onto_levels

    def back_up(self, stage: int, after: Floats) -> Floats:
        return self.stock.back_up(after, *stock_prices(self.device, self.prices[stage]))


def _episode_count(problem: WindStorage) -> int:
    tail_share, affordable = 1 - problem.risk_level, _EPISODE_HOURS // problem.horizon
    if problem.horizon > MAX_HOURS:
        raise Unproved(f"the proof takes episodes of at most {MAX_HOURS} hours")
    if affordable * tail_share < _FEWEST_IN_TAIL:
        raise Unproved(
            f"the proof needs {_FEWEST_IN_TAIL} of its {affordable:,} episodes in the tail, "
            "and risk_level leaves fewer"
        )
    return min(affordable, round(_AMPLE_IN_TAIL / tail_share))


def cvar_bracket(agent: CvarDpAgent) -> Certificate:
    """The least CVaR, between the weighted relaxation and this agent's own.

    Raises:
        Unproved: If the episode is too long, or the tail too thin to be sampled.
    """
    problem, model = agent.problem, agent.problem.model
    episodes = play(agent, problem, episode_seeds("certifying", 1, _episode_count(problem)))
    market = _FINE_MARKET if problem.horizon <= _MOST_HOURS_ON_FINE_MARKET else _COARSE_MARKET
    levels = charge_levels(model, agent.settings.charge_levels)
    weights, penalties = weigh(agent, market_chain(problem, *market, _TAIL), levels, episodes)

    stock = store_as_stock(model, _PLAN_LEVELS)
    onto_levels = relaxation.drawn_weights(levels, stock.levels).T
    relaxed = relaxation.solve(
        _WeightedTrading(model.device, stock, weights * episodes.price, penalties, onto_levels),
        episodes.visited(stock.levels),
        (weights * episodes.trading_cost).sum(axis=0),
    )
    scale = gross_cost(problem, episodes)
    relaxed.check(scale)
    revenues = (weights * episodes.wind_revenue).sum(axis=0)
    # With v the threshold, the CVaR is at most E[v + max(C − v, 0) / (1 − β)]. Since W has mean 1,
    # that is E[W C] plus what the weights miss of the tail.
    excess = episodes.cost.sum(axis=0) - agent.threshold
    missed = np.maximum(excess, 0.0) * model.tail_weight - weights[-1] * excess
    return bracket(
        Simulated(relaxed.lower - revenues, "information relaxation under fixed dual weights"),
        Simulated(relaxed.upper - revenues + missed, "the reference's CVaR, with control variates"),
        scale=scale,
    )


def _has_one_outcome(problem: WindStorage) -> bool:
    farm_is_steady = not problem.wind_factor.shock_std or not problem.model.farm.rated_mw
    return problem.horizon == 1 or (has_one_price_path(problem) and farm_is_steady)


class RelaxedCvar(Proof[WindStorage]):
    """No policy's CVaR is below its mean cost under any one choice of dual weights."""

    @classmethod
    def prove(cls, problem: WindStorage, solvers: Solvers) -> Certificate:
        agent = solvers.agent("cvar-dp")
        assert isinstance(agent, CvarDpAgent)
        if _has_one_outcome(problem):  # then the CVaR is the cost
            return mean_bracket(problem, agent.neutral, agent)
        return cvar_bracket(agent)
