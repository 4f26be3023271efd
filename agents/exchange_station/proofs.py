"""The station's proofs: enumeration where it fits, and finer cuts under the reference's policy."""

import math
from typing import cast

from battenv.arrays import Floats
from battenv.certificate import Certificate, Proved, bracket
from battenv.problems.exchange_station.problem import ExchangeStation
from battenv.proof import Proof, Solvers, Unproved
from battenv.simulation.seeds import episode_seeds

from .enveloping import GuidedAgent
from .episodes import visit
from .inventories import needed_bytes, needed_steps
from .luck import cost_scale, played_side
from .relaxation import Relaxation
from .statement import stage_scenarios

#: What `dp` may take in a proof, which has 60 s and 1 GB in all.
_MAX_STEPS, _MAX_BYTES = 1.2e10, 650e6
_COUNT_BANDS, _MIX_BANDS = 24, 12
#: For up to `_USUAL_STAGES`. Longer episodes get fewer, so that the time stays the same.
_EPISODES, _POINTS, _USUAL_STAGES = 1500, 1000, 28
#: A stage takes batches of points until one meets a mean error this small, in the money unit.
_BATCH, _SETTLED_ERROR, _TOLERANCE = 125, 0.01, 0.01


def _enumerated(problem: ExchangeStation, solvers: Solvers) -> Certificate:
    if problem.is_selling and (problem.model.prices < 0).any():
        raise Unproved("dp needs prices of at least 0 at a station that sells")
    if needed_bytes(problem) > _MAX_BYTES or needed_steps(problem) > _MAX_STEPS:
        raise Unproved("the station has too many inventories to enumerate")
    return cast(Certificate, solvers.agent("dp").certificate)


def finer_cuts(agent: GuidedAgent, levels: Floats) -> Proved:
    """The lower side after one backward pass on a finer partition, at the states in `levels`."""
    problem = agent.problem
    scenarios = stage_scenarios(problem, _COUNT_BANDS, _MIX_BANDS)
    relaxation = Relaxation(problem, scenarios, agent.envelopes)
    # A backup's time grows with the points of its own stage times those of the next.
    share = min(_USUAL_STAGES / (problem.horizon * problem.price_states), 1.0)
    levels = levels[: math.ceil(_POINTS * math.sqrt(share))]
    for stage in reversed(range(1, problem.horizon)):
        for first in range(0, len(levels), _BATCH):
            batch = levels[first : first + _BATCH, stage]
            if relaxation.refine_stage(stage, batch, _TOLERANCE) <= _SETTLED_ERROR:
                break
    return relaxation.lower_side()


class Enumeration(Proof[ExchangeStation]):
    """The exact optimum, which `dp` earns."""

    builds_on = ("dp",)
    brackets_reference = False

    @classmethod
    def prove(cls, problem: ExchangeStation, solvers: Solvers) -> Certificate:
        return _enumerated(problem, solvers)


class ReferenceBracket(Proof[ExchangeStation]):
    """More of the reference's episodes above; below, the exact optimum or else finer cuts."""

    builds_on = ("dp",)
    supersedes_solver = True

    @classmethod
    def prove(cls, problem: ExchangeStation, solvers: Solvers) -> Certificate:
        agent = cast(GuidedAgent, solvers.agent("ace-guided"))
        episodes = round(_EPISODES * min(_USUAL_STAGES / problem.horizon, 1.0))
        episodes = max(episodes, agent.settings.certifying_episodes)
        seeds = episode_seeds("certifying", 0, episodes)
        visits = visit(agent, problem, seeds)
        try:
            exact = _enumerated(problem, solvers)
            lower, converged = Proved(exact.lower, exact.note), True
        except Unproved:
            # The cuts hold wherever they are taken, and the upper side does not use them.
            lower, converged = finer_cuts(agent, visits.levels), agent.envelopes.converged
        upper = played_side(problem, agent.envelopes, visits, seeds)
        return bracket(lower, upper, converged=converged, scale=cost_scale(problem))
