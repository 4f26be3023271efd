"""Which series make up a site: one known site in the layouts of real exports."""

import numpy as np
import pandas as pd
import pytest
from meter_layouts import known_site, metered_kwh, register, rows, table, write_files

from battenv.errors import InputError
from battenv.meter import MeterWarning, ReadOptions, read_meter, read_site

pytestmark = pytest.mark.filterwarnings("error")

SITE = known_site()
AT, ENDS = SITE.index, SITE.index + pd.Timedelta("30min")
EDGES = AT.union(ENDS)
LOAD, SOLAR, TAKEN, SENT = (SITE[name].to_numpy() for name in ("load", "solar", "taken", "sent"))
IS_DAY = (AT.hour >= 7) & (AT.hour < 22) & (AT.weekday < 5)
OWN_USE = SOLAR - SENT
METERED = pytest.approx((TAKEN.sum(), SENT.sum()))


def split(kwh, idle=0.0):
    return np.where(IS_DAY, kwh, idle), np.where(IS_DAY, idle, kwh)


def by_tariff(word):
    return np.where(IS_DAY, f"{word} Dag", f"{word} Nacht")


GRID_LAYOUTS = {
    "registers, one standing still": table(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W",
        EDGES,
        *(register(kwh, 900) for kwh in (*split(TAKEN), SENT, 0 * SENT)),
        register(TAKEN, 0) % 1 * 999,
    ),
    "registers with blanks": table(
        "tijd,levering_normaal kWh,levering_laag kWh,teruglevering_normaal kWh,"
        "teruglevering_laag kWh,temperatuur",
        ENDS,
        *split(TAKEN, np.nan),
        *split(SENT, np.nan),
        LOAD,
    ),
    "registers in rows, with a long identifier": table(
        "Van,Tot,EAN,Register,Volume,Eenheid",
        *(AT, ENDS, '="541400000000000001"', by_tariff("Afname"), TAKEN, "kWh"),
    )
    + rows(AT, ENDS, '="541400000000000001"', by_tariff("Injectie"), SENT, "kWh"),
    "numbered registers": table(
        "Hour Start,Electricity 1 (Low Tariff) kWh,Electricity 2 (Normal Tariff) kWh,"
        "Electricity 1 Returned kWh,Electricity 2 Returned kWh,Gas",
        *(AT, *split(TAKEN), *split(SENT), LOAD),
    ),
    "OBIS codes with their total": table(
        "Zeit,1-0:1.8.0 [kWh],1-0:1.8.1 [kWh],1-0:1.8.2 [kWh],1-0:2.8.0 [kWh],1-0:3.8.0",
        EDGES,
        *(register(kwh, 500) for kwh in (TAKEN, *split(TAKEN), SENT, LOAD)),
    ),
    "phases": table(
        "time,Active energy Wh (A),Returned energy Wh (A),Active energy Wh (B),"
        "Returned energy Wh (B)",
        *(AT, 250 * TAKEN, 400 * SENT, 750 * TAKEN, 600 * SENT),
    ),
    "consumption, negative export, gas and a flag": table(
        "Datum,Verbruik (kWh),Piek,Type", AT, TAKEN, np.where(IS_DAY, "true", "false"), "Stroom"
    )
    + rows(AT, -SENT, "false", "Teruglevering")
    + rows(AT, LOAD, "0", "Gas"),
    "export called generation, with the net": table(
        "Meter Number,Date,Duration,Consumption kWh,Generation kWh,Net kWh",
        *("05123456", AT, "30", TAKEN, SENT, TAKEN - SENT),
    ),
    "reactive rows": table("time,Type,Value,Unit", AT, "Import", TAKEN, "kWh")
    + rows(AT, "Export", SENT, "kWh")
    + rows(AT, "Import", LOAD, "kVArh"),
    "zeros left blank": table(
        "time,import kWh,export kWh",
        AT,
        *(np.where(kwh > 0, kwh, np.nan) for kwh in (TAKEN, SENT)),
    ),
    "energy beside its power": table(
        "time,Import kWh,Import kW,Export kWh,Voltage", AT, TAKEN, 2 * TAKEN, SENT, 230 + LOAD
    ),
    "all four and own use": table(
        "Time,Consumption (Wh),Export (Wh),Import (Wh),Self Consumption (Wh),Production (Wh)",
        AT,
        *(1000 * kwh for kwh in (LOAD, SENT, TAKEN, OWN_USE, SOLAR)),
    ),
    "flows": table("time,PV to Home kWh,PV to Grid kWh,Grid to Home kWh", AT, OWN_USE, SENT, TAKEN),
    "solar blank at night": table(
        "time,import kWh,export kWh,PV kWh", AT, TAKEN, SENT, np.where(SOLAR > 0, SOLAR, np.nan)
    ),
    "yield of the day": table(
        "time,import kWh,export kWh,Yield today kWh",
        *(ENDS, TAKEN, SENT, SITE["solar"].groupby(AT.date).cumsum()),
    ),
    "sensors": table(
        "entity_id,state,last_changed", "sensor.grid_import", register(TAKEN, 70), EDGES
    )
    + rows("sensor.grid_export", register(SENT, 90), EDGES)
    + rows("sensor.outside_temperature", [12.5], EDGES[:1]),
    "times across the top": table(
        "entity_id,type,unit," + ",".join(AT.strftime("%Y-%m-%dT%H:%M")),
        ["sensor.a", "sensor.b"],
        ["grid_consumption", "grid_return"],
        "kWh",
        *zip(TAKEN, SENT, strict=True),
    ),
    "blocks with their own headers": "".join(
        f"Data for period starting: {AT[day][0]},\n"
        + table(f"Time period,Usage {way} (kWh)", AT[day], kwh[day])
        for day in np.split(np.arange(len(AT)), 3)
        for way, kwh in (("Delivered", TAKEN), ("Received", SENT))
    ),
    "blocks with titles and totals": "".join(
        f"Meter,12345\nChannel,{way}\n" + table("time,kWh", AT, kwh) + f",{kwh.sum()}\n"
        for way, kwh in (("Export", SENT), ("Import", TAKEN))
    ),
    "units, dashes and totals under the names": table(
        "Time,From grid,To grid,Frequency\n[dd.MM.yyyy HH:mm],[kWh],[kWh],[Hz]\n---,---,---,---\n"
        f"Total,{TAKEN.sum():.3f},{SENT.sum():.3f},",
        *(AT.strftime("%d.%m.%Y %H:%M"), TAKEN, SENT, "50"),
    ),
    "a revision date": table(
        "ESIID,USAGE_DATE,REVISION_DATE,START_TIME,USAGE_KWH,KIND",
        *("10443720000000001", AT.date, "2023-06-01 06:13:33", AT.time, TAKEN, "Consumption"),
    )
    + rows("10443720000000001", AT.date, ENDS, AT.time, SENT, "Surplus Generation"),
    "files of months": {
        "b.csv": table("time,import kWh,export kWh", AT[60:], TAKEN[60:], SENT[60:]),
        "a.csv": table("time,import kWh,export kWh", AT[:70], TAKEN[:70], SENT[:70]),
    },
    "a register over two files": {
        f"{name}.csv": table(
            "time,import kWh,export kWh",
            *(EDGES[part], register(TAKEN, 800)[part], register(SENT, 600)[part]),
        )
        for name, part in (("a", slice(60)), ("b", slice(60, None)))
    },
    "files that only their names tell apart": {
        f"{name}.csv": table("Start,Consumption (kWh)", AT, kwh)
        for name, kwh in (("consumption", TAKEN), ("export", SENT), ("gas", LOAD))
    },
    "the utility's file and the inverter's": {
        "a.csv": table("time,Consumption kWh,Export kWh", AT, TAKEN, SENT),
        "b.csv": table("time,Production kW", AT, 2 * SOLAR),
    },
}


