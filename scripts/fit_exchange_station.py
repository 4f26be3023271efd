"""Fit the exchange station's price chain to New York City's real-time prices of 2019.

Usage: python scripts/fit_exchange_station.py PRICES.csv

PRICES has the columns TimeStamp and N.Y.C.
"""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from battenv.problems.exchange_station import fit
from battenv.problems.exchange_station.parameters import StationParameters

CREDIT = (
    "Fitted to NYISO's 2019 real-time prices for zone N.Y.C., as gathered in NYgrid "
    "(Anderson Energy Lab, Cornell), and scaled to the mean of the dissertation's prices."
)


def fit_market(path: Path) -> dict[str, Any]:
    record = pd.read_csv(path)
    fitted = fit.fit_price_chain(record["TimeStamp"], record["N.Y.C."])
    # At wholesale prices a bar would cost an eighth of what it sells for, and timing would not pay.
    fitted["prices"] *= StationParameters().prices.mean() / fitted["prices"].mean()
    return {name: np.round(values, 5).tolist() for name, values in fitted.items()}


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    content = {"credit": CREDIT, "parameters": fit_market(Path(sys.argv[1]))}
    Path(fit.__file__).with_name("market.json").write_text(json.dumps(content) + "\n")
