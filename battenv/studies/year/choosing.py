"""Choosing a controller by what each would have cost in earlier months."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from ...arrays import Floats

#: In order of preference, as long as the months before say nothing clear.
CANDIDATES = ("stochastic", "rule", "mpc", "naive")
_PLAIN = "rule"
BACKTEST_MONTHS = 12
#: With fewer, a standard error says too little.
_FEWEST_MONTHS = 3
#: Of the one-sided t-test that a lead must pass.
_CONFIDENCE = 0.95


def backtest_months(month: int) -> slice:
    """The months by which `month`'s controller is chosen. The record's first has no history."""
    return slice(max(month - BACKTEST_MONTHS, 1 if month > 1 else 0), month)


def leader(costs: Mapping[str, Floats], month: int) -> str:
    """The controller for a month, from the monthly costs of those before it.

    A few peaks decide a month, so a lead over the preferred one counts only if it passes a t-test.
    But any lead of the plain rule counts, since a user could always have had that. Of those with
    a lead, the cheapest is taken.
    """
    preferred, *others = (name for name in CANDIDATES if name in costs)
    months, chosen, largest = backtest_months(month), preferred, 0.0
    for name in others:
        leads = costs[preferred][months] - costs[name][months]
        if len(leads) < _FEWEST_MONTHS:
            continue
        rounding = 1e-9 * np.abs(costs[preferred][months]).max()
        errors = 0.0 if name == _PLAIN else stats.t.ppf(_CONFIDENCE, len(leads) - 1)
        if leads.mean() > max(errors * stats.sem(leads), largest, rounding):
            chosen, largest = name, leads.mean()
    return chosen
