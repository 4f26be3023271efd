"""Settings as Stable-Baselines3's users write them, turned into those that a run stores."""

from collections.abc import Mapping

from battenv.errors import InputError, unknown_name

from .network import ACTIVATIONS
from .sb3_settings import Sb3PpoSettings, Sb3SacSettings, Sb3Settings, check_table

_OWN_BUFFERS = "a checkpoint holds only Stable-Baselines3's usual buffers"
_PERCEPTRON = "a stored policy is a perceptron over the flat observation"
#: Arguments that cannot be changed: the values that they may have, and why no others.
_FIXED: dict[str, tuple[tuple[object, ...], str]] = {
    "policy": (("MlpPolicy",), _PERCEPTRON),
    "device": (("cpu", "auto"), "runs are made on the CPU, where they repeat exactly"),
    "rollout_buffer_class": ((None,), _OWN_BUFFERS),
    "rollout_buffer_kwargs": ((None, {}), _OWN_BUFFERS),
    "replay_buffer_class": ((None,), _OWN_BUFFERS),
    "replay_buffer_kwargs": ((None, {}), _OWN_BUFFERS),
    "optimize_memory_usage": ((False,), _OWN_BUFFERS),
    "features_extractor_class": ((), _PERCEPTRON),
    "features_extractor_kwargs": ((None, {}), _PERCEPTRON),
    "share_features_extractor": ((), _PERCEPTRON),
    "normalize_images": ((), _PERCEPTRON),
}


def translated(kind: type[Sb3Settings], given: Mapping[str, object]) -> dict[str, object]:
    """`given` under the names of `kind`'s fields, so that each run has one spelling."""
    values = _without_fixed(given)
    for name, value in values.items():
        if callable(value):
            raise InputError(f"{name} cannot be a function: a run stores its settings as data")
    _lift_policy_kwargs(kind, values)
    if isinstance(architecture := values.get("net_arch"), Mapping):
        critic = "vf" if issubclass(kind, Sb3PpoSettings) else "qf"
        if set(architecture) != {"pi", critic}:
            raise InputError(f"net_arch as a table must have the keys pi and {critic}")
        values["net_arch"] = architecture["pi"]
        _set_once(values, "critic_arch", architecture[critic], "net_arch")
    if issubclass(kind, Sb3SacSettings):
        _read_automatic_entropy(values)
    if "action_noise" in values and values["action_noise"] is None:
        values["action_noise"] = 0.0
    return values


def _without_fixed(given: Mapping[str, object]) -> dict[str, object]:
    for name, (allowed, reason) in _FIXED.items():
        if name in given and given[name] not in allowed:
            raise InputError(f"{name} cannot be changed: {reason}")
    return {name: value for name, value in given.items() if name not in _FIXED}


def _set_once(values: dict[str, object], name: str, value: object, source: str) -> None:
    if values.setdefault(name, value) != value:
        raise InputError(f"{name} and {source} disagree: give one of them")


def _lift_policy_kwargs(kind: type[Sb3Settings], values: dict[str, object]) -> None:
    """Move the entries that are settings of their own out of `policy_kwargs`."""
    given = values.pop("policy_kwargs", None)
    if given is None:
        return
    policy = _without_fixed(check_table("policy_kwargs", given))
    if "activation_fn" in policy:
        policy["activation"] = _activation(policy.pop("activation_fn"))
    if "optimizer_class" in policy:
        policy["optimizer_class"] = _torch_name("optimizer_class", policy["optimizer_class"])
    lifted = ["net_arch", "activation", "use_sde"]
    if issubclass(kind, Sb3PpoSettings):
        lifted.append("log_std_init")
    for name in lifted:
        if name in policy:
            _set_once(values, name, policy.pop(name), "policy_kwargs")
    values["policy_kwargs"] = policy


def _torch_name(name: str, value: object) -> str:
    """The name of one of torch's own classes, given as the class or as text such as nn.ReLU."""
    if isinstance(value, type) and value.__module__.startswith("torch."):
        return value.__name__
    if not isinstance(value, str):
        raise InputError(f"{name} must be one of torch's own classes or its name, got {value!r}")
    return value.rpartition(".")[2]


def _activation(value: object) -> str:
    spelled = _torch_name("activation_fn", value)
    for name, activation in ACTIVATIONS.items():
        if spelled in (name, activation.torch_name):
            return name
    raise unknown_name("activation_fn", spelled, (each.torch_name for each in ACTIVATIONS.values()))


def _read_automatic_entropy(values: dict[str, object]) -> None:
    """SAC's `target_entropy="auto"`, `ent_coef="auto"` and `ent_coef="auto_0.1"`."""
    if values.get("target_entropy") == "auto":
        values["target_entropy"] = -1.0
    text = values.get("ent_coef")
    if not isinstance(text, str):
        return
    try:
        start = 1.0 if text == "auto" else float(text.removeprefix("auto_"))
    except ValueError:
        start = None
    if start is None or not text.startswith("auto"):
        raise InputError(f"ent_coef must be a number, auto or such as auto_0.1, got {text!r}")
    del values["ent_coef"]
    _set_once(values, "ent_coef_init", start, "ent_coef")
