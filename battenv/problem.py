"""What a problem gives the generic environments: names, a model, three kernels and a plot."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np
from gymnasium.spaces import Box
from typing_extensions import TypeVar

from .arrays import Floats, Observations
from .errors import InputError, unknown_name
from .jit import inlined
from .parameters import Parameters, digest
from .registry import Task, get_task

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Rows of a step's `outcome`. The values of `info_names` start at COST.
REWARD, ENDED, COST = range(3)

ParametersT = TypeVar("ParametersT", bound=Parameters, default=Parameters, covariant=True)
ModelT = TypeVar("ModelT", bound=tuple[object, ...], default=tuple[object, ...], covariant=True)
SituationT = TypeVar("SituationT", default=object, covariant=True)


@inlined
def report(outcome: Floats, row: int, reward: float, ended: bool, info: tuple[float, ...]) -> None:
    """Write one episode's step into `outcome`; `info` is all floats, in `info_names` order."""
    outcome[REWARD, row] = reward
    outcome[ENDED, row] = ended
    for position in range(len(info)):
        outcome[COST + position, row] = info[position]


@inlined
def clip(value: float, low: float, high: float) -> float:
    """`value` within its limits."""
    return min(max(value, low), high)


@dataclass(frozen=True)
class Episode:
    """An episode so far, by name: n + 1 values of each state and n of each info."""

    states: dict[str, Floats]
    infos: dict[str, Floats]


class Problem(ABC, Generic[ParametersT, ModelT, SituationT]):
    """A finite-horizon control problem, simulated a batch of episodes at a time.

    The kernels loop over the batch and write in place. Row i of `keys` (uint64), `state`,
    `action` (float64) and `observation` (float32), and column i of `outcome`, are episode i's.

    `start_kernel(model, keys, tickets, state)` fills the zeroed initial states. A ticket (int64)
    is the seed plus the episodes run since: a problem that replays records takes it modulo their
    number, so that consecutive seeds visit each once. Noise comes from `battenv.noise` and `keys`.

    `observe_kernel(model, state, observation)` shows the states to the agent.

    `step_kernel(model, keys, state, action, observation, outcome)` projects each finite action
    (which may lie outside [-1, 1]), advances the state, observes it, and calls `report`.

    The type arguments, all optional, are the parameters, the model, and the `Situation`: a
    NamedTuple of the physical quantities that `read` recovers from observations.
    """

    parameters_type: ClassVar[type[Parameters]]
    start_kernel: ClassVar[Callable[..., None]]
    observe_kernel: ClassVar[Callable[..., None]]
    step_kernel: ClassVar[Callable[..., None]]

    #: What the kernels read: a NamedTuple of numbers and arrays.
    model: ModelT
    #: Steps in the longest episode.
    horizon: int
    state_names: tuple[str, ...]
    observation_names: tuple[str, ...]
    action_names: tuple[str, ...]
    #: The first is "cost": the step's real cost, which evaluation sums.
    info_names: tuple[str, ...]
    #: No observation exceeds this in size.
    observation_limit: float = 1.0
    #: How many different episodes there are, if few: 1 without noise, or the records replayed.
    distinct_episodes: int | None = None
    #: False where an observation leaves out part of the state, and so does not fix its value.
    is_markov: bool = True
    #: The level of a CVaR or VaR objective.
    risk_level: float = 0.95
    #: Keys that `reset(options=...)` takes, for `apply_options`.
    option_names: tuple[str, ...] = ()

    def __init__(self, task: Task, parameters: ParametersT) -> None:
        self.task = task
        self.parameters = parameters

    def __reduce__(self) -> tuple[Any, ...]:
        # Everything follows from these two, so copies and workers rebuild the rest.
        return type(self), (self.task, self.parameters)

    @abstractmethod
    def plot(self, episode: Episode, figure: "Figure") -> None:
        """Draw an episode, which may have no steps yet."""

    def read(self, observations: Observations) -> SituationT:
        """Undo the scaling of a batch of observations, for agents that think in physical units."""
        raise NotImplementedError(f"{type(self).__name__} does not define read")

    def apply_options(self, state: Floats, options: Mapping[str, Any]) -> None:
        """Change fresh initial states as `reset(options=...)` asks, or raise `InputError`."""
        raise unknown_name("reset option", next(iter(options)), ())

    def for_training(self) -> "Problem":
        """The problem to learn on: itself, unless it is scored on records that must stay unseen."""
        return self

    def changed_parameters(self) -> dict[str, Any]:
        """The parameters that differ from the task's, as JSON that `make_problem` takes back."""
        defaults = self.parameters_type.from_values(self.task.parameters).to_json()
        values = self.parameters.to_json()
        return {name: value for name, value in values.items() if value != defaults[name]}

    @cached_property
    def parameters_hash(self) -> str:
        """Identifies the task and its parameters, in caches and stored results."""
        return digest([self.task.id, self.parameters])

    def make_observation_space(self) -> Box:
        limit = self.observation_limit
        return Box(-limit, limit, (len(self.observation_names),), np.float32)

    def make_action_space(self) -> Box:
        return Box(-1.0, 1.0, (len(self.action_names),), np.float32)


def problem_of(env: Any) -> Problem:
    """The problem behind an id, a problem, or a single or vector environment, wrapped or not."""
    if isinstance(env, str):
        return get_task(env).make_problem()
    problem = getattr(getattr(env, "unwrapped", env), "problem", env)
    if not isinstance(problem, Problem):
        raise InputError(f"env must be a battenv environment or its id, got {env!r}")
    return problem
