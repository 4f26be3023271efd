"""A Stable-Baselines3 model as a learner that can be stored and continued exactly."""

import random
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import KVWriter, Logger
from torch.distributions import Distribution, Normal

from battenv.files.store import Arrays
from battenv.problem import Problem

from .checkpoint import Header, fill
from .logs import RunLog
from .models import Model, ModelSettings, make_model, network_of, set_gamma
from .network import Network
from .plain_env import PlainEnv
from .settings import Settings
from .shaping import TrainingEnv, training_env

_BUFFER_ARRAYS = ("observations", "next_observations", "actions", "rewards", "dones")
#: `learn` writes its figures after so many rollouts or episodes: never, as we ask for them.
_NEVER = 2**62
_ONE_AT_A_TIME = threading.Lock()


def _torch_validates_distributions() -> bool:
    """torch can set this flag, and offers no way to read it."""
    try:
        Normal(0.0, -1.0)
    except ValueError:
        return True
    return False


@contextmanager
def own_globals() -> Iterator[None]:
    """Stable-Baselines3 seeds the global generators: keep other threads off, and put them back."""
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        threads, validating = torch.get_num_threads(), _torch_validates_distributions()
        torch.set_num_threads(1)  # quicker for small networks, and the same on any number of cores
        Distribution.set_default_validate_args(False)
        try:
            yield
        finally:
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002
            torch.set_num_threads(threads)
            Distribution.set_default_validate_args(validating)


class _AtRolloutStart(BaseCallback):
    def __init__(self, call: Callable[[], None]) -> None:
        super().__init__()
        self._call = call

    def _on_rollout_start(self) -> None:
        self._call()

    def _on_step(self) -> bool:
        return True


class _ToRunLog(KVWriter):
    def __init__(self, log: RunLog) -> None:
        self._log = log

    def write(
        self,
        key_values: Mapping[str, float],
        key_excluded: Mapping[str, tuple[str, ...]],
        step: int = 0,
    ) -> None:
        shown = (name for name in key_values if "tensorboard" not in key_excluded[name])
        self._log.write(step, {name: float(key_values[name]) for name in shown})


class Sb3Learner:
    """PPO, SAC or TD3. Make and use it within `own_globals`."""

    def __init__(self, problem: Problem, seed: int, settings: ModelSettings, log: RunLog) -> None:
        self._settings, self._log = settings, log
        self.env: TrainingEnv | PlainEnv
        if isinstance(settings, Settings):
            self.env = training_env(problem, seed, settings)
        else:
            self.env = PlainEnv(problem, seed, settings)
        self.model = make_model(self.env, seed, settings, log.settings.stats_window_size)
        self.model.set_logger(Logger(None, [_ToRunLog(log)]))
        #: torch's generator as a checkpoint had it, until the first rollout takes it up.
        self._torch_random: torch.Tensor | None = None

    @property
    def steps_done(self) -> int:
        return self.model.num_timesteps

    def has_spent(self, budget: int) -> bool:
        return self.steps_done >= budget

    def learn(self, budget: int, before_update: Callable[[], None]) -> None:
        def start_rollout() -> None:
            if self._torch_random is not None:
                torch.set_rng_state(self._torch_random)
                self._torch_random = None
            if isinstance(self._settings, Settings):
                set_gamma(self.model, self._settings.gamma_at(self.steps_done / budget))
            self._write_figures(budget)
            before_update()
            # The model drew its exploration before this call, and so before any checkpoint.
            if isinstance(self.model, PPO | SAC) and self.model.use_sde:
                self.model.policy.reset_noise(self.env.num_envs)

        if not self.has_spent(budget):
            self.model.learn(
                budget - self.steps_done,
                _AtRolloutStart(start_rollout),
                log_interval=_NEVER,
                reset_num_timesteps=False,
            )
            self._write_figures(budget)

    def _write_figures(self, budget: int) -> None:
        if self._log.is_due(self.steps_done, budget):
            self.model.dump_logs()

    def network(self) -> Network:
        return network_of(self.model, self.env, self._settings)

    def can_be_saved(self) -> bool:
        """Not during an off-policy learner's random start, whose generator is not stored."""
        random_steps = 0 if isinstance(self.model, PPO) else self.model.learning_starts
        return self.steps_done > random_steps

    def state(self) -> tuple[Header, Arrays]:
        model = self.model
        header: Header = {
            "updates": model._n_updates,  # private, and TD3's policy_delay counts by it
            "numpy_random": np.random.get_state(),  # noqa: NPY002  (the buffers draw from it)
        }
        if not isinstance(model, PPO) and model.replay_buffer is not None:
            header["buffer"] = [model.replay_buffer.pos, model.replay_buffer.full]
        generator = {"torch_random": torch.get_rng_state().numpy()}
        return header, _live_arrays(model) | self.env.state() | generator

    def restore(self, steps_done: int, header: Header, arrays: Arrays) -> None:
        model = self.model
        if not isinstance(model, PPO) and model.replay_buffer is not None:
            position, is_full = header["buffer"]
            model.replay_buffer.pos, model.replay_buffer.full = int(position), bool(is_full)
        _make_optimizer_states(model, arrays)
        fill(_live_arrays(model), arrays)
        self.env.restore(arrays)
        model.num_timesteps, model._n_updates = steps_done, int(header["updates"])
        np.random.set_state(tuple(header["numpy_random"]))  # noqa: NPY002
        torch.set_rng_state(torch.from_numpy(arrays["torch_random"].copy()))
        self._torch_random = torch.get_rng_state()


def _optimizers(model: Model) -> list[torch.optim.Optimizer]:
    if isinstance(model, PPO):
        return [model.policy.optimizer]
    optimizers = [model.actor.optimizer, model.critic.optimizer]
    if isinstance(model, SAC) and model.ent_coef_optimizer is not None:
        optimizers.append(model.ent_coef_optimizer)
    return optimizers


def _named_weights(position: int, optimizer: torch.optim.Optimizer) -> dict[str, torch.Tensor]:
    """An optimizer's tensors, by the prefix under which a checkpoint holds their state."""
    (group,) = optimizer.param_groups
    return {f"adam.{position}.{index}.": weights for index, weights in enumerate(group["params"])}


def _make_optimizer_states(model: Model, stored: Arrays) -> None:
    """An optimizer makes a tensor's state at its first step: take one for each that has a state."""
    for position, optimizer in enumerate(_optimizers(model)):
        for prefix, weights in _named_weights(position, optimizer).items():
            if any(name.startswith(prefix) for name in stored):
                weights.grad = torch.zeros_like(weights)
        optimizer.step()
        optimizer.zero_grad()


def _live_arrays(model: Model) -> Arrays:
    """Views of the model's own memory, so that writing into them restores it."""
    tensors = dict(model.policy.state_dict())
    for position, optimizer in enumerate(_optimizers(model)):
        for prefix, weights in _named_weights(position, optimizer).items():
            state = optimizer.state.get(weights, {})
            tensors |= {prefix + name: values for name, values in state.items()}
    if isinstance(model, SAC) and model.log_ent_coef is not None:
        tensors["log_ent_coef"] = model.log_ent_coef
    arrays = {name: tensor.detach().numpy() for name, tensor in tensors.items()}
    if not isinstance(model, PPO) and (buffer := model.replay_buffer) is not None:
        filled = buffer.size()
        arrays |= {f"buffer.{name}": getattr(buffer, name)[:filled] for name in _BUFFER_ARRAYS}
    return arrays
