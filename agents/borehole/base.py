"""What the agents with a value function share."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from battenv.agent import Agent, SettingsT
from battenv.arrays import Floats, Observations
from battenv.jit import kernel
from battenv.problems.borehole.kernels import FIRST_STATE, Model, run_month
from battenv.problems.borehole.problem import Borehole, Situation


class Decisions(NamedTuple):
    """Flows as rows × boreholes, and each row's cost from this month on."""

    heat_kw: Floats
    charge_kw: Floats
    cost: Floats


@kernel
def _run_months(model: Model, state: Floats, actions: Floats) -> Floats:
    costs = np.empty(len(state))
    for row in range(len(state)):
        costs[row] = run_month(model, state, actions, row)[0]
    return costs


class LookaheadAgent(Agent[Borehole, SettingsT]):
    """Minimises a month's cost plus the value of the temperatures that it leaves."""

    @abstractmethod
    def decide(self, now: Situation) -> Decisions:
        """The best flows."""

    @abstractmethod
    def cost_after(self, left: Situation) -> Floats:
        """The expected cost of later months, from temperatures before the month's noise."""

    def act(self, observations: Observations) -> Floats:
        now = self.problem.read(observations)
        best = self.decide(now)
        return self.problem.action_for(now, best.heat_kw, best.charge_kw)

    def cost_to_go(self, observations: Observations) -> Floats:
        return self.decide(self.problem.read(self.as_batch(observations))).cost

    def action_cost(self, observations: Observations, actions: Floats) -> Floats:
        now = self.problem.read(self.as_batch(observations))
        asked = self.as_action_batch(actions, len(now.month))
        state = np.column_stack([now.month, now.temperatures_c])
        costs = _run_months(self.problem.model, state, asked)
        return costs + self.cost_after(Situation(now.month, state[:, FIRST_STATE:].copy()))
