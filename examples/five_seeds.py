"""Five seeds of your own, as one row on the published board. Usage: five_seeds.py [STEPS]"""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import battenv
from battenv.baselines import NativeVecEnv

TASK = "ExchangeStation-v0"
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
torch.set_num_threads(1)  # quicker for small networks


def trained(seed):
    envs = VecNormalize(NativeVecEnv(TASK, n_envs=64))
    settings = {"n_steps": 21, "batch_size": 448, "n_epochs": 4, "learning_rate": 0.003}
    return PPO("MlpPolicy", envs, seed=seed, device="cpu", **settings).learn(steps)


# Each model is played through its own normaliser, and brings its seed and its steps.
models = [trained(seed) for seed in range(5)]
board = battenv.leaderboard(TASK, {"my PPO": models}, published=True)
print(board.to_markdown())
(mine,) = (row for row in board.rows if row["agent"] == "my PPO")
print(f"score {mine['score']:.3f}")
