"""Stable-Baselines3's own PPO, SAC and TD3, built from settings."""

import warnings
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise

from .network import Network
from .settings import OffPolicySettings, PpoSettings, SacSettings, Settings, Td3Settings
from .shaping import TrainingEnv

Model = PPO | SAC | TD3
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}


def _picked(settings: Settings, *names: str) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in names}


def _ppo(settings: PpoSettings, shared: dict[str, Any]) -> PPO:
    shared["policy_kwargs"]["log_std_init"] = settings.log_std_init
    shared["policy_kwargs"]["optimizer_kwargs"]["eps"] = 1e-5  # PPO's own, unless others are given
    own = _picked(settings, "n_steps", "n_epochs", "gae_lambda", "clip_range", "ent_coef")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        return PPO(**shared, **own)


def _off_policy(settings: OffPolicySettings, shared: dict[str, Any], actions: int) -> SAC | TD3:
    shared |= _picked(
        settings, "buffer_size", "learning_starts", "gradient_steps", "tau", "n_steps"
    )
    if isinstance(settings, SacSettings):
        entropy = settings.target_entropy * actions
        return SAC(**shared, ent_coef=f"auto_{settings.ent_coef_init}", target_entropy=entropy)
    assert isinstance(settings, Td3Settings)
    noise = NormalActionNoise(np.zeros(actions), np.full(actions, settings.action_noise))
    return TD3(**shared, action_noise=noise, target_policy_noise=settings.target_policy_noise)


def make_model(env: TrainingEnv, seed: int, settings: Settings) -> Model:
    policy = {
        "net_arch": settings.net_arch,
        "activation_fn": _ACTIVATIONS[settings.activation],
        "optimizer_kwargs": {"fused": True},  # one call for all of a network's tensors
    }
    shared = {
        "policy": "MlpPolicy", "env": env, "seed": seed, "device": "cpu", "policy_kwargs": policy,
        "learning_rate": lambda remaining: settings.learning_rate * max(remaining, 0.0),
        **_picked(settings, "batch_size", "gamma"),
    }  # fmt: skip
    model: Model
    if isinstance(settings, OffPolicySettings):
        model = _off_policy(settings, shared, len(env.problem.action_names))
    else:
        assert isinstance(settings, PpoSettings)
        model = _ppo(settings, shared)
    model.set_logger(Logger(None, []))  # the default one leaves a folder behind
    with torch.no_grad():
        _policy_layers(model)[-1].bias.add_(torch.tensor(settings.initial_action))
    if isinstance(model, TD3):
        model.actor_target.load_state_dict(model.actor.state_dict())
    return model


def set_gamma(model: Model, gamma: float) -> None:
    buffer: Any = model.rollout_buffer if isinstance(model, PPO) else model.replay_buffer
    model.gamma = buffer.gamma = gamma


def _policy_layers(model: Model) -> list[torch.nn.Linear]:
    if isinstance(model, PPO):
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    elif isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.actor.mu]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def network_of(model: Model, env: TrainingEnv, settings: Settings) -> Network:
    """A copy of the model's deterministic policy."""
    layers = tuple(
        (
            layer.weight.detach().numpy().T.astype(float, order="C"),
            layer.bias.detach().numpy().astype(float),
        )
        for layer in _policy_layers(model)
    )
    return Network(env.normaliser, layers, settings.activation, not isinstance(model, PPO))
