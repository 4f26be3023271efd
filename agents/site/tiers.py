"""A demand charge's price as a step function of its peak."""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.tariff.charges import LIMIT, PRICE, Rates

#: A tier is as good as free at this share of the dearest one's price.
_FREE_SHARE = 0.02


class DemandTiers(NamedTuple):
    #: The first starts at 0.
    starts_kw: Floats
    prices: Floats

    @property
    def is_rising(self) -> bool:
        """Whether no tier is cheaper than the one before, which makes the cost convex."""
        return bool((np.diff(self.prices) >= 0).all())

    @property
    def free_kw(self) -> float:
        """The peak up to which next to nothing is paid."""
        return float(self.starts_kw[np.argmax(self.prices >= _FREE_SHARE * self.prices.max())])

    def costs(self, peaks_kw: Floats) -> Floats:
        above_kw = np.subtract.outer(peaks_kw, self.starts_kw).clip(0)
        costs: Floats = above_kw @ np.diff(self.prices, prepend=0.0)
        return costs


def demand_tiers(rates: Rates, month: int, slot: int) -> DemandTiers:
    table = rates.demand_tiers[month, slot]
    ends_kw = np.maximum.accumulate(table[:, LIMIT])
    starts_kw = np.append(0.0, ends_kw[:-1])
    is_used = starts_kw < ends_kw
    if not is_used.any():
        return DemandTiers(np.zeros(1), np.zeros(1))
    return DemandTiers(starts_kw[is_used], table[is_used, PRICE])
