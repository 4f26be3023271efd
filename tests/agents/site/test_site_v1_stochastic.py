import itertools

import numpy as np
import pandas as pd
import pytest
from sites import PEAK_HOURS, TARIFFS, make_v1, readings, steady

import battenv
from battenv.agents.site.tiers import DemandTiers
from battenv.agents.site.v1 import loads
from battenv.agents.site.v1.acting import spline_at
from battenv.agents.site.v1.backup import Ahead, back_up
from battenv.agents.site.v1.foresight import episode_foresight
from battenv.agents.site.v1.loads import STATES, LoadChain
from battenv.agents.site.v1.peaks import charges_of, peak_grid
from battenv.agents.site.v1.quantiles import _NARROWING, SCORES, Fit, net_quantiles_kw
from battenv.errors import InputError
from battenv.evaluation.rollout import record_episode
from battenv.jit import uncompiled
from battenv.problems.battery import Battery
from battenv.problems.site.v1.operation import Operation
from battenv.problems.site.v1.running import run_on

FIVE_PEAKS = {
    "energy": {"price": 0.1},
    "demand": [
        {"price": 9},
        {"price": 6, **PEAK_HOURS},
        {"price": 3, "hours": "8-12"},
        {"price": 1, "hours": "0-6"},
        {"price": 0.01, "hours": "21-23"},
    ],
}


def plain_grid(prices, axes_kw):
    tiers = [DemandTiers(np.zeros(1), np.array([price])) for price in prices]
    return peak_grid(charges_of(np.array(prices)), axes_kw, tiers)


def regular():
    """The same weekday and the same weekend, for January and a week of February."""
    given = steady(days=38, start="2025-01-01")
    hours, is_weekday = given["times"].hour, given["times"].day_of_week < 5
    bumps_kw = 30 * np.exp(-(((hours - 10) / 2) ** 2)) + 45 * np.exp(-(((hours - 17) / 2) ** 2))
    return given | {"load_kw": 20 + np.asarray(bumps_kw) * is_weekday}


def share_of_foresight(env, name="stochastic", **settings):
    """In the last month, stepped through the environment."""
    problem = env.unwrapped.problem.for_evaluation()
    agents = battenv.make_agent("naive", problem), battenv.make_agent(name, problem, **settings)
    idle, cost = (record_episode(agent, problem, 0).infos["cost"].sum() for agent in agents)
    return (idle - cost) / (idle - episode_foresight(problem, len(problem.terms.months) - 1).cost)


@pytest.mark.parametrize("export_limit_kw", [np.inf, 0.0, 0.5])
@pytest.mark.parametrize(("buy", "sell"), [(0.3, 0.1), (0.2, 0.2), (0.1, 0.2), (-0.1, -0.2)])
def test_a_step_back_matches_a_search_over_fine_powers_and_every_rise(buy, sell, export_limit_kw):
    battery = Battery(8.0, 3.0, 0.9, 0.8, 1.0, 1.0)
    operation = Operation(battery, 0.0, 0.02, export_limit_kw, np.inf, export_limit_kw)
    axes_kw = [np.array([1.0, 2.0, 4.0, 9.0]), np.array([1.5, 2.5, 9.0])]
    grid = plain_grid([2.0, 1.0], axes_kw)
    net_kw = np.linspace(-4.0, 1.0, STATES)  # so no peak is forced up
    later = np.random.default_rng(0).random((5, 4, 3, STATES)).astype(np.float32)
    ahead = Ahead(
        np.array([buy]), np.array([sell]), np.ones((1, 2), bool), net_kw[None], np.eye(STATES)
    )
    found = back_up(operation, grid.columns, ahead, later.reshape(5, -1))[0].reshape(later.shape)

    held = np.empty(later.shape)
    for level, first, second, state in np.ndindex(later.shape):
        charge_kwh, load_kw = 2.0 * level, net_kw[state]
        lowest_kw = max(-3, -0.8 * charge_kwh, min(-export_limit_kw - load_kw, 0))
        room_kw = min(axes_kw[0][first], axes_kw[1][second]) - load_kw
        power_kw = np.linspace(lowest_kw, min(3, (8 - charge_kwh) / 0.9, room_kw), 5001)
        grid_kw = np.maximum(load_kw + np.append(power_kw, 0), -export_limit_kw)
        bills = np.where(grid_kw > 0, buy, sell) * grid_kw
        reached_kwh = charge_kwh + np.where(power_kw > 0, 0.9 * power_kw, power_kw / 0.8)
        after = np.interp(reached_kwh, 2.0 * np.arange(5), later[:, first, second, state])
        costs = bills[:-1] - bills[-1] + 0.02 * np.abs(power_kw) + after
        held[level, first, second, state] = costs.min() - later[0, 0, 0, 0]
    for first, second in itertools.product(range(4), range(3)):
        least = held[:, first:, second:].min(axis=(1, 2))
        assert found[:, first, second] == pytest.approx(least, abs=1e-3)


