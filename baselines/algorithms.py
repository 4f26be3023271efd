"""Every algorithm that `train` knows, its track, and the help that a run of it had."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from battenv.errors import unknown_name
from battenv.problem import Problem

from .plain_settings import PLAIN_TYPES, PlainSettings, resolve_plain
from .sb3_settings import changed_values
from .settings import SETTINGS_TYPES, Settings, resolve

Track = Literal["plain", "assisted"]
AnySettings = Settings | PlainSettings

ALGORITHMS = (*SETTINGS_TYPES, *PLAIN_TYPES)

_ALWAYS_ASSISTED_BY = ("settings tuned for the task", "staggered episode starts")
#: The help that each setting gives when it is neither empty, zero nor false.
_HELP = {
    "potential": "potential shaping",
    "control_variate": "control variate",
    "practice": "altered practice problem",
    "risk_neutral": "mean cost in place of the risk reward",
    "hidden": "hidden observations",
    "initial_gamma": "growing horizon",
    "reward_clip": "clipped rewards",
    "keep_best": "best policy on tuning episodes",
}
#: An assisted run stores these only if they are changed, so that its settings equal those of
#: the published runs.
_STORED_IF_CHANGED = {
    "clip_range_vf",
    "critic_arch",
    "max_grad_norm",
    "normalize_advantage",
    "policy_delay",
    "policy_kwargs",
    "sde_sample_freq",
    "target_kl",
    "target_noise_clip",
    "target_update_interval",
    "train_freq",
    "use_sde",
    "use_sde_at_warmup",
    "vf_coef",
}


def track_of(algo: str) -> Track:
    """The leaderboard's track of an algorithm.

    Args:
        algo: One of `ALGORITHMS`.

    Returns:
        "plain" if it learns the task as `gym.make` gives it, else "assisted".

    Raises:
        InputError: If there is no such algorithm.
    """
    if algo not in ALGORITHMS:
        raise unknown_name("algo", algo, ALGORITHMS)
    return "plain" if algo in PLAIN_TYPES else "assisted"


def help_used(algo: str, settings: Mapping[str, object]) -> list[str]:
    """The help that a run had.

    Args:
        algo: One of `ALGORITHMS`.
        settings: Those stored with a run or its result. A missing one had its default.

    Returns:
        A short phrase for each kind of help, and none on the plain track.

    Raises:
        InputError: If there is no such algorithm.
    """
    if track_of(algo) == "plain":
        return []
    used = with_defaults(algo, settings)
    phrases = [phrase for name, phrase in _HELP.items() if used[name]]
    if np.any(np.asarray(used["initial_action"])):
        phrases.append("chosen initial action")
    return [*phrases, *_ALWAYS_ASSISTED_BY]


def with_defaults(algo: str, settings: Mapping[str, object]) -> dict[str, object]:
    """Stored settings, completed by the defaults of those that were left out."""
    kind = PLAIN_TYPES[algo] if algo in PLAIN_TYPES else SETTINGS_TYPES[algo]
    return {**kind().to_json(), **settings}


def stored_settings(algo: str, settings: AnySettings) -> dict[str, object]:
    """The settings as a run stores them. `train` takes them back."""
    if track_of(algo) == "plain":
        return settings.to_json()
    optional = _STORED_IF_CHANGED
    if algo == "sac":  # `td3` and `ppo` always store their settings of these names
        optional = optional | {"action_noise", "ent_coef"}
    left_out = optional - changed_values(settings).keys()
    return {name: value for name, value in settings.to_json().items() if name not in left_out}


def resolve_any(
    problem: Problem, algo: str, steps: int | None, given: Mapping[str, object]
) -> tuple[int, AnySettings]:
    """The budget and the checked settings of any algorithm."""
    if track_of(algo) == "plain":
        return resolve_plain(problem, algo, steps, given)
    return resolve(problem, algo, steps, given)
