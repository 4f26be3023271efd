"""Agents that plan the rest of the day at every hour, and carry out the plan's first hour."""

from dataclasses import dataclass
from typing import ClassVar, Generic

import numpy as np

from battenv.agent import Agent, SettingsT
from battenv.arrays import Floats, Observations
from battenv.parameters import Parameters, integer
from battenv.problems.street.problem import Street
from battenv.solution import Solution

from .planning import Plan

#: Over all the plans that are kept, each of which takes about 3 kB for a home's hour.
_MAX_KEPT_HOME_HOURS = 200_000


class _PlanningAgent(Agent[Street, SettingsT], Generic[SettingsT]):
    """Adds what the present factor foretells to the net loads that `_futures_kw` gives."""

    def __init__(self, problem: Street, settings: SettingsT, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self._plans: dict[int, tuple[Plan, Floats]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_plans": {}}  # HiGHS cannot be copied

    def _futures_kw(self, hour: int) -> Floats:
        """The net loads after an hour whose factor is 0: branches × later hours × homes."""
        return self.problem.law.own_kw[hour + 1 :].mean(axis=1)[None]

    def _plan(self, hour: int) -> tuple[Plan, Floats]:
        """An hour's plan, and the net loads of its branches from that hour on."""
        if hour not in self._plans:
            if sum(net_kw.size for _, net_kw in self._plans.values()) > _MAX_KEPT_HOME_HOURS:
                self._plans.clear()
            mean_kw = self.problem.law.own_kw[hour].mean(axis=0)
            typical_kw = np.insert(self._futures_kw(hour), 0, mean_kw, axis=1)
            self._plans[hour] = Plan(self.problem, hour, typical_kw), typical_kw
        return self._plans[hour]

    def act(self, observations: Observations) -> Floats:
        now, law = self.problem.read(observations), self.problem.law
        change_kwh = np.empty(now.charge_kwh.shape)
        for row, hour in enumerate(now.hour.tolist()):
            plan, typical_kw = self._plan(hour)
            factors = now.factor[row] * law.correlation ** np.arange(typical_kw.shape[1])
            net_kw = typical_kw + factors[:, None] * law.exposure_kw[hour:]
            net_kw[:, 0] = now.net_kw[row]
            _, change_kwh[row] = plan.solve(net_kw, now.charge_kwh[row], now.peak_kw[row])
        return self.problem.action_for_change(change_kwh)


class MpcAgent(_PlanningAgent[Parameters]):
    """Plans for the expected net loads."""


@dataclass(frozen=True, eq=False)
class ScenarioSettings(Parameters):
    scenarios: int = integer(8, at_least=1, at_most=64)
    seed: int = integer(0, at_least=0)


class ScenarioMpcAgent(_PlanningAgent[ScenarioSettings]):
    """Plans one hour for several drawn futures, and the rest for each as if it were known."""

    settings_type: ClassVar[type[Parameters]] = ScenarioSettings

    def _futures_kw(self, hour: int) -> Floats:
        # A Latin hypercube: in each hour, the scenarios spread over the shared shock's whole range.
        problem, scenarios = self.problem, self.settings.scenarios
        generator = np.random.default_rng([self.settings.seed, hour])
        strata = np.tile(np.arange(scenarios), (problem.horizon - hour - 1, 1))
        levels = (generator.permuted(strata, axis=1) + generator.random(strata.shape)) / scenarios
        outcomes = (levels.T * problem.parameters.outcomes).astype(np.int64)
        return problem.net_loads_kw(outcomes, first_hour=hour + 1)
