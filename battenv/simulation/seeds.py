"""Episode seeds for each purpose, from ranges that cannot overlap."""

from typing import Literal, get_args

import numpy as np

from ..arrays import Keys
from ..parameters import check_integer

Purpose = Literal["training", "tuning", "certifying", "evaluation"]

MAX_SEED = 2**32 - 1
MAX_EPISODES = 2**24


def episode_seeds(purpose: Purpose, seed: int, episodes: int) -> Keys:
    """Consecutive seeds for `env.reset`. All exceed 2**60, clear of seeds that people type."""
    seed = check_integer("seed", seed, at_least=0, at_most=MAX_SEED)
    episodes = check_integer("episodes", episodes, at_least=1, at_most=MAX_EPISODES)
    first = ((get_args(Purpose).index(purpose) + 1) << 60) + seed * MAX_EPISODES
    return np.uint64(first) + np.arange(episodes, dtype=np.uint64)
