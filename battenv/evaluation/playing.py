"""The one function that plays anyone's agent, and replaying what it did.

An episode depends only on its seed and on the actions that reach the problem. So those actions are
all that regret, a trace or a dataset needs, whatever wrappers the agent acted through.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from ..agent import Policy
from ..arrays import Floats, Keys
from ..errors import InputError
from ..problem import COST, Episode, Problem
from ..simulation.batch import Batch
from ..simulation.rendering import Recorder
from .arenas import Setting, free_width, given_width, set_up, set_up_alone
from .batching import FirstRowOnly, Manner, RowByRow, manner_of
from .holdings import held_objects, reads_an_environment
from .layers import is_unfitted_normaliser
from .player import Player
from .policies import in_evaluation_mode
from .rollout import BatchArena, Shaped, batch_limit, drive, episode_costs, started_batch
from .stack import Stack


@dataclass(frozen=True, eq=False)
class Played:
    """Some episodes as an agent played them."""

    problem: Problem
    seeds: Keys
    costs: Floats
    #: What reached the problem: steps × episodes × actions.
    actions: Floats
    #: The median time that the policy took to decide.
    decision_seconds: float

    def replay(self) -> tuple[Batch, Iterator[None]]:
        """A batch at the start of these episodes, and an iterator that takes each step again."""
        batch = started_batch(self.problem, self.seeds)

        def steps() -> Iterator[None]:
            arena, costs = BatchArena(batch), np.zeros(len(self.seeds))
            for actions in self.actions:
                arena.step(actions)
                costs += batch.outcome[COST]
                yield
            if not np.allclose(costs, self.costs, rtol=1e-9, atol=0.0):
                raise InputError("a wrapper changes env by other means than the actions of step")

        return batch, steps()


class _Timed:
    def __init__(self, policy: Policy) -> None:
        self._policy, self.seconds = policy, list[float]()

    def predict(self, observation: Shaped, *arguments: Shaped, **keywords: Shaped) -> Shaped:
        started = time.perf_counter()
        answer = self._policy.predict(observation, *arguments, **keywords)
        self.seconds.append(time.perf_counter() - started)
        return answer


@dataclass(frozen=True)
class _Plan:
    """The quickest way to play that gives what the user's own `env.step` loop would."""

    policy: Policy
    #: The most episodes at a time.
    episodes: int
    #: Whether the policy meets one single environment, and no batch.
    is_alone: bool = False
    #: The width of a stack that cannot be given another.
    fixed_width: int | None = None

    def set_up(self, stack: Stack, episodes: int, keep: bool) -> AbstractContextManager[Setting]:
        if self.is_alone:
            return set_up_alone(stack, keep)
        as_given = self.fixed_width is not None
        return set_up(stack, self.fixed_width or episodes, keep, as_given)


def _holds_environment(held: list[object], stack: Stack) -> bool:
    """Whether an agent holds the environment that it is scored on, as a tree search does."""
    own = {id(part) for chain in stack.chains[:1] for part in (chain.base, *chain.given)}
    return any(id(each) in own for each in held)


def _warn_of_surprises(plan: _Plan, held: list[object], stack: Stack) -> None:
    """Say where the score will not be what the user's own loop would lead them to expect."""
    sees_it_move = _holds_environment(held, stack) and (plan.is_alone or plan.fixed_width == 1)
    if not sees_it_move and reads_an_environment(held):
        warnings.warn(
            "the agent seems to read the state of an environment that is not the one played: "
            "score it on the single environment that it holds",
            stacklevel=3,
        )
    for layer in filter(is_unfitted_normaliser, stack.layers):
        warnings.warn(
            f"{type(layer).__name__} has no statistics yet, and learns none while scoring: "
            "give the wrapped environment that the agent was trained on",
            stacklevel=3,
        )


def _plan(policy: Policy, held: list[object], stack: Stack) -> _Plan:
    most = free_width(stack)
    if not stack.vector_layers and (most is None or _holds_environment(held, stack)):
        return _Plan(policy, 1, is_alone=True)
    manner = manner_of(policy, stack, can_widen=most is not None)
    if manner is Manner.ALONE and not stack.vector_layers:
        return _Plan(policy, 1, is_alone=True)
    limit = batch_limit(policy) if manner in (Manner.BATCHES, Manner.ROWS) else 1
    if manner in (Manner.ALONE, Manner.ROWS):
        policy = RowByRow(policy)
    if most is not None:
        return _Plan(policy, min(most, limit))
    width = given_width(stack)
    if limit < width:
        return _Plan(FirstRowOnly(policy), 1, fixed_width=width)
    return _Plan(policy, width, fixed_width=width)


def play_episodes(
    player: Player,
    seeds: Keys,
    watch: Callable[[Played], None] | None = None,
    *,
    max_episodes: int | None = None,
    max_steps: int | None = None,
) -> Floats:
    """Play each seed's episode through the player's wrappers, and return the real costs.

    Args:
        player: The policy, with all that it acts through. The user's objects stay as they were.
        seeds: One for each episode, as `env.reset` takes it.
        watch: Is given the episodes' actions, a batch of episodes at a time.
        max_episodes: The most episodes in such a batch.
        max_steps: Stops each episode after so many decisions.
    """
    problem, held = player.stack.problem, held_objects(player.agent)
    with in_evaluation_mode(player.agent):
        plan = _plan(player.policy, held, player.stack)
        _warn_of_surprises(plan, held, player.stack)
        is_plain = plan.policy is player.policy and not plan.is_alone and player.stack.is_bare
        if is_plain and plan.episodes > 1 and watch is None and max_steps is None:
            return episode_costs(plan.policy, problem, seeds)
        size = min(plan.episodes, len(seeds), max_episodes or len(seeds))
        costs = np.empty(len(seeds))
        stack = replace(player.stack, shared=tuple(held))
        with plan.set_up(stack, size, keep=watch is not None) as setting:
            for first in range(0, len(seeds), size):
                part = seeds[first : first + size]
                timed = _Timed(plan.policy)
                # Spare rows repeat episodes, and are not counted.
                observations = setting.arena.reset(np.resize(part, setting.width))
                policy = plan.policy if watch is None else timed
                for _ in islice(drive(policy, setting.arena, observations), max_steps):
                    pass
                costs[first : first + size] = own_costs = setting.floor.costs[: len(part)]
                if watch is not None:
                    actions = setting.floor.actions_taken()[:, : len(part)]
                    seconds = float(np.median(timed.seconds))
                    watch(Played(problem, part, own_costs.copy(), actions, seconds))
    return costs


def play_one(player: Player, seed: int, max_steps: int | None = None) -> tuple[Episode, float]:
    """One episode's states and infos, or those of its first steps, and a decision's seconds."""
    kept: list[Played] = []
    play_episodes(player, np.array([seed], dtype=np.uint64), kept.append, max_steps=max_steps)
    (played,) = kept
    batch, steps = played.replay()
    recorder = Recorder(batch, 0)
    for _ in islice(steps, max_steps):
        recorder.record_step()
    return recorder.episode(), played.decision_seconds
