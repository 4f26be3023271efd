"""One small file of each kind. Most hold the same three days, of known energy."""

from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from battenv.errors import InputError
from battenv.meter import MeterWarning, ReadOptions, read_meter, read_prices, read_site

STARTS = pd.date_range("2023-01-12", periods=144, freq="30min")
ENDS = STARTS + pd.Timedelta("30min")
KW = 1.0 + np.arange(144) % 7 / 4
KWH = KW / 2


def table(header, *columns, separator=","):
    rows = (separator.join(map(str, row)) for row in zip(*columns, strict=True))
    return "\n".join([header, *rows]) + "\n"


def commas(values):
    return [str(value).replace(".", ",") for value in values]


def nem12(unit="kWh", scale=1):
    days = enumerate((KWH * scale).reshape(3, 48), 12)
    rows = [f"300,202301{day},{','.join(map(str, row))},A,,,20230201000000," for day, row in days]
    return "\n".join(
        ["100,NEM12,202302010000,A,B", f"200,1,E1,E1,E1,N1,2,{unit},30,", *rows, "900"]
    )


def green_button(prologue=""):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>1800</duration><start>{start.timestamp():.0f}"
        f"</start></timePeriod><value>{kwh * 1e4:.0f}</value></IntervalReading>"
        for start, kwh in zip(STARTS, KWH, strict=True)
    )
    parts = (
        "<ReadingType xmlns='{}'><flowDirection>1</flowDirection>"
        "<powerOfTenMultiplier>-1</powerOfTenMultiplier><uom>72</uom></ReadingType>",
        "<IntervalBlock xmlns='{}'>" + readings + "</IntervalBlock>",
        "<UsageSummary xmlns='{}'><overallConsumptionLastPeriod><value>999</value>"
        "</overallConsumptionLastPeriod></UsageSummary>",
    )
    entries = (
        f"<entry><content>{p.format('http://naesb.org/espi')}</content></entry>" for p in parts
    )
    return f"{prologue}<feed xmlns='http://www.w3.org/2005/Atom'>{''.join(entries)}</feed>"


PLAIN = table("time,load_kw", STARTS, KW)
KINDS = {
    "plain": PLAIN,
    "tabs and capitals": table("TIMESTAMP\tLOAD (KW)", STARTS, KW, separator="\t"),
    "utf-16": PLAIN.encode("utf-16"),
    "mark and old line ends": PLAIN.replace("\n", "\r").encode("utf-8-sig"),
    "german": table(
        "Zeitstempel;Verbrauch Zähler [kWh]",
        STARTS.strftime("%d.%m.%Y %H:%M"),
        commas(KWH),
        separator=";",
    ).encode("cp1252"),
    "quoted decimal commas": table("Fecha,Consumo kWh", STARTS, [f'"{v}"' for v in commas(KWH)]),
    "lines above and empty rows": "Account,12\nName,X\n\n"
    + PLAIN.replace("\n2023-01-13 00", "\n,\n\n2023-01-13 00"),
    "two cells, month first, 12-hour": table(
        "Date,Time,Usage (kWh),Cost",
        STARTS.strftime("%m/%d/%Y"),
        STARTS.strftime("%I:%M %p"),
        KWH,
        [f"${v:.2f}" for v in KWH],
    ),
    "range": table(
        "Period,Load (MW)",
        STARTS.strftime("%d.%m.%Y %H:%M - ") + ENDS.strftime("%d.%m.%Y %H:%M"),
        KW / 1000,
    ),
    "offsets": table("time,power (W)", STARTS.strftime("%Y-%m-%dT%H:%M:%S+01:00"), KW * 1000),
    "interval ends": table("Interval End,Consumption (Wh)", ENDS, KWH * 1000),
    "spaced unit": table("time,Usage (K Wh)", STARTS, KWH),
    "megawatt-hours": table("time,energy MWh", STARTS, KWH / 1000),
    "unsorted": table("time,load_kw", STARTS[::-1], KW[::-1]),
    "repeated rows": PLAIN + "".join(PLAIN.splitlines(True)[5:9]),
    "a row a day": "kWh\n"
    + table(
        "Date," + ",".join(STARTS[:48].strftime("%H:%M")), STARTS[::48].date, *KWH.reshape(3, 48).T
    ),
    "register": table(
        "time,meter reading kWh", [*STARTS, ENDS[-1]], 5000 + np.append(0, KWH.cumsum())
    ),
    "nem12": nem12(),
    "nem12 in Wh": nem12("WH", 1000),
    "green button": green_button(),
}


@pytest.fixture
def file(tmp_path):
    def write(content):
        path = tmp_path / "meter.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


def assert_is_the_sample(site):
    assert site.step_minutes == 30
    assert site.frame.index.tolist() == STARTS.tolist()
    assert site.frame["load_kw"].to_numpy() == pytest.approx(KW)


@pytest.mark.parametrize("kind", KINDS)
def test_kind_of_file(file, kind):
    assert_is_the_sample(read_site(file(KINDS[kind])))


def test_workbook_with_real_dates_and_a_cover_sheet(tmp_path):
    workbook = pytest.importorskip("openpyxl").Workbook()
    workbook.active.append(["Export of readings"])
    sheet = workbook.create_sheet("data")
    for row in [("Date", "Time", "kWh"), *zip(STARTS.date, STARTS.time, KWH, strict=True)]:
        sheet.append(row)
    workbook.save(tmp_path / "meter.xlsx")
    assert_is_the_sample(read_site(tmp_path / "meter.xlsx"))


