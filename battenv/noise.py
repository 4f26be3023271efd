"""Counter-based random numbers: a draw is a pure function of an episode's key and a counter.

So an episode's noise cannot depend on the actions, the batch or the worker, a reset costs nothing,
and a solver can read any episode's noise ahead. The generator is SplitMix64, indexed directly.
"""

import math

import numpy as np

from .arrays import Keys
from .jit import inlined, kernel

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@inlined
def _mix(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _bits(key: np.uint64, counter: int) -> np.uint64:
    return _mix(np.uint64(key) + np.uint64(counter + 1) * _GOLDEN_GAMMA)


@inlined
def uniform(key: np.uint64, counter: int) -> float:
    """A draw from the open interval (0, 1)."""
    return (float(np.int64(_bits(key, counter) >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def normal_quantile(probability: float) -> float:
    """The inverse normal distribution function, by Acklam's approximation (relative error 1e-9)."""
    offset = probability - 0.5
    if abs(offset) <= 0.47575:
        r = offset * offset
        top = (-3.969683028665376e01 * r + 2.209460984245205e02) * r - 2.759285104469687e02
        top = ((top * r + 1.383577518672690e02) * r - 3.066479806614716e01) * r + 2.506628277459239
        base = (-5.447609879822406e01 * r + 1.615858368580409e02) * r - 1.556989798598866e02
        base = ((base * r + 6.680131188771972e01) * r - 1.328068155288572e01) * r + 1.0
        return offset * top / base
    q = math.sqrt(-2.0 * math.log(min(probability, 1.0 - probability)))
    top = (-7.784894002430293e-03 * q - 3.223964580411365e-01) * q - 2.400758277161838
    top = ((top * q - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
    base = (7.784695709041462e-03 * q + 3.224671290700398e-01) * q + 2.445134137142996
    base = (base * q + 3.754408661907416) * q + 1.0
    return math.copysign(top / base, offset)


@inlined
def normal(key: np.uint64, counter: int) -> float:
    """A standard normal draw."""
    return normal_quantile(uniform(key, counter))


@inlined
def stream_key(seed: np.uint64, episode_number: int) -> np.uint64:
    """The key of an environment's n-th episode since it was seeded."""
    return _bits(_mix(seed + _GOLDEN_GAMMA), episode_number)


@kernel
def _first_keys(seeds: Keys) -> Keys:
    keys = np.empty_like(seeds)
    for row in range(seeds.size):
        keys[row] = stream_key(seeds[row], 0)
    return keys


def episode_keys(seeds: Keys) -> Keys:
    """The key of the episode that `reset(seed=s)` starts, for each seed."""
    return _first_keys(np.array(seeds, dtype=np.uint64))
