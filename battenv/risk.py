"""Statistics of a sample of costs: mean, value at risk and conditional value at risk."""

import math
from typing import Any

import numpy as np
from scipy.special import stdtrit

from .arrays import Floats
from .registry import Objective


def value_at_risk(costs: Floats, level: float) -> Any:
    """The smallest cost that a share `level` of the sample does not exceed (last axis)."""
    rank = max(math.ceil(level * costs.shape[-1] - 1e-9), 1) - 1
    return np.partition(costs, rank, axis=-1)[..., rank]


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


def mean_upper_limit(costs: Floats, confidence: float) -> float:
    """A one-sided Student's t limit on the expected cost: a certificate's simulated side."""
    margin = stdtrit(costs.size - 1, confidence) * costs.std(ddof=1) / math.sqrt(costs.size)
    return float(costs.mean() + margin)
