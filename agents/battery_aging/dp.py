"""Brute force: dynamic programming over charge, life and size at every step.

Only each morning's values are stored. The steps of a day are worked out again when it is reached.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from battenv.agent import Agent
from battenv.arrays import Floats, Integers, Observations
from battenv.jit import inlined, kernel
from battenv.parameters import Parameters, check_memory, integer
from battenv.problem import clip
from battenv.problems.battery import next_charge_kwh
from battenv.problems.battery_aging import kernels
from battenv.problems.battery_aging.intraday import (
    Situation,
    change_to_kw,
    life_kwh,
    reach_kwh,
    read,
    usable_kwh,
    wear_per_kwh,
)
from battenv.problems.battery_aging.kernels import Model
from battenv.problems.battery_aging.problem import AgingProblem
from battenv.solution import Solution

from ..common.refinement import refined
from .bounds import seasons_by_day
from .decomposition import for_environment
from .lattice import back_up, interpolate

KEPT_DAYS_BYTES = 2**28
# Columns of a decision.
COST_TO_GO, POWER, SIZE = range(3)

#: `lattice.back_up`, or a function that stands in for it.
BackUp = Callable[[Model, int, int, float, Floats], Floats]


class Day(NamedTuple):
    """All in that day's money."""

    #: The expected cost after each step, by step, size, charge and allowance. The last step's is
    #: for a battery that is kept.
    after: Floats
    #: By size, the cost after buying a battery, its price aside.
    after_buying: Floats
    forecast_price: float


def _new_allowance(site: Model, cells: int) -> float:
    return site.health_per_kwh / wear_per_kwh(site) * cells


def _value_when_empty(site: Model, values: Floats, health: float) -> float:
    allowance = health * _new_allowance(site, len(values) - 1)
    return float(np.interp(allowance, np.arange(values.shape[1]), values[0]))


def _solve_day(
    problem: AgingProblem, day: int, tomorrow: Floats, back_up: BackUp = back_up
) -> tuple[Day, Floats]:
    """A day's tables and its morning's values, from those of the next morning."""
    site, season = problem.site, seasons_by_day(problem.site)[day]
    last, price = len(site.tariff) - 1, kernels.forecast_price(site, day)
    after, morning = np.empty((last + 1, *tomorrow.shape)), np.empty_like(tomorrow)
    after[last] = site.daily_discount * tomorrow
    after_buying = np.array([_value_when_empty(site, values, 1.0) for values in after[last]])
    renewed = (np.outer(price * site.price_factors, site.sizes_kwh) + after_buying)[:, 1:].min(1)
    for size, capacity_kwh in enumerate(site.sizes_kwh):
        values = np.zeros_like(tomorrow[size])
        for probability, cost in zip(site.price_probabilities, renewed, strict=True):
            evening = np.minimum(after[last, size], cost)
            values += probability * back_up(site, season, last, capacity_kwh, evening)
        for step in reversed(range(last)):
            after[step, size] = values
            values = back_up(site, season, step, capacity_kwh, values)
        morning[size] = values
    return Day(after, after_buying, price), morning


def lattice_shape(site: Model, cells: int) -> tuple[int, int, int]:
    """Sizes, charges and allowances."""
    return len(site.sizes_kwh), cells + 1, math.ceil(_new_allowance(site, cells)) + 1


def lattice_bytes(site: Model, cells: int) -> float:
    """The memory that `solve_lattice` takes."""
    return 8.0 * (site.days + 2 * len(site.tariff)) * math.prod(lattice_shape(site, cells))


def solve_lattice(
    problem: AgingProblem, cells: int, back_up: BackUp = back_up
) -> tuple[Floats, float]:
    """Values by morning, size, charge and allowance, and the value at the start."""
    site = problem.site
    check_memory("days, health_per_kwh and charge_cells", lattice_bytes(site, cells))
    mornings = np.zeros((site.days + 1, *lattice_shape(site, cells)))
    for day in reversed(range(site.days)):
        mornings[day] = _solve_day(problem, day, mornings[day + 1], back_up)[1]
    health = problem.parameters.initial_health
    return mornings, _value_when_empty(site, mornings[0, site.initial_size], health)


@inlined
def _value_after(model: Model, day: Day, seen: Situation, charge_kwh: float, life: float) -> float:
    per_kwh = (day.after.shape[2] - 1) * model.per_size_kwh[seen.size]
    allowance = life / wear_per_kwh(model) * per_kwh
    return interpolate(day.after[seen.step, seen.size], charge_kwh * per_kwh, allowance)


@inlined
def _renewal_cost(model: Model, day: Day, seen: Situation, size: int) -> float:
    return day.forecast_price * seen.price_factor * model.sizes_kwh[size] + day.after_buying[size]


@inlined
def _energy_cost(model: Model, seen: Situation, battery_kw: float) -> float:
    return model.tariff[seen.step] * model.step_hours * max(seen.net_kw + battery_kw, 0.0)


