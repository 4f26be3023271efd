"""Using a user's wrappers for a while, frozen, and handing them back exactly as they were.

A wrapper is not copied, because its functions may refer to it or to the environment. It is given
a copy of its attributes to work on, and gets the originals back afterwards.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import DTypeLike

from ..agent import Agent
from ..env import Env
from ..problem import Problem
from .layers import Layer, library_name, link_name, peeled
from .libraries import SB3_STACKED_FRAMES, Foreign, is_a
from .rollout import Shaped
from .stack import Stack

#: Switches by which Gymnasium's and Stable-Baselines3's wrappers, and their imitators, learn.
_LEARNING_SWITCHES = ("update_running_mean", "training")
#: Gymnasium's vector wrappers that loop over rows, though their function takes a whole batch.
_ELEMENTWISE_ACTIONS = ("ClipAction", "RescaleAction")
_ELEMENTWISE_OBSERVATIONS = ("DtypeObservation", "RescaleObservation")


def _copied(value: object, memo: dict[int, object]) -> object:
    if isinstance(value, Agent | Problem):  # large, and never changed
        return value
    known = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # an open file or a lock has no copy, and is shared
        for half_made in list(memo)[known:]:
            del memo[half_made]
        return value


def _ignore(*arguments: object) -> None:
    """Stands in for the `update` of frozen statistics."""


def _is_running_mean(value: object) -> bool:
    """It goes by the name, since users copy this class from one library or another."""
    return any(kind.__name__ == "RunningMeanStd" for kind in type(value).__mro__)


def _frozen(value: Foreign) -> Foreign:
    """A running mean, or a dict of them, that does not update. Anything else stays as it is."""
    if type(value) is dict and any(map(_is_running_mean, value.values())):
        return {name: _frozen(item) for name, item in value.items()}
    if _is_running_mean(value):
        value = copy.copy(value)
        value.update = _ignore
    return value


def freeze(layer: Layer) -> None:
    """Stop a borrowed or copied wrapper's statistics from learning."""
    for switch in _LEARNING_SWITCHES:
        is_own = switch in vars(layer) or switch in dir(type(layer))
        if is_own and getattr(layer, switch) is True:
            setattr(layer, switch, False)
    layer.__dict__.update({name: _frozen(value) for name, value in vars(layer).items()})


@contextmanager
def borrowed(layers: Sequence[Layer], bases: Sequence[Env], stack: Stack) -> Iterator[None]:
    """Within the block, the wrappers are frozen and the environments are the stack's, anew."""
    originals = [(each, vars(each)) for each in (*layers, *bases)]
    memo: dict[int, object] = {id(each): each for each in (*bases, *stack.shared)}
    for layer in layers:
        core, inner_layers = peeled(layer)
        memo |= {id(each): each for each in (core, *inner_layers)}
    try:
        for each, attributes in originals:
            fresh = vars(Env(stack.problem, each.render_mode)) if isinstance(each, Env) else {}
            others = {name: value for name, value in attributes.items() if name not in fresh}
            each.__dict__ = {name: _copied(value, memo) for name, value in others.items()} | fresh
        for layer in layers:
            freeze(layer)
        yield
    finally:
        for each, attributes in originals:
            each.__dict__ = attributes


def linked(core: Foreign, layers: Sequence[Layer]) -> Foreign:
    """Put borrowed wrappers, innermost first, round `core`, and return the outermost."""
    for layer in layers:
        setattr(layer, link_name(layer) or "env", core)
        core = layer
    return core


def copied_onto(core: Foreign, layers: Sequence[Layer]) -> Foreign:
    """Put frozen copies of single wrappers, innermost first, round `core`."""
    for layer in layers:
        core = copy.deepcopy(layer, {id(layer.env): core})
        freeze(core)
    return core


def _resized(value: Foreign, width: int, new_width: int) -> Foreign:
    """A buffer with a row for each environment, repeated or cut to another number of them."""
    if isinstance(value, np.ndarray) and value.shape[:1] == (width,):
        return value[np.arange(new_width) % width]
    if type(value) is dict:
        return {name: _resized(item, width, new_width) for name, item in value.items()}
    if is_a(value, SB3_STACKED_FRAMES):
        value.__dict__.update(_resized(vars(value), width, new_width))
    return value


def _cast(function: Callable[[Shaped], Shaped], dtype: DTypeLike, values: Shaped) -> Shaped:
    return np.asarray(function(values), dtype)


def _flattened(values: Shaped) -> Shaped:
    return np.reshape(values, (len(values), -1))


def _drop_row_loop(layer: Layer) -> None:
    name = library_name(layer)
    if name in _ELEMENTWISE_ACTIONS:
        layer.actions = partial(_cast, layer.wrapper.func, layer.env.single_action_space.dtype)
    elif name in _ELEMENTWISE_OBSERVATIONS:
        dtype = layer.single_observation_space.dtype
        layer.observations = partial(_cast, layer.wrapper.func, dtype)
    elif name == "FlattenObservation" and isinstance(layer.env.single_observation_space, Box):
        layer.observations = _flattened


def resize(layer: Layer, width: int, new_width: int) -> None:
    """Fit a borrowed vector wrapper to another number of environments.

    This guesses which of its arrays have a row for each, so the caller checks the outcome.
    """
    layer.__dict__.update(_resized(vars(layer), width, new_width))
    if isinstance(layer, VectorWrapper):
        layer.observation_space = batch_space(layer.single_observation_space, new_width)
        layer.action_space = batch_space(layer.single_action_space, new_width)
        _drop_row_loop(layer)
    else:
        layer.num_envs = new_width
