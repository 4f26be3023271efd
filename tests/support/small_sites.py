"""Sites whose bills can be worked out by hand."""

import pandas as pd

from battenv.meter import SiteData
from battenv.tariff import bill, tariff_from


def site(load_kw=10.0, solar_kw=0.0, days=31, minutes=60):
    """From Monday 1 January 2018."""
    starts = pd.date_range("2018", periods=days * 1440 // minutes, freq=f"{minutes}min")
    frame = pd.DataFrame({"load_kw": load_kw, "solar_kw": solar_kw, "filled": False}, starts)
    return SiteData(frame, minutes)


def january(tariff, data=None):
    return bill(data or site(), tariff_from(tariff)).months[0]
