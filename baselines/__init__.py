"""Stable-Baselines3 baselines: training, stored runs, and the settings tuned for each task."""

from typing import TYPE_CHECKING, Any

from .run import Run, TrainedAgent, load_run
from .training import require_rl as _require_rl
from .training import train

if TYPE_CHECKING:
    from .vec_env import NativeVecEnv

__all__ = ["NativeVecEnv", "Run", "TrainedAgent", "load_run", "train"]


def __getattr__(name: str) -> Any:
    # Its base class brings torch, which loading and running an agent do without.
    if name != "NativeVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_rl()
    from .vec_env import NativeVecEnv

    return NativeVecEnv
