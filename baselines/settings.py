"""Each algorithm's settings. Their values for each task are in `settings.toml`."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from importlib.resources import files
from typing import Any

from battenv.errors import InputError, unknown_name
from battenv.parameters import (
    Parameters,
    check_array,
    check_integer,
    check_memory,
    checked,
    choice,
    flag,
    integer,
    number,
)
from battenv.problem import Problem

from .network import ACTIVATIONS
from .potentials import POTENTIALS

MAX_ENVS = 2**16
MAX_LAYERS, MAX_WIDTH = 8, 4096
#: A budget too small for this many of PPO's rollouts gets fewer environments.
MIN_ROLLOUTS = 40


def _widths(name: str, value: Any) -> list[int]:
    widths = check_array(name, value, ndim=(0, 1)).ravel().tolist()
    if not 1 <= len(widths) <= MAX_LAYERS:
        raise InputError(f"{name} must have 1 to {MAX_LAYERS} layers, got {len(widths)}")
    return [check_integer(name, width, at_least=1, at_most=MAX_WIDTH) for width in widths]


def _name(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be a name, got {value!r}")
    return value


def _names(name: str, value: Any) -> list[str]:
    return [_name(name, each) for each in (value if isinstance(value, list | tuple) else [value])]


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of parameters, got {value!r}")
    return dict(value)


def _numbers(name: str, value: Any) -> list[float]:
    return list(check_array(name, value, ndim=(0, 1), at_least=-10, at_most=10).ravel().tolist())


@dataclass(frozen=True, eq=False)
class Settings(Parameters):
    """What every algorithm takes. A name that Stable-Baselines3 has means what it does there."""

    n_envs: int = integer(128, at_least=1, at_most=MAX_ENVS)
    #: Falls linearly to zero over the budget.
    learning_rate: float = number(4e-3, above=0, at_most=1)
    batch_size: int = integer(256, at_least=2)
    gamma: float = number(1.0, above=0, at_most=1)
    #: If given, the horizon 1 / (1 − gamma) grows geometrically from this over half the budget.
    initial_gamma: float | None = number(None, above=0, below=1)
    net_arch: list[int] = checked([32, 32], _widths)
    activation: str = choice("relu", tuple(ACTIVATIONS))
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
    practice: dict[str, Any] = checked(dict, _table)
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

    def buffer_rows(self) -> int:
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class PpoSettings(Settings):
    n_envs: int = integer(512, at_least=1, at_most=MAX_ENVS)
    batch_size: int = integer(1024, at_least=2)
    n_steps: int = integer(8, at_least=2)
    n_epochs: int = integer(2, at_least=1, at_most=1000)
    gae_lambda: float = number(0.9, at_least=0, at_most=1)
    clip_range: float = number(0.2, above=0)
    ent_coef: float = number(0.0, at_least=0)
    log_std_init: float = number(-1.0, at_least=-10, at_most=3)

    def buffer_rows(self) -> int:
        return self.n_envs * self.n_steps


@dataclass(frozen=True, eq=False)
class OffPolicySettings(Settings):
    buffer_size: int = integer(200_000, at_least=1)
    learning_starts: int = integer(5000, at_least=0)
    #: For each step of all the environments.
    gradient_steps: int = integer(4, at_least=1, at_most=10_000)
    tau: float = number(0.1, above=0, at_most=1)
    n_steps: int = integer(1, at_least=1, at_most=1000)

    def buffer_rows(self) -> int:
        return self.buffer_size + self.batch_size * self.n_steps


@dataclass(frozen=True, eq=False)
class SacSettings(OffPolicySettings):
    #: Where the entropy's weight starts; it is learned from there.
    ent_coef_init: float = number(0.02, at_least=1e-9)
    #: For each action.
    target_entropy: float = number(-1.0)


@dataclass(frozen=True, eq=False)
class Td3Settings(OffPolicySettings):
    #: The standard deviation of exploration.
    action_noise: float = number(0.2, at_least=0, at_most=10)
    target_policy_noise: float = number(0.05, at_least=0, at_most=10)


SETTINGS_TYPES: dict[str, type[Settings]] = {
    "ppo": PpoSettings,
    "sac": SacSettings,
    "td3": Td3Settings,
}
ALGORITHMS = tuple(SETTINGS_TYPES)


def tuned_values(task_name: str, algo: str) -> dict[str, Any]:
    """The budget and settings of every table whose pattern matches, later ones winning."""
    values: dict[str, Any] = {}
    tables = tomllib.loads(files(__package__).joinpath("settings.toml").read_text("utf-8"))
    for pattern, table in tables.items():
        if fnmatchcase(task_name, pattern):
            values |= {name: value for name, value in table.items() if name not in ALGORITHMS}
            values |= table.get(algo, {})
    return values


def _for_small_budget(settings: Settings, steps: int) -> dict[str, int]:
    """Changes that leave room to learn in far fewer steps than the settings were tuned for."""
    if isinstance(settings, OffPolicySettings):
        return {"learning_starts": min(settings.learning_starts, steps // 10)}
    share = min(steps / (MIN_ROLLOUTS * settings.buffer_rows()), 1.0)
    n_envs = max(int(settings.n_envs * share), 1)
    rollout = settings.buffer_rows() // settings.n_envs * n_envs
    minibatches = max(min(settings.buffer_rows() // settings.batch_size, rollout // 64), 1)
    return {"n_envs": n_envs, "batch_size": -(-rollout // minibatches)} if share < 1 else {}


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
    row_bytes = 4 * (2 * len(problem.observation_names) + actions + 8)
    layer_bytes = 32 * min(settings.batch_size, settings.buffer_rows()) * sum(settings.net_arch)
    names = "n_envs, n_steps, buffer_size, batch_size and net_arch"
    check_memory(names, settings.buffer_rows() * row_bytes + layer_bytes)


def resolve(
    problem: Problem, algo: str, steps: int | None, given: Mapping[str, Any]
) -> tuple[int, Settings]:
    """The budget and the checked settings: those given, then the task's, then the defaults."""
    if algo not in ALGORITHMS:
        raise unknown_name("algo", algo, ALGORITHMS)
    kind, label = SETTINGS_TYPES[algo], f"setting of {algo}"
    tuned = tuned_values(problem.task.name, algo)
    default_steps = tuned.pop("steps")
    steps = check_integer("steps", default_steps if steps is None else steps, at_least=1)
    settings = kind.from_values(tuned | dict(given), label)
    if "n_envs" not in given:
        settings = kind.from_values(tuned | _for_small_budget(settings, steps) | dict(given), label)
    _check_fit(settings, problem)
    return steps, settings
