"""A lower bound on each episode's cost: the linear model with all its noise known."""

import numpy as np
from scipy import sparse

from battenv.arrays import Floats, Keys
from battenv.problems.exchange_station.problem import ExchangeStation

from ..common.highs import LinearProgram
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
    matrix = sparse.vstack([balance, sparse.kron(each, first.constraints)])
    program = LinearProgram("the station's foresight LP", matrix)
    no_floor = np.full(len(limits), -np.inf)
    program.set_row_bounds(np.append(start, no_floor), np.append(start, limits))
    upper, found = np.full((stages, width), np.inf), np.empty(len(seeds))
    for episode in range(len(seeds)):
        noise = episode_noise(problem, seeds[episode : episode + 1])
        upper[:, -bars:] = noise.customers[0]
        program.set_bounds(np.zeros(upper.size), upper.ravel())
        program.set_costs(costs[np.arange(stages), noise.price_states[0]].ravel())
        found[episode] = program.solve() + model.penalty * noise.customers.sum()
    return found
