"""What a Stable-Baselines3 model knows of itself: its training, and its normaliser."""

import inspect
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..parameters import plain
from .layers import (
    Layer,
    acting_layers,
    is_safe_to_copy,
    layer_text,
    normalises_observations,
    peeled,
)
from .libraries import (
    SB3_DUMMY_VEC_ENV,
    SB3_ON_POLICY,
    SB3_VEC_NORMALIZE,
    SB3_VEC_WRAPPER,
    Foreign,
    is_a,
)
from .player import outline
from .stack import Stack

_NOT_SETTINGS = {"env", "seed", "verbose", "device", "tensorboard_log", "stats_window_size"}


def model_settings(model: Foreign) -> dict[str, object]:
    """The arguments of the model's constructor that are plain values, its policy's among them."""
    settings: dict[str, object] = {}
    for name in inspect.signature(type(model)).parameters:
        value = plain(vars(model).get(name))
        if name not in _NOT_SETTINGS and isinstance(value, int | float | str):
            settings[name] = value
    for name, value in model.policy_kwargs.items():
        if isinstance(value, type):
            settings[name] = value.__name__
        elif name == "net_arch" or isinstance(value, int | float | str):
            settings[name] = plain(value)
    return settings


def _training_layers(model: Foreign) -> tuple[list[Layer], list[Layer]]:
    """The single and the vector wrappers that acted while the model learned."""
    env = model.get_env() if callable(getattr(model, "get_env", None)) else None
    core, vector_layers = peeled(env)
    normaliser = model.get_vec_normalize_env()
    if normaliser is not None and normaliser not in vector_layers:
        core, vector_layers = peeled(normaliser)
    single_layers = peeled(core.envs[0])[1] if is_a(core, SB3_DUMMY_VEC_ENV) else []
    return acting_layers(single_layers, None), acting_layers(vector_layers, None)


def _same_statistics(first: Layer, second: Layer) -> bool:
    """Whether two of Stable-Baselines3's normalisers show an agent the same."""
    if not (first.norm_obs and second.norm_obs):
        return bool(first.norm_obs == second.norm_obs)
    ours, theirs = first.obs_rms, second.obs_rms
    if not isinstance(ours, dict):
        ours, theirs = {"": ours}, {"": theirs}
    return all(
        np.allclose(getattr(ours[key], moment), getattr(theirs[key], moment), rtol=0.01, atol=0.01)
        for key in ours
        for moment in ("mean", "var")
    )


def _with_normaliser(stack: Stack, normaliser: Layer, trained_through: list[Layer]) -> Stack:
    given = [layer for layer in stack.vector_layers if is_a(layer, SB3_VEC_WRAPPER)]
    others = stack.vector_layers[: len(stack.vector_layers) - len(given)]
    if not given:
        inside = trained_through[0].venv
        made_for = outline(inside.observation_space), outline(inside.action_space)
        if made_for != tuple(map(outline, stack.spaces)):
            return stack  # the model is then refused, since it does not fit
        return replace(stack, vector_layers=(*others, *trained_through))
    given.insert(trained_through.index(normaliser), normaliser)
    return replace(stack, vector_layers=(*others, *given))


def _lost_its_normaliser(model: Foreign, stack: Stack) -> bool:
    """Whether a loaded model learned through a `VecNormalize`, for which nothing stands in."""
    # An on-policy model notes an unnormalised observation only then, and its zip keeps that.
    had_one = is_a(model, SB3_ON_POLICY) and vars(model).get("_last_original_obs") is not None
    may_stand_in = (
        is_a(layer, SB3_VEC_NORMALIZE)
        or normalises_observations(layer)
        or not is_safe_to_copy(layer)
        for layer in stack.layers
    )
    return had_one and model.get_vec_normalize_env() is None and not any(may_stand_in)


def _differences(model: Foreign, trained_through: list[Layer], stack: Stack) -> Iterator[str]:
    """Each way in which a model is played otherwise than it learned, with the remedy."""
    name, normaliser = type(model).__name__, model.get_vec_normalize_env()
    given = [layer for layer in stack.layers if is_a(layer, SB3_VEC_NORMALIZE)]
    if normaliser is not None and given and not _same_statistics(normaliser, given[0]):
        yield (
            f"env's VecNormalize has other statistics than this {name} learned with: "
            "give env without it, and the model's own is used"
        )
    if _lost_its_normaliser(model, stack):
        yield (
            f"this {name} learned through a VecNormalize, and is scored without: "
            "give it the environment from VecNormalize.load"
        )
    present = {type(layer).__name__ for layer in stack.layers}
    absent = [
        layer_text(layer)
        for layer in trained_through
        if type(layer).__name__ not in present and not is_a(layer, SB3_VEC_NORMALIZE)
    ]
    if absent:
        yield (
            f"this {name} learned through {', '.join(absent)}, and is scored without: "
            "give env those wrappers, or name them in a battenv.Entry"
        )


def through_own_normaliser(model: Foreign, stack: Stack) -> Stack:
    """The stack, with the model's `VecNormalize` unless it has one. Warns of other differences."""
    if not callable(getattr(model, "get_vec_normalize_env", None)):
        return stack
    normaliser = model.get_vec_normalize_env()
    single_layers, vector_layers = _training_layers(model)
    trained_through = [*single_layers, *vector_layers]
    needed = sum(map(normalises_observations, trained_through))
    present = sum(map(normalises_observations, stack.layers))
    has_one = any(is_a(layer, SB3_VEC_NORMALIZE) for layer in stack.layers)
    if normaliser is not None and normaliser.norm_obs and not has_one and present < needed:
        stack = _with_normaliser(stack, normaliser, vector_layers)
    for difference in _differences(model, trained_through, stack):
        warnings.warn(difference, stacklevel=2)
    return stack
