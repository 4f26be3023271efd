"""One known site, in the words and layouts of other portals."""

import numpy as np
import pandas as pd
import pytest
from meter_layouts import known_site, metered_kwh, rows, table, write_files

from battenv.errors import InputError
from battenv.meter import MeterWarning, ReadOptions, read_site

pytestmark = pytest.mark.filterwarnings("error")

SITE = known_site("2023-05-10")
AT, ENDS = SITE.index, SITE.index + pd.Timedelta("30min")
LOAD, SOLAR, TAKEN, SENT = (SITE[name].to_numpy() for name in ("load", "solar", "taken", "sent"))
NET = LOAD - SOLAR
DATES, IS_DAY = AT.strftime("%Y-%m-%d"), (AT.hour >= 7) & (AT.hour < 22)
DAYS = [slice(first, first + 48) for first in (0, 48, 96)]
IN_UTC = AT - pd.Timedelta("2h")
HOURLY = LOAD.reshape(-1, 2).sum(axis=1)
BY_DAY, BY_NIGHT = np.where(IS_DAY, LOAD, 0.0), np.where(IS_DAY, 0.0, LOAD)

LOADS = {
    "a word like spot": table("time,Spotřeba VT kWh,Spotřeba NT kWh", AT, BY_DAY, BY_NIGHT),
    "lettered rates": table("time,Rate A kWh,Rate B kWh", AT, BY_DAY, BY_NIGHT),
    "bare register": table("time,Peak kWh,Controlled load kWh", AT, BY_DAY, BY_NIGHT),
    "peak demand": table("time,Energy kWh,Demand kW,PF", AT, LOAD, 3 * LOAD, SOLAR / 3),
    "hour's total": table("time,Hourly usage kWh,Usage kWh", AT, HOURLY.repeat(2), LOAD),
    "day's total": table(
        "time,Usage kWh,Daily total usage kWh", AT, LOAD, LOAD.reshape(3, -1).sum(1).repeat(48)
    ),
    "last year": table("time,Usage kWh,Total usage previous year kWh", AT, LOAD, LOAD[::-1]),
    "heat": table("time,Type,kWh", AT, "Strom", LOAD) + rows(AT, "Fernwärme", SOLAR),
    "two lengths": table("start,end,kWh", AT, ENDS, LOAD) + rows(AT[::2], ENDS[1::2], HOURLY),
    "kWh an hour": table("time,Load (kWh/h)", AT, 2 * LOAD),
    "joules": table("time,Electricity:Facility [J]", AT, 3.6e6 * LOAD),
    "units above": ",kW,V\n" + table("time,Load,U1", AT, 2 * LOAD, 230 + SOLAR),
    "dated total": table("time,kWh", AT, LOAD) + f"2023-05-13,{LOAD.sum():.2f}\n",
    "days' totals": "date,time,kWh\n"
    + "".join(
        rows(DATES[day], AT[day].strftime("%H:%M"), LOAD[day]) + f",,{LOAD[day].sum():.2f}\n"
        for day in DAYS
    ),
    "time of receipt": table("Received at,time,kWh", AT + pd.Timedelta("31h"), AT, LOAD),
    "unix and local": table("moment,date,kWh", [int(at.timestamp()) for at in IN_UTC], AT, LOAD),
    "dotted clock": table("Dato,Tid,kWh", DATES, AT.strftime("%H.%M"), LOAD),
    "parts of hours": table(
        "date,hour,interval,kWh",
        DATES,
        [f"HE{h + 1:02}" for h in AT.hour],
        AT.minute // 30 + 1,
        LOAD,
    ),
    "23:59": table(
        "time,kWh", ENDS.where(ENDS.normalize() != ENDS, ENDS - pd.Timedelta("1min")), LOAD
    ),
    "total first": f"time,kWh\n2023-05-09,{LOAD.sum():.2f}\n" + rows(AT, LOAD),
    "gas in one word": table("time,electricity_kwh,gasusage_kwh", AT, LOAD, SOLAR),
    "serial": table("time,kWh,Seq", AT, LOAD, np.arange(len(AT)) + 5021),
    "a block in kW": table("time,kWh", AT, LOAD) + table("time,kW", AT, 2 * LOAD),
    "a file a day": {
        f"{day.start}.csv": table("time,kWh", AT[day].strftime("%d/%m/%Y %H:%M"), LOAD[day])
        for day in DAYS
    },
}
TWO_WAYS = {
    "side by side": table("time,Import kWh,time,Export kWh", AT, TAKEN, AT[::-1], SENT[::-1]),
    "to the utility": table(
        "time,Delivered to customer kWh,Delivered to utility kWh", AT, TAKEN, SENT
    ),
    "from the grid": table("time,Received from grid kWh,Delivered to grid kWh", AT, TAKEN, SENT),
    "Dutch": table("time,Van het net kWh,Naar het net kWh", AT, TAKEN, SENT),
    "net both ways": table("time,Net consumption kWh,Net generation kWh", AT, TAKEN, SENT),
    "units first": table("time,Unit,Import,Unit,Export", AT, "Wh", 1000 * TAKEN, "kWh", SENT),
    "groups": ",Import,,Export,\n" + table("time,kWh,kvarh,kWh,kvarh", AT, TAKEN, LOAD, SENT, LOAD),
    "OBIS rows": table("time,code,kWh", AT, "1.8.0", TAKEN) + rows(AT, "2.8.0", SENT),
    "blocks' units": "Import\nUnit:,Wh\n"
    + table("time,value", AT, 1000 * TAKEN)
    + "Export\nUnit:,kWh\n"
    + table("time,value", AT, SENT),
    "blocks' times": table("Energy delivered time,Usage kWh", AT, TAKEN)
    + table("Energy received time,Usage kWh", AT, SENT),
}
UNNAMED_WAYS = {
    "a code a row": table("time,Flow,kWh", AT, np.where(NET > 0, "D", "R"), np.abs(NET)),
    "blanks": table(
        "time,A kWh,B kWh", AT, np.where(NET > 0, NET, np.nan), np.where(NET > 0, np.nan, -NET)
    ),
    "twin files": {
        "one.csv": table("time,Consumption kWh", AT, NET.clip(0)),
        "two.csv": table("time,Consumption kWh", AT, (-NET).clip(0)),
    },
}
NETTED_KWH = NET.clip(0).sum(), (-NET).clip(0).sum()


