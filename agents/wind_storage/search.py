"""The paper's policy, with θ found by direct policy search."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from battenv.parameters import checked, integer
from battenv.problems.wind_storage.problem import WindStorage
from battenv.solution import Solution

from ..policy_search import Risk, SearchSettings, search_policy
from ..policy_search.search import check_risk
from .paths import check_paths
from .thresholds import ThresholdAgent, ThresholdSimulator, lines_of_weights


@dataclass(frozen=True, eq=False)
class PolicySearchSettings(SearchSettings):
    tau: int = integer(14, at_least=0, at_most=10_000)
    #: None takes the task's objective.
    risk: Risk | None = checked(None, check_risk)


class PolicySearchAgent(ThresholdAgent[PolicySearchSettings]):
    """Values stored energy at θ_t times the next hour's expected price."""

    settings_type = PolicySearchSettings

    def __init__(
        self, problem: WindStorage, settings: PolicySearchSettings, solution: Solution
    ) -> None:
        super().__init__(problem, settings, solution)
        #: The weight of each hour.
        self.theta = solution.arrays["theta"]
        self.lines = lines_of_weights(problem.model.device, self.theta)

    @classmethod
    def solve(
        cls, problem: WindStorage, settings: PolicySearchSettings, executor: Executor
    ) -> Solution:
        check_paths(problem, settings.paths)
        result = search_policy(
            ThresholdSimulator(problem),
            problem.task.objective if settings.risk is None else settings.risk,
            settings,
            level=problem.risk_level,
            executor=executor,
        )
        arrays = {
            "theta": result.weights[:, 0],
            "knots": np.array([run.point for run in result.runs]),
            "search_values": np.array([run.value for run in result.runs]),
            "fresh_values": result.fresh_values,
        }
        return Solution(arrays, {"value": result.value, "converged": result.best.converged})
