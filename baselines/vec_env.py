"""Stable-Baselines3's vector interface over one compiled batch of episodes."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any, NoReturn

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from battenv.arrays import Flags, Floats, Integers, Keys, Observations
from battenv.errors import InputError
from battenv.files.store import Arrays
from battenv.parameters import check_integer
from battenv.problem import COST, ENDED, REWARD, problem_of
from battenv.simulation.batch import ALL, Batch
from battenv.simulation.seeds import MAX_SEED, episode_seeds

from .sb3_settings import MAX_ENVS

Info = dict[str, object]
_BATCH_STATE = ("seeds", "episodes_started", "keys", "state", "observation")


def batch_arrays(label: str, batch: Batch) -> Arrays:
    """The buffers that hold the episodes under way, for a checkpoint to read or fill."""
    return {f"{label}.{name}": getattr(batch, name) for name in _BATCH_STATE}


class NativeVecEnv(VecEnv):
    """`n_envs` episodes of an id, environment or problem, stepped by one kernel call.

    After `seed(s)`, as by a model's `seed`, it repeats a `DummyVecEnv` of single environments
    seeded alike. An episode's last info holds `terminal_observation` and, as `Monitor` would add,
    `episode`. The task's own infos cost more than the step, so they come only with `full_info`.
    """

    def __init__(self, env: object, n_envs: int, *, full_info: bool = False) -> None:
        n_envs = check_integer("n_envs", n_envs, at_least=1, at_most=MAX_ENVS)
        self.problem, self.full_info, self.render_mode = problem_of(env), full_info, None
        self.batch = Batch(self.problem, n_envs)
        self.returns: Floats = np.zeros(n_envs)
        self.lengths: Integers = np.zeros(n_envs, dtype=np.int64)
        #: Episodes that began outside `reset` and `step`, whose return is therefore not told.
        self.joined_late: Flags = np.zeros(n_envs, dtype=bool)
        self._next_seeds: Keys | None = None
        self._next_options: Sequence[Mapping[str, object]] = []
        spaces = self.problem.make_observation_space(), self.problem.make_action_space()
        super().__init__(n_envs, *spaces)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        seeds = super().seed(seed)
        self._next_seeds = np.array([int(each or 0) % 2**64 for each in seeds], dtype=np.uint64)
        return seeds

    def set_options(self, options: list[Info] | Info | None = None) -> None:
        if isinstance(options, dict):
            options = [options] * self.num_envs
        self._next_options = deepcopy(options or [])

    def reset(self) -> Observations:
        seeds = self._next_seeds
        if seeds is None and not self.batch.episodes_started.any():
            fresh = int(np.random.default_rng().integers(MAX_SEED, endpoint=True))
            seeds = episode_seeds("training", fresh, self.num_envs)
        if any(self._next_options):
            for row, options in enumerate(self._next_options):
                rows = np.array([row])
                self.batch.start(rows, None if seeds is None else seeds[rows], options)
        else:
            self.batch.start(seeds=seeds)
        self._next_seeds, self._next_options = None, []
        self.returns[:], self.lengths[:], self.joined_late[:] = 0.0, 0, False
        return self.batch.observation.copy()

    def step_async(self, actions: ArrayLike) -> None:
        if not self.batch.episodes_started[0]:
            raise ResetNeeded("call reset() before step()")
        self.batch.set_actions(actions)

    def step_wait(self) -> VecEnvStepReturn:
        batch = self.batch
        batch.advance()
        rewards, dones = batch.outcome[REWARD], batch.outcome[ENDED] != 0.0
        self.returns += rewards
        self.lengths += 1
        infos = self._infos()
        ended = np.flatnonzero(dones)
        if ended.size:
            self._restart(ended, infos)
        return batch.observation.copy(), rewards.astype(np.float32), dones, infos

    def _infos(self) -> list[Info]:
        if not self.full_info:
            return [{} for _ in range(self.num_envs)]
        names = self.problem.info_names
        return [dict(zip(names, row, strict=True)) for row in self.batch.outcome[COST:].T.tolist()]

    def _restart(self, ended: Integers, infos: list[Info]) -> None:
        returns, lengths = self.returns.tolist(), self.lengths.tolist()
        for row, observation in zip(ended.tolist(), self.batch.observation[ended], strict=True):
            infos[row]["terminal_observation"] = observation
            infos[row]["TimeLimit.truncated"] = False
            if not self.joined_late[row]:
                infos[row]["episode"] = {"r": returns[row], "l": lengths[row]}
        self.returns[ended], self.lengths[ended], self.joined_late[ended] = 0.0, 0, False
        self.batch.start(ALL if ended.size == self.num_envs else ended)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """This object's attribute or else the problem's, once for each index."""
        try:
            value = getattr(self, attr_name)
        except AttributeError:
            value = getattr(self.problem, attr_name)
        return [value] * self._count(indices)

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: a problem's parameters are fixed once made")

    def env_method(self, method_name: str, *arguments: object, **keywords: object) -> NoReturn:
        raise InputError(f"cannot call {method_name!r}: a batch holds no single environments")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False, except for `Monitor`, whose work is done here."""
        return [wrapper_class.__name__ == "Monitor"] * self._count(indices)

    def _count(self, indices: VecEnvIndices) -> int:
        if indices is None:
            return self.num_envs
        return 1 if isinstance(indices, int) else len(list(indices))
