"""The least CVaR or VaR on a finite chain, by augmenting the state with the cost so far.

With C the episode's cost, β the level and v a threshold,

    min CVaR = min over v of  v + min E[max(C - v, 0)] / (1 - β)     (Rockafellar and Uryasev)
    min VaR  = the least v with  min P(C > v) <= 1 - β.

Each inner minimum is an expectation, so it has a dynamic program over the hour, charge, price,
wind and the excess z = cost so far - v. One backward pass serves every v, which only sets the
first z.

The values would fill gigabytes. What a policy needs of them is the worth of each level of charge,
and that differs smoothly from its worth in expectation. So the policy keeps that difference, the
risk premium, on a sparser grid, and adds it to the risk-neutral values.
"""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, kernel
from battenv.problems.wind_storage.kernels import Device, Model, drawn_mwh

from ..common.interpolation import locate, value_at
from ..information_relaxation import drawn_weights
from .chain import Chain
from .dp import solve_store
from .tail_backup import Tail, Values, back_up_tail, list_moves, risk_premiums

Measure = Literal["cvar", "var"]

#: The most price nodes, wind nodes and excesses at which the premiums are kept.
KEPT_NODES = 21, 7, 33
#: Smaller chances are dropped and smaller values raised, since subnormal products are slow.
_NEGLIGIBLE = 1e-13
# Columns of the states that `add_premiums` takes.
_CHARGE, _PRICE, _PRICE_FACTOR, _WIND_FACTOR, _EXCESS = range(5)


class Premiums(NamedTuple):
    levels: Floats
    price_nodes: Floats
    wind_nodes: Floats
    excesses: Floats
    #: Hours × price nodes × wind nodes × excesses × gaps between levels.
    table: NDArray[np.int16]
    #: Hours × price nodes. A premium is table · unit · (1 + exp(price factor)): it grows with the
    #: price, and what is left is fit to interpolate.
    unit: Floats


class TailSolution(NamedTuple):
    risk: float
    threshold: float
    premiums: Premiums


def _kept(size: int, at_most: int) -> Integers:
    return np.rint(np.linspace(0, size - 1, min(size, at_most))).astype(np.int64)


def _expectation(chain: Chain, values: Values, floor: float, out: Values) -> None:
    """Write the expectation over next hour's price and wind to `out`."""
    by_price, by_wind = (
        np.where(axis.transition > _NEGLIGIBLE, axis.transition, 0.0).astype(values.dtype)
        for axis in (chain.price_axis, chain.wind_axis)
    )
    prices, winds = values.shape[:2]
    np.matmul(by_price, values.reshape(prices, -1), out=out.reshape(prices, -1))
    for block in out.reshape(prices, winds, -1):  # each fits in the processor's cache
        np.maximum(by_wind @ block, floor, out=block)


class Stage(NamedTuple):
    """An hour's values. The next stage overwrites the arrays."""

    hour: int
    tail: Tail
    #: The expected cost after the move, as price nodes × levels.
    neutral: Floats
    after: Values
    before: Values


def tail_stages(
    model: Model,
    levels: Floats,
    chain: Chain,
    excesses: Floats,
    measure: Measure,
    precision: type[np.floating],
) -> Iterator[Stage]:
    """The backward pass, from the last hour to the first."""
    spacing = float(excesses[1] - excesses[0])
    if measure == "cvar":
        tail, final_loss = Tail(spacing, spacing, np.inf), np.maximum(excesses, 0.0)
    else:
        tail, final_loss = Tail(spacing, 1.0, 1.0), np.clip(excesses / spacing + 0.5, 0.0, 1.0)
    moves, neutral = list_moves(model.device, levels), solve_store(model.device, levels, chain)
    rows = len(chain.price_axis.nodes), len(chain.wind_axis.nodes), len(levels), 1
    after = np.tile(final_loss.astype(precision), rows)
    before = np.empty_like(after)
    for hour in reversed(range(model.hours)):
        if hour + 1 < model.hours:
            _expectation(chain, before, _NEGLIGIBLE * tail.rise_per_node, after)
        expected = neutral.after[hour]
        back_up_tail(after, expected, moves, chain.prices[hour], chain.wind_mwh, tail, before)
        yield Stage(hour, tail, expected, after, before)


