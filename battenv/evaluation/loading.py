"""Turning whatever a user hands over into players: names, runs, code, models and entries."""

import inspect
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from types import MethodType
from typing import Protocol, runtime_checkable

from ..agent import Agent, Policy, make_agent
from ..env import Env
from ..errors import InputError, unknown_name
from ..problem import Problem
from ..registry import load_entry
from .batching import Manner, RowByRow, manner_of
from .entry import Entry
from .layers import link_name
from .libraries import SB3_MODEL, TORCH_MODULE, Foreign, is_a
from .models import model_settings, through_own_normaliser
from .player import Player, Training
from .policies import FunctionPolicy, has_predict, in_evaluation_mode
from .stack import Chain, Stack, stack_of
from .user_code import importing_afresh, load_object, make_importable

__all__ = ["Solving", "batched", "load_agent", "make_importable", "player_of", "players_of"]


class RunRecord(Protocol):
    """What `battenv train` notes of a run."""

    env: str
    parameters: dict[str, object]
    parameters_hash: str
    algo: str
    seed: int
    steps: int
    settings: dict[str, object]
    steps_done: int
    seconds: float
    cpu_seconds: float
    finished: bool
    curve: list[list[float]]
    track: str
    help: list[str]


@runtime_checkable
class Trained(Protocol):
    run: RunRecord


@dataclass(frozen=True)
class Solving:
    """How an agent is made, if one is named."""

    cache: bool = True
    executor: Executor | None = None
    settings: Mapping[str, Foreign] = field(default_factory=dict)
    #: Where `module:object` is looked for, if not in the current folder.
    working_folder: str | None = None


def _trained_player(agent: Trained, player: Player) -> Player:
    run, problem = agent.run, player.stack.problem
    is_away = run.parameters_hash != problem.for_training().parameters_hash
    training = Training(
        seed=run.seed,
        steps=run.steps if run.finished else run.steps_done,
        budget=None if run.finished else run.steps,
        algo=run.algo,
        parameters=run.parameters,
        is_away=is_away,
        seconds=run.seconds,
        cpu_seconds=run.cpu_seconds,
        curve=run.curve,
        track=run.track,
        help=tuple(run.help),
    )
    name = f"{run.algo} (other parameters)" if is_away else run.algo
    return replace(player, name=name, settings=run.settings, training=training)


def _object_player(agent: Foreign, stack: Stack) -> Player:
    if isinstance(agent, RowByRow):  # as `load_agent` hands them out
        agent = agent.policy
    if isinstance(agent, FunctionPolicy):
        agent = agent.function
    if isinstance(agent, MethodType) and agent.__name__ == "predict":
        agent = agent.__self__
    name = agent.__name__ if inspect.isroutine(agent) else type(agent).__name__
    player = Player(lambda: agent, through_own_normaliser(agent, stack), name)
    if isinstance(agent, Agent) and isinstance(agent, Trained):
        return _trained_player(agent, player)
    if is_a(agent, SB3_MODEL):
        seed = None if agent.seed is None else int(agent.seed)
        training = Training(seed, int(agent.num_timesteps))
        return replace(player, settings=model_settings(agent), training=training)
    return player


def _from_run(folder: Path, problem: Problem) -> Trained:
    agent: Trained = load_entry("battenv.baselines:load_run")(folder)
    run = agent.run
    if run.env != problem.task.id:
        raise InputError(f"{folder} was trained on {run.env}, not on {problem.task.id}")
    if run.parameters_hash != problem.parameters_hash:
        names = problem.task.make_problem(**run.parameters).observation_names
        if names != problem.observation_names:
            raise InputError(
                f"{folder} was trained on other observations: give the same values of "
                f"{', '.join(run.parameters) or 'the parameters (the defaults)'}"
            )
    return agent


