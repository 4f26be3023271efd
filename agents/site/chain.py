"""A Markov chain for net load, fitted to the latest weeks.

Its state is how the net load ranks among like days at that time of day. Ranks keep the true,
often lopsided, spread; their normal scores follow a first-order autoregression.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from battenv.arrays import Floats
from battenv.problems.site.problem import Site

#: The states' shares of days. Peaks come from the top ones, so those are finer.
_EDGES = np.array([0.0, 0.25, 0.55, 0.8, 0.93, 0.98, 1.0])
_MIDDLES = (_EDGES[:-1] + _EDGES[1:]) / 2
STATES = len(_MIDDLES)
_LIKE_DAYS = (15, 8)
#: The memory is fitted at this lag, since what empties a battery is a surplus that lasts.
_MEMORY_HOURS = 2.0
_POOLED_HOURS = 0.25
_STRESS_QUANTILE, _SHARE_OF_BUSIER_KIND = 0.8, 0.5
#: A few weeks understate how long a bad day stays bad, and hoping for relief loses the peak.
_LEAST_MEMORY = 0.8


@dataclass(frozen=True, eq=False)
class Chain:
    #: (weekday, weekend) × slots × states.
    net_kw: Floats
    transition: Floats

    def weights(self, kind: int, slot: int, net_kw: float) -> Floats:
        """The two states on either side of an observed net load, weighted."""
        levels_kw = self.net_kw[kind, slot] + 1e-9 * np.arange(STATES)
        position = np.interp(net_kw, levels_kw, np.arange(STATES))
        weights: Floats = (1 - np.abs(np.arange(STATES) - position)).clip(0)
        return weights


def _transition(correlation: float) -> Floats:
    fine = (np.arange(400) + 0.5) / 400
    spread = np.sqrt(1 - correlation**2)
    below = ndtr((ndtri(_EDGES) - correlation * ndtri(fine)[:, None]) / spread)
    members = np.searchsorted(_EDGES, fine) - 1
    return np.array([np.diff(below[members == state]).mean(axis=0) for state in range(STATES)])


def _stressed_kw(problem: Site, today: int) -> Floats:
    """A day worse than a few weeks will have shown: a heavy load, and no sun."""
    days_kw = (problem.load_history.like_days(today, *each) for each in enumerate(_LIKE_DAYS))
    heavy_kw: Floats = np.array([np.quantile(each, _STRESS_QUANTILE, axis=0) for each in days_kw])
    return heavy_kw + _SHARE_OF_BUSIER_KIND * (heavy_kw.max(axis=0) - heavy_kw)


def fit_chain(problem: Site, today: int) -> Chain:
    step_hours = problem.terms.step_hours
    reach, lag = int(_POOLED_HOURS / step_hours), max(round(_MEMORY_HOURS / step_hours), 1)
    days_kw = [problem.net_history.like_days(today, *each) for each in enumerate(_LIKE_DAYS)]
    pooled_kw = (
        np.concatenate([np.roll(days, shift, axis=1) for shift in range(-reach, reach + 1)])
        for days in days_kw
    )
    levels_kw = np.array([np.quantile(each, _MIDDLES, axis=0).T for each in pooled_kw], order="C")
    levels_kw[..., -1] = np.maximum(levels_kw[..., -1], _stressed_kw(problem, today))
    scores = ndtri((rankdata(days_kw[0], axis=0) - 0.5) / len(days_kw[0]))
    # Times of day that vary little say little.
    scores *= days_kw[0].std(axis=0)
    early, late = scores[:, :-lag], scores[:, lag:]
    correlation = (early * late).sum() / max(np.sqrt((early**2).sum() * (late**2).sum()), 1e-30)
    return Chain(
        levels_kw, _transition(float(np.clip(correlation, _LEAST_MEMORY, 0.98)) ** (1 / lag))
    )
