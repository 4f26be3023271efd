"""The street solved by Adaptive Convex Enveloping, along the paths of its own policy."""

from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from battenv.agent import Agent, make_agent
from battenv.arrays import Floats, Observations
from battenv.certificate import Certificate
from battenv.evaluation.progress import report
from battenv.evaluation.rollout import episode_costs
from battenv.files.store import Arrays
from battenv.noise import episode_keys
from battenv.parameters import Parameters, check_memory, flag, integer, number
from battenv.problems.street.problem import Street
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution

from .. import ace
from ..ace.solver import MAX_HYPERPLANES, MIN_TOLERANCE
from .bracket import envelope_bracket
from .episodes import visit
from .planning import foresight_costs
from .shipped import shipped_solution
from .statement import Statement

#: A path costs about the square of the homes, and the rounds hold the square of their number.
_USUAL_ROUNDS, _USUAL_HOMES = 80, 32
_FIRST_PATHS, _MORE_PATHS_A_ROUND = 8, 2
_SIZING_EPISODES = 16
#: Every charge moves this share of the way to half full. An empty or a full battery has many
#: subgradients, and this picks the one that holds best inside.
_NUDGE = 1e-4
#: In hours of a high load, so that the move stays small in a battery that is never half full.
_FARTHEST_AIM = 10.0
_BYTES_PER_NUMBER = 48  # of a hyperplane, over its envelope and its program
_CRITIC_ROUNDS, _CRITIC_PATHS = 4, 12


@dataclass(frozen=True, eq=False)
class GuidedSettings(Parameters):
    #: On a fresh path's errors, summed over the hours, as a share of what foresight saves.
    tolerance: float = number(0.015, at_least=0)
    #: None is 80, or fewer beyond 32 homes so that a solve takes minutes.
    max_rounds: int | None = integer(None, at_least=2, at_most=1000)
    #: For each hour.
    max_hyperplanes: int = integer(1500, at_least=1, at_most=MAX_HYPERPLANES)
    #: None leaves the upper side an estimate, for the task's proof to replace.
    certifying_episodes: int | None = integer(None, at_least=30, at_most=10_000)
    #: Whether the default streets, at the default settings, take the envelopes in the package.
    shipped: bool = flag(True)


def _planes_of(envelopes: ace.Solution) -> Arrays:
    """For each hour, rows of slopes and then an intercept. Single precision halves the file."""
    planes = (envelope.planes(np.ones(1)) for envelope in envelopes.envelopes[:-1])
    return {
        f"planes.{hour}": np.column_stack([each.slopes, each.intercepts]).astype(np.float32)
        for hour, each in enumerate(planes)
    }


def _envelopes_of(model: ace.Model, solution: Solution) -> ace.Solution:
    envelopes = ace.Solution.empty(model)
    envelopes.converged = solution.facts["converged"]
    for hour in range(len(model.stages)):
        planes = solution.arrays[f"planes.{hour}"].astype(np.float64)
        slopes, intercepts = planes[None, :, :-1], planes[None, :, -1]
        envelopes.envelopes[hour] = ace.Envelope(np.zeros(slopes.shape[1:]), intercepts, slopes)
    return envelopes


def _trial_points(statement: Statement, paths: Floats, paths_so_far: int) -> Floats:
    """Where to add hyperplanes for these paths: with their charges drawn towards the mean ones.

    In many dimensions a fresh state is far from every earlier one, and nearer to points inside
    their cloud. The factor is that of the best n points for a normal law in d dimensions,
    √(1 − n^(−2/d)), which tends to 1 as the points grow in number.
    """
    points, homes = paths.copy(), statement.homes
    charges = points[:, 1:, :homes]
    spread = np.sqrt(1 - paths_so_far ** (-2 / homes))
    charges += (1 - spread) * (charges.mean(axis=0) - charges)
    half_full = statement.problem.homes.capacity_kwh / statement.unit_kw / 2
    charges += _NUDGE * (np.minimum(half_full, _FARTHEST_AIM) - charges)
    return points


def _foresight_saving(problem: Street) -> float:
    seeds = episode_seeds("tuning", 0, _SIZING_EPISODES)
    idle_costs = episode_costs(make_agent("naive", problem), problem, seeds)
    return float((idle_costs - foresight_costs(problem, seeds)).mean())


