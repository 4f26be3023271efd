"""The Poisson law as tables, for drawing customers and for exact expectations."""

import math

import numpy as np

from ...arrays import Floats


def poisson_chances(rates: Floats | float) -> Floats:
    """The chance of 0, 1, 2… customers along a new last axis. The tail left out is below 1e-17."""
    means = np.asarray(rates, dtype=np.float64)[..., None]
    largest = float(means.max())
    counts = np.arange(int(largest + 9 * math.sqrt(largest)) + 18)
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)))
    chances = np.exp(counts * np.log(np.maximum(means, 1e-300)) - means - log_factorials)
    return chances / chances.sum(axis=-1, keepdims=True)
