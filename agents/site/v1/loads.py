"""A Markov chain for the net load, fitted to the weeks before a day.

At each time of day, the net load is a rising function of a standard normal score. The score is the
sum of a slow part, such as the weather, and a fast one, such as a machine that runs for an hour.
The chain's states are pairs of the two, which a Kalman filter tells apart in the readings.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.special import ndtri

from battenv.arrays import Floats, Integers
from battenv.jit import lean_kernel
from battenv.problems.site.problem import Site

from ...common.interpolation import corners
from .quantiles import SCORES, Fit, net_quantiles_kw


class _Part(NamedTuple):
    #: The shares of time at which one state ends and the next begins. Peaks come from the top ones.
    edges: tuple[float, ...]
    #: In this time, the part's autocorrelation falls to 1/e.
    memory_hours: float


_SLOW = _Part(edges=(0.3, 0.7, 0.9, 0.98, 0.998), memory_hours=24.0)
_FAST = _Part(edges=(0.6, 0.95), memory_hours=0.6)
STATES = (len(_SLOW.edges) + 1) * (len(_FAST.edges) + 1)
#: The slow part's share of the variance is measured at these lags, where the fast one has faded.
_SLOW_LAGS_HOURS = (2.0, 3.0, 4.0)
_LEAST_SLOW_SHARE, _MOST_SLOW_SHARE = 0.25, 0.95
_FITTED_DAYS, _FILTERED_DAYS = 28, 2
#: One odd reading says no more than a score of this size.
_LARGEST_SCORE = 3.5
_NEGLIGIBLE_CHANCE = 1e-6


@cache
def _nodes(part: _Part) -> tuple[Floats, Floats]:
    """Each state's mean score, scaled to a variance of 1, and its chance."""
    edges = np.array([0.0, *part.edges, 1.0])
    chances = np.diff(edges)
    means = -np.diff(np.exp(-(ndtri(edges) ** 2) / 2)) / chances
    return means / np.sqrt(chances @ means**2), chances


def _transition(part: _Part, step_hours: float) -> Floats:
    """Jumps between neighbours, at rates that keep the chances and let the score decay exactly."""
    scores, chances = _nodes(part)
    flows = -np.cumsum(chances * scores)[:-1] / np.diff(scores) / part.memory_hours
    rates = np.diag(flows / chances[:-1], 1) + np.diag(flows / chances[1:], -1)
    transition: Floats = expm(step_hours * (rates - np.diag(rates.sum(axis=1))))
    return transition


@cache
def _joint_transition(step_hours: float) -> Floats:
    transition = np.kron(_transition(_SLOW, step_hours), _transition(_FAST, step_hours))
    transition[transition < _NEGLIGIBLE_CHANCE] = 0.0
    kept: Floats = transition / transition.sum(axis=1, keepdims=True)
    return kept


@lean_kernel
def _filter(scores: Floats, slow_share: float, step_hours: float, slow: Floats) -> None:
    """Write the slow part that is expected after each score."""
    slow_decay = np.exp(-step_hours / _SLOW.memory_hours)
    fast_decay = np.exp(-step_hours / _FAST.memory_hours)
    slow_noise = slow_share * (1 - slow_decay**2)
    noise = slow_noise + (1 - slow_share) * (1 - fast_decay**2)
    apart = slow_decay - fast_decay
    mean, variance = slow_share * scores[0], slow_share * (1 - slow_share)
    slow[0] = mean
    for step in range(1, len(scores)):
        surprise = scores[step] - fast_decay * scores[step - 1] - apart * mean
        covariance = slow_decay * apart * variance + slow_noise
        gain = covariance / (apart**2 * variance + noise)
        mean = slow_decay * mean + gain * surprise
        variance = slow_decay**2 * variance + slow_noise - gain * covariance
        slow[step] = mean


class LoadChain:
    """The chain as of the start of `today`, a day of the record."""

    def __init__(self, site: Site, today: int, fit: Fit) -> None:
        self._site = site
        self._quantiles_kw = net_quantiles_kw(site, today, fit)
        first, now = np.searchsorted(site.calendar.day, [today - _FITTED_DAYS, today])
        self.slow_share = self._fit_slow_share(np.arange(first, now))
        #: The scores of the slow part's states, and of the fast part's.
        self._axes = [
            np.sqrt(self.slow_share) * _nodes(_SLOW)[0],
            np.sqrt(1 - self.slow_share) * _nodes(_FAST)[0],
        ]
        nodes, weights = corners([SCORES], np.add.outer(*self._axes).reshape(-1, 1))
        self._levels_kw: Floats = (self._quantiles_kw[..., nodes] * weights).sum(axis=-1)
        self.transition = _joint_transition(site.terms.step_hours)

    def _at(self, table: Floats, steps: Integers) -> Floats:
        calendar = self._site.calendar
        return table[calendar.weekend[calendar.day[steps]], calendar.slot[steps]]

    def _scores(self, steps: Integers) -> Floats:
        quantiles_kw, net_kw = self._at(self._quantiles_kw, steps), self._site.net_kw[steps]
        passed = (net_kw[:, None] - quantiles_kw[:, :-1]) / np.diff(quantiles_kw)
        scores: Floats = SCORES[0] + passed.clip(0, 1) @ np.diff(SCORES)
        return np.minimum(scores, _LARGEST_SCORE)

    def _fit_slow_share(self, steps: Integers) -> float:
        if not len(steps):
            return _LEAST_SLOW_SHARE
        scores, shares = self._scores(steps), []
        scores -= scores.mean()
        # Times of day that vary little say little.
        upper_kw = self._at(self._quantiles_kw, steps)[:, np.searchsorted(SCORES, [0.0, 2.0])]
        spread_kw = upper_kw[:, 1] - upper_kw[:, 0]
        for hours in _SLOW_LAGS_HOURS:
            lag = round(hours / self._site.terms.step_hours)
            early, late, weights = scores[:-lag], scores[lag:], spread_kw[:-lag] * spread_kw[lag:]
            scale = np.sqrt((weights @ early**2) * (weights @ late**2))
            correlation = weights @ (early * late) / scale if scale else 0.0
            shares.append(correlation * np.exp(hours / _SLOW.memory_hours))
        return float(np.clip(np.mean(shares), _LEAST_SLOW_SHARE, _MOST_SLOW_SHARE))

    def net_kw(self, steps: Integers) -> Floats:
        """Steps × states."""
        return self._at(self._levels_kw, steps)

    def states(self, steps: Integers) -> tuple[Integers, Floats]:
        """The states around each of some consecutive steps, and their weights.

        Each step's are found from the readings up to its own.
        """
        site = self._site
        first = max(steps[0] - _FILTERED_DAYS * site.calendar.slots_per_day, 0)
        scores = self._scores(np.arange(first, steps[-1] + 1))
        slow = np.empty_like(scores)
        _filter(scores, self.slow_share, site.terms.step_hours, slow)
        return corners(self._axes, np.column_stack([slow, scores - slow])[-len(steps) :])
