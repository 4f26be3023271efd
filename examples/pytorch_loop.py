"""A policy gradient written by hand, on `gym.make_vec`. Usage: pytorch_loop.py [UPDATES]"""

import sys

import gymnasium as gym
import torch
from torch import nn

import battenv

TASK = "battenv/ExchangeStation-v0"
torch.manual_seed(0)
envs = gym.make_vec(TASK, num_envs=512)
inputs, outputs = envs.single_observation_space.shape[0], envs.single_action_space.shape[0]
network = nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs))
optimiser = torch.optim.Adam(network.parameters(), lr=0.02)

for update in range(int(sys.argv[1]) if len(sys.argv) > 1 else 300):
    observations, _ = envs.reset(seed=update * envs.num_envs)
    log_chances, rewards, ended = [], [], False
    while not ended:
        choice = torch.distributions.Normal(network(torch.as_tensor(observations)), 0.4)
        actions = choice.sample()
        observations, reward, terminated, _, _ = envs.step(actions.numpy())
        log_chances.append(choice.log_prob(actions).sum(dim=1))
        rewards.append(torch.as_tensor(reward))
        ended = terminated.all()
    returns = torch.stack(rewards).flip(0).cumsum(dim=0).flip(0)
    advantages = returns - returns.mean(dim=1, keepdim=True)
    optimiser.zero_grad()
    (-torch.stack(log_chances) * advantages / advantages.std()).mean().backward()
    optimiser.step()

print(f"score {battenv.evaluate(network, TASK, episodes=200).score:.3f}")
