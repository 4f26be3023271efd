"""The exact optimum in whole batteries, by backward induction over every inventory."""

from concurrent.futures import Executor

import numpy as np

from battenv.agent import Agent
from battenv.arrays import Floats, Observations
from battenv.certificate import Certificate
from battenv.errors import InputError
from battenv.parameters import Parameters, check_memory
from battenv.problems.exchange_station.problem import ExchangeStation
from battenv.solution import Solution

from .inventories import Table, needed_bytes, ranks_of, ways_to_fill


class DpAgent(Agent[ExchangeStation]):
    """Looks its decisions up."""

    revision = 2

    @classmethod
    def solve(cls, problem: ExchangeStation, settings: Parameters, executor: Executor) -> Solution:
        model, given = problem.model, problem.parameters
        if problem.is_selling and (model.prices < 0).any():
            raise InputError("dp needs prices of at least 0 when sellback_share is above 0")
        check_memory("batteries and bars", needed_bytes(problem))
        table = Table(problem)
        values = np.zeros((problem.price_states, table.inventories))
        shape = problem.horizon, *values.shape, len(table.moves)
        decisions = np.empty(shape, np.min_scalar_type(model.batteries))
        for stage in reversed(range(problem.horizon)):
            for state, expected in enumerate(given.transitions @ values):
                waiting = table.before_customers(expected, given.stage_rates[stage])
                bar_cost = model.prices[stage, state] * model.kwh_per_bar
                values[state], decisions[stage, state] = table.decide(waiting, bar_cost)
        ways = ways_to_fill(model.batteries, model.bars + 1)
        start = ranks_of(ways, model.initial_levels.astype(np.int64)[None])[0]
        optimum = float(given.start_chances @ values[:, start])
        note = "backward induction over every inventory of whole batteries"
        certificate = Certificate(optimum, optimum, "exact", note=note)
        return Solution({"decisions": decisions, "ways": ways}, certificate=certificate)

    def act(self, observations: Observations) -> Floats:
        now, arrays = self.problem.read(observations), self.solution.arrays
        ranks, bars = ranks_of(arrays["ways"], now.levels), self.problem.model.bars
        moved = arrays["decisions"][now.stage, now.price_state, ranks].astype(np.int64)
        charged = moved[:, :bars]
        discharged = moved[:, bars:] if self.problem.is_selling else np.zeros_like(charged)
        # Below the top, opposite moves are a tie that may use one battery twice, so they cancel.
        # At the top they keep full batteries from customers, which can pay.
        both_ways = np.minimum(charged, discharged)
        both_ways[:, -1] = 0
        return self.problem.action_for(now.levels, charged - both_ways, discharged - both_ways)
