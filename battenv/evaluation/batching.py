"""Finding out whether a policy can be given many episodes at once, and adapting one that cannot.

The right shape is no proof: `observation / observation.max()` has it too. So a policy is given
batches only if it answers them as it answers their rows, on a few trial episodes.
"""

import copy
import warnings
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from itertools import count

import numpy as np

from ..agent import Policy
from ..arrays import Flags
from .arenas import given_width, set_up, trial_run
from .generators import borrowed_generators
from .holdings import is_known_to_take_batches, keeps_memory
from .policies import FunctionPolicy, ModuleCall
from .rollout import Shaped, action_and_memory
from .shapes import are_alike, leaves, row_count, row_of, stacked
from .stack import Stack

_TRIAL_STEPS = 48
_FEWEST_TRIAL_EPISODES = 3


class Manner(Enum):
    """How a policy is called."""

    BATCHES = auto()
    #: With single observations, of episodes that take turns.
    ROWS = auto()
    #: With single observations, of one whole episode after another.
    ALONE = auto()
    #: With batches that hold one episode.
    BATCHES_OF_ONE = auto()


class RowByRow:
    """Gives batches to a policy that takes single observations."""

    #: Such a policy may keep its memory in attributes, so episodes must not interleave.
    max_batch = 1

    def __init__(self, policy: Policy, single_axes: int | None = None) -> None:
        """With `single_axes`, an observation with so many axes is passed on as it is."""
        self.policy, self._single_axes = policy, single_axes

    def predict(
        self,
        observation: Shaped,
        state: Shaped = None,
        episode_start: Flags | None = None,
        deterministic: bool = True,
    ) -> tuple[Shaped, object]:
        if self._single_axes is not None and np.ndim(observation) == self._single_axes:
            return self.policy.predict(observation, state, episode_start, deterministic)
        actions, memories = [], []
        for row in range(row_count(observation)):
            action, memory = action_and_memory(
                self.policy,
                row_of(observation, row),
                None if state is None else state[row],
                None if episode_start is None else episode_start[row : row + 1],
            )
            actions.append(action)
            memories.append(memory)
        return stacked(actions), memories


class FirstRowOnly:
    """Plays one episode in a vector environment whose rows all repeat it."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy

    def predict(
        self,
        observation: Shaped,
        state: object = None,
        episode_start: Flags | None = None,
        deterministic: bool = True,
    ) -> tuple[Shaped, object]:
        starting = None if episode_start is None else episode_start[:1]
        first = row_of(observation, slice(1))
        action, state = action_and_memory(self._policy, first, state, starting)
        return stacked([row_of(action, 0)] * row_count(observation)), state


def _answers(policy: Policy, tape: list[Shaped]) -> Shaped:
    """A policy's actions on batches of observations, step after step: rows × steps × ..."""
    rows, memory, actions = row_count(tape[0]), None, []
    for step, observations in enumerate(tape):
        starting = np.full(rows, step == 0)
        action, memory = action_and_memory(policy, copy.deepcopy(observations), memory, starting)
        if any(len(leaf) != rows for leaf in leaves(action)):
            raise ValueError("not one action for each row")
        actions.append(copy.deepcopy(action))
    return tuple(np.swapaxes(leaf, 0, 1) for leaf in leaves(stacked(actions)))


def _answers_in_turn(policy: Policy, tape: list[Shaped]) -> Shaped:
    """As `_answers`, with one whole episode after another."""
    parts = (slice(row, row + 1) for row in range(row_count(tape[0])))
    episodes = [_answers(policy, [row_of(step, part) for step in tape]) for part in parts]
    return tuple(np.concatenate(leaf) for leaf in zip(*episodes, strict=True))


def _tried(
    answers: Callable[[Policy, list[Shaped]], Shaped],
    policy: Policy,
    tape: list[Shaped],
    stack: Stack,
) -> Shaped:
    """The answers, or None if there are none of the action space's shape."""
    try:
        found = answers(policy, tape)
    except Exception:  # a fault that is not about batches shows again in the real episodes
        return None
    shape = stack.spaces[1].shape
    return found if shape is None or found[0].shape[2:] == shape else None


def _tape(stack: Stack, can_widen: bool) -> list[Shaped]:
    # With a number of rows that no axis has, no mix-up of axes can give the right shape.
    sizes = {size for space in stack.spaces for size in space.shape or ()}
    unlike_any_axis = next(rows for rows in count(_FEWEST_TRIAL_EPISODES) if rows not in sizes)
    rows = unlike_any_axis if can_widen else given_width(stack)
    with set_up(stack, rows, keep_actions=False, as_given=not can_widen) as setting:
        return trial_run(stack, setting, _TRIAL_STEPS)[0]


def _tried_manner(policy: Policy, tape: list[Shaped], stack: Stack) -> Manner:
    together = _tried(_answers, policy, tape, stack)
    if together is None:
        # Taking turns is quicker only under vector wrappers, and safe only without a memory.
        if not (isinstance(policy, FunctionPolicy) and stack.vector_layers):
            return Manner.ALONE
        in_turn = _tried(_answers_in_turn, RowByRow(policy), tape, stack)
        by_rows = _tried(_answers, RowByRow(policy), tape, stack)
        is_memoryless = in_turn is not None and by_rows is not None and are_alike(by_rows, in_turn)
        return Manner.ROWS if is_memoryless else Manner.ALONE
    in_turn = _tried(_answers_in_turn, RowByRow(policy), tape, stack)
    if in_turn is not None:
        return Manner.BATCHES if are_alike(together, in_turn) else Manner.ALONE
    # It takes no single observations, so batches of one stand in for them.
    in_turn = _tried(_answers_in_turn, policy, tape, stack)
    if in_turn is None or are_alike(together, in_turn):
        return Manner.BATCHES
    return Manner.BATCHES_OF_ONE


def manner_of(policy: Policy, stack: Stack, can_widen: bool) -> Manner:
    """The quickest way to call a policy that gives the actions of a plain `env.step` loop."""
    if is_known_to_take_batches(policy):
        return Manner.BATCHES
    function = policy.function if isinstance(policy, FunctionPolicy) else None
    if keeps_memory(function):
        return Manner.ALONE
    if not isinstance(function, ModuleCall):
        with suppress(Exception):  # a copy takes the trial, so that the policy stays as it was
            policy = copy.deepcopy(policy)
    with warnings.catch_warnings(), borrowed_generators():
        warnings.simplefilter("ignore")
        return _tried_manner(policy, _tape(stack, can_widen), stack)
