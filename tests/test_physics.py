"""For any parameters and actions: energy is conserved, bounds hold, and foresight wins."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import battenv
from battenv.agents.borehole.nlp import best_plan
from battenv.evaluation.rollout import record_episode


def between(low, high):
    return st.floats(low, high, allow_subnormal=False)


def listed(size, low, high):
    return st.lists(between(low, high), min_size=size, max_size=size)


def drawn(**strategies):
    """Parameters, a seed, and how wild the actions are."""
    return given(st.fixed_dictionaries(strategies), st.integers(0, 1000), between(0.1, 5))


EFFICIENCIES = {"charge_efficiency": between(0.5, 1), "discharge_efficiency": between(0.5, 1)}
BATTERY = {"capacity_kwh": between(0, 50), "power_kw": between(0, 20), **EFFICIENCIES}


def play(task, parameters, seed, spread):
    problem = battenv.get_task(task).make_problem(**parameters)
    generator, space = np.random.default_rng(seed), problem.make_observation_space()

    class Wild:
        def predict(self, observation, state=None, **_):
            assert space.contains(observation[0])
            return generator.normal(0, spread, (1, len(problem.action_names))), state

    episode = record_episode(Wild(), problem, seed)
    if problem.task.foresight:
        bound = battenv.load_entry(problem.task.foresight)(problem, np.array([seed], np.uint64))
        assert bound[0] <= episode.infos["cost"].sum() + 1e-6 * (1 + abs(bound[0]))
    return problem.parameters, episode.states, episode.infos


def stored(flow, given):
    return np.where(flow > 0, flow * given.charge_efficiency, flow / given.discharge_efficiency)


def assert_within(values, low, high):
    assert (low - 1e-7 <= values).all()
    assert (values <= high + 1e-7).all()


def assert_battery(given, states, infos, hours, retention=1.0):
    charge_kwh, battery_kw = states["charge_kwh"], infos["applied_kw"]
    reached_kwh = retention * (charge_kwh[:-1] + hours * stored(battery_kw, given))
    assert charge_kwh[1:] == pytest.approx(reached_kwh, abs=1e-7)
    assert infos["grid_kw"] == pytest.approx(infos["net_load_kw"] + battery_kw, abs=1e-7)
    assert_within(charge_kwh, 0, given.capacity_kwh)
    assert_within(battery_kw, -given.power_kw, given.power_kw)


@pytest.mark.parametrize(
    "task", ["DemandChargeKnown-v0", "DemandCharge-v0", "DemandChargeMonth-v0"]
)
@drawn(
    **BATTERY,
    retention=between(0.9, 1),
    demand_price=between(0, 10),
    export_price=between(0, 0.04),
    days=st.integers(1, 2),
)
def test_demand_charge(task, parameters, seed, spread):
    given, states, infos = play(task, parameters, seed, spread)
    assert_battery(given, states, infos, given.step_hours, given.retention)
    assert infos["demand_cost"].sum() == pytest.approx(given.demand_price * states["peak_kw"][-1])


@drawn(**BATTERY, load_kw=listed(6, -20, 40).map(lambda kw: np.resize(kw, 96)))
def test_site(parameters, seed, spread):
    times = pd.date_range("2021-03-30", periods=96, freq="h")
    assert_battery(*play("Site-v0", parameters | {"times": times}, seed, spread), hours=1.0)


@drawn(
    **BATTERY,
    load_kw=listed(6, -20, 40).map(lambda kw: np.resize(kw, 96)),
    wear_per_kwh=between(0, 0.1),
    reserve_kwh=between(0, 1),
    initial_kwh=between(0, 1),
    export_limit_kw=st.none() | between(0, 20),
    grid_charging=st.booleans(),
    battery_export=st.booleans(),
)
def test_site_with_limits(parameters, seed, spread):
    shares = {name: parameters[name] for name in ("reserve_kwh", "initial_kwh")}
    amounts = {name: share * parameters["capacity_kwh"] for name, share in shares.items()}
    times = pd.date_range("2021-03-30", periods=96, freq="h")
    given, states, infos = play("Site-v1", parameters | amounts | {"times": times}, seed, spread)
    battery_kw, grid_kw, curtailed_kw = infos["applied_kw"], infos["grid_kw"], infos["curtailed_kw"]
    assert_battery(given, states, infos | {"grid_kw": grid_kw - curtailed_kw}, hours=1.0)
    assert_within(states["charge_kwh"], given.reserve_kwh, given.capacity_kwh)
    assert infos["wear_cost"] == pytest.approx(given.wear_per_kwh * np.abs(battery_kw))
    limit_kw = np.inf if given.export_limit_kw is None else given.export_limit_kw
    assert_within(-grid_kw, -np.inf, limit_kw)
    assert_within(-grid_kw[curtailed_kw > 1e-7], limit_kw, limit_kw)
    assert_within(battery_kw[curtailed_kw > 1e-7], 0, np.inf)
    assert given.grid_charging or (grid_kw[battery_kw > 1e-7] <= 1e-7).all()
    assert given.battery_export or (grid_kw[battery_kw < -1e-7] >= -1e-7).all()


@pytest.mark.parametrize("kind", ["", "Sellback", "Market"])
@drawn(
    batteries=st.integers(1, 150),
    prices=listed(5, -0.2, 0.5),
    penalty=between(0, 20),
    sellback_share=st.sampled_from([0, 0.5, 1]),
    service=st.sampled_from(["emptiest-first", "first-come"]),
)
def test_exchange_station(kind, parameters, seed, spread):
    given, states, infos = play(f"ExchangeStation{kind}-v0", parameters, seed, spread)
    levels = np.array([states[f"level_{level}"] for level in range(given.bars + 1)])
    assert (levels >= 0).all()
    assert not (levels % 1).any()
    assert (levels.sum(axis=0) == given.batteries).all()
    gained = infos["charged"] - infos["discharged"] - infos["revenue"] / given.bar_price
    assert np.diff(np.arange(given.bars + 1) @ levels) == pytest.approx(gained)


AGING = {
    **EFFICIENCIES,
    "days": st.integers(2, 4),
    "health_per_kwh": between(0.5, 20),
    "power_per_kwh": between(0.05, 2),
    "initial_size_kwh": st.sampled_from([0, 100, 1500]),
    "battery_price": between(0, 1),
}


@pytest.mark.parametrize("task", ["BatteryAging-v0", "BatteryAgingShort-v0"])
@drawn(**AGING)
def test_battery_aging(task, parameters, seed, spread):
    given, states, infos = play(task, parameters, seed, spread)
    kept, moved_kwh = infos["bought_kwh"] == 0, given.step_hours * infos["applied_kw"]
    assert np.diff(states["charge_kwh"])[kept] == pytest.approx(
        stored(moved_kwh, given)[kept], abs=1e-7
    )
    assert np.diff(states["health_kwh"])[kept] == pytest.approx(-np.abs(moved_kwh)[kept], abs=1e-7)
    assert not states["charge_kwh"][1:][~kept].any()
    assert_within(states["charge_kwh"], 0, states["capacity_kwh"])
    assert_within(states["health_kwh"], 0, given.health_per_kwh * states["capacity_kwh"])
    assert_within(np.abs(infos["applied_kw"]), 0, given.power_per_kwh * states["capacity_kwh"][:-1])


@drawn(**AGING, sizes_kwh=st.just([100, 1500]))
def test_battery_aging_by_day(parameters, seed, spread):
    given, states, infos = play("BatteryAgingDaily-v0", parameters, seed, spread)
    kept = infos["bought_kwh"] == 0
    assert np.diff(states["health_kwh"])[kept] == pytest.approx(-infos["wear_kwh"][kept], abs=1e-6)
    assert_within(states["charge_kwh"], 0, states["capacity_kwh"])
    assert_within(states["health_kwh"], 0, given.health_per_kwh * states["capacity_kwh"])


@pytest.mark.parametrize("kind", ["", "CVaR", "VaR"])
@drawn(
    **EFFICIENCIES,
    hours=st.integers(1, 30),
    capacity_mwh=between(1, 2000),
    charge_rate=between(0.01, 1),
    discharge_rate=between(0.01, 1),
    price_by_hour=listed(24, -80, 80),
)
def test_wind_storage(kind, parameters, seed, spread):
    given, states, infos = play(f"WindStorage{kind}-v0", parameters, seed, spread)
    into = infos["grid_to_storage_mwh"] + infos["wind_to_storage_mwh"]
    out = infos["storage_to_demand_mwh"] + infos["storage_to_grid_mwh"]
    assert not (into * out).any()
    assert min(flows.min() for name, flows in infos.items() if "_to_" in name) >= 0
    assert np.diff(states["charge_mwh"]) == pytest.approx(stored(into - out, given), abs=1e-7)
    assert_within(states["charge_mwh"] / given.capacity_mwh, given.min_level, given.max_level)


@pytest.mark.parametrize("task", ["Borehole-v0", "BoreholeField-v0"])
@drawn(
    heating_kw=listed(12, 0, 190),
    cooling_kw=listed(12, 0, 300),
    heat_pump_kw=between(1, 200),
    inertia_kwh_per_c=between(2000, 50_000),
    conductivity_kw_per_c=between(0, 2),
)
def test_borehole(task, parameters, seed, spread):
    given, states, infos = play(task, parameters, seed, spread)
    ground_c = np.column_stack([values for name, values in states.items() if name != "month"])
    assert_within(ground_c, given.min_c, given.max_c)
    conducted_kw = (given.ground_c - ground_c[:-1]) @ given.conductivities_kw_per_c
    gained_kw = np.diff(ground_c.sum(axis=1)) * given.inertia_kwh_per_c / 730
    net_kw = conducted_kw + infos["charge_kw"] - infos["ground_heat_kw"]
    assert gained_kw == pytest.approx(net_kw, abs=1e-6)
    heat_kw = infos["ground_heat_kw"] + given.boiler_efficiency * infos["boiler_kw"]
    cold_kw = infos["charge_kw"] + given.chiller_cop * infos["chiller_kw"]
    assert [*heat_kw, *cold_kw] == pytest.approx([*given.heating_kw, *given.cooling_kw], abs=1e-6)
    # Without noise, a plan for the whole year has foresight.
    model = battenv.get_task(task).make_problem(**parameters).model
    assert best_plan(model, ground_c[0], starts=2).cost <= infos["cost"].sum() * (1 + 1e-3) + 1e-6


@drawn(
    homes=st.integers(1, 4),
    street_seed=st.integers(0, 100),
    capacity_kwh=between(0, 50),
    power_kw=between(0, 20),
    efficiency=between(0.5, 1),
    correlation=between(-0.99, 0.99),
    demand_price=between(0, 10),
)
def test_street(parameters, seed, spread):
    given, states, infos = play("Street-v0", parameters, seed, spread)
    homes, efficiency = range(given.homes), given.efficiency
    charges_kwh = np.array([states[f"charge_kwh_{home}"] for home in homes])
    gained_kwh = np.diff(charges_kwh)
    battery_kw = np.where(gained_kwh > 0, gained_kwh / efficiency, gained_kwh * efficiency)
    meter_kw = np.array([states[f"net_load_kw_{home}"][:-1] for home in homes]) + battery_kw
    assert_within(charges_kwh, 0, given.capacity_kwh)
    assert_within(battery_kw, -given.power_kw, given.power_kw)
    bills = meter_kw * np.where(meter_kw > 0, given.energy_price, given.export_price)
    peak_kw = max(meter_kw.sum(axis=0).max(), 0)
    assert infos["cost"].sum() == pytest.approx(bills.sum() + given.demand_price * peak_kw)
