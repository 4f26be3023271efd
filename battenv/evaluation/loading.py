"""Finding the agent that a user names: a task's own, a training run, or their own code."""

import inspect
import os
import sys
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import gymnasium
import numpy as np

from ..agent import Agent, Policy, make_agent
from ..env import Env
from ..errors import InputError, unknown_name
from ..problem import Problem, problem_of
from ..registry import load_entry
from ..simulation.batch import checked_action


class _OneAtATime:
    """Gives batches to an agent that takes single observations."""

    #: Such an agent may keep its memory in attributes, so episodes must not interleave.
    max_batch = 1

    def __init__(self, agent: Policy, action_shape: tuple[int, ...]) -> None:
        self.agent, self._action_shape = agent, action_shape

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        if np.ndim(observation) == 1:
            return self.agent.predict(observation, state, episode_start, deterministic)
        actions, memories = [], []
        for row, single in enumerate(observation):
            action, memory = action_and_memory(
                self.agent,
                single.copy(),
                None if state is None else state[row],
                None if episode_start is None else episode_start[row : row + 1],
            )
            actions.append(checked_action(action, self._action_shape))
            memories.append(memory)
        return np.array(actions), memories


def action_and_memory(agent: Policy, observation: Any, state: Any, start: Any) -> tuple[Any, Any]:
    """Call a user's `predict`, and refuse an answer that is not a pair."""
    answer = agent.predict(observation, state=state, episode_start=start, deterministic=True)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise InputError("the agent's predict must return a pair, (action, state)")
    return answer


def check_has_predict(agent: Any) -> None:
    """Refuse an object that cannot be called as Stable-Baselines3 calls its models."""
    call = "predict(observation, state=None, episode_start=None, deterministic=True)"
    if isinstance(agent, type):
        raise InputError(f"agent must be an instance of {agent.__name__}, not the class")
    try:
        inspect.signature(agent.predict).bind(0, state=0, episode_start=0, deterministic=0)
    except (AttributeError, TypeError):
        raise InputError(f"agent must have {call}, and {type(agent).__name__} has not") from None


def _check_layout(agent: Any, problem: Problem) -> None:
    if isinstance(agent, Agent):
        for kind in ("observation_names", "action_names"):
            if getattr(agent.problem, kind) != getattr(problem, kind):
                raise InputError(
                    f"the agent was made for {agent.problem.task.name} with other {kind} than "
                    f"this {problem.task.name} has"
                )
    space = getattr(agent, "observation_space", None)
    if isinstance(space, gymnasium.Space) and space.shape != (len(problem.observation_names),):
        raise InputError(
            f"the agent takes observations of shape {space.shape}, "
            f"and this {problem.task.name} gives {len(problem.observation_names)} values"
        )


def batched(agent: Any, problem: Problem) -> Policy:
    """The agent itself if it takes batches of observations, or else an adapter that does."""
    check_has_predict(agent)
    _check_layout(agent, problem)
    if isinstance(agent, Agent | _OneAtATime):
        return agent
    observation, _ = Env(problem).reset(seed=0)
    actions = len(problem.action_names)
    # With more rows than either has columns, no mix-up of axes can give the right shape.
    rows = len(observation) + actions + 1
    try:
        answer = action_and_memory(
            agent, np.tile(observation, (rows, 1)), None, np.ones(rows, bool)
        )
        takes_batches = np.shape(answer[0]) == (rows, actions)
    except Exception:  # a fault that is not about batches shows again on a single observation
        takes_batches = False
    policy: Policy = agent if takes_batches else _OneAtATime(agent, (actions,))
    return policy


def make_importable(folder: str) -> None:
    """Let `module:name` find a user's file there, after everything that is installed."""
    if folder not in sys.path:
        sys.path.append(folder)


def _from_code(spec: str, problem: Problem) -> Any:
    """The agent that `module:object` is, or builds from the environment or from nothing."""
    module, _, name = spec.rpartition(":")
    folder = os.getcwd()
    if module.endswith(".py"):
        folder, module = str(Path(module).resolve().parent), Path(module).stem
    if not all(part.isidentifier() for part in f"{module}.{name}".split(".")):
        raise InputError(f"agent {spec!r} is neither a folder nor of the form module:object")
    make_importable(folder)
    load_entry(f"{module}:__name__")
    try:
        found = load_entry(f"{module}:{name}")
    except AttributeError:
        raise InputError(f"module {module!r} has no object {name!r}") from None
    if not isinstance(found, type) and (hasattr(found, "predict") or not callable(found)):
        return found
    return found(Env(problem)) if inspect.signature(found).parameters else found()


def _from_run(folder: Path, problem: Problem) -> Any:
    agent = load_entry("battenv.baselines:load_run")(folder)
    trained_on = problem.task.make_problem
    if agent.run.env != problem.task.id:
        raise InputError(f"{folder} was trained on {agent.run.env}, not on {problem.task.id}")
    if agent.run.parameters_hash != problem.parameters_hash:
        names = trained_on(**agent.run.parameters).observation_names
        if names != problem.observation_names:
            raise InputError(
                f"{folder} was trained on other observations: give the same values of "
                f"{', '.join(agent.run.parameters) or 'the parameters (the defaults)'}"
            )
    return agent


def load_agent(
    spec: str | os.PathLike[str],
    env: Any,
    *,
    cache: bool = True,
    executor: Executor | None = None,
    **settings: Any,
) -> Policy:
    """A batched agent from a task's agent name, a training run's folder, or `module:object`."""
    problem, text = problem_of(env), os.fspath(spec)
    if isinstance(spec, str) and spec in problem.task.agent_names:
        return make_agent(spec, problem, cache=cache, executor=executor, **settings)
    if os.path.isdir(text):
        agent = _from_run(Path(text), problem)
    elif os.path.isfile(text):
        raise InputError(
            f"{text} is a file, and agent must be a folder that `battenv train` wrote; "
            "zips and pickles can run code, so they are never loaded"
        )
    elif ":" in text:
        agent = _from_code(text, problem)
    elif os.sep in text or not isinstance(spec, str):
        raise InputError(f"there is no training run at {text}")
    else:
        raise unknown_name(f"agent for {problem.task.name}", text, problem.task.agent_names)
    if settings:
        raise InputError(f"settings are for a task's own agents, and {text} is not one")
    return batched(agent, problem)
