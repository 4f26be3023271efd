"""A problem from outside the package: one battery's worth of energy, to sell at a random price.

From this folder: battenv leaderboard new_problem:example/Seller-v0
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import battenv
from battenv.jit import lean_kernel
from battenv.noise import uniform
from battenv.parameters import Parameters, integer
from battenv.problem import Problem, clip, report
from battenv.solution import Solution

HOUR, CHARGE, PRICE = range(3)


@dataclass(frozen=True, eq=False)
class SellerParameters(Parameters):
    hours: int = integer(12, at_least=1, at_most=1000)


class Model(NamedTuple):
    hours: int


@lean_kernel
def start(model, keys, tickets, state):
    for row in range(len(state)):
        state[row, CHARGE], state[row, PRICE] = 1.0, uniform(keys[row], 0)


@lean_kernel
def observe(model, state, observation):
    for row in range(len(state)):
        observation[row, HOUR] = state[row, HOUR] / model.hours
        observation[row, CHARGE], observation[row, PRICE] = state[row, CHARGE], state[row, PRICE]


@lean_kernel
def step(model, keys, state, action, observation, outcome):
    for row in range(len(state)):
        sold = state[row, CHARGE] * (clip(action[row, 0], -1.0, 1.0) + 1) / 2
        income, hour = sold * state[row, PRICE], int(state[row, HOUR]) + 1
        state[row, CHARGE] -= sold
        state[row, HOUR], state[row, PRICE] = hour, uniform(keys[row], hour)
        report(outcome, row, income, hour == model.hours, (-income, sold))
    observe(model, state, observation)


class Seller(Problem):
    parameters_type = SellerParameters
    start_kernel, observe_kernel, step_kernel = start, observe, step
    state_names = observation_names = ("hour", "charge", "price")
    action_names, info_names = ("share_sold",), ("cost", "sold")

    def __init__(self, task, parameters):
        super().__init__(task, parameters)
        self.model, self.horizon = Model(parameters.hours), parameters.hours

    def plot(self, episode, figure):
        figure.subplots().plot(np.transpose([episode.states["price"], episode.states["charge"]]))


class SellAtOnce(battenv.Agent):
    def act(self, observations):
        return np.ones((len(observations), 1))


class HoldOut(battenv.Agent):
    """Sells when the price beats what waiting is worth."""

    @classmethod
    def solve(cls, problem, settings, executor):
        worth = [0.0]
        for _ in range(problem.horizon):
            worth.insert(0, (1 + worth[0] ** 2) / 2)  # the mean of max(price, worth)
        certificate = battenv.Certificate(-worth[0], -worth[0], "exact")
        return Solution({"waiting": np.array(worth[1:])}, certificate=certificate)

    def act(self, observations):
        hours = np.rint(observations[:, HOUR] * self.problem.horizon).astype(int)
        waiting = self.solution.arrays["waiting"].take(hours, mode="clip")
        return np.where(observations[:, PRICE] >= waiting, 1.0, -1.0)[:, None]


battenv.register(
    battenv.Task(
        id="example/Seller-v0",
        summary="Sell one battery's energy at a random price",
        problem=f"{__name__}:Seller",
        agents={"naive": f"{__name__}:SellAtOnce", "hold-out": f"{__name__}:HoldOut"},
        reference="hold-out",
    )
)

if __name__ == "__main__":
    print(battenv.leaderboard("example/Seller-v0"))
