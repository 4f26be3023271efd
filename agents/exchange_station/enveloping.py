"""The station solved by Adaptive Convex Enveloping, everywhere or along its own paths."""

from abc import abstractmethod
from collections.abc import Iterator
from concurrent.futures import Executor
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from battenv.agent import Agent, Policy, make_agent
from battenv.arrays import Flags, Floats, Observations
from battenv.certificate import bracket
from battenv.parameters import Parameters, check_integer, check_memory, choice, integer, number
from battenv.problems.exchange_station.problem import ExchangeStation, Situation
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution

from .. import ace
from ..ace.solver import MAX_HYPERPLANES, MIN_TOLERANCE, ORDERS
from .episodes import visit
from .lookahead import best_decisions
from .luck import cost_scale, played_side
from .outlook import Outlook, action_costs
from .relaxation import Relaxation, money_unit, restated
from .statement import stage_scenarios, station_model

_CRITIC_ROUNDS, _CRITIC_PATHS = 4, 8
# In the money unit, which is about what a bar is worth.
_ACE_TOLERANCE, _GUIDED_TOLERANCE, _CRITIC_TOLERANCE, _LEAST_GAIN = 1.0, 0.05, 0.02, 1e-9
#: Hyperplanes are added down to this share of the tolerance, so that the mean can fall below it.
_ADDING_SHARE = 0.25
#: A few paths often miss the rarer prices, so each further price state delays the first stop.
_ROUNDS_PER_PRICE_STATE = 10


@dataclass(frozen=True, eq=False)
class _Settings(Parameters):
    #: The Poisson law is cut into this many bands by the customers' number, and each by their mix.
    count_bands: int = integer(10, at_least=1, at_most=100)
    mix_bands: int = integer(2, at_least=1, at_most=20)
    #: For each stage.
    max_hyperplanes: int = integer(2000, at_least=1, at_most=MAX_HYPERPLANES)
    certifying_episodes: int = integer(250, at_least=30, at_most=100_000)

    def episodes_at_once(self) -> int:
        return self.certifying_episodes


@dataclass(frozen=True, eq=False)
class AceSettings(_Settings):
    #: In money. None is about what a bar is worth.
    tolerance: float | None = number(None, at_least=1e-6)
    order: str = choice("breadth", ORDERS)


@dataclass(frozen=True, eq=False)
class GuidedSettings(_Settings):
    #: On the mean error along fresh paths, in money. None follows what a bar is worth.
    tolerance: float | None = number(None, at_least=1e-6)
    paths: int = integer(12, at_least=1, at_most=10_000)
    max_rounds: int = integer(60, at_least=1, at_most=10_000)

    def episodes_at_once(self) -> int:
        return self.certifying_episodes + self.paths


_SettingsT = TypeVar("_SettingsT", bound=_Settings)


