"""Each seed's noise, and the states that a policy visits on it."""

from typing import NamedTuple

import numpy as np

from battenv.agent import Policy
from battenv.arrays import Floats, Integers, Keys
from battenv.evaluation.rollout import play
from battenv.jit import lean_kernel
from battenv.noise import episode_keys
from battenv.problem import COST
from battenv.problems.exchange_station.kernels import LEVEL, Model, arrivals, price_state
from battenv.problems.exchange_station.problem import ExchangeStation
from battenv.simulation.batch import Batch


class Noise(NamedTuple):
    #: Episodes × stages × levels below full; episodes × stages.
    customers: Integers
    price_states: Integers


class Visits(NamedTuple):
    #: Episodes × stages × levels, before each decision; and the actions taken there.
    levels: Floats
    actions: Floats
    costs: Floats


@lean_kernel
def _draw(model: Model, keys: Keys, customers: Integers, prices: Integers) -> None:
    for row in range(len(keys)):
        state = -1
        for stage in range(len(model.prices)):
            state = prices[row, stage] = price_state(model, keys[row], stage, state)
            for level in range(model.bars):
                customers[row, stage, level] = arrivals(model, keys[row], stage, level)


def episode_noise(problem: ExchangeStation, seeds: Keys) -> Noise:
    prices = np.empty((len(seeds), problem.horizon), np.int64)
    customers = np.empty((*prices.shape, problem.model.bars), np.int64)
    _draw(problem.model, episode_keys(seeds), customers, prices)
    return Noise(customers, prices)


def visit(policy: Policy, problem: ExchangeStation, seeds: Keys) -> Visits:
    batch = Batch(problem, len(seeds))
    batch.start(seeds=np.array(seeds))
    levels, actions, costs = [batch.state[:, LEVEL:].copy()], [], np.zeros(len(seeds))
    for _ in play(policy, batch):
        levels.append(batch.state[:, LEVEL:].copy())
        actions.append(batch.action.copy())
        costs += batch.outcome[COST]
    return Visits(np.stack(levels[:-1], axis=1), np.stack(actions, axis=1), costs)
