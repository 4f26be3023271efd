"""Running a policy through whole episodes."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ..agent import Policy
from ..arrays import Flags, Floats, Keys
from ..problem import COST, ENDED, Episode, Problem
from ..simulation.batch import Batch
from ..simulation.rendering import Recorder

MAX_BATCH = 4096


def play(policy: Policy, batch: Batch) -> Iterator[None]:
    """Step a started batch until every episode has ended, pausing after each step."""
    size = len(batch.state)
    starting: Flags = np.ones(size, dtype=bool)
    running: Flags = np.ones(size, dtype=bool)
    continuing: Flags = np.zeros(size, dtype=bool)
    shown = batch.observation.copy()
    memory: Any = None
    while running.any():
        actions, memory = policy.predict(
            shown, state=memory, episode_start=starting, deterministic=True
        )
        batch.set_actions(actions)
        if running.all():
            batch.advance()
        else:
            batch.advance_rows(np.flatnonzero(running))
        yield
        running &= batch.outcome[ENDED] == 0.0
        # An ended episode repeats its last live observation: agents need not act on a final one.
        shown, starting = np.where(running[:, None], batch.observation, shown), continuing


def episode_costs(policy: Policy, problem: Problem, seeds: Keys) -> Floats:
    """The real cost of each seed's episode, under a policy that takes batches."""
    # An agent may offer a compiled loop, for horizons too long to step from Python.
    if hasattr(policy, "simulate_costs"):
        simulated: Floats | None = policy.simulate_costs(problem, seeds)
        if simulated is not None:
            return simulated
    costs = np.zeros(len(seeds))
    size = getattr(policy, "max_batch", MAX_BATCH)
    for first in range(0, len(seeds), size):
        part = slice(first, first + size)
        batch = Batch(problem, len(seeds[part]))
        batch.start(seeds=np.array(seeds[part], dtype=np.uint64))
        for _ in play(policy, batch):
            costs[part] += batch.outcome[COST]
    return costs


def record_episode(
    policy: Policy, problem: Problem, seed: int, max_steps: int | None = None
) -> Episode:
    """One episode's states and infos, or those of its first steps."""
    batch = Batch(problem, 1)
    batch.start(seeds=np.array([seed], dtype=np.uint64))
    recorder = Recorder(batch, 0)
    for _ in islice(play(policy, batch), max_steps):
        recorder.record_step()
    return recorder.episode()
