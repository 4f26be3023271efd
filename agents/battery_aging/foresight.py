"""A lower bound on an episode's cost with perfect foresight: its own price decomposition.

Every day is then a class of its own, with a known demand. Such a day needs no grid. Let x(v) be the
amount of charge whose marginal worth exceeds v. Going back one step, x(v) falls by what the step
can store at a cost below v, which is a gain, and rises by the demand it can serve at more than v.
Each v is on its own, and x changes only at the few prices of the tariff.
"""

import numpy as np

from battenv.arrays import Floats, Keys
from battenv.jit import kernel
from battenv.noise import episode_keys
from battenv.problems.battery_aging import kernels
from battenv.problems.battery_aging.intraday import HEIGHT, SLOPE, reach_kwh, wear_per_kwh
from battenv.problems.battery_aging.kernels import Model
from battenv.problems.battery_aging.problem import AgingProblem

from ..two_scale import solve_by_price
from .bounds import aging_prices, charge_worth, max_withdrawal_kwh, seasons_by_day, slow_problem

AGING_PRICES = 7
BANDS, SLOPES = 12, 48


@kernel
def episode_noise(model: Model, key: np.uint64) -> tuple[Floats, Floats]:
    """An episode's net demand by day and step, and its battery price factors by day."""
    state, keys = np.zeros((1, kernels.RECORD + 1)), np.full(1, key, dtype=np.uint64)
    net_kw, factors = np.empty((model.days, len(model.tariff))), np.empty(model.days)
    kernels.start(model, keys, np.zeros(1, dtype=np.int64), state)
    for day, step in np.ndindex(net_kw.shape):
        net_kw[day, step], factors[day] = state[0, kernels.NET], state[0, kernels.FACTOR]
        kernels.advance(model, keys[0], state, 0, 0.0, 0)
    return net_kw, factors


@kernel
def _known_day(
    model: Model, net_kw: Floats, prices: Floats, morning_worth: float, midnight_worth: float
) -> Floats:
    """The day's table by size and aging price, with charge bought and sold at these worths."""
    sizes_kwh, steps = model.sizes_kwh, len(net_kw)
    up, free, down = np.empty((3, steps, len(sizes_kwh)))
    for step, size in np.ndindex(up.shape):
        reach = reach_kwh(model, sizes_kwh[size], net_kw[step])
        up[step, size], free[step, size], down[step, size] = reach
    idle_cost = model.step_hours * (np.maximum(net_kw, 0.0) * model.tariff).sum()
    table, rates = np.full((len(prices), len(sizes_kwh)), idle_cost), np.unique(model.tariff)
    wanted, ends = np.empty(len(sizes_kwh)), np.array([0.0, morning_worth, midnight_worth])
    for column in range(len(prices)):
        wear_cost, costs = prices[column] * wear_per_kwh(model), table[column]
        earnings = np.maximum(rates * model.discharge_efficiency - wear_cost, 0.0)
        worths = np.sort(np.concatenate((ends, rates / model.charge_efficiency, earnings)))
        for above in range(1, len(worths)):
            width, worth = (
                worths[above] - worths[above - 1],
                (worths[above] + worths[above - 1]) / 2,
            )
            if width == 0 or worth > max(earnings[-1], midnight_worth):
                continue
            for size in range(len(wanted)):
                wanted[size] = sizes_kwh[size] * (worth < midnight_worth)
            for step in range(steps - 1, -1, -1):
                buys = model.tariff[step] < worth * model.charge_efficiency
                serves = 1.0 * (model.tariff[step] * model.discharge_efficiency - wear_cost > worth)
                supply, demand = (up if buys else free)[step], down[step]
                for size in range(len(wanted)):
                    stored = min(wanted[size], supply[size])
                    costs[size] -= width * stored
                    wanted[size] = min(
                        wanted[size] - stored + serves * demand[size], sizes_kwh[size]
                    )
            for size in range(len(wanted)):
                costs[size] -= width * wanted[size] * (worth > morning_worth)
    return table.T


def _worth_per_kwh(problem: AgingProblem) -> Floats:
    """A price for the charge that each day starts with. Any prices would give a bound."""
    middle = len(problem.site.sizes_kwh) // 2
    full = charge_worth(problem, 9)[:, middle, :, -1]
    by_season = -(full[:, HEIGHT] / problem.site.sizes_kwh[middle] + full[:, SLOPE])
    return np.append(np.maximum(by_season, 0.0)[seasons_by_day(problem.site)], 0.0)


def foresight_costs(problem: AgingProblem, seeds: Keys) -> Floats:
    """For each seed, a cost that no controller can beat, even one that knows the episode."""
    site, worth = problem.site, _worth_per_kwh(problem)
    prices, costs = aging_prices(site, AGING_PRICES), []
    for key in episode_keys(seeds):
        net_kw, factors = episode_noise(site, key)
        tables = [
            _known_day(site, net_kw[day], prices, worth[day], site.daily_discount * worth[day + 1])
            for day in range(site.days)
        ]
        slow = slow_problem(problem, np.arange(site.days), factors)
        max_wear_kwh = wear_per_kwh(site) * max_withdrawal_kwh(site, net_kw.max(axis=0)[None])
        found = solve_by_price(
            slow, prices, tables, max_wear_kwh, bands=BANDS, slopes=SLOPES, samples=2
        )
        costs.append(found.bound)
    return np.array(costs)
