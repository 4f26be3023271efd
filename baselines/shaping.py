"""The episodes that a learner sees: spread over the horizon, standardised, with shaped rewards."""

import math

import numpy as np
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from battenv.agent import make_agent
from battenv.arrays import Flags, Floats, Integers, Observations
from battenv.errors import InputError
from battenv.files.store import Arrays
from battenv.problem import COST, ENDED, REWARD, Problem
from battenv.simulation.batch import Batch
from battenv.simulation.seeds import episode_seeds

from .checkpoint import fill
from .network import MIN_SPREAD, Normaliser
from .potentials import POTENTIALS
from .settings import Settings, practice_problem
from .vec_env import NativeVecEnv, batch_arrays

PILOT_ENVS, PILOT_STEPS = 64, 200
#: Divides a hidden observation, so that the policy sees zero.
HIDING_SCALE = 1e12


class TrainingEnv(VecEnvWrapper):
    """Training episodes, with rewards that rank policies as the task's own do."""

    def __init__(self, problem: Problem, n_envs: int, seed: int, settings: Settings) -> None:
        self._native = NativeVecEnv(problem, n_envs)
        super().__init__(self._native)
        self.problem, self.batch, self._settings = problem, self._native.batch, settings
        self._is_restored = False
        self._episode_seeds = episode_seeds("training", seed, n_envs)
        self._naive = make_agent("naive", problem)
        #: The same episodes under `naive`.
        self._twin = Batch(problem, n_envs) if settings.control_variate else None
        width = len(problem.observation_names)
        self.normaliser = Normaliser(np.zeros(width, np.float32), np.ones(width, np.float32))
        self.reward_factor, self.reward_limit = 1.0, math.inf

    def reset(self) -> Observations:
        """Begin the episodes or, after `restore`, show where they stand."""
        if not self._is_restored:
            self._start_staggered()
        self._is_restored = False
        return self.normaliser(self.batch.observation)

    def _start_staggered(self) -> None:
        """Start evenly spread over the horizon, so that a short rollout meets all of it."""
        batch = self.batch
        batch.start(seeds=self._episode_seeds)
        head_starts = np.arange(self.num_envs) * self.problem.horizon // self.num_envs
        for step in range(head_starts[-1]):
            rows = np.flatnonzero(head_starts > step)
            batch.action[rows] = self._naive.predict(batch.observation[rows])[0]
            batch.advance_rows(rows)
            if (ended := np.flatnonzero(batch.outcome[ENDED])).size:
                batch.start(ended)
        self._native.joined_late[:] = head_starts > 0
        if self._twin is not None:
            fill(batch_arrays("twin", self._twin), batch_arrays("twin", batch))

    def step_wait(self) -> VecEnvStepReturn:
        potential_before = self._potential()
        _, _, dones, infos = self.venv.step_wait()
        outcome = self.batch.outcome
        rewards = -outcome[COST] if self._settings.risk_neutral else outcome[REWARD]
        rewards = rewards + np.where(dones, 0.0, self._potential()) - potential_before
        ended = np.flatnonzero(dones)
        if self._twin is not None:
            rewards += self._control_variate(self._twin, dones, ended)
        for row in ended:
            infos[row]["terminal_observation"] = self.normaliser(infos[row]["terminal_observation"])
        scaled = (rewards * self.reward_factor).clip(-self.reward_limit, self.reward_limit)
        return self.normaliser(self.batch.observation), scaled.astype(np.float32), dones, infos

    def _potential(self) -> Floats | float:
        name = self._settings.potential
        return POTENTIALS[name].value(self.problem, self.batch.state) if name else 0.0

    def _control_variate(self, twin: Batch, dones: Flags, ended: Integers) -> Floats:
        twin.action[:] = self._naive.predict(twin.observation)[0]
        twin.advance()
        if not np.array_equal(twin.outcome[ENDED] != 0.0, dones):
            raise InputError("control_variate needs episodes whose length no action can change")
        if ended.size:
            twin.start(ended)
        return twin.outcome[COST + self.problem.info_names.index(self._settings.control_variate)]

    def state(self) -> Arrays:
        arrays = batch_arrays("batch", self.batch)
        if self._twin is not None:
            arrays |= batch_arrays("twin", self._twin)
        return arrays

    def restore(self, stored: Arrays) -> None:
        fill(self.state(), stored)
        self._native.joined_late[:] = True
        self._is_restored = True


def training_env(problem: Problem, seed: int, settings: Settings) -> TrainingEnv:
    """A `TrainingEnv` whose scales are fixed by a short spell of random play."""
    problem = practice_problem(problem, settings)
    pilot = TrainingEnv(problem, PILOT_ENVS, seed, settings)
    generator = np.random.default_rng(seed)
    pilot.reset()
    actions = generator.uniform(-1.0, 1.0, (PILOT_STEPS, *pilot.batch.action.shape))
    observations, rewards = [], []
    for action in actions:
        observation, reward, _, _ = pilot.step(action)
        observations.append(np.asarray(observation))
        rewards.append(reward)
    seen = np.concatenate(observations, dtype=np.float64)
    scale = np.maximum(seen.std(axis=0), MIN_SPREAD) / settings.observation_scale
    scale[np.isin(problem.observation_names, settings.hidden)] = HIDING_SCALE
    steps_ahead = min(problem.horizon, 1.0 / max(1.0 - settings.gamma, 1e-12))
    return_size = math.sqrt(np.mean(np.square(rewards, dtype=np.float64)) * steps_ahead)

    env = TrainingEnv(problem, settings.n_envs, seed, settings)
    env.normaliser = Normaliser(seen.mean(axis=0).astype(np.float32), scale.astype(np.float32))
    env.reward_factor = settings.reward_scale / (return_size or 1.0)
    env.reward_limit = settings.reward_clip or math.inf
    return env
