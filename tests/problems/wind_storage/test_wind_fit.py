import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from battenv.errors import InputError
from battenv.problems.wind_storage import fit
from battenv.problems.wind_storage.parameters import WindStorageParameters

HOURS = 8736
TIMES = pd.date_range("2018-01-01", periods=HOURS, freq="h")  # from a Monday


@pytest.fixture(scope="module")
def year():
    env = gym.make("battenv/WindStorage-v0", hours=HOURS)
    env.reset(seed=0)
    states = []
    for _ in range(HOURS):
        states.append(env.state)
        env.step(np.zeros(1))
    return pd.DataFrame(states)


def test_fits_recover_the_parameters_of_a_simulated_year(year):
    truth = WindStorageParameters()
    fitted = {
        **fit.fit_jump_diffusion(year["price_factor"].to_numpy() + truth.price_log_mean),
        **fit.fit_wind((year["wind_factor"] + truth.wind_root_mean) ** 2),
        **fit.fit_demand(TIMES, year["demand_mwh"]),
    }
    del fitted["demand_by_month_mwh"], fitted["demand_by_day_mwh"]  # a year says little of these
    for name, value in fitted.items():
        assert value == pytest.approx(getattr(truth, name), rel=0.08, abs=0.015), name


def test_a_fitted_price_keeps_its_level_and_shape_through_gaps(year):
    prices = year["price"].to_numpy().copy()
    prices[100:130] = np.nan
    fitted = fit.fit_price(TIMES.delete(500), np.delete(prices, 500))
    problem = gym.make("battenv/WindStorage-v0", **{**fitted, "price_by_month": 0}).problem
    modelled = problem.price(np.arange(168), problem.price_factor.cumulant(1.0, 168))
    assert modelled.mean() == pytest.approx(np.nanmean(prices), abs=0.3)
    assert np.corrcoef(fitted["price_by_hour"], WindStorageParameters().price_by_hour)[0, 1] > 0.95


def test_unusable_records_are_refused():
    for call, words in (
        (lambda: fit.fit_wind([3.0] * 10), "at least 336"),
        (lambda: fit.fit_wind([-9900.0] * 400), "at least 0"),
        (lambda: fit.fit_price(TIMES, ["dear"] * HOURS), "price must be"),
        (lambda: fit.fit_price(TIMES, np.ones(HOURS)), "must vary"),
        (lambda: fit.fit_demand(TIMES[:5], np.ones(400)), "times must"),
    ):
        with pytest.raises(InputError, match=words):
            call()


def test_the_defaults_are_the_fit_to_the_real_files(data_folder):
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "fit_wind_storage.py"))
    patterns = "nyiso_rt_lbmp_2019*", "nyiso_load_nyc_2019*", "tmy3_703165*"
    paths = [next((data_folder / "market").glob(pattern)) for pattern in patterns]
    for name, value in script["fit_market"](*paths).items():
        assert getattr(WindStorageParameters(), name) == pytest.approx(np.array(value), abs=2e-3)
