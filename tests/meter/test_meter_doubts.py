"""Signs, clocks and words that would give a wrong bill if they were taken as they stand."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from meter_layouts import known_site, metered_kwh, register, rows, table, write_files

from battenv.errors import InputError
from battenv.meter import MeterWarning, ReadOptions, read_site

pytestmark = pytest.mark.filterwarnings("error")

SITE = known_site()
AT, ENDS = SITE.index, SITE.index + pd.Timedelta("30min")
LOAD, SOLAR, TAKEN, SENT = (SITE[name].to_numpy() for name in ("load", "solar", "taken", "sent"))
NET = LOAD - SOLAR
BATTERY = np.select([(AT.hour >= 10) & (AT.hour < 14), AT.hour >= 20], [-0.6, 0.6])


@pytest.fixture
def read(tmp_path):
    def run(contents, **options):
        return read_site(write_files(tmp_path, contents), ReadOptions(**options))

    return run


def both_ways(net_kwh):
    return pytest.approx((net_kwh.clip(0).sum(), (-net_kwh).clip(0).sum()))


@pytest.mark.parametrize(("name", "sign"), [("Usage", 1), ("Meter", 1), ("Meter", -1)])
def test_a_signed_load_has_the_solar_in_it_already(read, name, sign):
    files = {
        "utility.csv": table(f"time,{name} kWh", AT, sign * NET),
        "inverter.csv": table("time,Produced kWh", AT, SOLAR),
    }
    with pytest.warns(MeterWarning):
        site = read(files)
    assert metered_kwh(site) == both_ways(NET)
    assert site.frame["load_kw"].to_numpy() == pytest.approx(2 * LOAD)


@pytest.mark.parametrize("options", [{}, {"grid_import": "Grid kWh"}])
@pytest.mark.parametrize("has_load", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_balance_gives_the_grids_sign_beside_a_battery(read, sign, has_load, options):
    columns = {"PV": SOLAR, "Battery": sign * BATTERY, "Grid": sign * (NET - BATTERY)}
    if has_load:
        columns["Load"] = LOAD
    header = ",".join(["time", *(f"{name} kWh" for name in columns)])
    with pytest.warns(MeterWarning):
        site = read(table(header, AT, *columns.values()), **options)
    assert metered_kwh(site) == both_ways(NET - BATTERY)
    assert "Grid kWh" in str(site.plan)


@pytest.mark.parametrize(
    ("header", "inward", "outward"),
    [("Import kWh,Export kWh", TAKEN, SENT), ("Consumption kWh,Production kWh", LOAD, SOLAR)],
)
def test_a_negative_inflow_is_turned(read, header, inward, outward):
    with pytest.warns(MeterWarning, match="written as negative"):
        site = read(table(f"time,{header}", AT, -inward, outward))
    assert site.frame["load_kw"].to_numpy() == pytest.approx(2 * inward)


def test_a_net_register_runs_backwards(read):
    totals = (register(kwh, 5000) for kwh in (LOAD, SOLAR, NET))
    site = read(table("time,Usage kWh,Solar kWh,Grid kWh", AT.union(ENDS), *totals))
    assert metered_kwh(site) == both_ways(NET)


def test_a_net_of_intervals_beside_a_register_is_no_register(read):
    text = table("time,Solar kWh,Grid kWh", AT.union(ENDS), register(SOLAR, 5000), [*NET, 0.0])
    assert metered_kwh(read(text)) == both_ways(NET)


DOUBTS = {
    "negative at night": table("time,Usage kWh", AT, np.where(AT.hour == 1, -1.0, LOAD)),
    "negative at times": table("time,Import kWh,Export kWh", AT, NET, SENT),
    "often negative": table("time,Import kWh,Export kWh,PV kWh", AT, TAKEN, SENT, SOLAR / 4),
    "uses nothing for 33%": table("time,Usage kWh", AT, np.where(AT.day == 13, 0.0, LOAD)),
    "nearly stops": table("time,Consumption kWh,Generation kWh", AT, TAKEN + 0.01, SENT),
    "multiplier of 40": "Meter multiplier,40\n" + table("time,Usage kWh", AT, LOAD),
    "multiplier of 80": table("time,Usage kWh,Multiplier", AT, LOAD, "80"),
    "a tariff's hours": table("time,Usage kWh", AT.tz_localize("UTC"), LOAD),
    "the other series": {
        "a.csv": table("time,Load kWh", AT, LOAD),
        "b.csv": table("TimeUTC,PV kWh", AT, SOLAR),
    },
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_doubt_is_a_warning(read, doubt):
    with pytest.warns(MeterWarning, match=doubt):
        read(DOUBTS[doubt])


@pytest.mark.parametrize(
    ("doubt", "options", "factor"),
    [
        ("multiplier of 40", {"unit": "Usage kWh=40*kWh"}, 40),
        ("a tariff's hours", {"timezone": "UTC"}, 1),
        ("a tariff's hours", {"timezone": "Europe/Oslo"}, 1),
    ],
)
def test_the_advice_settles_the_doubt(read, doubt, options, factor):
    assert metered_kwh(read(DOUBTS[doubt], **options))[0] == pytest.approx(factor * LOAD.sum())


DAYS = AT.strftime("%Y-%m-%d")
DIGITS = 100 * ENDS.hour + ENDS.minute


@pytest.mark.parametrize(
    "clock",
    [ENDS.strftime("%H:%M"), DIGITS, np.where(DIGITS, DIGITS, 2400), AT.strftime("%H%M")],
    ids=["00:00 ends the day", "0 ends the day", "2400 ends the day", "0000 starts it"],
)
def test_a_days_last_interval_stays_in_its_day(read, clock):
    frame = read(table("Date,Time,kWh", DAYS, clock, LOAD)).frame
    assert list(frame.index) == list(AT)
    assert frame["load_kw"].to_numpy() == pytest.approx(2 * LOAD)


@pytest.mark.parametrize(
    "header",
    [
        "Verbrauch kWh,Rücklieferung kWh",
        "Verbrauch kWh,Überschuss kWh",
        "Köpt el kWh,Såld el kWh",
        "Forward active energy kWh,Reverse active energy kWh",
        "kWh Del,kWh Rec",
        "PacToUser kWh,PacToGrid kWh",
        "Grid power supply kWh,Grid feed-in kWh",
        "a_total_act_energy kWh,a_total_act_ret_energy kWh",
        "Grid to consumers,PV to grid\nEurope/Berlin (+02:00),kWh,kWh",
    ],
)
def test_words_for_the_two_ways(read, header):
    site = read(table(f"time,{header}", AT, TAKEN, SENT))
    assert metered_kwh(site) == pytest.approx((TAKEN.sum(), SENT.sum()))


def test_like_inverters_are_not_taken_for_one(read):
    text = table("time,Load kWh,Inverter 1 kWh,Inverter 2 kWh", AT, LOAD, SOLAR / 2, SOLAR / 2)
    with pytest.raises(InputError, match="the solar could be any of"):
        read(text)
    assert metered_kwh(read(text, solar="Inverter 1 kWh+Inverter 2 kWh")) == both_ways(NET)


def test_an_import_with_both_signs_is_the_net(read):
    assert metered_kwh(read(table("time,Grid usage kWh,PV kWh", AT, NET, SOLAR))) == both_ways(NET)


def test_a_zero_that_is_marked_missing_is_a_gap(read):
    is_lost = (AT.hour == 18) & (AT.day == 14)
    status = np.where(is_lost, "Missing", "Actual")
    frame = read(table("time,kWh,Quality", AT, np.where(is_lost, 0, LOAD), status)).frame
    assert list(frame["filled"]) == list(is_lost)


def test_the_mains_legs_add_up(read):
    site = read(table("time,Home-Mains_A (kWhs),Home-Mains_B (kWhs)", AT, 0.6 * NET, 0.4 * NET))
    assert metered_kwh(site) == both_ways(NET)


def test_a_unit_of_energy_is_not_given_to_the_power_beside_it(read):
    with pytest.warns(MeterWarning, match="currently_delivered', for want of a unit"):
        site = read(table("time,delivered,currently_delivered", AT, LOAD, 2 * LOAD), unit="kWh")
    assert metered_kwh(site)[0] == pytest.approx(LOAD.sum())


def test_folders_tell_files_of_one_name_apart(read):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for folder, kwh in (("import", TAKEN), ("export", SENT)):
            for day in (12, 13, 14):
                text = "time,kWh\n" + rows(AT[AT.day == day], kwh[AT.day == day])
                archive.writestr(f"{folder}/{day}.csv", text)
    site = read({"site.zip": packed.getvalue()})
    assert metered_kwh(site) == pytest.approx((TAKEN.sum(), SENT.sum()))


def test_sheets_are_read_as_files(read):
    packed = io.BytesIO()
    with pd.ExcelWriter(packed) as book:
        pd.DataFrame({"About": ["Readings"]}).to_excel(book, sheet_name="About")
        for name, kwh in (("Consumption", TAKEN), ("Export", SENT)):
            pd.Series(kwh, AT, name="kWh").to_excel(book, sheet_name=name)
    files = {"site.xlsx": packed.getvalue()}
    for sheet in (None, "all", "Export+Consumption"):
        assert metered_kwh(read(files, sheet=sheet)) == pytest.approx((TAKEN.sum(), SENT.sum()))


def test_a_green_button_block_may_name_its_own_unit(read):
    readings = "".join(
        f"<IntervalReading><timePeriod><start>{start.timestamp():.0f}</start></timePeriod>"
        f"<value>{kwh}</value></IntervalReading>"
        for start, kwh in zip(AT, LOAD, strict=True)
    )
    text = (
        "<entry><IntervalBlock><interval><serviceType>ELECTRIC</serviceType>"
        f"<unitOfMeasure>kWH</unitOfMeasure></interval>{readings}</IntervalBlock></entry>"
    )
    assert metered_kwh(read(text, timezone="America/New_York"))[0] == pytest.approx(LOAD.sum())
