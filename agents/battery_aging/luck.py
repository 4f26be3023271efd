"""Simulated costs with their luck taken out.

Luck is a sum of terms f(state, draw) − E f(state, ·), in which the state was fixed before the draw
and the expectation is over the environment's own atoms. So its mean is zero for any f, and the
nearer f is to the cost to go, the more of the noise it takes out.
"""

import numpy as np

from battenv.arrays import Floats, Keys, Observations
from battenv.evaluation.rollout import started_batch
from battenv.problem import COST
from battenv.problems.battery_aging import kernels
from battenv.problems.battery_aging.kernels import Model

from ..two_scale import Decomposition
from .decomposition import PriceAgent, demand_luck
from .dp import DpAgent


def _dp_luck(dp: DpAgent, state: Floats, column: int, atoms: Floats, chances: Floats) -> Floats:
    """`dp`'s cost to go, less its expectation over what one column of the state could have been."""
    possible = chances > 0
    imagined = np.repeat(state[None], 1 + np.count_nonzero(possible), axis=0)
    imagined[1:, :, column] = atoms[possible, None]
    rows = imagined.reshape(-1, state.shape[1])
    seen: Observations = np.empty((len(rows), len(dp.problem.observation_names)), dtype=np.float32)
    kernels.observe(dp.problem.site, rows, seen)
    values = dp.cost_to_go(seen).reshape(len(imagined), len(state))
    return values[0] - chances[possible] @ values[1:]


def dp_costs_less_luck(dp: DpAgent, seeds: Keys) -> Floats:
    """For each seed, `dp`'s cost less the luck of every draw, as its own values measure it."""
    site, batch, costs = dp.problem.site, started_batch(dp.problem, seeds), np.zeros(len(seeds))
    for clock in range(dp.problem.horizon):
        step = clock % len(site.tariff)
        now = int(batch.state[0, kernels.SEASON]), step
        demands = site.net_kw[now], site.net_probabilities[now]
        costs -= _dp_luck(dp, batch.state, kernels.NET, *demands)
        if step + 1 == len(site.tariff):
            offers = site.price_factors, site.price_probabilities
            costs -= _dp_luck(dp, batch.state, kernels.FACTOR, *offers)
        batch.set_actions(dp.predict(batch.observation)[0])
        batch.advance()
        costs += batch.outcome[COST]
    return costs


def _values_tomorrow(site: Model, found: Decomposition, day: int) -> Floats:
    """By size and sampled life, in the money of `day`: the nearest values that were kept."""
    row = min(int(np.searchsorted(found.value_days, day + 1)), len(found.value_days) - 1)
    return site.daily_discount * found.values[row]


def _offer_luck(agent: PriceAgent, found: Decomposition, day: int, state: Floats) -> Floats:
    """What the evening's offer adds to the cost to go, less its expectation."""
    site, plan = agent.problem.site, agent.policy.plan
    size = state[:, kernels.SIZE].astype(np.int64)
    life = state[:, kernels.HEALTH] + state[:, kernels.CHARGE] / site.charge_efficiency
    is_taken = life <= plan.renew_below[day][:, size]  # by offer and episode
    if not is_taken.any():
        return np.zeros(len(state))

    values, samples = _values_tomorrow(site, found, day), len(found.stock_shares)
    share = life * site.per_size_kwh[size] / site.health_per_kwh
    position = np.interp(share, found.stock_shares, np.arange(samples))
    below = np.minimum(position.astype(np.int64), samples - 2)
    kept = values[size, below] + (position - below) * np.diff(values)[size, below]
    bought = plan.kind_to_buy[day]
    paid = state[0, kernels.FORECAST] * site.price_factors * site.sizes_kwh[bought]
    added = np.where(is_taken, (paid + values[bought, -1])[:, None] - kept, 0.0)

    # Offers of one price are planned alike, so the first of them stands for all.
    drawn = (site.price_factors[:, None] == state[:, kernels.FACTOR]).argmax(axis=0)
    luck = added[drawn, np.arange(len(state))] - site.price_probabilities @ added
    return luck * state[:, kernels.DISCOUNT]


def price_costs_less_luck(agent: PriceAgent, found: Decomposition, seeds: Keys) -> Floats:
    """For each seed, the agent's cost less the luck of its demand and, by `found`, its offers."""
    batch = started_batch(agent.problem, seeds)
    costs, luck = np.zeros(len(seeds)), demand_luck(agent.problem, seeds)
    for day in agent.evenings(batch, costs):
        luck += _offer_luck(agent, found, day, batch.state)
    return costs - luck
