"""The one typed thing that whatever a user hands over becomes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from gymnasium.spaces import Box, Space

from ..agent import Agent, Policy
from ..errors import InputError
from .policies import as_policy
from .stack import Stack


@dataclass(frozen=True)
class Training:
    """What is known of how a policy was learned."""

    seed: int | None = None
    #: The steps that it learned from.
    steps: int | None = None
    #: Of a run that was interrupted only: the steps that it was meant to have.
    budget: int | None = None
    #: Of a run of `battenv train` only: its algorithm, and the parameters that it changed.
    algo: str | None = None
    parameters: Mapping[str, object] = field(default_factory=dict)
    #: Whether those made another problem than the one that it is scored on.
    is_away: bool = False
    seconds: float = 0.0
    cpu_seconds: float | None = None
    #: Rows of steps and objective.
    curve: Sequence[Sequence[float]] = ()
    track: str | None = None
    help: tuple[str, ...] = ()
    #: The agents that it was on the way, by their steps.
    milestones: Mapping[int, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Player:
    """A policy, the wrappers that it acts through, its name, and how it was trained."""

    #: Gives the agent. A task's own is solved only if it has to play, since its costs are cached.
    build: Callable[[], object]
    stack: Stack
    name: str
    #: What `load_agent` finds it by, if anything, and whether that is one of the task's agents.
    spec: str | None = None
    is_own: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)
    training: Training = Training()
    #: The name that its entry gave it, if any.
    given_name: str | None = None
    #: Whether it was handed over with a wrapped environment, which no command could name.
    is_on_wrapped_env: bool = False

    @cached_property
    def agent(self) -> object:
        return self.build()

    @cached_property
    def policy(self) -> Policy:
        _check_fit(self.agent, self.stack)
        return as_policy(self.agent, self.stack.spaces[0])


def _check_fit(agent: object, stack: Stack) -> None:
    """Refuse an agent that was made for other observations or actions than the stack's."""
    problem = stack.problem
    if isinstance(agent, Agent):
        for kind in ("observation_names", "action_names"):
            if stack.is_bare and getattr(agent.problem, kind) != getattr(problem, kind):
                raise InputError(
                    f"the agent was made for {agent.problem.task.name} with other {kind} than "
                    f"this {problem.task.name} has"
                )
        own = [agent.problem.make_observation_space(), agent.problem.make_action_space()]
    else:
        own = [getattr(agent, name, None) for name in ("observation_space", "action_space")]
    where = problem.task.name
    if stack.layers:
        where += f" through {', '.join(stack.names)}"
    for verb, made_for, given in zip(
        ("takes observations", "gives actions"), own, stack.spaces, strict=True
    ):
        if isinstance(made_for, Space) and outline(made_for) != outline(given):
            raise InputError(
                f"the agent {verb} {outline(made_for)}, and {where} has them {outline(given)}: "
                "give env the wrappers that the agent was made for"
            )


def outline(space: Space[object]) -> str:
    if isinstance(space, Box):
        return f"of shape {space.shape}"
    return f"in {space}" if space.shape is not None else f"in a {type(space).__name__}"
