"""The settings that go to Stable-Baselines3's algorithms, each meaning what it does there."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial

from battenv.errors import InputError, unknown_name
from battenv.parameters import (
    Parameters,
    check_array,
    check_integer,
    check_memory,
    checked,
    choice,
    flag,
    integer,
    number,
)
from battenv.problem import Problem

from .network import ACTIVATIONS

MAX_ENVS = 2**16
MAX_LAYERS, MAX_WIDTH = 8, 4096
OPTIMIZERS = ("Adam", "AdamW", "RMSprop", "SGD")
#: These have an effect only on state-dependent exploration.
_SDE_POLICY_KWARGS = ("full_std", "use_expln", "squash_output", "log_std_init", "clip_mean")


def check_widths(name: str, value: object) -> list[int]:
    widths = check_array(name, value, ndim=(0, 1)).ravel().tolist()
    if len(widths) > MAX_LAYERS:
        raise InputError(f"{name} must have at most {MAX_LAYERS} layers, got {len(widths)}")
    return [check_integer(name, width, at_least=1, at_most=MAX_WIDTH) for width in widths]


def check_table(name: str, value: object) -> dict[str, object]:
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of names and values, got {value!r}")
    return dict(value)


def changed_values(values: Parameters) -> dict[str, object]:
    """The fields that are not at their defaults."""
    defaults = type(values)().to_json()
    return {name: value for name, value in values.to_json().items() if value != defaults[name]}


def _optimizer_kwargs(name: str, value: object) -> dict[str, object]:
    """Flags and numbers. torch checks their names when the optimizer is made."""
    return {
        key: item if isinstance(item, bool) else check_array(key, item, ndim=(0, 1)).tolist()
        for key, item in check_table(name, value).items()
    }


def _train_freq(name: str, value: object) -> int | list[int | str]:
    """A number of steps, or a pair of a number and "episode"."""
    count, unit = value, "step"
    if isinstance(value, list | tuple) and len(value) == 2:
        count, unit = value
    if unit not in ("step", "episode"):
        raise unknown_name(f"unit of {name}", unit, ("step", "episode"))
    count = check_integer(name, count, at_least=1)
    return count if unit == "step" else [count, "episode"]


@dataclass(frozen=True, eq=False)
class _PolicyKwargs(Parameters):
    optimizer_class: str = choice("Adam", OPTIMIZERS)
    optimizer_kwargs: dict[str, object] | None = checked(None, _optimizer_kwargs)


@dataclass(frozen=True, eq=False)
class _PpoPolicyKwargs(_PolicyKwargs):
    ortho_init: bool = flag(True)
    full_std: bool = flag(True)
    use_expln: bool = flag(False)
    squash_output: bool = flag(False)


@dataclass(frozen=True, eq=False)
class _Td3PolicyKwargs(_PolicyKwargs):
    n_critics: int = integer(2, at_least=1, at_most=20)


@dataclass(frozen=True, eq=False)
class _SacPolicyKwargs(_Td3PolicyKwargs):
    log_std_init: float = number(-3.0, at_least=-10, at_most=3)
    use_expln: bool = flag(False)
    clip_mean: float = number(2.0, at_least=0)


def _policy_kwargs(kind: type[_PolicyKwargs], name: str, value: object) -> dict[str, object]:
    """The entries that differ from Stable-Baselines3's defaults, checked."""
    table, known = check_table(name, value), [field.name for field in fields(kind)]
    for key in table:
        if key not in known:
            raise unknown_name(f"key of {name}", key, ["net_arch", "activation_fn", *known])
    return changed_values(kind.from_values(table))


@dataclass(frozen=True, eq=False)
class Sb3Settings(Parameters):
    """What PPO, SAC and TD3 all take."""

    n_envs: int = integer(128, at_least=1, at_most=MAX_ENVS)
    learning_rate: float = number(4e-3, above=0, at_most=1)
    batch_size: int = integer(256, at_least=2)
    gamma: float = number(1.0, above=0, at_most=1)
    net_arch: list[int] = checked([32, 32], check_widths)
    #: The critic's hidden layers, where they differ from the policy's.
    critic_arch: list[int] | None = checked(None, check_widths)
    activation: str = choice("relu", tuple(ACTIVATIONS))
    policy_kwargs: dict[str, object] = checked(dict, check_table)

    def buffer_rows(self) -> int:
        raise NotImplementedError

    def check_size(self, problem: Problem) -> None:
        """Refuse buffers and networks that would not fit in memory."""
        row_bytes = 4 * (2 * len(problem.observation_names) + len(problem.action_names) + 8)
        units = max(sum(self.net_arch), sum(self.critic_arch or []))
        layer_bytes = 32 * min(self.batch_size, self.buffer_rows()) * units
        names = "n_envs, n_steps, buffer_size, batch_size and net_arch"
        check_memory(names, self.buffer_rows() * row_bytes + layer_bytes)


