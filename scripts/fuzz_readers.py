"""Fuzz the readers of meter files and tariffs, with atheris.

Usage: python scripts/fuzz_readers.py KIND -max_total_time=120 -rss_limit_mb=2048 -timeout=10

KIND is meter or tariff. An input must give a result or an `InputError`.
"""

import io
import json
import runpy
import sys
import tempfile
import warnings
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import pandas as pd
import xlwt

READERS = ["battenv.meter", "battenv.tariff", "battenv.files.text_files"]
# numba cannot compile a function that has been instrumented.
with atheris.instrument_imports(include=READERS, exclude=["battenv.tariff.charges"]):
    from battenv.errors import InputError
    from battenv.meter import MeterWarning, ReadOptions
    from battenv.meter.site import SiteData, read_site
    from battenv.tariff import bill, read_tariff

TESTS = Path(__file__).parent.parent / "tests"
#: Samples are cut to about this size, so that an edit is likely to hit something that matters.
SAMPLE_LINES = 24
OPTIONS = [ReadOptions(), ReadOptions(unit="kWh", year=2023, gaps="fill", date_order="dmy")]
TIERS = [{"rate": 0.1, "adj": 0.01, "max": 100, "unit": "kWh/kW", "sell": 0.05}, {"rate": 0.2}]
URDB = {
    "energyratestructure": [TIERS],
    "flatdemandstructure": [[{"rate": 3, "max": 9}, {"rate": 1}]],
    "flatdemandmonths": [0] * 12,
    "demandratestructure": [[{"rate": 2}]],
    "demandwindow": 30,
    "lookbackpercent": 0.5,
    "lookbackrange": 3,
    "dgrules": "Net Billing Hourly",
    "mincharge": 5,
    "minchargeunits": "$/day",
    "fixedmonthlycharge": 2,
    "demandrateunit": "hp daily",
}
SHORT_FORM = """export = 0.1
demand_window_minutes = 120
minimum_per_year = 9
[[energy]]
tiers = [{up_to = 5, price = 1}, {price = 2}]
[[demand]]
price = 1
months = [1, 2]
days = "weekdays"
hours = ["22:00-06:30"]
ratchet = 0.5
"""
HOURS = pd.date_range("2020-01-25", periods=300, freq="h")
SITE = SiteData(pd.DataFrame({"load_kw": HOURS.hour * 1.0, "solar_kw": 5.0}, HOURS), 60)


def packed_samples() -> list[bytes]:
    """A small table as xlsx, as xls, and in a zip that is not compressed."""
    readings = SITE.frame.head(SAMPLE_LINES)
    xlsx, xls, archive = io.BytesIO(), io.BytesIO(), io.BytesIO()
    readings.to_excel(xlsx)
    book = xlwt.Workbook()
    sheet = book.add_sheet("Readings")
    for row, line in enumerate(readings.to_csv().splitlines()):
        for column, cell in enumerate(line.split(",")):
            sheet.write(row, column, float(cell) if row and column else cell)
    book.save(xls)
    with zipfile.ZipFile(archive, "w") as packed:
        for name, column in readings.items():
            packed.writestr(f"{name}.csv", column.to_csv())
    return [each.getvalue() for each in (xlsx, xls, archive)]


def meter_samples() -> list[str | bytes]:
    sys.path.append(str(TESTS / "support"))
    kinds = runpy.run_path(str(TESTS / "meter" / "test_meter_kinds.py"))["KINDS"]
    layouts = runpy.run_path(str(TESTS / "meter" / "test_meter_plans.py"))["GRID_LAYOUTS"]
    undated = runpy.run_path(str(TESTS / "meter" / "test_meter_sources.py"))["UNDATED"]
    portals = runpy.run_path(str(TESTS / "meter" / "test_meter_portals.py"))
    layouts |= portals["LOADS"] | portals["TWO_WAYS"] | portals["UNNAMED_WAYS"]
    texts = [*kinds.values(), *layouts.values(), *(text for text, _ in undated.values())]
    samples: list[str | bytes] = []
    for text in texts:
        if isinstance(text, bytes):
            samples.append(text[:900])
        elif isinstance(text, str):
            lines = text.splitlines(keepends=True)
            last = max(len(lines) - SAMPLE_LINES // 2, SAMPLE_LINES)
            samples.append("".join(lines[:SAMPLE_LINES] + lines[last:]))
    return samples + packed_samples()


def main() -> None:
    is_meter = sys.argv.pop(1) == "meter"
    tariffs: list[str | bytes] = [json.dumps(URDB), json.dumps({"items": [URDB]}), SHORT_FORM]
    samples = meter_samples() if is_meter else tariffs
    warnings.simplefilter("error")
    warnings.simplefilter("ignore", MeterWarning)
    with tempfile.TemporaryDirectory() as corpus, tempfile.TemporaryDirectory() as scratch:
        for number, sample in enumerate(samples):
            content = sample.encode() if isinstance(sample, str) else sample
            Path(corpus, str(number)).write_bytes(content)
        path = Path(scratch, "input.txt")

        def one_input(data: bytes) -> None:
            path.write_bytes(data)
            with suppress(InputError):
                if is_meter:
                    read_site(path, OPTIONS[len(data) % len(OPTIONS)])
                else:
                    bill(SITE, read_tariff(path))

        atheris.Setup([*sys.argv, corpus], one_input)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
