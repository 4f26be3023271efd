"""A month's charges from its totals, for both the bill and the environment."""

from typing import NamedTuple

from ..arrays import Floats, Integers
from ..jit import inlined

# Bits of a period's `tier_basis`.
PER_DAY, PER_KW = 1, 2
# Columns of a table of tiers. A tier ends at its LIMIT, in the tiers' unit, or at its CAP in kWh.
LIMIT, PRICE, CAP = range(3)
#: Stands for a peak of zero, which cannot multiply the last tier's infinite limit.
_LEAST_PEAK_KW = 1e-12


class Rates(NamedTuple):
    """What depends on a whole month's totals. A month's demand charges fill its first slots."""

    #: Periods × tiers × columns. It has no periods unless there are tiers or net metering.
    energy_tiers: Floats
    tier_basis: Integers
    #: Months × slots × tiers × columns.
    demand_tiers: Floats
    days: Floats
    #: Months × periods: under net metering, how much less than the energy price a surplus earns.
    surplus_loss: Floats


@inlined
def _tiered(tiers: Floats, amount: float, limit_scale: float) -> float:
    cost = below = 0.0
    for tier in range(len(tiers)):
        above = max(min(amount, tiers[tier, LIMIT] * limit_scale, tiers[tier, CAP]), below)
        cost += (above - below) * tiers[tier, PRICE]
        below = above
    return cost


@inlined
def demand_cost(rates: Rates, month: int, slot: int, peak_kw: float) -> float:
    """What one of a month's demand charges comes to at this billed peak."""
    return _tiered(rates.demand_tiers[month, slot], peak_kw, 1.0)


@inlined
def tiered_energy_cost(rates: Rates, month: int, period_kwh: Floats, peak_kw: float) -> float:
    """The part of a month's energy charge that depends on each period's total kWh.

    Tiers fill by the month's total, and each period pays for its share of that. A period with
    more export than import is credited at its first tier, less its `surplus_loss`.
    """
    total_kwh = cost = 0.0
    for period in range(len(rates.energy_tiers)):
        total_kwh += max(period_kwh[period], 0.0)
    for period in range(len(rates.energy_tiers)):
        tiers, basis, kwh = rates.energy_tiers[period], rates.tier_basis[period], period_kwh[period]
        scale = rates.days[month] if basis & PER_DAY else 1.0
        scale *= max(peak_kw, _LEAST_PEAK_KW) if basis & PER_KW else 1.0
        if kwh > 0:
            cost += kwh / total_kwh * _tiered(tiers, total_kwh, scale)
        else:
            cost += kwh * (tiers[0, PRICE] - rates.surplus_loss[month, period])
    return cost
