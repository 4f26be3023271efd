"""Idle batteries, and a tuned rule."""

from concurrent.futures import Executor

import numpy as np

from battenv.agent import Agent
from battenv.arrays import Floats, Observations
from battenv.noise import episode_keys
from battenv.parameters import Parameters
from battenv.problems.street.problem import Street
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution

from ..common.tuning import by_mean_cost, combinations, tune_rule

_TUNING_EPISODES = 200
#: Limits on the street's import to try, as shares of its mean peak with idle batteries.
_THRESHOLD_SHARES = np.linspace(0.2, 1.1, 13)


class NaiveAgent(Agent[Street]):
    """Leaves every battery idle."""

    def act(self, observations: Observations) -> Floats:
        return np.zeros((len(observations), self.problem.parameters.homes))


class RuleAgent(Agent[Street]):
    """Each home stores its surplus and later covers its load, and all hold the street's import.

    Its numbers are tuned, and are the solution's facts:

    - `fill`: the share of its capacity that a battery buys before `release_hour`;
    - `release_hour`: from when it covers its home's load;
    - `reserve`: the share that it keeps back from that, until `reserve_until`;
    - `threshold_kw`: the import that the street is held to, unless the peak is higher already.
    """

    @classmethod
    def solve(cls, problem: Street, settings: Parameters, executor: Executor) -> Solution:
        seeds = episode_seeds("tuning", 0, problem.distinct_episodes or _TUNING_EPISODES)
        street_kw = problem.net_loads_kw(problem.outcomes_of(episode_keys(seeds))).sum(axis=2)
        thresholds_kw = _THRESHOLD_SHARES * street_kw.max(axis=1).clip(min=0.0).mean()
        hours = range(problem.horizon + 1)
        blocks = [
            combinations(threshold_kw=thresholds_kw.tolist(), fill=(0.0, 0.3, 0.6, 1.0)),
            combinations(release_hour=hours),
            combinations(reserve=(0.0, 0.1, 0.2, 0.3, 0.5, 1.0)),
            combinations(reserve_until=hours),
        ]
        dearest_hour = int(problem.import_price.argmax())
        start = {"release_hour": dearest_hour, "reserve": 0.2, "reserve_until": hours[-1] * 7 // 8}
        judge = by_mean_cost(
            lambda rule: cls(problem, settings, Solution(facts=rule)), problem, seeds
        )
        return Solution(facts=tune_rule(judge, blocks, start, rounds=2))

    def act(self, observations: Observations) -> Floats:
        now, homes, rule = self.problem.read(observations), self.problem.homes, self.solution.facts
        hour, charge_kwh = now.hour[:, None], now.charge_kwh

        def power_to_share_kw(share: Floats | float) -> Floats:
            change_kwh = share * homes.capacity_kwh - charge_kwh
            needed_kw = np.maximum(change_kwh / homes.efficiency, change_kwh * homes.efficiency)
            return np.clip(needed_kw, -homes.power_kw, homes.power_kw)

        reserve = np.where(hour < rule["reserve_until"], rule["reserve"], 0.0)
        least_kw = np.where(
            hour < rule["release_hour"],
            np.maximum(power_to_share_kw(rule["fill"]), 0.0),
            np.minimum(power_to_share_kw(reserve), 0.0),
        )
        battery_kw = np.clip(-now.net_kw, least_kw, power_to_share_kw(1.0))

        # Every battery gives the same share of what more it could give.
        allowed_kw = np.maximum(rule["threshold_kw"], now.peak_kw)
        excess_kw = np.maximum((now.net_kw + battery_kw).sum(axis=1) - allowed_kw, 0.0)
        spare_kw = battery_kw - power_to_share_kw(0.0)
        total_kw = spare_kw.sum(axis=1)
        share = np.divide(excess_kw, total_kw, out=np.ones(len(hour)), where=excess_kw < total_kw)
        return self.problem.action_for_power(battery_kw - share[:, None] * spare_kw)
