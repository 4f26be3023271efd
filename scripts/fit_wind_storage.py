"""Fit the wind-and-storage defaults to New York City's 2019 market and a typical year of wind.

Usage: python scripts/fit_wind_storage.py PRICES.csv LOAD.csv TMY3.csv

PRICES has the columns TimeStamp and N.Y.C.; LOAD has TimeStamp and Load.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from battenv.problems.wind_storage import fit

# The whole city would dwarf the wind farm, and the flows from wind to grid would never occur.
SHARE_OF_CITY = 0.01
CREDIT = (
    "Price and demand are fitted to NYISO's 2019 real-time prices and load for zone N.Y.C., as "
    "gathered in NYgrid (Anderson Energy Lab, Cornell). Wind is fitted to NREL's TMY3 record for "
    "Sand Point, Alaska, as distributed with pvlib."
)


def fit_market(prices_path: Path, load_path: Path, weather_path: Path) -> dict[str, Any]:
    prices, load = pd.read_csv(prices_path), pd.read_csv(load_path)
    fitted = {
        **fit.fit_price(prices["TimeStamp"], prices["N.Y.C."]),
        **fit.fit_demand(load["TimeStamp"], load["Load"] * SHARE_OF_CITY),
        **fit.fit_wind(pd.read_csv(weather_path, skiprows=1)["Wspd (m/s)"]),
    }
    return {name: np.round(values, 4).tolist() for name, values in fitted.items()}


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    content = {"credit": CREDIT, **fit_market(*map(Path, sys.argv[1:]))}
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items())
    Path(fit.__file__).with_name("market.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
