"""Scoring a network through vector wrappers, against scoring it with none."""

from collections.abc import Iterator
from functools import partial

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers import vector
from measure import Figure, best_seconds
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import battenv
from battenv.baselines import NativeVecEnv

DAY, ENVS, REPEATS = "battenv/DemandCharge-v0", 4, 7


def figures() -> Iterator[Figure]:
    torch.set_num_threads(1)
    bare_model = PPO("MlpPolicy", gym.make(DAY), seed=0, device="cpu")
    stacked = VecFrameStack(VecNormalize(NativeVecEnv(DAY, ENVS)), 4)
    rescaled = vector.RescaleAction(gym.make_vec(DAY, ENVS), np.float32(-1), np.float32(1))
    cases = {
        "`VecNormalize(NativeVecEnv)`": (bare_model, VecNormalize(NativeVecEnv(DAY, ENVS))),
        "`VecNormalize(DummyVecEnv)`": (bare_model, VecNormalize(make_vec_env(DAY, ENVS))),
        "`VecFrameStack` and `VecNormalize`": (PPO("MlpPolicy", stacked, device="cpu"), stacked),
        "Gymnasium's `NormalizeObservation` and `RescaleAction`": (
            bare_model,
            vector.NormalizeObservation(rescaled),
        ),
    }
    for name, (model, env) in cases.items():
        bare = best_seconds(partial(battenv.evaluate, bare_model, DAY), REPEATS)
        wrapped = best_seconds(partial(battenv.evaluate, model, env), REPEATS)
        yield Figure(f"Scoring PPO through {name}", f"{wrapped / bare:.1f}× {bare:.2f} s")