@pytest.fixture
def read(tmp_path):
    def site(contents, **options):
        return read_site(write_files(tmp_path, contents), ReadOptions(**options))

    return site


@pytest.mark.parametrize("layout", GRID_LAYOUTS)
def test_layout_gives_the_meters_flows_with_no_warning(read, layout):
    site = read(GRID_LAYOUTS[layout])
    assert metered_kwh(site) == METERED
    assert site.frame.index.tolist() == AT.tolist()
    assert not site.frame["filled"].any()
    if site.plan.solar:
        assert site.frame["load_kw"].sum() / 2 == pytest.approx(LOAD.sum())


@pytest.mark.parametrize("sign", [1, -1])
def test_unnamed_blocks_are_told_apart_by_their_net(read, sign):
    blocks = (table("time,Usage kWh", AT, kwh) for kwh in (sign * SENT, TAKEN, TAKEN - SENT))
    with pytest.warns(MeterWarning, match="does not say which"):
        assert metered_kwh(read("".join(blocks))) == METERED


def test_two_unnamed_blocks_are_a_warning_with_its_answer(read):
    content = "".join(table("time,kWh", AT, kwh) for kwh in (SENT, TAKEN))
    with pytest.warns(MeterWarning, match="follows the sun.*--grid-import"):
        assert metered_kwh(read(content)) == pytest.approx((TAKEN.sum(), SENT.sum()))
    assert metered_kwh(read(content, grid_import="kWh 2", grid_export="kWh")) == METERED


def test_load_option_leaves_export_and_solar_alone(read):
    header = "time,import east kWh,import west kWh,export kWh,solar kWh"
    content = table(header, AT, TAKEN / 4, TAKEN * 3 / 4, SENT, SOLAR)
    with pytest.raises(InputError, match="A\\+B"):
        read(content)
    site = read(content, load="import east kWh+import west kWh")
    assert metered_kwh(site) == pytest.approx((TAKEN.sum(), SENT.sum()), abs=0.01)
    assert site.frame["solar_kw"].sum() / 2 == pytest.approx(SOLAR.sum())


