"""The lattice's own backup against the general solver."""

import numpy as np
import pytest

from battenv.agents import grid_dp
from battenv.agents.battery_aging.lattice import budgeted_day

NET_KWH = np.array([[2.0, 2.0], [-4.0, 2.0], [1.0, 4.0]])
EFFICIENCY, STEP_KWH, CAPACITY_KWH, WIDEST_KWH = 0.5, 8.0, 10, 7


def test_budgeted_day_matches_the_general_solver(small):
    """The state is the charge, what may yet be withdrawn, and which demand was drawn."""
    site = small(
        net_kw=[NET_KWH / 8],
        net_weights=np.ones((1, 3, 2)),
        energy_price=[0.1, 0.2, 1.5],
        charge_efficiency=EFFICIENCY,
        discharge_efficiency=EFFICIENCY,
    ).site

    def drawn_kwh(change_kwh):
        return np.where(change_kwh > 0, change_kwh / EFFICIENCY, change_kwh * EFFICIENCY)

    def cost(x, u, t):
        net_kwh = np.where(x[2], NET_KWH[t, 1], NET_KWH[t, 0])
        return site.tariff[t] * np.maximum(net_kwh + drawn_kwh(u), 0)

    day = grid_dp.ControlProblem(
        horizon=3,
        initial_state=[0, 0, 0],
        states=[np.arange(CAPACITY_KWH + 1), np.arange(WIDEST_KWH + 1), [0, 1]],
        actions=np.arange(-CAPACITY_KWH, CAPACITY_KWH + 1),
        dynamics=lambda x, u, v: (x[0] + u, x[1] + np.minimum(u, 0), v),
        feasible=lambda x, u: np.abs(drawn_kwh(u)) <= STEP_KWH,
        objective=grid_dp.Sum(cost),
        noise=grid_dp.Noise([0, 1]),
    )
    costs, _ = budgeted_day(site, CAPACITY_KWH, WIDEST_KWH, season=0, size=1)
    assert costs[-1] < costs[0]
    assert costs == pytest.approx(grid_dp.solve(day).values[0][0, :, 0])
