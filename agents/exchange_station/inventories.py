"""The table of every inventory, and a stage's backup as passes over it.

Within a stage the full batteries are of two kinds, those in stock and those just charged, so an
inventory is then a way to put the batteries into M + 2 places. Every event moves one battery
between two places, and both the best decision and the expectation follow such links.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from battenv.arrays import Floats, Integers
from battenv.jit import inlined, kernel, lean_kernel
from battenv.problems.exchange_station.arrivals import poisson_chances
from battenv.problems.exchange_station.problem import ExchangeStation

Links = NDArray[np.int32]
#: Arrivals less likely than this are left out, which moves the value by less than rounding does.
_NEGLIGIBLE = 1e-16
#: So many terms of a convolution take about as long as following one link.
_TERMS_PER_LINK = 8


def ways_to_fill(batteries: int, places: int) -> Integers:
    """Row k, column n: the ways to put fewer than n batteries into k + 1 places."""
    counts = range(batteries + 1)
    return np.array([[math.comb(n + k, k + 1) for n in counts] for k in range(places - 1)])


def ranks_of(ways: Integers, inventories: Integers) -> Integers:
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


@inlined
def _add_scaled(total: Floats, weight: float, values: Floats) -> None:
    for rank in range(len(total)):
        total[rank] += weight * values[rank]


class _Queue(NamedTuple):
    """The customers of one level."""

    #: Of each count.
    chances: Floats
    #: By stock: the chance that they take all of it, and their expected penalty less revenue.
    sells_out: Floats
    costs: Floats


@kernel
def _serve_level(values: Floats, sold_out: Integers, returns: Links, queue: _Queue) -> None:
    """Take the expectation over one level's customers, in place.

    They move the inventory along a line that ends with no stock, and `returns` leads back up it.
    On each line the expectation is a short convolution, indexed by the stock.
    """
    after, before = np.empty(len(queue.costs)), np.empty(len(queue.costs))
    ranks = np.empty(len(queue.costs), np.int64)
    for end in sold_out:
        rank, length = end, 0
        while rank >= 0:
            ranks[length], after[length] = rank, values[rank]
            before[length] = queue.costs[length] + queue.sells_out[length] * after[0]
            rank, length = returns[rank], length + 1
        for count in range(min(len(queue.chances), length - 1)):
            _add_scaled(before[count + 1 : length], queue.chances[count], after[1:])
        for stock in range(length):
            values[ranks[stock]] = before[stock]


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


def _likely_chances(rate: float) -> Floats:
    chances = poisson_chances(rate)
    return chances[: np.flatnonzero(chances > _NEGLIGIBLE)[-1] + 1]


def _sizes(problem: ExchangeStation) -> tuple[int, int]:
    """The number of inventories within a stage, and between stages."""
    batteries, bars = problem.model.batteries, problem.model.bars
    return math.comb(batteries + bars + 1, bars + 1), math.comb(batteries + bars, bars)


def needed_bytes(problem: ExchangeStation) -> int:
    """The memory of a solve: the links, counts and values of a stage, and the policy twice."""
    (size, inventories), moves = _sizes(problem), len(problem.action_names)
    decision = moves * np.min_scalar_type(problem.model.batteries).itemsize
    by_price_state = inventories * (2 * problem.horizon * decision + 24)
    return size * (36 + 4 * problem.model.bars + 8 * moves) + problem.price_states * by_price_state


def needed_steps(problem: ExchangeStation) -> float:
    """The work of a solve, in links followed."""
    bars, (size, _) = problem.model.bars, _sizes(problem)
    rates = problem.parameters.stage_rates.mean(axis=0)
    if problem.model.first_come:
        serving = len(_likely_chances(rates.sum())) * (bars + 1.0)
    else:
        serving = sum(2 + len(_likely_chances(rate)) / _TERMS_PER_LINK for rate in rates)
    return size * problem.horizon * problem.price_states * (serving + len(problem.action_names))


class Table:
    """The inventories within a stage. Place M holds the stock, and M + 1 the newly full."""

    def __init__(self, problem: ExchangeStation) -> None:
        self.model = model = problem.model
        bars, (self.size, self.inventories) = model.bars, _sizes(problem)
        ways = ways_to_fill(model.batteries, bars + 2)
        self.gains = model.bar_price * np.arange(bars, 0, -1.0)
        if model.first_come:
            self.swaps = np.array([_links(ways, self.size, bars, level) for level in range(bars)])
        else:
            self.returns = [_links(ways, self.size, level, bars) for level in range(bars)]
            self.sold_out = np.flatnonzero(_links(ways, self.size, bars, 0) < 0)
        # In the order of a decision: no battery can then move twice in the same direction.
        pairs = [(bars - 1, bars + 1), *((level, level + 1) for level in reversed(range(bars - 1)))]
        if problem.is_selling:
            pairs += [(level + 1, level) for level in range(bars)]
        self.moves = [_links(ways, self.size, *pair) for pair in pairs]
        # With the newly full last in rank, each count of them is a prefix of the stages' table.
        sizes = np.diff(ways[-1], append=self.size)
        self.merged = np.concatenate([np.arange(size, dtype=np.int32) for size in sizes])

    def before_customers(self, values: Floats, rates: Floats) -> Floats:
        """Each inventory's expected cost, given the `values` of those that the stage ends with."""
        values = values[self.merged]
        if self.model.first_come:
            return self._first_come(values, rates) if rates.any() else values
        for level in np.flatnonzero(rates)[::-1]:
            queue = self._queue(rates[level], self.gains[level])
            _serve_level(values, self.sold_out, self.returns[level], queue)
        return values

    def _queue(self, rate: float, gain: float) -> _Queue:
        chances, stocks = _likely_chances(rate), self.model.batteries + 1
        at_least = np.pad(chances, (0, stocks))[::-1].cumsum()[::-1]
        # The nth customer is served if there are n batteries, and is lost if not.
        served = np.append(0.0, at_least[1:].cumsum())
        lost = at_least[:0:-1].cumsum()[::-1]
        costs = self.model.penalty * lost[:stocks] - gain * served[:stocks]
        return _Queue(chances, at_least[:stocks].copy(), costs)

    def _first_come(self, values: Floats, rates: Floats) -> Floats:
        chances, spare = _likely_chances(rates.sum()), np.empty(self.size)
        expected, shares = chances[0] * values, rates / rates.sum()
        for chance in chances[1:]:
            _serve_one(values, self.swaps, shares, self.gains, self.model.penalty, spare)
            values, spare = spare, values
            _add_scaled(expected, chance, values)
        return expected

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
