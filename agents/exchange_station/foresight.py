"""A lower bound on each episode's cost: the linear model with all its noise known."""

import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Keys
from battenv.problems.exchange_station.problem import ExchangeStation

from ..common.highs import build_highs, require_optimum
from .episodes import episode_noise
from .statement import Scenarios, station_stage


def foresight_costs(problem: ExchangeStation, seeds: Keys) -> Floats:
    model, stages, bars = problem.model, problem.horizon, problem.model.bars
    nobody = Scenarios(np.ones(1), np.zeros((1, bars)))
    stated = [station_stage(problem, stage, nobody) for stage in range(stages)]
    first, costs = stated[0], np.array([stage.cost for stage in stated])
    width, each = costs.shape[2], sparse.eye_array(stages)
    balance = sparse.kron(each, np.eye(bars, width))
    balance -= sparse.kron(sparse.eye_array(stages, k=-1), first.transition)
    start = np.pad(model.initial_levels[:-1], (0, (stages - 1) * bars))
    limits = np.tile(first.limits, stages)
    lower, upper = np.zeros((stages, width)), np.full((stages, width), np.inf)
    highs = build_highs(
        lower.ravel(),
        lower.ravel(),
        upper.ravel(),
        sparse.vstack([balance, sparse.kron(each, first.constraints)]),
        np.append(start, np.full(len(limits), -np.inf)),
        np.append(start, limits),
    )
    columns, found = np.arange(lower.size, dtype=np.int32), np.empty(len(seeds))
    for episode in range(len(seeds)):
        customers, states = episode_noise(problem, seeds[episode : episode + 1])
        upper[:, -bars:] = customers[0]
        highs.changeColsBounds(len(columns), columns, lower.ravel(), upper.ravel())
        highs.changeColsCost(len(columns), columns, costs[np.arange(stages), states[0]].ravel())
        highs.run()
        require_optimum(highs, "the station's foresight LP")
        found[episode] = highs.getObjectiveValue() + model.penalty * customers.sum()
    return found
