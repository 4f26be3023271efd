"""What is known of one wrapper: whether it matters to a score, and what to call it."""

import inspect
from collections.abc import Sequence
from numbers import Real

import gymnasium
import numpy as np
from gymnasium.vector import VectorRewardWrapper, VectorWrapper

from .libraries import SB3_VEC_NORMALIZE, SB3_VEC_WRAPPER, Foreign, is_a
from .wrappers import ReferenceWrapper

#: A wrapper of Gymnasium's single or vector kind, or of Stable-Baselines3's.
Layer = Foreign

_LIBRARIES = ("gymnasium.", "stable_baselines3.")
#: These only watch. Scoring goes past them, so that it leaves nothing in the user's logs.
_MONITORS = frozenset(
    {
        "Autoreset",
        "HumanRendering",
        "Monitor",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
        "VecCheckNan",
        "VecMonitor",
        "VecVideoRecorder",
    }
)
_REWARD_AND_INFO = frozenset({"NormalizeReward", "DictInfoToList"})
_WITH_USERS_FUNCTION = frozenset({"TransformAction", "TransformObservation", "TransformReward"})


def library_name(layer: Layer) -> str | None:
    """The class's name if it is Gymnasium's or Stable-Baselines3's own, and no subclass."""
    kind = type(layer)
    return kind.__name__ if kind.__module__.startswith(_LIBRARIES) else None


def is_safe_to_copy(layer: Layer) -> bool:
    """A user's code may refer to the original environment, which a copy would not step."""
    name = library_name(layer)
    return name is not None and name not in _WITH_USERS_FUNCTION


def _changes_reward_or_info_only(layer: Layer) -> bool:
    kind = type(layer)
    for base in (gymnasium.RewardWrapper, VectorRewardWrapper):
        if isinstance(layer, base):
            return kind.step is base.step and kind.reset is base.reset
    return library_name(layer) in _REWARD_AND_INFO or kind is ReferenceWrapper


def _never_cuts(layer: Layer, horizon: int | None) -> bool:
    if library_name(layer) != "TimeLimit":
        return False
    return horizon is None or (layer.spec is not None and layer.spec.max_episode_steps >= horizon)


def only_watches(layer: Layer, horizon: int | None) -> bool:
    """Whether a wrapper leaves observations, actions, rewards and endings as they are."""
    return library_name(layer) in _MONITORS or _never_cuts(layer, horizon)


def acting_layers(layers: Sequence[Layer], horizon: int | None) -> list[Layer]:
    """Those of some layers, innermost first, that can change what an agent sees or does."""
    kept: list[Layer] = []
    for layer in reversed(layers):
        if only_watches(layer, horizon):
            continue
        # A user's wrapper further out may put the reward or an info into the observation.
        is_read_further_out = any(library_name(outer) is None for outer in kept)
        if is_read_further_out or not _changes_reward_or_info_only(layer):
            kept.append(layer)
    return kept[::-1]


def link_name(layer: Layer) -> str | None:
    """The attribute that holds what a wrapper wraps, or None if it is no wrapper."""
    if isinstance(layer, gymnasium.Wrapper | VectorWrapper):
        return "env"
    return "venv" if is_a(layer, SB3_VEC_WRAPPER) else None


def peeled(env: Foreign) -> tuple[Foreign, list[Layer]]:
    """What lies under an environment's wrappers, and those wrappers, innermost first."""
    layers = []
    while link := link_name(env):
        layers.append(env)
        env = getattr(env, link)
    return env, layers[::-1]


def normalises_observations(layer: Layer) -> bool:
    if is_a(layer, SB3_VEC_NORMALIZE):
        return bool(layer.norm_obs)
    return library_name(layer) == "NormalizeObservation"


def is_unfitted_normaliser(layer: Layer) -> bool:
    """Whether it normalises observations by the statistics that it was made with."""
    if not normalises_observations(layer):
        return False
    parts = layer.obs_rms.values() if isinstance(layer.obs_rms, dict) else [layer.obs_rms]
    return all(np.all(part.mean == 0.0) and np.all(part.var == 1.0) for part in parts)


def layer_recipe(layer: Layer) -> tuple[str, dict[str, object]]:
    """What two wrappers share if they were made alike, as far as their attributes show."""
    names = [] if library_name(layer) else inspect.signature(type(layer)).parameters
    kept = {name: vars(layer).get(name) for name in names if name not in ("seed", "rank")}
    numbers: dict[str, object] = {
        name: each for name, each in kept.items() if isinstance(each, Real)
    }
    return layer_text(layer), numbers


def layer_text(layer: Layer) -> str:
    """A wrapper's name, with the plain arguments that tell it from another of its class."""
    name, arguments = type(layer).__name__, {}
    if library_name(layer) == "VecFrameStack":
        arguments = {"n_stack": layer.stacked_obs.n_stack}
    elif library_name(layer) and isinstance(layer, gymnasium.Wrapper) and layer.spec is not None:
        recorded = layer.spec.additional_wrappers
        if recorded and recorded[-1].name == name:
            arguments = recorded[-1].kwargs or {}
    shown = [
        f"{key}={value}"
        for key, value in arguments.items()
        if isinstance(value, Real) and value and key != "epsilon"
    ]
    return f"{name}({', '.join(shown)})" if shown else name
