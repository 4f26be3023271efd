"""A month's charges from its totals, for both the bill and the environment."""

from typing import NamedTuple

from ..arrays import Floats, Integers
from ..jit import inlined

# Bits of a period's `tier_basis`.
PER_DAY, PER_KW = 1, 2
LIMIT, PRICE = range(2)


class Rates(NamedTuple):
    """What depends on a whole month's totals. A month's demand charges fill its first slots."""

    #: Periods × tiers × (limit, price). It has no periods if no energy price is tiered.
    energy_tiers: Floats
    tier_basis: Integers
    #: Months × slots × tiers × (limit, price).
    demand_tiers: Floats
    days: Floats


@inlined
def _tiered(tiers: Floats, amount: float, limit_scale: float) -> float:
    cost = below = 0.0
    for tier in range(len(tiers)):
        above = min(amount, tiers[tier, LIMIT] * limit_scale)
        cost += (above - below) * tiers[tier, PRICE]
        below = above
    return cost


@inlined
def demand_cost(rates: Rates, month: int, slot: int, peak_kw: float) -> float:
    return _tiered(rates.demand_tiers[month, slot], peak_kw, 1.0)


@inlined
def tiered_energy_cost(rates: Rates, month: int, period_kwh: Floats, peak_kw: float) -> float:
    """Tiers fill by the month's total, and each period pays for its share of that.

    A period with more export than import is credited at its first tier.
    """
    total_kwh = cost = 0.0
    for period in range(len(rates.energy_tiers)):
        total_kwh += max(period_kwh[period], 0.0)
    for period in range(len(rates.energy_tiers)):
        tiers, basis, kwh = rates.energy_tiers[period], rates.tier_basis[period], period_kwh[period]
        scale = rates.days[month] if basis & PER_DAY else 1.0
        scale *= max(peak_kw, 1e-12) if basis & PER_KW else 1.0
        if kwh > 0:
            cost += kwh / total_kwh * _tiered(tiers, total_kwh, scale)
        else:
            cost += kwh * tiers[0, PRICE]
    return cost
