import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import battenv
from battenv.meter import ReadOptions

DAY = "battenv/DemandCharge-v0"


def write_site(path, days, minutes=30):
    stamps = pd.date_range("2021-01-04", periods=days * 1440 // minutes, freq=f"{minutes}min")
    load_kw = 1 + stamps.hour / 12 + np.random.default_rng(0).uniform(0, 1, len(stamps))
    frame = pd.DataFrame({"time": stamps, "load_kw": load_kw, "solar_kw": 0.25})
    frame.to_csv(path, index=False)
    return frame


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_fit_keeps_the_energy_and_holds_whole_weeks_out(tmp_path, minutes):
    frame = write_site(tmp_path / "site.csv", 56, minutes)
    fit = battenv.fit_data(DAY, tmp_path / "site.csv")
    daily_kw = frame["load_kw"].to_numpy().reshape(56, -1).mean(axis=1)
    held_out = np.arange(56) // 7 % 4 == 3
    assert fit.parameters["load_kw"].mean() == pytest.approx(daily_kw[~held_out].mean())
    assert fit.held_out["recorded_net_kw"].mean(axis=1) == pytest.approx(daily_kw[held_out] - 0.25)
    replayed = battenv.evaluate("rule", gym.make(DAY, **fit.parameters, **fit.held_out))
    assert replayed.episodes == 14
    assert not replayed.certificate.applies


def test_too_few_days_name_the_file(tmp_path):
    write_site(tmp_path / "short.csv", 2)
    with pytest.raises(ValueError, match=r"short\.csv.*4 whole days"):
        battenv.fit_data(DAY, tmp_path / "short.csv")


def test_ausgrid_fit_matches_the_year_totals(data_folder):
    options = ReadOptions(load="GC", solar="GG", unit="kW")
    fit = battenv.fit_data(DAY, data_folder / "sites/ausgrid_customer12_2011-2012.csv", options)
    assert fit.parameters["load_kw"].mean() * 24 * 366 == pytest.approx(5938.369, rel=0.02)
    assert fit.parameters["solar_kw"].mean() * 24 * 366 == pytest.approx(1296.404, rel=0.04)
