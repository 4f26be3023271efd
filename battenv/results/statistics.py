"""Statistics over seeds, episodes and tasks.

After Agarwal, Schwarzer, Castro, Courville and Bellemare, "Deep Reinforcement Learning at the Edge
of the Statistical Precipice". Their bootstrap resamples seeds; this one resamples episodes too.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats
from ..evaluation.scoring import CONFIDENCE, Estimate, percentile_interval
from ..parameters import digest
from .record import EPISODE_RESAMPLES, Result

REPLICATES = 5 * EPISODE_RESAMPLES
#: The scores at which a performance profile is given.
PROFILE_SCORES = np.linspace(0.0, 1.0, 51)
_INTERVAL_IN_DEVIATIONS = 2 * ndtri((1 + CONFIDENCE) / 2)


def resampled_scores(results: Sequence[Result]) -> Floats:
    """Replicates × seeds: a row's scores with both its seeds and the episodes drawn again.

    Replicate i of every row in a table has the same episodes, so that differences are paired. A
    result stored in format 1 has no such record, and gets normal noise as wide as its interval.
    """
    first = results[0]
    generator = np.random.default_rng(int(digest([first.env, first.agent, first.objective]), 16))
    noise = generator.normal(size=EPISODE_RESAMPLES)
    errors = np.array(
        [
            noise * np.ptp(result.score_ci) / _INTERVAL_IN_DEVIATIONS
            if result.score_errors is None
            else result.score_errors
            for result in results
        ]
    )
    scores = np.array([result.score for result in results])
    seeds = generator.integers(len(results), size=(REPLICATES, len(results)))
    episodes = np.arange(REPLICATES)[:, None] % EPISODE_RESAMPLES
    return scores[seeds] + errors[seeds, episodes]


def are_separated(first: Floats, second: Floats) -> bool:
    """Whether the 95% interval of the difference of two rows' `resampled_scores` leaves out 0."""
    low, high = percentile_interval(first.mean(axis=1) - second.mean(axis=1))
    return low > 0 or high < 0


def interquartile_mean(scores: Floats, weights: Floats) -> Floats:
    """The weighted mean of the middle half of the scores (last axis); weights sum to 1."""
    order = np.argsort(scores, axis=-1)
    above = np.cumsum(weights[order], axis=-1)
    inside = np.clip(above, 0.25, 0.75) - np.clip(above - weights[order], 0.25, 0.75)
    return 2 * (inside * np.take_along_axis(scores, order, axis=-1)).sum(axis=-1)


def task_weights(scores_by_task: Sequence[Floats]) -> Floats:
    """A weight for each run that gives every task the same, however many seeds it has."""
    seeds = np.array([len(scores) for scores in scores_by_task])
    return np.repeat(1 / (seeds * len(seeds)), seeds)


def performance_profile(scores_by_task: Sequence[Floats]) -> Floats:
    """The share of runs that score above each of `PROFILE_SCORES`."""
    is_above = np.concatenate(scores_by_task) > PROFILE_SCORES[:, None]
    return is_above @ task_weights(scores_by_task)


def _chance_above(first: Floats, second: Floats) -> Floats:
    """Of one seed of the first against one of the second (last axes), with ties counting half."""
    return (np.sign(first[..., :, None] - second[..., None, :]).mean(axis=(-2, -1)) + 1) / 2


def probability_of_improvement(
    pairs: Sequence[tuple[Sequence[Result], Sequence[Result]]],
) -> Estimate:
    """The chance that a run of the first row beats one of the second, on a task drawn at random."""
    chances, replicates = [], []
    for pair in pairs:
        chances.append(_chance_above(*(np.array([each.score for each in row]) for row in pair)))
        replicates.append(_chance_above(*map(resampled_scores, pair)))
    means = np.mean(replicates, axis=0)
    return Estimate(float(np.mean(chances)), float(means.std(ddof=1)), percentile_interval(means))
