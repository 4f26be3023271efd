"""Stable-Baselines3's own PPO, SAC and TD3, built from settings."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise

from battenv.errors import InputError

from .network import ACTIVATIONS, Network
from .plain_env import PlainEnv
from .plain_settings import PlainPpoSettings, PlainSacSettings
from .sb3_settings import Sb3OffPolicySettings, Sb3PpoSettings, Sb3SacSettings, Sb3Settings
from .settings import Settings
from .shaping import TrainingEnv

Model = PPO | SAC | TD3
ModelSettings = Settings | PlainPpoSettings | PlainSacSettings
Keywords = dict[str, Any]
#: What PPO gives Adam unless `optimizer_kwargs` are given.
_PPO_ADAM_EPS = 1e-5


def _optimizer(settings: Sb3Settings) -> Keywords:
    given: Keywords = settings.policy_kwargs
    name, keywords = given.get("optimizer_class", "Adam"), dict(given.get("optimizer_kwargs", {}))
    if name == "Adam" and isinstance(settings, Sb3PpoSettings) and "optimizer_kwargs" not in given:
        keywords["eps"] = _PPO_ADAM_EPS
    if name in ("Adam", "AdamW") and "foreach" not in keywords:
        keywords.setdefault("fused", True)  # one call for all of a network's tensors
    optimizer_class = getattr(torch.optim, name)
    try:
        optimizer_class([torch.zeros(1)], lr=settings.learning_rate, **keywords)
    except (TypeError, ValueError, RuntimeError, IndexError) as error:
        raise InputError(f"optimizer_kwargs do not suit {name}: {error}") from None
    return {"optimizer_class": optimizer_class, "optimizer_kwargs": keywords}


def _policy_kwargs(settings: Sb3Settings) -> Keywords:
    critic = "vf" if isinstance(settings, Sb3PpoSettings) else "qf"
    critic_arch = settings.net_arch if settings.critic_arch is None else settings.critic_arch
    keywords = settings.policy_kwargs | _optimizer(settings)
    keywords["net_arch"] = {"pi": settings.net_arch, critic: critic_arch}
    keywords["activation_fn"] = getattr(torch.nn, ACTIVATIONS[settings.activation].torch_name)
    if isinstance(settings, Sb3PpoSettings):
        keywords["log_std_init"] = settings.log_std_init
    return keywords


def _falling_to_zero(learning_rate: float) -> Callable[[float], float]:
    return lambda remaining: learning_rate * max(remaining, 0.0)


def _keywords(algorithm: type[Model], settings: Sb3Settings, actions: int) -> Keywords:
    """Every setting that the algorithm takes, in the form that it takes."""
    taken = inspect.signature(algorithm).parameters
    keywords = {name: value for name, value in settings.to_json().items() if name in taken}
    keywords["policy_kwargs"] = _policy_kwargs(settings)
    if isinstance(settings, Settings):
        keywords["learning_rate"] = _falling_to_zero(settings.learning_rate)
    if isinstance(settings, Sb3OffPolicySettings):
        noise = NormalActionNoise(np.zeros(actions), np.full(actions, settings.action_noise))
        # TD3 draws its noise even at a size of zero, and a run's later draws follow from that.
        keywords["action_noise"] = noise if settings.action_noise or algorithm is TD3 else None
        if isinstance(settings.train_freq, list):
            keywords["train_freq"] = tuple(settings.train_freq)
    if isinstance(settings, Sb3SacSettings):
        keywords["target_entropy"] = settings.target_entropy * actions
        if settings.ent_coef is None:
            keywords["ent_coef"] = f"auto_{settings.ent_coef_init}"
    return keywords


def _algorithm(settings: Sb3Settings) -> type[Model]:
    if isinstance(settings, Sb3PpoSettings):
        return PPO
    return SAC if isinstance(settings, Sb3SacSettings) else TD3


def make_model(
    env: TrainingEnv | PlainEnv, seed: int, settings: Sb3Settings, stats_window_size: int = 100
) -> Model:
    algorithm = _algorithm(settings)
    keywords = _keywords(algorithm, settings, len(env.problem.action_names))
    keywords |= {"seed": seed, "device": "cpu", "stats_window_size": stats_window_size}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "You have specified a mini-batch size")
        model = algorithm("MlpPolicy", env, **keywords)
    model.set_logger(Logger(None, []))  # the default one leaves a folder behind
    if isinstance(settings, Settings):
        with torch.no_grad():
            _policy_layers(model)[-1].bias.add_(torch.tensor(settings.initial_action))
        if isinstance(model, TD3):
            model.actor_target.load_state_dict(model.actor.state_dict())
    return model


def set_gamma(model: Model, gamma: float) -> None:
    model.gamma = gamma
    if isinstance(model, PPO):
        model.rollout_buffer.gamma = gamma
    elif isinstance(model.replay_buffer, NStepReplayBuffer):
        model.replay_buffer.gamma = gamma


def _policy_modules(model: Model) -> list[torch.nn.Module]:
    """What an observation passes through on its way to the mean action."""
    if isinstance(model, PPO):
        return [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    if isinstance(model, SAC):
        return [*model.actor.latent_pi, *model.actor.mu.modules()]
    return [*model.actor.mu]


def _policy_layers(model: Model) -> list[torch.nn.Linear]:
    return [module for module in _policy_modules(model) if isinstance(module, torch.nn.Linear)]


def network_of(model: Model, env: TrainingEnv | PlainEnv, settings: Sb3Settings) -> Network:
    """A copy of the model's deterministic policy."""
    layers = tuple(
        (
            layer.weight.detach().numpy().T.astype(float, order="C"),
            layer.bias.detach().numpy().astype(float),
        )
        for layer in _policy_layers(model)
    )
    last = _policy_modules(model)[-1]
    mean_limit = last.max_val if isinstance(last, torch.nn.Hardtanh) else None
    squashed = model.policy.squash_output
    return Network(env.normaliser, layers, settings.activation, squashed, mean_limit)
