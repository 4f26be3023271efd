"""Copies of an environment that share its present and not its future."""

import copy
from typing import TypeVar

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv

from ..errors import InputError
from ..problem import Problem

AnyEnv = TypeVar("AnyEnv", bound=gymnasium.Env[object, object] | VectorEnv)


def fork_seed(seed: object) -> int:
    """The seed of a fork, checked. None takes one from the operating system."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed must be a whole number that is at least 0, or None, got {seed!r}")
    return int(seed)


def stream_seed(seed: int, depth: int) -> int:
    """What seeds the noise of a fork that is `depth` forks from a seeded reset.

    It is neither `seed` nor the same at two depths, or `fork(seed=0)` after `reset(seed=0)`, or
    after `fork(seed=0)`, would replay its parent's future.
    """
    sequence = np.random.SeedSequence(seed, spawn_key=(depth,))
    return int(sequence.generate_state(1, np.uint64)[0])


def copy_to_fork(env: AnyEnv, problem: Problem) -> AnyEnv:
    """A deep copy that shares what never changes, or an `InputError` if it cannot be forked."""
    if problem.replays_records():
        raise InputError(
            f"cannot fork {problem.task.name}: it replays records, so its future is the recorded "
            "one, and there is no law to draw another from"
        )
    return copy.deepcopy(env, {id(problem): problem, id(env.spec): env.spec})
