"""The agent interface, and building a task's agents by name."""

import dataclasses
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Protocol, runtime_checkable

import numpy as np
from typing_extensions import TypeVar

from .arrays import Floats, Keys, Observations
from .certificate import Certificate
from .errors import InputError, unknown_name
from .parallel import local_executor
from .parameters import Parameters, digest, integer
from .problem import Problem, problem_of
from .registry import load_entry
from .simulation.batch import checked_action
from .solution import Solution, cached_solution
from .version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ProblemT = TypeVar("ProblemT", bound=Problem, default=Problem)
SettingsT = TypeVar("SettingsT", bound=Parameters, default=Parameters)


class Policy(Protocol):
    """Anything with Stable-Baselines3's `predict`."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


@runtime_checkable
class ValueFunction(Protocol):
    """An agent that knows the expected cost still to come, for batches of observations."""

    def cost_to_go(self, observations: Observations) -> Floats:
        """Expected cost from here on under the best actions."""

    def action_cost(self, observations: Observations, actions: Floats) -> Floats:
        """Expected cost from here on with these actions first and the best ones after."""


@runtime_checkable
class LimitsBatch(Protocol):
    """A policy that plays at most so many episodes at a time."""

    max_batch: int


@runtime_checkable
class SimulatesCosts(Protocol):
    """A policy with a compiled loop of its own, for horizons too long to step from Python."""

    def simulate_costs(self, problem: Problem, seeds: Keys) -> Floats | None:
        """Each seed's cost, or None if the loop does not serve this problem."""


@runtime_checkable
class PlotsSolution(Protocol):
    """An agent whose solver has a picture of its own."""

    def plot(self, figure: "Figure") -> None: ...


class Agent(ABC, Generic[ProblemT, SettingsT]):
    """A task's own agent. It knows the problem, and while acting sees only observations.

    A subclass writes `act`. One that has to be solved or tuned first also writes `solve`,
    whose result is cached and handed to `__init__`. The type arguments, both optional, are its
    problem and its settings.
    """

    settings_type: ClassVar[type[Parameters]] = Parameters
    #: Raise this when `solve` changes, so that cached solutions are made again.
    revision: ClassVar[int] = 1
    _prove: Callable[[], Certificate | None] | None = None

    def __init__(self, problem: ProblemT, settings: SettingsT, solution: Solution) -> None:
        self.problem = problem
        self.settings = settings
        self.solution = solution

    @cached_property
    def certificate(self) -> Certificate | None:
        """What its solver shows of the optimum. `reference` adds the task's proofs, when asked."""
        return self.solution.certificate if self._prove is None else self._prove()

    @classmethod
    def solve(cls, problem: ProblemT, settings: SettingsT, executor: Executor) -> Solution:
        """Do the offline work. The result must not depend on the executor."""
        return Solution()

    @abstractmethod
    def act(self, observations: Observations) -> Floats:
        """One row of actions in [-1, 1] for each row of observations."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Observations, Any]:
        """Choose actions, as a model of Stable-Baselines3 does.

        Args:
            observation: One, or a batch with one in each row.
            state: Is handed back as it is.
            episode_start: Is ignored.
            deterministic: Is ignored.

        Returns:
            The action, or one for each row, and `state`.

        Raises:
            InputError: If an observation has the wrong shape, or lies outside its space.
        """
        actions = self.act(self.as_batch(observation))
        return self.as_given(actions, observation), state

    def as_batch(self, observation: Any) -> Observations:
        """One observation or many as rows, checked, because kernels index by what they hold."""
        observations = np.array(observation, dtype=np.float32, order="C", ndmin=2)
        width, limit = len(self.problem.observation_names), self.problem.observation_limit
        if observations.shape[1:] != (width,):
            raise InputError(
                f"observation must have shape ({width},) or (n, {width}), "
                f"got {np.shape(observation)}"
            )
        if not (np.abs(observations) <= np.float32(limit)).all():
            raise InputError(f"observation must be finite and within ±{limit:g}")
        return observations

    def as_action_batch(self, actions: Any, rows: int) -> Floats:
        """One action or many as checked rows, laid out as kernels take them."""
        shape = rows, len(self.problem.action_names)
        return np.array(checked_action(np.atleast_2d(actions), shape), np.float64, order="C")

    @staticmethod
    def as_given(actions: Floats, observation: Any) -> Observations:
        """Rows of actions in the action space, single if the observation was."""
        in_space = np.clip(actions, -1.0, 1.0).astype(np.float32)
        return in_space[0] if np.ndim(observation) == 1 else in_space


@dataclasses.dataclass(frozen=True, eq=False)
class RandomSettings(Parameters):
    seed: int = integer(0, at_least=0)


class RandomAgent(Agent[Problem, RandomSettings]):
    """Uniform actions."""

    settings_type = RandomSettings

    def __init__(self, problem: Problem, settings: RandomSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._generator = np.random.default_rng(settings.seed)

    def act(self, observations: Observations) -> Floats:
        shape = len(observations), len(self.problem.action_names)
        return self._generator.uniform(-1.0, 1.0, shape)


def _agent_type(name: str, problem: Problem, settings: dict[str, Any]) -> tuple[type[Agent], Any]:
    """The class of a task's agent, and its checked settings."""
    task = problem.task
    if name not in task.agent_names:
        raise unknown_name(f"agent for {task.name}", name, task.agent_names)
    agent_type = load_entry(task.agent_entries[task.reference if name == "reference" else name])
    return agent_type, agent_type.settings_type.from_values(settings, kind=f"setting of {name}")


def solution_key(name: str, problem: Problem, settings: dict[str, Any]) -> str:
    """Names all that an agent's solution depends on."""
    agent_type, checked = _agent_type(name, problem, settings)
    source = agent_type.__module__, agent_type.__qualname__, agent_type.revision, __version__
    return f"{agent_type.__name__}-{digest([problem.parameters_hash, source, checked])}"


def make_agent(
    name: str, env: Any, *, cache: bool = True, executor: Executor | None = None, **settings: Any
) -> Agent:
    """Build one of a task's own agents, solving or tuning it first if it needs that.

    Args:
        name: `naive`, `random`, `rule`, `reference`, or another agent on the problem's page.
        env: An environment, single or vector, or a task's id.
        cache: Whether to read and keep the solution.
        executor: Runs the solver's parallel work; by default, local processes.
        **settings: The agent's own, which the problem's page lists.

    Returns:
        The agent, with Stable-Baselines3's `predict` and its solver's `certificate`.

    Raises:
        InputError: If the name or a setting is unknown, a setting is out of range, or the problem
            is past the solver's limits.
        SolverError: If the solver fails.
    """
    problem = problem_of(env)
    agent_type, checked = _agent_type(name, problem, settings)

    def solve() -> Solution:
        started = time.perf_counter()
        solution = agent_type.solve(problem, checked, executor or local_executor())
        seconds = time.perf_counter() - started
        return dataclasses.replace(
            solution, seconds=seconds, parameters_hash=problem.parameters_hash
        )

    needs_solving = any("solve" in vars(base) for base in agent_type.__mro__ if base is not Agent)
    if not needs_solving:
        solution = Solution()
    elif not cache or any(callable(value) for value in settings.values()):  # code has no hash
        solution = solve()
    else:
        solution = cached_solution(solution_key(name, problem, settings), solve)
    agent = agent_type(problem, checked, solution)
    if name == "reference" and not settings:
        from .proof import Solvers, proved_certificate  # proofs are built on agents

        solvers = Solvers(problem, cache, local_executor())
        agent._prove = partial(proved_certificate, solution.certificate, solvers, of_reference=True)
    return agent
