"""Dynamic programming for one borehole, on a grid of temperatures.

A month's cost is piecewise linear in the next temperature, and so is the interpolated value. Their
sum is least at a node, a limit or the cost's one kink, so the actions need no grid.
"""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from battenv.arrays import Floats, Integers
from battenv.errors import InputError
from battenv.jit import kernel
from battenv.parameters import Parameters, integer
from battenv.problem import clip
from battenv.problems.borehole.kernels import COOLING, HEATING, Model
from battenv.problems.borehole.parameters import MONTHS
from battenv.problems.borehole.problem import Borehole, Situation
from battenv.solution import Solution

from ..common.interpolation import locate_even
from ..common.refinement import halved, refined
from .base import Decisions, LookaheadAgent
from .dispatch import (
    CHARGE_KW,
    HEAT_KW,
    HIGHEST_KW,
    IDLE_C,
    LOWEST_KW,
    RATING_KW,
    dispatch,
    new_month,
    open_month,
)


@kernel
def _decide(model: Model, after: Floats, months: Integers, temperatures_c: Floats) -> Decisions:
    rows = len(months)
    best = Decisions(np.empty((rows, 1)), np.empty((rows, 1)), np.full(rows, np.inf))
    month, net_kw = new_month(1), np.zeros(1)
    table, nodes_per_c = month.boreholes, (after.shape[1] - 1) / (model.max_c - model.min_c)
    nodes_per_kw = nodes_per_c * model.c_per_kw
    for row in range(rows):
        open_month(model, months[row], temperatures_c[row], month)
        values, idle = after[months[row]], (table[0, IDLE_C] - model.min_c) * nodes_per_c
        lowest_kw, highest_kw = table[0, LOWEST_KW], table[0, HIGHEST_KW]
        both_full_kw = min(model.charge_kw, month.demand_kw[COOLING])
        both_full_kw -= min(table[0, RATING_KW], month.demand_kw[HEATING])
        first = int(idle + lowest_kw * nodes_per_kw)
        last = int(idle + highest_kw * nodes_per_kw) + 1
        # Before the nodes come the two places where the kink can be: at zero, if passing heat
        # through does not pay, or else where both flows are full.
        for node in range(first - 2, last + 1):
            kink_kw = both_full_kw if node == first - 1 else 0.0
            asked_kw = kink_kw if node < first else (node - idle) / nodes_per_kw
            net_kw[0] = clip(asked_kw, lowest_kw, highest_kw)
            below, share = locate_even(len(values), idle + net_kw[0] * nodes_per_kw)
            cost = dispatch(model, month, net_kw)
            cost += values[below] + share * (values[below + 1] - values[below])
            if cost < best.cost[row]:
                best.cost[row] = cost
                best.heat_kw[row, 0] = table[0, HEAT_KW]
                best.charge_kw[row, 0] = table[0, CHARGE_KW]
    return best


def _back_up(model: Model, nodes: int) -> tuple[Floats, float]:
    """The expected cost after each month, as months × nodes, and the year's expected cost."""
    grid_c = np.linspace(model.min_c, model.max_c, nodes)
    draws = nodes // 8 + 1 if model.groundwater_share else 1
    shares = model.groundwater_share * (np.arange(draws) + 0.5) / draws
    outcomes_c = grid_c + np.outer(shares, model.ground_c - grid_c)
    after, values = np.zeros((MONTHS, nodes)), np.zeros(nodes)
    for month in reversed(range(MONTHS)):
        after[month] = np.interp(outcomes_c, grid_c, values).mean(axis=0)
        values = _decide(model, after, np.full(nodes, month), grid_c.reshape(-1, 1)).cost
    return after, float(np.trapezoid(values) / (nodes - 1))


@dataclass(frozen=True, eq=False)
class DpSettings(Parameters):
    nodes: int = integer(1201, at_least=3, at_most=10_001)


class DpAgent(LookaheadAgent[DpSettings]):
    """The optimum for one borehole."""

    settings_type = DpSettings

    @classmethod
    def solve(cls, problem: Borehole, settings: DpSettings, executor: Executor) -> Solution:
        if problem.parameters.boreholes > 1:
            raise InputError(
                f"dp solves one borehole, got boreholes={problem.parameters.boreholes}; "
                "use moment-ddp, the reference of BoreholeField-v0"
            )
        after, cost = _back_up(problem.model, settings.nodes)
        certificate = refined(cost, _back_up(problem.model, halved(settings.nodes))[1])
        return Solution({"after": after}, {"expected_cost": cost}, certificate)

    def decide(self, now: Situation) -> Decisions:
        return _decide(
            self.problem.model, self.solution.arrays["after"], now.month, now.temperatures_c
        )

    def cost_after(self, left: Situation) -> Floats:
        model, after = self.problem.model, self.solution.arrays["after"]
        grid_c = np.linspace(model.min_c, model.max_c, after.shape[1])
        costs = np.empty(len(left.month))
        for month in np.unique(left.month):
            rows = left.month == month
            costs[rows] = np.interp(left.temperatures_c[rows, 0], grid_c, after[month])
        return costs