class _EnvelopeAgent(Agent[ExchangeStation, _SettingsT]):
    """Minimises a stage's cost plus the envelope of what follows, over whole batteries."""

    revision = 3

    def __init__(self, problem: ExchangeStation, settings: _SettingsT, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self.scenarios = stage_scenarios(problem, settings.count_bands, settings.mix_bands)
        model = station_model(problem, self.scenarios)
        #: The general solver's result, for values and bounds at any state.
        self.envelopes = (
            ace.Solution.from_arrays(model, solution.arrays, solution.facts["converged"])
            if solution.arrays
            else ace.Solution.empty(model)
        )
        self._unit = money_unit(problem)

    @abstractmethod
    def _envelop(self) -> ace.Solution:
        """Solve the linear model. The envelopes are in money."""

    def _in_units(self, tolerance: float | None, default: float) -> float:
        return default if tolerance is None else max(tolerance / self._unit, MIN_TOLERANCE)

    @classmethod
    def solve(cls, problem: ExchangeStation, settings: _SettingsT, executor: Executor) -> Solution:
        width, stages = problem.model.bars + 1, problem.horizon
        planes = problem.price_states * settings.max_hyperplanes
        episodes = settings.episodes_at_once()
        cells = settings.count_bands * settings.mix_bands
        check_memory(
            "prices, max_hyperplanes, count_bands, mix_bands and certifying_episodes",
            stages * (planes * (32 * width + cells) + 48 * episodes * width),
        )
        agent = cls(problem, settings, Solution())
        agent.envelopes = solved = agent._envelop()
        facts = {
            "converged": solved.converged,
            "hyperplanes": [len(envelope) for envelope in solved.envelopes[:-1]],
        }
        lower = Relaxation(problem, agent.scenarios, solved).lower_side()
        seeds = episode_seeds("certifying", 0, settings.certifying_episodes)
        upper = played_side(problem, solved, visit(agent, problem, seeds), seeds)
        certificate = bracket(lower, upper, converged=solved.converged, scale=cost_scale(problem))
        return Solution(solved.to_arrays(), facts, certificate)

    def _outlooks(self, now: Situation) -> Iterator[tuple[Flags, Outlook]]:
        """The rows that share a stage and a price, with what they are judged by."""
        model = self.problem.model
        for stage, price_state in np.unique(np.column_stack([now.stage, now.price_state]), axis=0):
            future = self.envelopes.future(stage, price_state)
            outlook = Outlook(
                bar_cost=float(model.prices[stage, price_state] * model.kwh_per_bar),
                probabilities=self.scenarios[stage].probabilities,
                customers=self.scenarios[stage].customers,
                intercepts=future.intercepts,
                slopes=future.slopes,
                bar_price=model.bar_price,
                penalty=model.penalty,
                sellback_share=model.sellback_share,
                first_come=model.first_come,
            )
            yield (now.stage == stage) & (now.price_state == price_state), outlook

    def act(self, observations: Observations) -> Floats:
        now = self.problem.read(observations)
        charged = np.empty((len(observations), self.problem.model.bars), dtype=np.int64)
        discharged = np.empty_like(charged)
        for rows, outlook in self._outlooks(now):
            distinct, back = np.unique(now.levels[rows], axis=0, return_inverse=True)
            best = best_decisions(outlook, distinct, _LEAST_GAIN * self._unit)
            charged[rows] = best.charged[back.ravel()]
            discharged[rows] = best.discharged[back.ravel()]
        return self.problem.action_for(now.levels, charged, discharged)

    @cached_property
    def _critic(self) -> Self:
        """A copy whose envelopes are also refined where other policies go, to judge those."""
        problem, critic = self.problem, copy(self)
        relaxation = Relaxation(problem, self.scenarios, self.envelopes)
        others = [make_agent(name, problem) for name in ("naive", "rule", "random")]
        policies: list[Policy] = [*others, critic]
        for round_number in range(_CRITIC_ROUNDS):
            seeds = episode_seeds("tuning", round_number, _CRITIC_PATHS)
            paths = np.vstack([visit(each, problem, seeds).levels for each in policies])
            relaxation.refine(paths, _CRITIC_TOLERANCE)
            critic.envelopes = relaxation.in_money()
        return critic

    def action_cost(self, observations: Observations, actions: Floats) -> Floats:
        now = self.problem.read(self.as_batch(observations))
        asked = self.as_action_batch(actions, len(now.stage))
        costs, levels = np.empty(len(asked)), now.levels.astype(np.float64)
        for rows, outlook in self._critic._outlooks(now):
            costs[rows] = action_costs(self.problem.model, outlook, levels[rows], asked[rows])
        return costs

    def cost_to_go(self, observations: Observations) -> Floats:
        return self.action_cost(observations, self._critic.act(self.as_batch(observations)))


class AceAgent(_EnvelopeAgent[AceSettings]):
    """Envelopes within the tolerance over the whole state space."""

    settings_type = AceSettings

    def _envelop(self) -> ace.Solution:
        given = self.settings
        tolerance = self._in_units(given.tolerance, _ACE_TOLERANCE)
        model = station_model(self.problem, self.scenarios, self._unit)
        solved = ace.solve(
            model, tolerance, order=given.order, max_hyperplanes=given.max_hyperplanes
        )
        return restated(solved, self.envelopes.model, self._unit)


class GuidedAgent(_EnvelopeAgent[GuidedSettings]):
    """Envelopes refined where their own policy goes in the environment."""

    settings_type = GuidedSettings

    def _envelop(self) -> ace.Solution:
        problem, given = self.problem, self.settings
        places, tolerance = (
            problem.model.bars + 1,
            self._in_units(given.tolerance, _GUIDED_TOLERANCE),
        )
        budget = check_integer("max_hyperplanes", given.max_hyperplanes, at_least=places)
        relaxation = Relaxation(problem, self.scenarios, self.envelopes, budget)
        corners = problem.model.batteries * np.eye(places)
        first_points = np.vstack([corners, corners.mean(axis=0)])
        paths = np.repeat(first_points[:, None], problem.horizon, axis=1)
        relaxation.refine(paths, _ADDING_SHARE * tolerance)
        least_rounds = _ROUNDS_PER_PRICE_STATE * (problem.price_states - 1)
        least_rounds = min(least_rounds, given.max_rounds)
        for round_number in range(given.max_rounds):
            self.envelopes = relaxation.in_money()
            paths = visit(self, problem, episode_seeds("tuning", round_number, given.paths)).levels
            error = relaxation.refine(paths, _ADDING_SHARE * tolerance)
            if error <= tolerance and round_number + 1 >= least_rounds:
                relaxation.in_units.converged = True
                break
        return relaxation.in_money()
