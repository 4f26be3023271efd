"""The idle store, the myopic policy, and a tuned rule."""

from concurrent.futures import Executor
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from battenv.arrays import Floats
from battenv.parameters import Parameters, integer
from battenv.problems.wind_storage.problem import Situation, WindStorage
from battenv.risk import statistic
from battenv.simulation.seeds import MAX_EPISODES, episode_seeds
from battenv.solution import Solution

from ..common.tuning import Rule, combinations, tune_rule
from .base import WindStorageAgent
from .paths import sample_paths
from .thresholds import BUY_OFFSET, LINE_COLUMNS, SELL_OFFSET, ThresholdAgent, ThresholdSimulator

_PRICE_QUANTILES = np.linspace(0.0, 1.0, 21)
_QUANTILE_PATHS = 200
_CLOSING_HOURS = (0, 2, 4, 6, 8, 12, 16, 24)


class NaiveAgent(WindStorageAgent):
    """Leaves the store idle."""

    def move_mwh(self, now: Situation) -> Floats:
        return np.zeros(len(now.hour))


class MyopicAgent(ThresholdAgent):
    """Minimises each hour's own cost: it charges at negative prices and sells at positive ones."""

    def __init__(self, problem: WindStorage, settings: Parameters, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self.lines = np.zeros((problem.horizon, LINE_COLUMNS))


def _rule_lines(hours: int, rule: Rule) -> Floats:
    lines, open_hours = np.zeros((hours, LINE_COLUMNS)), max(hours - int(rule["closing_hours"]), 0)
    lines[:open_hours, [BUY_OFFSET, SELL_OFFSET]] = rule["buy_below"], rule["sell_above"]
    return lines


@dataclass(frozen=True, eq=False)
class RuleSettings(Parameters):
    paths: int = integer(4000, at_least=1, at_most=MAX_EPISODES)


class RuleAgent(ThresholdAgent[RuleSettings]):
    """Buys below one price, sells above another, and sells off in the closing hours.

    The three numbers are tuned for the task's objective.
    """

    settings_type = RuleSettings

    def __init__(self, problem: WindStorage, settings: RuleSettings, solution: Solution) -> None:
        super().__init__(problem, settings, solution)
        self.lines = _rule_lines(problem.horizon, solution.facts)

    @classmethod
    def solve(cls, problem: WindStorage, settings: RuleSettings, executor: Executor) -> Solution:
        seeds = episode_seeds("tuning", 0, settings.paths)
        simulator = ThresholdSimulator(problem)

        def risk(rule: Rule) -> float:
            costs = simulator.costs_of_lines(_rule_lines(problem.horizon, rule)[None], seeds)[0]
            return float(statistic(problem.task.objective, costs, problem.risk_level))

        sampled = sample_paths(problem, seeds[:_QUANTILE_PATHS]).price
        prices = np.quantile(sampled, _PRICE_QUANTILES).tolist()
        pairs = combinations_with_replacement(prices, 2)
        blocks = [
            [{"buy_below": low, "sell_above": high} for low, high in pairs],
            combinations(closing_hours=_CLOSING_HOURS),
        ]
        start: Rule = {"closing_hours": min(4, problem.horizon // 4)}
        best = tune_rule(lambda rules: [risk(rule) for rule in rules], blocks, start, rounds=2)
        return Solution(facts=best)
