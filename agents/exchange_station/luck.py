"""A control variate for the certificate: how much of an episode's cost was luck.

Each term is a surprise (customers, shortage or the next price, less its exact expectation) times a
weight that is known beforehand. So the sum has mean zero whatever the envelopes' quality, and
taking it from the costs narrows their interval without bias.
"""

import numpy as np

from battenv.arrays import Floats
from battenv.problems.exchange_station.arrivals import poisson_chances
from battenv.problems.exchange_station.problem import ExchangeStation

from .. import ace
from .episodes import Noise, Visits
from .lookahead import after_decisions


def luck(problem: ExchangeStation, solution: ace.Solution, visits: Visits, noise: Noise) -> Floats:
    model, transitions = problem.model, problem.parameters.transitions
    own_states, rows = np.eye(problem.price_states), np.arange(len(visits.costs))

    def price_surprise(stage: int, states: Floats, chances: Floats) -> Floats:
        planes = [solution.envelopes[stage].planes(weights) for weights in own_states]
        values = np.column_stack([envelope(states) for envelope in planes])
        return values[rows, noise.price_states[:, stage]] - (values * chances).sum(axis=1)

    total = price_surprise(0, visits.levels[:, 0, :-1], problem.parameters.start_chances)
    for stage, rates in enumerate(problem.parameters.stage_rates):
        customers, now = noise.customers[:, stage], noise.price_states[:, stage]
        decided = visits.levels[:, stage].copy(), visits.actions[:, stage].copy()
        left, stock, _ = after_decisions(model, *decided)
        per_customer = np.tile(-model.bar_price * np.arange(model.bars, 0, -1), (len(rows), 1))
        for state in np.unique(now):
            future, here = solution.future(stage, state), now == state
            per_customer[here] += future.slopes[future.heights(left[here] + rates).argmax(axis=1)]
        total += ((customers - rates) * per_customer).sum(axis=1)

        chances = poisson_chances(rates.sum())
        expected_lost = np.maximum(np.arange(len(chances)) - stock[:, None], 0.0) @ chances
        lost = np.maximum(customers.sum(axis=1) - stock, 0.0)
        total += (lost - expected_lost) * (model.penalty - per_customer.mean(axis=1))
        if stage + 1 < problem.horizon:
            total += price_surprise(stage + 1, visits.levels[:, stage + 1, :-1], transitions[now])
    return total


def unseen_shortage_cost(problem: ExchangeStation, noise: Noise) -> float:
    """The expected penalty if every customer beyond a stage's busiest sample were turned away."""
    most_seen = noise.customers.sum(axis=2).max(axis=0)
    chances = poisson_chances(problem.parameters.stage_rates.sum(axis=1))
    beyond = np.maximum(np.arange(chances.shape[1]) - most_seen[:, None], 0)
    return float(problem.model.penalty * (chances * beyond).sum())
