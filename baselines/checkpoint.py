"""All that training depends on, as plain arrays: a resumed run ends as an unbroken one does."""

from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC

from battenv.errors import InputError
from battenv.files import store
from battenv.files.store import Arrays

from .models import Model
from .run import Run
from .shaping import TrainingEnv

_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones")
_ADAM_MOMENTS = ("exp_avg", "exp_avg_sq")


def _optimizers(model: Model) -> list[Any]:
    if isinstance(model, PPO):
        return [model.policy.optimizer]
    entropy = [model.ent_coef_optimizer] if isinstance(model, SAC) else []
    return [model.actor.optimizer, model.critic.optimizer, *entropy]


def _live_arrays(model: Model, env: TrainingEnv) -> Arrays:
    """Views of the learner's own memory, so that writing into them restores it."""
    tensors = dict(model.policy.state_dict())
    for position, optimizer in enumerate(_optimizers(model)):
        for index, weights in enumerate(optimizer.param_groups[0]["params"]):
            moments = optimizer.state[weights]
            if not moments:  # as Adam would make them at its first step
                moments["step"] = torch.zeros(())
                moments.update({name: torch.zeros_like(weights) for name in _ADAM_MOMENTS})
            tensors |= {f"adam.{position}.{index}.{name}": each for name, each in moments.items()}
    if isinstance(model, SAC):
        tensors["log_ent_coef"] = model.log_ent_coef
    arrays = {name: tensor.detach().numpy() for name, tensor in tensors.items()}
    if (buffer := getattr(model, "replay_buffer", None)) is not None:
        filled = buffer.size()
        arrays |= {f"buffer.{name}": getattr(buffer, name)[:filled] for name in _BUFFER_ARRAYS}
    return arrays | env.live_arrays()


def save_checkpoint(path: Path, run: Run, model: Model, env: TrainingEnv) -> None:
    """Between rollouts only, and after an off-policy learner's random start."""
    buffer = getattr(model, "replay_buffer", None)
    header = {
        "run": run.to_json(),
        "updates": model._n_updates,
        "buffer": buffer and [buffer.pos, buffer.full],
        "numpy_random": np.random.get_state(),  # noqa: NPY002  (Stable-Baselines3 draws from it)
    }
    arrays = _live_arrays(model, env) | {
        "torch_random": torch.get_rng_state().numpy(),
        "episode_starts": np.asarray(model._last_episode_starts),
    }
    store.save_archive(path, "checkpoint", header, arrays)


def load_checkpoint(path: Path, asked: Run, model: Model, env: TrainingEnv) -> Run:
    """Put a fresh model and environment where the checkpoint left off."""
    header, arrays = store.load_archive(path, "checkpoint")
    with store.reading(path, "checkpoint"):
        run = Run.from_json(header["run"], path)
        if differences := run.differences(asked):
            raise InputError(f"{path} is from another run ({differences[0]})")
        if (buffer := getattr(model, "replay_buffer", None)) is not None:
            buffer.pos, buffer.full = int(header["buffer"][0]), bool(header["buffer"][1])
        for name, live in _live_arrays(model, env).items():
            if arrays[name].shape != live.shape or not np.isfinite(arrays[name]).all():
                raise ValueError(f"{name} does not fit")
            live[...] = arrays[name]
        model.num_timesteps, model._n_updates = run.steps_done, int(header["updates"])
        model._last_obs = env.normaliser(env.batch.observation)
        model._last_episode_starts = arrays["episode_starts"].reshape(env.num_envs)
        np.random.set_state(tuple(header["numpy_random"]))  # noqa: NPY002
        torch.set_rng_state(torch.from_numpy(arrays["torch_random"].copy()))
    return run
