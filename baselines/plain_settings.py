"""The settings of the plain learners: one for all tasks, and none that depends on the budget."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

from battenv.errors import InputError
from battenv.parameters import (
    Parameters,
    check_integer,
    check_memory,
    checked,
    choice,
    integer,
    number,
)
from battenv.problem import Problem

from .network import ACTIVATIONS
from .sb3_names import translated
from .sb3_settings import MAX_ENVS, Sb3PpoSettings, Sb3SacSettings, Sb3Settings, check_widths
from .settings import Settings

#: Under a risk objective, each candidate of `es` plays enough episodes for so many in the tail.
TAIL_EPISODES = 2


@dataclass(frozen=True, eq=False)
class PlainPpoSettings(Sb3PpoSettings):
    """Stable-Baselines3's defaults, but for many environments, few updates and small networks."""

    n_envs: int = integer(250, at_least=1, at_most=MAX_ENVS)
    n_steps: int = integer(20, at_least=2)
    batch_size: int = integer(1250, at_least=2)
    n_epochs: int = integer(2, at_least=1, at_most=1000)
    learning_rate: float = number(3e-3, above=0, at_most=1)
    gamma: float = number(0.99, above=0, at_most=1)
    gae_lambda: float = number(0.95, at_least=0, at_most=1)
    log_std_init: float = number(0.0, at_least=-10, at_most=3)
    activation: str = choice("tanh", tuple(ACTIVATIONS))


@dataclass(frozen=True, eq=False)
class PlainSacSettings(Sb3SacSettings):
    """Many environments to each gradient step, and so larger steps than Stable-Baselines3's."""

    n_envs: int = integer(100, at_least=1, at_most=MAX_ENVS)
    gradient_steps: int = integer(1, at_least=-1, at_most=10_000)
    learning_starts: int = integer(1000, at_least=0)
    learning_rate: float = number(3e-3, above=0, at_most=1)
    gamma: float = number(0.99, above=0, at_most=1)
    tau: float = number(0.05, above=0, at_most=1)
    buffer_size: int = integer(1_000_000, at_least=1)
    net_arch: list[int] = checked([64, 64], check_widths)


@dataclass(frozen=True, eq=False)
class EsSettings(Parameters):
    """Evolution strategies."""

    #: Candidates in a generation. They come in mirrored pairs.
    population: int = integer(64, at_least=2, at_most=MAX_ENVS)
    #: Each candidate plays as many whole episodes as fit in so many steps, and at least one.
    candidate_steps: int = integer(200, at_least=1)
    #: The standard deviation of a candidate's weights about the policy's, at the start.
    sigma: float = number(0.07, above=0, at_most=10)
    #: Adam's step size at the start.
    learning_rate: float = number(0.02, above=0, at_most=1)
    #: After so many generations the step size has halved, and so has the variance `sigma`².
    halving_generations: int = integer(300, at_least=1)
    net_arch: list[int] = checked([32], check_widths)

    def check(self) -> None:
        if self.population % 2:
            raise InputError(f"population must be even, got {self.population}")

    def episodes(self, problem: Problem) -> int:
        """How many episodes each candidate plays."""
        episodes = max(self.candidate_steps // problem.horizon, 1)
        if problem.task.objective != "mean":
            episodes = max(episodes, round(TAIL_EPISODES / (1.0 - problem.risk_level)))
        return min(episodes, problem.distinct_episodes or episodes)

    def widths(self, problem: Problem) -> list[int]:
        """The units of each layer, from the observation to the action."""
        return [len(problem.observation_names), *self.net_arch, len(problem.action_names)]

    def check_size(self, problem: Problem) -> None:
        """Refuse a generation that would not fit in memory."""
        names = problem.state_names, problem.observation_names, problem.action_names
        episode_values = sum(map(len, names)) + len(problem.info_names) + 8
        weights = sum((inputs + 1) * units for inputs, units in pairwise(self.widths(problem)))
        candidate_bytes = 8 * episode_values * self.episodes(problem) + 32 * weights
        check_memory("population, candidate_steps and net_arch", self.population * candidate_bytes)


PlainSettings = PlainPpoSettings | PlainSacSettings | EsSettings
PLAIN_TYPES: dict[str, type[PlainSettings]] = {
    "ppo-plain": PlainPpoSettings,
    "sac-plain": PlainSacSettings,
    "es": EsSettings,
}
PLAIN_BUDGETS = {"ppo-plain": 1_000_000, "sac-plain": 100_000, "es": 50_000_000}


def resolve_plain(
    problem: Problem, algo: str, steps: int | None, given: Mapping[str, object]
) -> tuple[int, PlainSettings]:
    """The budget and the checked settings: those given, then the defaults."""
    kind = PLAIN_TYPES[algo]
    help_names = Settings().to_json().keys() - Sb3Settings().to_json().keys()
    for name in given:
        if name in help_names:
            raise InputError(f"{name} is help, and {algo} takes none: use ppo, sac or td3")
    if issubclass(kind, Sb3Settings):
        given = translated(kind, given)
    settings = kind.from_values(given, f"setting of {algo}")
    settings.check_size(problem)
    budget = PLAIN_BUDGETS[algo] if steps is None else steps
    return check_integer("steps", budget, at_least=1), settings
