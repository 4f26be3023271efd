"""Choosing a controller by what each would have cost in earlier months."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from ...arrays import Floats

#: In order of preference, as long as the months before say nothing clear.
CANDIDATES = ("stochastic", "rule", "mpc", "naive")
_PLAIN, _IDLE = "rule", "naive"
BACKTEST_MONTHS = 12
#: With fewer, a standard error says too little.
FEWEST_MONTHS = 3
#: Of the one-sided t-test that a lead must pass.
_CONFIDENCE = 0.95
#: A lead below this share of a month's cost is rounding.
_ROUNDING = 1e-9


def backtest_months(month: int) -> slice:
    """The months by which `month`'s controller is chosen. The record's first has no history."""
    return slice(max(month - BACKTEST_MONTHS, 1 if month > 1 else 0), month)


def is_backtested(month: int) -> bool:
    """Whether enough months lie before this one to compare the controllers on."""
    months = backtest_months(month)
    return months.stop - months.start >= FEWEST_MONTHS


def leader(costs: Mapping[str, Floats], month: int) -> str:
    """The controller for a month, from the monthly costs of those before it.

    A few peaks decide a month, so a lead over the preferred one counts only if it passes a t-test.
    But any lead of the plain rule counts, since a user could always have had that; in too few
    months for a test, only if the preferred one lost money. Of those that lead, the cheapest wins.
    """
    preferred, *others = (name for name in CANDIDATES if name in costs)
    months, chosen = backtest_months(month), preferred
    own = costs[preferred][months]
    largest = _ROUNDING * np.abs(own).max(initial=0.0)
    has_lost = _IDLE in costs and month > 1 and (own - costs[_IDLE][months]).mean() > largest
    for name in others:
        leads = own - costs[name][months]
        if name == _PLAIN and (has_lost or is_backtested(month)):
            by_chance = 0.0
        elif is_backtested(month):
            by_chance = stats.t.ppf(_CONFIDENCE, len(leads) - 1) * stats.sem(leads)
        else:
            continue
        if leads.mean() > max(by_chance, largest):
            chosen, largest = name, leads.mean()
    return chosen
