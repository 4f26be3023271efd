"""What a problem gives the generic environments: names, a model, three kernels and a plot."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike
from typing_extensions import TypeVar

from .arrays import Flags, Floats, Integers, Keys, Observations
from .errors import InputError, unknown_keyword, unknown_name
from .jit import inlined
from .parameters import Parameters, digest
from .registry import Task, get_task, load_entry

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Rows of a step's `outcome`. The values of `info_names` start at COST.
REWARD, ENDED, COST = range(3)

#: How far a state may miss a limit, or what the other states make it, by rounding alone.
ROUNDING = 1e-9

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


@dataclass(frozen=True)
class Limits:
    """The values that a state can hold while an episode runs, both ends included."""

    low: float = -math.inf
    high: float = math.inf
    #: Whether it counts or indexes something, and so is a whole number.
    whole: bool = False


def index_below(count: int) -> Limits:
    """The limits of a clock, or of any other state that runs from 0 to `count` - 1."""
    return Limits(0, count - 1, whole=True)


class StateChange:
    """The states of new episodes, some of them given to `reset`, for `Problem.complete_state`.

    `change[name]` is that state in each episode, and `change.keys` are the episodes' keys.
    """

    def __init__(
        self, names: tuple[str, ...], state: Floats, keys: Keys, given: Collection[str]
    ) -> None:
        self._columns = dict(zip(names, state.T, strict=True))
        self.keys = keys
        #: The names of the states that the user gave.
        self.given = frozenset(given)

    def __getitem__(self, name: str) -> Floats:
        return self._columns[name]

    def indices(self, name: str) -> Integers:
        """A state that is a whole number, ready to index with."""
        return self[name].astype(np.int64)

    def default(self, name: str, values: ArrayLike) -> None:
        """Set a state, unless the user gave it."""
        if name not in self.given:
            self[name][:] = values

    def derive(self, name: str, values: ArrayLike, source: str) -> None:
        """Set a state that follows from `source`, and refuse a given value that differs."""
        wanted = np.broadcast_to(np.asarray(values, dtype=np.float64), self[name].shape)
        differs = ~np.isclose(self[name], wanted, rtol=ROUNDING, atol=ROUNDING)
        if name in self.given and differs.any():
            raise InputError(
                f"state {name} is {self[name][differs][0]:.12g}, "
                f"but {source} must make it {wanted[differs][0]:.12g}"
            )
        self[name][differs] = wanted[differs]

    def limit(self, name: str, low: ArrayLike, high: ArrayLike, reason: str = "") -> None:
        """Refuse a state outside these limits, which may differ from one episode to the next."""
        values, lows, highs = np.broadcast_arrays(self[name], low, high)
        nearest = np.clip(values, lows, highs)
        outside: Flags = ~np.isclose(values, nearest, rtol=ROUNDING, atol=ROUNDING)
        if outside.any():
            row = int(outside.argmax())
            raise InputError(
                f"state {name} must be from {lows[row]:.12g} to {highs[row]:.12g}{reason}, "
                f"got {values[row]:.12g}"
            )
        self[name][:] = nearest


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
    #: The infos that repeat the state of the same name. At a reset, every other info is 0.
    state_info_names: tuple[str, ...] = ()
    #: No observation exceeds this in size.
    observation_limit: float = 1.0
    #: How many different episodes there are, if few: 1 without noise, or the records replayed.
    distinct_episodes: int | None = None
    #: False where an observation leaves out part of the state, and so does not fix its value.
    is_markov: bool = True
    #: The level of a CVaR or VaR objective.
    risk_level: float = 0.95
    #: Keys that `reset(options=...)` takes beside "state", for `apply_options`.
    option_names: tuple[str, ...] = ()

    def __init__(self, task: Task, parameters: ParametersT) -> None:
        self.task = task
        self.parameters = parameters

    def __reduce__(self) -> tuple[object, ...]:
        # Everything follows from these two, so copies and workers rebuild the rest.
        return type(self), (self.task, self.parameters)

    @abstractmethod
    def plot(self, episode: Episode, figure: "Figure") -> None:
        """Draw an episode, which may have no steps yet."""

    def read(self, observations: Observations) -> SituationT:
        """Undo the scaling of a batch of observations, for agents that think in physical units."""
        raise NotImplementedError(f"{type(self).__name__} does not define read")

    def apply_options(self, state: Floats, options: Mapping[str, object]) -> None:
        """Change fresh initial states as `reset(options=...)` asks, or raise `InputError`."""
        raise unknown_name("reset option", next(iter(options)), ())

    def state_limits(self) -> Mapping[str, Limits]:
        """What `reset(options={"state": ...})` may set each state to. Kernels check no index.

        A state that is left out may take only values within those of simulated episodes.
        """
        return {}

    def complete_state(self, change: StateChange) -> None:
        """Make the other states agree with the given ones, or raise `InputError`.

        Each given state is already within its `state_limits`.
        """

    def replays_records(self) -> bool:
        """Whether an episode's future is read from records, so that `fork` cannot draw it anew."""
        return self.distinct_episodes not in (None, 1)

    def for_evaluation(self) -> "Problem":
        """The problem to score on: itself, unless it holds back records for that purpose."""
        return self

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


def problem_for_env(task: str | Problem, parameters: Mapping[str, object]) -> Problem:
    """The problem that an environment's arguments ask for.

    Raises:
        UnknownKeywordError: A keyword is none of the task's parameters, or goes with a problem
            that is already made.
    """
    if isinstance(task, Problem):
        known = []
    else:
        problem_type = load_entry(get_task(task).problem)
        known = [field.name for field in fields(problem_type.parameters_type)]
    for name in parameters:
        if name not in known:
            raise unknown_keyword(name, known)
    return task if isinstance(task, Problem) else get_task(task).make_problem(**parameters)


def problem_of(env: object) -> Problem:
    """The problem behind an id, a problem, or a single or vector environment, wrapped or not."""
    if isinstance(env, str):
        return get_task(env).make_problem()
    problem = getattr(getattr(env, "unwrapped", env), "problem", env)
    if not isinstance(problem, Problem):
        raise InputError(f"env must be a battenv environment or its id, got {env!r}")
    return problem