def _best_threshold(
    measure: Measure, excesses: Floats, losses: Floats, level: float
) -> tuple[float, float]:
    """The least risk and its threshold, from the expected loss at each first excess."""
    if measure == "var":
        threshold = -float(np.interp(1 - level, np.maximum.accumulate(losses), excesses))
        return threshold, threshold
    risks = losses / (1 - level) - excesses
    return float(risks.min()), -float(excesses[risks.argmin()])


def solve_tail(
    model: Model,
    levels: Floats,
    chain: Chain,
    excesses: Floats,
    measure: Measure,
    level: float,
    precision: type[np.floating] = np.float64,
) -> TailSolution:
    """Solve on an even grid of `excesses`, which should hold every one that matters."""
    axes = chain.price_axis.nodes, chain.wind_axis.nodes, excesses
    prices, winds, nodes = map(_kept, map(len, axes), KEPT_NODES)
    table = np.empty((model.hours, len(prices), len(winds), len(nodes), len(levels) - 1), np.int16)
    unit = np.empty((model.hours, len(prices)))
    for stage in tail_stages(model, levels, chain, excesses, measure, precision):
        premiums = risk_premiums(stage.after, stage.neutral, (prices, winds, nodes), stage.tail)
        least = _NEGLIGIBLE * stage.tail.spacing
        steps = np.abs(premiums).max(axis=(1, 2, 3), initial=least) / np.iinfo(np.int16).max
        table[stage.hour] = np.rint(premiums / steps[:, None, None, None])
        unit[stage.hour] = steps / (1 + np.exp(axes[0][prices]))
    first = stage.before[chain.price_axis.start, chain.wind_axis.start].astype(np.float64)
    losses = drawn_weights(levels, np.array([model.initial_mwh]))[0] @ first
    kept = Premiums(levels, axes[0][prices], axes[1][winds], excesses[nodes], table, unit)
    return TailSolution(*_best_threshold(measure, excesses, losses, level), kept)


@inlined
def _premium(
    premiums: Premiums,
    hour: int,
    price: tuple[int, float],
    wind: tuple[int, float],
    excess: float,
    gap: int,
) -> float:
    table, total = premiums.table, 0.0
    low, share = locate(premiums.excesses, excess)
    for price_node, price_weight in ((price[0], 1 - price[1]), (price[0] + 1, price[1])):
        for wind_node, wind_weight in ((wind[0], 1 - wind[1]), (wind[0] + 1, wind[1])):
            below = table[hour, price_node, wind_node, low, gap]
            above = table[hour, price_node, wind_node, low + 1, gap]
            weight = price_weight * wind_weight * premiums.unit[hour, price_node]
            total += weight * ((1 - share) * below + share * above)
    return total


@kernel
def add_premiums(
    device: Device,
    premiums: Premiums,
    hours: Integers,
    states: Floats,
    levels: Floats,
    values: Floats,
) -> None:
    """Turn rows of risk-neutral `values` at `levels` into ones that rank moves as the risk does.

    A row of `states` is the charge, price, price factor, wind factor, and the excess after this
    hour's wind is sold.
    """
    worth = np.zeros(len(premiums.levels))
    for row in range(len(hours)):
        charge_mwh, price, excess = states[row, _CHARGE], states[row, _PRICE], states[row, _EXCESS]
        price_factor, wind_factor = states[row, _PRICE_FACTOR], states[row, _WIND_FACTOR]
        at_price = locate(premiums.price_nodes, price_factor)
        at_wind = locate(premiums.wind_nodes, wind_factor)
        growth = 1 + math.exp(price_factor)
        for gap in range(len(worth) - 1):
            move = premiums.levels[gap] - device.retention * charge_mwh
            excess_there = excess + price * drawn_mwh(device, move)
            premium = _premium(premiums, hours[row], at_price, at_wind, excess_there, gap)
            worth[gap + 1] = worth[gap] + growth * premium
        for level in range(len(levels)):
            values[row, level] -= value_at(premiums.levels, worth, levels[level])
