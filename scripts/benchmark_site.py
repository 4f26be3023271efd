"""Reading long meter files and, if BATTENV_DATA names the real files, the study of site B."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import Figure, best_seconds

from battenv.meter import read_site


def reading_seconds(years: int, minutes: int) -> float:
    """On local time with its clock changes, day first, with decimal commas."""
    rows = years * 365 * 1440 // minutes
    starts = pd.date_range("2010", periods=rows, freq=f"{minutes}min", tz="Europe/Zurich")
    values = np.random.default_rng(0).uniform(0, 50, (rows, 2)).round(3)
    table = pd.DataFrame(values, starts.tz_localize(None), ["load kW", "solar kW"])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meter.csv")
        table.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index_label="time")
        return best_seconds(lambda: read_site(path), 2)


def site_b(data: Path) -> Figure:
    command = [
        sys.executable, "-m", "battenv", "site", data / "sites" / "aew_site_B_2019.csv",
        "--tariff", data / "tariffs" / "sce_tou8_option_d.json",
        "--battery-kwh", "100", "--battery-kw", "50", "--no-cache", "--json",
    ]  # fmt: skip
    started = time.perf_counter()
    rows = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["rows"]
    best = max(row["share_of_foresight"] for row in rows[:-1])
    what = "`battenv site` on AEW's site B under SCE's TOU-8: time; share of foresight's saving"
    return Figure(what, f"{time.perf_counter() - started:.0f} s; {best:.1%}")


def figures() -> Iterator[Figure]:
    one_year, ten_years = reading_seconds(1, 15), reading_seconds(10, 15)
    yield Figure("Reading ten years at 15 minutes", f"{ten_years:.2f} s")
    yield Figure("Reading time, ten years over one", f"{ten_years / one_year:.1f}×")
    if data := os.environ.get("BATTENV_DATA"):
        yield site_b(Path(data))
