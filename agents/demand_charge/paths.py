"""Whole episodes' net load, which no action changes."""

from dataclasses import replace

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.problems.demand_charge.kernels import NET
from battenv.problems.demand_charge.problem import DemandCharge
from battenv.simulation.batch import Batch
from battenv.simulation.seeds import episode_seeds

REPLAY_NOTE = "solved for the fitted model, while the environment replays recorded days"


def net_load_paths_kw(problem: DemandCharge, seeds: Keys) -> Floats:
    """The net load of each seed's episode, as episodes × steps."""
    batch = Batch(problem, len(seeds))
    batch.start(seeds=seeds)
    paths_kw = np.empty((len(seeds), problem.horizon))
    for clock in range(problem.horizon):
        paths_kw[:, clock] = batch.state[:, NET]
        batch.advance()
    return paths_kw


def modelled(problem: DemandCharge) -> DemandCharge:
    """The problem as solvers know it: recorded days are for testing, so they are left out."""
    parameters = replace(problem.parameters, recorded_net_kw=None, augment=True)
    return DemandCharge(problem.task, parameters)


def tuning_seeds(problem: DemandCharge, steps: int) -> Keys:
    """Seeds for about this many steps in all."""
    episodes = problem.distinct_episodes or max(steps // problem.horizon, 8)
    return episode_seeds("tuning", 0, episodes)
