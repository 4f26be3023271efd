"""Stable-Baselines3's vector interface over one compiled batch of episodes."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from battenv.arrays import Floats, Integers, Observations
from battenv.errors import InputError
from battenv.parameters import check_integer
from battenv.problem import COST, ENDED, REWARD, problem_of
from battenv.simulation.batch import ALL, Batch
from battenv.simulation.seeds import episode_seeds

from .settings import MAX_ENVS


class NativeVecEnv(VecEnv):
    """`n_envs` episodes of an id, environment or problem, stepped by one kernel call.

    After `seed(s)`, as by a model's `seed`, it repeats a `DummyVecEnv` of single environments
    seeded alike. An episode's last info holds `terminal_observation` and, as `Monitor` would add,
    `episode`. The task's own infos cost more than the step, so they come only with `full_info`.
    """

    def __init__(self, env: Any, n_envs: int, *, full_info: bool = False) -> None:
        n_envs = check_integer("n_envs", n_envs, at_least=1, at_most=MAX_ENVS)
        self.problem, self.full_info, self.render_mode = problem_of(env), full_info, None
        self.batch = Batch(self.problem, n_envs)
        self.returns: Floats = np.zeros(n_envs)
        self.lengths: Integers = np.zeros(n_envs, dtype=np.int64)
        spaces = self.problem.make_observation_space(), self.problem.make_action_space()
        super().__init__(n_envs, *spaces)

    def reset(self) -> Observations:
        seeds = None
        if self._seeds[0] is not None:
            seeds = np.array([(seed or 0) % 2**64 for seed in self._seeds], dtype=np.uint64)
        elif not self.batch.episodes_started.any():
            fresh = int(np.random.default_rng().integers(2**32))
            seeds = episode_seeds("training", fresh, self.num_envs)
        if any(self._options):
            for row, options in enumerate(self._options):
                rows = np.array([row])
                self.batch.start(rows, None if seeds is None else seeds[rows], options)
        else:
            self.batch.start(seeds=seeds)
        self._reset_seeds()
        self._reset_options()
        self.returns[:], self.lengths[:] = 0.0, 0
        return self.batch.observation.copy()

    def step_async(self, actions: Any) -> None:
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

    def _infos(self) -> list[dict[str, Any]]:
        if not self.full_info:
            return [{} for _ in range(self.num_envs)]
        names = self.problem.info_names
        return [dict(zip(names, row, strict=True)) for row in self.batch.outcome[COST:].T.tolist()]

    def _restart(self, ended: Integers, infos: list[dict[str, Any]]) -> None:
        totals = self.returns[ended].tolist(), self.lengths[ended].tolist()
        last = zip(ended.tolist(), self.batch.observation[ended], *totals, strict=True)
        for row, observation, total, length in last:
            infos[row]["terminal_observation"] = observation
            infos[row]["TimeLimit.truncated"] = False
            infos[row]["episode"] = {"r": total, "l": length}
        self.returns[ended], self.lengths[ended] = 0.0, 0
        self.batch.start(ALL if ended.size == self.num_envs else ended)

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self if hasattr(self, attr_name) else self.problem
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: a problem's parameters are fixed once made")

    def env_method(self, method_name: str, *arguments: Any, **keywords: Any) -> list[Any]:
        raise InputError(f"cannot call {method_name!r}: a batch holds no single environments")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """False, except for `Monitor`, whose work is done here."""
        return [wrapper_class.__name__ == "Monitor" for _ in self._get_indices(indices)]
