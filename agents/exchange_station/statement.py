"""The station as a linear dynamic program whose optimum is a lower bound on the real one.

It relaxes the environment in three ways, none of which can raise the cost: batteries may be split,
the station chooses whom to serve, and the Poisson law gives way to its conditional means over a
partition (the cost is convex in the demand, so Jensen's inequality applies).
"""

from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.problems.exchange_station.arrivals import poisson_chances
from battenv.problems.exchange_station.problem import ExchangeStation

from .. import ace

#: A cell less likely than this joins its neighbour, so that the LP stays well scaled.
_LEAST_CHANCE = 1e-4


class Scenarios(NamedTuple):
    probabilities: Floats
    #: Scenarios × levels below full.
    customers: Floats


def _bands(chances: Floats, count: int) -> Floats:
    """The band of each value, spaced as the best quantiser is: by the cube root of the density."""
    spacing = np.cbrt(chances)
    return np.floor(count * (spacing.cumsum() - spacing / 2) / spacing.sum()).clip(0, count - 1)


def conditional_means(rates: Floats, count_bands: int, mix_bands: int) -> Scenarios:
    """Cut a stage's arrivals into bands by their number, and those by the bars that they need."""
    bars, total = len(rates), float(rates.sum())
    if total == 0:
        return Scenarios(np.ones(1), np.zeros((1, bars)))
    by_count = poisson_chances(total)
    band_of_count = _bands(by_count, count_bands).astype(int)
    needs, shares = np.arange(bars, 0, -1), rates / total
    chances = np.zeros((count_bands, mix_bands))
    sums = np.zeros((count_bands, mix_bands, bars))
    # The law of the bars that `count` customers need.
    by_need, chances[band_of_count[0], 0] = np.ones(1), by_count[0]
    for count in range(1, len(by_count)):
        # Split by the last customer's level; by symmetry the others' levels have the same law.
        parts = np.array([np.pad(by_need, (need, bars - need)) for need in needs]) * shares[:, None]
        by_need = parts.sum(axis=0)
        cells = band_of_count[count], _bands(by_need, mix_bands).astype(int)
        np.add.at(chances, cells, by_count[count] * by_need)
        np.add.at(sums, cells, by_count[count] * count * parts.T)
    likely = np.flatnonzero(chances.ravel() >= min(_LEAST_CHANCE, chances.max()))
    joins = np.abs(np.arange(chances.size)[:, None] - likely).argmin(axis=1)
    merged = np.eye(len(likely))[joins].T
    probabilities = merged @ chances.ravel()
    return Scenarios(probabilities, merged @ sums.reshape(-1, bars) / probabilities[:, None])


def station_stage(
    problem: ExchangeStation, stage: int, scenarios: Scenarios, unit: float = 1.0
) -> ace.Stage:
    """The state is the batteries below full; then come those charged, discharged and swapped."""
    model, bars = problem.model, problem.model.bars
    same, above, none = np.eye(bars), np.eye(bars, k=-1), np.zeros((bars, bars))
    every, full_only = np.ones((1, bars)), same[-1:]
    bar_cost = np.outer(model.prices[stage] * model.kwh_per_bar, every)
    gain = np.broadcast_to(model.bar_price * np.arange(bars, 0, -1) + model.penalty, bar_cost.shape)
    cost = np.hstack([0 * bar_cost, bar_cost, -model.sellback_share * bar_cost, -gain])
    transition = np.hstack([same, above - same, same - above, same])
    # No level gives up more than it holds; the full ones are those that the state leaves out.
    constraints = np.block([[-same, same, above, none], [every, 0 * every, full_only, every]])
    unlimited = np.full((len(scenarios.customers), 2 * bars), np.inf)
    upper = np.hstack([unlimited, scenarios.customers])
    kept = np.repeat([True, True, problem.is_selling, True], bars)
    expected_customers = float(scenarios.probabilities @ scenarios.customers.sum(axis=1))
    return ace.Stage(
        decisions=len(problem.action_names),
        cost=cost[:, kept] / unit,
        transition=transition[:, kept],
        constraints=constraints[:, kept],
        limits=np.append(np.zeros(bars), model.batteries),
        upper=upper[:, kept[bars:]],
        probabilities=scenarios.probabilities,
        constant=model.penalty * expected_customers / unit,
    )


def stage_scenarios(problem: ExchangeStation, count_bands: int, mix_bands: int) -> list[Scenarios]:
    rates, of_stage = np.unique(problem.parameters.stage_rates, axis=0, return_inverse=True)
    distinct = [conditional_means(row, count_bands, mix_bands) for row in rates]
    return [distinct[index] for index in of_stage.ravel()]


def station_model(
    problem: ExchangeStation, scenarios: list[Scenarios], unit: float = 1.0
) -> ace.Model:
    """The linear model, with its costs as multiples of `unit`."""
    bars = problem.model.bars
    return ace.Model(
        [station_stage(problem, stage, demand, unit) for stage, demand in enumerate(scenarios)],
        corners=problem.model.batteries * np.eye(bars + 1, bars, k=-1),
        price_transitions=problem.parameters.transitions,
    )
