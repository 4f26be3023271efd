"""Reading long meter files and, if BATTENV_DATA names the real files, the panel of sites.

On its own, this prints the panel's table for docs/own-data.md, and then the figures.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from measure import Figure, best_seconds

import battenv
from battenv.arrays import Floats
from battenv.meter import read_site
from battenv.studies.year import YearStudy, study_sizes
from battenv.tariff.ledger import bill_months


class Case(NamedTuple):
    site: str
    tariff: str
    capacity_kwh: float
    power_kw: float


PANEL = (
    Case("aew_site_B_2019", "sce_tou8_option_d.json", 100, 50),
    Case("aew_site_A_2019", "ladwp_a3.json", 30, 15),
    Case("ausgrid_customer12_2011-2012", "time_of_use_MADE_UP.toml", 10, 5),
    Case("citylearn2022_building_2_CONVERTED", "psco_rd.json", 6.4, 5),
    Case("aew_site_A_load_x40_CONVERTED", "entergy_pst.json", 400, 200),
    Case("aew_site_A_load_x40_CONVERTED", "pge_e19.json", 400, 200),
)
#: SAM's year has 365 days, and these have no solar to forecast.
AGAINST_PYSAM = PANEL[-2:]
_READ_OPTIONS = {"ausgrid_customer12_2011-2012": {"unit": "kW", "load": "GC", "solar": "GG"}}
_CONTROLLERS = ("rule", "mpc", "stochastic")
#: Runs a command, and prints its wall and CPU seconds, and the peak GiB of its largest process.
_MEASURE = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print([time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 2**20])
"""


