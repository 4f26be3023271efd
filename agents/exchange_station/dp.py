"""The exact optimum in whole batteries, by backward induction over every inventory.

Within a stage the full batteries are of two kinds, those in stock and those just charged, so an
inventory is then a way to put the batteries into M + 2 places. Every event moves one battery
between two places, and both the best decision and the expectation become passes over that table.
"""

import math
from concurrent.futures import Executor

import numpy as np
from numpy.typing import NDArray

from battenv.agent import Agent
from battenv.arrays import Floats, Integers, Observations
from battenv.certificate import Certificate
from battenv.errors import InputError
from battenv.jit import kernel, lean_kernel
from battenv.parameters import Parameters, check_memory
from battenv.problems.exchange_station.arrivals import poisson_chances
from battenv.problems.exchange_station.problem import ExchangeStation
from battenv.solution import Solution

Links = NDArray[np.int32]
#: Arrivals less likely than this are left out, which moves the value by less than rounding does.
_NEGLIGIBLE = 1e-16


def _ways(batteries: int, places: int) -> Integers:
    """Row k, column n: the ways to put fewer than n batteries into k + 1 places."""
    counts = range(batteries + 1)
    return np.array([[math.comb(n + k, k + 1) for n in counts] for k in range(places - 1)])


def _ranks(ways: Integers, inventories: Integers) -> Integers:
    """The position of each inventory in the table, which rises with each running total."""
    return ways[np.arange(len(ways)), inventories[:, :-1].cumsum(axis=1)].sum(axis=1)


@kernel
def _links(ways: Integers, size: int, source: int, target: int) -> Links:
    """Where moving one battery between two places leads from each inventory, or -1."""
    links, totals = np.empty(size, np.int32), np.zeros(len(ways) + 2, np.int64)
    totals[-1], change = ways.shape[1] - 1, 1 if source > target else -1
    for rank in range(size):
        links[rank] = -1
        if totals[source + 1] > totals[source]:
            links[rank] = rank
            for place in range(min(source, target), max(source, target)):
                total = totals[place + 1]
                links[rank] += ways[place, total + change] - ways[place, total]
        place = 1
        while place < len(ways) and totals[place] == totals[place + 1]:
            totals[place], place = 0, place + 1
        totals[place] += 1
    return links


@lean_kernel
def _serve_one(
    after: Floats, links: Links, shares: Floats, gains: Floats, penalty: float, before: Floats
) -> None:
    """The cost to come before one more customer, whose level has these chances."""
    for rank in range(len(after)):
        if links[0, rank] < 0:
            before[rank] = penalty + after[rank]
        else:
            total = 0.0
            for level in range(len(shares)):
                total += shares[level] * (after[links[level, rank]] - gains[level])
            before[rank] = total


@lean_kernel
def _move_best(values: Floats, links: Links, cost: float, rising: bool, counts: Links) -> None:
    """Move batteries one at a time for as long as that pays. Links lead to ranks already done."""
    for index in range(len(values)):
        rank = index if rising else len(values) - 1 - index
        link = links[rank]
        counts[rank] = 0
        if link >= 0 and cost + values[link] < values[rank]:
            values[rank], counts[rank] = cost + values[link], counts[link] + 1


@lean_kernel
def _follow(ranks: Integers, links: Links, counts: Links, moved: Links) -> None:
    for row in range(len(ranks)):
        moved[row] = counts[ranks[row]]
        for _ in range(moved[row]):
            ranks[row] = links[ranks[row]]


