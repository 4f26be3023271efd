"""The settings of the assisted learners. Their values for each task are in `settings.toml`."""

import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from importlib.resources import files

from battenv.errors import InputError, unknown_name
from battenv.parameters import check_array, check_integer, checked, choice, flag, number
from battenv.problem import Problem

from .potentials import POTENTIALS
from .sb3_names import translated
from .sb3_settings import (
    Sb3OffPolicySettings,
    Sb3PpoSettings,
    Sb3SacSettings,
    Sb3Settings,
    Sb3Td3Settings,
    check_table,
)

#: A budget too small for this many of PPO's rollouts gets fewer environments.
MIN_ROLLOUTS = 40
#: Fewer environments make no minibatch smaller than this.
MIN_BATCH_SIZE = 64


def _name(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a name, got {value!r}")
    return value


def _names(name: str, value: object) -> list[str]:
    values = value if isinstance(value, list | tuple) else [value]
    return [_name(name, each) for each in values]


def _numbers(name: str, value: object) -> list[float]:
    return list(check_array(name, value, ndim=(0, 1), at_least=-10, at_most=10).ravel().tolist())


@dataclass(frozen=True, eq=False)
class Settings(Sb3Settings):
    """The help that an assisted learner may get. Its learning rate falls linearly to zero."""

    #: If given, the horizon 1 / (1 − gamma) grows geometrically from this over half the budget.
    initial_gamma: float | None = number(None, above=0, below=1)
    #: The bias of the policy's last layer at the start: one number, or one for each action.
    initial_action: list[float] = checked([0.0], _numbers)
    #: Multiplies the standardised observations.
    observation_scale: float = number(1.0, at_least=1e-3, at_most=1e3)
    #: Observations that the policy is not shown, such as a date that it would learn by heart.
    hidden: list[str] = checked(list, _names)
    #: Multiplies the rewards, after they are scaled so that random play's returns are about 1.
    reward_scale: float = number(1.0, at_least=1e-6, at_most=1e6)
    #: Cuts the scaled rewards to this size, so that rare blunders do not drown the rest.
    reward_clip: float | None = number(None, above=0)
    #: Parameters of the training episodes that differ from the problem's, such as fewer days.
    practice: dict[str, object] = checked(dict, check_table)
    #: End with the policy of the learning curve's best point, in place of the last.
    keep_best: bool = flag(True)
    #: Learn from minus the cost, even where the task's reward is a risk measure's.
    risk_neutral: bool = flag(False)
    #: The info of `naive`, on the same noise, that is added to the reward.
    control_variate: str | None = checked(None, _name)
    #: The value of what is stored, whose change is added to the reward.
    potential: str | None = choice(None, tuple(POTENTIALS))

    def gamma_at(self, progress: float) -> float:
        if self.initial_gamma is None:
            return self.gamma
        grown = min(2.0 * progress, 1.0)
        return float(1 - (1 - self.initial_gamma) ** (1 - grown) * (1 - self.gamma) ** grown)


@dataclass(frozen=True, eq=False)
class PpoSettings(Sb3PpoSettings, Settings):
    """`ppo`."""


@dataclass(frozen=True, eq=False)
class SacSettings(Sb3SacSettings, Settings):
    """`sac`."""


@dataclass(frozen=True, eq=False)
class Td3Settings(Sb3Td3Settings, Settings):
    """`td3`."""


SETTINGS_TYPES: dict[str, type[Settings]] = {
    "ppo": PpoSettings,
    "sac": SacSettings,
    "td3": Td3Settings,
}
#: The assisted algorithms. `algorithms.py` has them all.
ALGORITHMS = tuple(SETTINGS_TYPES)


def tuned_values(task_name: str, algo: str) -> dict[str, object]:
    """The budget and settings of every table whose pattern matches, later ones winning."""
    values: dict[str, object] = {}
    tables = tomllib.loads(files(__package__).joinpath("settings.toml").read_text("utf-8"))
    for pattern, table in tables.items():
        if fnmatchcase(task_name, pattern):
            values |= {name: value for name, value in table.items() if name not in ALGORITHMS}
            values |= table.get(algo, {})
    return values


def _for_small_budget(settings: Settings, steps: int) -> dict[str, int]:
    """Changes that leave room to learn in far fewer steps than the settings were tuned for."""
    if isinstance(settings, Sb3OffPolicySettings):
        return {"learning_starts": min(settings.learning_starts, steps // 10)}
    share = steps / (MIN_ROLLOUTS * settings.buffer_rows())
    if share >= 1:
        return {}
    n_envs = max(int(settings.n_envs * share), 1)
    rollout = settings.buffer_rows() // settings.n_envs * n_envs
    tuned_minibatches = settings.buffer_rows() // settings.batch_size
    minibatches = max(min(tuned_minibatches, rollout // MIN_BATCH_SIZE), 1)
    return {"n_envs": n_envs, "batch_size": math.ceil(rollout / minibatches)}


def practice_problem(problem: Problem, settings: Settings) -> Problem:
    """The problem whose episodes the learner plays."""
    if not settings.practice:
        return problem
    practised = problem.task.make_problem(**(problem.changed_parameters() | settings.practice))
    if practised.observation_names != problem.observation_names:
        raise InputError("practice must leave the observations as they are")
    return practised


def _check_fit(settings: Settings, problem: Problem) -> None:
    practice_problem(problem, settings)
    if settings.initial_gamma is not None and settings.gamma == 1:
        raise InputError("initial_gamma needs a gamma below 1")
    actions = len(problem.action_names)
    if settings.control_variate not in (None, *problem.info_names):
        raise unknown_name("control_variate", settings.control_variate, problem.info_names)
    for name in set(settings.hidden) - set(problem.observation_names):
        raise unknown_name("observation in hidden", name, problem.observation_names)
    if len(settings.initial_action) not in (1, actions):
        raise InputError(f"initial_action must be one number, or one for each of {actions} actions")
    if settings.potential and not POTENTIALS[settings.potential].suits(problem):
        raise InputError(f"potential {settings.potential!r} is not for {problem.task.name}")
    settings.check_size(problem)


def resolve(
    problem: Problem, algo: str, steps: int | None, given: Mapping[str, object]
) -> tuple[int, Settings]:
    """The budget and the checked settings: those given, then the task's, then the defaults."""
    kind, label = SETTINGS_TYPES[algo], f"setting of {algo}"
    given = translated(kind, given)
    tuned = tuned_values(problem.task.name, algo)
    default_steps = tuned.pop("steps")
    steps = check_integer("steps", default_steps if steps is None else steps, at_least=1)
    settings = kind.from_values(tuned | given, label)
    if "n_envs" not in given:
        settings = kind.from_values(tuned | _for_small_budget(settings, steps) | given, label)
    _check_fit(settings, problem)
    return steps, settings
