"""Agents that plan with the dispatch program."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from battenv.agent import SettingsT
from battenv.arrays import Floats
from battenv.parameters import Parameters, integer
from battenv.problems.demand_charge.kernels import MEAN_KW, ON_PEAK, STD_KW
from battenv.problems.demand_charge.problem import DemandCharge, Situation
from battenv.solution import Solution

from ..common.dispatch import Conditions, DispatchProgram
from ..common.mpc import RecedingHorizon
from .base import DemandChargeAgent
from .lp import dispatch_program, mean_dispatch, plan_certificate
from .paths import REPLAY_NOTE

#: As a share of its scale: how far float32 observations and actions may take a state from a plan.
_ROUNDING = 2e-6


class PlanningAgent(DemandChargeAgent[SettingsT]):
    """Plans for the expected net load, given its current value and the peak so far."""

    def __init__(self, problem: DemandCharge, settings: SettingsT, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._lookahead = min(self.lookahead_steps(), problem.horizon)
        self._planner = RecedingHorizon[range](self.new_program)
        # Row k maps today's factors to the expected net-load factor k steps on.
        self._decay = np.zeros((self._lookahead, len(problem.model.weather_transition)))
        self._decay[0, 0] = 1.0
        for ahead in range(1, self._lookahead):
            self._decay[ahead] = self._decay[ahead - 1] @ problem.model.weather_transition

    def lookahead_steps(self) -> int:
        return self.problem.horizon

    def new_program(self, stretch: range) -> DispatchProgram:
        return dispatch_program(self.problem, stretch)

    def planned_factors(self, expected: Floats) -> Floats:
        """The net load's factor in the steps ahead, with a row for each scenario if several."""
        return expected

    def _planned_kw(self, now: Situation, row: int) -> float:
        clock = int(now.clock[row])
        steps = min(self._lookahead, self.problem.horizon - clock)
        schedule = self.problem.schedule(clock, steps)
        factors = self.planned_factors(self._decay[:steps] @ now.factors[row])
        forecast_kw = schedule[:, MEAN_KW] + schedule[:, STD_KW] * factors
        forecast_kw[..., 0] = now.net_kw[row]
        first = clock % self.problem.steps_per_day
        conditions = Conditions(forecast_kw, now.charge_kwh[row], now.peak_kw[row : row + 1])
        return self._planner.first_power_kw(range(first, first + steps), conditions)

    def power_kw(self, now: Situation) -> Floats:
        powers_kw = np.empty(len(now.clock))
        # Similar situations in a row leave the simplex method little to do.
        for row in np.argsort(now.net_kw).tolist():
            powers_kw[row] = self._planned_kw(now, row)
        return powers_kw


@dataclass(frozen=True, eq=False)
class MpcSettings(Parameters):
    #: None looks one day ahead.
    lookahead_steps: int | None = integer(None, at_least=1)


class MpcAgent(PlanningAgent[MpcSettings]):
    """Plans a fixed time ahead for the expected net load, again at every step."""

    settings_type = MpcSettings

    def lookahead_steps(self) -> int:
        return self.settings.lookahead_steps or self.problem.steps_per_day


class LpAgent(PlanningAgent[Parameters]):
    """The optimum of a known episode. Off its plan, it plans all that is left again."""

    revision = 2

    @classmethod
    def solve(cls, problem: DemandCharge, settings: Parameters, executor: Executor) -> Solution:
        schedule, plan = problem.schedule(), mean_dispatch(problem)
        certificate = plan_certificate(plan)
        if problem.parameters.recorded_net_kw is not None:
            return Solution(certificate=replace(certificate, applies=False, note=REPLAY_NOTE))
        if problem.is_noisy:
            note = "solved for the mean net load"
            return Solution(certificate=replace(certificate, applies=False, note=note))
        grid_kw = np.where(schedule[:, ON_PEAK], schedule[:, MEAN_KW] + plan.battery_kw, 0.0)
        # Each step's power, and the state before it.
        arrays = {
            "battery_kw": plan.battery_kw,
            "charge_kwh": np.append(problem.model.initial_kwh, plan.charge_kwh[:-1]),
            "peak_kw": np.maximum.accumulate(np.append(0.0, grid_kw[:-1])),
        }
        return Solution(arrays, certificate=certificate)

    def _planned_kw(self, now: Situation, row: int) -> float:
        plan, clock, model = self.solution.arrays, now.clock[row], self.problem.model
        if plan:
            off_kwh = abs(now.charge_kwh[row] - plan["charge_kwh"][clock])
            off_kw = abs(now.peak_kw[row] - plan["peak_kw"][clock])
            off_kw += abs(now.net_kw[row] - model.table[clock % len(model.table), MEAN_KW])
            capacity_kwh = model.battery.capacity_kwh
            if off_kwh <= _ROUNDING * capacity_kwh and off_kw <= _ROUNDING * model.scale_kw:
                return float(plan["battery_kw"][clock])
        return super()._planned_kw(now, row)
