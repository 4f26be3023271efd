import numpy as np
import pandas as pd
import pytest

import battenv
from battenv.cli.problem import chosen_problem
from battenv.meter import ReadOptions

AGENTS = """
import battenv

def broken():
    raise OSError("no weights")

def refused(env):
    return battenv.make_agent("no such agent", env)

def in_kw():
    return lambda observation: [25.0]

def nearly_shares():
    return lambda observation: [1.2]
"""


@pytest.fixture
def command(tmp_path, monkeypatch):
    """`battenv site` on a steady 10 kW, in a folder that has two flat tariffs."""
    monkeypatch.chdir(tmp_path)
    times = pd.date_range("2025-01-29", "2025-02-02 23:00", freq="h")
    pd.DataFrame({"time": times, "load_kw": 10.0}).to_csv("meter.csv", index=False)
    (tmp_path / "cheap.toml").write_text("[[energy]]\nprice = 0.1\n")
    (tmp_path / "dear.toml").write_text("[[energy]]\nprice = 0.3\n")
    return "site", "meter.csv", "--tariff", "cheap.toml"


def test_clash_with_set_that_was_released_keeps_its_winner_and_warns(cli, command):
    clashes = "--battery-kwh", 20, "--set", "capacity_kwh=40", "--set", "tariff=dear.toml"
    agreed = "--wear", 0.01, "--set", "wear_per_kwh=0.01", "--set", "grid_charging=false"
    found = cli(*command, *clashes, *agreed, "--tax-multiplier", 1.5, "--json")
    assert found["battery_kwh"] == 20
    assert found["rows"][0]["cost"] == pytest.approx(48 * 10 * 0.3 * 1.5)
    assert [warning for warning in found["warnings"] if "ignored" in warning] == [
        "--tariff is ignored, since --set tariff is given too",
        "--set capacity_kwh is ignored, since --battery-kwh is given too",
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--wear 0.1 --set wear_per_kwh=0.2", "--wear and --set wear_per_kwh disagree"),
        ("--grid-charging --set grid_charging=false", "--grid-charging and --set grid_charging"),
        ("--no-battery-export --set battery_export=true", "--no-battery-export and --set"),
        ("--export-prices p.csv --set export=net", "give --set export or --export-prices"),
        ("--set tariff=dear.toml --dispatch dear.toml", "dear.toml is an input"),
        ("--wear -1", "--wear must be at least 0"),
        ("--wear nan", "--wear must be a finite number"),
        ("--set wear_per_kwh=-1", "wear_per_kwh must be at least 0"),
        ("--battery-kw none", "--battery-kw must be numbers"),
        ("--battery-kwh 40,-1", "--battery-kwh[1] must be at least 0"),
        ("--battery-kwh 40,20 --reserve-kwh 30", "--reserve-kwh (30) exceeds --battery-kwh (20)"),
        ("--battery-cost 1 --life-years 0", "--life-years must be above 0"),
        ("--tax-multiplier 8", "--tax-multiplier must be from 1"),
        ("--step-minutes 120", "--step-minutes must divide an hour"),
        ("--test-months 5", "--test-months"),
        ("--export some", "--export must be"),
        ("--agent nobody", "unknown agent"),
        ("--agent nowhere.py:agent", "cannot import"),
    ],
)
def test_mistake_is_named_as_it_was_typed(cli, command, flags, message):
    assert cli(*command, *flags.split(), status=2).startswith(f"battenv: {message}")


def test_builder_that_raises_loses_its_row_and_kilowatts_get_a_warning(cli, command, tmp_path):
    (tmp_path / "guests.py").write_text(AGENTS)
    names = "broken", "refused", "in_kw", "nearly_shares"
    found = cli(*command, *(f"--agent=guests.py:{name}" for name in names), "--json")
    errors = {row["agent"]: row["error"] for row in found["rows"] if row["error"]}
    assert errors.keys() == {"guests.py:broken", "guests.py:refused"}
    assert errors["guests.py:broken"] == "OSError: no weights"
    (warning,) = (warning for warning in found["warnings"] if "cut to" in warning)
    assert "in_kw gave actions as large as 25" in warning
    assert "has no object" in cli(*command, "--agent", "guests.py:absent", status=2)


@pytest.mark.filterwarnings("error::battenv.meter.MeterWarning")
@pytest.mark.parametrize("task", ["Site-v0", "Site-v1"])
def test_data_puts_a_tariffs_prices_on_its_own_dates_and_clock(command, tmp_path, task):
    times = pd.date_range("2025-01-28", "2025-02-04", freq="h", tz="UTC")
    prices = pd.DataFrame({"time": times, "price_per_kwh": np.where(times.hour == 17, 0.5, 0.1)})
    prices.to_csv("prices.csv", index=False)
    options = ReadOptions(timezone="America/New_York")
    problem = chosen_problem(task, ["tariff=prices.csv"], tmp_path / "meter.csv", options).problem
    assert np.flatnonzero(problem.parameters.price_per_kwh[:24] == 0.5).tolist() == [12]
    with pytest.warns(UserWarning, match="load is"):
        in_python = battenv.get_task(task).make_problem(
            data="meter.csv", read_options=options, tariff="prices.csv"
        )
    assert problem.parameters_hash == in_python.parameters_hash
