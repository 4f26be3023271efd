import numpy as np
import pandas as pd
import pytest
from sites import TARIFFS, make, readings

from battenv.meter import SiteData
from battenv.tariff import bill, tariff_from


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


def test_observations_and_training_months_know_nothing_later():
    given = readings()
    other = make(load_kw=given["load_kw"] * (1 + (np.arange(768) > 700)))
    first, second = make().unwrapped.problem, other.unwrapped.problem
    assert np.array_equal(first.model.shown[:701], second.model.shown[:701])
    assert (first.model.months.tolist(), first.for_training().model.months.tolist()) == ([1], [0])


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
