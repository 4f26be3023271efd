"""The demand-charge agent's own backup against the general solver."""

import gymnasium as gym
import numpy as np
import pytest

import battenv
from battenv.agents import grid_dp as dp
from battenv.agents.demand_charge.backup import Grid, back_up
from battenv.agents.demand_charge.sweep import sweep_up

LOAD_KW = np.array([0.6, 1.0, 2.0, 2.6, 1.6])
PRICE = np.array([0.04, 0.04, 0.07, 0.07, 0.07])
STD_KW, CORRELATION, EFFICIENCY, DEMAND_PRICE = 0.4, 0.6, 0.95, 0.3
CAPACITY_KWH, POWER_KW, FIRST_ON_PEAK = 2.0, 1.5, 2


def battery_kw(x, u):
    return np.clip(u, -x[0] * EFFICIENCY, (CAPACITY_KWH - x[0]) / EFFICIENCY)


def grid_kw(x, u, t):
    return LOAD_KW[t] + STD_KW * x[1] + battery_kw(x, u)


def dynamics(x, u, v):
    power_kw = battery_kw(x, u)
    stored_kwh = np.where(power_kw > 0, power_kw * EFFICIENCY, power_kw / EFFICIENCY)
    return x[0] + stored_kwh, CORRELATION * x[1] + np.sqrt(1 - CORRELATION**2) * v


def test_both_solvers_find_the_same_optimum():
    energy = dp.Sum(lambda x, u, t: PRICE[t] * grid_kw(x, u, t))
    peak = dp.Max(lambda x, u, t: np.maximum(grid_kw(x, u, t), 0) * (t >= FIRST_ON_PEAK))
    day = dp.ControlProblem(
        horizon=len(LOAD_KW),
        initial_state=[0.0, 0.0],
        states=[dp.Interval(0, CAPACITY_KWH, 31), dp.Interval(-4, 4, 25)],
        actions=dp.Interval(-POWER_KW, POWER_KW, 101),
        dynamics=dynamics,
        objective=energy + DEMAND_PRICE * peak,
        noise=dp.Gaussian(9),
        bounded=[True, False],
    )
    general = dp.solve(day, memory_levels=65)
    env = gym.make(
        "battenv/DemandCharge-v0",
        load_kw=LOAD_KW,
        solar_kw=0,
        net_std_kw=STD_KW,
        correlation=CORRELATION,
        capacity_kwh=CAPACITY_KWH,
        power_kw=POWER_KW,
        retention=1,
        charge_efficiency=EFFICIENCY,
        discharge_efficiency=EFFICIENCY,
        energy_price=PRICE,
        demand_price=DEMAND_PRICE,
        on_peak_steps=range(FIRST_ON_PEAK, 5),
        step_hours=1,
    )
    special = battenv.make_agent("dp", env, cache=False).certificate
    value = (special.lower + special.upper) / 2
    assert general.value == pytest.approx(value, rel=0.003)
    assert abs(general.value - value) <= general.certificate.residual + special.residual


@pytest.mark.parametrize("step", [20, 36], ids=["off-peak", "on-peak"])
def test_the_sweep_finds_what_the_search_does(step):
    model = gym.make("battenv/DemandCharge-v0", export_price=0.01).unwrapped.problem.model
    peaks_kw, factors = np.array([0.0, 0.3, 1.0, 1.2, 2.5, 4.0]), np.array([-2.0, 0.1, 3.0])
    grid = Grid(charge_step_kwh=0.5, charge_levels=17, peaks_kw=peaks_kw, convex=False)
    shortfall = np.maximum(6 - 0.5 * np.arange(17) - peaks_kw[:, None], 0)
    tables = np.tile(0.02 * shortfall**2, (3, 1, 1)).astype(np.float32)
    searched, swept = np.empty(tables.shape), np.empty(tables.shape)
    back_up(model, grid, step, factors, tables, searched)
    sweep_up(model, grid, step, factors, tables, swept)
    assert swept == pytest.approx(searched, abs=1e-9)