def _run_player(folder: Path, stack: Stack) -> Player:
    player = _object_player(_from_run(folder, stack.problem), stack)
    training = player.training
    if (folder / "run.json").exists():  # and so it is no milestone itself
        kept = load_entry("battenv.baselines:load_milestones")(folder)
        earlier = {steps: agent for steps, agent in kept.items() if steps < (training.steps or 0)}
        training = replace(training, milestones=earlier)
    return replace(player, spec=str(folder), training=training)


def is_builder(found: object) -> bool:
    """Whether what `module:object` names builds an agent, and is not one itself."""
    if isinstance(found, type):
        return True
    return callable(found) and not has_predict(found) and not is_a(found, TORCH_MODULE)


def _built(builder: Foreign, spec: str, stack: Stack, seed: int | None) -> object:
    """Call a builder with the environment and the seed, as far as it takes them."""
    parameters = dict(inspect.signature(builder).parameters)
    keywords: dict[str, int] = {}
    if seed_parameter := parameters.pop("seed", None):
        has_default = seed_parameter.default is not seed_parameter.empty
        if seed is not None or not has_default:
            keywords["seed"] = seed or 0
    arguments = [stack.chains[0].outermost] if parameters else []
    advice = (
        f"{spec} was called to build an agent from the environment; "
        "to score a function of observations, name a function that returns it"
    )
    try:
        agent = builder(*arguments, **keywords)
    except (TypeError, AttributeError) as error:
        if inspect.isfunction(builder) and any(name.startswith("obs") for name in parameters):
            raise InputError(advice) from error
        raise
    if not (has_predict(agent) or callable(agent) or isinstance(agent, Entry | list | tuple | str)):
        raise InputError(f"{advice} (it returned {type(agent).__name__})")
    return agent


def _code_players(spec: str, stack: Stack, solving: Solving, seed: int | None) -> list[Player]:
    found, _ = load_object(spec, solving.working_folder)
    if is_builder(found):
        if not stack.has_single_layers:
            stack = replace(stack, chains=(Chain(Env(stack.problem)),))
        with importing_afresh():
            found = _built(found, spec, stack, seed)
    players = players_of(found, stack, solving)
    named = []
    for player in players:
        name = player.given_name or (player.name if player.training.algo else spec)
        own_spec = spec if len(players) == 1 else None
        named.append(replace(player, name=name, spec=own_spec, is_own=False))
    return named


def _named_players(
    spec: str | os.PathLike[str], stack: Stack, solving: Solving, seed: int | None
) -> list[Player]:
    problem, text = stack.problem, os.fspath(spec)
    task = problem.task
    if isinstance(spec, str) and spec in task.agent_names:
        options = {"cache": solving.cache, "executor": solving.executor, **solving.settings}
        build = partial(make_agent, spec, problem, **options)
        name = task.reference if spec == "reference" else spec
        return [Player(build, stack, name, spec, is_own=True, settings=solving.settings)]
    if os.path.isfile(text):
        raise InputError(
            f"{text} is a file, and agent must be a folder that `battenv train` wrote; "
            "zips and pickles can run code, so they are never loaded"
        )
    if not os.path.isdir(text) and ":" not in text:
        if os.sep in text or not isinstance(spec, str):
            raise InputError(f"there is no training run at {text}")
        raise unknown_name(f"agent for {task.name}", text, task.agent_names)
    if solving.settings:
        raise InputError(f"settings are for a task's own agents, and {text} is not one")
    if os.path.isdir(text):
        return [_run_player(Path(text), stack)]
    return _code_players(text, stack, solving, seed)