class _Table:
    """The inventories within a stage. Place M holds the stock, and M + 1 the newly full."""

    def __init__(self, problem: ExchangeStation) -> None:
        self.model = model = problem.model
        bars, self.size = model.bars, math.comb(model.batteries + model.bars + 1, model.bars + 1)
        self.inventories = math.comb(model.batteries + bars, bars)
        moves = len(problem.action_names)
        policy = 4 * self.inventories * problem.price_states * problem.horizon * moves
        check_memory("batteries and bars", self.size * (64 + 4 * bars + 8 * moves) + 2 * policy)
        ways = _ways(model.batteries, bars + 2)
        self.swaps = np.array([_links(ways, self.size, bars, level) for level in range(bars)])
        # In the order of a decision: no battery can then move twice in the same direction.
        pairs = [(bars - 1, bars + 1), *((level, level + 1) for level in reversed(range(bars - 1)))]
        if problem.is_selling:
            pairs += [(level + 1, level) for level in range(bars)]
        self.moves = [_links(ways, self.size, *pair) for pair in pairs]
        # With the newly full last in rank, each count of them is a prefix of the stages' table.
        sizes = np.diff(ways[-1], append=self.size)
        self.merged = np.concatenate([np.arange(size, dtype=np.int32) for size in sizes])

    def before_customers(self, values: Floats, rates: Floats) -> Floats:
        model, values = self.model, values[self.merged]
        gains = model.bar_price * np.arange(model.bars, 0, -1.0)
        queues = [slice(level, level + 1) for level in reversed(range(model.bars))]
        if model.first_come:
            queues = [slice(None)]
        for queue in queues:
            if rate := rates[queue].sum():
                chances, spare = poisson_chances(rate), np.empty(self.size)
                expected, shares = chances[0] * values, rates[queue] / rate
                for chance in chances[1 : np.flatnonzero(chances > _NEGLIGIBLE)[-1] + 1]:
                    _serve_one(
                        values, self.swaps[queue], shares, gains[queue], model.penalty, spare
                    )
                    values, spare = spare, values
                    _add_scaled(expected, chance, values)
                values = expected
        return values

    def decide(self, values: Floats, bar_cost: float) -> tuple[Floats, Links]:
        """Each inventory's least cost, and its batteries to charge and discharge by level."""
        bars, counts = self.model.bars, np.empty((len(self.moves), self.size), np.int32)
        for index in reversed(range(len(self.moves))):
            cost = bar_cost if index < bars else -self.model.sellback_share * bar_cost
            _move_best(values, self.moves[index], cost, index < bars, counts[index])
        ranks = np.arange(self.size - self.inventories, self.size)
        moved = np.empty((len(self.moves), self.inventories), np.int32)
        for index, links in enumerate(self.moves):
            _follow(ranks, links, counts[index], moved[index])
        moved[:bars] = moved[:bars][::-1].copy()
        return values[-self.inventories :].copy(), moved.T


@lean_kernel
def _add_scaled(total: Floats, weight: float, values: Floats) -> None:
    for rank in range(len(total)):
        total[rank] += weight * values[rank]


class DpAgent(Agent[ExchangeStation]):
    """Looks its decisions up."""

    @classmethod
    def solve(cls, problem: ExchangeStation, settings: Parameters, executor: Executor) -> Solution:
        model, given = problem.model, problem.parameters
        if problem.is_selling and (model.prices < 0).any():
            raise InputError("dp needs prices of at least 0 when sellback_share is above 0")
        table = _Table(problem)
        values = np.zeros((problem.price_states, table.inventories))
        shape = problem.horizon, *values.shape, len(table.moves)
        decisions = np.empty(shape, np.min_scalar_type(model.batteries))
        for stage in reversed(range(problem.horizon)):
            for state, expected in enumerate(given.transitions @ values):
                waiting = table.before_customers(expected, given.stage_rates[stage])
                bar_cost = model.prices[stage, state] * model.kwh_per_bar
                values[state], decisions[stage, state] = table.decide(waiting, bar_cost)
        ways = _ways(model.batteries, model.bars + 1)
        start = _ranks(ways, model.initial_levels.astype(np.int64)[None])[0]
        optimum = float(given.start_chances @ values[:, start])
        note = "backward induction over every inventory of whole batteries"
        certificate = Certificate(optimum, optimum, "exact", note=note)
        return Solution({"decisions": decisions, "ways": ways}, certificate=certificate)

    def act(self, observations: Observations) -> Floats:
        now, arrays = self.problem.read(observations), self.solution.arrays
        ranks, bars = _ranks(arrays["ways"], now.levels), self.problem.model.bars
        moved = arrays["decisions"][now.stage, now.price_state, ranks].astype(np.int64)
        flows = moved[:, :bars] - (moved[:, bars:] if self.problem.is_selling else 0)
        return self.problem.action_for_flows(now.levels, flows)
