"""The tasks, held as entry-point strings so that registering one imports nothing."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Literal

import gymnasium

from .errors import InputError, unknown_name

if TYPE_CHECKING:
    from .problem import Problem

NAMESPACE = "battenv"
Objective = Literal["mean", "cvar", "var"]


@dataclass(frozen=True)
class Task:
    """One environment id: a problem, its parameters, its objective and its agents."""

    id: str
    summary: str
    #: "module:Class" of the `Problem`.
    problem: str
    #: Agent name to "module:Class"; `naive` and `rule` are among them. `random` is added.
    agents: Mapping[str, str]
    #: The agent that `reference` stands for.
    reference: str
    #: Overrides of the problem's default parameters.
    parameters: Mapping[str, object] = field(default_factory=dict)
    #: What is minimised, as a statistic of an episode's cost.
    objective: Objective = "mean"
    #: False where no optimum is known; tables then call the reference "best known".
    reference_is_optimal: bool = True
    #: "module:function" of (problem, seeds) giving each episode's cost with perfect foresight,
    #: or a lower bound on it.
    foresight: str | None = None
    #: "module:function" of (problem, site data) giving a `battenv.fitting.Fit`, for `--data`.
    fit: str | None = None
    #: Episodes in an evaluation, unless the user says otherwise.
    episodes: int = 1000
    #: Agents too slow, or too particular, to join a leaderboard unless they are named.
    unlisted_agents: tuple[str, ...] = ()
    #: A task with the same parameters and noise whose `naive` and `reference` set the score.
    scored_against: str | None = None
    #: "module:Class" of each `battenv.proof.Proof` that brackets the optimum.
    proofs: tuple[str, ...] = ()
    #: "module:function" giving the dispatch behind `foresight`, for a study of a site.
    foresight_plan: str | None = None
    #: What one step is, such as "hour", for the axes of charts.
    step_name: str = "step"

    @property
    def name(self) -> str:
        """The id without its namespace."""
        return self.id.removeprefix(f"{NAMESPACE}/")

    @property
    def agent_entries(self) -> dict[str, str]:
        """Entry points of every agent, by name."""
        return {**self.agents, "random": "battenv.agent:RandomAgent"}

    @property
    def agent_names(self) -> list[str]:
        """Every name that `make_agent` takes."""
        return [*self.agent_entries, "reference"]

    def foresight_planner(self) -> Callable[..., Any]:
        """The function that `foresight_plan` names."""
        if self.foresight_plan is None:
            raise InputError(f"task {self.id!r} has no foresight_plan")
        planner: Callable[..., Any] = load_entry(self.foresight_plan)
        return planner

    def make_problem(self, /, **parameters: object) -> "Problem":
        """Build the task's problem.

        Args:
            **parameters: In place of the defaults, as for `gym.make`.

        Returns:
            The problem, which every function here takes in place of an environment.

        Raises:
            InputError: If a parameter is unknown or out of range.
        """
        problem_type = load_entry(self.problem)
        values = {**self.parameters, **parameters}
        problem: Problem = problem_type(self, problem_type.parameters_type.from_values(values))
        return problem


_TASKS: dict[str, Task] = {}


def register(task: Task) -> None:
    """Add a task to battenv and to Gymnasium.

    Args:
        task: Its id then works with `gym.make`, `gym.make_vec` and every function here.

    Raises:
        InputError: If the id is taken, or the task's agents lack `naive` or its reference.
    """
    if task.id in _TASKS:
        raise InputError(f"task {task.id!r} is registered already")
    for name in ("naive", task.reference):
        if name not in task.agents:
            raise InputError(f"agents of task {task.id!r} must include {name!r}")
    _TASKS[task.id] = task
    # The environment checks order and input itself, at a fraction of the wrappers' cost.
    gymnasium.register(
        task.id,
        entry_point="battenv.env:Env",
        vector_entry_point="battenv.vector_env:VectorEnv",
        kwargs={"task": task.id},
        order_enforce=False,
        disable_env_checker=True,
    )


def tasks() -> list[Task]:
    """List the tasks.

    Returns:
        Every registered task, in the order of registration.
    """
    return list(_TASKS.values())


def get_task(env_id: str) -> Task:
    """Find a task by its id.

    Args:
        env_id: Such as "DemandCharge-v0" or "battenv/DemandCharge-v0". With a `module:` prefix,
            that module is imported first, so that it can register the task.

    Returns:
        The task's entry in the registry.

    Raises:
        InputError: If there is no such task or module.
    """
    module, _, name = env_id.rpartition(":")
    if module:
        load_entry(f"{module}:__name__")
    for candidate in (name, f"{NAMESPACE}/{name}"):
        if candidate in _TASKS:
            return _TASKS[candidate]
    raise unknown_name("environment", env_id, (task.name for task in tasks()))


def load_entry(entry: str) -> Any:
    """The object that "module:object" names."""
    module, _, attribute = entry.partition(":")
    try:
        return attrgetter(attribute)(import_module(module))
    except ModuleNotFoundError as error:
        if error.name is None or not f"{module}.".startswith(f"{error.name}."):
            raise
        raise InputError(f"cannot import {module!r}: no module named {error.name!r}") from None
