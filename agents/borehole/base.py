"""What the agents with a value function share."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from battenv.agent import Agent, SettingsT
from battenv.arrays import Floats, Observations
from battenv.jit import kernel
from battenv.problem import COST
from battenv.problems.borehole.kernels import COOLING, FIRST_STATE, HEATING, Model, run_month
from battenv.problems.borehole.parameters import MONTHS
from battenv.problems.borehole.problem import Borehole, Situation
from battenv.simulation.batch import Batch
from battenv.simulation.seeds import Purpose, episode_seeds


class Decisions(NamedTuple):
    """Flows as rows × boreholes, and each row's cost from this month on."""

    heat_kw: Floats
    charge_kw: Floats
    cost: Floats


class Years(NamedTuple):
    """Each episode's cost, and its temperatures as episodes × months × boreholes."""

    costs: Floats
    start_c: Floats
    #: At the month's end, before the groundwater.
    left_c: Floats


def naive_cost(model: Model) -> float:
    """A year on the boiler and the chiller alone."""
    gas_kw = model.boiler_input * model.calendar[:MONTHS, HEATING].sum()
    electricity_kw = model.chiller_input * model.calendar[:MONTHS, COOLING].sum()
    return float(model.gas_per_kw * gas_kw + model.electricity_per_kw * electricity_kw)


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

    def play_years(self, purpose: Purpose, episodes: int) -> Years:
        """Run the policy in the environment, on the first seeds that are kept for this purpose."""
        batch, costs = Batch(self.problem, episodes), np.zeros(episodes)
        batch.start(seeds=episode_seeds(purpose, 0, episodes))
        start_c, left_c = [], []
        for _ in range(MONTHS):
            start_c.append(batch.state[:, FIRST_STATE:].copy())
            batch.set_actions(self.predict(batch.observation)[0])
            without_noise = batch.state.copy()
            _run_months(self.problem.model, without_noise, batch.action)
            left_c.append(without_noise[:, FIRST_STATE:])
            batch.advance()
            costs += batch.outcome[COST]
        return Years(costs, np.stack(start_c, axis=1), np.stack(left_c, axis=1))
