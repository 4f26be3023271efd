"""Holidays, tax and export prices, and what of a tariff reaches Site-v0."""

import datetime
import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from small_sites import january, site

from battenv.errors import InputError
from battenv.tariff import bill, tariff_from
from battenv.tariff.billing import billing_notes

WORKDAYS = {"energy": [{"price": 0}, {"price": 1, "days": "weekdays"}]}
TWO_DAYS = pd.date_range("2018", periods=48, freq="h")


@pytest.mark.parametrize(
    ("holidays", "workdays"),
    [
        ([], 23),
        ("US", 21),
        ("de-by", 22),
        (["01-01", "02-29", "2018-01-02", "2019-01-03", datetime.date(2018, 1, 4)], 20),
    ],
)
def test_holidays_are_billed_as_sundays(holidays, workdays):
    assert january(WORKDAYS | {"holidays": holidays}, site(1.0)).energy == 24 * workdays


def test_a_holidays_peak_is_outside_a_weekday_demand_charge():
    data = site()
    data.frame.iloc[12, 0] = 99
    tariff = WORKDAYS | {"demand": {"price": 1, "days": "weekdays"}, "holidays": "01-01"}
    assert january(tariff, data).demand == 10


def test_tax_is_on_charges_and_not_on_payments_for_exports():
    data = site(1.0, np.resize([0, 2.0], 744))
    tariff = {
        "energy": {"tiers": [{"up_to": 100, "price": 0.2}, {"price": 0.1}]},
        "demand": {"price": 10},
        "fixed_per_month": 5,
        "export": 0.05,
        "tax_multiplier": 1.2,
    }
    assert january(tariff, data).total == pytest.approx(1.2 * (47.2 + 10 + 5) - 0.05 * 372)
    assert january(tariff | {"minimum_per_month": 100}, data).total == pytest.approx(120)
    data.frame["price_per_kwh"] = 0.1
    series = {"prices": {}, "export": "series", "tax_multiplier": 1.2}
    assert january(series, data).total == pytest.approx(0.2 * 37.2)


def test_the_flags_add_to_a_urdb_record(tmp_path, cli):
    meter, record, prices = (tmp_path / name for name in ("meter.csv", "rate.json", "sell.csv"))
    data = site(1.0, np.resize([0, 2.0], 48), days=2)
    data.frame[["load_kw", "solar_kw"]].to_csv(meter, index_label="time")
    pd.Series(np.arange(48.0), TWO_DAYS, name="EUR/MWh").to_csv(prices)
    fields = {
        "energyratestructure": [[{"rate": 0.1, "sell": 0.5}], [{"rate": 0.3}]],
        "energyweekdayschedule": [[1] * 24] * 12,
        "energyweekendschedule": [[0] * 24] * 12,
        "dgrules": "Net Metering",
    }
    record.write_text(json.dumps(fields))
    flags = "--holidays", "US,12-24", "--tax-multiplier", "1.5", "--export-prices", prices
    expected = pytest.approx(1.5 * 12 * (0.1 + 0.3) - 0.576)
    assert cli("bill", meter, "--tariff", record, *flags, "--json")["total"] == expected

    added = {"holidays": "US", "tax_multiplier": 1.5, "export_prices": "sell.csv"}
    tariff = tariff_from(fields | added, tmp_path)
    prices.unlink()
    assert bill(data, tariff_from(json.loads(json.dumps(tariff.definition)))).total == expected
    with pytest.raises(InputError, match="export prices must cover"):
        bill(site(), tariff)


@pytest.mark.parametrize(
    "added",
    [
        {"holidays": "Narnia"},
        {"holidays": "XX"},
        {"holidays": "US-XX"},
        {"holidays": ["2018-02-30"]},
        {"tax_multiplier": 0.08},
        {"tax_multiplier": 8},
        {"export_prices": "missing.csv"},
        {"export_prices": {"times": ["soon"], "price_per_kwh": [1], "step_minutes": 60}},
    ],
    ids=str,
)
def test_mistakes_name_the_key(added):
    with pytest.raises(InputError, match=next(iter(added))):
        tariff_from(WORKDAYS | added)


def site_v0(data, tariff):
    readings = {name: data.frame[name].to_numpy() for name in ("load_kw", "solar_kw")}
    return gym.make(
        "battenv/Site-v0", times=data.frame.index, tariff=tariff, split="all", **readings
    )


def cost_with_an_idle_battery(env):
    env.reset(seed=0)
    cost, ended = 0.0, False
    while not ended:
        _, reward, ended, _, _ = env.step(np.zeros(1, np.float32))
        cost -= reward
    return cost


def test_site_v0_pays_the_bill_with_all_three():
    data = site(1.0, np.resize([0, 2.0], 48), days=2)
    series = {"times": TWO_DAYS, "price_per_kwh": np.arange(48) / 100, "step_minutes": 60}
    tariff = WORKDAYS | {"holidays": "US", "tax_multiplier": 1.2, "export_prices": series}
    assert cost_with_an_idle_battery(site_v0(data, tariff)) == pytest.approx(1.2 * 12 - 5.76)


def test_site_v0_settles_a_surplus_at_the_export_price_and_says_so():
    data, tariff = site(1.0, 2.0, days=2), {"energy": {"price": 0.2}}
    env = site_v0(data, tariff | {"net_metering": True, "export": 0.03})
    assert cost_with_an_idle_battery(env) == pytest.approx(-0.03 * 48)
    assert "not carried" in billing_notes(env.unwrapped.problem.terms, True)[-1]
    paid_out = site_v0(data, tariff | {"export": "net"})
    assert env.unwrapped.observation_names == paid_out.unwrapped.observation_names