def test_one_register_alone_is_not_filled_and_the_other_is_named(read):
    content = table("time,day kWh,night kWh", AT, *split(LOAD, np.nan))
    with pytest.warns(MeterWarning, match="left out 'night kWh'"):
        site = read(content, load="day kWh", gaps="fill")
    assert metered_kwh(site)[0] == pytest.approx(LOAD[IS_DAY].sum())


def test_no_solar_gives_the_bill_of_the_load_alone(read):
    with pytest.warns(MeterWarning, match="left out"):
        site = read(GRID_LAYOUTS["all four and own use"], solar="none")
    assert metered_kwh(site) == pytest.approx((LOAD.sum(), 0))


@pytest.mark.parametrize("has_load", [True, False])
@pytest.mark.parametrize("sign", [1, -1])
def test_existing_battery_is_in_the_bill_and_not_in_the_load(read, has_load, sign):
    battery = (LOAD - SOLAR) / 2
    header = "time,Solar kWh,Powerwall kWh,Grid kWh" + (",Home kWh" if has_load else ",note")
    with pytest.warns(MeterWarning, match="battery already"):
        site = read(table(header, AT, SOLAR, sign * battery, battery, LOAD if has_load else "x"))
    assert site.frame["load_kw"].to_numpy() == pytest.approx(2 * LOAD)
    assert metered_kwh(site) == pytest.approx((battery.clip(0).sum(), (-battery).clip(0).sum()))


def test_grid_series_that_counts_export_as_positive_is_turned(read):
    with pytest.warns(MeterWarning, match="positive when the site exports"):
        site = read(table("time,PV kWh,Grid kWh", AT, SOLAR, SOLAR - LOAD))
    assert site.frame["load_kw"].to_numpy() == pytest.approx(2 * LOAD)


def test_an_inverters_power_is_no_load(read):
    with pytest.raises(InputError, match="found no load"):
        read(table("time,Total yield kWh,Power kW", AT, SOLAR, 2.1 * SOLAR))


def test_export_with_an_unknown_name_is_found_by_its_hours(read):
    with pytest.warns(MeterWarning, match="taken as export"):
        assert metered_kwh(read(table("Zeit,Bezug kWh,Abgabe kWh", AT, TAKEN, SENT))) == METERED


def test_hourly_series_completes_the_finer_one(read):
    hourly = np.where(AT.minute == 0, LOAD + np.roll(LOAD, -1), np.nan)
    finer = np.where(np.arange(len(AT)) == 50, np.nan, LOAD)
    units = np.where(np.isnan(hourly), "-", "kwh")
    site = read(table("Start,Usage,Units,Usage,Units", AT, hourly, units, 1000 * finer, "Wh"))
    assert site.frame["load_kw"].to_numpy() == pytest.approx(2 * LOAD)


def test_a_bad_cell_stops_the_reader_only_in_a_column_that_is_used(read, tmp_path):
    spoiled = ["oops", *LOAD[1:]]
    content = table("time,load kWh,Voltage,heater kWh", AT, LOAD, spoiled, spoiled)
    with pytest.warns(MeterWarning, match="heater"):
        assert metered_kwh(read(content))[0] == pytest.approx(LOAD.sum())
        assert len(read_meter(tmp_path / "meter.csv").series) == 3
    with pytest.raises(InputError, match=r"meter.csv, line 2: 'oops' under 'heater kWh'"):
        read(content, load="heater kWh")


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (table("time,load kWh", AT.delete(slice(60, 70)), LOAD[10:]), "filling that adds"),
        (table("time,load kWh,pump kWh", AT, LOAD, LOAD / 3), "left out 'pump kWh'"),
        (table("time,load kWh,pump", AT, LOAD, LOAD / 3), "want of a unit"),
        (table("time,import kWh,export kWh", AT, SENT, TAKEN), "runs at night"),
        (table("time,load kWh,solar kWh", AT, LOAD, 999 * SOLAR), "check its unit"),
        (table("time,load kWh", AT, [*LOAD[:-1], 9e4]), "usual highs"),
        (table("time,import kWh,solar kWh", AT, LOAD, SOLAR), "no export"),
    ],
    ids=range(7),
)
def test_doubt_is_a_warning(read, content, warning):
    with pytest.warns(MeterWarning, match=warning):
        assert warning in read(content).warnings[0]


@pytest.mark.parametrize("command", ["inspect", "bill"])
def test_commands_take_several_files_and_warn_above_the_result(cli, tmp_path, command):
    contents = {
        "a.csv": table("time,load kWh,pump kWh", AT, LOAD, LOAD / 3),
        "b.csv": table("time,solar kWh", AT, SOLAR),
    }
    (tmp_path / "flat.toml").write_text("[[energy]]\nprice = 1")
    arguments = [command, *write_files(tmp_path, contents)]
    if command == "bill":
        arguments += ["--tariff", tmp_path / "flat.toml"]
    assert cli(*arguments).startswith("warning: left out 'pump kWh'")
    found = cli(*arguments, "--json")
    totals = found["plan"] if command == "inspect" else found["months"][0]
    assert totals["import_kwh"] == pytest.approx((LOAD - SOLAR).clip(0).sum())
    assert len(found["warnings"]) == 1
