import numpy as np
import pandas as pd
import pytest

from battenv.meter import ReadOptions, read_site

TIMES = pd.date_range("2025-01-01", periods=24 * 14, freq="h")
IS_SUNNY = (TIMES.hour >= 10) & (TIMES.hour < 14)
GRID_KW = 5.0 + np.arange(len(TIMES)) % 7
OTHER_COLUMNS = {
    "import and export": {"import_kw": 12.0 * ~IS_SUNNY, "export_kw": 30.0 * IS_SUNNY},
    "load and solar": {"load_kw": 12.0, "solar_kw": 3.0 * IS_SUNNY},
}


@pytest.mark.filterwarnings("ignore::battenv.meter.MeterWarning")
@pytest.mark.parametrize("option", ["load", "grid_import"])
@pytest.mark.parametrize("others", OTHER_COLUMNS)
def test_net_series_that_is_named_is_what_the_meter_sees(tmp_path, others, option):
    path = tmp_path / "meter.csv"
    pd.DataFrame({"time": TIMES, "net_kw": GRID_KW, **OTHER_COLUMNS[others]}).to_csv(
        path, index=False
    )
    frame = read_site(path, ReadOptions(**{option: "net_kw"})).frame
    metered_kw = frame["load_kw"] - frame["solar_kw"] - frame.get("battery_kw", 0.0)
    assert metered_kw.to_numpy() == pytest.approx(GRID_KW)