def _envelop(statement: Statement, settings: GuidedSettings, executor: Executor) -> Solution:
    problem, hours = statement.problem, statement.problem.horizon
    rounds = settings.max_rounds or _USUAL_ROUNDS * _USUAL_HOMES // max(
        statement.homes, _USUAL_HOMES
    )
    per_stage = settings.tolerance * _foresight_saving(problem) / statement.unit_cost / hours
    path_counts: list[int] = []
    errors: list[float] = []

    def draw_paths(so_far: ace.Solution, round_number: int) -> Floats:
        report(f"Enveloping the street: round {round_number + 1} of at most {rounds}")
        path_counts.append(_FIRST_PATHS + _MORE_PATHS_A_ROUND * round_number)
        seeds = episode_seeds("tuning", round_number, path_counts[-1])
        paths = statement.paths(so_far, problem.outcomes_of(episode_keys(seeds)))
        return _trial_points(statement, paths, sum(path_counts))

    solved = ace.solve_guided(
        statement.model,
        draw_paths,
        max(per_stage, MIN_TOLERANCE),
        max_rounds=rounds,
        max_hyperplanes=settings.max_hyperplanes,
        select=True,
        executor=executor,
        on_round=lambda _, error: errors.append(error),
    )
    lower = statement.lower_bound(solved)
    gap = errors[-1] * hours * statement.unit_cost
    note = "the envelopes' value, and that plus the errors that their last round met"
    estimate = Certificate(lower, lower + gap, "estimated", None, gap, solved.converged, note=note)
    facts = {"converged": solved.converged, "rounds": len(errors), "paths": sum(path_counts)}
    return Solution(_planes_of(solved), facts, estimate)


class GuidedAgent(Agent[Street, GuidedSettings]):
    """Minimises an hour's cost plus the envelope of what follows."""

    settings_type: ClassVar[type[Parameters]] = GuidedSettings

    def __init__(self, problem: Street, settings: GuidedSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self.statement = Statement(problem)
        #: The general solver's result, in the statement's units.
        self.envelopes = _envelopes_of(self.statement.model, solution)

    @classmethod
    def solve(cls, problem: Street, settings: GuidedSettings, executor: Executor) -> Solution:
        if settings.to_json() == GuidedSettings().to_json():
            shipped = shipped_solution(problem, cls.revision)
            if shipped is not None:
                return shipped
        rows = settings.max_hyperplanes + (settings.certifying_episodes or 0)
        numbers = problem.horizon * rows * (problem.parameters.homes + 3)
        check_memory("homes, max_hyperplanes and certifying_episodes", _BYTES_PER_NUMBER * numbers)
        solution = _envelop(Statement(problem), settings, executor)
        if settings.certifying_episodes is None:
            return solution
        agent = cls(problem, settings, solution)
        certificate = envelope_bracket(
            agent, agent.statement, agent.envelopes, settings.certifying_episodes, executor
        )
        return replace(solution, certificate=certificate)

    def act(self, observations: Observations) -> Floats:
        change_kwh, _ = self.statement.respond(self.envelopes, self.problem.read(observations))
        return self.problem.action_for_change(change_kwh)

    @cached_property
    def _critic(self) -> ace.Solution:
        """The envelopes, refined as well where other policies go, to judge those."""
        critic, statement = deepcopy(self.envelopes), self.statement
        others = [make_agent(name, self.problem) for name in ("naive", "rule", "random")]
        for round_number in range(_CRITIC_ROUNDS):
            seeds = episode_seeds("tuning", round_number, _CRITIC_PATHS)
            paths_so_far = (round_number + 1) * _CRITIC_PATHS
            points = [
                _trial_points(statement, visit(other, statement, seeds).states, paths_so_far)
                for other in others
            ]
            ace.refine(critic, np.vstack(points), 0.0, max_hyperplanes=MAX_HYPERPLANES)
        return critic

    def cost_to_go(self, observations: Observations) -> Floats:
        now = self.problem.read(self.as_batch(observations))
        return self.statement.respond(self._critic, now)[1]

    def action_cost(self, observations: Observations, actions: Floats) -> Floats:
        now, statement = self.problem.read(self.as_batch(observations)), self.statement
        costs, after = self.problem.step_from(now, self.as_action_batch(actions, len(now.hour)))
        states = statement.states(after.charge_kwh, after.peak_kw, now.factor)
        for hour in np.unique(now.hour):
            rows = now.hour == hour
            costs[rows] += self._critic.future(hour)(states[rows]) * statement.unit_cost
        return costs
