"""A user's environment taken apart: its problem, and the wrappers between that and the agent."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Self

import gymnasium
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorWrapper

from ..env import Env
from ..errors import InputError
from ..problem import Problem, problem_of
from ..vector_env import VectorEnv
from .layers import (
    Layer,
    acting_layers,
    is_safe_to_copy,
    layer_recipe,
    layer_text,
    only_watches,
    peeled,
)
from .libraries import (
    NATIVE_VEC_ENV,
    SB3_DUMMY_VEC_ENV,
    SB3_SUBPROC_VEC_ENV,
    TORCHRL_GYM_ENV,
    Foreign,
    is_a,
)

_HARMLESS_IN_WORKERS = {"Monitor", "OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics"}


@dataclass(frozen=True, eq=False)
class Chain:
    """One single environment, and the wrappers on it that act, innermost first."""

    base: Env
    layers: tuple[Layer, ...] = ()
    #: All the wrappers that it came with, whether they act or not.
    given: tuple[Layer, ...] = ()

    @property
    def outermost(self) -> Foreign:
        return self.layers[-1] if self.layers else self.base

    @property
    def is_bare(self) -> bool:
        return not self.layers and type(self.base) is Env

    @property
    def is_safe_to_copy(self) -> bool:
        return type(self.base) is Env and all(map(is_safe_to_copy, self.layers))


@dataclass(frozen=True, eq=False)
class Stack:
    """Everything that an agent acts through. It refers to the user's objects, and changes none."""

    problem: Problem
    #: The single environments that were given: one, a vector environment's, or none if native.
    chains: tuple[Chain, ...] = ()
    #: Vector wrappers that act, innermost first. Gymnasium's lie inside Stable-Baselines3's.
    vector_layers: tuple[Layer, ...] = ()
    #: What the agent holds. A wrapper that holds it too keeps that very object, and no copy.
    shared: tuple[object, ...] = ()

    @property
    def has_single_layers(self) -> bool:
        return not all(chain.is_bare for chain in self.chains)

    @property
    def is_bare(self) -> bool:
        return not self.has_single_layers and not self.vector_layers

    @property
    def layers(self) -> tuple[Layer, ...]:
        """Every wrapper that the first episode passes through, innermost first."""
        single_layers = self.chains[0].layers if self.chains else ()
        return (*single_layers, *self.vector_layers)

    @property
    def names(self) -> list[str]:
        return [layer_text(layer) for layer in self.layers]

    @property
    def spaces(self) -> tuple[gymnasium.Space[object], gymnasium.Space[object]]:
        """The spaces of one episode's observations and actions, as the agent meets them."""
        outermost = self.layers[-1] if self.layers else Env(self.problem)
        if isinstance(outermost, VectorWrapper):
            return outermost.single_observation_space, outermost.single_action_space
        return outermost.observation_space, outermost.action_space

    def new_environment(self) -> gymnasium.Env[object, object]:
        """The problem as `gym.make` gives it, which some wrappers need for its `spec`."""
        registered = gymnasium.spec(self.problem.task.id)
        parameters = registered.kwargs | self.problem.changed_parameters()
        return gymnasium.make(replace(registered, kwargs=parameters))

    def for_training(self) -> Self:
        return replace(self, problem=self.problem.for_training())

    def for_evaluation(self) -> Self:
        return replace(self, problem=self.problem.for_evaluation())

    def under(self, outer: "Stack") -> Self:
        """This stack's problem and wrappers, with those of `outer` added on the agent's side."""
        own, added = self.names, outer.names
        if outer.is_bare:
            return self
        innermost = outer.layers[: len(own)]
        if _recipes(innermost) == _recipes(self.layers):  # `outer` was built on the same wrappers
            return replace(self, chains=outer.chains, vector_layers=outer.vector_layers)
        if self.vector_layers and outer.has_single_layers:
            raise InputError(
                f"an entry's {added[0]} cannot go outside env's {own[-1]}, a vector wrapper: "
                "give all the wrappers in one place"
            )
        chains = self.chains
        if outer.has_single_layers:
            inner = self.chains[0]
            chains = (Chain(inner.base, (*inner.layers, *outer.chains[0].layers)),)
        vector_layers = (*self.vector_layers, *outer.vector_layers)
        return replace(self, chains=chains, vector_layers=vector_layers)


