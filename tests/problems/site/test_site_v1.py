import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from sites import TARIFFS, make, make_v1, readings, steady

import battenv
from battenv.meter import SiteData
from battenv.tariff import bill, tariff_from

FLAT = {"energy": {"price": 0.3}}


def played(env, action=None, **reset):
    env.action_space.seed(0)
    env.reset(**reset)
    infos, ended = [], False
    while not ended:
        chosen = env.action_space.sample() if action is None else np.array([action])
        *_, ended, _, info = env.step(chosen)
        infos.append(info)
    return pd.DataFrame(infos)


@pytest.mark.parametrize("tariff", TARIFFS)
def test_cost_is_the_bill_of_the_metered_power_and_the_wear(tariff):
    limit = {} if tariff == "minimum" else {"export_limit_kw": 5}
    env, given = make_v1(tariff, split="all", wear_per_kwh=0.02, **limit), readings()
    months = [played(env, seed=month) for month in range(2)]
    added_kw = pd.concat(months)[["applied_kw", "curtailed_kw"]].sum(axis=1).to_numpy()
    frame = pd.DataFrame(given).set_index("times").assign(load_kw=given["load_kw"] + added_kw)
    bills = bill(SiteData(frame, 60), tariff_from(TARIFFS[tariff])).months
    for infos, expected in zip(months, bills, strict=True):
        wear = 0.02 * infos["applied_kw"].abs().sum()
        assert infos["cost"].sum() == pytest.approx(expected.total + wear)


def test_make_gives_the_training_months_and_evaluation_the_test_months():
    env = make_v1(FLAT, **steady())
    september, october = 0.3 * 24 * 30, 0.3 * 24 * 31
    assert played(env, 0.0, seed=1)["cost"].sum() == pytest.approx(september)
    assert battenv.evaluate("naive", env).objective == pytest.approx(october)
    told = make_v1(FLAT, **steady(), split="train")
    assert battenv.evaluate("naive", told).objective == pytest.approx(september)
    problem = env.unwrapped.problem
    assert problem.for_evaluation().for_training().parameters_hash == problem.parameters_hash


def test_reset_picks_a_month_or_some_of_its_days():
    tariff = FLAT | {"fixed_per_month": 31, "minimum_per_month": 310}
    env = make_v1(tariff, **steady(), split="all")
    assert len(played(env, 0.0, options={"month": "2025-10"})) == 31 * 24
    options = {"month": 1, "day": 30, "days": 2, "state": {"charge_kwh": 40}}
    env.reset(options=options)
    assert env.unwrapped.state["step"] == (30 + 29) * 24
    window = played(env, 0.0, options=options)
    assert len(window) == 48
    assert window["cost"].sum() == pytest.approx(310 * 2 / 31)
    envs = gym.make_vec("battenv/Site-v1", 2, **steady(), split="all")
    envs.reset(seed=0, options={"days": 1})
    assert [envs.step(np.zeros((2, 1)))[2].all() for _ in range(24)] == [False] * 23 + [True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"month": "2025-10"}, "month must be from 2025-09 to 2025-09"),
        ({"month": True}, "month"),
        ({"day": 31}, "day in 2025-09"),
        ({"day": 29, "days": 3}, "days in 2025-09 must be at most 2"),
        ({"state": {"charge_kwh": 5}}, "charge_kwh"),
        ({"state": {"step": 30, "end_step": 30}}, "end_step"),
    ],
)
def test_impossible_resets_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        make_v1(FLAT, **steady(), reserve_kwh=10).reset(options=options)


def test_charge_at_the_start_saves_nothing_at_a_flat_price():
    env = make_v1(FLAT, **steady(), initial_kwh=100, battery_export=False)
    drained = played(env, -1.0)
    assert drained["charge_cost"].sum() == pytest.approx(100 * 0.3 / 0.9**0.5)
    assert drained["cost"].sum() > played(env, 0.0)["cost"].sum()


@pytest.mark.parametrize(
    ("changes", "known_from"),
    [({}, 13), ({"publication_hour": 16}, 16), ({"real_time_prices": True}, 24 + 22)],
)
@pytest.mark.parametrize("series", ["import", "export"])
def test_a_price_is_observed_from_its_publication(changes, known_from, series):
    given, day, seen = readings(), 24 * 26, []
    for rise in (0.0, 0.2):
        prices = given["price_per_kwh"] + rise * (np.arange(768) == day + 24 + 22)
        times = given["times"].astype(str).tolist()
        listed = {"times": times, "price_per_kwh": prices.tolist(), "step_minutes": 60}
        if series == "import":
            env = make_v1("price series", price_per_kwh=prices, split="test", **changes)
        else:
            env = make_v1(FLAT | {"export_prices": listed}, split="test", **changes)
        env.reset(options={"state": {"step": day - 1}})
        seen.append([env.step(np.zeros(1))[0] for _ in range(48)])
    assert np.flatnonzero(np.not_equal(*seen).any(axis=1))[0] == known_from


def test_observation_begins_with_that_of_the_earlier_task():
    old, new = make("price series"), make_v1("price series", split="test")
    width = len(old.unwrapped.observation_names)
    assert new.unwrapped.observation_names[:width] == old.unwrapped.observation_names
    old.reset(seed=0), new.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (30, 1)):
        assert np.array_equal(new.step(action)[0][:width], old.step(action)[0])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reserve_kwh": 101}, "reserve_kwh"),
        ({"wear_per_kwh": -1}, "wear_per_kwh"),
        ({"tariff": "minimum", "grid_charging": False}, "meter of its own"),
    ],
)
def test_impossible_parameters_of_the_later_task_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        make_v1(**changes)
