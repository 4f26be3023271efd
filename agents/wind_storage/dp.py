"""The least expected cost, by dynamic programming over charge and price.

An hour costs price · drawn - max(price, 0) · wind. Demand cancels, and no move changes the wind's
revenue, so with y the price's factor the store solves

    V_t(R, y) = min over moves of  P_t(y) · drawn(move) + E[V_{t+1}(R', y') | y]

and the wind's expected revenue is added to it.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats, Integers, Observations
from battenv.jit import kernel
from battenv.parameters import Parameters, check_memory, integer
from battenv.problem import clip
from battenv.problems.wind_storage.kernels import (
    Device,
    Model,
    drawn_mwh,
    move_limits,
    next_charge_mwh,
)
from battenv.problems.wind_storage.problem import Situation, WindStorage
from battenv.solution import Solution

from ..common.interpolation import locate, value_at
from ..common.refinement import halved, refined
from .base import WindStorageAgent, for_task
from .chain import Chain, market_chain
from .levels import back_up, best_moves, charge_levels, coarse_level_count

#: The share of each factor's law that lies off the grid.
TAIL = 1e-8


class StoreValues(NamedTuple):
    """The store's expected cost from the next hour on, as hours × price nodes × levels."""

    levels: Floats
    price_nodes: Floats
    after: Floats


def solve_store(device: Device, levels: Floats, chain: Chain) -> StoreValues:
    after = np.zeros((*chain.prices.shape, len(levels)))
    for hour in range(len(after) - 1, 0, -1):
        before = back_up(device, levels, after[hour], chain.prices[hour])
        after[hour - 1] = chain.price_axis.transition @ before
    return StoreValues(levels, chain.price_axis.nodes, after)


def wind_revenues_after(chain: Chain) -> Floats:
    """The wind's expected revenue from the next hour on, as hours × price nodes × wind nodes."""
    after = np.zeros((*chain.prices.shape, len(chain.wind_mwh)))
    for hour in range(len(after) - 1, 0, -1):
        before = after[hour] + np.outer(np.maximum(chain.prices[hour], 0.0), chain.wind_mwh)
        after[hour - 1] = chain.price_axis.transition @ before @ chain.wind_axis.transition.T
    return after


def expected_cost(model: Model, chain: Chain, values: StoreValues) -> float:
    """The value of the episode's start."""
    price_axis, wind_axis = chain.price_axis, chain.wind_axis
    start = [price_axis.start]
    charge, price = np.array([model.initial_mwh]), chain.prices[0, start]
    total = best_moves(model.device, values.levels, values.after[0, start], charge, price)[1][0]
    price_law = np.eye(len(price_axis.nodes))[price_axis.start]
    wind_law = np.eye(len(wind_axis.nodes))[wind_axis.start]
    for prices in chain.prices:
        total -= (price_law @ np.maximum(prices, 0.0)) * (wind_law @ chain.wind_mwh)
        price_law, wind_law = price_law @ price_axis.transition, wind_law @ wind_axis.transition
    return float(total)


@kernel
def at_price_factors(table: Floats, nodes: Floats, hours: Integers, factors: Floats) -> Floats:
    """For each hour and factor, a row interpolated in a table of hours × price nodes × columns."""
    rows = np.empty((len(hours), table.shape[2]))
    for row in range(len(hours)):
        low, share = locate(nodes, factors[row])
        for column in range(table.shape[2]):
            below, above = table[hours[row], low, column], table[hours[row], low + 1, column]
            rows[row, column] = below + share * (above - below)
    return rows


@kernel
def _at_points(nodes: Floats, rows: Floats, points: Floats) -> Floats:
    values = np.empty(len(rows))
    for row in range(len(rows)):
        values[row] = value_at(nodes, rows[row], points[row])
    return values


