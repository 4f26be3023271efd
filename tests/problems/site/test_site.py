from itertools import product

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import battenv
from battenv.agents.site import backup
from battenv.evaluation.rollout import record_episode
from battenv.meter import SiteData
from battenv.parallel import InlineExecutor
from battenv.problems.battery import Battery
from battenv.tariff import bill, tariff_from

PEAK_HOURS = {"days": "weekdays", "hours": "15:00-20:00"}
TARIFFS = {
    "two peaks": {
        "fixed_per_month": 30,
        "export": 0.03,
        "energy": [{"price": 0.1}, {"price": 0.25, **PEAK_HOURS}],
        "demand": [{"price": 10}, {"price": 8, **PEAK_HOURS}],
    },
    "three peaks": {
        "energy": {"price": 0.1},
        "demand": [{"price": 9}, {"price": 4, **PEAK_HOURS}, {"price": 3, "hours": "8-12"}],
    },
    "tiers and a window": {
        "export": "net",
        "demand_window_minutes": 120,
        "energy": {"tiers": [{"up_to": 500, "price": 0.1}, {"price": 0.2}]},
        "demand": {"tiers": [{"up_to": 20, "price": 12}, {"price": 6}]},
    },
    "tiers on imports": {"energy": {"tiers": [{"up_to": 500, "price": 0.1}, {"price": 0.2}]}},
    "minimum": {
        "minimum_per_month": 9000,
        "energy": {"price": 0.1},
        "netting": "none",
        "export": 0.2,
    },
    "price series": {"prices": {}, "export": "series"},
}


def readings(start="2021-01-08", days=32):
    """Hours of a workshop with solar panels: most of January, and the start of February."""
    times = pd.date_range(start, periods=24 * days, freq="h")
    generator, hours = np.random.default_rng(0), times.hour.to_numpy()
    shift = (hours >= 7) & (hours < 19) & (times.day_of_week < 5)
    return {
        "times": times,
        "load_kw": (10 + 30 * shift) * generator.lognormal(0, 0.15, len(times)),
        "solar_kw": 25
        * np.sin((hours - 6) / 12 * np.pi).clip(0)
        * generator.random(days).repeat(24),
        "two_way_kw": 0.3 * (hours == 9),
        "price_per_kwh": 0.1 + 0.1 * np.sin(hours / 4) + generator.normal(0, 0.03, len(times)),
    }


def make(tariff="two peaks", **changes):
    return gym.make("battenv/Site-v0", **readings() | {"tariff": TARIFFS[tariff]} | changes)


@pytest.mark.parametrize("tariff", TARIFFS)
def test_return_is_the_bill_of_the_metered_power(tariff):
    env, given, battery_kw, returns = make(tariff, split="all"), readings(), [], []
    env.action_space.seed(0)
    for month in range(2):
        env.reset(seed=month)
        total, ended = 0.0, False
        while not ended:
            _, reward, ended, _, info = env.step(env.action_space.sample())
            total += reward
            battery_kw.append(info["applied_kw"])
        returns.append(total)
    frame = pd.DataFrame(given).set_index("times").assign(load_kw=given["load_kw"] + battery_kw)
    months = bill(SiteData(frame, 60), tariff_from(TARIFFS[tariff])).months
    assert returns == pytest.approx([-month.total for month in months])


@pytest.mark.parametrize(
    ("tariff", "agent"),
    [*product(["two peaks", "price series"], ["rule", "mpc", "scenario-mpc", "stochastic"]),
     ("three peaks", "stochastic"), ("tiers and a window", "stochastic")],
)  # fmt: skip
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


def test_observations_and_training_months_know_nothing_later():
    given = readings()
    other = make(load_kw=given["load_kw"] * (1 + (np.arange(768) > 700)))
    first, second = make().unwrapped.problem, other.unwrapped.problem
    assert np.array_equal(first.model.shown[:701], second.model.shown[:701])
    assert (first.model.months.tolist(), first.for_training().model.months.tolist()) == ([1], [0])


@pytest.mark.parametrize("tariff", ["two peaks", "three peaks", "price series"])
def test_controllers_save_and_none_beats_foresight(tariff):
    study = battenv.study_site(make(tariff), executor=InlineExecutor())
    costs = {row["agent"]: row["cost"] for row in study.rows}
    assert list(costs) == ["naive", "rule", "mpc", "stochastic", "foresight"]
    assert costs["foresight"] <= min(costs.values()) + 1e-6
    assert costs["stochastic"] < costs["naive"]
    if tariff != "price series":  # where negative prices make foresight only a bound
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


def test_command_sweeps_sizes_and_writes_the_dispatch(cli, tmp_path):
    meter = tmp_path / "meter.csv"
    pd.DataFrame(readings()).drop(columns=["price_per_kwh", "two_way_kw"]).to_csv(
        meter, index=False
    )
    outputs = "--plot", tmp_path / "sizes.png", "--dispatch", tmp_path / "dispatch.csv"
    rows = cli("site", meter, "--battery-kwh", "0,60", "--battery-kw", 30, *outputs, "--json")[
        "rows"
    ]
    cost = {(row["battery_kwh"], row["agent"]): row["cost"] for row in rows}
    assert cost[0, "foresight"] == pytest.approx(cost[0, "naive"])
    assert cost[60, "foresight"] < cost[60, "stochastic"] < cost[60, "naive"]
    dispatch = pd.read_csv(tmp_path / "dispatch.csv")
    balance = dispatch["load_kw"] - dispatch["solar_kw"] + dispatch["battery_kw[mpc]"]
    assert dispatch["grid_kw[mpc]"].to_numpy() == pytest.approx(balance, abs=1e-3)
    assert (tmp_path / "sizes.png").stat().st_size > 1000
    assert "would be overwritten" in cli("site", meter, "--dispatch", meter, status=2)


def test_site_b_wins_four_fifths_of_foresights_saving(cli, data_folder):
    rows = cli(
        "site",
        data_folder / "sites" / "aew_site_B_2019.csv",
        "--battery-kwh",
        100,
        "--battery-kw",
        50,
        "--tariff",
        data_folder / "tariffs" / "sce_tou8_option_d.json",
        "--json",
    )["rows"]
    assert max(row["share_of_foresight"] for row in rows[:-1]) >= 0.8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"capacity_kwh": -1}, "capacity_kwh"),
        ({"solar_kw": [1, 2]}, "solar_kw has 2 values"),
        ({"test_months": 2}, "test_months"),
        ({"export": "gross"}, "export"),
        ({"data": "meter.csv"}, "data"),
        (readings(days=9), "one billing month"),
    ],
    ids=range(6),
)
def test_impossible_parameters_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        make(**changes)
