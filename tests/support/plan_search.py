"""A search over plans of actions, for problems whose episodes are all the same."""

import numpy as np

from battenv.evaluation.rollout import play
from battenv.problem import COST, ENDED
from battenv.simulation.batch import Batch

POPULATION, ELITE, ROUNDS = 512, 32, 60
ROUND_ACTIONS = np.linspace(-1.0, 1.0, 9)
FIRST_STEP, LAST_STEP = 0.5, 1e-4


def _started(problem, size):
    batch = Batch(problem, size)
    batch.start(seeds=np.zeros(size, dtype=np.uint64))
    return batch


def _plan_of(agent, problem):
    batch = _started(problem, 1)
    plan = np.zeros((problem.horizon, len(problem.action_names)))
    for step, _ in enumerate(play(agent, batch)):
        plan[step] = batch.action[0]
    return plan


def plan_costs(problem, plans):
    """The cost of each plan, of plans × steps × actions."""
    batch, costs = _started(problem, len(plans)), np.zeros(len(plans))
    running = np.arange(len(plans))
    for step in range(problem.horizon):
        batch.set_actions(plans[:, step])
        batch.advance_rows(running)
        costs += batch.outcome[COST]
        running = running[batch.outcome[ENDED, running] == 0.0]
    return costs


def cheapest_plan_cost(problem, agents):
    """The least cost that evolution finds, from round actions and from what these agents play."""
    generator = np.random.default_rng(0)
    shape = POPULATION, problem.horizon, len(problem.action_names)
    played = [_plan_of(agent, problem) for agent in agents]
    plans = np.concatenate([played, generator.choice(ROUND_ACTIONS, shape)])
    change_chance = min(2 / (shape[1] * shape[2]), 0.5)
    for step_size in np.geomspace(FIRST_STEP, LAST_STEP, ROUNDS):
        elite = plans[np.argsort(plan_costs(problem, plans), kind="stable")[:ELITE]]
        children = elite[generator.integers(ELITE, size=POPULATION)]
        nudged = generator.random(shape) < change_chance
        children = np.where(nudged, children + generator.normal(0.0, step_size, shape), children)
        redrawn = generator.random(shape) < change_chance / 4
        children = np.where(redrawn, generator.choice(ROUND_ACTIONS, shape), children)
        plans = np.concatenate([elite, children.clip(-1.0, 1.0)])
    return float(plan_costs(problem, plans).min())
