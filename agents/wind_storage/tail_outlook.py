"""The chance that an episode ends in the tail, as an exact martingale, and penalties to match.

`cvar-dp`'s value U(excess) has that chance as its slope. So for each chance p it gives the excess
Z at which the slope is p, and U(Z) / p − Z, the least CVaR of the cost to go over a tail of p.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from battenv.arrays import Floats
from battenv.jit import inlined, lean_kernel
from battenv.problem import clip
from battenv.problems.wind_storage.kernels import Model

from ..common.interpolation import locate, locate_even
from ..information_relaxation import on_grid
from .chain import Chain
from .levels import back_up
from .relaxation import NodeWeights
from .tail import tail_stages
from .tail_backup import Values

#: The chances that are tabulated have whole log odds, from the lowest.
_LOWEST_LOG_ODDS, _CHANCE_COUNT = -9.0, 15
#: Keeps every chance strictly between 0 and 1.
_LOG_ODDS_LIMIT = 25.0
#: A pair of nodes that is less likely keeps the earlier chance, and has no penalty.
_LEAST_WEIGHT = 1e-11
_MATCHING_ROUNDS = 3
#: The CVaR to go lets each level have a tail of its own, so it bends more over the levels than a
#: cost under fixed weights does. Any share gives a true bound; this one was tuned on tuning seeds.
_DROPPED_BEND = 0.75


class Outlook(NamedTuple):
    """One hour's tables, for the state before its move."""

    #: Price nodes × wind nodes × levels × chances.
    excess: NDArray[np.float32]
    #: Price nodes × wind nodes × chances × levels.
    risk_to_go: NDArray[np.float32]
    #: The store's least expected cost, as price nodes × levels.
    neutral: Floats


@lean_kernel
def _tabulate(values: Values, excesses: Floats, chances: Floats, outlook: Outlook) -> None:
    spacing, last = excesses[1] - excesses[0], len(excesses) - 1
    neutral = outlook.neutral
    for price in range(values.shape[0]):
        for wind in range(values.shape[1]):
            for level in range(values.shape[2]):
                row, cell, earlier_slope = values[price, wind, level], 0, 0.0
                slope = (row[1] - row[0]) / spacing
                for column in range(len(chances)):
                    chance = chances[column]
                    while slope < chance:
                        cell, earlier_slope = cell + 1, slope
                        slope = (row[cell + 1] - row[cell]) / spacing if cell < last else 1.0
                    # Each slope belongs to the middle of its cell.
                    offset = (chance - earlier_slope) / (slope - earlier_slope) - 0.5
                    excess = excesses[cell] + offset * spacing
                    risk = (row[cell] + offset * spacing * chance) / chance - excess
                    if cell == last and level > 0:
                        # In a price spike, the excess that a fuller store can bear is off the grid.
                        worth = neutral[price, level - 1] - neutral[price, level]
                        excess = outlook.excess[price, wind, level - 1, column] + worth
                        risk = outlook.risk_to_go[price, wind, column, level - 1] - worth
                    outlook.excess[price, wind, level, column] = excess
                    outlook.risk_to_go[price, wind, column, level] = risk


def outlooks(model: Model, levels: Floats, chain: Chain, excesses: Floats) -> list[Outlook]:
    """Solve for the least CVaR on this grid, and keep each hour's tables."""
    chances, tables = expit(_LOWEST_LOG_ODDS + np.arange(_CHANCE_COUNT)), []
    market = len(chain.price_axis.nodes), len(chain.wind_axis.nodes)
    for stage in tail_stages(model, levels, chain, excesses, "cvar", np.float32):
        outlook = Outlook(
            excess=np.empty((*market, len(levels), _CHANCE_COUNT), np.float32),
            risk_to_go=np.empty((*market, _CHANCE_COUNT, len(levels)), np.float32),
            neutral=back_up(model.device, levels, stage.neutral, chain.prices[stage.hour]),
        )
        _tabulate(stage.before, excesses, chances, outlook)
        tables.append(outlook)
    return tables[::-1]


@inlined
def _guess(table: NDArray[np.float32], level: int, share: float, excess: float) -> float:
    """The chance of the tail at this excess, a share of the way from one level to the next."""
    below, above, column = table[level], table[level + 1], 1
    low, high = below[0] + share * (above[0] - below[0]), below[1] + share * (above[1] - below[1])
    while high < excess and column < _CHANCE_COUNT - 1:
        column += 1
        low, high = high, below[column] + share * (above[column] - below[column])
    steps = (excess - low) / (high - low) if high > low else math.copysign(math.inf, excess - low)
    log_odds = clip(_LOWEST_LOG_ODDS + column - 1 + steps, -_LOG_ODDS_LIMIT, _LOG_ODDS_LIMIT)
    return 1.0 / (1.0 + math.exp(-log_odds))