def reading_seconds(years: int, minutes: int) -> float:
    """On local time with its clock changes, day first, with decimal commas."""
    rows = years * 365 * 1440 // minutes
    starts = pd.date_range("2010", periods=rows, freq=f"{minutes}min", tz="Europe/Zurich")
    values = np.random.default_rng(0).uniform(0, 50, (rows, 2)).round(3)
    table = pd.DataFrame(values, starts.tz_localize(None), ["load kW", "solar kW"])
    table.loc[~starts.hour.isin(range(8, 17)), "solar kW"] = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meter.csv")
        table.to_csv(path, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M", index_label="time")
        return best_seconds(lambda: read_site(path), 2)


def _study(data: Path, case: Case, **changes: object) -> YearStudy:
    parameters = {
        "data": data / "sites" / f"{case.site}.csv",
        "read_options": _READ_OPTIONS.get(case.site),
        "tariff": data / "tariffs" / case.tariff,
        "capacity_kwh": case.capacity_kwh,
        "power_kw": case.power_kw,
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the reader's notes
        problem = battenv.get_task("Site-v1").make_problem(**parameters | changes)
    return study_sizes(problem, cache=False)[0]


panel_study = cache(_study)


def shares(study: YearStudy) -> dict[str, float]:
    """Of foresight's saving in the test months."""
    found = {row["agent"]: row["share_of_foresight"] for row in study.rows}
    return found | {"recommended": found[study.recommended]}


def pysam_battery_kw(case: Case, load_kw: Floats) -> Floats:
    """SAM's peak shaving on the day before's load, with the same usable capacity and power."""
    from PySAM import Battery, BatteryTools

    model, least, most = Battery.default("CustomGenerationBatteryCommercial"), 5, 95
    model.BatteryCell.assign(
        {"batt_minimum_SOC": least, "batt_maximum_SOC": most, "batt_initial_SOC": least}
    )
    nominal_kwh = case.capacity_kwh * 100 / (most - least)
    BatteryTools.battery_model_sizing(model, case.power_kw, nominal_kwh, 500)
    model.Lifetime.assign({"analysis_period": 1, "system_use_lifetime_output": 0})
    model.BatterySystem.batt_replacement_option = 0
    model.BatteryDispatch.assign(
        {
            "batt_dispatch_choice": 0,
            "batt_dispatch_load_forecast_choice": 1,
            "batt_dispatch_wf_forecast_choice": 1,
            "batt_dispatch_auto_can_gridcharge": 1,
        }
    )
    nothing = [0.0] * len(load_kw)
    model.Load.assign({"load": load_kw.tolist(), "crit_load": nothing})
    model.GridLimits.grid_curtailment = [1e38] * len(load_kw)
    model.SystemOutput.gen = nothing
    model.execute(0)
    return -np.array(model.Outputs.batt_power)


def pysam_figure(data: Path, case: Case) -> Figure:
    study = panel_study(data, case)
    base, first = study.problem.base, study.problem.first_test_month
    grid_kw = base.net_kw + pysam_battery_kw(case, base.net_kw)
    cost = sum(bill.total for bill in bill_months(base.terms, grid_kw, base.sold_kw)[first:])
    share = (study.rows[0]["cost"] - cost) / study.rows[-1]["saving"]
    what = f"Share of foresight's saving under {case.tariff}: recommended; PySAM's look-behind"
    return Figure(what, f"{shares(study)['recommended']:.1%}; {share:.1%}")


def published_prices_figure(data: Path, export: str | float) -> Figure:
    """New York City's hourly prices of 2019, as if they had been published the day before."""
    prices = {"file": str(data / "market" / "nyiso_rt_lbmp_2019_CONVERTED.csv")}
    tariff = {"prices": prices | {"column": "N.Y.C.", "unit": "/MWh"}, "export": export}
    found = shares(_study(data, PANEL[1], tariff=tariff))["recommended"]
    what = f"Share of foresight's saving on site A at published prices, with export = {export}"
    return Figure(what, f"{found:.1%}")


def command_figure(data: Path, sizes_kwh: str) -> Figure:
    case = PANEL[0]
    command = [sys.executable, "-m", "battenv", "site", data / "sites" / f"{case.site}.csv"]
    command += [
        "--tariff",
        data / "tariffs" / case.tariff,
        "--battery-kwh",
        sizes_kwh,
        "--no-cache",
    ]
    measured = [sys.executable, "-c", _MEASURE, *command]
    printed = subprocess.run(measured, check=True, capture_output=True).stdout
    seconds, cpu_seconds, peak_gib = json.loads(printed)
    what = f"`battenv site` on a year at 15 minutes, with --battery-kwh {sizes_kwh}"
    return Figure(what, f"{seconds:.0f} s ({cpu_seconds:.0f} s of CPU), {peak_gib:.2f} GiB")


def panel_lines(data: Path) -> Iterator[str]:
    for case in PANEL:
        study = panel_study(data, case)
        cells = [f"{100 * shares(study)[name]:.1f}" for name in _CONTROLLERS]
        size = f"{case.capacity_kwh:g} / {case.power_kw:g}"
        cells += [f"`{study.recommended}`", f"{study.year.saving:,.0f}", str(study.foresight_kind)]
        yield f"| {' | '.join([case.site, case.tariff, size, *cells])} |"


def figures() -> Iterator[Figure]:
    one_year, ten_years = reading_seconds(1, 15), reading_seconds(10, 15)
    yield Figure("Reading ten years at 15 minutes", f"{ten_years:.2f} s")
    yield Figure("Reading time, ten years over one", f"{ten_years / one_year:.1f}×")
    if not os.environ.get("BATTENV_DATA"):
        return
    data = Path(os.environ["BATTENV_DATA"])
    found = pd.DataFrame([shares(panel_study(data, case)) for case in PANEL])
    mean, lead = found["recommended"].mean(), (found["recommended"] - found["rule"]).min()
    what = "The recommended controller on the panel: mean share; least lead over `rule`"
    yield Figure(what, f"{mean:.1%}; {lead:+.1%}")
    for case in AGAINST_PYSAM:
        yield pysam_figure(data, case)
    for export in ("series", 0.0):
        yield published_prices_figure(data, export)
    yield command_figure(data, "100")
    yield command_figure(data, ",".join(str(25 * size) for size in range(1, 11)))


if __name__ == "__main__":
    for line in panel_lines(Path(os.environ["BATTENV_DATA"])):
        print(line, flush=True)
    for figure in figures():
        print(f"{figure.what}: {figure.measured}", flush=True)
