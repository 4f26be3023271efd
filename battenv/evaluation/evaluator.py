"""Scoring an agent between `naive` and `reference`, on the same episodes."""

import copy
import os
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import gymnasium
import numpy as np

from ..agent import Agent, Policy, RandomAgent, make_agent, solution_key
from ..arrays import Floats, Keys
from ..certificate import Certificate
from ..errors import InputError
from ..parameters import check_integer, check_number, digest
from ..problem import Problem, problem_of
from ..registry import Objective, get_task, load_entry
from ..risk import statistic
from ..simulation.seeds import episode_seeds
from ..solution import Solution, cached_solution
from ..version import __version__
from .loading import action_and_memory, batched, check_has_predict, load_agent
from .regret import Regret, step_regret
from .rollout import episode_costs
from .scoring import Estimate, Interval, estimate, paired_score

MAX_EPISODES = 1_000_000
_PASSIVE_WRAPPERS = {"OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "Monitor"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Evaluation:
    """An agent's objective, as a cost, and its score: 0 is `naive` and 1 is `reference`."""

    objective: float
    stderr: float
    score: float
    #: 95%, by a paired bootstrap over episodes.
    score_ci: Interval
    #: The objectives of the two agents that set the scale.
    naive: float
    reference: float
    episodes: int
    seed: int
    #: What the reference's solver proves about the optimum.
    certificate: Certificate | None = field(repr=False)
    #: The cost of each episode.
    costs: Floats = field(repr=False)
    naive_costs: Floats = field(repr=False)
    reference_costs: Floats = field(repr=False)
    problem: Problem = field(repr=False)
    cache: bool = field(repr=False)
    #: What each action lost, if that was asked for.
    regret: Regret | None = field(repr=False)

    @property
    def seeds(self) -> Keys:
        """`env.reset(seed=...)` starts each episode again."""
        return episode_seeds("evaluation", self.seed, self.episodes)

    def risk(self, level: float | None = None) -> dict[str, Estimate]:
        """The `mean`, `var` and `cvar` of the cost, by default at the task's level."""
        if level is None:
            level = self.problem.risk_level
        level = check_number("level", level, above=0, below=1)
        exhaustive = self.problem.distinct_episodes == 1
        names: tuple[Objective, ...] = ("mean", "var", "cvar")
        return {name: estimate(name, self.costs, level, exhaustive) for name in names}

    @cached_property
    def foresight(self) -> float | None:
        """The objective with each episode known in advance (or a lower bound on it), if known."""
        problem, seeds = scoring_problem(self.problem), self.seeds
        if (entry := problem.task.foresight) is None:
            return None
        found = _kept(
            [problem.parameters_hash, entry, __version__], seeds, self.cache,
            lambda: Solution({"costs": load_entry(entry)(problem, seeds)}),
        )  # fmt: skip
        return float(statistic(problem.task.objective, found.arrays["costs"], problem.risk_level))


def scoring_problem(problem: Problem) -> Problem:
    """The problem whose `naive` and `reference` set this one's scale: as a rule, itself."""
    other = problem.task.scored_against
    return problem if other is None else get_task(other).make_problem(**vars(problem.parameters))


def _kept(key: Any, seeds: Keys, cache: bool, simulate: Callable[[], Solution]) -> Solution:
    name = f"costs-{digest([key, int(seeds[0]), len(seeds)])}"
    return cached_solution(name, simulate) if cache else simulate()


def _own_costs(
    name: str, problem: Problem, seeds: Keys, cache: bool, executor: Executor | None
) -> Solution:
    """The costs and certificate of a task's own agent, which every evaluation needs again."""

    def simulate() -> Solution:
        agent = make_agent(name, problem, cache=cache, executor=executor)
        costs = episode_costs(agent, problem, seeds)
        return Solution({"costs": costs}, certificate=agent.solution.certificate)

    return _kept(solution_key(name, problem, {}), seeds, cache, simulate)


def _changes_episodes(env: Any) -> bool:
    """Whether wrappers stand between the agent and the problem."""
    while isinstance(env, gymnasium.Wrapper | gymnasium.vector.VectorWrapper):
        if type(env).__name__ not in _PASSIVE_WRAPPERS:
            if isinstance(env, gymnasium.vector.VectorWrapper):
                raise InputError("env must be a single environment if it has wrappers")
            return True
        env = env.env
    return False


def _costs_through_wrappers(agent: Policy, env: Any, seeds: Keys) -> Floats:
    check_has_predict(agent)
    costs = np.empty(len(seeds))
    for row, seed in enumerate(seeds.tolist()):
        observation, _ = env.reset(seed=seed)
        memory, starting, terminated = None, True, False
        while not terminated:
            action, memory = action_and_memory(agent, observation, memory, np.array([starting]))
            observation, _, terminated, truncated, _ = env.step(action)
            if truncated and not terminated:
                raise InputError("env cuts episodes short, and a score needs whole ones")
            starting = False
        costs[row] = env.unwrapped.episode_cost
    return costs


def _agent_costs(
    agent: Any, env: Any, problem: Problem, seeds: Keys, cache: bool, executor: Executor | None
) -> Floats:
    if isinstance(agent, str) and agent in problem.task.agent_names:
        return _own_costs(agent, problem, seeds, cache, executor).arrays["costs"]
    if isinstance(agent, str | os.PathLike):
        return episode_costs(load_agent(agent, problem), problem, seeds)
    is_own = isinstance(agent, Agent) and agent.problem.task.id == problem.task.id
    if not is_own and _changes_episodes(env):
        return _costs_through_wrappers(agent, env, seeds)
    return episode_costs(batched(agent, problem), problem, seeds)


def _regret(agent: Any, env: Any, problem: Problem, seeds: Keys, cache: bool) -> Regret:
    if _changes_episodes(env):
        raise InputError("regret needs env without wrappers; ReferenceWrapper goes inside them")
    is_named = isinstance(agent, str | os.PathLike)
    policy = load_agent(agent, problem, cache=cache) if is_named else batched(agent, problem)
    # A copy plays, so that an agent with noise of its own meets the same noise again.
    policy = copy.deepcopy(policy) if isinstance(policy, RandomAgent) else policy
    return step_regret(policy, problem, seeds, cache)


def episode_count(problem: Problem, episodes: int | None) -> int:
    """How many episodes an evaluation runs: never more than there are."""
    wanted = problem.task.episodes if episodes is None else episodes
    wanted = check_integer("episodes", wanted, at_least=1, at_most=MAX_EPISODES)
    return min(wanted, problem.distinct_episodes or wanted)


def evaluate(
    agent: Any,
    env: Any,
    episodes: int | None = None,
    seed: int = 0,
    *,
    regret: bool = False,
    cache: bool = True,
    executor: Executor | None = None,
) -> Evaluation:
    """Run an agent, `naive` and `reference` on the same episodes.

    `agent` has Stable-Baselines3's `predict`, or is what `load_agent` takes. It acts through any
    wrappers of `env`, and is charged the real cost whatever they do to the reward. With `regret`,
    each action is also charged with what it lost by the reference's value function.
    """
    problem = problem_of(env)
    episodes = episode_count(problem, episodes)
    seeds = played = episode_seeds("evaluation", seed, episodes)
    only_episode = problem.distinct_episodes == 1
    if only_episode and (agent == "random" or isinstance(agent, RandomAgent)):
        played = episode_seeds("evaluation", seed, problem.task.episodes)  # the noise is its own
    lost = _regret(agent, env, problem, played, cache) if regret else None
    costs = _agent_costs(agent, env, problem, played, cache, executor)

    scale = scoring_problem(problem)
    naive = _own_costs("naive", scale, seeds, cache, executor)
    reference = _own_costs("reference", scale, seeds, cache, executor)
    naive_costs = np.resize(naive.arrays["costs"], len(costs))
    reference_costs = np.resize(reference.arrays["costs"], len(costs))
    objective, level = problem.task.objective, problem.risk_level
    own = estimate(objective, costs, level, only_episode)
    score = paired_score(objective, (costs, naive_costs, reference_costs), level, only_episode)
    return Evaluation(
        objective=own.value,
        stderr=own.stderr,
        score=score.value,
        score_ci=score.ci,
        naive=float(statistic(objective, naive_costs, level)),
        reference=float(statistic(objective, reference_costs, level)),
        episodes=episodes,
        seed=int(seed),
        certificate=reference.certificate,
        costs=costs,
        naive_costs=naive_costs,
        reference_costs=reference_costs,
        problem=problem,
        cache=cache,
        regret=lost,
    )
