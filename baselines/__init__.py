"""Learned baselines, plain and assisted: training, stored runs, and their settings."""

from typing import TYPE_CHECKING

from .algorithms import ALGORITHMS, help_used, track_of
from .run import MILESTONES, Run, TrainedAgent, load_milestones, load_run
from .training import require_rl as _require_rl
from .training import train

if TYPE_CHECKING:
    from .vec_env import NativeVecEnv

__all__ = [
    "ALGORITHMS",
    "MILESTONES",
    "NativeVecEnv",
    "Run",
    "TrainedAgent",
    "help_used",
    "load_milestones",
    "load_run",
    "track_of",
    "train",
]


def __getattr__(name: str) -> "type[NativeVecEnv]":
    # Its base class brings torch, which loading and running an agent do without.
    if name != "NativeVecEnv":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_rl()
    from .vec_env import NativeVecEnv

    return NativeVecEnv