def test_a_peak_that_cannot_be_held_is_paid_for_at_its_price():
    operation = Operation(Battery(4.0, 3.0, 1.0, 1.0, 1.0, 1.0), 0.0, 0.0, *[np.inf] * 3)
    grid = plain_grid([10.0], [np.array([0.0, 1.0, 3.0, 6.0])])
    net_kw, free = np.linspace(0.0, 12.0, STATES), np.zeros(1)
    ahead = Ahead(free, free, np.ones((1, 1), bool), net_kw[None], np.eye(STATES))
    last = np.tile(grid.demand_costs, (3, 1))
    found = back_up(operation, grid.columns, ahead, last)[0].reshape(3, 4, STATES)
    shaved_kw = net_kw - np.array([0.0, 2.0, 3.0])[:, None, None]
    assert found == pytest.approx(10 * np.maximum(shaved_kw, grid.nodes_kw.T), abs=1e-3)


def test_rounded_corners_keep_a_line_and_leave_no_kink():
    nodes_kw, weights, found = np.array([0.0, 1.0, 3.0, 3.5, 9.0]), np.empty(3), []
    peaks_kw = np.linspace(0, 9, 901)
    for peak_kw in peaks_kw:
        first = uncompiled(spline_at)(nodes_kw, peak_kw, weights)
        assert weights @ nodes_kw[first : first + 3] == pytest.approx(peak_kw)
        found.append(weights @ nodes_kw[first : first + 3] ** 2)
    bends = np.diff(found, 2) / 0.01
    assert -1e-9 < bends.min() < bends.max() < 0.2  # the sharp corners bend by 2.5 to 6


def test_filter_is_the_conditional_mean_of_the_slow_part():
    lags = np.abs(np.subtract.outer(np.arange(30), np.arange(30))) * 0.25
    slow = 0.4 * np.exp(-lags / loads._SLOW.memory_hours)
    both = slow + 0.6 * np.exp(-lags / loads._FAST.memory_hours)
    scores, found = np.random.default_rng(0).normal(size=30), np.empty(30)
    loads._filter(scores, 0.4, 0.25, found)
    assert found[-1] == pytest.approx(slow[-1] @ np.linalg.solve(both, scores))


@pytest.mark.parametrize("part", [loads._SLOW, loads._FAST])
def test_chain_keeps_its_chances_and_forgets_at_its_rate(part):
    (scores, chances), transition = loads._nodes(part), loads._transition(part, 0.5)
    assert chances @ transition == pytest.approx(chances)
    assert transition @ scores == pytest.approx(np.exp(-0.5 / part.memory_hours) * scores)


@pytest.mark.parametrize(("slow_kw", "fast_kw", "share"), [(4.0, 3.0, 0.64), (3.0, 4.0, 0.36)])
def test_chain_finds_the_spread_and_the_slow_share_of_a_normal_load(slow_kw, fast_kw, share):
    given, generator = steady(days=61), np.random.default_rng(0)
    slow = pd.Series(generator.normal(size=61 * 24)).ewm(alpha=0.1).mean().to_numpy()
    given["load_kw"] = 50 + slow_kw * slow / slow.std() + fast_kw * generator.normal(size=61 * 24)
    site = make_v1(**given).unwrapped.problem.base
    seen, fit = np.abs(SCORES) <= 1.5, Fit(half_life_weeks=4.0, caution=1.0, power_kw=50.0)
    weekday_kw = net_quantiles_kw(site, 60, fit)[0].mean(axis=0)
    assert weekday_kw[seen] == pytest.approx(50 + 5 * _NARROWING * SCORES[seen], abs=1.0)
    assert LoadChain(site, 60, fit).slow_share == pytest.approx(share, abs=0.15)


