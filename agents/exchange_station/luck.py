"""The upper side of the station's brackets: a policy's costs, less what was luck.

A stage's luck is what its customers and the next price cost, by the envelopes, less what they were
expected to cost. Given all that went before, its mean is zero whatever the envelopes' quality, so
taking it from the costs narrows their interval without bias.
"""

import numpy as np

from battenv.arrays import Floats, Integers, Keys
from battenv.certificate import Simulated
from battenv.problems.exchange_station.arrivals import poisson_chances
from battenv.problems.exchange_station.kernels import Model
from battenv.problems.exchange_station.problem import ExchangeStation

from .. import ace
from ..ace.envelope import Planes
from .episodes import Noise, Visits, episode_noise
from .outlook import after_decisions

#: The expected cost of a stage's customers is estimated from so many other draws of them.
_REDRAWS = 24
#: Rows × hyperplanes that are worked on at once.
_BLOCK = 2**16


def _served(model: Model, customers: Integers, stock: Floats) -> Floats:
    """By level. A random order is replaced by its mean, as luck may leave any noise out."""
    if model.first_come:
        waiting = np.maximum(customers.sum(axis=-1), 1)
        return customers * np.minimum(stock / waiting, 1.0)[..., None]
    ahead = customers.cumsum(axis=-1) - customers
    return (stock[:, None] - ahead).clip(0, customers)


def _customers_luck(
    model: Model, future: Planes, rates: Floats, left: Floats, stock: Floats, draws: Integers
) -> Floats:
    """`draws` is the real customers and then the redrawn ones: draws × episodes × levels."""
    revenues = model.bar_price * np.arange(model.bars, 0, -1)
    served = _served(model, draws, stock)
    lost = np.maximum(draws.sum(axis=-1) - stock, 0.0)
    costs = model.penalty * lost - served @ revenues
    costs += np.array([future(left + each) for each in served])

    # Most of a draw's cost is linear in the customers and the shortage, whose means are known.
    per_customer = future.slopes[future.heights(left + rates).argmax(axis=1)] - revenues
    chances = poisson_chances(rates.sum())
    expected_lost = np.maximum(np.arange(len(chances)) - stock[:, None], 0.0) @ chances
    surprises = ((draws - rates) * per_customer).sum(axis=-1)
    surprises += (lost - expected_lost) * (model.penalty - per_customer.mean(axis=1))
    return costs[0] - (costs - surprises)[1:].mean(axis=0)


def _blocks(rows: Integers, planes: Planes) -> list[Integers]:
    size = max(_BLOCK // len(planes.intercepts), 1)
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _price_luck(envelope: ace.Envelope, states: Floats, chances: Floats, drawn: Integers) -> Floats:
    own_states, rows = np.eye(chances.shape[-1]), np.arange(len(states))
    values = np.column_stack([envelope.planes(weights)(states) for weights in own_states])
    return values[rows, drawn] - (values * chances).sum(axis=1)


def luck(problem: ExchangeStation, solution: ace.Solution, visits: Visits, noise: Noise) -> Floats:
    """Each episode's control variate, whose mean is exactly zero."""
    model, given = problem.model, problem.parameters
    generator, total = np.random.default_rng(0), np.zeros(len(visits.costs))
    price_chances = given.start_chances
    for stage, rates in enumerate(given.stage_rates):
        levels, now = visits.levels[:, stage], noise.price_states[:, stage]
        total += _price_luck(solution.envelopes[stage], levels[:, :-1], price_chances, now)
        price_chances = given.transitions[now]
        decided = after_decisions(model, levels, visits.actions[:, stage])
        for price_state in np.unique(now):
            future = solution.future(stage, price_state)
            for rows in _blocks(np.flatnonzero(now == price_state), future):
                redrawn = generator.poisson(rates, (_REDRAWS, len(rows), model.bars))
                draws = np.concatenate([noise.customers[None, rows, stage], redrawn])
                left, stock = decided.left[rows], decided.stock[rows]
                total[rows] += _customers_luck(model, future, rates, left, stock, draws)
    return total


def unseen_shortage_cost(problem: ExchangeStation, noise: Noise) -> float:
    """The expected penalty if every customer beyond a stage's busiest sample were turned away."""
    most_seen = noise.customers.sum(axis=2).max(axis=0)
    chances = poisson_chances(problem.parameters.stage_rates.sum(axis=1))
    beyond = np.maximum(np.arange(chances.shape[1]) - most_seen[:, None], 0)
    return float(problem.model.penalty * (chances * beyond).sum())


def played_side(
    problem: ExchangeStation, solution: ace.Solution, visits: Visits, seeds: Keys
) -> Simulated:
    """A policy's costs on these seeds less their luck, as the upper side of a bracket."""
    noise = episode_noise(problem, seeds)
    costs = visits.costs - luck(problem, solution, visits, noise)
    unseen = unseen_shortage_cost(problem, noise)
    return Simulated(costs, "this policy's simulated cost", unseen=unseen)


def cost_scale(problem: ExchangeStation) -> float:
    """The size of the sums that an episode's cost is made of, which sets its rounding error."""
    model = problem.model
    power = np.abs(model.prices).max(axis=1).sum() * model.kwh_per_bar * model.batteries
    return float(power + model.bar_price * model.bars * problem.parameters.stage_rates.sum())
