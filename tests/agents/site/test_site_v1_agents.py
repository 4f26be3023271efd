import numpy as np
import pandas as pd
import pytest
from sites import make, make_v1, readings, steady

import battenv
from battenv.agents.site.foresight import month_foresight
from battenv.agents.site.v1.credit import unused_shares
from battenv.agents.site.v1.foresight import episode_foresight, record_foresight
from battenv.agents.site.v1.guard import needs_of
from battenv.agents.site.v1.trading import best_trade
from battenv.evaluation.rollout import record_episode
from battenv.jit import uncompiled
from battenv.problems.battery import Battery
from battenv.problems.site.v1.operation import Operation
from battenv.problems.site.v1.running import carried_out, episode_opening, run_of, run_on

CONTROLLERS = ["rule", "mpc", "stochastic"]
LIMITS = {"wear_per_kwh": 0.01, "reserve_kwh": 10, "export_limit_kw": 4, "battery_export": False}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}


def run(name, env):
    return run_on(env.unwrapped.problem, battenv.make_agent(name, env).play_month)


@pytest.mark.parametrize("agent", CONTROLLERS)
@pytest.mark.parametrize("tariff", ["two peaks", "price series"])
def test_no_action_changes_with_later_readings_or_unpublished_prices(tariff, agent):
    given, now = readings(), 24 * 27 + 12  # noon, an hour before tomorrow's prices are known
    steps = np.arange(len(given["times"]))
    changed = {name: given[name] * (1 + 2 * (steps > now)) for name in ("load_kw", "solar_kw")}
    changed["price_per_kwh"] = given["price_per_kwh"] * np.where(steps < 24 * 28, 1, -3)
    first, second = (run(agent, make_v1(tariff, **each)).flows.battery_kw for each in ({}, changed))
    assert np.array_equal(first[: now + 1], second[: now + 1])
    assert not np.array_equal(first, second)


@pytest.mark.parametrize("agent", CONTROLLERS)
def test_compiled_month_is_what_the_agent_does_from_observations(agent):
    problem = make_v1(split="test", **LIMITS).unwrapped.problem
    policy, start = battenv.make_agent(agent, problem), episode_opening(problem, 1)
    flows, _ = carried_out(problem, start, policy.play_month(start))
    stepped_kw = record_episode(policy, problem, 0).infos["applied_kw"]
    assert stepped_kw == pytest.approx(flows.battery_kw, abs=1e-2)


@pytest.mark.parametrize("export_limit_kw", [np.inf, 0.5])
@pytest.mark.parametrize(("buy", "sell"), [(0.3, 0.1), (0.1, 0.2), (-0.1, -0.2)])
def test_best_trade_matches_a_search_over_fine_powers(buy, sell, export_limit_kw):
    battery = Battery(8.0, 3.0, 0.9, 0.8, 1.0, 1.0)
    operation = Operation(battery, 0.0, 0.02, export_limit_kw, np.inf, export_limit_kw)
    later = np.random.default_rng(0).random(9)
    for net_kw in (-2.0, 1.2):
        for charge_kwh in (0.0, 3.3, 7.5):
            lowest_kw = max(-3, -0.8 * charge_kwh, min(-export_limit_kw - net_kw, 0))
            power_kw = np.linspace(lowest_kw, min(3, (8 - charge_kwh) / 0.9), 20_001)
            grid_kw = np.maximum(net_kw + power_kw, -export_limit_kw)
            reached_kwh = charge_kwh + np.where(power_kw > 0, 0.9 * power_kw, power_kw / 0.8)
            costs = np.where(grid_kw > 0, buy, sell) * grid_kw + 0.02 * np.abs(power_kw)
            costs += np.interp(reached_kwh, np.arange(9), later)
            least, _ = uncompiled(best_trade)(
                operation, buy, sell, net_kw, charge_kwh, 0.0, np.inf, later
            )
            assert least == pytest.approx(costs.min(), abs=5e-4)


def test_need_is_the_energy_above_the_limit_less_what_can_be_charged_first():
    operation = Operation(Battery(50.0, 10.0, 1.0, 0.5, 1.0, 1.0), 0.0, 0.0, *[np.inf] * 3)
    net_kw = np.array([[0.0, 0.0], [18, 18], [24, 21], [22, 22]])
    days = [(net_kw, np.ones((4, 1), dtype=bool))]
    assert needs_of(operation, days, np.array([20.0]), np.zeros(1)).tolist() == [[0, 10, 12, 4, 0]]


@pytest.mark.parametrize("tariff", ["two peaks", "price series", "minimum"])
@pytest.mark.parametrize("changes", [{}, {"initial_kwh": 60, "wear_per_kwh": 0.01}])
def test_foresight_of_an_episode_is_a_plan_that_costs_what_it_says(tariff, changes):
    problem = make_v1(tariff, split="test", **changes).unwrapped.problem
    plan, actions = episode_foresight(problem, 1), []

    class Replay:
        def predict(self, observation, state=None, **_):
            actions.append(plan.battery_kw[len(actions)] / 50)
            return [actions[-1:]], state

    assert record_episode(Replay(), problem, 0).infos["cost"].sum() == pytest.approx(plan.cost)
    assert plan.bound <= plan.cost
    if tariff == "two peaks":
        assert plan.bound == pytest.approx(plan.cost)


