"""Fit the demand-charge defaults to July and August of CityLearn 2022's building 1.

Usage: python scripts/fit_demand_charge.py Building_1.csv
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from battenv.problems.demand_charge import fit

SOLAR_INSTALLED_KW = 4.0
CREDIT = (
    "Fitted to July and August of building 1 in the CityLearn Challenge 2022 data set "
    "(Intelligent Environments Lab, MIT licence)."
)


def fit_citylearn(path: Path) -> dict[str, Any]:
    hours = pd.read_csv(path)
    hours = hours.assign(day=(hours["hour"] == 1).cumsum())[hours["month"].isin([7, 8])]
    whole_days = hours.groupby("day").filter(lambda day: len(day) == 24)
    load_kw = whole_days["non_shiftable_load"].to_numpy().reshape(-1, 24)
    solar_w_per_kw = whole_days["solar_generation"].to_numpy().reshape(-1, 24)
    profile = fit.fit_profile(load_kw, solar_w_per_kw * SOLAR_INSTALLED_KW / 1000, repeats=2)
    return {name: np.round(values, 4).tolist() for name, values in profile.items()}


if __name__ == "__main__":
    content = {"credit": CREDIT, **fit_citylearn(Path(sys.argv[1]))}
    lines = (f" {json.dumps(name)}: {json.dumps(value)}" for name, value in content.items())
    Path(fit.__file__).with_name("profile.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
