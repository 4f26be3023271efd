"""Agents that solve the dispatch program at every step."""

from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from battenv.arrays import Floats
from battenv.certificate import Certificate
from battenv.parameters import Parameters, integer
from battenv.problems.demand_charge.kernels import MEAN_KW, STD_KW
from battenv.problems.demand_charge.problem import DemandCharge, Situation
from battenv.solution import Solution

from .base import DemandChargeAgent
from .lp import DispatchProgram
from .paths import REPLAY_NOTE

MAX_KEPT_STEPS = 20_000  # over all the warm programs that an agent keeps


@dataclass(frozen=True, eq=False)
class MpcSettings(Parameters):
    #: None looks one day ahead.
    lookahead_steps: int | None = integer(None, at_least=1)


class MpcAgent(DemandChargeAgent):
    """Plans for the expected net load, given its current value and the peak so far."""

    settings_type: ClassVar[type[Parameters]] = MpcSettings

    def __init__(self, problem: DemandCharge, settings: Parameters, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._lookahead = min(self.lookahead_steps(), problem.horizon)
        self._programs: dict[tuple[int, int], DispatchProgram] = {}
        # Row k maps today's factors to the expected net-load factor k steps on.
        self._decay = np.zeros((self._lookahead, len(problem.model.weather_transition)))
        self._decay[0, 0] = 1.0
        for ahead in range(1, self._lookahead):
            self._decay[ahead] = self._decay[ahead - 1] @ problem.model.weather_transition

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.problem, self.settings, self.solution)  # HiGHS cannot be copied

    def lookahead_steps(self) -> int:
        return self.settings.lookahead_steps or self.problem.steps_per_day

    def _program(self, clock: int, steps: int) -> DispatchProgram:
        key = clock % self.problem.steps_per_day, steps
        if key not in self._programs:
            if len(self._programs) * self._lookahead > MAX_KEPT_STEPS:
                self._programs.clear()
            self._programs[key] = DispatchProgram(self.problem, *key)
        return self._programs[key]

    def power_kw(self, now: Situation) -> Floats:
        powers_kw = np.empty(len(now.clock))
        # Similar situations in a row leave the simplex method little to do.
        for row in np.argsort(now.net_kw):
            clock = int(now.clock[row])
            steps = min(self._lookahead, self.problem.horizon - clock)
            schedule = self.problem.schedule(clock, steps)
            factors = self._decay[:steps] @ now.factors[row]
            forecast_kw = schedule[:, MEAN_KW] + schedule[:, STD_KW] * factors
            forecast_kw[0] = now.net_kw[row]
            program = self._program(clock, steps)
            _, powers_kw[row] = program.solve(forecast_kw, now.charge_kwh[row], now.peak_kw[row])
        return powers_kw


class LpAgent(MpcAgent):
    """The exact optimum of a known episode: the program over all that is left of it."""

    settings_type = Parameters

    @classmethod
    def solve(cls, problem: DemandCharge, settings: Parameters, executor: Executor) -> Solution:
        program = DispatchProgram(problem, 0, problem.horizon)
        cost, _ = program.solve(problem.schedule()[:, MEAN_KW], problem.model.initial_kwh, 0.0)
        certificate = Certificate(cost, cost, "exact", note="the optimum of a linear program")
        if problem.is_noisy:
            certificate = replace(certificate, applies=False, note="solved for the mean net load")
        if problem.parameters.recorded_net_kw is not None:
            certificate = replace(certificate, applies=False, note=REPLAY_NOTE)
        return Solution(certificate=certificate)

    def lookahead_steps(self) -> int:
        return self.problem.horizon