@dataclass(frozen=True, eq=False)
class Sb3PpoSettings(Sb3Settings):
    n_envs: int = integer(512, at_least=1, at_most=MAX_ENVS)
    batch_size: int = integer(1024, at_least=2)
    n_steps: int = integer(8, at_least=2)
    n_epochs: int = integer(2, at_least=1, at_most=1000)
    gae_lambda: float = number(0.9, at_least=0, at_most=1)
    clip_range: float = number(0.2, above=0)
    ent_coef: float = number(0.0, at_least=0)
    log_std_init: float = number(-1.0, at_least=-10, at_most=3)
    clip_range_vf: float | None = number(None, above=0)
    normalize_advantage: bool = flag(True)
    vf_coef: float = number(0.5, at_least=0)
    max_grad_norm: float = number(0.5, above=0)
    target_kl: float | None = number(None, above=0)
    use_sde: bool = flag(False)
    sde_sample_freq: int = integer(-1, at_least=-1)
    policy_kwargs: dict[str, object] = checked(dict, partial(_policy_kwargs, _PpoPolicyKwargs))

    def check(self) -> None:
        _check_sde(self.use_sde, self.sde_sample_freq, self.policy_kwargs)

    def buffer_rows(self) -> int:
        return self.n_envs * self.n_steps


@dataclass(frozen=True, eq=False)
class Sb3OffPolicySettings(Sb3Settings):
    buffer_size: int = integer(200_000, at_least=1)
    learning_starts: int = integer(5000, at_least=0)
    #: After each rollout of all the environments; -1 makes one for each step in it.
    gradient_steps: int = integer(4, at_least=-1, at_most=10_000)
    tau: float = number(0.1, above=0, at_most=1)
    n_steps: int = integer(1, at_least=1, at_most=1000)
    train_freq: int | list[int | str] = checked(1, _train_freq)
    #: The standard deviation of normal noise on the actions played.
    action_noise: float = number(0.0, at_least=0, at_most=10)

    def check(self) -> None:
        if self.gradient_steps == 0:
            raise InputError("gradient_steps must be at least 1, or -1, got 0")
        if isinstance(self.train_freq, list) and self.n_envs > 1:
            raise InputError("a train_freq in episodes needs n_envs=1")

    def buffer_rows(self) -> int:
        return self.buffer_size + self.batch_size * self.n_steps


@dataclass(frozen=True, eq=False)
class Sb3SacSettings(Sb3OffPolicySettings):
    #: Where the entropy's weight starts; it is learned from there.
    ent_coef_init: float = number(0.02, at_least=1e-9)
    #: For each action, whereas Stable-Baselines3's is their sum.
    target_entropy: float = number(-1.0)
    #: A fixed weight of the entropy, in place of the learned one.
    ent_coef: float | None = number(None, at_least=0)
    target_update_interval: int = integer(1, at_least=1)
    use_sde: bool = flag(False)
    sde_sample_freq: int = integer(-1, at_least=-1)
    use_sde_at_warmup: bool = flag(False)
    policy_kwargs: dict[str, object] = checked(dict, partial(_policy_kwargs, _SacPolicyKwargs))

    def check(self) -> None:
        super().check()
        _check_sde(self.use_sde, self.sde_sample_freq, self.policy_kwargs)
        if self.use_sde_at_warmup and not self.use_sde:
            raise InputError("use_sde_at_warmup has no effect without use_sde=true")
        if 0 < self.gradient_steps < self.target_update_interval:
            raise InputError(
                f"target_update_interval must be at most gradient_steps ({self.gradient_steps}): "
                "Stable-Baselines3 counts it anew after each rollout"
            )


@dataclass(frozen=True, eq=False)
class Sb3Td3Settings(Sb3OffPolicySettings):
    action_noise: float = number(0.2, at_least=0, at_most=10)
    target_policy_noise: float = number(0.05, at_least=0, at_most=10)
    target_noise_clip: float = number(0.5, at_least=0)
    policy_delay: int = integer(2, at_least=1)
    policy_kwargs: dict[str, object] = checked(dict, partial(_policy_kwargs, _Td3PolicyKwargs))


def _check_sde(use_sde: bool, sample_freq: int, policy_kwargs: Mapping[str, object]) -> None:
    """Refuse settings of state-dependent exploration where there is none."""
    idle = [name for name in policy_kwargs if name in _SDE_POLICY_KWARGS]
    if sample_freq > 0:
        idle.append("sde_sample_freq")
    if idle and not use_sde:
        raise InputError(f"{idle[0]} has no effect without use_sde=true")
