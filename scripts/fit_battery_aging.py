"""Fit the aging problem's net demand to AEW's site B in 2019, scaled to a peak load of 1 MW.

Usage: python scripts/fit_battery_aging.py B.csv
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from battenv.arrays import Floats
from battenv.problems.battery_aging import fit

PEAK_LOAD_KW = 1000.0
QUARTER_DAYS = (90, 91, 92, 92)
CREDIT = (
    "Fitted to site B (Aargau, 2019) of the AEW data in ehackdays/PV-Optimisation "
    "(ODC PDDL 1.0), scaled to a peak load of 1 MW."
)


def net_days_kw(path: Path) -> Floats:
    """365 days × 48 half-hours of net demand, on the local clock that tariffs follow."""
    frame = pd.read_csv(path, parse_dates=["Timestamp"])
    load_kw = frame["Overall_Consumption_Calc_kW"]
    net_kw = (load_kw - frame["Generation_kW"]) * PEAK_LOAD_KW / load_kw.max()
    starts = frame["Timestamp"] - pd.Timedelta(minutes=15)  # stamps mark an interval's end
    year = pd.date_range("2019-01-01", periods=365 * 48, freq="30min")
    half_hours = net_kw.groupby(starts.dt.floor("30min")).mean().reindex(year).ffill()
    return half_hours.to_numpy().reshape(365, 48)


def fit_site_b(path: Path) -> dict[str, list]:
    seasons = np.split(net_days_kw(path), np.cumsum(QUARTER_DAYS)[:-1])
    fitted = fit.fit_net_demand(seasons)
    day_counts = fitted["net_weights"] * np.reshape(QUARTER_DAYS, (-1, 1, 1))
    return {
        "net_kw": fitted["net_kw"].round(1).tolist(),
        "net_weights": day_counts.round().astype(int).tolist(),
    }


if __name__ == "__main__":
    content = {"credit": CREDIT, **fit_site_b(Path(sys.argv[1]))}
    lines = (
        f" {json.dumps(name)}: {json.dumps(value, separators=(',', ':'))}"
        for name, value in content.items()
    )
    Path(fit.__file__).with_name("site.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