@kernel
def _best_action(model: Model, day: Day, seen: Situation) -> tuple[float, float, int]:
    """The least cost to go, its power and its size, among the moves that end on a corner."""
    capacity_kwh, wear = model.sizes_kwh[seen.size], wear_per_kwh(model)
    charge = usable_kwh(model, seen.charge_kwh, seen.health_kwh)
    life, cell = life_kwh(model, charge, seen.health_kwh), capacity_kwh / (day.after.shape[2] - 1)
    up, free, down = reach_kwh(model, capacity_kwh, seen.net_kw)
    lowest, highest = -min(down, charge), clip(min(capacity_kwh, life / wear) - charge, 0.0, up)
    moves = [free, 0.0, lowest, highest]
    if cell > 0:
        for origin in (-charge, -life / wear, life / wear - charge):
            first, last = math.ceil((lowest - origin) / cell), math.floor((highest - origin) / cell)
            moves.extend([origin + count * cell for count in range(first, last + 1)])

    size, renewed = 0, np.inf
    if seen.step + 1 == len(model.tariff):
        for offered in range(1, len(model.sizes_kwh)):
            if _renewal_cost(model, day, seen, offered) < renewed:
                size, renewed = offered, _renewal_cost(model, day, seen, offered)
    best = np.inf, 0.0, 0
    for move in moves:
        move = min(move, highest)
        kept = _value_after(model, day, seen, charge + move, life + wear * min(move, 0.0))
        battery_kw = change_to_kw(model, move)
        cost = _energy_cost(model, seen, battery_kw) + min(kept, renewed)
        if cost < best[0]:
            best = cost, battery_kw, size if renewed < kept else 0
    return best


@kernel
def _decide(model: Model, day: Day, observations: Observations) -> Floats:
    """Rows of the cost to go and the two actions."""
    found = np.empty((len(observations), 3))
    for row in range(len(observations)):
        seen = read(model, observations, row)
        cost, battery_kw, size = _best_action(model, day, seen)
        found[row, COST_TO_GO] = cost * model.daily_discount**seen.day
        found[row, POWER] = battery_kw * model.per_size_kwh[seen.size] / model.power_per_kwh
        found[row, SIZE] = kernels.size_action(model, size)
    return found


@kernel
def _action_costs(model: Model, day: Day, observations: Observations, actions: Floats) -> Floats:
    costs = np.empty(len(observations))
    for row in range(len(observations)):
        seen = read(model, observations, row)
        battery = kernels.battery_of(model, model.sizes_kwh[seen.size])
        battery_kw = kernels.applied_kw(
            battery, seen.charge_kwh, seen.health_kwh, actions[row, 0] * battery.power_kw
        )
        size = kernels.chosen_size(model, actions[row, 1])
        if size and seen.step + 1 == len(model.tariff):
            later = _renewal_cost(model, day, seen, size)
        else:
            health = max(seen.health_kwh - model.step_hours * abs(battery_kw), 0.0)
            charge = usable_kwh(
                model, next_charge_kwh(battery, seen.charge_kwh, battery_kw), health
            )
            later = _value_after(model, day, seen, charge, life_kwh(model, charge, health))
        cost = _energy_cost(model, seen, battery_kw) + later
        costs[row] = cost * model.daily_discount**seen.day
    return costs


@dataclass(frozen=True, eq=False)
class DpSettings(Parameters):
    #: Cells in a full battery. The solve is repeated on half as many, for the residual.
    charge_cells: int = integer(24, at_least=2, at_most=10_000)


class DpAgent(Agent[AgingProblem, DpSettings]):
    """Greedy in the value of the whole state."""

    settings_type = DpSettings

    def __init__(self, problem: AgingProblem, settings: DpSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._days: dict[int, Day] = {}

    @classmethod
    def solve(cls, problem: AgingProblem, settings: DpSettings, executor: Executor) -> Solution:
        mornings, value = solve_lattice(problem, settings.charge_cells)
        certificate = refined(value, solve_lattice(problem, settings.charge_cells // 2)[1])
        facts = {"value": value}
        return Solution({"mornings": mornings}, facts, for_environment(certificate, problem))

    def _by_day(self, observations: Observations) -> Iterator[tuple[Day, Integers]]:
        """The tables of each day among the observations, and the rows that are in it."""
        last = self.problem.site.days - 1
        seen = observations[:, kernels.SEEN_DAY].astype(np.float64)
        days = np.clip(np.rint((seen + 1) / 2 * (last + 1)), 0, last).astype(np.int64)
        for day in np.unique(days).tolist():
            if day not in self._days:
                tables = _solve_day(self.problem, day, self.solution.arrays["mornings"][day + 1])[0]
                if len(self._days) * tables.after.nbytes > KEPT_DAYS_BYTES:
                    self._days.popitem()  # the latest, so that the next episode finds the rest
                self._days[day] = tables
            yield self._days[day], np.flatnonzero(days == day)

    def _decisions(self, observations: Observations) -> Floats:
        found = np.empty((len(observations), 3))
        for day, rows in self._by_day(observations):
            found[rows] = _decide(self.problem.site, day, observations[rows])
        return found

    def act(self, observations: Observations) -> Floats:
        return self._decisions(observations)[:, POWER:]

    def cost_to_go(self, observations: Observations) -> Floats:
        return self._decisions(self.as_batch(observations))[:, COST_TO_GO]

    def action_cost(self, observations: Observations, actions: Floats) -> Floats:
        observations = self.as_batch(observations)
        actions = self.as_action_batch(actions, len(observations))
        costs = np.empty(len(observations))
        for day, rows in self._by_day(observations):
            costs[rows] = _action_costs(self.problem.site, day, observations[rows], actions[rows])
        return costs
