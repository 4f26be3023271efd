"""The plant without its boreholes, and greedy use of them."""

import numpy as np

from battenv.agent import Agent
from battenv.arrays import Floats, Integers, Observations
from battenv.problems.borehole.kernels import COOLING, HEATING
from battenv.problems.borehole.problem import Borehole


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


class RuleAgent(Agent[Borehole]):
    """Meets all the demand that it can from the ground, using the warmest borehole first."""

    def act(self, observations: Observations) -> Floats:
        model, now = self.problem.model, self.problem.read(observations)
        now_c, demands_kw = now.temperatures_c, model.calendar[now.month]
        idle_c = now_c + model.recovery * (model.ground_c - now_c)
        room_kw = (model.max_c - idle_c) / model.c_per_kw
        stored_kw = (idle_c - model.min_c) / model.c_per_kw
        rating_kw = model.heat_pump_kw * (model.cop_at_0_c + model.cop_per_c * now_c)
        order = np.argsort(-now_c, axis=1, kind="stable")
        heat_kw, charge_kw = np.zeros_like(now_c), np.zeros_like(now_c)
        for _ in range(2):  # each flow makes room for the other
            limits_kw = np.minimum(model.charge_kw, room_kw + heat_kw)
            _top_up(charge_kw, limits_kw, demands_kw[:, COOLING], order)
            limits_kw = np.minimum(rating_kw, stored_kw + charge_kw)
            _top_up(heat_kw, limits_kw, demands_kw[:, HEATING], order)
        return self.problem.action_for(now, heat_kw, charge_kw)
