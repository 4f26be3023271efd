"""The plant without its boreholes, and a tuned rule for them."""

from concurrent.futures import Executor

import numpy as np

from battenv.agent import Agent
from battenv.arrays import Floats, Integers, Observations
from battenv.parameters import Parameters
from battenv.problems.borehole.kernels import COOLING, HEATING
from battenv.problems.borehole.parameters import MONTHS
from battenv.problems.borehole.problem import Borehole
from battenv.simulation.seeds import episode_seeds
from battenv.solution import Solution

from ..common.tuning import Rule, by_mean_cost, combinations, tune_rule


class NaiveAgent(Agent[Borehole]):
    """Runs the boiler and the chiller only."""

    def act(self, observations: Observations) -> Floats:
        return np.full((len(observations), len(self.problem.action_names)), -1.0)


def _top_up(flows_kw: Floats, limits_kw: Floats, demand_kw: Floats, order: Integers) -> None:
    """Raise the flows to their limits in this order, until they meet the demand."""
    rows = np.arange(len(flows_kw))
    unmet_kw = demand_kw - flows_kw.sum(axis=1)
    for boreholes in order.T:
        spare_kw = limits_kw[rows, boreholes] - flows_kw[rows, boreholes]
        more_kw = np.maximum(np.minimum(spare_kw, unmet_kw), 0.0)
        flows_kw[rows, boreholes] += more_kw
        unmet_kw -= more_kw


#: Meets all the demand that it can from the ground. Tuning starts here.
GREEDY: Rule = {
    "reserve_share": 0.0,
    "release_month": 0,
    "pump_share": 1.0,
    "charge_coldest_first": 0.0,
}
TUNING_EPISODES = 64
_RESERVES = combinations(reserve_share=np.linspace(0, 1, 6), release_month=range(MONTHS + 1))
_BLOCKS = (
    combinations(charge_coldest_first=(0.0, 1.0), pump_share=(1.0, 0.75, 0.5, 0.25, 0.0)),
    _RESERVES,
    combinations(reserve_share=np.linspace(0, 1, 21)),
)


class RuleAgent(Agent[Borehole]):
    """Draws heat from the warmest borehole first, and keeps a reserve until a month of the year.

    A warm borehole has a better COP. The reserve is a share of the range of temperatures.
    """

    revision = 2

    @classmethod
    def solve(cls, problem: Borehole, settings: Parameters, executor: Executor) -> Solution:
        seeds = episode_seeds("tuning", 0, TUNING_EPISODES)
        judge = by_mean_cost(
            lambda rule: cls(problem, settings, Solution(facts=rule)), problem, seeds
        )
        best = tune_rule(judge, _BLOCKS, GREEDY)
        return Solution(facts={name: float(value) for name, value in best.items()})

    def act(self, observations: Observations) -> Floats:
        model, now = self.problem.model, self.problem.read(observations)
        rule = GREEDY | self.solution.facts
        now_c, demands_kw = now.temperatures_c, model.calendar[now.month]
        reserve_share = np.where(now.month < rule["release_month"], rule["reserve_share"], 0.0)
        lowest_c = model.min_c + (model.max_c - model.min_c) * reserve_share[:, None]
        idle_c = now_c + model.recovery * (model.ground_c - now_c)
        room_kw = (model.max_c - idle_c) / model.c_per_kw
        stored_kw = (idle_c - lowest_c) / model.c_per_kw
        pump_kw = rule["pump_share"] * model.heat_pump_kw
        rating_kw = pump_kw * (model.cop_at_0_c + model.cop_per_c * now_c)
        warmest_first = np.argsort(-now_c, axis=1, kind="stable")
        charge_order = warmest_first[:, ::-1] if rule["charge_coldest_first"] else warmest_first
        heat_kw, charge_kw = np.zeros_like(now_c), np.zeros_like(now_c)
        for _ in range(2):  # each flow makes room for the other
            limits_kw = np.minimum(model.charge_kw, room_kw + heat_kw)
            _top_up(charge_kw, limits_kw, demands_kw[:, COOLING], charge_order)
            limits_kw = np.minimum(rating_kw, stored_kw + charge_kw)
            _top_up(heat_kw, limits_kw, demands_kw[:, HEATING], warmest_first)
        return self.problem.action_for(now, heat_kw, charge_kw)
