"""Training: default runs on the demand-charge day, and the native adapter's throughput."""

import tempfile
from collections.abc import Iterator

import gymnasium as gym
import torch
from measure import Figure, best_seconds
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

import battenv
from battenv.baselines import NativeVecEnv

DAY, ENVS, STEPS = "battenv/DemandCharge-v0", 512, 327_680


def steps_per_second(envs: VecEnv) -> float:
    model = PPO(
        "MlpPolicy",
        envs,
        n_steps=32,
        batch_size=2048,
        n_epochs=2,
        policy_kwargs={"net_arch": [32, 32]},
        device="cpu",
    )
    return STEPS / best_seconds(lambda: model.learn(STEPS), 2)


def default_run(algo: str) -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        agent = battenv.train(DAY, algo, out=folder)
    measured = f"{agent.run.cpu_seconds:.1f} s; {battenv.evaluate(agent, DAY).score:.3f}"
    return Figure(f"`{algo}` on DemandCharge-v0, seed 0: CPU time; score", measured)


def figures() -> Iterator[Figure]:
    torch.set_num_threads(1)
    for algo in ("ppo", "ppo-plain", "sac-plain", "es"):
        yield default_run(algo)
    native = steps_per_second(NativeVecEnv(DAY, ENVS))
    dummy = steps_per_second(DummyVecEnv([lambda: gym.make(DAY)] * ENVS))
    what = f"PPO's steps a second on {ENVS} environments: `NativeVecEnv`; `DummyVecEnv`"
    yield Figure(what, f"{native:,.0f}; {dummy:,.0f} ({native / dummy:.1f}×)")
