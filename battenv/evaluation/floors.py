"""What lies under the vector wrappers while an agent is played: a batch, or single environments.

A floor starts the episodes that it is told to, keeps their real costs and the actions that reached
the problem, and never starts another by itself.
"""

import copy
from collections.abc import Sequence
from typing import Protocol

import gymnasium
import numpy as np

from ..arrays import Flags, Floats, Keys, Observations
from ..env import Env
from ..errors import InputError
from ..problem import COST, REWARD, Problem
from .libraries import Foreign
from .rollout import BatchArena, Shaped, started_batch
from .shapes import row_of, stacked

Info = dict[str, object]


def cut_short() -> InputError:
    return InputError("env cuts episodes short, and a score needs whole ones")


def other_episodes(how: str) -> InputError:
    return InputError(
        f"a wrapper of env {how}, so the agent would not meet the episodes that set the scale"
    )


class Floor(Protocol):
    problem: Problem
    running: Flags
    #: Of the last step, as any single wrappers left them.
    rewards: Floats
    #: The single environments, if there are any.
    envs: Sequence[Foreign]

    @property
    def costs(self) -> Floats: ...

    def reset(self, seeds: Keys) -> Shaped: ...

    def step(self, actions: Shaped) -> Shaped: ...

    def infos(self) -> list[Info]: ...

    def actions_taken(self) -> Floats:
        """Steps × episodes × actions since the reset, if they are kept."""


class BatchFloor:
    """Episodes stepped together by the problem's kernel."""

    def __init__(self, problem: Problem, keep_actions: bool) -> None:
        self.problem, self._keep_actions = problem, keep_actions
        self.envs: Sequence[Foreign] = ()

    def reset(self, seeds: Keys) -> Observations:
        self._arena = BatchArena(started_batch(self.problem, seeds))
        self.running, self.outcome = self._arena.running, self._arena.batch.outcome
        self.rewards, self.costs = np.zeros(len(seeds)), np.zeros(len(seeds))
        self._actions: list[Floats] = []
        return self._arena.batch.observation.copy()

    def step(self, actions: Shaped) -> Observations:
        is_kept = self._keep_actions and self.running.any()
        observations = self._arena.step(actions)
        if is_kept:
            self._actions.append(self._arena.batch.action.copy())
        self.rewards = self.outcome[REWARD].copy()
        self.costs += self.outcome[COST]
        return observations

    def infos(self) -> list[Info]:
        names = self.problem.info_names
        return [dict(zip(names, row, strict=True)) for row in self.outcome[COST:].T.tolist()]

    def actions_taken(self) -> Floats:
        return np.array(self._actions)


class Tap(gymnasium.Wrapper[Shaped, Shaped, Shaped, Shaped]):
    """Sits on a single environment, under its wrappers, and notes what reaches it."""

    def __init__(self, base: Env, keep_actions: bool) -> None:
        super().__init__(base)
        self.base, self._keep_actions = base, keep_actions
        #: How the episode was started, and whether it has run to its end.
        self.seed: int | None = None
        self.options: Info | None = None
        self.ended = False
        self.actions: list[Floats] = []

    def __deepcopy__(self, memo: dict[int, object]) -> Env:
        # What a wrapper tries out on a copy is no part of the episode.
        return copy.deepcopy(self.base, memo)

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> Shaped:
        self.seed, self.options, self.ended, self.actions = seed, options, False, []
        return self.base.reset(seed=seed, options=options)

    def step(self, action: Shaped) -> Shaped:
        outcome = self.base.step(action)
        _, _, self.ended, _, _ = outcome
        if self._keep_actions:
            self.actions.append(np.array(action, dtype=np.float64))
        return outcome


class EnvFloor:
    """Single environments, each through its own wrappers, stepped in turn."""

    def __init__(self, problem: Problem, envs: Sequence[Foreign], taps: Sequence[Tap]) -> None:
        self.problem, self.envs, self._taps = problem, envs, taps
        self._is_discrete = isinstance(envs[0].action_space, gymnasium.spaces.Discrete)

    @property
    def costs(self) -> Floats:
        return np.array([tap.base.episode_cost for tap in self._taps])

    def start(self, seeds: Keys) -> list[Shaped]:
        self._seeds = seeds.tolist()
        self.running, self.rewards = np.ones(len(seeds), dtype=bool), np.zeros(len(seeds))
        self._infos: list[Info] = [{} for _ in seeds]
        self._shown = [
            env.reset(seed=seed)[0] for env, seed in zip(self.envs, self._seeds, strict=True)
        ]
        for tap, seed in zip(self._taps, self._seeds, strict=True):
            if tap.seed != seed:
                raise other_episodes("does not pass on the seed of reset")
            if tap.options:
                raise other_episodes(f"resets with options ({', '.join(tap.options)})")
        return self._shown

    def step_one(self, row: int, action: Shaped) -> Shaped:
        if self._is_discrete and np.size(action) != 1:
            raise InputError(
                f"env takes one index as its action, and the agent gave {np.size(action)} values: "
                "for Q-values or logits, hand over a function that takes their argmax"
            )
        observation, reward, terminated, truncated, self._infos[row] = self.envs[row].step(action)
        self.rewards[row], tap = reward, self._taps[row]
        if tap.seed != self._seeds[row]:
            raise other_episodes("resets it by itself")
        if tap.ended:
            self.running[row] = False
        elif terminated or truncated:
            raise cut_short()
        else:
            self._shown[row] = observation
        return observation

    def reset(self, seeds: Keys) -> Shaped:
        return stacked(self.start(seeds))

    def step(self, actions: Shaped) -> Shaped:
        for row in np.flatnonzero(self.running).tolist():
            self.step_one(row, row_of(actions, row))
        return stacked(self._shown)

    def infos(self) -> list[Info]:
        return [dict(info) for info in self._infos]

    def actions_taken(self) -> Floats:
        steps = max(len(tap.actions) for tap in self._taps)
        taken = np.zeros((steps, len(self._taps), len(self.problem.action_names)))
        for row, tap in enumerate(self._taps):
            taken[: len(tap.actions), row] = tap.actions
        return taken


class LoneFloor(EnvFloor):
    """One environment, whose observations and actions pass as they are, in no batch."""

    def reset(self, seeds: Keys) -> Shaped:
        return self.start(seeds)[0]

    def step(self, actions: Shaped) -> Shaped:
        return self.step_one(0, actions)
