"""The aging problem in the terms of the two-time-scale solver, and its two bounds.

The stock is the battery's life (see `battenv.problems.battery_aging.intraday`). That leaves the
charge held at midnight. The upper bound may forget it, since charge never hurts. The lower bound
must pay for it: with any function φ_d of charge, φ_d(0) = 0 and φ_d ≤ 0, the day's table

    P_d(p) = min over s of  [ min E(cost + p · wear + γ φ_{d+1}(charge at midnight)) − φ_d(s) ]

for a day that starts with charge s makes V_d(life) + φ_d(charge) a lower bound. It is tight where φ
is the true worth of charge, so φ is taken from a run of like days at a typical aging price.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.jit import kernel
from battenv.parameters import Parameters, check_memory, integer
from battenv.problems.battery_aging.intraday import (
    corner_kwh,
    priced_day,
    settled_day,
    tangent_at,
    top_aging_price,
    wear_per_kwh,
)
from battenv.problems.battery_aging.kernels import Model
from battenv.problems.battery_aging.problem import AgingProblem

from ..two_scale import (
    SNAPSHOTS,
    Decomposition,
    TwoScaleProblem,
    intraday_tables,
    solve_by_price,
    solve_by_resource,
)
from .lattice import budgeted_day

SETTLING_DAYS = 8
# Each pair of rates puts a corner in the price tables; with more rates the corners are slight.
MAX_RATES_WITH_CORNERS = 4
MAX_BUDGETS = 255


@dataclass(frozen=True, eq=False)
class BoundSettings(Parameters):
    """Grids. Finer ones tighten the bounds, which hold for any."""

    aging_prices: int = integer(25, at_least=2, at_most=1000)
    charge_nodes: int = integer(49, at_least=2, at_most=10_000)
    bands: int = integer(64, at_least=1, at_most=10_000)
    slopes: int = integer(96, at_least=3, at_most=10_000)


def seasons_by_day(site: Model) -> Integers:
    return np.resize(site.season_of_day, site.days)


def slow_problem(
    problem: AgingProblem, classes: Integers, price_factors: Floats | None = None
) -> TwoScaleProblem:
    """The problem from day to day; `price_factors`, one a day, replace the random offers."""
    site = problem.site
    known = price_factors is not None
    factors = site.price_factors if price_factors is None else price_factors[:, None]
    offers = problem.forecast_prices()[:, None] * factors
    return TwoScaleProblem.from_values(
        {
            "classes": classes,
            "full_stock": site.health_per_kwh * site.sizes_kwh,
            "renewal_costs": offers[:, :, None] * site.sizes_kwh,
            "offer_probabilities": [1.0] if known else site.price_probabilities,
            "discount": site.daily_discount,
            "start_kind": site.initial_size,
            "start_stock": site.initial_health_kwh,
        }
    )


def max_withdrawal_kwh(site: Model, highest_net_kw: Floats) -> Floats:
    """For each size, the most charge that a day can withdraw to some use.

    `highest_net_kw` is by season and step. A step withdraws or charges, never both.
    """
    step_kwh = site.sizes_kwh * site.power_per_kwh * site.step_hours
    demand_kwh = np.clip(highest_net_kw[..., None] * site.step_hours, 0.0, step_kwh)
    falls_kwh = np.minimum(demand_kwh / site.discharge_efficiency, site.sizes_kwh)
    served_kwh = np.cumsum(-np.sort(-falls_kwh, axis=1), axis=1)
    charging_steps = np.arange(len(site.tariff))[::-1, None]
    stored_kwh = site.sizes_kwh + charging_steps * step_kwh * site.charge_efficiency
    return np.minimum(served_kwh, stored_kwh).max(axis=(0, 1))


def aging_prices(site: Model, count: int) -> Floats:
    """Even prices up to the highest, and those at which one use of the battery stops paying."""
    top, rates = top_aging_price(site), np.unique(site.tariff)
    prices = np.linspace(0.0, top, count)
    if len(rates) <= MAX_RATES_WITH_CORNERS:
        sources = np.append(0.0, rates / site.charge_efficiency)
        margins = rates[:, None] * site.discharge_efficiency - sources
        prices = np.append(prices, np.clip(margins / wear_per_kwh(site), 0.0, top))
    return np.unique(prices)


def charge_worth(problem: AgingProblem, nodes: int) -> Floats:
    """Tangents of φ by season and size. After the last season come zeros, for the horizon's end."""
    site = problem.site
    per_life_kwh = problem.forecast_prices().mean() / site.health_per_kwh
    typical_price = min(per_life_kwh, 0.5 * top_aging_price(site))
    worth = np.zeros((len(site.net_kw) + 1, len(site.sizes_kwh), 2, nodes))
    for season, size in product(range(len(site.net_kw)), range(len(site.sizes_kwh))):
        worth[season, size] = settled_day(
            site, season, site.sizes_kwh[size], typical_price, worth[-1, size], SETTLING_DAYS
        )[0]
    return worth