@pytest.mark.parametrize(
    "tariff", [{"energy": {"price": 0.1}, "demand": {"price": 10}}, "two peaks", "three peaks"]
)
def test_a_load_that_repeats_nears_foresight_as_the_grids_get_finer(tariff):
    env = make_v1(tariff, **regular())
    finer = share_of_foresight(env, charge_levels=25, peak_levels=64)
    assert 0.9 < share_of_foresight(env) < finer <= 1
    assert finer > 0.97


def test_charges_past_the_third_share_a_peak_and_a_tiny_one_has_none():
    charges = charges_of(np.array([1.0, 9.0, 0.01, 3.0, 6.0]))
    assert [np.flatnonzero(row).tolist() for row in charges.members] == [[1], [4], [0, 3]]
    assert charges.prices.tolist() == [9, 6, 4]
    # Three peaks have few nodes each, so one size's share turns on where they fall.
    sizes = [{"capacity_kwh": kwh, "power_kw": kwh / 2} for kwh in (60, 100, 170)]
    shares = [share_of_foresight(make_v1(FIVE_PEAKS, **regular(), **size)) for size in sizes]
    assert np.mean(shares) > 0.85


def test_it_beats_the_rule_on_a_load_that_varies():
    env = make_v1(**readings(days=50))
    assert share_of_foresight(env) > share_of_foresight(env, "rule") + 0.05


@pytest.mark.parametrize(("per_kw", "per_money"), [(1e4, 1.0), (1e-3, 1e6), (1.0, 1e-6)])
def test_its_share_does_not_depend_on_units(per_kw, per_money):
    def share(per_kw, per_money):
        given = readings()
        given |= {name: per_kw * given[name] for name in ("load_kw", "solar_kw", "two_way_kw")}
        tariff = {
            name: [each | {"price": per_money * each["price"]} for each in prices]
            for name, prices in TARIFFS["two peaks"].items()
            if name in ("energy", "demand")
        }
        size = {"capacity_kwh": 100 * per_kw, "power_kw": 50 * per_kw}
        return share_of_foresight(make_v1(tariff, **given, **size))

    assert share(per_kw, per_money) == pytest.approx(share(1.0, 1.0), abs=0.01)


def test_free_energy_does_not_set_the_battery_cycling():
    tariff = {"energy": {"price": 0.0}, "demand": {"price": 10}}
    problem = make_v1(tariff, **readings(days=50)).unwrapped.problem
    found = run_on(problem, battenv.make_agent("stochastic", problem).play_month)
    span = problem.terms.span(1)
    discharging = found.flows.battery_kw[span] < -1e-6
    peaks_kw = np.maximum.accumulate(found.flows.grid_kw[span])
    assert discharging.any()
    assert found.flows.grid_kw[span][discharging] == pytest.approx(peaks_kw[discharging])


@pytest.mark.parametrize("name", ["mpc", "stochastic"])
def test_a_free_first_tier_is_used_and_not_passed(name):
    energy = [{"price": 0.1}, {"price": 0.3, "hours": "16:00-21:00"}]
    tariff = {"energy": energy, "demand": {"tiers": [{"up_to": 60, "price": 0}, {"price": 20}]}}
    problem = make_v1(tariff, **steady(load_kw=50.0)).unwrapped.problem
    found = run_on(problem, battenv.make_agent(name, problem).play_month)
    assert found.flows.grid_kw[problem.terms.span(1)].max() <= 60 + 1e-6
    idle = 31 * 50 * (19 * 0.1 + 5 * 0.3)
    daily = 100 * 0.9**0.5 * 0.3 - 100 / 0.9**0.5 * 0.1
    assert idle - found.costs[1] == pytest.approx(31 * daily, rel=0.02)


def test_one_freak_reading_does_not_cost_the_next_month():
    peaks_kw = []
    for freak_kw in (0.0, 5000.0):
        given = readings(days=50)
        given["load_kw"][24 * 20 + 10] += freak_kw
        problem = make_v1(**given).unwrapped.problem
        found = run_on(problem, battenv.make_agent("stochastic", problem).play_month)
        peaks_kw.append(found.bills[1].peak_kw)
    assert peaks_kw[1] < 1.15 * peaks_kw[0]


def test_a_grid_that_would_not_fit_in_memory_is_refused():
    problem = make_v1("three peaks").unwrapped.problem
    agent = battenv.make_agent("stochastic", problem, charge_levels=1000, peak_levels=1000)
    with pytest.raises(InputError, match="charge_levels and peak_levels"):
        run_on(problem, agent.play_month)