@inlined
def _match_mean(guesses: Floats, weights: Floats, chance: float) -> None:
    """Move guesses, within 0 and 1, until their weighted mean is `chance`.

    Their odds are scaled, so that a safe outcome stays safe. The last step is exact.
    """
    total = 0.0
    for node in range(len(guesses)):
        total += weights[node]
    for matching_round in range(_MATCHING_ROUNDS + 1):
        mean, spread = 0.0, 0.0
        for node in range(len(guesses)):
            mean += weights[node] * guesses[node]
            spread += weights[node] * guesses[node] * (1.0 - guesses[node])
        wanted = chance * total
        if matching_round < _MATCHING_ROUNDS:
            step = clip((wanted - mean) / spread, -1.0, 1.0) if spread > 0.0 else 0.0
            for node in range(len(guesses)):
                guesses[node] += step * guesses[node] * (1.0 - guesses[node])
        elif mean > wanted:
            for node in range(len(guesses)):
                guesses[node] *= wanted / mean
        elif mean < wanted:
            for node in range(len(guesses)):
                guesses[node] += (1.0 - guesses[node]) * ((wanted - mean) / (total - mean))


@inlined
def _add_risk_to_go(table: NDArray[np.float32], chance: float, times: float, sums: Floats) -> None:
    inside = clip(chance, 1e-12, 1.0 - 1e-12)
    column, share = locate_even(_CHANCE_COUNT, math.log(inside / (1 - inside)) - _LOWEST_LOG_ODDS)
    below, above = table[column], table[column + 1]
    for level in range(len(sums)):
        sums[level] += times * chance * ((1.0 - share) * below[level] + share * above[level])


class Reference(NamedTuple):
    """Where the reference policy stands on each path, before an hour's noise."""

    charge_mwh: Floats
    excess: Floats


@lean_kernel
def _reveal(
    outlook: Outlook,
    levels: Floats,
    reference: Reference,
    price: NodeWeights,
    wind: NodeWeights,
    scratch: Floats,
    chances: Floats,
    penalties: Floats,
    by_price: Floats,
) -> None:
    prices, winds = price.expected.shape[1], wind.expected.shape[1]
    guesses, weights = scratch[0], scratch[1]
    for path in range(len(chances)):
        level, share = locate(levels, reference.charge_mwh[path])
        count, earlier = 0, chances[path]
        for row in range(prices):
            for column in range(winds):
                weight = price.expected[path, row] * wind.expected[path, column]
                if weight > _LEAST_WEIGHT:
                    table = outlook.excess[row, column]
                    guesses[count] = _guess(table, level, share, reference.excess[path])
                    weights[count] = weight
                    count += 1
        _match_mean(guesses[:count], weights[:count], earlier)
        count, chance = 0, earlier
        for row in range(prices):
            for column in range(winds):
                weight = price.expected[path, row] * wind.expected[path, column]
                if weight > _LEAST_WEIGHT:
                    drawn, guess = price.drawn[path, row] * wind.drawn[path, column], guesses[count]
                    chance += drawn * (guess - earlier)
                    table = outlook.risk_to_go[row, column]
                    _add_risk_to_go(table, guess, drawn - weight, penalties[path])
                    by_price[path, row] += (drawn - weight) * guess
                    count += 1
        chances[path] = clip(chance, 0.0, 1.0)  # only rounding is clipped


def _beyond_tangent(levels: Floats, rows: Floats, charges: Floats) -> Floats:
    """Each row, less its tangent at that row's charge."""
    there = on_grid([levels], charges)
    slopes = there.read_rows(np.gradient(rows, levels, axis=1))
    return rows - there.read_rows(rows)[:, None] - slopes[:, None] * (levels - charges[:, None])


def reveal(
    outlook: Outlook,
    levels: Floats,
    reference: Reference,
    price: NodeWeights,
    wind: NodeWeights,
    earlier: Floats,
) -> tuple[Floats, Floats]:
    """Each path's chance of the tail once an hour's price and wind are seen, and its penalty.

    Both are interpolated from values at the nodes that are fixed an hour earlier. So whatever
    `outlook` holds, the chance's mean is exactly the `earlier` one and the penalty's is zero.

    Returns:
        The chances, and the surprise in chance × CVaR to go as paths × levels.
    """
    chances, penalties = earlier.copy(), np.zeros((len(earlier), len(levels)))
    scratch = np.empty((2, price.expected.shape[1] * wind.expected.shape[1]))
    by_price = np.zeros(price.expected.shape)
    _reveal(outlook, levels, reference, price, wind, scratch, chances, penalties, by_price)
    premiums = penalties - by_price @ outlook.neutral
    bend = _beyond_tangent(levels, premiums, reference.charge_mwh)
    return chances, penalties - _DROPPED_BEND * bend
