import json

import numpy as np
import pandas as pd
import pytest
from small_sites import january, site

from battenv.errors import InputError
from battenv.meter import read_site
from battenv.tariff import bill, read_tariff, tariff_from

FLAT = {"energyratestructure": [[{"rate": 0.1}]]}


def test_real_tariffs_match_the_expected_bills_to_the_cent(data_folder):
    expected = pd.read_csv(data_folder / "tariffs" / "expected_monthly_bills.csv")
    load_kw = pd.read_csv(data_folder / "sites" / "aew_site_B_2019.csv")[
        "Overall_Consumption_Calc_kW"
    ]
    names = ["peak_kw", "energy", "demand_flat", "demand_tou", "fixed", "minimum_topup", "total"]
    for (name, scale), rows in expected.groupby(["tariff", "load_scale"]):
        tariff = read_tariff(data_folder / "tariffs" / f"{name}.json")
        months = bill(site(scale * load_kw.to_numpy(), days=365, minutes=15), tariff).months
        found = [[getattr(month, name) for name in names] for month in months]
        assert np.array(found) == pytest.approx(rows[names].to_numpy(), abs=0.005), name


def test_short_form_by_hand(tmp_path, cli):
    (tmp_path / "tariff.toml").write_text(
        """
        fixed_per_day = 1
        [[energy]]
        tiers = [{ up_to = 1000, price = 0.1 }, { price = 0.2 }]
        [[demand]]
        tiers = [{ up_to = 15, price = 2 }, { price = 1 }]
        [[demand]]
        price = 5
        days = "weekdays"
        hours = "16:00-21:00"
        """
    )
    data = site()
    data.frame.loc[["2018-01-06 17:00", "2018-01-08 17:00"], "load_kw"] = 30, 20  # Saturday, Monday
    data.frame["load_kw"].to_csv(tmp_path / "meter.csv", index_label="time")
    found = cli("bill", tmp_path / "meter.csv", "--tariff", tmp_path / "tariff.toml", "--json")
    expected = {"energy": 100 + 0.2 * 6470, "demand": 30 + 15 + 100, "fixed": 31, "total": 1570}
    assert {name: found["months"][0][name] for name in expected} == pytest.approx(expected)


def test_time_of_use_energy_past_midnight():
    night = {"price": 0.05, "hours": "22:00-06:00", "days": "weekends"}
    found = january({"energy": [{"price": 0.2}, night]})
    assert found.energy == pytest.approx(10 * (0.2 * (744 - 64) + 0.05 * 64))


@pytest.mark.parametrize("minutes", [60, 15, 5])
def test_step_length_and_demand_window(minutes):
    data = site(minutes=minutes)
    data.frame.iloc[0, 0] += 12 * 60 / minutes  # 12 kWh more in the first interval
    tariff = {"energy": {"price": 0.1}, "demand": {"price": 1}}
    assert january(tariff, data).energy == pytest.approx(745.2)
    assert january(tariff, data).demand == pytest.approx(10 + 12 * 60 / minutes)
    assert january(tariff | {"demand_window_minutes": 60}, data).demand == pytest.approx(22)


@pytest.mark.parametrize(
    "tariff",
    [
        {"energy": {"price": 0}, "demand": {"price": 1, "ratchet": 0.8, "ratchet_months_back": 2}},
        {
            **FLAT,
            "flatdemandstructure": [[{"rate": 1}]],
            "lookbackpercent": 0.8,
            "lookbackrange": 2,
        },
    ],
    ids=["short form", "URDB"],
)
def test_ratchet_over_five_months(tariff):
    data = site(days=151)
    data.frame.loc[["2018-01-10 12:00", "2018-03-10 12:00"], "load_kw"] = 100, 50
    billed = [month.demand for month in bill(data, tariff_from(tariff)).months]
    assert billed == pytest.approx([100, 80, 80, 40, 40])


@pytest.mark.parametrize(
    ("rule", "energy"),
    [
        ("Net Metering", 0.1 * 4),
        ("Net Billing Instantaneous", 0.1 * 5 - 0.04),
        ("Net Billing Hourly", 0.1 * 4),
        ("Buy All Sell All", 0.1 * 10 - 0.04 * 6),
    ],
)
def test_export_rules(rule, energy):
    data = site(solar_kw=np.resize([0, 12.0], 31 * 48), minutes=30)
    tariff = {"energyratestructure": [[{"rate": 0.1, "sell": 0.04}]], "dgrules": rule}
    assert january(tariff, data).energy == pytest.approx(744 * energy)


