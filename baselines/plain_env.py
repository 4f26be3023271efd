"""What a plain learner sees: the task itself, through Stable-Baselines3's `VecNormalize`."""

from collections.abc import Sequence

import numpy as np
from stable_baselines3.common.running_mean_std import RunningMeanStd
from stable_baselines3.common.vec_env import VecNormalize

from battenv.arrays import Observations
from battenv.files.store import Arrays
from battenv.problem import Problem
from battenv.simulation.seeds import episode_seeds

from .checkpoint import fill
from .network import Normaliser
from .sb3_settings import Sb3Settings
from .vec_env import NativeVecEnv, batch_arrays


class PlainEnv(VecNormalize):
    """`VecNormalize` at its defaults on training episodes, with a state that can be stored."""

    obs_rms: RunningMeanStd  # type: ignore[assignment]  # a dictionary only for `Dict` spaces

    def __init__(self, problem: Problem, seed: int, settings: Sb3Settings) -> None:
        self._native = NativeVecEnv(problem, settings.n_envs)
        super().__init__(self._native, gamma=settings.gamma)
        self.problem = problem
        self._first_episode = int(episode_seeds("training", seed, 1)[0])
        self._is_restored = False

    @property
    def normaliser(self) -> Normaliser:
        """The observations' statistics as they stand."""
        scale = np.sqrt(self.obs_rms.var + self.epsilon)
        return Normaliser(self.obs_rms.mean.copy(), scale, self.clip_obs)

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Keep to the run's own episodes: under a model's seeds 0 and 1, all but one are shared."""
        return self._native.seed(self._first_episode)

    def reset(self) -> Observations:
        """Begin the episodes or, after `restore`, show where they stand."""
        if not self._is_restored:
            return np.asarray(super().reset())
        self._is_restored = False
        self.old_obs = self._native.batch.observation.copy()
        return np.asarray(self.normalize_obs(self.old_obs))

    def _statistics(self) -> dict[str, RunningMeanStd]:
        return {"observations": self.obs_rms, "returns": self.ret_rms}

    def state(self) -> Arrays:
        arrays = batch_arrays("batch", self._native.batch) | {"discounted_returns": self.returns}
        for name, statistics in self._statistics().items():
            arrays[f"{name}.mean"] = np.array(statistics.mean)
            arrays[f"{name}.var"] = np.array(statistics.var)
            arrays[f"{name}.count"] = np.array(statistics.count)
        return arrays

    def restore(self, stored: Arrays) -> None:
        arrays = self.state()
        fill(arrays, stored)
        for name, statistics in self._statistics().items():
            statistics.mean, statistics.var = arrays[f"{name}.mean"], arrays[f"{name}.var"]
            statistics.count = float(arrays[f"{name}.count"])
        self._native.joined_late[:] = True
        self._is_restored = True
