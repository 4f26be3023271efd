"""What a policy meets in the environment, in the terms of the street's statement."""

from typing import NamedTuple

import numpy as np

from battenv.agent import Policy
from battenv.arrays import Floats, Integers, Keys
from battenv.evaluation.rollout import play, started_batch
from battenv.problem import COST
from battenv.problems.street.kernels import CHARGE, FACTOR, PEAK

from .statement import Statement


class Visits(NamedTuple):
    #: Episodes × hours × state, before each hour's outcome; and episodes × hours.
    states: Floats
    outcomes: Integers
    costs: Floats


def visit(policy: Policy, statement: Statement, seeds: Keys) -> Visits:
    """Play each seed's episode."""
    batch = started_batch(statement.problem, seeds)
    state, costs = batch.state, np.zeros(len(seeds))
    states = [np.zeros((len(seeds), statement.model.state_size))]
    factor = state[:, FACTOR].copy()
    for _ in play(policy, batch):
        charge_kwh = state[:, CHARGE : CHARGE + statement.homes]
        states.append(statement.states(charge_kwh, state[:, PEAK], factor))
        factor = state[:, FACTOR].copy()
        costs += batch.outcome[COST]
    return Visits(np.stack(states[:-1], axis=1), statement.problem.outcomes_of(batch.keys), costs)
