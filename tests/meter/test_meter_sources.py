"""Files with no dates, zips, old workbooks, and formats that are not read."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from meter_layouts import table, write_files

from battenv.errors import InputError
from battenv.meter import MeterWarning, ReadOptions, read_meter, read_site

AT = pd.date_range("2023-01-30", periods=96, freq="h")
KW = 1 + np.arange(96) % 7 / 4
PLAIN = table("time,load kW", AT, KW)
YEAR, START = {"year": 2023}, {"start": "2023-01-30"}
UNDATED = {
    "bare column": (table("Load [kW](Hourly)", KW), START),
    "no header": (table("", KW), START | {"unit": "kW", "interval": 60}),
    "decimal commas": (table("Last kW", KW).replace(".", ","), START | {"interval": "60"}),
    "hour of the year": (table("Hour,Load (kW)", range(1, 97), KW), START | {"interval": 60}),
    "time of day": (table("Time,Load (kW)", AT.strftime("%H:%M"), KW), START),
    "month, day and hour": (
        "Location,Denver\nDC System Size (kW),4\n"
        + table("Month,Day,Hour,Wind (m/s),Load (W)", AT.month, AT.day, AT.hour, KW, 1000 * KW)
        + "Totals, , ,5,6\n",
        YEAR,
    ),
    "month and hour": (table("month,hour,load kWh", AT.month, AT.hour + 1, KW), YEAR),
    "hours that end at 24:00": (
        table(
            "Date/Time,Electricity:Facility [kW](Hourly),Gas:Facility [kW](Hourly)",
            [f" {at:%m/%d}  {at.hour + 1:02}:00:00" for at in AT],
            *(KW, 3 * KW),
        ),
        YEAR,
    ),
    "named months": (
        table("Time stamp,Electricity load | (kW)", AT.strftime('"%b %d, %I:%M %p"'), KW),
        YEAR,
    ),
}


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return content.getvalue()


def assert_is_the_sample(site):
    assert site.frame.index.tolist() == AT.tolist()
    assert site.frame["load_kw"].to_numpy() == pytest.approx(KW)


@pytest.mark.parametrize("layout", UNDATED)
def test_file_with_no_dates_asks_for_the_option_that_places_it(tmp_path, layout):
    content, options = UNDATED[layout]
    files = write_files(tmp_path, content)
    with pytest.raises(InputError, match=f"--{next(iter(options))}"):
        read_site(files)
    assert_is_the_sample(read_site(files, ReadOptions(**options)))


@pytest.mark.parametrize(("count", "minutes"), [(8760, 60), (35040, 15)])
def test_a_year_of_rows_tells_its_interval(tmp_path, count, minutes):
    files = write_files(tmp_path, table("kW", np.resize(KW, count)))
    assert read_meter(files, ReadOptions(start="2023-01-01")).step_minutes == minutes


def test_missing_first_reading_keeps_the_rest_in_place(tmp_path):
    files = write_files(tmp_path, table("hourly kW", ["n/a", *KW[1:]]))
    (series,) = read_meter(files, ReadOptions(**START)).series
    assert series.starts.tolist() == AT[1:].tolist()


def test_rows_that_are_not_whole_days_are_a_warning(tmp_path):
    with pytest.warns(MeterWarning, match="not whole days"):
        read_meter(write_files(tmp_path, table("hourly kW", KW[1:])), ReadOptions(**START))


def test_unit_may_have_a_multiplier(tmp_path):
    files = write_files(tmp_path, table('time,"load, per kW"', AT, 250 * KW))
    assert_is_the_sample(read_site(files, ReadOptions(unit="load, per kW=4*W")))


def test_zip_of_months_names_what_it_leaves_out(tmp_path):
    members = {
        "2023/02.csv": table("time,load kW", AT[48:], KW[48:]),
        "2023/01.csv": table("time,load kW", AT[:48], KW[:48]),
        "__MACOSX/._01.csv": "\0",
        "terms.pdf": "%PDF-1.4",
    }
    with pytest.warns(MeterWarning, match="terms.pdf: it is a PDF"):
        assert_is_the_sample(read_site(write_files(tmp_path, {"all.zip": zipped(members)})))


def test_old_workbook(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book, as_date = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm")
    sheet = book.add_sheet("data")
    sheet.write(0, 0, "time")
    sheet.write(0, 1, "load kW")
    for row, (moment, kw) in enumerate(zip(AT.to_pydatetime(), KW, strict=True), 1):
        sheet.write(row, 0, moment, as_date)
        sheet.write(row, 1, kw)
    book.save(tmp_path / "meter.xls")
    assert_is_the_sample(read_site(tmp_path / "meter.xls"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7 \0", "PDF"),
        (b"PAR1\0", "Parquet"),
        ('{"readings": []}', "JSON"),
        ("<!DOCTYPE html><html></html>", "HTML"),
        ("<data/>", "only Green Button"),
        (zipped({"content.xml": ""}), "OpenDocument"),
        (zipped({"a.csv": PLAIN.replace("1.2500", "x")}), "a.csv, line 3"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
        (PLAIN + ",1.5\n,2.5\n", "readings with no time"),
    ],
    ids=range(9),
)
def test_what_is_not_read_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read_meter(write_files(tmp_path, content))


@pytest.mark.parametrize("options", [{"start": "1/2/23"}, {"year": 23}, {"interval": 7}])
def test_bad_option_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ReadOptions(**options)


def test_nem12_interval_may_have_a_leading_zero(tmp_path):
    content = f"200,1,E1,E1,E1,,1,KWH,05,\n300,20230130,{'0.5,' * 288}A\n"
    assert read_meter(write_files(tmp_path, content)).series[0].total_kwh == pytest.approx(144)