def _entry_stack(entry: Entry, stack: Stack) -> Stack:
    wrappers: Foreign = entry.wrappers
    if wrappers is None:
        return stack
    if link_name(wrappers) or not (callable(wrappers) or isinstance(wrappers, Sequence)):
        own = stack_of(wrappers)
        if own.problem.observation_names != stack.problem.observation_names:
            raise InputError(
                f"an entry's wrappers are on {own.problem.task.name}, which has other "
                f"observations than this {stack.problem.task.name}"
            )
        return stack.under(own)
    env = stack.chains[0].outermost if stack.has_single_layers else stack.new_environment()
    for wrap in wrappers if isinstance(wrappers, Sequence) else [wrappers]:
        if not callable(wrap):
            raise InputError(
                "wrappers must be functions that wrap an environment, or one wrapped environment; "
                "for statistics that differ by seed, give a list of entries"
            )
        env = wrap(env)
    return stack.under(stack_of(env))


def _entry_players(entry: Entry, stack: Stack, solving: Solving) -> list[Player]:
    (seed,) = entry.each_seed
    found = players_of(entry.policy, _entry_stack(entry, stack), solving, seed)
    if seed is not None and len(found) > 1:
        raise InputError(f"one training seed was given for {len(found)} policies")
    players = []
    for player in found:
        known = player.training
        aids = (*known.help, *entry.aids)
        training = replace(
            known,
            seed=known.seed if seed is None else seed,
            steps=known.steps if entry.steps is None else entry.steps,
            track="assisted" if aids else entry.track or known.track,
            help=aids,
        )
        name = entry.name or player.given_name
        player = replace(player, name=name or player.name, given_name=name, training=training)
        players.append(player if entry.wrappers is None else replace(player, spec=None))
    return players


def players_of(
    agent: object, stack: Stack, solving: Solving | None = None, seed: int | None = None
) -> list[Player]:
    """A player for each policy in what a user handed over. `seed` goes to code that builds one."""
    solving = solving or Solving()
    if isinstance(agent, Player):
        return [agent]
    if isinstance(agent, list | tuple):
        agent = Entry(agent)
    if isinstance(agent, Entry):
        return [each for one in agent.split() for each in _entry_players(one, stack, solving)]
    if isinstance(agent, str | os.PathLike):
        players = _named_players(agent, stack, solving, seed)
        return [replace(player, is_on_wrapped_env=not stack.is_bare) for player in players]
    return [_object_player(agent, stack)]


def player_of(
    agent: object, stack: Stack, solving: Solving | None = None, seed: int | None = None
) -> Player:
    """As `players_of`, where there must be just one."""
    players = players_of(agent, stack, solving, seed)
    if len(players) > 1:
        raise InputError(f"agent must be one policy, got {len(players)}: a leaderboard takes more")
    return players[0]


def _batched(player: Player) -> Policy:
    policy, stack = player.policy, player.stack
    if not stack.is_bare:
        return policy
    with in_evaluation_mode(player.agent):
        takes_batches = manner_of(policy, stack, can_widen=True) is Manner.BATCHES
    return policy if takes_batches else RowByRow(policy, single_axes=1)


def batched(agent: object, problem: Problem) -> Policy:
    """The agent itself if it takes batches of observations, or else an adapter that does."""
    return _batched(player_of(agent, Stack(problem)))


def load_agent(
    spec: str | os.PathLike[str],
    env: object,
    *,
    cache: bool = True,
    executor: Executor | None = None,
    **settings: object,
) -> Policy:
    """The agent that a name stands for, with Stable-Baselines3's `predict`.

    Args:
        spec: A task's agent, a training run's folder, or `module:object`.
        env: An environment, or its id.
        cache: Whether to read and keep a task's agent's solution.
        executor: Runs a solver's parallel work; by default, local processes.
        **settings: The settings of a task's agent.

    Returns:
        The policy. On an environment without wrappers, it takes batches of observations too.

    Raises:
        InputError: If `spec` names nothing, or an agent that does not fit `env`.
    """
    stack = stack_of(env)
    player = player_of(spec, stack, Solving(cache, executor, settings))
    if player.stack.names != through_own_normaliser(player.agent, stack).names:
        raise InputError(f"{spec} brings wrappers: hand its name to evaluate or leaderboard")
    return _batched(player)
