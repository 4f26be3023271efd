"""Choosing a guard by policy search on the latest days, resampled.

Each candidate plays the days of the last weeks, and copies of them that are heavier, lighter,
earlier and later. The rest of the month is taken to be drawn from those days. Its expected highest
peak then follows from their ranks, with no sampling: P(highest ≤ x) = P(a day's ≤ x) ^ days.
"""

import numpy as np
from numpy.typing import ArrayLike

from battenv.arrays import Floats
from battenv.problems.site.v1.operation import Operation

from .guard import Guard, needs_of
from .trials import Candidates, Days, try_guards

_FIRST_LIMITS = 8
#: Later rounds try limits this far from the best so far, as shares of what the battery can shave.
_MOVES = ((0.07, 0.15, 0.3), (0.03, 0.08))
_KEPT_SHARES = (1.0, 0.6, 0.3, 0.0)
_GIVE_SHARES = (0.0, 0.25, 0.5, 1.0)
#: The limits can rise later, and a peak cannot fall. So the search looks at this share of the days
#: that are left, and not at all of them.
_HORIZON_SHARE = 0.3
#: The chance, each day, of a peak at an hour that the last weeks gave no sign of.
_SURPRISE_CHANCE = 0.1 / 30


class GuardSearch:
    """The search for the rest of a month, from these running peaks."""

    def __init__(
        self,
        operation: Operation,
        kinds: tuple[Days, Days],
        demand_prices: Floats,
        peaks_kw: Floats,
        days_left: float,
    ) -> None:
        self._operation, self._kinds, self._demand_prices = operation, kinds, demand_prices
        self._peaks_kw, self._days_left = peaks_kw, days_left
        self._chances = np.concatenate([days.chances for days in kinds])
        battery = operation.battery
        by_slot = [np.where(days.charged.T, days.net_kw.max(axis=1), 0.0) for days in kinds]
        #: By demand charge, the highest net load.
        self._tops_kw = np.max(by_slot, axis=(0, 2)).clip(0)
        #: Roughly what the battery can take off a peak.
        self._shaved_kw = min(battery.power_kw, battery.capacity_kwh, self._tops_kw.max())
        exposed_kw = np.clip(self._tops_kw.max() - peaks_kw, 0.0, self._shaved_kw)
        self._daily_stake = _SURPRISE_CHANCE * float(demand_prices @ exposed_kw)
        self._limits_kw = self._tops_kw
        self._give_kw, self._kept_kwh = _GIVE_SHARES[1] * self._shaved_kw, battery.capacity_kwh

    def _expected_costs(self, candidates: Candidates) -> Floats:
        tried = [try_guards(self._operation, k, self._peaks_kw, candidates) for k in self._kinds]
        energy = np.concatenate([each.cost for each in tried], axis=-1) @ self._chances
        held_kwh = np.concatenate([each.held_kwh for each in tried], axis=-1) @ self._chances
        surprise = self._daily_stake * (1 - held_kwh / self._operation.battery.capacity_kwh)

        peaks_kw = np.concatenate([each.peaks_kw for each in tried], axis=-1)
        draws = max(self._days_left * _HORIZON_SHARE, 1.0)
        none_higher = np.cumsum(self._chances[peaks_kw.argsort()], axis=-1) ** draws
        highest_kw = (np.diff(none_higher, prepend=0.0) * np.sort(peaks_kw)).sum(axis=-1)
        costs: Floats = self._days_left * (energy + surprise) + highest_kw @ self._demand_prices
        return costs

    def _take_best(self, limits_kw: ArrayLike, give_kw: ArrayLike, kept_kwh: ArrayLike) -> None:
        """Move to the cheapest of these candidates. A number that they share is given once."""
        limits, give, kept = np.broadcast_arrays(
            limits_kw, np.reshape(give_kw, (-1, 1)), np.reshape(kept_kwh, (-1, 1))
        )
        # A limit that cannot reach its running peak would leave the search nothing to go by.
        limits = np.maximum(limits, self._peaks_kw - give)
        candidates = Candidates(limits, give[:, 0].copy(), kept[:, 0].copy())
        best = int(self._expected_costs(candidates).argmin())
        self._limits_kw = candidates.limits_kw[best]
        self._give_kw, self._kept_kwh = candidates.give_kw[best], candidates.kept_kwh[best]

    def _try_limit(self, charge: int, levels_kw: Floats) -> None:
        limits_kw = np.tile(self._limits_kw, (1 + len(levels_kw), 1))
        limits_kw[1:, charge] = levels_kw
        self._take_best(limits_kw, self._give_kw, self._kept_kwh)

    def _levels_kw(self, top_kw: float) -> Floats:
        """Limits over the whole range. The last leaves the battery free to charge at full power."""
        power_kw = self._operation.battery.power_kw
        lowest_kw = max(top_kw - self._shaved_kw, 0.0) - self._give_kw
        return np.append(np.linspace(lowest_kw, top_kw, _FIRST_LIMITS), top_kw + power_kw)

    def best(self) -> Guard:
        """The guard that a search along one number at a time finds."""
        dearest_first = np.argsort(-self._demand_prices).tolist()
        together_kw = np.transpose([self._levels_kw(top_kw) for top_kw in self._tops_kw])
        self._take_best(together_kw, self._give_kw, self._kept_kwh)
        if len(dearest_first) > 1:
            for charge in dearest_first:
                self._try_limit(charge, self._levels_kw(self._tops_kw[charge]))
        for shares in _MOVES:
            # Limits that give way further start lower, to end about as high.
            gives_kw = self._shaved_kw * np.array(_GIVE_SHARES)
            lower_kw = (gives_kw - self._give_kw)[:, None] / 2
            self._take_best(self._limits_kw - lower_kw, gives_kw, self._kept_kwh)
            kept_kwh = self._operation.battery.capacity_kwh * np.array(_KEPT_SHARES)
            self._take_best(self._limits_kw, self._give_kw, kept_kwh)
            moves_kw = self._shaved_kw * np.outer(shares, [-1, 1]).ravel()
            for charge in dearest_first:
                self._try_limit(charge, self._limits_kw[charge] + moves_kw)
        days = [(each.net_kw, each.charged) for each in self._kinds]
        needed_kwh = needs_of(self._operation, days, self._limits_kw, self._peaks_kw)
        return Guard(self._limits_kw, self._give_kw, self._kept_kwh, self._shaved_kw, needed_kwh)
