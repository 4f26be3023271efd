import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtri

from battenv import noise
from battenv.simulation.seeds import MAX_EPISODES, MAX_SEED, episode_seeds


def test_normal_quantile_matches_scipy_into_the_tails():
    shares = np.concatenate([np.logspace(-15, -1, 40), np.linspace(0.02, 0.98, 40)])
    found = [noise.normal_quantile(share) for share in shares]
    assert found == pytest.approx(ndtri(shares), rel=2e-9)


def test_neighbouring_seeds_and_counters_give_independent_normals():
    keys = noise.episode_keys(np.arange(5000))
    draws = np.array([[noise.normal(key, counter) for counter in range(3)] for key in keys])
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    correlations = np.corrcoef(np.hstack([draws[1:], draws[:-1]]).T)
    assert np.abs(correlations - np.eye(6)).max() < 0.05


def test_seeds_for_different_purposes_never_meet():
    purposes = ("training", "tuning", "certifying", "evaluation")
    firsts = [int(episode_seeds(purpose, 0, 1)[0]) for purpose in purposes]
    lasts = [int(episode_seeds(purpose, MAX_SEED, 1)[0]) + MAX_EPISODES for purpose in purposes]
    assert firsts[0] > 2**32
    assert all(last <= first for last, first in zip(lasts, firsts[1:], strict=False))
