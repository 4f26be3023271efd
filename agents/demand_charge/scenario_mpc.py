"""Model-predictive control for a fan of net loads, and not for the expected one alone.

Each scenario stays a fixed number of standard deviations from the forecast, and all share the first
step's power and the peak. Within a scenario the future is known, so a plan would sell early what
none of them needs. A small value on the charge held during on-peak hours stands for the spikes that
the fan leaves out.
"""

from dataclasses import dataclass

import numpy as np

from battenv.arrays import Floats
from battenv.parameters import Parameters, check_memory, integer, number
from battenv.problems.demand_charge.kernels import ON_PEAK
from battenv.problems.demand_charge.problem import DemandCharge
from battenv.solution import Solution

from ..common.dispatch import DispatchProgram
from .factor_grid import factor_stds
from .lp import dispatch_program
from .mpc import PlanningAgent

#: Of a linear program and its solver, for each step of each scenario.
_BYTES_PER_STEP = 2000


@dataclass(frozen=True, eq=False)
class ScenarioMpcSettings(Parameters):
    scenarios: int = integer(3, at_least=2)
    #: None looks one day ahead.
    lookahead_steps: int | None = integer(None, at_least=1)
    #: How far the outer scenarios lie from the forecast, in deviations of its error.
    reach_stds: float = number(0.5, at_least=0, at_most=10)
    #: A kWh held through a day's on-peak hours is worth this share of the demand charge that it
    #: would save if it were spread over them.
    reserve_share: float = number(0.01, at_least=0, at_most=1)


class ScenarioMpcAgent(PlanningAgent[ScenarioMpcSettings]):
    """Plans for several net loads at once, and keeps a reserve, again at every step."""

    settings_type = ScenarioMpcSettings

    def __init__(
        self, problem: DemandCharge, settings: ScenarioMpcSettings, solution: Solution
    ) -> None:
        super().__init__(problem, settings, solution)
        model, steps = problem.model, min(self.lookahead_steps(), problem.horizon)
        scenarios = settings.scenarios if problem.is_noisy else 1
        check_memory("scenarios × lookahead_steps", scenarios * steps * _BYTES_PER_STEP)
        # The factor's error so many steps ahead is its spread so many steps from a known start.
        errors = factor_stds(model.weather_transition, model.weather_noise, steps)[:, 0]
        self._fan = settings.reach_stds * np.outer(np.linspace(-1, 1, scenarios), errors)

    def lookahead_steps(self) -> int:
        return self.settings.lookahead_steps or self.problem.steps_per_day

    def new_program(self, stretch: range) -> DispatchProgram:
        model = self.problem.model
        program = dispatch_program(self.problem, stretch, scenarios=len(self._fan))
        window_steps = model.table[:, ON_PEAK].sum()
        if self.problem.is_noisy and window_steps:
            saved_per_kwh = model.demand_price / (window_steps * model.battery.step_hours)
            per_step = self.settings.reserve_share * saved_per_kwh / window_steps
            # What is held after one step is at hand in the next.
            next_on_peak = self.problem.schedule(stretch.start + 1, len(stretch))[:, ON_PEAK]
            program.set_prices(program.prices._replace(holding=per_step * next_on_peak))
        return program

    def planned_factors(self, expected: Floats) -> Floats:
        if not self.problem.is_noisy:
            return expected
        return expected + self._fan[:, : len(expected)]