@pytest.fixture
def read(tmp_path):
    def run(contents, **options):
        return read_site(write_files(tmp_path, contents), ReadOptions(**options))

    return run


def assert_is_the_load(site):
    assert list(site.frame.index) == list(AT)
    assert site.frame["load_kw"].to_numpy() == pytest.approx(2 * LOAD)


@pytest.mark.parametrize("layout", LOADS)
def test_a_load_is_read_to_the_interval(read, layout):
    assert_is_the_load(read(LOADS[layout]))


@pytest.mark.parametrize("layout", TWO_WAYS)
def test_import_and_export_are_told_apart(read, layout):
    assert metered_kwh(read(TWO_WAYS[layout])) == pytest.approx((TAKEN.sum(), SENT.sum()))


@pytest.mark.parametrize("layout", UNNAMED_WAYS)
def test_an_unnamed_export_is_not_added_to_the_import(read, layout):
    with pytest.warns(MeterWarning, match="follows the sun"):
        assert metered_kwh(read(UNNAMED_WAYS[layout])) == pytest.approx(NETTED_KWH)


def test_a_meters_two_ways_are_not_netted_when_named_as_load_and_solar(read):
    site = read(table("time,A kWh,B kWh", AT, TAKEN, SENT), load="A kWh", solar="B kWh")
    assert metered_kwh(site) == pytest.approx((TAKEN.sum(), SENT.sum()))


@pytest.mark.parametrize(
    "content",
    [
        "Time zone:,UTC\n" + table("time,kWh", IN_UTC, LOAD),
        table("time,Timezone,kWh", IN_UTC, "UTC", LOAD),
    ],
    ids=["above", "in a column"],
)
def test_utc_may_be_stated_apart_from_the_stamps(read, content):
    assert_is_the_load(read(content, timezone="Europe/Berlin"))


def test_days_may_run_across_the_top(read):
    header = "time,2023-05-10,2023-05-11,2023-05-12"
    content = table(header, AT[:48].strftime("%H:%M"), *LOAD.reshape(3, -1))
    assert_is_the_load(read(content, unit="kWh"))


def test_a_line_above_may_say_that_stamps_are_ends(read):
    content = "Times mark the end of each interval\n" + table("time,kWh", ENDS[:-3], LOAD[:-3])
    assert read(content).frame.index[0] == AT[0]


def test_one_circuit_is_not_taken_for_the_site(read):
    with pytest.raises(InputError, match="could be any of"):
        read(table("time,kWh,EV usage kWh", AT, LOAD, LOAD / 5))


def test_what_feeds_the_export_is_solar(read):
    site = read(table("time,Import kWh,Export kWh,AC power kW", AT, TAKEN, SENT, 2 * SOLAR))
    assert_is_the_load(site)


def test_a_bare_columns_total_is_no_reading(read):
    content = table("kWh", LOAD) + f"{LOAD.sum():.2f}\n"
    assert_is_the_load(read(content, start="2023-05-10", interval=30))


def test_a_download_called_export_may_hold_the_load(read):
    files = {"export.csv": table("time,kWh", AT, LOAD), "pv.csv": table("time,kWh", AT, SOLAR)}
    assert metered_kwh(read(files)) == pytest.approx(NETTED_KWH)
