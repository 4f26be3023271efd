"""The one compiled policy behind every aging agent but `dp`: a plan, and two levels a step."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from battenv.agent import Agent, SettingsT
from battenv.arrays import Floats, Keys, Observations
from battenv.evaluation.rollout import started_batch
from battenv.files.store import Arrays
from battenv.jit import bind, inlined, lean_kernel
from battenv.problem import COST, Problem, clip
from battenv.problems.battery_aging import kernels
from battenv.problems.battery_aging.daily import BatteryAgingDaily
from battenv.problems.battery_aging.intraday import (
    FILL,
    KEEP,
    Situation,
    controlled_kw,
    life_kwh,
    read,
    top_aging_price,
    wear_per_kwh,
)
from battenv.problems.battery_aging.kernels import Model
from battenv.problems.battery_aging.problem import AgingProblem, BatteryAging
from battenv.simulation.batch import Batch
from battenv.solution import Solution

from ..common.interpolation import locate_even
from ..two_scale import Plan, planned_budget, planned_renewal, planned_signal

# Enough episodes at once to keep the processor's pipelines full, and few enough for its cache.
SIMULATED_TOGETHER = 16


class Policy(NamedTuple):
    plan: Plan
    #: In kWh, by season, size, step, column and FILL or KEEP.
    levels: Floats
    #: For levels with a column for each aging price, the price of the last one.
    top_price: float
    #: For levels by budget, the cells of charge that they were found on; else 0.
    budget_cells: int


@inlined
def nearest_offer(model: Model, price_factor: float) -> int:
    factors, nearest = model.price_factors, 0
    for offer in range(1, len(factors)):
        if abs(factors[offer] - price_factor) < abs(factors[nearest] - price_factor):
            nearest = offer
    return nearest


@inlined
def _between_columns(levels: Floats, column: float, which: int) -> float:
    left, share = locate_even(len(levels), column)
    return levels[left, which] + share * (levels[left + 1, which] - levels[left, which])


@inlined
def _levels_kwh(model: Model, policy: Policy, seen: Situation, life: float) -> tuple[float, float]:
    """The step's two levels, under the price or budget that the plan set this morning."""
    wear, levels = wear_per_kwh(model), policy.levels[seen.season, seen.size, seen.step]
    morning_life = life + wear * seen.withdrawn_kwh
    if not policy.budget_cells:
        price = planned_signal(policy.plan, seen.day, seen.size, morning_life)
        column = int(min(price / policy.top_price, 1.0) * (len(levels) - 1) + 0.5)
        return levels[column, FILL], levels[column, KEEP]
    cells_per_kwh = policy.budget_cells * model.per_size_kwh[seen.size]
    budget = planned_budget(policy.plan, seen.day, seen.size, morning_life)
    left_kwh = max(budget / wear - seen.withdrawn_kwh, 0.0)
    fill_kwh = _between_columns(levels, left_kwh * cells_per_kwh, FILL)
    # A withdrawal takes as much from the budget as from the charge, so their difference stays.
    difference = (left_kwh - seen.charge_kwh) * cells_per_kwh + policy.budget_cells
    return fill_kwh, max(_between_columns(levels, difference, KEEP), seen.charge_kwh - left_kwh)


@inlined
def _decide(model: Model, policy: Policy, seen: Situation) -> tuple[float, int]:
    """The battery's power, and the size to buy or 0."""
    life = life_kwh(model, seen.charge_kwh, seen.health_kwh)
    fill_kwh, keep_kwh = _levels_kwh(model, policy, seen, life)
    capacity_kwh = model.sizes_kwh[seen.size]
    battery_kw = controlled_kw(
        model, capacity_kwh, seen.charge_kwh, seen.health_kwh, seen.net_kw, fill_kwh, keep_kwh
    )
    if seen.step + 1 < len(model.tariff):
        return battery_kw, 0
    withdrawn_kwh = max(-battery_kw, 0.0) * model.step_hours / model.discharge_efficiency
    life -= wear_per_kwh(model) * withdrawn_kwh
    offer = nearest_offer(model, seen.price_factor)
    return battery_kw, max(planned_renewal(policy.plan, seen.day, offer, seen.size, life), 0)


@lean_kernel
def _act(model: Model, policy: Policy, observations: Observations, actions: Floats) -> None:
    for row in range(len(observations)):
        seen = read(model, observations, row)
        battery_kw, size = _decide(model, policy, seen)
        power = battery_kw * model.per_size_kwh[seen.size] * (1.0 / model.power_per_kwh)
        # Rounded as `predict` rounds, so that the compiled loop repeats it exactly.
        actions[row, 0] = np.float32(clip(power, -1.0, 1.0))
        actions[row, 1] = kernels.size_action(model, size)


