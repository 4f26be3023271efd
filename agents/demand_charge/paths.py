"""Whole episodes' net load, which no action changes."""

from dataclasses import replace

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.problems.demand_charge.kernels import EXPORT_PRICE, IMPORT_PRICE, MEAN_KW, NET, STD_KW
from battenv.problems.demand_charge.problem import DemandCharge
from battenv.simulation.batch import Batch
from battenv.simulation.seeds import episode_seeds

from .factor_grid import factor_stds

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


def net_load_stds_kw(problem: DemandCharge) -> Floats:
    """The net load's standard deviation at each step of an episode, as seen from its start."""
    model = problem.model
    stds = factor_stds(model.weather_transition, model.weather_noise, problem.horizon)
    return problem.schedule()[:, STD_KW] * stds[:, 0]


def cost_scale(problem: DemandCharge) -> float:
    """The size of the amounts that an episode's cost is the sum of, which may cancel."""
    model, schedule = problem.model, problem.schedule()
    grid_kw = np.abs(schedule[:, MEAN_KW]) + net_load_stds_kw(problem) + model.battery.power_kw
    prices = np.abs(schedule[:, [IMPORT_PRICE, EXPORT_PRICE]]).max(axis=1)
    return float(model.battery.step_hours * prices @ grid_kw + model.demand_price * grid_kw.max())


def modelled(problem: DemandCharge) -> DemandCharge:
    """The problem as solvers know it: recorded days are for testing, so they are left out."""
    parameters = replace(problem.parameters, recorded_net_kw=None, augment=True)
    return DemandCharge(problem.task, parameters)


def tuning_seeds(problem: DemandCharge, steps: int) -> Keys:
    """Seeds for about this many steps in all."""
    episodes = problem.distinct_episodes or max(steps // problem.horizon, 8)
    return episode_seeds("tuning", 0, episodes)
