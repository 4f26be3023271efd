"""The idle battery, and a tuned rule."""

from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np

from battenv.arrays import Floats
from battenv.jit import inlined, kernel
from battenv.parameters import Parameters
from battenv.problems.battery import feasible_kw, next_charge_kwh, power_to_reach_kw
from battenv.problems.demand_charge.kernels import (
    EXPORT_PRICE,
    IMPORT_PRICE,
    ON_PEAK,
    ON_PEAK_LEFT,
    Model,
    energy_cost,
    next_peak_kw,
)
from battenv.problems.demand_charge.problem import DemandCharge, Situation
from battenv.solution import Solution

from ..common.tuning import combinations, tune_rule
from .base import DemandChargeAgent
from .paths import modelled, net_load_paths_kw, tuning_seeds

TUNING_STEPS = 50_000


class NaiveAgent(DemandChargeAgent):
    """Leaves the battery idle."""

    def power_kw(self, now: Situation) -> Floats:
        return np.zeros(len(now.clock))


class Rule(NamedTuple):
    #: The charge to reach before the on-peak hours.
    fill_kwh: float
    #: The import above which the battery discharges, unless the peak is higher already.
    threshold_kw: float
    #: The share of the on-peak hours, at their end, over which the rest is sold off.
    sell_off_share: float


@inlined
def _rule_kw(
    model: Model, rule: Rule, clock: int, charge_kwh: float, peak_kw: float, net_kw: float
) -> float:
    day, step = divmod(clock, len(model.table))
    on_peak_left = model.table[step, ON_PEAK_LEFT]
    if not model.table[step, ON_PEAK]:
        needed = on_peak_left > 0 or day + 1 < model.days
        return power_to_reach_kw(model.battery, charge_kwh, rule.fill_kwh) if needed else 0.0
    shaving_kw = min(max(rule.threshold_kw, peak_kw) - net_kw, 0.0)
    if rule.sell_off_share == 0:
        return shaving_kw
    left_after = model.table[step + 1, ON_PEAK_LEFT] if step + 1 < len(model.table) else 0.0
    reserve_kwh = rule.fill_kwh * left_after / rule.sell_off_share
    return min(shaving_kw, power_to_reach_kw(model.battery, charge_kwh, reserve_kwh))


@kernel
def _rule_powers_kw(model: Model, rule: Rule, now: Situation) -> Floats:
    powers_kw = np.empty(len(now.clock))
    for row in range(len(powers_kw)):
        powers_kw[row] = _rule_kw(
            model, rule, now.clock[row], now.charge_kwh[row], now.peak_kw[row], now.net_kw[row]
        )
    return powers_kw


@kernel
def _mean_cost(model: Model, rule: Rule, paths_kw: Floats) -> float:
    battery, total = model.battery, 0.0
    for path_kw in paths_kw:
        charge_kwh, peak_kw = model.initial_kwh, 0.0
        for clock, net_kw in enumerate(path_kw):
            row = model.table[clock % len(model.table)]
            requested_kw = _rule_kw(model, rule, clock, charge_kwh, peak_kw, net_kw)
            battery_kw = feasible_kw(battery, charge_kwh, requested_kw)
            grid_kw = net_kw + battery_kw
            total += energy_cost(grid_kw, row[IMPORT_PRICE], row[EXPORT_PRICE], battery.step_hours)
            charge_kwh = next_charge_kwh(battery, charge_kwh, battery_kw)
            peak_kw = next_peak_kw(peak_kw, grid_kw, row[ON_PEAK] > 0)
        total += model.demand_price * peak_kw
    return total / len(paths_kw)


class RuleAgent(DemandChargeAgent):
    """Fills off-peak, holds on-peak imports at a threshold, and sells off what is left."""

    @classmethod
    def solve(cls, problem: DemandCharge, settings: Parameters, executor: Executor) -> Solution:
        problem = modelled(problem)
        model = problem.model
        paths_kw = net_load_paths_kw(problem, tuning_seeds(problem, TUNING_STEPS))
        peaks_kw = (paths_kw * problem.schedule()[:, ON_PEAK]).max(axis=1).clip(0)
        lowest_kw = max(peaks_kw.min() - model.battery.power_kw, 0.0)
        candidates = combinations(
            fill_kwh=np.linspace(0, model.battery.capacity_kwh, 5).tolist(),
            threshold_kw=np.linspace(lowest_kw, np.quantile(peaks_kw, 0.9), 25).tolist(),
            sell_off_share=(0.0, 0.1, 0.2, 0.3, 0.5, 1.0),
        )
        best = tune_rule(
            lambda rules: [_mean_cost(model, Rule(**rule), paths_kw) for rule in rules],
            [candidates],
        )
        return Solution(facts=best)

    def power_kw(self, now: Situation) -> Floats:
        return _rule_powers_kw(self.problem.model, Rule(**self.solution.facts), now)