@pytest.mark.parametrize(
    ("fields", "total"),
    [
        ({"fixedmonthlycharge": 9}, 753),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, 806),
        ({"fixedchargefirstmeter": 120, "fixedchargeunits": "$/year"}, 754),
        ({"mincharge": 900, "minchargeunits": "$/month"}, 900),
        ({"minmonthlycharge": 700}, 744),
        ({"annualmincharge": 36_500}, 3100),
        ({"flatdemandstructure": [[{"rate": 1, "adj": 0.5}]], "flatdemandunit": "kW daily"}, 1209),
        (
            {"energyratestructure": [[{"rate": 0.1, "max": 100, "unit": "kWh/kW"}, {"rate": 0}]]},
            100,
        ),
        (
            {"energyratestructure": [[{"rate": 0.1, "max": 10, "unit": "kWh daily"}, {"rate": 0}]]},
            31,
        ),
    ],
    ids=str,
)
def test_urdb_fields(fields, total):
    assert january(FLAT | fields).total == pytest.approx(total)


@pytest.mark.parametrize("wrap", [dict, lambda r: {"items": [r]}, lambda r: [r], json.dumps])
def test_urdb_bare_or_wrapped(tmp_path, wrap):
    (tmp_path / "rate.json").write_text(json.dumps(wrap(FLAT)))
    assert bill(site(), read_tariff(tmp_path / "rate.json")).total == pytest.approx(744)


def test_import_and_export_within_one_interval_are_both_billed(tmp_path):
    flows = site(days=1, minutes=5).frame.assign(import_kw=3.0, export_kw=np.resize([1, 5], 288))
    flows[["import_kw", "export_kw"]].to_csv(tmp_path / "meter.csv")
    metered, tariff = read_site(tmp_path / "meter.csv"), {"energy": {"price": 0.3}, "export": 0.1}
    for data in (metered, metered.averaged(30)):
        found = january(tariff, data)
        assert (found.import_kwh, found.export_kwh, found.energy) == pytest.approx((72, 72, 14.4))
        assert january(tariff | {"netting": "hourly"}, data).energy == pytest.approx(0)


def test_a_battery_that_the_site_has_is_behind_the_meter():
    data = site()
    data.frame["battery_kw"] = 4.0
    assert january(FLAT, data).import_kwh == pytest.approx(6 * 744)


def test_price_series_from_a_file(tmp_path):
    data = site(minutes=30, days=2)
    hours = pd.date_range("2018", periods=48, freq="h")
    pd.Series(np.arange(48.0), hours, name="EUR/MWh").to_csv(tmp_path / "prices.csv")
    (tmp_path / "tariff.toml").write_text('[prices]\nfile = "prices.csv"\n[[energy]]\nprice = 0.1')
    assert bill(data, read_tariff(tmp_path / "prices.csv")).total == pytest.approx(11.28)
    assert bill(data, read_tariff(tmp_path / "tariff.toml")).total == pytest.approx(11.28 + 48)
    with pytest.raises(InputError, match="prices must cover"):
        bill(site(), read_tariff(tmp_path / "prices.csv"))


def test_what_is_not_modelled_is_named():
    notes = bill(site(), tariff_from(FLAT | {"demandreactivepowercharge": 1, "levy": 2})).notes
    assert [note.split()[0] for note in notes] == ["demandreactivepowercharge", "levy"]
    with pytest.raises(InputError, match="coincidentratestructure"):
        tariff_from(FLAT | {"coincidentratestructure": [[{"rate": 3}]]})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[energy]]\nprice = 0.1\nhour = '1-2'", "hour"),
        ("[[energy]]\nprice = 0.1\nhours = '9-17'", "no .*energy.* entry covers mon 00:00"),
        ("[[energy]]\nprice = 'low'", r"energy\[0\].price"),
        ("[[energy]\n", "line 1"),
        ('{"energyratestructure": [[{"rate": 1}], [{"rate": 2}]]}', "energyweekdayschedule"),
        ('{"items": []}', "0 tariffs"),
        ('{\n"name": }', "line 2"),
    ],
)
def test_mistakes_name_the_file_and_the_place(tmp_path, text, message):
    (tmp_path / "tariff.txt").write_text(text)
    with pytest.raises(InputError, match=f"tariff.txt.*{message}"):
        read_tariff(tmp_path / "tariff.txt")
