"""The station solved by Adaptive Convex Enveloping, everywhere or along its own paths."""

from abc import abstractmethod
from collections.abc import Iterator
from concurrent.futures import Executor
from copy import copy, deepcopy
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from battenv.agent import Agent, Policy, make_agent
from battenv.arrays import Flags, Floats, Observations
from battenv.certificate import Certificate, simulated_bracket
from battenv.parameters import Parameters, check_memory, choice, integer, number
from battenv.problems.exchange_station.problem import ExchangeStation, Situation
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution

from .. import ace
from ..ace.solver import MAX_HYPERPLANES, ORDERS
from .episodes import episode_noise, visit
from .lookahead import Outlook, action_costs, best_flows, search_moves
from .luck import luck, unseen_shortage_cost
from .statement import stage_scenarios, station_model

_CRITIC_ROUNDS, _CRITIC_PATHS, _CRITIC_TOLERANCE = 4, 8, 0.02


@dataclass(frozen=True, eq=False)
class _Settings(Parameters):
    #: The Poisson law is cut into this many bands by the customers' number, and each by their mix.
    count_bands: int = integer(10, at_least=1, at_most=100)
    mix_bands: int = integer(2, at_least=1, at_most=20)
    #: For each stage.
    max_hyperplanes: int = integer(2000, at_least=1, at_most=MAX_HYPERPLANES)
    certifying_episodes: int = integer(1000, at_least=30, at_most=100_000)

    def episodes_at_once(self) -> int:
        return self.certifying_episodes


@dataclass(frozen=True, eq=False)
class AceSettings(_Settings):
    tolerance: float = number(1.0, at_least=1e-6)
    order: str = choice("breadth", ORDERS)


@dataclass(frozen=True, eq=False)
class GuidedSettings(_Settings):
    #: On the mean error along fresh paths.
    tolerance: float = number(0.05, at_least=1e-6)
    paths: int = integer(12, at_least=1, at_most=10_000)
    max_rounds: int = integer(60, at_least=1, at_most=10_000)

    def episodes_at_once(self) -> int:
        return self.certifying_episodes + self.paths


_SettingsT = TypeVar("_SettingsT", bound=_Settings)


class _EnvelopeAgent(Agent[ExchangeStation, _SettingsT]):
    """Minimises a stage's cost plus the envelope of what follows, over whole batteries."""

    revision = 2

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
        self._moves = search_moves(problem.model.bars)

    @abstractmethod
    def _envelop(self) -> ace.Solution:
        """Solve the linear model."""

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
        return Solution(solved.to_arrays(), facts, agent._certify())

    def _certify(self) -> Certificate:
        problem, solved = self.problem, self.envelopes
        start, chances = problem.model.initial_levels[:-1], problem.parameters.start_chances
        lower = chances @ [solved.backup(0, start, state).value for state in range(len(chances))]
        seeds = episode_seeds("certifying", 0, self.settings.certifying_episodes)
        visits, noise = visit(self, problem, seeds), episode_noise(problem, seeds)
        costs = visits.costs - luck(problem, solved, visits, noise)
        unseen = unseen_shortage_cost(problem, noise)
        how = "a linear relaxation on conditional means of the Poisson law"
        return simulated_bracket(float(lower), costs, how, solved.converged, unseen)

    def _outlooks(self, now: Situation) -> Iterator[tuple[Flags, Outlook]]:
        """The rows that share a stage and a price, with what they are judged by."""
        model = self.problem.model
        for stage, price_state in np.unique(np.column_stack([now.stage, now.price_state]), axis=0):
            bar_cost = float(model.prices[stage, price_state] * model.kwh_per_bar)
            future = self.envelopes.future(stage, price_state)
            rows = (now.stage == stage) & (now.price_state == price_state)
            chances, customers = self.scenarios[stage]
            yield rows, Outlook(bar_cost, chances, customers, future.intercepts, future.slopes)

    def act(self, observations: Observations) -> Floats:
        model, now = self.problem.model, self.problem.read(observations)
        flows = np.empty((len(observations), model.bars), dtype=np.int64)
        for rows, outlook in self._outlooks(now):
            distinct, back = np.unique(now.levels[rows], axis=0, return_inverse=True)
            flows[rows] = best_flows(model, outlook, self._moves, distinct)[back.ravel()]
        return self.problem.action_for_flows(now.levels, flows)

    @cached_property
    def _critic(self) -> Self:
        """A copy whose envelopes are also refined where other policies go, to judge those."""
        problem, critic = self.problem, copy(self)
        critic.envelopes = deepcopy(self.envelopes)
        others = [make_agent(name, problem) for name in ("naive", "rule", "random")]
        policies: list[Policy] = [*others, critic]
        for round_number in range(_CRITIC_ROUNDS):
            seeds = episode_seeds("tuning", round_number, _CRITIC_PATHS)
            paths = np.vstack([visit(each, problem, seeds).levels for each in policies])
            ace.refine(critic.envelopes, paths[..., :-1], _CRITIC_TOLERANCE)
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
        model, most = self.envelopes.model, given.max_hyperplanes
        return ace.solve(model, given.tolerance, order=given.order, max_hyperplanes=most)


class GuidedAgent(_EnvelopeAgent[GuidedSettings]):
    """Envelopes refined where their own policy goes in the environment."""

    settings_type = GuidedSettings

    def _envelop(self) -> ace.Solution:
        given = self.settings

        def draw_paths(so_far: ace.Solution, round_number: int) -> Floats:
            self.envelopes = so_far
            seeds = episode_seeds("tuning", round_number, given.paths)
            return visit(self, self.problem, seeds).levels[..., :-1]

        limits = {"max_rounds": given.max_rounds, "max_hyperplanes": given.max_hyperplanes}
        return ace.solve_guided(self.envelopes.model, draw_paths, given.tolerance, **limits)
