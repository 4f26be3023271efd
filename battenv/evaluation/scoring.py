"""Statistics of episodes' costs, with bootstrap intervals, and the score."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Integers
from ..registry import Objective
from ..risk import statistic

CONFIDENCE = 0.95
RESAMPLES = 1000
_DRAWS_AT_ONCE = 500_000

Interval = tuple[float, float]
#: A statistic of the episodes whose indices lie along the last axis.
Figure = Callable[[Integers], Floats]


@dataclass(frozen=True)
class Estimate:
    """A figure with its standard error and 95% interval."""

    value: float
    stderr: float
    ci: Interval


def percentile_interval(replicates: Floats) -> Interval:
    """The middle 95% of a bootstrap's replicates."""
    low, high = np.quantile(replicates, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return float(low), float(high)


def resample(figure: Figure, episodes: int, resamples: int) -> Floats:
    """At least so many replicates of a figure. The same numbers give the same resamples."""
    generator = np.random.default_rng(0)
    rows = min(max(_DRAWS_AT_ONCE // episodes, 1), resamples)
    return np.concatenate(
        [
            figure(generator.integers(episodes, size=(rows, episodes)))
            for _ in range(math.ceil(resamples / rows))
        ]
    )


def bootstrap(figure: Figure, episodes: int, exhaustive: bool) -> Estimate:
    """Resample episodes.

    `exhaustive` says that a lone episode is the only one there is, so that it has no error.
    """
    value = float(figure(np.arange(episodes)))
    if episodes == 1 or math.isnan(value):
        error = 0.0 if exhaustive else math.nan
        return Estimate(value, error, (value - error, value + error))
    replicates = resample(figure, episodes, RESAMPLES)
    replicates = replicates[np.isfinite(replicates)]
    return Estimate(value, float(replicates.std(ddof=1)), percentile_interval(replicates))


def estimate(objective: Objective, costs: Floats, level: float, exhaustive: bool) -> Estimate:
    """The mean, VaR or CVaR of a sample of costs."""
    return bootstrap(lambda at: statistic(objective, costs[at], level), len(costs), exhaustive)


def score_figure(
    objective: Objective, costs: tuple[Floats, Floats, Floats], level: float
) -> Figure:
    """(naive − agent) / (naive − reference), for the costs of the agent, naive and reference.

    It is NaN where the reference saves nothing, since then there is nothing to score.
    """

    def score(at: Integers) -> Floats:
        agent, naive, reference = (statistic(objective, each[at], level) for each in costs)
        saving = naive - reference
        return (naive - agent) / np.where(saving > 1e-9 * np.abs(naive), saving, np.nan)

    return score


def paired_score(
    objective: Objective, costs: tuple[Floats, Floats, Floats], level: float, exhaustive: bool
) -> Estimate:
    """The score, with the three agents' episodes resampled together."""
    return bootstrap(score_figure(objective, costs, level), len(costs[0]), exhaustive)
