"""A tariff's tiers as the arrays that `charges` works on, with tax in their prices."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from .charges import CAP, LIMIT, PER_DAY, PER_KW, PRICE, Rates
from .model import WEEK_SHAPE, DemandCharge, EnergyPeriod, Tariff, Tiers

_FREE: Tiers = ((np.inf, 0.0),)


def _tier_table(ladders: Sequence[Tiers], depth: int) -> Floats:
    """Ladders × `depth` tiers × columns. Tiers past a ladder's last are never reached."""
    table = np.zeros((len(ladders), depth, 3))
    table[..., LIMIT] = table[..., CAP] = np.inf
    for row, tiers in enumerate(ladders):
        table[row, : len(tiers), LIMIT] = [limit for limit, _ in tiers]
        table[row, : len(tiers), PRICE] = [price for _, price in tiers]
    return table


def _tier_basis(period: EnergyPeriod) -> int:
    per_day = PER_DAY if "daily" in period.tier_unit else 0
    per_kw = PER_KW if period.is_per_kw else 0
    return per_day | per_kw


def _energy_tiers(tariff: Tariff, depth: int) -> Floats:
    if not tariff.is_tiered:  # its prices go by interval, and net metering needs only the periods
        return _tier_table([_FREE for _ in tariff.periods if tariff.net_metering], depth)
    table = _tier_table([period.tiers for period in tariff.periods], depth)
    table[..., PRICE] *= tariff.tax_multiplier
    for row, period in enumerate(tariff.periods):
        table[row, : len(period.caps_kwh), CAP] = period.caps_kwh
    return table


def period_prices(tariff: Tariff, calendar_months: Sequence[int]) -> Floats:
    """Months × periods: the part of the price per kWh that no tier changes. January is 1."""
    prices = np.array([0.0 if tariff.is_tiered else each.tiers[0][1] for each in tariff.periods])
    adders = np.array([tariff.monthly_adders[month - 1] for month in calendar_months])
    return np.add.outer(adders, prices) * tariff.tax_multiplier


def charges_in(tariff: Tariff, calendar_month: int) -> list[DemandCharge]:
    """The charges in force, those on all hours first: tiers per kW go by the first slot's peak."""
    priced = [each for each in tariff.demand if any(price for _, price in each.tiers)]
    in_force = [each for each in priced if each.applies[calendar_month - 1].any()]
    always = [each for each in in_force if each.applies[calendar_month - 1].all()]
    sometimes = [each for each in in_force if each not in always]
    if not always and tariff.is_tiered and any(period.is_per_kw for period in tariff.periods):
        all_hours = np.ones(WEEK_SHAPE, dtype=bool)
        always = [DemandCharge("all hours", _FREE, all_hours, ratchets=tariff.tier_ratchets)]
    return always + sometimes


def rates_of(
    tariff: Tariff, charges: list[list[DemandCharge]], days: Floats, prices: Floats
) -> Rates:
    """The rates of months with these demand charges, days and `period_prices`."""
    ladders = [each.tiers for each in tariff.periods] + [each.tiers for each in tariff.demand]
    depth = max(map(len, ladders))
    demand = np.zeros((len(days), max(map(len, charges)), depth, 3))
    for month, in_force in enumerate(charges):
        demand[month, : len(in_force)] = _tier_table([each.tiers for each in in_force], depth)
        for slot, each in enumerate(in_force):
            if each.per_day:
                demand[month, slot, :, PRICE] *= days[month]
    demand[..., PRICE] *= tariff.tax_multiplier
    energy = _energy_tiers(tariff, depth)
    basis = np.array([_tier_basis(each) for each in tariff.periods[: len(energy)]], dtype=np.int64)
    surplus_loss = np.zeros(prices.shape)
    if tariff.net_metering:
        export_prices = [period.export_price for period in tariff.periods]
        # A surplus that earned more than an import costs would make the month's cost concave.
        surplus_loss[:] = (prices + energy[:, 0, PRICE] - export_prices).clip(0)
    return Rates(energy, basis, demand, days, surplus_loss)


def export_rates_of(tariff: Tariff, rates: Rates) -> Rates:
    """The same tiers, priced at what an export earns in each beyond the first tier's price."""
    tiers = rates.energy_tiers.copy()
    tiers[..., PRICE] = 0.0
    for row, period in enumerate(tariff.periods):
        for tier, price in enumerate(period.export_prices):
            tiers[row, tier, PRICE] = price - period.export_price
    return rates._replace(energy_tiers=tiers)
