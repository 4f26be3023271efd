"""Training: the default run on the demand-charge day, and the native adapter's throughput."""

import tempfile
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import torch
from measure import Figure, best_seconds
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

import battenv
from battenv.baselines import NativeVecEnv

DAY, ENVS, STEPS = "battenv/DemandCharge-v0", 512, 327_680


def steps_per_second(envs: Any) -> float:
    options: dict[str, Any] = {"n_steps": 32, "batch_size": 2048, "n_epochs": 2, "device": "cpu"}
    model = PPO("MlpPolicy", envs, policy_kwargs={"net_arch": [32, 32]}, **options)
    return STEPS / best_seconds(lambda: model.learn(STEPS), 2)


def figures() -> Iterator[Figure]:
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as folder:
        agent = battenv.train(DAY, out=folder)
    measured = f"{agent.run.seconds:.0f} s; {battenv.evaluate(agent, DAY).score:.3f}"
    yield Figure("PPO on DemandCharge-v0, seed 0: time; score", measured, "120 s; 0.90")
    native = steps_per_second(NativeVecEnv(DAY, ENVS))
    dummy = steps_per_second(DummyVecEnv([lambda: gym.make(DAY)] * ENVS))
    what = f"PPO's steps a second on {ENVS} environments: `NativeVecEnv`; `DummyVecEnv`"
    yield Figure(what, f"{native:,.0f}; {dummy:,.0f} ({native / dummy:.1f}×)")
