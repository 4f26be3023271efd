"""The totals that were worked out independently for the real files."""

import pytest

#: The file, its options, its step, and each series' total in kWh or mean per kWh.
FILES = [
    ("sites/ausgrid_customer12_2011-2012.csv", ["--unit", "kW"], 30, [5938.369, 1296.404]),
    ("sites/aew_site_B_2019.csv", [], 15, [132396.38, 201704.10, 63843.15, 133150.88]),
    ("exports/pge_hourly_2024.csv", [], 60, [3912.35]),
    ("exports/sdge_green_button_espi.xml", [], 60, [351.425]),
    ("exports/nem12_solar_5min_2023-03.csv", [], 5, [270.738, 589.172]),
    ("exports/enedis_30min_2023-2024.csv", [], 30, [5830.467]),
    ("exports/home_assistant_history_2023.csv", [], 60, [2245.082]),
]


@pytest.mark.parametrize(("name", "options", "minutes", "totals"), FILES, ids=lambda v: str(v)[:24])
def test_energy(cli, data_folder, name, options, minutes, totals):
    found = cli("inspect", data_folder / name, *options, "--json")
    assert found["step_minutes"] == minutes
    read = sorted(each["total_kwh"] for each in found["series"] if "total_kwh" in each)
    assert read == pytest.approx(sorted(totals), abs=0.0051)


@pytest.mark.parametrize(
    ("name", "means"),
    [
        ("nyiso_rt_lbmp_2019_CONVERTED.csv", {"N.Y.C.": 28.228, "NORTH": 18.136, "WEST": 25.628}),
        ("nyiso_rt_wide_nyc_north_2019-2020.csv", {"NYC": 26.076}),
    ],
)
def test_prices(cli, data_folder, name, means):
    series = cli("inspect", data_folder / "market" / name, "--unit", "$/MWh", "--json")["series"]
    read = {each["name"].upper(): 1000 * each["mean"] for each in series if each["kind"] == "price"}
    assert {zone: read[zone] for zone in means} == pytest.approx(means, abs=0.00051)


def test_building_with_no_dates(cli, data_folder):
    path = data_folder / "sites" / "citylearn2022_building_1.csv"
    found = cli("inspect", path, "--year", 2016, "--unit", "kWh,solar_generation=4*W", "--json")
    assert found["start"] == "2016-07-31T23:00:00"
    totals = found["plan"]["load_kwh"], found["plan"]["solar_kwh"]
    assert totals == pytest.approx((10583.35, 7212.50), abs=0.0051)


def test_wind_speed_is_no_energy(cli, data_folder):
    series = cli("inspect", data_folder / "market" / "tmy3_703165_sand_point_ak.csv", "--json")
    (wind,) = (each for each in series["series"] if each["name"] == "Wspd (m/s)")
    assert wind["kind"] == "other"
    assert (wind["mean"], wind["max"]) == pytest.approx((5.072, 23.7), abs=0.00051)


def test_city_load(cli, data_folder):
    path = data_folder / "market" / "nyiso_load_nyc_2019.csv"
    (load,) = (
        s for s in cli("inspect", path, "--unit", "MW", "--json")["series"] if s["kind"] == "load"
    )
    assert load["mean_kw"] / 1000 == pytest.approx(5936.44, abs=0.005)
    assert load["peak_kw"] / 1000 == pytest.approx(10802.3, abs=0.05)