@kernel
def apply_moves(device: Device, charges: Floats, requested: Floats) -> tuple[Floats, Floats]:
    """The energy drawn by the nearest feasible moves, and the charges that they leave."""
    drawn, left = np.empty_like(charges), np.empty_like(charges)
    for row in range(len(charges)):
        lowest, highest = move_limits(device, charges[row])
        move = clip(requested[row], lowest, highest)
        drawn[row], left[row] = drawn_mwh(device, move), next_charge_mwh(device, charges[row], move)
    return drawn, left


@dataclass(frozen=True, eq=False)
class DpSettings(Parameters):
    price_nodes: int = integer(401, at_least=5, at_most=4001)
    #: The wind's grid enters the value, and not the policy.
    wind_nodes: int = integer(201, at_least=5, at_most=4001)
    #: Fewer are used if they lose nothing: 17 for the default device.
    charge_levels: int = integer(81, at_least=3, at_most=4001)


class DpAgent(WindStorageAgent[DpSettings]):
    """The risk-neutral optimum."""

    settings_type = DpSettings
    revision = 2

    def __init__(self, problem: WindStorage, settings: DpSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self.values = StoreValues(**solution.arrays)

    @classmethod
    def solve(cls, problem: WindStorage, settings: DpSettings, executor: Executor) -> Solution:
        model = problem.model
        columns = len(charge_levels(model, settings.charge_levels)) + settings.wind_nodes
        needed_bytes = 8 * problem.horizon * settings.price_nodes * columns
        check_memory("hours, price_nodes, wind_nodes and charge_levels", needed_bytes)

        def on_grid(price_nodes: int, wind_nodes: int, levels: int) -> tuple[float, StoreValues]:
            chain = market_chain(problem, price_nodes, wind_nodes, TAIL)
            values = solve_store(model.device, charge_levels(model, levels), chain)
            return expected_cost(model, chain, values), values

        rough_count = coarse_level_count(model, settings.charge_levels)
        rough, _ = on_grid(halved(settings.price_nodes), halved(settings.wind_nodes), rough_count)
        cost, values = on_grid(settings.price_nodes, settings.wind_nodes, settings.charge_levels)
        certificate = for_task(refined(cost, rough), "mean", problem)
        return Solution(values._asdict(), {"expected_cost": cost}, certificate)

    def _after(self, now: Situation) -> Floats:
        values = self.values
        return at_price_factors(values.after, values.price_nodes, now.hour, now.price_factor)

    def _best(self, now: Situation) -> tuple[Floats, Floats]:
        device, levels = self.problem.model.device, self.values.levels
        return best_moves(device, levels, self._after(now), now.charge_mwh, now.price)

    def move_mwh(self, now: Situation) -> Floats:
        return self._best(now)[0]

    @cached_property
    def _wind_table(self) -> tuple[Floats, Floats]:
        """The wind's nodes and its revenues after each hour: too large to be worth storing."""
        sizes = self.settings.price_nodes, self.settings.wind_nodes
        chain = market_chain(self.problem, *sizes, TAIL)
        return chain.wind_axis.nodes, wind_revenues_after(chain)

    def _wind_revenue_to_go(self, now: Situation) -> Floats:
        wind_nodes, table = self._wind_table
        rows = at_price_factors(table, self.values.price_nodes, now.hour, now.price_factor)
        this_hour = np.maximum(now.price, 0.0) * self.problem.wind_mwh(now.wind_factor)
        return this_hour + _at_points(wind_nodes, rows, now.wind_factor)

    def cost_to_go(self, observations: Observations) -> Floats:
        now = self.problem.read(self.as_batch(observations))
        return self._best(now)[1] - self._wind_revenue_to_go(now)

    def action_cost(self, observations: Observations, actions: Floats) -> Floats:
        now, device = self.problem.read(self.as_batch(observations)), self.problem.model.device
        asked = np.asarray(actions, dtype=np.float64).reshape(len(now.hour))
        requested = asked * np.where(asked > 0, device.charge_mwh, device.discharge_mwh)
        drawn, left = apply_moves(device, now.charge_mwh, requested)
        later = _at_points(self.values.levels, self._after(now), left)
        return now.price * drawn + later - self._wind_revenue_to_go(now)