def _recipes(layers: tuple[Layer, ...]) -> list[object]:
    return [layer_recipe(layer) for layer in layers]


def _not_ours(env: object) -> InputError:
    return InputError(
        "env must be a battenv environment or its id, with or without wrappers of Gymnasium "
        f"or Stable-Baselines3, got {type(env).__name__}"
    )


def _refuse_wrappers_in_workers(descriptions: list[str], remedy: str) -> None:
    """Wrappers in other processes can be neither frozen nor put back as they were."""
    for description in descriptions:
        wrappers = re.findall(r"<(\w+)", description.partition("<Env")[0])
        if acting := [name for name in wrappers if name not in _HARMLESS_IN_WORKERS]:
            raise InputError(f"env has {acting[0]} in other processes: score it in a {remedy}")


def _single_environments(core: Foreign) -> list[Foreign]:
    """The single environments in what lies under the vector wrappers."""
    if isinstance(core, SyncVectorEnv) or is_a(core, SB3_DUMMY_VEC_ENV):
        return list(core.envs)
    if isinstance(core, AsyncVectorEnv):
        if any("Normalize" in description for description in core.call("__repr__")):
            _refuse_wrappers_in_workers(list(core.call("__repr__")), "SyncVectorEnv")
        return [make() for make in core.env_fns]
    if is_a(core, SB3_SUBPROC_VEC_ENV) and core.has_attr("problem"):
        _refuse_wrappers_in_workers(core.env_method("__repr__"), "DummyVecEnv")
        return [Env(problem) for problem in core.get_attr("problem")]
    raise _not_ours(core)


def stack_of(env: Foreign) -> Stack:
    """Take apart an id, a problem, or a single or vector environment with any wrappers."""
    if isinstance(env, Stack):
        return env
    if isinstance(env, str | Problem):
        return Stack(problem_of(env))
    if is_a(env, TORCHRL_GYM_ENV) and env.frame_skip == 1:
        env = env.get_wrapper_attr.__self__  # TorchRL hands such lookups to the environment inside
    vector_layers: list[Layer] = []
    if isinstance(env, gymnasium.Env):
        core, singles = None, [env]
    else:
        core, vector_layers = peeled(env)
        is_native = isinstance(core, VectorEnv) or is_a(core, NATIVE_VEC_ENV)
        singles = [] if is_native else _single_environments(core)
    parts = [peeled(single) for single in singles]
    for base, _ in parts:
        if not isinstance(base, Env):
            raise _not_ours(base)
    problems = [base.problem for base, _ in parts] or [problem_of(core)]
    if len({problem.parameters_hash for problem in problems}) > 1:
        raise InputError("env holds different tasks or parameters: score each of them apart")

    horizon = problems[0].horizon
    chains = []
    for base, layers in parts:
        acting = acting_layers([*layers, *vector_layers], horizon)
        chains.append(
            Chain(base, tuple(layer for layer in acting if layer in layers), tuple(layers))
        )
    if any(_recipes(chain.layers) != _recipes(chains[0].layers) for chain in chains[1:]):
        warnings.warn(
            "env's sub-environments differ in their wrappers, and not all may be played: "
            "score each of them apart",
            stacklevel=3,
        )
    return Stack(problems[0], tuple(chains), tuple(acting_layers(vector_layers, horizon)))


def wrapper_names(env: object, horizon: int) -> list[str]:
    """The wrappers of a single or vector environment that do more than watch, rewards' included."""
    core, layers = peeled(env)
    if isinstance(core, SyncVectorEnv) or is_a(core, SB3_DUMMY_VEC_ENV):
        layers = [*peeled(core.envs[0])[1], *layers]
    return [layer_text(layer) for layer in layers if not only_watches(layer, horizon)]
