"""The wind agents' own backups against the general solver, on a market of two prices."""

import numpy as np
import pytest

from battenv.agents import grid_dp
from battenv.agents.wind_storage.chain import Axis, Chain
from battenv.agents.wind_storage.dp import expected_cost, solve_store
from battenv.agents.wind_storage.tail import solve_tail

LEVELS = np.arange(5.0)
PRICES = np.array([[1.0, 1.0], [-1.0, 3.0], [1.0, 6.0], [0.0, 7.0]])
COIN = Axis(np.array([0.0, 1.0]), np.full((2, 2), 0.5))
CHAIN = Chain(COIN, COIN, PRICES, np.zeros(2))
TRADING = grid_dp.Sum(
    lambda x, u, t: np.where(x[1], PRICES[t, 1], PRICES[t, 0]) * np.where(u > 0, 2 * u, u)
)


@pytest.fixture
def model(make_problem):
    device = {"capacity_mwh": 4, "min_level": 0, "max_level": 1, "charge_rate": 0.5}
    losses = {"charge_efficiency": 0.5, "discharge_efficiency": 1}
    return make_problem(hours=4, discharge_rate=0.75, **device, **losses).model


def least(objective):
    problem = grid_dp.ControlProblem(
        horizon=4,
        initial_state=[0, 0],
        states=[LEVELS, COIN.nodes],
        actions=np.arange(-3.0, 3.0),
        dynamics=lambda x, u, v: (x[0] + u, v),
        objective=objective,
        noise=grid_dp.Noise(COIN.nodes),
    )
    return grid_dp.solve(problem, memory_levels=200).value


def test_expected_cost(model):
    found = expected_cost(model, CHAIN, solve_store(model.device, LEVELS, CHAIN))
    assert found == pytest.approx(least(TRADING))


def test_cvar(model):
    def risk_at(threshold):
        excess = least(TRADING.apply(lambda cost: np.maximum(cost - threshold, 0)))
        return threshold + excess / (1 - 0.4)

    found = solve_tail(model, LEVELS, CHAIN, np.arange(-60.0, 61.0), "cvar", 0.4)
    assert found.risk < 0
    assert found.risk == pytest.approx(min(map(risk_at, range(-16, 3))))
