"""Monthly bills from PySAM's Utilityrate5, through its own converter of URDB records."""

import json

import numpy as np
import pandas as pd
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

from battenv.meter import SiteData
from battenv.tariff import bill, tariff_from

#: SAM's year begins on a Monday, and has no leap day.
HOURS = pd.date_range("2018", periods=8760, freq="h")


def pysam_bills(record, load_kw, solar_kw, **inputs):
    """Twelve totals. `inputs` are set after the converter's, which changes the record it gets."""
    rates = URDBv8_to_ElectricityRates(json.loads(json.dumps(record)))
    model = Utilityrate5.new()
    model.ElectricityRates.assign({"ur_yearzero_usage_peaks": [0] * 12} | rates | inputs)
    model.Lifetime.assign(
        {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0}
    )
    model.SystemOutput.assign({"gen": solar_kw.tolist(), "degradation": [0]})
    model.Load.load = load_kw.tolist()
    model.execute(0)
    return np.array(model.Outputs.year1_monthly_utility_bill_w_sys)


def battenv_bills(record, load_kw, solar_kw):
    """The same from battenv."""
    minutes = 60 * len(HOURS) // len(load_kw)
    starts = pd.date_range(HOURS[0], periods=len(load_kw), freq=f"{minutes}min")
    site = SiteData(pd.DataFrame({"load_kw": load_kw, "solar_kw": solar_kw}, starts), minutes)
    return np.array([month.total for month in bill(site, tariff_from(record)).months])
