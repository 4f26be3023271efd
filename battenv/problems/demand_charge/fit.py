"""Fitting the demand-charge problem to measured load and solar."""

from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...fitting import Fit
from .weather import WeatherModel

if TYPE_CHECKING:
    from ...meter import SiteData
    from .problem import DemandCharge

MINUTES_PER_DAY = 24 * 60
MIN_DAYS = 4
HELD_OUT_EVERY = 4


def fit_profile(load_kw: Floats, solar_kw: Floats, repeats: int = 1) -> dict[str, Floats | float]:
    """The profile and noise parameters, from arrays of days × steps.

    Each measured step spans `repeats` of the problem's: it is repeated, and the correlation is
    the one that compounds to the measured one over that span.
    """
    net = WeatherModel.fit(load_kw - solar_kw)
    correlation = float(net.transition[0, 0])
    return {
        "load_kw": np.repeat(load_kw.mean(axis=0), repeats),
        "solar_kw": np.repeat(solar_kw.mean(axis=0), repeats),
        "net_std_kw": np.repeat(net.std[:, 0], repeats),
        "correlation": correlation if repeats == 1 else max(correlation, 0.0) ** (1 / repeats),
    }


def _whole_days(site: "SiteData", steps: int) -> tuple[Floats, Floats]:
    """Load and solar as days × steps, for the days that were measured once from end to end."""
    frame = site.frame[~site.frame["filled"]]
    dates = frame.index.normalize()
    rows_per_day = round(MINUTES_PER_DAY / site.step_minutes)
    by_date = frame.index.to_series().groupby(dates)
    whole = (by_date.transform("size") == rows_per_day) & (
        by_date.transform("nunique") == rows_per_day
    )
    values = frame.loc[whole.to_numpy(), ["load_kw", "solar_kw"]].to_numpy()
    # Repeating before averaging lets 20-minute readings fill half-hours without losing energy.
    parts = np.lcm(rows_per_day, steps)
    fine = np.repeat(values, parts // rows_per_day, axis=0)
    load_kw, solar_kw = fine.T.reshape(2, -1, steps, parts // steps).mean(axis=3)
    return load_kw, solar_kw


def fit_site(problem: "DemandCharge", site: "SiteData") -> Fit:
    """Fit to three blocks of days in four, so that both parts span the seasons."""
    steps, step_minutes = problem.steps_per_day, 60 * problem.parameters.step_hours
    if not np.isclose(steps * step_minutes, MINUTES_PER_DAY):
        raise InputError(f"step_hours times the {steps} steps of load_kw must make 24 hours")
    if site.step_minutes > 240 or MINUTES_PER_DAY / site.step_minutes % 1:
        raise InputError(
            f"readings must divide a day and be at most 4 hours apart, "
            f"and these are {site.step_minutes:g} minutes apart"
        )
    ratio = site.step_minutes / step_minutes
    repeats = round(ratio) if np.isclose(ratio, round(ratio)) else 1
    load_kw, solar_kw = _whole_days(site, steps // repeats)
    days, episode_days = len(load_kw), problem.parameters.days
    if days < MIN_DAYS * episode_days:
        raise InputError(f"the fit needs {MIN_DAYS * episode_days} whole days, and found {days}")
    block_days = 7 if episode_days == 1 and days >= 7 * HELD_OUT_EVERY else episode_days
    held_out = np.arange(days) // block_days % HELD_OUT_EVERY == HELD_OUT_EVERY - 1
    parameters = fit_profile(load_kw[~held_out], solar_kw[~held_out], repeats)
    if problem.parameters.known:
        parameters["net_std_kw"] = 0.0
    recorded_kw = np.repeat((load_kw - solar_kw)[held_out], repeats, axis=1)
    left_out = site.frame.index.normalize().nunique() - days
    note = (
        f"fitted to {days - len(recorded_kw)} days, with {len(recorded_kw)} held out "
        f"(every fourth block of {block_days}) and {left_out} left out for a gap or a clock change"
    )
    return Fit(parameters, {"recorded_net_kw": recorded_kw}, [note])