def test_foresight_shaves_an_early_peak_for_the_sake_of_the_ratchet():
    given = steady(days=90, start="2025-01-01", load_kw=0.0)
    given["load_kw"][500] = 100
    # Wear of 12 for each kW that is shaved exceeds January's 10, but not that and the ratchet's 18.
    tariff = {"energy": {"price": 0.0}, "demand": {"price": 10, "ratchet": 0.9}}
    found = record_foresight(make_v1(tariff, **given, **LOSSLESS, wear_per_kwh=6).unwrapped.problem)
    assert found.run.billed == pytest.approx([500, 450, 450])
    assert found.bound == pytest.approx(1400 + 12 * 50)


@pytest.mark.parametrize(("ratchet", "floor_kw"), [(0.0, 0.0), (0.9, 72.0)])
def test_foresight_is_exact_under_demand_tiers_that_rise(ratchet, floor_kw):
    given = steady(days=59, start="2025-01-01", load_kw=0.0)
    given["load_kw"][500] = 100
    # Wear of 12 for each kW that is shaved pays in the dear tier, and not in the cheap one.
    tiers = [{"up_to": 80, "price": 5}, {"price": 20}]
    demand = {"tiers": tiers, "ratchet": ratchet} if ratchet else {"tiers": tiers}
    tariff = {"energy": {"price": 0.0}, "demand": demand}
    found = record_foresight(make_v1(tariff, **given, **LOSSLESS, wear_per_kwh=6).unwrapped.problem)
    assert found.run.billed == pytest.approx([5 * 80, 5 * floor_kw])
    assert found.bound == pytest.approx(5 * (80 + floor_kw) + 12 * 20)


def test_foresight_makes_only_the_credit_that_a_later_month_can_use():
    given = steady()
    given["load_kw"] = np.where(given["times"].month == 10, 1.0, 0.0)
    energy = [{"price": 0.1}, {"price": 0.4, "hours": "17:00-18:00"}]
    env = make_v1({"energy": energy, "net_metering": True}, **given, **LOSSLESS)
    found = record_foresight(env.unwrapped.problem)
    assert found.run.billed.sum() == pytest.approx(0.1 * 24 * 31)  # all of it is bought at night
    assert found.bound == pytest.approx(0.1 * 24 * 31)
    alone = make({"energy": energy, "net_metering": True}, **given, **LOSSLESS)
    assert month_foresight(alone.unwrapped.problem, 1).cost == pytest.approx(0.1 * 24 * 31)


def test_foresight_stores_what_would_be_curtailed():
    given = steady(days=4, start="2025-09-29", load_kw=0.0)
    given["solar_kw"] = np.where(given["times"].hour == 12, 10.0, 0.0)
    tariff = {"energy": {"price": 0.3}, "export": 0.1}
    problem = make_v1(tariff, **given, export_limit_kw=4, power_kw=5).unwrapped.problem
    assert run_of(problem, np.zeros(96)).billed.sum() == pytest.approx(-0.1 * 4 * 4)
    found = record_foresight(problem)
    assert found.bound == found.run.billed.sum() == pytest.approx(-0.1 * 4 * (4 + 0.9 * 5))


def test_published_prices_win_nearly_all_and_real_time_ones_less():
    given = steady(days=45)
    noise = pd.Series(np.random.default_rng(0).normal(0, 0.1, 45 * 24)).rolling(4, 1).mean()
    given["price_per_kwh"] = (
        0.15 + 0.03 * np.sin(given["times"].hour / 24 * 4 * np.pi) + noise.array
    )
    shares = []
    for real_time in (False, True):
        env = make_v1({"prices": {}}, **given, capacity_kwh=10, real_time_prices=real_time)
        idle, most = run("naive", env), record_foresight(env.unwrapped.problem).run
        shares.append((idle.costs - run("stochastic", env).costs)[1] / (idle.costs - most.costs)[1])
    assert shares[0] > 0.97 > 0.9 > shares[1]


def test_rule_does_not_sell_what_it_must_buy_back_for_more():
    energy = [{"price": 0.3}, {"price": 0.07, "hours": "00:00-06:00"}]
    found = run("rule", make_v1({"energy": energy, "export": 0.15}, **steady(), capacity_kwh=10))
    assert found.flows.grid_kw.min() > -1e-9
    assert found.flows.battery_kw.min() == pytest.approx(-1)


def test_summer_credit_has_worth_if_the_like_of_last_winter_will_use_it_up():
    given = steady(days=365, start="2025-01-01")
    is_summer = given["times"].month.isin(range(5, 9))
    tariff = {"energy": {"price": 0.2}, "net_metering": True}
    # July and August add 1,488 kWh of credit, and the months from September take 2,928.
    problem = make_v1(
        tariff, **given | {"solar_kw": 2.0 * is_summer}, capacity_kwh=1
    ).unwrapped.problem
    july = episode_opening(problem, 6)._replace(end_step=365 * 24)
    assert unused_shares(problem, july._replace(credit_kwh=np.array([100.0]))) == [0]
    assert unused_shares(problem, july._replace(credit_kwh=np.array([3000.0]))) == [1]
    assert unused_shares(problem, episode_opening(problem, 6)) == [1]  # an episode settles at once
