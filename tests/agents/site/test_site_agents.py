from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from sites import make, readings

import battenv
from battenv.agents import grid_dp
from battenv.agents.site import backup
from battenv.agents.site.foresight import month_foresight
from battenv.evaluation.rollout import record_episode
from battenv.parallel import InlineExecutor
from battenv.problems.battery import Battery


@pytest.mark.parametrize(
    ("tariff", "agent"),
    [
        *product(["two peaks", "price series"], ["rule", "mpc", "scenario-mpc", "stochastic"]),
        ("three peaks", "stochastic"),
        ("tiers and a window", "stochastic"),
    ],
)
def test_no_action_changes_when_later_data_does(tariff, agent):
    given, cut = readings(), 24 * 24 + 24 * 3 + 13
    later = np.arange(len(given["times"])) > cut
    changed = {
        name: given[name] * (1 + 2 * later) for name in ("load_kw", "solar_kw", "price_per_kwh")
    }
    asked = []
    for env in (make(tariff), make(tariff, **changed)):
        policy = battenv.make_agent(agent, env, executor=InlineExecutor())
        asked.append(record_episode(policy, env.unwrapped.problem, 0).infos["requested_kw"])
    now = cut - 24 * 24 + 1
    assert np.array_equal(asked[0][:now], asked[1][:now])
    assert not np.array_equal(asked[0][now:], asked[1][now:])


@pytest.mark.parametrize("tariff", ["two peaks", "three peaks", "price series"])
def test_controllers_save_and_none_beats_foresight(tariff):
    study = battenv.study_site(make(tariff), executor=InlineExecutor())
    costs = {row["agent"]: row["cost"] for row in study.rows}
    assert list(costs) == ["naive", "rule", "mpc", "stochastic", "foresight"]
    assert costs["foresight"] <= min(costs.values()) + 1e-6
    assert costs["stochastic"] < costs["naive"]
    assert study.outcomes[-1].info("cost").sum() == pytest.approx(costs["foresight"])


def test_backup_matches_a_search_over_a_fine_grid_of_powers():
    from scipy.interpolate import RegularGridInterpolator

    battery = Battery(8.0, 3.0, 0.9, 0.95, 1.0, 1.0)
    axes = np.array([0, 2, 5, 12.0]), np.array([0, 4, 12.0]), np.linspace(0, 8, 5)
    generator = np.random.default_rng(0)
    # A sum over the axes is piecewise linear in the power, so its least value is at a kink.
    later = sum(np.ix_(*(generator.random(len(axis)) for axis in axes)))[None]
    values = np.empty_like(later)
    # A price of exports above that of imports rules out the shortcut for convex costs.
    prices = backup.Prices(0.1, 0.2, 0.3, 0.15)
    backup.back_up(backup.Grid(battery, 2.0, *axes[:2]), prices, np.array([2.5]), later, values)
    after = RegularGridInterpolator(axes, later[0], bounds_error=False, fill_value=None)
    for at in np.ndindex(4, 3, 5):
        first, second, charge = (axis[index] for axis, index in zip(axes, at, strict=True))
        power = np.linspace(max(-3, -0.95 * charge), min(3, (8 - charge) / 0.9), 4001)
        grid = 2.5 + power
        peaks = np.maximum(first, grid), np.maximum(second, grid)
        cost = (
            np.where(grid > 0, 0.1, 0.2) * grid
            + 0.3 * (peaks[0] - first)
            + 0.15 * (peaks[1] - second)
        )
        cost += after((*peaks, charge + np.where(power > 0, 0.9 * power, power / 0.95)))
        assert values[0][at] == pytest.approx(cost.min(), abs=0.005)


@pytest.mark.parametrize(("night_price", "export"), [(0.07, 0.15), (-0.1, "net")])
def test_foresight_is_the_bill_of_a_plan_that_the_battery_runs(night_price, export):
    tariff = {"export": export, "energy": [{"price": 0.3}, {"price": night_price, "hours": "0-6"}]}
    env = gym.make("battenv/Site-v0", **readings(), tariff=tariff)
    assert month_foresight(env.unwrapped.problem, 1).is_exact
    foresight = battenv.study_site(env, executor=InlineExecutor()).outcomes[-1]
    assert foresight.info("cost").sum() == pytest.approx(foresight.cost)
    assert foresight.info("applied_kw") == pytest.approx(foresight.info("requested_kw"), abs=1e-3)


def test_backup_matches_the_general_solver():
    """The state is the charge, two peaks and a net load, which is drawn afresh at each step."""
    loads_kw, charges_kwh, peaks_kw = np.array([1.0, 4.0]), np.arange(5.0), np.arange(7.0)
    buy, sell, first, second = np.array(
        [[0.1, 0.15, 0.3, 0.0], [0.1, 0.2, 0.3, 0.2], [0.9, 1.0, 0.3, 0.2]]
    ).T

    def dynamics(x, u, v, t):
        second_kw = np.maximum(x[2], x[3] + u) if second[t] else x[2]
        return x[0] + np.where(u > 0, 0.5 * u, u), np.maximum(x[1], x[3] + u), second_kw, v

    def cost(x, u, t):
        grid_kw = x[3] + u
        rises = first[t] * (grid_kw - x[1]).clip(0) + second[t] * (grid_kw - x[2]).clip(0)
        return np.where(grid_kw > 0, buy[t], sell[t]) * grid_kw + rises

    general = grid_dp.ControlProblem(
        horizon=3,
        initial_state=[2, 0, 0, 1],
        states=[charges_kwh, peaks_kw, peaks_kw, loads_kw],
        actions=np.arange(-2.0, 3.0),
        dynamics=dynamics,
        objective=grid_dp.Sum(cost),
        noise=grid_dp.Noise(loads_kw),
    )
    grid = backup.Grid(Battery(4.0, 2.0, 0.5, 1.0, 1.0, 1.0), 1.0, peaks_kw, peaks_kw)
    later, values = np.zeros((2, 7, 7, 5)), np.empty((2, 7, 7, 5))
    for t in (2, 1, 0):
        backup.back_up(
            grid, backup.Prices(buy[t], sell[t], first[t], second[t]), loads_kw, later, values
        )
        later[:] = values.mean(axis=0)
    assert values == pytest.approx(grid_dp.solve(general).values[0].transpose(3, 1, 2, 0))
