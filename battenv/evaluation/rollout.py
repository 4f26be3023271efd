"""The loop that steps a policy through whole episodes, and its use on a bare problem."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..agent import LimitsBatch, Policy, SimulatesCosts
from ..arrays import Flags, Floats, Keys, Observations
from ..errors import InputError
from ..problem import COST, ENDED, Episode, Problem
from ..simulation.batch import Batch
from ..simulation.rendering import Recorder

MAX_BATCH = 4096

#: An observation or action as a user's wrappers shape it: an array, or dicts and tuples of them.
Shaped: TypeAlias = Any


class Arena(Protocol):
    """Started episodes, as a policy meets them."""

    @property
    def running(self) -> Flags: ...

    def step(self, actions: Shaped) -> Shaped:
        """Act in every episode that still runs, and return the next observations."""


def action_and_memory(
    policy: Policy, observation: Shaped, state: object, start: Flags | None
) -> tuple[Shaped, object]:
    """Call a policy's `predict`, and refuse an answer that is not a pair."""
    answer = policy.predict(observation, state=state, episode_start=start, deterministic=True)
    if not isinstance(answer, tuple) or len(answer) != 2:
        raise InputError("the agent's predict must return a pair, (action, state)")
    return answer


def drive(policy: Policy, arena: Arena, observations: Shaped) -> Iterator[None]:
    """Step an arena until every episode has ended, pausing after each step."""
    starting = np.ones(len(arena.running), dtype=bool)
    continuing = np.zeros(len(arena.running), dtype=bool)
    memory: object = None
    while np.count_nonzero(arena.running):  # several times quicker than any()
        actions, memory = action_and_memory(policy, observations, memory, starting)
        observations, starting = arena.step(actions), continuing
        yield


class BatchArena:
    """A started batch, in which an episode that has ended stays ended."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self.running: Flags = np.ones(len(batch.state), dtype=bool)
        self._shown = batch.observation.copy()

    def step(self, actions: Shaped) -> Observations:
        batch = self.batch
        batch.set_actions(actions)
        if self.running.all():
            batch.advance()
        else:
            batch.advance_rows(np.flatnonzero(self.running))
        self.running &= batch.outcome[ENDED] == 0.0
        # An ended episode repeats its last live observation: agents need not act on a final one.
        np.copyto(self._shown, batch.observation, where=self.running[:, None])
        return self._shown.copy()


def started_batch(problem: Problem, seeds: Keys) -> Batch:
    """The episodes that `env.reset(seed=...)` starts, one for each seed."""
    batch = Batch(problem, len(seeds))
    batch.start(seeds=np.array(seeds, dtype=np.uint64))
    return batch


def batch_limit(policy: Policy) -> int:
    """The most episodes that a policy plays at a time."""
    return policy.max_batch if isinstance(policy, LimitsBatch) else MAX_BATCH


def play(policy: Policy, batch: Batch) -> Iterator[None]:
    """Step a started batch until every episode has ended, pausing after each step."""
    return drive(policy, BatchArena(batch), batch.observation.copy())


def episode_costs(policy: Policy, problem: Problem, seeds: Keys) -> Floats:
    """The real cost of each seed's episode, under a policy that takes batches."""
    if isinstance(policy, SimulatesCosts):
        simulated = policy.simulate_costs(problem, seeds)
        if simulated is not None:
            return simulated
    costs, size = np.zeros(len(seeds)), batch_limit(policy)
    for first in range(0, len(seeds), size):
        part = slice(first, first + size)
        batch = started_batch(problem, seeds[part])
        for _ in play(policy, batch):
            costs[part] += batch.outcome[COST]
    return costs


def record_episode(
    policy: Policy, problem: Problem, seed: int, max_steps: int | None = None
) -> Episode:
    """One episode's states and infos, or those of its first steps."""
    batch = started_batch(problem, np.array([seed], dtype=np.uint64))
    recorder = Recorder(batch, 0)
    for _ in islice(play(policy, batch), max_steps):
        recorder.record_step()
    return recorder.episode()
