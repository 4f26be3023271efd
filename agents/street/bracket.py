"""The bracket on a street's optimum: the envelopes below, and what their policy costs above."""

from concurrent.futures import Executor

import numpy as np

from battenv.agent import Policy
from battenv.arrays import Floats
from battenv.certificate import Certificate, Proved, Simulated, bracket
from battenv.simulation.seeds import episode_seeds

from .. import ace
from .episodes import Visits, visit
from .statement import Statement

CERTIFYING_EPISODES = 400
#: Episodes × hours × homes. Less work than this does not repay starting the workers.
_LEAST_SHARED_WORK = 50_000


def luck(
    statement: Statement, envelopes: ace.Solution, visits: Visits, executor: Executor
) -> Floats:
    """For each episode, how much dearer its outcomes were than the mean one, by the envelopes.

    Each hour's term has a mean of exactly zero over that hour's outcomes, however good the
    envelopes are. So costs less luck have the policy's mean, and a small part of its spread.
    """
    episodes, hours = visits.outcomes.shape
    jobs = [
        (envelopes.recourse_program(hour).scenario_values, visits.states[:, hour])
        for hour in range(hours)
    ]
    if episodes * hours * statement.homes < _LEAST_SHARED_WORK:
        by_hour = [solve(states) for solve, states in jobs]
    else:
        futures = [executor.submit(solve, states) for solve, states in jobs]
        by_hour = [future.result() for future in futures]
    values = np.stack(by_hour, axis=1)
    met = np.take_along_axis(values, visits.outcomes[..., None], axis=2)[..., 0]
    return (met - values.mean(axis=2)).sum(axis=1) * statement.unit_cost


def envelope_bracket(
    policy: Policy,
    statement: Statement,
    envelopes: ace.Solution,
    episodes: int,
    executor: Executor,
) -> Certificate:
    """The envelopes' value at the start, and the policy's cost on so many certifying episodes."""
    is_certain = statement.problem.distinct_episodes == 1
    seeds = episode_seeds("certifying", 0, 1 if is_certain else episodes)
    visits = visit(policy, statement, seeds)
    costs = visits.costs - luck(statement, envelopes, visits, executor)
    return bracket(
        Proved(statement.lower_bound(envelopes), "envelopes on the environment's own finite law"),
        Simulated(costs, "their policy's simulated cost, less its luck", exhaustive=is_certain),
        converged=envelopes.converged,
        scale=float(np.abs(visits.costs).mean()) + statement.unit_cost * statement.homes,
    )
