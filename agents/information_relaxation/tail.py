"""Weights that turn a CVaR into an expectation below it.

CVaR is the largest E[W · cost] over weights W from 0 to 1 / (1 − level) whose mean is 1. If W is
the last of a martingale W_t, then E[W · Σ c_t] = E[Σ W_t c_t] for every policy, and that is an
expected cost which can be relaxed like any other.
"""

import numpy as np

from battenv.arrays import Floats
from battenv.errors import InputError
from battenv.parameters import check_number

_CHANCE_ROUNDING = 1e-9


def _ratio_up_to_one(room: Floats, needed: Floats) -> Floats:
    return np.divide(room, needed, out=np.ones_like(room), where=needed > room)


def tail_weights(guesses: Floats, expected: Floats, level: float) -> Floats:
    """A martingale from 1 that stays within CVaR's limits, and follows guesses of the tail.

    Each step is the surprise in the guess, shrunk just enough that no guess could take the weight
    out of range. The shrinking is known a stage earlier, so the mean stays exactly 1 however poor
    the guesses are. With the true chances, the last weight is the one that attains the CVaR.

    Args:
        guesses: As stages × paths, the chance that the episode ends in the tail, from the noise up
            to and including that stage. They must not depend on the policy that is bounded.
        expected: Each guess's exact expectation, given the noise before its stage.
        level: The tail is the worst share 1 − `level`.

    Returns:
        What to multiply each stage's cost by, as stages × paths.

    Raises:
        InputError: If the two tables differ in shape, or hold anything but chances.
    """
    tail_share = 1 - check_number("level", level, above=0, below=1)
    if guesses.ndim != 2 or guesses.shape != expected.shape:
        raise InputError("guesses and expected must both be stages × paths")
    for name, chances in (("guesses", guesses), ("expected", expected)):
        if not -_CHANCE_ROUNDING <= chances.min() <= chances.max() <= 1 + _CHANCE_ROUNDING:
            raise InputError(f"{name} must be from 0 to 1")
    weights, chance = np.empty(guesses.shape), np.full(guesses.shape[1], tail_share)
    for stage, (guess, mean) in enumerate(zip(guesses, expected, strict=True)):
        shrink = np.minimum(_ratio_up_to_one(chance, mean), _ratio_up_to_one(1 - chance, 1 - mean))
        chance = np.clip(chance + shrink * (guess - mean), 0.0, 1.0)  # only rounding is clipped
        weights[stage] = chance / tail_share
    return weights
