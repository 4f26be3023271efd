"""Stable-Baselines3 as it comes, on `gym.make` alone. Usage: stable_baselines.py [STEPS]"""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import battenv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
env = gym.make("battenv/ExchangeStation-v0")
# Rewards are in dollars, which is too large for PPO's defaults.
model = PPO("MlpPolicy", gym.wrappers.NormalizeReward(env), seed=0, device="cpu").learn(steps)
print(f"score {battenv.evaluate(model, env, episodes=200).score:.3f}")
