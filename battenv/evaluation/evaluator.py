"""Scoring an agent between `naive` and `reference`, on the same episodes."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ..agent import Agent, RandomAgent
from ..arrays import Floats, Keys
from ..certificate import Certificate
from ..parallel import local_executor
from ..parameters import check_integer, check_number
from ..problem import Problem
from ..proof import Solvers, proved_certificate
from ..registry import Objective
from ..risk import statistic
from ..simulation.seeds import episode_seeds
from .loading import Solving, player_of
from .player import Player
from .playing import play_episodes
from .progress import watched
from .regret import Regret, RegretCounter
from .scale import foresight_costs, own_costs, scoring_problem
from .scoring import Estimate, Interval, estimate, paired_score
from .stack import stack_of

MAX_EPISODES = 1_000_000
#: Plays of a task's only episode that must agree for an agent to count as free of noise.
_REPEATS = 3

Prove = Callable[[], Certificate | None]


class _ProvedWhenRead:
    """A field that takes a certificate, or a function that is called when it is first read."""

    def __get__(self, evaluation: "Evaluation | None", owner: type) -> Certificate | None:
        if evaluation is None:
            raise AttributeError("certificate")
        held = vars(evaluation)
        if callable(held["certificate"]):
            with watched("proving a bracket on the optimum"):
                held["certificate"] = held["certificate"]()
        certificate: Certificate | None = held["certificate"]
        return certificate

    def __set__(self, evaluation: "Evaluation", value: Certificate | Prove | None) -> None:
        vars(evaluation)["certificate"] = value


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
    #: What is proved about the optimum. The proof is made when this is read, and is cached.
    certificate: _ProvedWhenRead = field(default=_ProvedWhenRead(), repr=False)
    #: The cost of each episode.
    costs: Floats = field(repr=False)
    naive_costs: Floats = field(repr=False)
    reference_costs: Floats = field(repr=False)
    problem: Problem = field(repr=False)
    cache: bool = field(repr=False)
    #: What each action lost, if that was asked for.
    regret: Regret | None = field(repr=False)
    #: What the reference's solver gives by itself, with no proof added.
    solver_certificate: Certificate | None = field(default=None, repr=False)

    @property
    def seeds(self) -> Keys:
        """`env.reset(seed=...)` starts each episode again."""
        return episode_seeds("evaluation", self.seed, len(self.costs))

    def risk(self, level: float | None = None) -> dict[str, Estimate]:
        """Three statistics of the cost, whichever of them the task minimises.

        Args:
            level: Of the VaR and the CVaR; by default, the task's.

        Returns:
            The `mean`, `var` and `cvar`, each with its `value`, `stderr` and 95% `ci`.

        Raises:
            InputError: If `level` is not between 0 and 1.
        """
        if level is None:
            level = self.problem.risk_level
        level = check_number("level", level, above=0, below=1)
        exhaustive = self.problem.distinct_episodes == 1
        names: tuple[Objective, ...] = ("mean", "var", "cvar")
        return {name: estimate(name, self.costs, level, exhaustive) for name in names}

    @cached_property
    def foresight(self) -> float | None:
        """The objective with each episode known in advance (or a lower bound on it), if known."""
        problem = scoring_problem(self.problem)
        costs = foresight_costs(problem, self.seeds[: self.episodes], self.cache)
        if costs is None:
            return None
        return float(statistic(problem.task.objective, costs, problem.risk_level))


def episode_count(problem: Problem, episodes: int | None) -> int:
    """How many episodes an evaluation runs: never more than there are."""
    wanted = problem.task.episodes if episodes is None else episodes
    wanted = check_integer("episodes", wanted, at_least=1, at_most=MAX_EPISODES)
    return min(wanted, problem.distinct_episodes or wanted)


def _has_noise_of_its_own(player: Player) -> bool:
    """Whether an agent, or its wrappers, can play a task's only episode in different ways."""
    if player.is_own and player.stack.is_bare:
        return player.spec == "random"
    if isinstance(player.agent, Agent) and player.stack.is_bare:
        return isinstance(player.agent, RandomAgent)
    costs = play_episodes(player, episode_seeds("tuning", 0, _REPEATS))
    return not np.allclose(costs, costs[0], rtol=1e-6, atol=0.0)


def _costs_and_regret(
    player: Player, seeds: Keys, regret: bool, solving: Solving
) -> tuple[Floats, Regret | None]:
    problem = player.stack.problem
    if regret:
        counter = RegretCounter(problem, len(seeds), solving.cache)
        costs = play_episodes(player, seeds, counter.add, max_episodes=counter.episodes_at_a_time)
        return costs, counter.regret()
    if player.is_own and player.spec and player.stack.is_bare and not player.settings:
        kept = own_costs(player.spec, problem, seeds, solving.cache, solving.executor)
        return kept.arrays["costs"], None
    return play_episodes(player, seeds), None


def evaluate(
    agent: object,
    env: object,
    episodes: int | None = None,
    seed: int = 0,
    *,
    regret: bool = False,
    cache: bool = True,
    executor: Executor | None = None,
) -> Evaluation:
    """Run an agent, `naive` and `reference` on the same episodes.

    Args:
        agent: Anything with Stable-Baselines3's `predict`; a function from an observation to an
            action; a torch module; an `Entry`; a task's agent by name; a training run's folder; or
            `module:object`.
        env: An id, or a single or vector environment. The agent acts through its wrappers, whose
            statistics are frozen, and is charged the real cost whatever they do to the reward.
            `naive` and `reference` act without them. `env` is left as it was.
        episodes: How many to run. Each task has a default, and never runs more than it has.
        seed: Chooses the episodes, from a range that training and tuning never use.
        regret: Whether to charge each action with what it lost, by the reference's values.
        cache: Whether to read and keep solutions, and the costs of the task's own agents.
        executor: Runs a solver's parallel work; by default, local processes.

    Returns:
        The objective and the score with their intervals, and each episode's cost.

    Raises:
        InputError: If the agent does not fit `env`, gives an action that is not finite, or meets a
            wrapper that cuts episodes short or changes how they start.
        SolverError: If the reference cannot be solved.
    """
    stack, solving = stack_of(env).for_evaluation(), Solving(cache, executor)
    with watched(f"evaluating on {stack.problem.task.name}"):
        return _evaluate(player_of(agent, stack, solving), episodes, seed, regret, solving)


def _evaluate(
    player: Player, asked_episodes: int | None, seed: int, regret: bool, solving: Solving
) -> Evaluation:
    problem, cache, executor = player.stack.problem, solving.cache, solving.executor
    episodes = episode_count(problem, asked_episodes)
    seeds = played = episode_seeds("evaluation", seed, episodes)
    only_episode = problem.distinct_episodes == 1
    if only_episode and _has_noise_of_its_own(player):
        played = episode_seeds("evaluation", seed, problem.task.episodes)
    costs, lost = _costs_and_regret(player, played, regret, solving)

    scale = scoring_problem(problem)
    naive = own_costs("naive", scale, seeds, cache, executor)
    reference = own_costs("reference", scale, seeds, cache, executor)
    solvers = Solvers(scale, cache, local_executor())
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
        certificate=partial(proved_certificate, reference.certificate, solvers),
        solver_certificate=reference.certificate,
        costs=costs,
        naive_costs=naive_costs,
        reference_costs=reference_costs,
        problem=problem,
        cache=cache,
        regret=lost,
    )