@pytest.mark.parametrize(
    "content",
    [
        table("time,import_kwh,export_kwh", STARTS, KWH, KWH[::-1] / 2),
        table(
            "time,direction,kWh",
            STARTS.repeat(2),
            ["Import", "Export"] * 144,
            np.column_stack([KWH, KWH[::-1] / 2]).ravel(),
        ),
    ],
    ids=["columns", "alternating rows"],
)
def test_import_and_export(file, content):
    totals = {each.kind: each.total_kwh for each in read_meter(file(content)).series}
    assert totals == pytest.approx({"import": KWH.sum(), "export": KWH.sum() / 2})


@pytest.mark.parametrize(("unit", "scale"), [("EUR/MWh", 1000), ("$/kWh", 1), ("c/kWh", 100)])
def test_prices_come_out_per_kwh(file, unit, scale):
    prices = read_prices(file(table(f"time,Price [{unit}]", STARTS, (KW - 1.5) / 10 * scale)))
    assert prices.values == pytest.approx((KW - 1.5) / 10)


@pytest.mark.parametrize("fault", [-140.0, 9000.0, -5000.0])
def test_register_glitch_adds_no_energy(file, fault):
    totals = 5000 + np.append(0, KWH.cumsum())
    totals[50] += fault
    meter = read_meter(file(table("time,meter reading kWh", [*STARTS, ENDS[-1]], totals)))
    assert meter.series[0].total_kwh == pytest.approx(KWH.sum())
    assert any(note.endswith("on line 52") for note in meter.notes)


@pytest.mark.parametrize("day", ["2023-03-25", "2023-10-28", "2024-02-28"])
@pytest.mark.parametrize("pattern", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"])
def test_clock_changes_and_leap_days_lose_nothing(file, day, pattern):
    starts = pd.date_range(day, periods=144, freq="30min", tz="Europe/Zurich")
    site = read_site(file(table("time,load_kw", starts.strftime(pattern), KW)))
    assert site.frame["load_kw"].to_numpy() == pytest.approx(KW)
    assert site.frame.index.tolist() == starts.tz_localize(None).tolist()
    assert not site.frame["filled"].any()


def test_gap_is_counted_then_filled_from_the_past_and_reported(file):
    kept = np.delete(np.arange(144), [60, 61, 62, 63])
    path = file(table("time,load_kw", STARTS[kept], KW[kept]))
    assert read_meter(path).series[0].summary()["missing"] == 4
    assert read_meter(path).series[0].total_kwh == pytest.approx(KWH[kept].sum())
    with pytest.warns(MeterWarning, match="filling that adds"):
        site = read_site(path)
    assert site.frame["load_kw"].to_numpy()[60:64] == pytest.approx(KW[12:16])
    assert any(
        f"filled 4 intervals from earlier readings, which adds {KWH[12:16].sum():.3f}" in n
        for n in site.notes
    )


AMBIGUOUS = {
    "--unit": (table("time,load", STARTS, KW), {"unit": "kW"}),
    "--load": (table("time,shop_kw,shed_kw", STARTS, KW, KW / 3), {"load": "shop_kw"}),
    "--duplicates": (PLAIN + f"{STARTS[30]},99\n", {"duplicates": "first"}),
}


@pytest.mark.filterwarnings("ignore::battenv.meter.MeterWarning")
@pytest.mark.parametrize("flag", AMBIGUOUS)
def test_ambiguity_names_the_option_that_settles_it(file, flag):
    content, options = AMBIGUOUS[flag]
    with pytest.raises(InputError, match=f"meter.csv.*{flag}"):
        read_site(file(content))
    assert_is_the_sample(read_site(file(content), ReadOptions(**options)))


def test_day_order_is_asked_only_when_the_dates_cannot_tell(file):
    path = file(table("time,kW", [f"03/04/2023 {hour}:00" for hour in range(24)], KW[:24]))
    with pytest.raises(InputError, match="--date-order"):
        read_meter(path)
    assert read_site(path, ReadOptions(date_order="mdy")).frame.index[0] == datetime(2023, 3, 4)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (bytes(range(256)) * 9, "meter.csv"),
        (b"PK\x03\x04 cut short", "meter.csv"),
        (PLAIN.replace("2023-01-13 00:00:00", "2023-01-33 00:00:00"), "line 50"),
        (green_button('<!DOCTYPE a [<!ENTITY x "y"><!ENTITY z "&x;&x;">]>'), "(?i)entit"),
        (green_button()[:900], "meter.csv"),
        (nem12().replace(",0.5,", ",", 1), "line 3"),
        ("Date,:30,01:00,02:00\n2023-01-12,1,2,3\n2023-01-13,1,2,3", "no unit is stated"),
    ],
    ids=range(8),
)
def test_damaged_file_is_named(file, content, message):
    with pytest.raises(InputError, match=message):
        read_meter(file(content))


def test_oversized_file_is_refused_unread(tmp_path):
    with open(tmp_path / "large.csv", "wb") as stream:
        stream.truncate(2**30)
    with pytest.raises(InputError, match="512 MiB"):
        read_meter(tmp_path / "large.csv")
