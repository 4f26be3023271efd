"""Charging everything at once, and a tuned rule."""

from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np

from battenv.agent import Agent
from battenv.arrays import Floats, Integers, Observations
from battenv.parameters import Parameters, integer
from battenv.problems.exchange_station.problem import ExchangeStation
from battenv.simulation.seeds import MAX_EPISODES, episode_seeds
from battenv.solution import Solution

from ..common.tuning import by_mean_cost, combinations, tune_rule

_TUNING_ROUNDS = 3
#: A cover that never binds.
_UNLIMITED = 1e6


class NaiveAgent(Agent[ExchangeStation]):
    """Charges every battery that is not full, and sells nothing."""

    def act(self, observations: Observations) -> Floats:
        actions = np.full((len(observations), len(self.problem.action_names)), -1.0)
        actions[:, : self.problem.model.bars] = 1.0
        return actions


@dataclass(frozen=True, eq=False)
class RuleSettings(Parameters):
    episodes: int = integer(300, at_least=1, at_most=MAX_EPISODES)


def _fullest_first(levels: Integers, wanted: Floats) -> Integers:
    """Take `wanted` batteries from these levels, the last column first."""
    ahead = levels[:, ::-1].cumsum(axis=1)[:, ::-1] - levels
    return (np.rint(wanted)[:, None] - ahead).clip(0, levels).astype(np.int64)


class RuleAgent(Agent[ExchangeStation, RuleSettings]):
    """Charges the fullest first, until the full and the charging would meet some stages' demand.

    That cover is one number while power is cheap and another while it is dear, and never more
    than `closing_cover` times the customers still to come. A selling station discharges what lies
    beyond that last limit, and at high prices what lies beyond the dear cover too.
    """

    settings_type = RuleSettings

    @classmethod
    def solve(
        cls, problem: ExchangeStation, settings: RuleSettings, executor: Executor
    ) -> Solution:
        seeds, prices = episode_seeds("tuning", 0, settings.episodes), problem.model.prices
        thresholds = np.unique(np.quantile(prices, np.linspace(0, 1, 21), method="lower")).tolist()
        covers = [*np.arange(0, 8.1, 0.5).tolist(), 12.0, _UNLIMITED]
        options = {
            "closing_cover": [*np.arange(0.6, 3.1, 0.2).tolist(), 5.0, _UNLIMITED],
            "cheap_up_to": thresholds,
            "dear_cover": covers,
            "cheap_cover": covers,
            "sell_above": thresholds if problem.is_selling else thresholds[-1:],
        }
        start = {name: values[-1] for name, values in options.items()} | {"dear_cover": 3.0}
        blocks = [combinations(**{name: values}) for name, values in options.items()]
        judge = by_mean_cost(
            lambda rule: cls(problem, settings, Solution(facts=rule)), problem, seeds
        )
        return Solution(facts=tune_rule(judge, blocks, start, _TUNING_ROUNDS))

    def act(self, observations: Observations) -> Floats:
        problem, rule, now = self.problem, self.solution.facts, self.problem.read(observations)
        customers = problem.parameters.stage_rates.sum(axis=1)
        to_come = customers[::-1].cumsum()[::-1][now.stage]
        # What is charged now can serve only later customers.
        limit = customers[now.stage] + rule["closing_cover"] * (to_come - customers[now.stage])
        price = problem.model.prices[now.stage, now.price_state]
        cover = np.where(price <= rule["cheap_up_to"], rule["cheap_cover"], rule["dear_cover"])
        target = np.minimum(cover * customers.mean(), limit)
        charged = _fullest_first(now.levels[:, :-1], target - now.levels[:, -1])
        kept = np.where(price > rule["sell_above"], target, limit)
        kept = np.maximum(kept, rule["closing_cover"] * customers[now.stage])
        idle = now.levels[:, 1:] - np.pad(charged[:, 1:], ((0, 0), (0, 1)))
        discharged = idle - _fullest_first(idle, kept - charged.sum(axis=1))
        return problem.action_for(now.levels, charged, discharged)
