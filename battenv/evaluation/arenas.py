"""Setting up a stack to play many episodes at a time, where its wrappers allow that."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorWrapper

from ..arrays import Floats, Keys
from ..env import Env
from ..simulation.seeds import episode_seeds
from .borrowing import borrowed, copied_onto, linked, resize
from .cores import GymnasiumCore, Sb3Core, Wrapped
from .floors import BatchFloor, EnvFloor, Floor, LoneFloor, Tap
from .generators import borrowed_generators
from .rollout import MAX_BATCH, Shaped
from .shapes import are_alike, row_of, stacked
from .stack import Chain, Stack

#: Copies of single wrappers. More would no longer make a network's batches cheaper.
MAX_COPIES = 64
_CHECKED_STEPS = 8


@dataclass(frozen=True)
class Setting:
    """A stack ready to play `width` episodes. The policy meets `arena`, and `floor` keeps count."""

    arena: Floor | Wrapped
    floor: Floor
    width: int


def _copied_floor(stack: Stack, width: int, keep_actions: bool) -> EnvFloor:
    chains = [stack.chains[row % len(stack.chains)] for row in range(width)]
    taps = [Tap(Env(stack.problem, chain.base.render_mode), keep_actions) for chain in chains]
    envs = [copied_onto(tap, chain.layers) for tap, chain in zip(taps, chains, strict=True)]
    return EnvFloor(stack.problem, envs, taps)


@contextmanager
def _borrowed_floor(
    stack: Stack, chains: tuple[Chain, ...], kind: type[EnvFloor], keep_actions: bool
) -> Iterator[EnvFloor]:
    layers = [layer for chain in chains for layer in chain.layers]
    with borrowed(layers, [chain.base for chain in chains], stack):
        taps = [Tap(chain.base, keep_actions) for chain in chains]
        envs = [linked(tap, chain.layers) for tap, chain in zip(taps, chains, strict=True)]
        yield kind(stack.problem, envs, taps)


@contextmanager
def _floor(stack: Stack, width: int, as_given: bool, keep_actions: bool) -> Iterator[Floor]:
    if as_given and len(stack.chains) >= width:
        with _borrowed_floor(stack, stack.chains[:width], EnvFloor, keep_actions) as floor:
            yield floor
    elif stack.has_single_layers:
        yield _copied_floor(stack, width, keep_actions)
    else:
        yield BatchFloor(stack.problem, keep_actions)


@contextmanager
def set_up_alone(stack: Stack, keep_actions: bool) -> Iterator[Setting]:
    """The user's own single environment, an episode at a time, as their own loop would step it."""
    chains = stack.chains[:1] or (Chain(Env(stack.problem)),)
    with _borrowed_floor(stack, chains, LoneFloor, keep_actions) as floor:
        yield Setting(floor, floor, 1)


@contextmanager
def set_up(stack: Stack, width: int, keep_actions: bool, as_given: bool) -> Iterator[Setting]:
    """A batch of episodes. `as_given` plays the user's own environments, and rearranges nothing."""
    layers = stack.vector_layers
    widths = [layer.num_envs for layer in layers]
    gymnasium_layers = [layer for layer in layers if isinstance(layer, VectorWrapper)]
    sb3_layers = layers[len(gymnasium_layers) :]
    with _floor(stack, width, as_given, keep_actions) as floor, borrowed(layers, (), stack):
        for layer, made_for in zip(layers, widths, strict=True):
            if not as_given or made_for != width:
                resize(layer, made_for, width)
        arena: Floor | Wrapped = floor
        if gymnasium_layers:
            gymnasium_core = GymnasiumCore(floor, gymnasium_layers, width)
            arena = Wrapped(gymnasium_core, linked(gymnasium_core, gymnasium_layers))
        if sb3_layers:
            sb3_core = Sb3Core(arena, floor, sb3_layers, width)
            arena = Wrapped(sb3_core, linked(sb3_core, sb3_layers))
        yield Setting(arena, floor, width)


def given_width(stack: Stack) -> int:
    """The width at which a stack is played as it was given."""
    width = stack.vector_layers[0].num_envs if stack.vector_layers else 1
    return min(width, len(stack.chains)) if stack.has_single_layers else width


def trial_run(stack: Stack, setting: Setting, steps: int) -> tuple[list[Shaped], Floats]:
    """The observations and costs of some tuning episodes under fixed, arbitrary actions."""
    space: Shaped = copy.deepcopy(stack.spaces[1])
    if isinstance(space, Box) and not space.is_bounded():
        space = Box(-1.0, 1.0, space.shape)
    space.seed(0)
    seeds: Keys = episode_seeds("tuning", 0, setting.width)
    seen = [copy.deepcopy(setting.arena.reset(seeds))]
    while len(seen) <= steps and np.all(setting.floor.running):
        actions = stacked([space.sample()] * setting.width)
        seen.append(copy.deepcopy(setting.arena.step(actions)))
    return seen[:-1], setting.floor.costs.copy()


def _acts_alike_when_wider(stack: Stack) -> bool:
    width = given_width(stack)
    with warnings.catch_warnings(), borrowed_generators():
        warnings.simplefilter("ignore")
        try:
            with set_up(stack, width, False, as_given=True) as setting:
                expected = trial_run(stack, setting, _CHECKED_STEPS)
            with set_up(stack, width + 2, False, as_given=False) as setting:
                seen, costs = trial_run(stack, setting, _CHECKED_STEPS)
        except Exception:  # a fault that is not about the width shows again in the real episodes
            return False
    rows = slice(width)
    found = tuple(row_of(observations, rows) for observations in seen), costs[rows]
    return are_alike(found, (tuple(expected[0]), expected[1]))


def free_width(stack: Stack) -> int | None:
    """The most episodes that can be played at a time, or None if only as the stack was given."""
    if not all(chain.is_safe_to_copy for chain in stack.chains):
        return None
    if stack.vector_layers and not _acts_alike_when_wider(stack):
        return None
    return MAX_COPIES if stack.has_single_layers else MAX_BATCH