@kernel
def _least_difference(cost: Floats, worth: Floats, capacity_kwh: float) -> float:
    """The minimum of one set of tangents less another: at an end, or a corner of the first."""
    nodes, least = cost.shape[1], np.inf
    per_kwh = (nodes - 1) / capacity_kwh if capacity_kwh > 0 else 0.0
    for node in range(nodes + 1):
        charge = 0.0 if node == 0 else capacity_kwh
        if 0 < node < nodes:
            charge = corner_kwh(cost, capacity_kwh, node)
        gap = tangent_at(cost, per_kwh, charge)[0] - tangent_at(worth, per_kwh, charge)[0]
        least = min(least, gap)
    return least


def _priced_table(
    site: Model, pairs: Integers, worth: Floats, prices: Floats, day_class: int, size: int
) -> list[float]:
    (season, following), capacity_kwh = pairs[day_class], site.sizes_kwh[size]
    midnight = site.daily_discount * worth[following, size]
    mornings = (priced_day(site, season, capacity_kwh, price, midnight)[0] for price in prices)
    return [_least_difference(cost, worth[season, size], capacity_kwh) for cost in mornings]


def price_decomposition(
    problem: AgingProblem, settings: BoundSettings, executor: Executor, snapshots: int = SNAPSHOTS
) -> tuple[Decomposition, Floats, Floats]:
    """The lower bound and its plan, with the aging prices and each season's table on them."""
    site, seasons = problem.site, seasons_by_day(problem.site)
    # The worth of charge changes with the season, so a season's last day is a class of its own.
    neighbours = np.column_stack([seasons, np.append(seasons[1:], len(site.net_kw))])
    pairs, classes = np.unique(neighbours, axis=0, return_inverse=True)
    slow, prices = slow_problem(problem, classes), aging_prices(site, settings.aging_prices)
    worth = charge_worth(problem, settings.charge_nodes)
    tables = intraday_tables(slow, partial(_priced_table, site, pairs, worth, prices), executor)
    max_wear_kwh = wear_per_kwh(site) * max_withdrawal_kwh(site, site.net_kw.max(axis=2))
    lower = solve_by_price(
        slow,
        prices,
        tables,
        max_wear_kwh,
        bands=settings.bands,
        slopes=settings.slopes,
        snapshots=snapshots,
    )
    first_of_season = np.unique(seasons, return_index=True)[1]
    return lower, prices, tables[classes[first_of_season]]


def resource_decomposition(
    problem: AgingProblem, budgets_per_cycle: int, cells_per_budget: int, executor: Executor
) -> tuple[Decomposition, Floats, Floats]:
    """The upper bound and its plan, with each season's table by budget and the levels."""
    site, cells = problem.site, budgets_per_cycle * cells_per_budget
    slow = slow_problem(problem, seasons_by_day(site))
    cycles = (max_withdrawal_kwh(site, site.net_kw.max(axis=2)) * site.per_size_kwh).max()
    widest = min(max(math.ceil(cycles * budgets_per_cycle), 1), MAX_BUDGETS) * cells_per_budget
    seasons, sizes = slow.class_count, len(site.sizes_kwh)
    level_rows = len(site.net_kw) * sizes * len(site.tariff)
    check_memory("budgets_per_cycle", 48.0 * (cells + widest) * (cells + level_rows))
    found = intraday_tables(slow, partial(_budgeted_table, site, cells, widest), executor)
    tables = found[..., : widest + 1 : cells_per_budget]
    levels = np.zeros((len(site.net_kw), sizes, len(site.tariff), cells + widest + 1, 2))
    levels[:seasons] = found[..., widest + 1 :].reshape(seasons, *levels.shape[1:])
    unit_kwh = wear_per_kwh(site) * site.sizes_kwh / budgets_per_cycle
    return solve_by_resource(slow, unit_kwh, tables), tables, levels


def _budgeted_table(site: Model, cells: int, widest: int, season: int, size: int) -> Floats:
    """The day's costs and then its levels, in one row."""
    return np.concatenate(budgeted_day(site, cells, widest, season, size), axis=None)
