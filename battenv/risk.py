"""Statistics of a sample of costs: mean, value at risk, CVaR, and limits on their true values."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaincinv, ndtri, stdtrit

from .arrays import Floats
from .registry import Objective

#: A sample's skewness is itself uncertain, and is taken this many of its standard errors higher.
_SKEW_ERRORS = 4.0
_NEGLIGIBLE_SKEW = 1e-4


def value_at_risk(costs: Floats, level: float) -> Any:
    """The smallest cost that a share `level` of the sample does not exceed (last axis)."""
    rank = max(math.ceil(level * costs.shape[-1] - 1e-9), 1) - 1
    return np.partition(costs, rank, axis=-1)[..., rank]


def cvar_terms(costs: Floats, level: float, threshold: float | None = None) -> Floats:
    """One term for each episode, whose mean is Rockafellar and Uryasev's form of the CVaR.

    Args:
        costs: A sample of costs.
        level: The CVaR is the mean of the worst share 1 - `level`.
        threshold: By default the sample's value at risk. Under any other, the terms' expectation
            is at least the CVaR.
    """
    if threshold is None:
        threshold = float(value_at_risk(costs, level))
    return threshold + np.maximum(costs - threshold, 0.0) / (1.0 - level)


def conditional_value_at_risk(costs: Floats, level: float) -> Any:
    """The mean of the worst share 1 - `level` (last axis), in Rockafellar and Uryasev's form."""
    threshold = value_at_risk(costs, level)
    excess = np.maximum(costs - np.expand_dims(threshold, -1), 0.0)
    return threshold + excess.mean(axis=-1) / (1.0 - level)


def statistic(objective: Objective, costs: Floats, level: float) -> Any:
    """An objective's value on a sample (last axis)."""
    if objective == "mean":
        return costs.mean(axis=-1)
    return (value_at_risk if objective == "var" else conditional_value_at_risk)(costs, level)


def _skew_allowance(skew_of_mean: float, confidence: float) -> float:
    """The standard errors that a normal limit falls short by, where the mean has this skewness.

    A count of k rare events has skewness 1/√k and an exact Poisson limit. A sample with the same
    skewness is given the same limit. Skew towards low costs never narrows it.
    """
    if skew_of_mean < _NEGLIGIBLE_SKEW:
        return 0.0
    events = skew_of_mean**-2
    poisson_errors = (gammaincinv(events + 1, confidence) - events) / math.sqrt(events)
    return max(float(poisson_errors - ndtri(confidence)), 0.0)


def mean_upper_limit(costs: Floats, confidence: float) -> float:
    """A one-sided limit on the expected cost: Student's t, widened for skew.

    It is a normal approximation, and says nothing of events too rare to be in the sample.

    Args:
        costs: At least two independent costs.
        confidence: The chance that the expected cost is no higher than the limit.
    """
    count, mean = costs.size, float(costs.mean())
    deviations = costs - mean
    largest = float(np.abs(deviations).max())
    if largest == 0:
        return mean
    relative = deviations / largest  # so that no unit of money overflows the cubes
    squares = float((relative**2).sum())
    skewness = math.sqrt(count) * float((relative**3).sum()) / squares**1.5
    skewness += _SKEW_ERRORS * math.sqrt(6 / count)
    skew_of_mean = min(skewness / math.sqrt(count), 1.0)  # 1 is that of a single dear episode
    errors = float(stdtrit(count - 1, confidence)) + _skew_allowance(skew_of_mean, confidence)
    return mean + errors * largest * math.sqrt(squares / (count - 1) / count)


def mean_lower_limit(costs: Floats, confidence: float) -> float:
    """As `mean_upper_limit`, from below."""
    return -mean_upper_limit(-costs, confidence)
