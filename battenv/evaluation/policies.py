"""Making a policy of what has `predict`, of a plain function, or of a torch module."""

import inspect
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module

import gymnasium
import numpy as np

from ..agent import Policy
from ..arrays import Flags
from ..errors import InputError
from .holdings import held_objects
from .libraries import SB3_MODEL, TENSORDICT_MODULE, TORCH_MODULE, TORCH_TENSOR, Foreign, is_a
from .rollout import Shaped
from .shapes import row_of, stacked

PREDICT = "predict(observation, state=None, episode_start=None, deterministic=True)"


def _as_array(action: Foreign) -> Shaped:
    return action.detach().cpu().numpy() if is_a(action, TORCH_TENSOR) else action


class FunctionPolicy:
    """A function from an observation to an action."""

    def __init__(self, function: Callable[[Shaped], Shaped]) -> None:
        self.function = function

    def predict(
        self,
        observation: Shaped,
        state: object = None,
        episode_start: Flags | None = None,
        deterministic: bool = True,
    ) -> tuple[Shaped, object]:
        action = self.function(observation)
        return (action if type(action) is np.ndarray else _as_array(action)), state


class ModuleCall:
    """Calls a torch module on arrays. One of TorchRL's gives its deterministic action."""

    def __init__(self, module: Foreign, observation_space: gymnasium.Space[object]) -> None:
        self.module, self._single_shape = module, observation_space.shape
        self._torch = import_module("torch")
        weights = next(module.parameters(), self._torch.empty(0))
        self._placement = {"dtype": weights.dtype, "device": weights.device}
        self._needs_batch_axis: bool | None = None
        if getattr(module.forward, "__func__", None) is self._torch.nn.Module.forward:
            raise InputError(
                f"a torch module is played by its forward, and {type(module).__name__} has none: "
                "hand over a function from an observation to its action"
            )
        if is_a(module, TENSORDICT_MODULE) and list(module.in_keys) != ["observation"]:
            raise InputError(
                f"a TorchRL policy may read only 'observation', and this reads {module.in_keys}: "
                f"give it a {PREDICT}"
            )

    def _tensor(self, observation: Shaped) -> Foreign:
        if isinstance(observation, Mapping):
            return {name: self._tensor(part) for name, part in observation.items()}
        return self._torch.as_tensor(observation, **self._placement)

    def _forward(self, observation: Shaped) -> Shaped:
        tensor = self._tensor(observation)
        with self._torch.no_grad():
            if is_a(self.module, TENSORDICT_MODULE):
                action = self._forward_tensordict(tensor)
            else:
                action = self.module(tensor)
        if not is_a(action, TORCH_TENSOR):
            raise InputError(
                f"a torch module must return the action, and this returns {type(action).__name__}: "
                "hand over a function that picks the action from it"
            )
        return _as_array(action)

    def _forward_tensordict(self, tensor: Foreign) -> Foreign:
        tensordict, layers = import_module("tensordict"), import_module("tensordict.nn")
        rows = tensor.shape[: tensor.ndim - len(self._single_shape or ())]
        with layers.set_interaction_type(layers.InteractionType.DETERMINISTIC):
            return self.module(tensordict.TensorDict({"observation": tensor}, rows)).get("action")

    def __call__(self, observation: Shaped) -> Shaped:
        if getattr(observation, "shape", None) != self._single_shape:
            return self._forward(observation)
        if self._needs_batch_axis is None:
            try:
                self._needs_batch_axis = len(self._forward(stacked([observation] * 2))) == 2
            except (IndexError, RuntimeError, TypeError, ValueError):
                self._needs_batch_axis = False
        if self._needs_batch_axis:
            return row_of(self._forward(stacked([observation])), 0)
        return self._forward(observation)


def has_predict(agent: object) -> bool:
    return callable(getattr(agent, "predict", None))


def as_policy(agent: Foreign, observation_space: gymnasium.Space[object]) -> Policy:
    """The agent with Stable-Baselines3's `predict`, or an error that says what it lacks."""
    kind = type(agent).__name__
    if isinstance(agent, type):
        raise InputError(f"agent must be an instance of {agent.__name__}, not the class")
    if has_predict(agent):
        try:
            inspect.signature(agent.predict).bind(0, state=0, episode_start=0, deterministic=0)
        except TypeError:
            raise InputError(f"agent must have {PREDICT}, and {kind} has not") from None
        policy: Policy = agent
        return policy
    if not callable(agent):
        raise InputError(
            f"agent must have {PREDICT}, or be a function from an observation to an action; "
            f"{kind} is neither"
        )
    if callable(getattr(getattr(agent, "__self__", agent), "reset", None)):
        warnings.warn(
            "the agent's reset() is never called, so any memory runs on into the next episode: "
            f"give it a {PREDICT}, and reset it where episode_start is true",
            stacklevel=2,
        )
    if is_a(agent, TORCH_MODULE):
        return FunctionPolicy(ModuleCall(agent, observation_space))
    return FunctionPolicy(agent)


@contextmanager
def in_evaluation_mode(agent: Foreign) -> Iterator[None]:
    """Switch off dropout and batch statistics in an agent's torch modules, and then back."""
    held: list[Foreign] = [agent.policy] if is_a(agent, SB3_MODEL) else held_objects(agent)
    modules = [part for each in held if is_a(each, TORCH_MODULE) for part in each.modules()]
    modes = [module.training for module in modules]
    try:
        for module in modules:
            module.training = False
        yield
    finally:
        for module, mode in zip(modules, modes, strict=True):
            module.training = mode