@lean_kernel
def _act_daily(model: Model, policy: Policy, observations: Observations, actions: Floats) -> None:
    for row in range(len(observations)):
        seen = read(model, observations, row)
        size = _decide(model, policy, seen)[1]
        day = min(seen.day + 1 if seen.step > 0 else seen.day, model.days - 1)
        if size:
            price = planned_signal(policy.plan, day, size, policy.plan.full_stock[size])
        else:
            life = life_kwh(model, seen.charge_kwh, seen.health_kwh)
            price = planned_signal(policy.plan, day, seen.size, life)
        actions[row, 0] = 2.0 * price / policy.top_price - 1.0
        actions[row, 1] = kernels.size_action(model, size)


@lean_kernel
def _run(
    known: Model,
    policy: Policy,
    world: Model,
    keys: Keys,
    state: Floats,
    action: Floats,
    observation: Observations,
    outcome: Floats,
    steps: int,
    costs: Floats,
) -> None:
    """Step `world` under a policy made for `known`, and add to `costs`."""
    for _ in range(steps):
        _act(known, policy, observation, action)
        kernels.step(world, keys, state, action, observation, outcome)
        for row in range(len(costs)):
            costs[row] += outcome[COST, row]


class PlannedAgent(Agent[AgingProblem, SettingsT]):
    """Acts on the arrays of its solution: the fields of a `Plan`, and `levels`."""

    def __init__(self, problem: AgingProblem, settings: SettingsT, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        arrays = self.policy_arrays()
        self.policy = Policy(
            plan=Plan(*(arrays[name] for name in Plan._fields)),
            levels=arrays["levels"],
            top_price=top_aging_price(problem.site),
            budget_cells=solution.facts.get("budget_cells", 0),
        )
        self._is_daily = isinstance(problem, BatteryAgingDaily)

    def policy_arrays(self) -> Arrays:
        return self.solution.arrays

    def act(self, observations: Observations) -> Floats:
        actions = np.empty((len(observations), 2))
        act = _act_daily if self._is_daily else _act
        act(self.problem.site, self.policy, observations, actions)
        return actions

    def simulate_costs(self, problem: Problem, seeds: Keys) -> Floats | None:
        """Each seed's cost in a compiled loop, exactly as stepping gives it; None if daily."""
        if self._is_daily or not isinstance(problem, BatteryAging):
            return None
        costs = np.zeros(len(seeds))
        for first in range(0, len(seeds), SIMULATED_TOGETHER):
            part = slice(first, first + SIMULATED_TOGETHER)
            batch = started_batch(problem, np.array(seeds[part], dtype=np.uint64))
            self._play_steps(batch, problem.site, problem.horizon, costs[part])
        return costs

    def evenings(self, batch: Batch, costs: Floats) -> Iterator[int]:
        """Play a started batch of this agent's problem to its end, and add to `costs`.

        Yields:
            Each day but the last, when the batch is about to take that day's last step.
        """
        site = self.problem.site
        steps, played = len(site.tariff), 0
        if self._is_daily:
            yield from self._daily_evenings(batch, costs)
            return
        for day in range(site.days - 1):
            due = (day + 1) * steps - 1
            self._play_steps(batch, site, due - played, costs)
            played = due
            yield day
        self._play_steps(batch, site, self.problem.horizon - played, costs)

    def _daily_evenings(self, batch: Batch, costs: Floats) -> Iterator[int]:
        """Several times quicker than `predict`, whose checks outweigh a day of a small batch."""
        site = self.problem.site
        act = bind(_act_daily, site, self.policy, batch.observation, batch.action)
        for day in range(site.days):
            act()
            batch.action[:] = batch.action.astype(np.float32)  # as `predict` rounds
            batch.advance()
            costs += batch.outcome[COST]
            if day + 1 < site.days:
                yield day

    def own_costs(self, seeds: Keys) -> Floats:
        """Each seed's cost on the problem that this agent was made for, by the quickest loop."""
        costs = self.simulate_costs(self.problem, seeds)
        if costs is None:
            costs = np.zeros(len(seeds))
            for _ in self.evenings(started_batch(self.problem, seeds), costs):
                pass
        return costs

    def _play_steps(self, batch: Batch, world: Model, steps: int, costs: Floats) -> None:
        buffers = batch.keys, batch.state, batch.action, batch.observation
        outcome = np.zeros(batch.outcome.shape)
        _run(self.problem.site, self.policy, world, *buffers, outcome, steps, costs)
