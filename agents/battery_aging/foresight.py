"""A lower bound on an episode's cost with perfect foresight: its own price decomposition.

Every day is then a class of its own, with a known demand. Such a day needs no grid. Let x(v) be the
amount of charge whose marginal worth exceeds v. Going back one step, x(v) falls by what the step
can store at a cost below v, which is a gain, and rises by the demand it can serve at more than v.
Each v is on its own, and x changes only at the few prices of the tariff.
"""

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.jit import kernel, lean_kernel
from battenv.problems.battery_aging import kernels
from battenv.problems.battery_aging.intraday import HEIGHT, SLOPE, reach_kwh, wear_per_kwh
from battenv.problems.battery_aging.kernels import Model
from battenv.problems.battery_aging.problem import AgingProblem
from battenv.simulation.batch import Batch

from ..two_scale import solve_by_price
from .bounds import aging_prices, charge_worth, max_withdrawal_kwh, seasons_by_day, slow_problem

AGING_PRICES = 7
BANDS, SLOPES = 12, 48
UP, FREE, DOWN = range(3)


@lean_kernel
def _follow(model: Model, key: np.uint64, state: Floats, net_kw: Floats, factors: Floats) -> None:
    for day in range(model.days):
        for step in range(len(model.tariff)):
            net_kw[day, step], factors[day] = state[0, kernels.NET], state[0, kernels.FACTOR]
            kernels.advance(model, key, state, 0, 0.0, 0)


def episode_noise(problem: AgingProblem, seed: int) -> tuple[Floats, Floats]:
    """An episode's net demand by day and step, and its battery price factors by day."""
    site, batch = problem.site, Batch(problem, 1)
    batch.start(seeds=np.array([seed], dtype=np.uint64))
    net_kw, factors = np.empty((site.days, len(site.tariff))), np.empty(site.days)
    _follow(site, batch.keys[0], batch.state, net_kw, factors)
    return net_kw, factors


@lean_kernel
def _subtract_gains(
    model: Model,
    reach: Floats,
    wear_cost: float,
    worths: Floats,
    ends: tuple[float, float],
    wanted: Floats,
    costs: Floats,
) -> None:
    """Take off `costs`, by size, what is gained between each two neighbouring `worths`."""
    sizes_kwh, (morning_worth, midnight_worth) = model.sizes_kwh, ends
    for above in range(1, len(worths)):
        width, worth = worths[above] - worths[above - 1], (worths[above] + worths[above - 1]) / 2
        if width == 0:
            continue
        for size in range(len(wanted)):
            wanted[size] = sizes_kwh[size] if worth < midnight_worth else 0.0
        for step in range(len(model.tariff) - 1, -1, -1):
            buys = model.tariff[step] < worth * model.charge_efficiency
            serves = model.tariff[step] * model.discharge_efficiency - wear_cost > worth
            supply, demand = reach[step, UP if buys else FREE], reach[step, DOWN]
            for size in range(len(wanted)):
                stored = min(wanted[size], supply[size])
                costs[size] -= width * stored
                served = demand[size] if serves else 0.0
                wanted[size] = min(wanted[size] - stored + served, sizes_kwh[size])
        if worth > morning_worth:
            for size in range(len(wanted)):
                costs[size] -= width * wanted[size]


@kernel
def _known_day(
    model: Model, net_kw: Floats, prices: Floats, worths: Floats, ends: tuple[float, float]
) -> Floats:
    """The day's table by aging price and size, with charge bought and sold at `ends`."""
    sizes, idle_cost = len(model.sizes_kwh), 0.0
    reach, wanted = np.empty((len(net_kw), 3, sizes)), np.empty(sizes)
    for step in range(len(net_kw)):
        idle_cost += model.tariff[step] * model.step_hours * max(net_kw[step], 0.0)
        for size in range(sizes):
            found = reach_kwh(model, model.sizes_kwh[size], net_kw[step])
            reach[step, UP, size], reach[step, FREE, size], reach[step, DOWN, size] = found
    table = np.full((len(prices), sizes), idle_cost)
    for row in range(len(prices)):
        wear_cost = prices[row] * wear_per_kwh(model)
        _subtract_gains(model, reach, wear_cost, worths[row], ends, wanted, table[row])
    return table


def _turning_worths(site: Model, prices: Floats, ends: tuple[float, float]) -> Floats:
    """For each aging price, the rising worths at which x can change, up to where it is 0."""
    rates = np.unique(site.tariff)
    earnings = rates * site.discharge_efficiency - prices[:, None] * wear_per_kwh(site)
    others = np.tile([0.0, *ends, *(rates / site.charge_efficiency)], (len(prices), 1))
    highest = np.maximum(earnings[:, -1:], ends[1])
    return np.clip(np.sort(np.hstack([earnings, others])), 0.0, highest)


def _worth_per_kwh(problem: AgingProblem) -> Floats:
    """A price for the charge that each day starts with. Any prices would give a bound."""
    middle = len(problem.site.sizes_kwh) // 2
    full = charge_worth(problem, 9)[:, middle, :, -1]
    by_season = -(full[:, HEIGHT] / problem.site.sizes_kwh[middle] + full[:, SLOPE])
    worth = np.append(np.maximum(by_season, 0.0)[seasons_by_day(problem.site)], 0.0)
    worth[0] = max(worth.max(), problem.site.tariff.max())  # too dear: the first day starts empty
    return worth


def foresight_costs(problem: AgingProblem, seeds: Keys) -> Floats:
    """For each seed, a cost that no controller can beat, even one that knows the episode."""
    site, worth = problem.site, _worth_per_kwh(problem)
    prices, costs = aging_prices(site, AGING_PRICES), []
    day_ends = list(zip(worth[:-1], site.daily_discount * worth[1:], strict=True))
    worths = {ends: _turning_worths(site, prices, ends) for ends in set(day_ends)}
    for seed in seeds:
        net_kw, factors = episode_noise(problem, seed)
        tables = [
            _known_day(site, day_kw, prices, worths[ends], ends).T
            for day_kw, ends in zip(net_kw, day_ends, strict=True)
        ]
        slow = slow_problem(problem, np.arange(site.days), factors)
        max_wear_kwh = wear_per_kwh(site) * max_withdrawal_kwh(site, net_kw.max(axis=0)[None])
        found = solve_by_price(
            slow, prices, tables, max_wear_kwh, bands=BANDS, slopes=SLOPES, samples=2
        )
        costs.append(found.bound)
    return np.array(costs)
